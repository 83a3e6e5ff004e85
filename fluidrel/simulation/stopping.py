"""The stopping rule: running a simulation until it has warmed up and reached the precision asked for."""

import math
from collections.abc import Callable

import numpy as np

from fluidrel.errors import WarningText, listing
from fluidrel.model.line import Line
from fluidrel.simulation.analysis.control_variates import ControlVariates, corrected
from fluidrel.simulation.analysis.estimates import (
    REPLICATIONS,
    drift_directions,
    estimate,
    jackknife,
    leave_one_out,
    unsettled,
    warm_up_batches,
)
from fluidrel.simulation.analysis.run_length import (
    Allowance,
    cycle_allowance,
    least_lengths,
    time_allowance,
    time_to_see,
    wip_allowance,
)
from fluidrel.simulation.analysis.stops import can_vary, stop_kinds
from fluidrel.simulation.engines import Engine, choose_engine
from fluidrel.simulation.pairs import RunSummary, Setting
from fluidrel.simulation.replications import Replications, dispersed_levels, merge_lead_times
from fluidrel.simulation.sampling.times import RandomTimes
from fluidrel.simulation.tallies import (
    AREA,
    ASKED,
    DURATION,
    FLOW,
    GAIN,
    MISSED,
    OCCUPIED,
    OUTPUT,
    OWED,
    QUEUED,
    RENEWED,
    TIME_EMPTY,
    TIME_FULL,
)
from fluidrel.support.arrays import Floats
from fluidrel.support.workers import Workers

WIP_FACTOR = 6.0
"""Work in process is simulated to this many times the precision of throughput."""

_USUAL_WIP_PRECISION = 0.03  # Work in process that is at least this precise needs no warning.
_NEARLY_NONE = 1e-3  # Work in process below this share of what one stop piles up need not be known closely.
_BATCHES = 20  # A run starts with so many. Beyond twice as many, neighbours are merged, so that memory stays flat.
_MOST_NUMBERS, _FEWEST_BATCHES = 10_000_000, 10  # A vast line has fewer batches, to keep within so many numbers.
_LEAST_DROPPED, _MOST_DROPPED = 0.15, 0.3  # The share of a run that is warm-up.
_LEAST_GROWTH, _MOST_GROWTH = 1.25, 5.0  # The factor by which a run grows between two checks.
_SHORTFALL_POWER = 0.75  # Control variates do better in a longer run, so it needs less than its variance suggests.
FIRST_LENGTH = 1.25  # A run starts with this many times the least duration, to leave a fifth for the warm-up.
_SETTLED = 0.02  # A level has settled if it changes by less than this share of its distance from empty or full.
# Once throughput is precise enough, a run may take so many times its work so far, and so many seconds more, for the
# other figures. The seconds are estimated from the number of events, so that they do not depend on the machine.
_SETTLING_RUNS, _SETTLING_SECONDS = 4, 5.0


def run_seconds(engine: Engine, first: float) -> float:
    """About how long one core takes for a run. Most runs need half as long again as their `first` batches last."""
    return 0.003 + 1.5 * REPLICATIONS * first * engine.events * engine.seconds


