"""Warnings about a device's fitted figures: too few stops, an implausible availability, or a poor fit."""

import numpy as np

from fluidrel.errors import WarningText
from fluidrel.fitting.estimating.estimates import cv_of
from fluidrel.fitting.estimating.likelihood import CLEARLY_BETTER
from fluidrel.fitting.histories.stops import History
from fluidrel.fitting.notes import Notes
from fluidrel.fitting.reading.log import Form
from fluidrel.fitting.results import DeviceFit

_PLAUSIBLE = (0.5, 0.9999)  # An availability outside this range suggests a misread log.
_DIFFERENT = 1.25  # The fitted and the observed share of time down may differ by this factor.
_WIDER = 1.5  # The observed cv may be this many times that of the fitted distribution.
_FEW_STOPS = 30  # Fewer stops give wide confidence intervals.
_MANY = 0.1  # A fault in a larger share of a device's stops is worth a warning.


def warn_of_doubts(fit: DeviceFit, history: History, form: Form, notes: Notes) -> None:
    """Warn of what makes one device's figures unsure."""

    def warn(cause: str, remedy: str = "", *, code: str, figures: str = "") -> None:
        notes.warn(WarningText(cause, remedy, code=code), fit.name, figures)

    if fit.mtbf is None:
        warn(*_why_no_mtbf(fit, history, form), code="no_mtbf")
    elif fit.stops < _FEW_STOPS:
        cause = "with so few stops, the means are only as sure as their intervals"
        warn(cause, code="few_stops", figures=f"{fit.stops} stops")
    if fit.availability and fit.observed_availability:
        figures = f"{fit.availability:.2%} against {fit.observed_availability:.2%}"
        ratio = (1 - fit.availability) / (1 - fit.observed_availability)
        if (
            max(ratio, 1 / ratio) > _DIFFERENT + 2 / fit.stops
            and abs(fit.availability - fit.observed_availability) > 0.005
        ):
            cause = "the distributions imply another availability than was observed"
            faults = "stops that overlap, a long stop that is still open, or hours of work that are not the real ones"
            warn(cause, f"look for {faults}", code="availability_differs", figures=figures)
        if not _PLAUSIBLE[0] <= fit.availability <= _PLAUSIBLE[1]:
            checks = "the unit of the durations, the hours of work, and that every row is a failure of this one device"
            figures = f"{fit.availability:.3%}"
            warn(
                "this availability is implausible", f"check {checks}", code="implausible_availability", figures=figures
            )
    if "machine" in form.columns and history.overlapping > max(_MANY * fit.stops, 2):
        cause = "many stops overlap, as they would if several machines had this name"
        warn(cause, code="many_overlaps", figures=f"{history.overlapping:,} rows")
    if form.step and (brief := np.mean(history.downtimes < 1.5 * form.step)) > _MANY:
        cause = (
            "many stops last one sample, so shorter ones were missed: mtbf and mttr are both too high, though "
            "availability is right"
        )
        warn(cause, code="coarse_samples", figures=f"{brief:.0%}")
    for key, distribution, times in (("downtime", fit.downtime, fit.downtimes), ("uptime", fit.uptime, fit.uptimes)):
        if distribution is None or fit.modes or not ((aic := fit.aic[key]) or distribution.dist == "deterministic"):
            continue
        cv, fitted = cv_of(times), max(distribution.moments()[1] - 1, 0) ** 0.5
        if not aic or (aic["exponential"] - aic[distribution.dist] > CLEARLY_BETTER and abs(cv - 1) > 0.1):
            warn(
                f"an exponential distribution fits its {key} badly, so the mean alone would misjudge buffers",
                "use the fitted distribution",
                code="uptime_not_exponential" if key == "uptime" else "downtime_not_exponential",
                figures=f"cv {cv:.1f}, against 1",
            )
        if aic and cv > _WIDER * max(fitted, 0.5):
            warn(
                f"the best distribution for its {key} misses the longest times",
                "look at --plot, and consider an empirical distribution or a failure mode for each reason",
                code="misses_tail",
                figures=f"cv {fitted:.1f}, against {cv:.1f} observed",
            )


def _why_no_mtbf(fit: DeviceFit, history: History, form: Form) -> tuple[str, str]:
    """The reason that a device has no mtbf, and the remedy."""
    if fit.stops == 1:
        return "one stop gives no mtbf", "use a longer log"
    if not form.timed:
        return "stops without a time of day give an mtbf only from the hours of work", "give --shift"
    if history.split_by_day:
        return "no day has two stops, so the mtbf depends on the hours of work", "give --shift"
    return "no uptime lies between two stops, so there is no mtbf", "use a longer log"
