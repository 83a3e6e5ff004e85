"""A line's transient behaviour, by simulating it from its start again and again."""

import math
import time
from functools import partial
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from fluidrel.errors import ModelError, SolverError, WarningText, warn
from fluidrel.model.line import Line
from fluidrel.model.start import Start, failing_parts, good_state, stop_chances, with_every_state
from fluidrel.results.transient import Transient
from fluidrel.simulation.analysis.estimates import REPLICATIONS, estimate
from fluidrel.simulation.analysis.stops import event_rate, event_work, stop_kinds
from fluidrel.simulation.engines import select_replications
from fluidrel.simulation.events import restarts
from fluidrel.simulation.events.building import build_event_state
from fluidrel.simulation.events.restarts import (
    BUFFERS,
    DELIVERING,
    FLOW,
    INSTANT,
    OUTPUT,
    SPREAD,
    UNSTOPPED,
    Plan,
    Runs,
)
from fluidrel.simulation.records import INDEX, AllReplications, to_plain
from fluidrel.simulation.run import warmed_up_state
from fluidrel.simulation.sampling.times import RandomTimes
from fluidrel.support.arrays import Floats, Ints
from fluidrel.support.frozen import FrozenDict
from fluidrel.support.limits import MAX_SIMULATED_FIGURES
from fluidrel.support.progress import Progress, Wait
from fluidrel.support.text import percent
from fluidrel.support.workers import Workers

_NORMAL = 1.96  # The 97.5% point of the normal distribution.
_STEP_SECONDS = 5e-9  # The computing time of one step of `event_work`.
_SLICE_SECONDS = 0.02  # Each replication's work between two checks of the time limit and of Ctrl-C.
_LONGEST_RUN = 3.0  # Seconds. A run cannot be stopped half way.
_LATER = 1 + 1e-10  # What happens at a time counts at that time, though rounding may put it just after.
_NOT_RESET = ("births", "loads", "streams", "lead_times", "members", "sides", "routes", "numbers")  # No run needs that.


class Settings(NamedTuple):
    """The arguments of `fluidrel.transient` that a simulation needs."""

    precision: float
    seed: int
    max_seconds: float
    jobs: int | None


def seconds_a_run(line: Line, until: float, times: int) -> float:
    """About how long one run takes to compute, up to the time `until` and observed at so many `times`."""
    kinds, size = stop_kinds(line), sum(device.count for device in line.devices) + len(line.buffers)
    return _STEP_SECONDS * float(event_rate(line, kinds) * until * event_work(line, kinds) + 4 * size * (times + 5))


def runs_needed(precision: float) -> int:
    """The most runs that are needed to estimate any probability to this precision."""
    return math.ceil((_NORMAL / 2 / precision) ** 2)


def _initial_state(line: Line, start: Start, seed: int) -> tuple[AllReplications, Ints, Floats]:
    """The state of all replications at the start, with no clocks drawn; and `Plan.stopped` and `Plan.chances`."""
    state = build_event_state(
        line, RandomTimes(line), np.tile(list(start.levels.values()), (REPLICATIONS, 1)), np.zeros(REPLICATIONS), seed
    )
    parts = failing_parts(line)
    counts = [device.count for device in line.devices] + [1] * len(line.buffers)
    unit_of = dict(zip(parts, accumulate(counts, initial=0), strict=False))
    for device in line.devices:
        units = state.units[:, unit_of[device.name] :][:, : device.count]
        if units["is_chain"].any():
            units["state"], units["rate"] = units["first"] + good_state(device), device.top_rate
    stopped, chances = [], list[float]()
    for name, way in start.down:
        unit, shares = state.units[0, unit_of[name]], stop_chances(parts[name], way)
        if unit["last"] > unit["first"]:  # A device with one state has nowhere else to be.
            stopped.append((unit_of[name], len(chances)))
            chances += accumulate(shares.get(k, 0.0) for k in range(unit["last"] - unit["first"]))
        unit_of[name] += 1
    return state, np.array(stopped, np.int64).reshape(-1, 2), np.array(chances, float)


def _widened(kind: np.dtype) -> Any:
    """A dtype fit for plain Python: its fields are attributes, and its indices are signed, to mix in arithmetic."""
    if kind.names:
        return np.record, [(name, _widened(kind[name])) for name in kind.names]
    return np.int64 if kind == INDEX else kind


