"""A line's typical times. Every other number in the network depends only on a station and its own buffers."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fluidrel.decomposition.network.stops import Stop
from fluidrel.support.arrays import Floats

# A least cover is added to the time that every buffer lasts, so that 0 needs no case of its own. It is at most these
# shares of a run and of the briefest stop. In a rigid line it adds about the first to the output for each device. If it
# covered a part of any stop, that line would no longer be solved exactly.
_OF_A_RUN, _OF_A_STOP = 1e-6, 1e-3


class Scales(NamedTuple):
    """Three times, in the model's unit, and two shares."""

    stop: float  # The length of a stop: a geometric mean, weighted by what each kind costs.
    run: float  # The time that a device works between two stops.
    cover: float  # The time that a full buffer lasts, among those buffers that matter.
    loss: float  # The share of its time that a device loses by itself; 0 if nothing ever fails.
    least: float = _OF_A_RUN  # The least cover, as a share of a run. It changes no figure enough to have a derivative.

    def lasting(self, covers: Floats) -> Floats:
        """The times that buffers are taken to last, given capacity over flow."""
        return covers + self.least * self.run


def typical_cover(covers: Floats, length: float, weights: Floats | float = 1.0) -> float:
    """A geometric mean that leaves out the buffers that are far too small or too large to matter to such a stop."""
    weights = weights / (2 + covers / length + length / covers)
    return math.exp(weights @ np.log(covers) / weights.sum())


def find_scales(stops: Sequence[Sequence[Stop]], covers: Floats, flows: Floats) -> Scales:
    """From the stops of each device and buffer that fails, and each buffer's capacity over flow, and flow."""
    if not stops:
        time = 1 / flows.max()
        return Scales(time, 10 * time, time, 0.0)
    odds, lengths = np.array([stop for some in stops for stop in some]).T
    own = np.array([sum(stop.odds for stop in some) for some in stops])
    costs, losses = odds / (1 + odds), own / (1 + own)
    stop, run = math.exp(costs @ np.log(lengths) / costs.sum()), len(stops) / float((odds / lengths).sum())
    least = min(_OF_A_RUN, _OF_A_STOP * float(lengths.min()) / run)
    scales = Scales(stop, run, 0.0, float(losses @ losses / losses.sum()), least)
    return scales._replace(cover=typical_cover(scales.lasting(covers), stop))
