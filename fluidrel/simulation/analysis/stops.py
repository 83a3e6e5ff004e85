"""How often a line stops and what its events cost to simulate, which set the length of a run and of its slices."""

from typing import NamedTuple

import numpy as np

from fluidrel.errors import SolverError
from fluidrel.model.device import Device
from fluidrel.model.distributions import Distribution, Hyperexponential, PhaseType, is_random
from fluidrel.model.line import Line
from fluidrel.simulation.analysis.pace import busy_shares, on_shares, top_inflow
from fluidrel.simulation.sampling.bisection import steps
from fluidrel.simulation.sampling.times import failure_modes

_BURST = 100_000  # A slice may overrun its share of events by this many, which is about that share.
_STATION_STEPS = 5  # Settling a station's speed takes about as long as this many steps of a random draw.


class StopKind(NamedTuple):
    """One kind of stop: a failure mode, or a state of a device that is given by states."""

    up: float  # The mean time between two stops.
    down: float  # The mean length of a stop.
    rate: float  # How often it comes: on average, or at its densest if it comes in long bursts.
    work: float  # The steps that one of its events takes within its own device.
    tail: float = 1.0  # From 1 to 3: how much longer a run must be than if the stops' lengths were exponential.
    bursts: bool = True  # Whether the times between stops may vary more than exponential ones.

    @property
    def loss(self) -> float:
        """The share of its time that a machine would lose by it, if nothing else stopped it."""
        return self.down / (self.up + self.down)


def stop_kinds(line: Line) -> list[StopKind]:
    """Every kind of stop in the line. A device given by states has one for each state."""
    owners = enumerate((failure_modes(part), getattr(part, "count", 1)) for part in line.devices + line.buffers)
    found = [(d, _mode_kind(up, down, len(stops), count)) for d, (stops, count) in owners for up, down in stops]
    for d, device in enumerate(line.devices):
        if device.states:
            found += [(d, kind._replace(rate=device.count * kind.rate)) for kind in _state_kinds(device, d)]
    wearing = [1.0 if device.wear == "time" else x for device, x in zip(line.devices, busy_shares(line), strict=True)]
    paces = {
        d: (on * busy, on) for d, (busy, on) in enumerate(zip(wearing, on_shares(line), strict=True)) if on * busy < 1
    }
    return [_slowed(kind, *paces[d]) if d in paces else kind for d, kind in found]


def _slowed(kind: StopKind, wearing: float, on: float) -> StopKind:
    """A kind of stop in calendar time, for a machine whose clocks to failure and of repair run at these mean speeds."""
    up, down = kind.up / wearing, kind.down / on
    return kind._replace(up=up, down=down, rate=kind.rate * (kind.up + kind.down) / (up + down))


def loads_on_conveyors(line: Line) -> dict[int, float]:
    """For each conveyor, about the most parts, or changes of flow, that travel on it at once."""
    if not (conveyors := {b: buffer for b, buffer in enumerate(line.buffers) if buffer.travel_time}):
        return {}
    if line.material == "flow":
        changes = event_rate(line, stop_kinds(line))
        return {b: changes * (buffer.travel_time or 0.0) for b, buffer in conveyors.items()}
    busy = [1.0] * len(line.devices)
    return {
        b: min(top_inflow(line, b, busy) * (each.travel_time or 0.0), each.capacity) for b, each in conveyors.items()
    }


def event_rate(line: Line, kinds: list[StopKind]) -> float:
    """About the most events that the line has in a unit of time."""
    busy, events = (
        [x * on for x, on in zip(busy_shares(line), on_shares(line), strict=True)],
        4 * sum(k.rate for k in kinds),
    )
    events += sum(2 * len(timetable.starts) * len(devices) / timetable.period for timetable, devices in line.timetables)
    travels = [(b, buffer.travel_time) for b, buffer in enumerate(line.buffers) if buffer.travel_time]
    if line.material == "parts":
        events += sum(x * d.count / _spacing(d.cycle_distribution) for d, x in zip(line.devices, busy, strict=True))
        events += sum(1 / _spacing(buffer.end.interval_distribution) for buffer in line.buffers if buffer.end)
        return events + sum(top_inflow(line, b, busy) for b, _ in travels)
    events += sum(1 / time for time in control_times(line))
    # A conveyor that cannot hold all that would enter during one passage stops and starts its stations in every one.
    events += sum(3 / time for b, time in travels if line.buffers[b].capacity < time * top_inflow(line, b, busy))
    return events * (1 + len(travels) / 2)


