"""`transient` and `variability`: the entry points for questions about time, for every kind of model."""

import secrets
from collections.abc import Callable
from dataclasses import replace
from typing import Literal, TypeVar

from fluidrel.errors import KeyPath, ModelError, WarningText, amended, brief, listing, suggest, whole, within_memory
from fluidrel.exact.queues import OutputQueue, output_queue
from fluidrel.exact.transient import expected_seconds, prepare, solve_in_time
from fluidrel.exact.variability import solve_variability
from fluidrel.fluid.transient import seconds_per_point
from fluidrel.markov.system import TooManyStates, states_needed
from fluidrel.model.arguments import duration, require_line, require_model, share, value
from fluidrel.model.base import Model
from fluidrel.model.cautions import with_model_warnings
from fluidrel.model.closing import closed, steady_ends
from fluidrel.model.keys import ANALYTIC, SIMULATED, refuse_keys, serves
from fluidrel.model.line import Line
from fluidrel.model.start import Given, Start, Times, read_start, read_times
from fluidrel.model.systems import Standby, TimeReserve
from fluidrel.results.transient import Transient
from fluidrel.results.variability import Variability
from fluidrel.support.arrays import Floats
from fluidrel.support.limits import MAX_STATES_IN_TIME
from fluidrel.support.progress import Progress, Wait

M = TypeVar("M", bound=Model)
TimeMethod = Literal["auto", "exact", "simulation"]

_SEED = 0  # "auto" gives the same answer every time, even when it simulates.
_MOST_EXACT_SECONDS = 100.0  # Seconds of exact work, past which "auto" simulates a line.


