"""A time in a row of a table, which may be random: a device's cycle, or the interval between arrivals or orders."""

import math
from typing import Any

from fluidrel.errors import KeyPath, WarningText, listing, suggest, warn
from fluidrel.io.cells import Row, folded, text_of
from fluidrel.io.line_cells import LineCells
from fluidrel.io.line_titles import CYCLE, TIMES, TimeRoles

_BY_MEAN = ("gamma", "lognormal", "weibull", "exponential", "uniform", "normal", "truncated normal", "fixed")
_SPELLINGS = {"deterministic": "fixed", "constant": "fixed", "log normal": "lognormal", "triangle": "triangular"}
_AGREE = 0.01  # How far a figure that follows from others may be off, as by rounding.


def read_time(cells: LineCells, row: Row, roles: TimeRoles) -> float | dict[str, Any]:
    """The time in these columns of the row: a number if it is fixed, or else the keys of its distribution."""
    kind = _kind(cells, row, roles)
    rate, mean = cells.value(row, roles.rate), cells.value(row, roles.mean)
    if rate and mean:
        raise cells.fault(row, roles.mean, "says the same as the rate", "keep one", code="conflict")
    mean = 1 / rate if rate else mean
    if kind == "triangular" or any(cells.value(row, role) is not None for role in roles.range):
        return _by_range(cells, row, roles, kind, mean)
    if mean is None:
        role = next((role for role in (roles.rate, roles.mean, roles.low) if role in cells.columns), roles.mean)
        raise cells.fault(row, role, "is missing", "give a number", code="missing")
    cv = cells.value(row, roles.cv) or (cells.value(row, roles.sd) or 0) / mean
    kind = kind or ("gamma" if cv else "fixed")
    implied_cv = {"exponential": 1.0, "fixed": 0.0}.get(kind)
    if implied_cv is None and not cv:
        cause, remedy = f"the distribution {kind!r} needs a spread", f"add a {roles.cv.replace('_', ' ')!r}"
        raise cells.fault(row, roles.distribution, cause, remedy, code="missing")
    if implied_cv is not None and cv and abs(cv - implied_cv) > _AGREE:
        cause = f"the distribution {kind!r} has a cv of {implied_cv:g}, not {cv:.3g}"
        raise cells.fault(row, roles.distribution, cause, "choose another", code="conflict")
    if kind == "fixed":
        return mean
    if kind == "uniform":
        reach = math.sqrt(3) * cv * mean
        return {"dist": kind, "low": mean - reach, "high": mean + reach}
    if kind == "truncated normal":
        return {
            "dist": "normal",
            "mean": mean,
            "sd": cv * mean if cells.value(row, roles.cv) else cells.value(row, roles.sd),
        }
    spread = {} if kind == "exponential" else {"cv": cv}
    return {"dist": "gamma" if kind == "normal" else kind, "mean": mean, **spread}


def _kind(cells: LineCells, row: Row, roles: TimeRoles) -> str:
    """The name of the distribution that the row asks for, or an empty text."""
    typed = folded(cells.text(row, roles.distribution).replace("-", " "))
    kind = "exponential" if typed == "poisson" and roles != CYCLE else _SPELLINGS.get(typed, typed)
    if kind and kind not in (known := (*_BY_MEAN, "triangular")):
        cause = f"the distribution {kind!r} is unknown"
        raise cells.fault(row, roles.distribution, cause, suggest(kind, known), code="unknown_choice")
    return kind


def _by_range(cells: LineCells, row: Row, roles: TimeRoles, kind: str, mean: float | None) -> float | dict[str, Any]:
    """A uniform or a triangular time, from its shortest, most likely and longest values."""
    noun = roles.mean.replace("_", " ")
    low, high = (cells.required(row, role, f"give both the min and the max {noun}") for role in (roles.low, roles.high))
    mode = cells.value(row, roles.mode)
    if low == high and mode in (None, low) and mean in (None, low):
        return high
    if kind == "triangular":
        mode = cells.required(row, roles.mode, f"give the 'most likely {noun}'")
    keys = {"dist": "uniform"} if mode is None else {"dist": "triangular", "mode": mode}
    if kind not in ("", keys["dist"]):
        cause = f"this row's range gives a {keys['dist']} distribution, not {kind!r}"
        raise cells.fault(row, roles.distribution, cause, "give a mean and a spread in its place", code="conflict")
    implied = (low + high) / 2 if mode is None else (low + mode + high) / 3
    if mean and not math.isclose(mean, implied, rel_tol=_AGREE):
        role = roles.mean if cells.text(row, roles.mean) else roles.rate
        cause = f"disagrees with the row's range, whose mean is {f'{implied:.4g} {cells.time_unit or str()}'.strip()}"
        raise cells.fault(row, role, cause, "keep one or the other", code="conflict")
    return keys | {"low": low, "high": high}


def time_path(cells: LineCells, row: Row, roles: TimeRoles, path: KeyPath) -> KeyPath:
    """The path of the cell behind a key of a time's distribution, or behind the whole time if `path` is empty."""
    own = [role for key, role in roles._asdict().items() if key in path]
    spread = [roles.sd, roles.cv] if path and "mean" not in path else []
    return cells.path(row, next((r for r in (*own, *spread, roles.mean, roles.rate) if cells.text(row, r)), None))


def warn_of_stand_ins(cells: LineCells) -> None:
    """Warn of the rows that ask for a normal distribution without saying what becomes of its negative times."""
    for roles in TIMES:
        if names := [text_of(cells.cell(row, "name")) for row in cells.rows if _kind(cells, row, roles) == "normal"]:
            cause = (
                f"a normal {roles.mean.replace('_', ' ')} could be negative, so a gamma distribution of that mean and "
                f"spread stands in for {listing(names)}"
            )
            remedy = "write 'truncated normal' to have such times drawn again"
            path = ("columns", cells.columns[roles.distribution].title)
            warn(WarningText(cause, remedy, code="fitted_distribution", path=path))
