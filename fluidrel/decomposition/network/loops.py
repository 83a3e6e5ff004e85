"""Pallets as smaller buffers.

With K pallets, one station of a loop can get ahead of another by the capacity between them, or by K if that is less.
No set of capacities gives that for all pairs. But it can for all pairs with one given station: keep the buffers on
each side of it, from the nearest outward, until they add up to K. The pairs that matter are those with the
bottleneck, so the capacities are averaged over the stations by how much each is that.

This is exact for one buffer, for few pallets and for many. For a balanced loop it gives 2K(n − 1)/n places in all,
which is what the closed queueing network asks for.
"""

import math
from collections.abc import Sequence

import numpy as np

from fluidrel.decomposition.network.cycles import Cycles, extra_time
from fluidrel.decomposition.tuning import CALIBRATED
from fluidrel.model.layout import Loop
from fluidrel.model.line import Line
from fluidrel.support.arrays import Floats


def _weights_within(loop: Loop, cycles: Sequence[Cycles], weights: Floats) -> Floats:
    """The share of each of the loop's stations in deciding where its pallets gather."""
    within = weights[list(loop.stations)] + 1e-300
    within /= within.max()
    within += CALIBRATED["evenness"] * (1 - 2 / max(len(within), 2))
    if cycles:  # It is the stations whose cycles vary that need room around them.
        within *= [1 + CALIBRATED["varying"] * cycles[j].variance for j in loop.stations]
    return within / within.sum()


def _for_each_loaded(line: Line, loop: Loop, cycles: Sequence[Cycles]) -> list[Cycles]:
    """The loop's stations, with their times for each part that is loaded. Scrap frees its pallet at once."""
    found, reaching = [], 1.0
    for j in loop.stations:
        found.append(cycles[j]._replace(beat=cycles[j].beat * reaching))
        devices = [line.devices[d] for d in line.layout.stations[j].devices]
        reaching *= cycles[j].beat * sum(device.count * device.top_rate * (1 - device.scrap) for device in devices)
    return found


def _spare_pallets(count: int, cycles: Sequence[Cycles]) -> tuple[float, float]:
    """For parts: the pallets that are not tied up in machines; and the time between two parts, apart from pauses, to
    which the pallets hold the first station.

    While nothing fails, a part leaves every T, where count = circuit / T + the stations' queues. Those follow
    Sakasegawa's formula, with a factor that makes it exact for a balanced loop of exponential machines.
    """
    from scipy.optimize import brentq

    beats, spreads, machines, _ = np.array(cycles).T
    circuit, paused = beats @ machines, beats @ [each.paused for each in cycles]
    queueing = (spreads * (len(cycles) - 2) + spreads.sum()) / (2 * len(cycles))  # Its own, and its arrivals'.

    def queues(time: float) -> float:
        return float(queueing @ ((beats / time) ** np.sqrt(2 * machines + 2) / (1 - beats / time))) * (1 - 1 / count)

    time = max(beats.max() * (1 + 1e-9), circuit / count)
    if count - circuit / time - queues(time) < -1e-9:
        time = brentq(lambda t: count - circuit / t - queues(t), time, 4 * time * (1 + queueing.sum()))
    # The flow needs the room at which its own queues would be as long. Each station frees at most half of the room
    # that a buffer between two of its like would gain.
    steady = sum(extra_time([[each._replace(variance=0.0)]] * 2) for each in cycles) / 2
    gains = sum(extra_time([[each]] * 2) + sum(2 * pause.length for pause in each.pauses()) for each in cycles) / 2
    gained = min(gains / time, float(queueing @ (beats / (time - beats))) - queues(time) + steady / time)
    own = beats**2 @ spreads / (paused or 1.0) / beats.max()
    spare = count - circuit / time + gained - own
    # What is freed bridges a slow cycle, but less of a repair that stops the whole of a long loop.
    freed = min(max(gained, 0.0) / max(spare + own, 1e-300), 1.0) * (1 - 2 / max(len(cycles), 2))
    worth = math.exp(-CALIBRATED["long_loop"] * freed**2)
    return max(spare, 0.0) * worth, (time - paused) * (spare < 0 or circuit / count > beats.max())


def _levelled(whole: Floats, part: Floats, total: float) -> Floats:
    """Capacities with this total, cut at a level that goes with `part`. A small buffer seldom lacks pallets."""
    from scipy.optimize import brentq

    def cut(level: float) -> Floats:
        return whole / np.hypot(1.0, whole / whole.max() / (part * math.exp(level)))

    if not cut(-60.0).sum() < total < cut(60.0).sum() * (1 - 1e-12):
        return whole * np.minimum(part, 1.0)
    return cut(brentq(lambda level: cut(level).sum() - total, -60, 60))


def share_room(line: Line, cycles: Sequence[Cycles], weights: Floats, rooms: Floats) -> dict[int, float]:
    """Cut the `rooms` of the buffers in place. Returns the share of its top rate to which any station is slowed."""
    paces: dict[int, float] = {}
    for count, loop in sorted(line.binding_loops, key=lambda each: len(each[1].stations)):
        spare, buffers, first = float(count), list(loop.buffers), loop.stations[0]
        if cycles:
            within = _for_each_loaded(line, loop, cycles)
            spare, slowest = _spare_pallets(count, within)
            if slowest > (own_time := within[0].beat * (1 - within[0].paused)):
                paces[first] = min(own_time / slowest, paces.get(first, 1.0))
        whole = np.minimum(spare, rooms[buffers]) + 1e-300
        ends = np.append(0.0, whole.cumsum())
        between = np.maximum(ends[None, :-1] - ends[:, None], ends[:, None] - ends[None, 1:])
        shares = _weights_within(loop, cycles, weights)
        kept = shares @ np.clip(spare - between, 0.0, whole)
        # A long row of small buffers loses more than that count says.
        part = (kept / whole + 1e-12) ** (1 - CALIBRATED["pooling_parts" if cycles else "pooling"])
        rooms[buffers] = _levelled(whole, part, float(whole @ part)) if len(buffers) else whole
    return paces
