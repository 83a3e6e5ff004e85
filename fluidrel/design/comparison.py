"""`compare`: the accuracy and the time of every method that applies to a line, with the simulator as the reference."""

import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import partial
from typing import Any

from fluidrel.design.figures import END_FIGURES, end_figures
from fluidrel.design.wording import END_TITLES, end_cell
from fluidrel.errors import FluidrelError, ModelError, WarningText, about, brief, within_memory
from fluidrel.methods.catalogue import CATALOGUE, SIMULATION
from fluidrel.methods.contract import Effort
from fluidrel.methods.solving import apply, solve
from fluidrel.model.arguments import require_line, share, value
from fluidrel.model.base import Model
from fluidrel.model.line import Line
from fluidrel.results.base import HIDDEN, Printable, Rows
from fluidrel.results.line import LineResult
from fluidrel.support.compiling import count_solve
from fluidrel.support.frozen import FrozenDict
from fluidrel.support.text import number, percent

_TIMINGS, _TIMING_SECONDS = 4, 20.0  # A method's time is the least of this many solves, unless they take this long.


@dataclass(frozen=True)
class MethodFigures:
    """One method's figures for the line, the relative `error` of its throughput against the simulator, and its time.

    A method of the user's own has an `availability` and an `uncertainty` only if it gives them. For a line with
    arrivals or demand, `lost`, `fill_rate` and `mean_backlog` are as in `Scenario`.
    """

    capability: float
    availability: float | None
    error: float
    seconds: float
    uncertainty: float | None = None
    _: KW_ONLY
    lost: float | None = None
    fill_rate: float | None = None
    mean_backlog: float | None = None

    @property
    def throughput(self) -> float:
        """The steady-state output rate by this method. It is another name for `capability`."""
        return self.capability


OwnMethod = Callable[[Line], Any]
"""A method of one's own. It returns the throughput, or an object that has it as `capability` or `throughput`."""


@dataclass(frozen=True, kw_only=True, repr=False)
class Comparison(Printable):
    """What `compare` returns.

    Attributes:
        name: The line's name, if it has one.
        methods: Each method's `capability` (or `throughput`), `availability`, `uncertainty`, `error` against the
            simulator, and `seconds`.
        skipped: For each method that did not apply, the text of its error.
        skipped_codes: The `code` of each of those errors, such as "unsupported".
        capability_half_width: The half-width of the simulated throughput's 95% confidence interval.
        warnings: The warnings of all the methods, each led by its method's name.

    Example:
        >>> import fluidrel as fr
        >>> a, b = (fr.Device(name=name, rate=1, mtbf=90, mttr=10) for name in "AB")
        >>> line = fr.Line.series(a, fr.Buffer(capacity=20), b)
        >>> round(fr.compare(line, precision=0.01, seed=1).methods["exact"].throughput, 4)
        0.8593
    """

    _MAIN, _CSV_IS_MAIN_TABLE = "methods", True
    _JSON_PROPERTIES = ("skipped_codes",)

    name: str | None
    methods: Mapping[str, MethodFigures]
    skipped: Mapping[str, str]
    skipped_codes: Mapping[str, str] = field(default_factory=FrozenDict, metadata=HIDDEN)
    capability_half_width: float
    warnings: tuple[WarningText, ...]
    _refusals: tuple[str, ...] = field(default=(), metadata=HIDDEN)  # Which keys of the line each skipped method lacks.

    @property
    def throughput_half_width(self) -> float:
        """The 95% half-width of the simulated throughput. It is another name for `capability_half_width`."""
        return self.capability_half_width

    def _tables(self) -> list[Rows]:
        noise = f"±{self.capability_half_width / self.methods['simulation'].capability:.2%}"
        ends = [key for key in END_FIGURES if any(end_cell(key, getattr(m, key)) for m in self.methods.values())]
        rows = [
            [
                name,
                number(m.capability),
                "" if m.availability is None else percent(m.availability),
                noise if name == "simulation" else f"{m.error:+.2%}",
                f"{1e3 * m.seconds:,.1f} ms",
                *(end_cell(key, getattr(m, key)) for key in ends),
            ]
            for name, m in self.methods.items()
        ]
        rows += [[name, "not applicable", *[""] * (3 + len(ends))] for name in self.skipped]
        return [[["method", "capability", "availability", "error", "time", *(END_TITLES[key] for key in ends)], *rows]]

    def _notes(self) -> list[str]:
        return [*self._refusals, *super()._notes()]


def capability_of(name: str, answer: Any) -> float:
    """The throughput in what the named method returned: a number, or an object with a `capability` or `throughput`."""
    found = getattr(answer, "capability", getattr(answer, "throughput", answer))
    return value(f"the capability from method {brief(name)}", found, zero=True, path=("methods", name))


