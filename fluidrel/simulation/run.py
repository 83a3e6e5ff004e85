"""The entry points for simulating a line's steady state."""

import math
import secrets
from collections.abc import Callable, Iterator
from itertools import groupby

import numpy as np

from fluidrel.errors import ModelError, SolverError, WarningText, whole, within_memory
from fluidrel.model.arguments import duration, require_line, share, value
from fluidrel.model.base import Model
from fluidrel.model.cautions import with_model_warnings
from fluidrel.model.keys import SIMULATED, refuse_keys
from fluidrel.model.line import Line
from fluidrel.model.schedules import joined
from fluidrel.simulation.analysis.estimates import REPLICATIONS
from fluidrel.simulation.analysis.run_length import least_lengths
from fluidrel.simulation.analysis.stops import stop_kinds
from fluidrel.simulation.engines import choose_engine
from fluidrel.simulation.figures import simulated_figures
from fluidrel.simulation.pairs import RunSummary, Setting
from fluidrel.simulation.records import AllReplications
from fluidrel.simulation.results import ShiftOutput, SimulationResult
from fluidrel.simulation.stability import reach_steady_state
from fluidrel.simulation.stopping import FIRST_LENGTH, Run, run_seconds
from fluidrel.simulation.tallies import DURATION, OUTPUT, TOTALS
from fluidrel.support.arrays import Floats
from fluidrel.support.compiling import count_solve
from fluidrel.support.frozen import FrozenDict
from fluidrel.support.progress import Wait
from fluidrel.support.workers import Workers

_HOPELESS = 3.0  # A run that is expected to take this many times its time limit is not worth starting.


@within_memory
def simulate(
    line: Model,
    precision: float = 0.005,
    seed: int | None = None,
    *,
    horizon: float | str | None = None,
    target: float | None = None,
    shifts: int = 12_000,
    max_seconds: float = 60.0,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[float], None] | None = None,
) -> SimulationResult:
    """Simulate a line, with a 95% confidence interval for every figure.

    Args:
        line: The line.
        precision: Run until the half-width of throughput (`capability`) is at most this share of it, and that
            of work in process at most six times this share.
        seed: Makes the run repeatable, on any number of cores.
        horizon: The length of a shift, such as 480 or "8 h". The result's `shift` then describes its output. Shifts
            follow each other from the start of the schedules' period, and none starts while the whole line is off.
        target: The output in a shift whose chance is wanted.
        shifts: How many shifts to simulate.
        max_seconds: Stop after this long, with a warning.
        jobs: How many local cores to use. By default, all.
        scheduler: The address of a Dask cluster to use in their place.
        progress: Is called now and then with the share of the work that is done.

    Example:
        >>> import fluidrel as fr
        >>> a, b = (fr.Device(name=name, rate=1, mtbf=90, mttr=10) for name in "AB")
        >>> line = fr.Line.series(a, fr.Buffer(capacity=20), b)
        >>> round(fr.simulate(line, precision=0.002, seed=1).capability, 2)
        0.86
    """
    count_solve()
    refuse_keys(line := require_line(line, "simulation"), "simulation", SIMULATED)
    precision, max_seconds = share("precision", precision, 0.005), value("max_seconds", max_seconds)
    seed = _seed(seed)
    shifts = whole("shifts", shifts, REPLICATIONS, 10_000_000)
    length = None if horizon is None else duration("horizon", horizon, line)
    if target is not None and length is None:
        raise ModelError(
            f"{target!r} needs a horizon", "give the length of the shift as well", code="missing", path=("target",)
        )
    target = None if target is None else value("target", target, zero=True)
    with Wait("simulating", progress) as wait, Workers(jobs, scheduler) as workers:
        run = Run(line, precision, seed, workers, max_seconds, wait.tell, by_events=length is not None)
        reach_steady_state(run)
        shift = None if length is None else _shift_output(run, length, shifts, target)
        wait.tell(1.0)
    return with_model_warnings(line, _result(run, shift))


def _seed(given: int | None) -> int:
    return secrets.randbits(32) if given is None else whole("seed", given, 0)


def expected_seconds(line: Line, precision: float) -> float:
    """About how long a simulation takes on one core."""
    kinds = stop_kinds(line)
    _, least_kept = least_lengths(line, kinds, precision)
    return run_seconds(choose_engine(line, kinds, by_events=False), FIRST_LENGTH * least_kept)


