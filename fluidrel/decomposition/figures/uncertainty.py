"""A bound on the error in throughput, from the signs of error that the solution itself shows.

Each sign but the first is 0 where the step that it watches is exact. The bound is their weighted sum, and
`SignWeights` in constants.py says what each sign watches and where its weight came from.
"""

import math

import numpy as np

from fluidrel.decomposition.constants import constants
from fluidrel.decomposition.crews_and_pallets.settling import Settled
from fluidrel.decomposition.fixed_point.devices import Shares, wears_by_time
from fluidrel.decomposition.network.arrays import PACED, SLOWED
from fluidrel.decomposition.network.message_format import MASS
from fluidrel.decomposition.network.parameters import OWN_ROOM, ROOM, Parameters
from fluidrel.decomposition.network.prepared import PreparedLine
from fluidrel.model.device import steadiness
from fluidrel.model.line import Line
from fluidrel.support.arrays import Floats


def _odds(parameters: Parameters) -> Floats:
    """Each device's downtime over its uptime, or 0 for one with states."""
    pairs = zip(parameters.devices, parameters.stops, strict=True)
    return np.array([0.0 if device.states else sum(stop.odds for stop in stops) for device, stops in pairs])


def _unlike_slowdowns(prepared: PreparedLine) -> float:
    """How much the stops that only slow a station differ in length from a typical stop, by what each takes from it."""
    found, parameters = 0.0, prepared.parameters
    for own, kinds, speed, _ in prepared.stations:
        if np.count_nonzero(speed) > 1:
            top = own.tops.sum(axis=1).max()
            for d in (d for kind in kinds for d in kind):
                weight = parameters.devices[d].count * (parameters.devices[d].top_rate / top) ** 2
                for odds, length in parameters.stops[d]:
                    found += weight * odds / (1 + odds) * math.log(length / prepared.scales.stop) ** 2
    return float(found)


def _rhythm(line: Line) -> float:
    """The share of time lost to stops that come regularly by the clock, and not by the output, summed over stations."""
    found = 0.0
    for d, device in enumerate(line.devices):
        for mode in device.modes if device.wear != "operation" else ():
            if mode.uptime:
                machines = sum(line.devices[k].count for k in line.layout.stations[line.layout.station_of[d]].devices)
                lost = 1 / (1 + mode.uptime_distribution.mean / mode.downtime_distribution.mean)
                found += lost * max(2 - mode.uptime.moments()[1], 0.0) / machines
    return found


def signs_of_error(settled: Settled, limit: float, is_beyond: bool) -> dict[str, float]:
    """The signs of error of a line with buffers, by their names in `SignWeights`.

    `limit` is its `flow_limit`, and `is_beyond` says whether it lies outside the checked range.
    """
    prepared, point, shares = settled.prepared, settled.point, settled.shares
    scales, parameters, is_parts = prepared.scales, prepared.parameters, prepared.line.material == "parts"
    # What the busiest station loses to the rest of the line is all that the method can get wrong...
    lost = max(1 - float(shares.used.max()), 0.0)
    # ...and for most signs, only so far as buffers matter at all.
    exposed = lost * math.sqrt(scales.cover / (scales.cover + min(scales.stop, scales.run)))
    logs = [math.log(stop.length) for stops in parameters.stops for stop in stops] or [0.0]
    middle = sum(logs) / len(logs)
    rooms = parameters.sizes.sum(axis=0) + 1e-300
    cut = lost * max(1 - rooms[ROOM] / rooms[OWN_ROOM], 0.0)
    calls = [sum(odds / length for odds, length in stops) for stops in parameters.stops]
    scarce = max((len(loop.stations) / count for count, loop in prepared.line.binding_loops), default=0.0)
    with_states = sum(device.states is not None for device in parameters.devices) / len(parameters.devices)
    odds = _odds(parameters)
    masses, rigid = point.messages[..., MASS], scales.stop / (scales.stop + parameters.covers())
    slowed = masses[:, :, :, SLOWED:].sum(axis=(1, 2, 3))
    relayed = float(masses[:, :, SLOWED:, PACED:].sum()) / len(masses)
    return {
        "base": 1.0,
        "length": math.sqrt(exposed * math.log(len(shares.used))),
        "down": exposed * scales.loss,
        "scales": exposed * math.sqrt(sum([(each - middle) ** 2 for each in logs]) / len(logs)),
        "steady": math.sqrt(exposed * steadiness(parameters.devices)),
        "slowed": lost * float(slowed.sum()) / len(slowed),
        "states": math.sqrt(with_states) * float(slowed.dot(rigid[prepared.network.buffer])) / len(slowed),
        "by_time": lost * float(odds @ wears_by_time(prepared.line) / (odds.sum() or 1.0)),
        "slowdowns": relayed and math.sqrt(relayed) * _unlike_slowdowns(prepared),
        "rhythm": math.sqrt(exposed) * _rhythm(prepared.line),
        "parts": is_parts * lost / (lost + constants().slight_loss),
        "waits": math.sqrt(prepared.contention.waits[:, 0] @ calls / len(calls)),
        "pallets": math.sqrt(cut),
        "pallets_for_parts": float(cut) * is_parts,
        "few_pallets": is_parts * min(scarce, 1.0) * math.sqrt(cut),
        "pace": 1 - float(min(parameters.paces.values(), default=1.0)),
        "beyond_parts": is_beyond * is_parts * math.sqrt(lost),
        "beyond_parallel": is_beyond * math.log(max([cycles.machines for cycles in parameters.cycles], default=1)),
        "beyond_bounds": is_beyond * (1 - limit),
    }


def miscounted(prepared: PreparedLine, shares: Shares) -> float:
    """The largest share of a station's top rate that a flow's solution wrongly counts as down, or as up.

    A machine's downtime is its wear times the odds of its stops. Merging the states of parallel machines can break that
    balance, most of all where some stops are far longer than others.
    """
    line = prepared.line
    if line.material == "parts" or line.short_crews:
        return 0.0
    odds = _odds(prepared.parameters)
    expected = odds * np.where(wears_by_time(line), 1 / (1 + odds), shares.worn(line))
    tops = np.array([device.count * device.top_rate for device in line.devices])
    excess = tops * (shares.down - expected) * [device.states is None for device in line.devices]
    stations = [line.layout.station_of[d] for d in range(len(tops))]
    return float(np.abs(np.bincount(stations, excess) / np.bincount(stations, tops)).max())


def shop_signs(lost: float, is_beyond: bool) -> dict[str, float]:
    """The signs of error of a shop that loses the share `lost` of its throughput in waiting for crews."""
    lost = max(lost, 0.0)
    return {"shop_base": 1.0, "shop": lost, "shop_beyond": is_beyond * math.sqrt(lost)}


def uncertainty(signs: dict[str, float]) -> float:
    """The bound on the relative error in throughput that these signs give."""
    weights = constants().sign_weights
    return min(sum(getattr(weights, name) * sign for name, sign in signs.items()), 1.0)