def _ends(line: Line, answer: Any) -> dict[str, float]:
    """The figures of all the line's arrivals and demand, if a method returned a whole result."""
    found = end_figures(line, answer) if isinstance(answer, LineResult) and answer.buffers else {}
    return {key: found[key] for key in END_FIGURES if key in found}


def _methods_to_compare(methods: Mapping[str, OwnMethod] | Iterable[OwnMethod]) -> dict[str, OwnMethod]:
    """The catalogue's analytic methods and then the user's own, by name."""
    every: dict[str, OwnMethod] = {name: partial(solve, method=name) for name in CATALOGUE if name != SIMULATION.name}
    listed = methods if isinstance(methods, Iterable) and not isinstance(methods, str) else [methods]
    named = methods.items() if isinstance(methods, Mapping) else [(getattr(f, "__name__", repr(f)), f) for f in listed]
    for name, method in named:
        if not callable(method) or not isinstance(name, str):
            remedy = "give ones like {'mine': function}"
            raise ModelError(f"{brief(method)} is not a named function", remedy, code="wrong_type", path=("methods",))
        if name in every or name in CATALOGUE:
            remedy = "give another, as in {'mine': function}"
            raise ModelError(f"the name {name!r} is taken", remedy, code="duplicate", path=("methods",))
        every[name] = method
    return every


@within_memory
def compare(
    line: Model,
    precision: float = 0.002,
    seed: int | None = None,
    *,
    methods: Mapping[str, OwnMethod] | Iterable[OwnMethod] = (),
    max_seconds: float = 60.0,
    progress: Callable[[float], None] | None = None,
) -> Comparison:
    """Solve a line by each method that applies, and simulate it. Times leave out compiling.

    Args:
        line: The line.
        precision, seed, max_seconds, progress: For the simulation, as in `simulate`.
        methods: Methods of your own, by name, or as a list of functions that go by their own names. Each takes the
            line, and returns its throughput, or an object that has it as `capability` or `throughput`. One that raises
            `NotImplementedError` or a `FluidrelError` does not apply.

    Example:
        >>> import fluidrel as fr
        >>> a, b = (fr.Device(name=name, rate=1, mtbf=90, mttr=10) for name in "AB")
        >>> line = fr.Line.series(a, fr.Buffer(capacity=20), b)
        >>> abs(fr.compare(line, precision=0.01, seed=1).methods["exact"].error) < 0.02
        True
        >>> def flawless(line: fr.Line) -> float:
        ...     return min(device.top_rate for device in line.devices)
        >>> round(fr.compare(line, seed=1, methods=[flawless]).methods["flawless"].error, 2)
        0.16
    """
    line, tried = require_line(line, "compare"), _methods_to_compare(methods)
    effort = Effort(
        share("precision", precision, 0.005), False, seed, value("max_seconds", max_seconds), None, progress
    )
    for _ in range(_TIMINGS):  # A method that is asked again and again is compiled.
        count_solve()
    apply(line, SIMULATION.name, Effort(0.5, seed=0, max_seconds=1e-9))  # Loads the compiled code.
    started = time.perf_counter()
    truth = apply(line, SIMULATION.name, effort)
    seconds = time.perf_counter() - started
    own = truth.capability, truth.availability, 0.0, seconds, truth.uncertainty
    found, refusals = {"simulation": MethodFigures(*own, **_ends(line, truth))}, []
    skipped, codes, warnings = {}, {}, [about("simulation", warning) for warning in truth.warnings]
    for name, method in tried.items():
        times: list[float] = []
        try:
            while len(times) < _TIMINGS and sum(times[1:]) < _TIMING_SECONDS:
                started = time.perf_counter()
                result = method(line)
                times.append(time.perf_counter() - started)
        except (FluidrelError, NotImplementedError) as error:
            skipped[name] = str(error) or "it is not implemented for this line"
            codes[name] = error.code if isinstance(error, FluidrelError) else "unsupported"
            if isinstance(error, FluidrelError) and name in CATALOGUE and not CATALOGUE[name].takes(line):
                refusals.append(error.cause)
            continue
        capability = capability_of(name, result)
        availability, uncertainty = (getattr(result, key, None) for key in ("availability", "uncertainty"))
        error_share = capability / truth.capability - 1 if truth.capability else 0.0
        found[name] = MethodFigures(
            capability, availability, error_share, min(times), uncertainty, **_ends(line, result)
        )
        for warning in getattr(result, "warnings", ()):  # A user's own method may give plain strings.
            warnings.append(
                about(name, warning if isinstance(warning, WarningText) else WarningText(str(warning), code="other"))
            )
    return Comparison(
        name=line.name,
        methods=FrozenDict(found),
        skipped=FrozenDict(skipped),
        skipped_codes=FrozenDict(codes),
        capability_half_width=truth.capability_half_width,
        warnings=tuple(warnings),
        _refusals=tuple(refusals),
    )