class Run:
    """The replications of a line, and the tallies of their batches so far.

    A run lasts at least as long as the setting `like`, if that is given. With an infinite `precision` it lasts exactly
    as long.
    """

    def __init__(
        self,
        line: Line,
        precision: float,
        seed: int,
        workers: Workers,
        max_seconds: float,
        progress: Callable[[float], None],
        *,
        by_events: bool = False,
        like: Setting | None = None,
    ) -> None:
        self.workers, self.max_seconds = workers, max_seconds
        self.line, self.precision, self._progress, self.kinds = line, precision, progress, stop_kinds(line)
        engine = choose_engine(line, self.kinds, by_events)
        self.least_warm_up, self._least_kept = (
            (0.0, 0.0) if math.isinf(precision) else least_lengths(line, self.kinds, precision)
        )
        self._first = FIRST_LENGTH * self._least_kept
        self._is_paired = like is not None and like.duration >= self._first
        if like and self._is_paired:
            self._first, self.least_warm_up = like.duration, max(self.least_warm_up, like.warm_up)
            if like.parts_per_time and engine.parts_per_time:
                engine = engine._replace(parts_per_time=like.parts_per_time)
        times = RandomTimes(line, like.hazards if like else None)
        self.replications = Replications(line, engine, times, seed, workers, max_seconds, self._tick)
        self.columns, self._controls = times.columns, ControlVariates(times)
        self._is_random = can_vary(line, self.kinds)
        self._most_batches = min(2 * _BATCHES, max(_MOST_NUMBERS // (REPLICATIONS * times.width), _FEWEST_BATCHES))
        self._capacity = np.array([buffer.capacity for buffer in line.buffers])
        self._free = np.ones(len(line.buffers), bool)  # Outside pallet loops, where a level can reach empty or full.
        self._free[[b for _, loop in line.binding_loops for b in loop.buffers]] = False
        self._to_totals = np.zeros((times.columns.crews, 3))  # From a tally to duration, output and work in process.
        self._to_totals[DURATION, 0] = self._to_totals[OUTPUT, 1] = 1.0
        self._to_totals[times.columns.of_buffers(AREA), 2] = 1.0
        self._to_totals[times.columns.of_devices(OCCUPIED), 2] = 1.0
        if times.columns.is_wide:
            self._to_totals[times.columns.of_devices(QUEUED), 2] = 1.0
        self._ends = [b for b, buffer in enumerate(line.buffers) if buffer.end]
        self._controlled = {control.buffer for device in line.devices for control in device.controls}
        self.goal, self.warnings = math.inf, list[WarningText]()

    @property
    def expected_seconds(self) -> float:
        """About how long the run takes on one core."""
        return run_seconds(self.replications.engine, self._first)

    @property
    def length(self) -> Setting:
        """The setting of the run so far: its duration and its warm-up."""
        duration, warm_up = self._batch * self.batches.shape[1], self._batch * self._dropped
        return Setting(duration, warm_up, self.replications.engine.parts_per_time)

    @property
    def summary(self) -> RunSummary:
        sums = leave_one_out(self._totals)
        return RunSummary(self.length, not self.warnings, np.maximum(sums[:, 1] / sums[:, 0], 0.0), self.allowance.time)

    def _tick(self) -> None:
        self._progress(min(max(self.replications.clock / self.goal, self.replications.time_used), 1.0))

    def _start_from(self, levels: Floats) -> None:
        self.replications.start(levels)

    def _begin(self, levels: Floats) -> None:
        """Start the replications afresh from these levels, and run the first batches."""
        count = self._most_batches // 2
        self._start_from(levels)
        self._batch, self._lead_times = self._first / count, list[tuple[float, Floats]]()
        early = math.ceil(count / 5) if self.precision < math.inf else count  # Percentiles are counted after these.
        self.batches = self.replications.run(self._batch, early)
        if early < count:
            self._extend(self._batch * (count - early))

    def _extend(self, duration: float) -> None:
        """Run for this much longer, merging neighbouring batches if there would be too many."""
        while (more := max(math.ceil(duration / self._batch - 1e-9), 1)) + self.batches.shape[1] > self._most_batches:
            odd = self.batches.shape[1] % 2  # Then the first stays as it is. That one is warm-up.
            merged = self.batches[:, 1 - odd :: 2].copy()
            merged[:, odd:] += self.batches[:, odd::2]
            self.batches = merged
            self._batch *= 2
        since = self._batch * self.batches.shape[1]
        self.batches = np.concatenate([self.batches, self.replications.run(self._batch, more)], axis=1)
        self._lead_times.append((since, self.replications.lead_times))

    def _look_at_levels(self) -> np.ndarray:
        """Choose the warm-up, and find which buffers have not settled."""
        batches, of_buffers, count = self.batches, self.columns.of_buffers, self.batches.shape[1]
        self.touched = batches[..., of_buffers(TIME_EMPTY)] + batches[..., of_buffers(TIME_FULL)] > 0
        if self.columns.is_wide:
            self.touched |= batches[..., of_buffers(RENEWED)] > 0
        needed, most = self._free * warm_up_batches(self.touched, bool(self._ends)), math.ceil(_MOST_DROPPED * count)
        least, wanted = math.ceil(self.least_warm_up / self._batch - 1e-9), int(needed.max(initial=0))
        if not (self._is_paired and (wanted <= least or self.precision == math.inf)):  # Pairs keep the same batches.
            least = max(least, math.ceil(_LEAST_DROPPED * count - 1e-9), min(3 * wanted // 2, most))
        self._dropped = min(least, count - 1)
        self.kept = batches[:, self._dropped :]
        areas, durations = self.kept[..., of_buffers(AREA)], self.kept[..., DURATION]
        moving = (needed > self._dropped) | unsettled(areas, durations, self._capacity, _SETTLED)
        if self._ends:
            moving |= unsettled(self.kept[..., of_buffers(OWED)], durations, self._capacity + math.inf, _SETTLED)
        return moving

    def _errors(self, totals: Floats, allowance: tuple[float, float]) -> tuple[float, float]:
        """The half-widths of throughput and of work in process, as shares of them."""
        means = totals.sum(axis=0) / REPLICATIONS
        shares = totals / np.where(means > 0, means, 1.0)
        output, wip = np.hypot(estimate(shares[:, 1:] - shares[:, :1])[1], allowance).tolist()
        return output if means[1] > 0 else math.inf, wip if means[2] > 0 else 0.0

    def _cycle_allowance(self) -> float:
        """The `Allowance` of a line in which nothing varies: for the part or the cycle within which its run ends."""
        (durations, output, wip), found = (self.kept[..., : self.columns.crews] @ self._to_totals).sum(axis=0).T, [0.0]
        if self.line.material == "parts":
            exits = sum(self.line.devices[d].count for d in self.line.layout.final_devices) + len(
                self.line.layout.stores
            )
            found.append(min(exits / max(float(output.sum()) / REPLICATIONS, 1.0), 1.0))
        if self.columns.is_wide:
            flows = self.kept[..., self.columns.of_devices(FLOW)].sum(axis=0).T
            found += [cycle_allowance(sums, durations) for sums in (*flows, output)]
            found.append(cycle_allowance(wip, durations) / WIP_FACTOR)
        return max(found)

    def _look_at_precision(self) -> tuple[float, float]:
        """Fit the control variates, and return the `_errors` that they leave."""
        totals = self.kept[..., : self.columns.crews] @ self._to_totals
        plain = corrected(totals, None)
        self.duration, _, wip = (plain.sum(axis=0) / REPLICATIONS).tolist()
        self.warm_up, self._wip = float(self.batches[:, : self._dropped, DURATION].sum()) / REPLICATIONS, wip
        time = time_allowance(self.line, self.kinds, self.duration) if self._is_random else self._cycle_allowance()
        before = self._errors(plain, (time, time))
        self.allowance = Allowance(time, max(time, wip_allowance(before[1]) * self._is_random))
        self._correction = self._controls.fit(self.kept)
        self._totals = corrected(totals, self._correction)
        errors = self._errors(self._totals, self.allowance)
        if not (errors[0] < 2 * before[0] and self._totals[:, 0].min() > 0):  # The regression has gone astray.
            self._correction, self._totals, self.allowance, errors = None, plain, Allowance(time, time), before
        return errors

    def _end_error(self) -> float:
        """The largest half-width of a share that is lost or late, or of a backlog, as a multiple of its precision."""
        if not self._ends:
            return 0.0
        columns = [self.columns.buffer(b) + column for column in (ASKED, MISSED, OWED) for b in self._ends]
        sums = leave_one_out(corrected(self.kept[..., columns], self._correction))
        asked, missed, owed = np.split(sums, 3, axis=1)
        backlog, backlog_error = jackknife(owed / leave_one_out(self._totals[:, :1]))
        stock = backlog + self._wip / self.duration + 1e-300  # A small backlog counts beside the work in process.
        errors = jackknife(missed / np.maximum(asked, 1e-300))[1], backlog_error / stock / WIP_FACTOR
        return float(np.max(errors)) / self.precision

    def _time_for_wip(self) -> float:
        """The duration needed to see the rare stops that cost little output, but pile up much work in process."""
        if not self.kinds:
            return 0.0
        flow = float(self.kept[0, :, self.columns.of_devices(FLOW)].sum(axis=0).max()) / self.duration
        room, allowed = float(self._capacity.sum()), max(WIP_FACTOR * self.precision, _USUAL_WIP_PRECISION)
        fills = [min(room, kind.down * flow) for kind in self.kinds]
        shares = [fill and fill / max(self._wip / self.duration, _NEARLY_NONE * fill) for fill in fills]
        return time_to_see(self.kinds, [kind.loss * x / allowed for kind, x in zip(self.kinds, shares, strict=True)])

    def _levels_ahead(self) -> Floats | None:
        """Levels to start again from, if some buffer drifts steadily towards empty or full but is still far from it."""
        of_buffers, last = self.columns.of_buffers, self.batches[:, -1]
        directions = self._free * drift_directions(self.touched[:, self._dropped :], self.kept[..., of_buffers(GAIN)])
        directions *= (self._capacity < math.inf) & [
            name not in self._controlled for name in self.line.layout.buffer_names
        ]
        if not directions.any():
            return None
        levels = np.minimum(last[:, of_buffers(AREA)] / last[:, DURATION, None], self._capacity)
        levels = np.where(self._free & (self._capacity < math.inf), levels, self._start)
        return np.where(directions > 0, self._capacity, levels * (directions == 0))

    def reach_precision(self, watch: Callable[[], None]) -> None:
        """Run until throughput and work in process are as precise as was asked, and the levels have settled.

        `watch` is called whenever there are new `batches`, and raises if the line has no steady state to reach.
        """
        replications, engine = self.replications, self.replications.engine
        # A line in which nothing varies starts empty, since its starting levels may last for ever.
        self._start = dispersed_levels(self.line, replications.seed) * self._is_random
        self._begin(self._start)
        patience, moves, looks = math.inf, 4 * len(self._capacity), 0
        while True:
            moving, is_late = self._look_at_levels(), replications.time_used >= 1
            if moves and moving.any() and not is_late and (levels := self._levels_ahead()) is not None:
                self._begin(levels)
                moves -= 1
                continue
            watch()
            (error, wip_error), looks = self._look_at_precision(), looks + 1
            if self.precision == math.inf:
                return
            kept = self._batch * self.kept.shape[1]
            # `short`, `rare` and `lacking` are factors by which the run would have to be longer: for throughput, for
            # rare stops, and for anything but throughput.
            short = (error / self.precision) ** 2
            rare = max(self._least_kept, self._time_for_wip()) / min(kept, 2 * self.duration) * (1 - 1e-9)
            end_error = self._end_error()
            lacking = max((wip_error / (WIP_FACTOR * self.precision)) ** 2, end_error**2, rare, 2.0 * moving.any())
            effort = replications.events * engine.seconds + looks / 20  # It grows even without events.
            if short <= 1:
                patience = min(patience, _SETTLING_RUNS * effort + _SETTLING_SECONDS)
            if is_late or (short <= 1 and (lacking <= 1 or effort > patience)):
                break
            growth = max(max(short, lacking if effort <= patience else 0.0) ** _SHORTFALL_POWER, _LEAST_GROWTH)
            self.goal = replications.clock + kept * (growth - 1)
            more = self.length.duration * (min(growth, _MOST_GROWTH) - 1)
            self._extend(min(more, max(replications.clock * (patience / effort - 1), kept / 5)) if short <= 1 else more)
        self._warn(error, wip_error, end_error, rare > 1, moving)

    def _warn(self, error: float, wip_error: float, end_error: float, too_short: bool, moving: np.ndarray) -> None:
        """Add a warning for what the run has left less sure than was asked."""
        is_late = self.replications.time_used >= 1
        when, remedy = ("at the time limit ", "raise max_seconds") if is_late else ("", "ask for a finer precision")
        path = ("max_seconds" if is_late else "precision",)
        if error > self.precision:  # Only the time limit ends such a run.
            reached = f"±{error:.2%}" if error < math.inf else "no output"
            cause = f"stopped {when}with {reached}, short of ±{100 * self.precision:g}%"
            self.warnings.append(WarningText(cause, remedy, code="time_limit", path=path))
        elif too_short:
            cause = f"stopped {when}before the rarest stops had been seen often; the intervals may be too narrow"
            self.warnings.append(WarningText(cause, remedy, code="rare_stops", path=path))
        elif wip_error > max(WIP_FACTOR * self.precision, _USUAL_WIP_PRECISION) and not moving.any():
            cause = f"stopped {when}with work in process good only to ±{wip_error:.1%}"
            self.warnings.append(WarningText(cause, remedy, code="short_of_precision", path=path))
        elif end_error * self.precision > max(self.precision, _USUAL_WIP_PRECISION / WIP_FACTOR) and not moving.any():
            cause = f"stopped {when}with lost arrivals, a fill rate or a backlog less sure than was asked"
            self.warnings.append(WarningText(cause, remedy, code="short_of_precision", path=path))
        if self.columns.is_wide and not self.replications.engine.parts_per_time:
            for b in np.flatnonzero(self.replications.state.buffers["overflowed"].any(axis=0)).tolist():
                cause = f"more travelled on {self.line.buffers[b].name!r} than could be kept apart, so some came late"
                self.warnings.append(WarningText(cause, code="inaccurate", path=("buffers", b, "travel_time")))
        if buffers := np.flatnonzero(moving).tolist():
            cause = (
                f"the level in {listing(self.line.layout.buffer_names[b] for b in buffers)} had not settled when the "
                "run ended, so the figures of such a buffer and its devices are not those of the steady state"
            )
            self.warnings.append(WarningText(cause, code="not_settled", path=("buffers", buffers[0])))

    def sums(self) -> Floats:
        """Each replication's tally after the warm-up, corrected by the control variates."""
        return corrected(self.kept[..., : self.columns.streams], self._correction)

    def lead_times(self) -> Floats:
        """The histogram of the lead times of the parts that were made after the warm-up."""
        warm_up = self.length.warm_up * (1 - 1e-9)
        kept = [histogram for since, histogram in self._lead_times if since >= warm_up]
        return merge_lead_times(kept or [self.replications.lead_times])