def _make_runs(state: Any, shape: tuple[int, int], bits: np.ndarray, plain: bool) -> Runs:
    """The `Runs` of one replication. The arrays that change are views of one block of memory, to be reset quickly."""
    if plain:
        streams, bits = to_plain(state.streams), to_plain(bits)  # type: ignore[assignment]
        state = state._make(array.astype(_widened(array.dtype)) for array in state)._replace(streams=streams)
    arrays = {name: array for name, array in state._asdict().items() if name not in _NOT_RESET}
    places = list(accumulate((-(-array.nbytes // 8) for array in arrays.values()), initial=0))
    memory = np.zeros(places[-1] + 1, np.int64)
    for (name, array), position in zip(list(arrays.items()), places, strict=False):
        arrays[name] = np.ndarray(array.shape, array.dtype, memory.data, 8 * position)
        arrays[name][...] = array
    return Runs(state._replace(**arrays), memory, np.zeros(shape), bits)


class _Restarts:
    """The runs of all replications, observed at `times`, which are in ascending order."""

    def __init__(
        self, line: Line, times: Floats, start: Start, settings: Settings, workers: Workers, watched: int
    ) -> None:
        self.steady, self.done, self.workers, self.warnings = start.steady, 0, workers, list[WarningText]()
        entry = restarts.RESTART_PARTS if line.material == "parts" else restarts.RESTART_FLOW
        self.advance, gap = entry.compiled(), 0.0
        slowdown = 1000 if self.advance is entry.interpreted else 1
        each = seconds_a_run(line, times[-1], len(times))
        if each > min(_LONGEST_RUN, settings.max_seconds / REPLICATIONS):
            more_time = "raise max_seconds, " if each <= _LONGEST_RUN else ""
            raise SolverError(
                f"one run up to {times[-1]:g} would take about {each:.2g} s, and thousands are needed",
                f"ask for earlier times, {more_time}or use solve for the steady state",
                code="time_limit",
                path=("times",),
            )
        state, stopped, chances = _initial_state(line if start.steady else with_every_state(line), start, settings.seed)
        if start.steady:
            state, gap, self.warnings = warmed_up_state(line, settings.seed, workers, settings.max_seconds / 2)
            each += seconds_a_run(line, gap + line.period, 0)
        shape = len(times), BUFFERS + 3 * len(line.buffers)
        bits = np.random.SeedSequence([settings.seed, 1]).generate_state(REPLICATIONS, np.uint64)
        self.all = [
            _make_runs(select_replications(state, r), shape, bits[r : r + 1].copy(), slowdown > 1)
            for r in range(REPLICATIONS)
        ]
        periods = np.maximum(np.diff(times * _LATER, prepend=0.0), INSTANT)
        self.plan = Plan(periods, gap, line.period * start.steady, self.all[0].memory.copy(), stopped, chances, watched)
        self.at_once = max(int(_SLICE_SECONDS / each / slowdown), 1)
        self.advance(self.all[0], self.plan, 0, np.zeros(0))  # Compiles before the time limit runs.

    def add(self, wanted: int) -> Floats:
        """Add a slice of up to this many runs to each replication. Returns the watched buffer's last levels."""
        levels = np.zeros((REPLICATIONS, min(wanted, self.at_once)))
        tasks = [(runs, self.plan, self.done, row) for runs, row in zip(self.all, levels, strict=True)]
        self.workers.map_at_once(self.advance, tasks)
        self.done += levels.shape[1]
        return levels.ravel()

    def chance(self, column: int) -> Floats:
        """The half-widths of a column of probabilities. Never seeing something does not rule it out."""
        mean, half = estimate(np.array([runs.means[:, column] for runs in self.all]))
        count = REPLICATIONS * self.done
        independent = _NORMAL * np.sqrt(np.maximum(mean * (1 - mean), 0.0) / count)
        return np.maximum(np.maximum(independent, half * self.steady), 3 / count)

    def figures(self) -> tuple[Floats, Floats]:
        """The means and their half-widths, with the variance of output in the place of SPREAD."""
        means, count = np.array([runs.means for runs in self.all]), REPLICATIONS * self.done
        apart = means[..., OUTPUT] - means[..., OUTPUT].mean(axis=0)
        means[..., SPREAD] = (means[..., SPREAD] / self.done + apart**2) * count / (count - 1)
        mean, half = estimate(means)
        for column in (DELIVERING, UNSTOPPED, *(k for k in range(BUFFERS, means.shape[2]) if (k - BUFFERS) % 3)):
            mean[:, column], half[:, column] = mean[:, column].clip(0, 1), self.chance(column)
        return mean, half


def _time_limit_warning(reached: str) -> WarningText:
    cause = f"stopped at the time limit with {reached}"
    return WarningText(cause, "raise max_seconds", code="time_limit", path=("max_seconds",))


def simulate_in_time(
    line: Line, times: Floats, start: Start, settings: Settings, progress: Progress | None
) -> Transient:
    """Run until availability and reliability are within the precision at every time."""
    ordered, position = np.unique(times, return_inverse=True)
    if len(ordered) * len(line.buffers) > MAX_SIMULATED_FIGURES:
        most = MAX_SIMULATED_FIGURES // len(line.buffers)
        cause = f"{len(ordered):,} are too many for {len(line.buffers):,} buffers"
        raise ModelError(cause, f"give up to {most:,}", code="too_large", path=("times",))
    with Wait("simulating", progress) as wait, Workers(settings.jobs) as workers:
        runs = _Restarts(line, ordered, start, settings, workers, -1)
        deadline = time.monotonic() + (limit := settings.max_seconds / (1 + start.steady))
        goal = max(runs_needed(settings.precision) // REPLICATIONS // 8, 8)
        while runs.done < goal and (not runs.done or time.monotonic() < deadline):
            runs.add(goal - runs.done)
            reached = float(max(runs.chance(DELIVERING).max(), runs.chance(UNSTOPPED).max()))
            needed = runs.done * (reached / settings.precision) ** 2
            if runs.done == goal and reached > settings.precision:
                goal = math.ceil(min(1.02 * needed, 4 * goal))
            wait.tell(min(max(runs.done / max(needed, goal), 1 - (deadline - time.monotonic()) / limit), 1.0))
    if reached > settings.precision:
        runs.warnings.append(_time_limit_warning(f"±{percent(reached)}, short of ±{100 * settings.precision:g}%"))
    (mean, half), names = (part[position].T.copy() for part in runs.figures()), line.layout.buffer_names
    totals = {"availability": DELIVERING, "reliability": UNSTOPPED, "capability": FLOW, "output": OUTPUT}
    totals["output_variance"], keys = SPREAD, ("mean_level", "ran_empty", "ran_full")
    mean[[OUTPUT, SPREAD]] *= times > 0
    own = {key: dict(zip(names, range(BUFFERS + k, len(mean), 3), strict=True)) for k, key in enumerate(keys)}
    columns = totals | {f"{name}.{key}": column for key in keys for name, column in own[key].items()}
    figures: dict[str, Any] = {key: mean[column] for key, column in totals.items()}
    figures |= {key: FrozenDict({name: mean[column] for name, column in own[key].items()}) for key in keys}
    return Transient(
        method="simulation",
        exact=False,
        times=times,
        error=reached,
        half_widths=FrozenDict({name: half[column] for name, column in columns.items()}),
        warnings=tuple(runs.warnings),
        diagnostics=FrozenDict(seed=settings.seed, runs=REPLICATIONS * runs.done),
        time_unit=line.time_unit,
        _distribution=partial(_distribution, line, start, settings),
        **figures,
    )


def _distribution(
    line: Line, start: Start, settings: Settings, buffer: str, levels: Floats, at: float
) -> tuple[Floats, float]:
    """The probability that a buffer is at or below each of these levels at one time, from new runs.

    The second value is the numerical error, which is 0: too few runs give a warning of their own.
    """
    b, goal, seen = line.layout.buffer_names.index(buffer), runs_needed(settings.precision) // REPLICATIONS + 1, []
    with Wait("simulating") as wait, Workers(settings.jobs) as workers:
        runs = _Restarts(line, np.array([at]), start, settings, workers, b)
        deadline = time.monotonic() + settings.max_seconds
        while runs.done < goal and (not runs.done or time.monotonic() < deadline):
            seen.append(runs.add(goal - runs.done))
            wait.tell(runs.done / goal)
    found = np.sort(np.concatenate(seen))
    if runs.done < goal:
        warn(_time_limit_warning(f"±{percent(_NORMAL / 2 / math.sqrt(len(found)))}"))
    return np.searchsorted(found, levels * (1 + 1e-9), "right") / len(found), 0.0