def control_times(line: Line) -> list[float]:
    """For each control, about the time that its buffer's level takes from one of its marks to the other and back."""
    if not (controls := [control for device in line.devices for control in device.controls]):
        return []
    busy, index = busy_shares(line), {name: b for b, name in enumerate(line.layout.buffer_names)}
    return [4 * abs(control.at - control.until) / top_inflow(line, index[control.buffer], busy) for control in controls]


def can_vary(line: Line, kinds: list[StopKind]) -> bool:
    """Whether anything in the line is left to chance."""
    return bool(kinds) or (
        line.material == "parts"
        and (
            any(device.has_random_cycle or device.scrap or device.rework_share for device in line.devices)
            or any(buffer.end and is_random(buffer.end.interval) for buffer in line.buffers)
        )
    )


def event_work(line: Line, kinds: list[StopKind]) -> float:
    """About how many steps of computing an average event takes, with the stations that it spreads to.

    An event spreads across buffers that are empty or full. Those that last a small part of a stop nearly always are, so
    they count in full, and the others for one station in five.
    """
    widest = max(sum(line.devices[d].count for d in station.devices) for station in line.layout.stations)
    if line.material == "parts":
        batch = max((ratio for buffer in line.buffers for ratio in (buffer.ratios or {}).values()), default=1.0)
        ends = [buffer.end for buffer in line.buffers if buffer.end]
        times = [device.cycle_distribution for device in line.devices] + [end.interval_distribution for end in ends]
        return widest * (_STATION_STEPS + batch) + max(map(steps, times))
    if not kinds:
        return _STATION_STEPS * len(line.devices) if line.format > 2 else 1.0
    small = min(kind.down for kind in kinds) * min(device.top_rate for device in line.devices) / 10
    tied = sum(len(b.upstream) + len(b.downstream) - 1 for b in line.buffers if b.capacity <= small)
    own = sum(kind.rate * kind.work for kind in kinds) / sum(kind.rate for kind in kinds)
    return own + _STATION_STEPS * max(tied, len(line.devices) / 5, widest)


def _mode_kind(up: Distribution, down: Distribution, modes: int, count: int) -> StopKind:
    rate, tail = count / (_spacing(up) + _spacing(down)), min(max(down.moments()[1] / 2, 1.0), 9.0) ** 0.5
    return StopKind(up.mean, down.mean, rate, modes + steps(up) + steps(down), tail, up.moments()[1] > 2.001)


def _spacing(distribution: Distribution) -> float:
    """The time to expect between events: the mean, unless rare long times hide bursts of short ones.

    By the inequality of Lorden (1970), a span holds at most E X² / mean² more events than its share, on average. Only
    hyperexponential and phase-type distributions can make that vast, and neither ends faster than its fastest phase.
    """
    if not isinstance(distribution, Hyperexponential | PhaseType) or distribution.moments()[1] <= _BURST:
        return distribution.mean
    return (
        min(distribution.means) if isinstance(distribution, Hyperexponential) else 1 / distribution.exit_rates().max()
    )


def _state_kinds(device: Device, d: int) -> list[StopKind]:
    """A kind of stop for each recurrent state of device d, from how often its Markov chain visits that state."""
    index = {name: i for i, name in enumerate(device.recurrent_states)}
    if (size := len(index)) < 2:
        return []
    from scipy.sparse import csc_array, eye_array, hstack
    from scipy.sparse.linalg import splu

    moves = [move for move in device.transitions if move.rate and move.source in index]
    source, target = np.array([(index[move.source], index[move.target]) for move in moves]).T
    rates = np.array([move.rate for move in moves], float)
    stay = 1 / np.bincount(source, rates)
    balance = (eye_array(size) - csc_array((rates * stay[source], (source, target)), (size, size))).tocsc()
    try:  # One balance equation follows from the others, and gives way to the sum of the visits.
        equations = splu(hstack([csc_array(np.ones((size, 1))), balance[:, 1:]], format="csc"))
    except RuntimeError:
        raise SolverError(
            f"the rates of {device.name!r} differ too widely to be simulated",
            "merge the states that swap fastest",
            code="unsupported",
            path=("devices", d, "transitions"),
            place="",
        ) from None
    visits = equations.solve(np.eye(1, size)[0], "T")
    between = visits @ stay / np.maximum(visits, 1e-15)
    ahead = equations.solve(1 - stay / (visits @ stay))[1:]  # The jumps that each state brings beyond the first's.
    often = 1 / between if np.ptp(np.append(ahead, 0)) <= _BURST else 1 / stay
    return list(map(StopKind, np.maximum(between - stay, 0).tolist(), stay.tolist(), often.tolist(), [1.0] * size))
