"""The choice of a method for a line, and the fallbacks when that method cannot solve it.

An analytic method is any but the simulator: it solves equations, so its answer has no sampling noise.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from fluidrel.errors import FluidrelError, SolverError, WarningText
from fluidrel.markov.phases import own_phase_count
from fluidrel.markov.system import TooManyStates
from fluidrel.methods.catalogue import CATALOGUE, DECOMPOSITION, EXACT, SIMULATION
from fluidrel.methods.contract import Effort, Method
from fluidrel.methods.reducing import Reduction
from fluidrel.model.cautions import with_model_warnings
from fluidrel.model.keys import refuse_keys, serves
from fluidrel.model.line import Line
from fluidrel.results.line import LineResult

SEED = 0
"""The seed with which "auto" simulates, so that it gives the same answer every time."""

_STOCK_TRUSTED = 0.1
"""The most uncertainty of work in process that "auto" accepts in a line with arrivals. Its throughput is mostly that of
the arrivals, so stock and lead time are what is asked."""


class Answer(NamedTuple):
    """A line's result, and the method that found it."""

    method: Method
    result: LineResult


def _solved(method: Method, line: Line, effort: Effort) -> Answer:
    return Answer(method, with_model_warnings(line, method.result(line, effort)))


def _trusted(line: Line) -> Iterator[tuple[Method, Reduction, float]]:
    """Each analytic method that "auto" trusts with a line, its reduction, and the most uncertainty that is accepted."""
    for method in CATALOGUE.values():
        reduction = method.reduce(line)
        if serves(method.keys, reduction.line) and (trust := method.trust(reduction.line)) is not None:
            yield method, reduction, trust


def _as_fallback(answer: Answer, error: FluidrelError | None) -> Answer:
    """The answer, with a warning that says which error kept a surer method from giving it."""
    if error is None:
        return answer
    cause = f"{error.cause}, so method {answer.method.name!r} was used"
    warning = WarningText(cause, code="other_method", path=error.path, place=error.place)
    return answer._replace(result=replace(answer.result, warnings=(warning, *answer.result.warnings)))


def _auto_analytic(line: Line, effort: Effort) -> Answer | None:
    """The answer of the first analytic method that is trusted with this line; None if none is, or it is too unsure."""
    too_large = None
    for method, reduction, trust in _trusted(line):
        try:
            found = Answer(method, with_model_warnings(line, method.restored(reduction, effort._replace(quick=True))))
        except (TooManyStates, SolverError) as error:
            too_large = error
            continue
        is_sure = found.result.uncertainty <= (effort.precision or trust)
        if (found.result.work_in_process_uncertainty or 0.0) > _STOCK_TRUSTED > (effort.precision or 0.0):
            is_sure &= not any(buffer.arrivals for buffer in line.buffers)
        return _as_fallback(found, too_large) if is_sure else None  # No later analytic method is any surer.
    return None


def _auto_simulated(line: Line, effort: Effort) -> Answer:
    """The answer of "auto" by simulation. If that would take far too long, the decomposition answers where it can."""
    effort = effort._replace(seed=SEED if effort.seed is None else effort.seed)
    try:
        method, result = _solved(SIMULATION, line, effort._replace(quick=True))
    except SolverError as error:  # As for millions of tiny parts between two stops, which are nearly a flow.
        with suppress(FluidrelError):
            return _as_fallback(_decomposed(line, effort), error)
        method, result = _solved(SIMULATION, line, effort)
    if len(line.buffers) == 1:
        from fluidrel.methods.simulated_level import with_level

        result = with_level(result, line)
    return Answer(method, result)


def _decomposed(line: Line, effort: Effort) -> Answer:
    """The answer of method "decomposition". A line with at most one buffer is solved exactly, if that is quick."""
    is_fitted = line.material == "parts" and not all(
        own_phase_count(device.cycle_distribution) for device in line.devices
    )
    # A phase-type fit of a nearly constant cycle time errs by more than the decomposition does.
    if len(line.buffers) > 1 or (line.buffers and is_fitted):
        return _solved(DECOMPOSITION, line, effort)
    refuse_keys(DECOMPOSITION.reduce(line).line, DECOMPOSITION.name, DECOMPOSITION.keys)
    try:
        return _solved(EXACT, line, effort._replace(quick=True))
    except TooManyStates as error:
        if not (line.buffers or line.crews):
            raise
        return _as_fallback(_solved(DECOMPOSITION, line, effort), error)


def analytic_answer(line: Line, name: str, effort: Effort) -> Answer | None:
    """Solve a line by the named method, or return None if that would mean simulating it."""
    if name == "auto":
        return _auto_analytic(line, effort)
    if name != DECOMPOSITION.name:
        return None if CATALOGUE[name].pairing else _solved(CATALOGUE[name], line, effort)
    method, result = _decomposed(line, effort)
    return Answer(method, result if result.method == name else replace(result, method=name))


def simulated_answer(line: Line, name: str, effort: Effort) -> Answer:
    """Simulate a line that has no `analytic_answer`, or one that is to be compared with such a line."""
    return _auto_simulated(line, effort) if name == "auto" else _solved(SIMULATION, line, effort)


def answer(line: Line, name: str, effort: Effort) -> Answer:
    """Solve a line by the named method, or by the one that "auto" chooses."""
    return analytic_answer(line, name, effort) or simulated_answer(line, name, effort)


def smooth_answer(line: Line) -> Answer:
    """An analytic answer for any line, for derivatives and searches. It decomposes where "auto" would simulate."""
    return _auto_analytic(line, Effort(precision=1.0)) or _decomposed(line, Effort())


def has_analytic_method(line: Line) -> bool:
    """Whether "auto" trusts an analytic method with lines like this one, even if it proves too unsure of this one."""
    return any(_trusted(line))


def expected_seconds(line: Line, name: str) -> float:
    """About how many seconds the named method takes to solve a line."""
    method = next(_trusted(line), (SIMULATION,))[0] if name == "auto" else CATALOGUE[name]
    simpler = method.reduce(line).line
    return method.seconds(simpler) if serves(method.keys, simpler) else 0.0