@within_memory
def transient(
    model: Model,
    times: Times,
    start: Given = None,
    method: TimeMethod = "auto",
    *,
    precision: float = 0.005,
    seed: int | None = None,
    max_seconds: float = 60.0,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> Transient:
    """A model's figures at some times after a given start.

    Args:
        model: A model of any kind.
        times: From 0 on and in any order: numbers in the model's time unit, or texts such as "8 h". Time 0 is the
            start of the schedules' period.
        start: Such as {"levels": {"B1": 2.5}, "down": ["M1"]}, or "steady" for a start in steady state. By default
            buffers are empty and every machine is up. Unless the start is steady, every uptime and repair begins at
            time 0. A fluid queue or a standby pair takes a "state".
        method: "exact" serves a flow through at most one buffer, and all other kinds. "simulation" serves any line.
            "auto" simulates a line that "exact" cannot serve, would take minutes over, or would have to fit
            distributions for.
        precision: A simulation runs until the 95% confidence intervals of availability and reliability have at most
            this half-width.
        seed, max_seconds, jobs: As in `simulate`.
        progress: Is called now and then with the share of the work that is done.

    Example:
        >>> import fluidrel as fr
        >>> a, b = (fr.Device(name=name, rate=1, mtbf=90, mttr=10) for name in "AB")
        >>> line = fr.Line.series(a, fr.Buffer(capacity=20), b)
        >>> result = fr.transient(line, [4, 6], start={"levels": {"B1": 5}, "down": ["A"]})
        >>> result.reliability.round(3).tolist()
        [0.957, 0.365]
    """
    require_model(model)
    methods = ("auto", "exact", "simulation")[: 3 if isinstance(model, Line) else 2]
    if not isinstance(method, str) or method not in methods:
        cause = f"{brief(method)} is not a method in time for kind {model.kind!r}"
        raise ModelError(cause, suggest(method, methods), code="unknown_choice", path=("method",))
    at, first = read_times("times", times, model), read_start(start, model)
    seed = whole("seed", seed, 0) if seed is not None else _SEED if method == "auto" else secrets.randbits(32)
    jobs = None if jobs is None else whole("jobs", jobs, 1, 4096)
    settings = share("precision", precision, 0.005), seed, value("max_seconds", max_seconds), jobs
    if isinstance(model, Standby | TimeReserve):
        from fluidrel.exact.renewal import renewal_in_time

        with Wait("solving in time", progress) as wait:
            return with_model_warnings(model, renewal_in_time(model, at, first, wait))
    found: OutputQueue | WarningText | None = None
    if method == "auto" and isinstance(model, Line):
        found = _exact_or_why_not(_as_closed(model), at, first, settings[0])
    elif method != "simulation":
        _check_one_buffer(_as_closed(model), "method 'exact'", "use 'auto' or 'simulation'")
        found = _within_limit(lambda: prepare(_as_closed(model), first, at.max()), model, "use 'auto' or 'simulation'")
    if isinstance(found, OutputQueue):
        with Wait("solving in time", progress) as wait:
            return with_model_warnings(model, solve_in_time(_as_closed(model), found, at, first, wait))
    from fluidrel.simulation.transient import Settings, simulate_in_time

    refuse_keys(line := require_line(model, "simulation"), "simulation", SIMULATED)
    result = with_model_warnings(line, simulate_in_time(line, at, first, Settings(*settings), progress))
    return result if found is None else replace(result, warnings=(found, *result.warnings))


def _as_closed(model: M) -> M:
    """The model, with devices for the steady arrivals and demand of a flow, as the exact method takes it."""
    if isinstance(model, Line) and not model.schedules and (ends := steady_ends(model)):
        return closed(model, ends)  # type: ignore[return-value]
    return model


def _beyond_exact(model: Model) -> dict[str, str]:
    """The keys that keep a model from being solved as one fluid queue, each with words for a message."""
    found = {}
    if isinstance(model, Line) and len(model.buffers) > 1:
        found["buffers"] = f"{len(model.buffers)} buffers"
    if isinstance(model, Line) and model.material == "parts":
        found["material"] = "parts"
    return found


def _check_one_buffer(model: Model, who: str, remedy: str) -> None:
    """Raise unless the model is one fluid queue. `who` names what needs that, for the message."""
    if isinstance(model, Line):
        refuse_keys(model, "exact", ANALYTIC)
    if beyond := _beyond_exact(model):
        cause = f"{who} takes a flow through at most one buffer, and this line has {' and '.join(beyond.values())}"
        raise ModelError(cause, remedy, code="unsupported", path=(next(iter(beyond)),), place="")


def _within_limit(build: Callable[[], OutputQueue], model: Model, remedy: str) -> OutputQueue:
    """Call `build`. If the model has too many states, name the limit for transients, and not that for steady state."""
    try:
        return build()
    except TooManyStates as error:
        size = error.cause if error.states is None else states_needed(error.states)
        cause = f"{size}, where the limit in time is {MAX_STATES_IN_TIME:,}"
        remedy = remedy if isinstance(model, Line) else "give it fewer states or phases"
        raise amended(error, cause=cause, remedy=remedy) from None


def _simulated_since(reason: str, path: KeyPath = ()) -> WarningText:
    return WarningText(f"{reason}, so method 'simulation' was used", code="other_method", path=path)


def _exact_or_why_not(line: Line, times: Floats, start: Start, precision: float) -> OutputQueue | WarningText | None:
    """The choice of "auto": the queue to solve exactly, or a warning that says why the line is simulated instead.

    It is None if the exact method never takes such a line, which needs no warning.
    """
    if _beyond_exact(line) or not serves(ANALYTIC, line):
        return None
    try:
        found = _within_limit(lambda: prepare(line, start, times.max()), line, "use 'simulation'")
    except ModelError as error:
        if error.code not in ("too_many_states", "unsupported"):
            raise
        return _simulated_since(error.cause, error.path)
    if (seconds := expected_seconds(found, times, start)) <= _MOST_EXACT_SECONDS and not found.fitted:
        return found
    from fluidrel.simulation.transient import runs_needed, seconds_a_run

    if runs_needed(precision) * seconds_a_run(line, times.max(), len(times)) > max(seconds, _MOST_EXACT_SECONDS):
        return found
    if found.fitted:
        return _simulated_since(f"the distributions of {listing(found.fitted)} are not phase-type")
    return _simulated_since(f"an exact answer would take about {seconds:.0f} s")


@within_memory
def variability(model: Model, horizon: float | str | None = None, target: float | None = None) -> Variability:
    """How often a model with one buffer stops, for how long, and how much its output varies, without simulating.

    Args:
        model: A line with a flow through at most one buffer, a storage, a bunker line or a fluid queue.
        horizon: The length of a shift, such as 480 or "8 h". The result's `shift` then approximates its output.
        target: The output in a shift whose chance is wanted.

    Example:
        >>> import fluidrel as fr
        >>> a, b = (fr.Device(name=name, rate=1, mtbf=90, mttr=10) for name in "AB")
        >>> shift = fr.variability(fr.Line.series(a, fr.Buffer(capacity=20), b), horizon=480).shift
        >>> assert shift is not None
        >>> round(shift.mean), round(shift.standard_deviation), round(shift.chance_of(400), 2)
        (412, 30, 0.69)
    """
    model = _as_closed(require_model(model))
    _check_one_buffer(model, "variability", "use simulate with a horizon")
    length = None if horizon is None else duration("horizon", horizon, model)
    if target is not None and length is None:
        remedy = "give the length of the shift as well"
        raise ModelError(f"{target!r} needs a horizon", remedy, code="missing", path=("target",))
    target = None if target is None else value("target", target, zero=True)
    found = _within_limit(lambda: output_queue(model, most=MAX_STATES_IN_TIME), model, "use simulate with a horizon")
    with Wait("finding the variance") as wait:
        wait.expect(seconds_per_point(found.queue) * (3 if length is None else 10))
        return with_model_warnings(model, solve_variability(found, length, target, model.time_unit))