def simulate_with_setting(
    line: Line,
    precision: float,
    seed: int | None,
    like: Setting | None,
    max_seconds: float,
    jobs: int | None,
    progress: Callable[[float], None] | None,
    must_finish: bool,
) -> SimulationResult:
    """Simulate a line for at least as long as another run. With the same seed, the two have common random numbers.

    If it `must_finish`, a run is refused that would end at the time limit before it had even warmed up.
    """
    with Wait("simulating", progress) as wait, Workers(jobs) as workers:
        run = Run(line, precision, _seed(seed), workers, max_seconds, wait.tell, like=like)
        if must_finish and run.expected_seconds > _HOPELESS * max_seconds:
            cause = f"a simulation would take about {run.expected_seconds:,.0f} s"
            raise SolverError(cause, "raise max_seconds", code="time_limit", path=("max_seconds",), place="")
        reach_steady_state(run)
        wait.tell(1.0)
    return _result(run, None)


def short_run(line: Line, seed: int, like: Setting, max_seconds: float) -> RunSummary:
    """Simulate a line for exactly the length of this setting, on one core, for its throughput alone."""
    run = Run(line, math.inf, seed, Workers(1), max_seconds, lambda done: None, like=like)
    reach_steady_state(run)
    return run.summary


def warmed_up_state(
    line: Line, seed: int, workers: Workers, max_seconds: float
) -> tuple[AllReplications, float, list[WarningText]]:
    """Simulate a line into its steady state, by discrete events.

    Returns the state of its replications, about the length of a long stop or a cycle, and any warnings.
    """
    run = Run(line, 0.02, seed, workers, max_seconds, lambda done: None, by_events=True)
    reach_steady_state(run)
    return run.replications.state, run.least_warm_up / 8, run.warnings


def _shifts_and_pauses(line: Line, horizon: float, count: int) -> Iterator[tuple[bool, float]]:
    """For each span of time from the start of the schedules' period: whether it is a shift, and its length."""
    for_all = [timetable for timetable, devices in line.timetables if len(devices) == len(line.devices)]
    breaks = line.shared_timetable(range(len(line.devices))) or (joined(for_all) if for_all else None)
    time = 0.0
    for _ in range(count):
        if breaks and (start := breaks.resumes(time)) > time:
            yield False, start - time
            time = start
        yield True, horizon
        time += horizon


def _shift_output(run: Run, horizon: float, shifts: int, target: float | None) -> ShiftOutput:
    """Continue a run for this many shifts in all, and describe their output."""
    replications, found = run.replications, list[Floats]()
    spans = list(_shifts_and_pauses(run.line, horizon, math.ceil(shifts / REPLICATIONS)))
    run.goal = replications.clock + sum(length for _, length in spans)
    if run.line.timetables:
        replications.align()
    for (is_shift, length), alike in groupby(spans):
        if found and replications.time_used >= 1:
            break
        found += [replications.run(length, len(list(alike)), TOTALS)] * is_shift
    tallies = np.concatenate(found, axis=1)
    outputs = tallies[:, tallies[0, :, DURATION] > horizon * (1 - 1e-9), OUTPUT]
    if not outputs.size:
        raise SolverError(
            f"no shift of {horizon:g} ended within the time limit",
            "shorten the horizon or raise max_seconds",
            code="time_limit",
            path=("horizon",),
            place="",
        )
    if outputs.size < shifts:
        cause = f"stopped at the time limit after {outputs.size:,} of {shifts:,} shifts"
        run.warnings.append(WarningText(cause, "raise max_seconds", code="time_limit", path=("max_seconds",)))
    return ShiftOutput.of(outputs, horizon, target)


def _result(run: Run, shift: ShiftOutput | None) -> SimulationResult:
    replications = run.replications
    return SimulationResult(
        method="simulation",
        exact=False,
        warnings=tuple(run.warnings),
        diagnostics=FrozenDict(
            seed=replications.seed,
            replications=REPLICATIONS,
            warm_up=run.warm_up,
            duration=run.duration,
            events=replications.events,
            engine="recursion" if replications.engine.parts_per_time else "events",
        ),
        shift=shift,
        _summary=run.summary,
        **simulated_figures(run.line, run.sums(), run.lead_times(), run.allowance),
    )
