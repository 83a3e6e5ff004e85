"""Paired runs: lines that are simulated with the same luck, so that their difference is surer than either figure."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from fluidrel.model.line import Line
from fluidrel.simulation.estimates import jackknife
from fluidrel.simulation.times import Hazards, hazards
from fluidrel.support.arrays import Floats

_MOST_LONGER = 4.0  # A common run is at most so many times as long as the middle one of its pilots.


class Setting(NamedTuple):
    """What runs must have in common, besides their seed, to share their luck."""

    duration: float  # With the warm-up.
    warm_up: float
    pace: float  # As in `Engine`.
    hazards: Hazards | None = None  # As in `Times`.


class Luck(NamedTuple):
    """What is kept of a run, to pair others with it and to compare it with them."""

    setting: Setting
    is_sound: bool  # Whether it ended without a warning.
    capabilities: Floats  # Of all the replications, and then of all but one in turn.
    unseen: float  # As in `Unseen.time`.


def common_setting(pilots: Sequence[Luck], lines: Iterable[Line], longer: float) -> Setting:
    """The setting for these lines, which keeps `longer` times as much of a run as their pilots needed.

    Pilots that ran into a limit count only if all did, and are then not outdone.
    """
    sound = [pilot for pilot in pilots if pilot.is_sound]
    runs = sorted((pilot.setting for pilot in sound or pilots), key=lambda setting: setting.duration)
    middle, longer = runs[len(runs) // 2], longer if sound else min(longer, 1.0)
    duration = min(runs[-1].duration, _MOST_LONGER * middle.duration)
    warm_up = max(run.warm_up / run.duration for run in runs) * duration
    highest: dict[tuple[int, int], float] = {}
    for line in lines:
        highest.update([(key, hazard) for key, hazard in hazards(line) if hazard > highest.get(key, 0.0)])
    first = warm_up * math.sqrt(max(longer, 1.0))
    return Setting(first + longer * (duration - warm_up), first, middle.pace, highest)


def gain_half_width(before: Luck, after: Luck, distance: float) -> float:
    """That of the ratio of two capabilities, as a share of the ratio. It holds however well the runs are paired.

    What neither run has seen may matter as far as the lines differ, which `distance` tells on a scale up to 1.
    """
    if not (before.capabilities.all() and after.capabilities.all()):
        return 1.0
    ratio, error = jackknife(after.capabilities / before.capabilities)
    return math.hypot(error / ratio, min(distance, 1.0) * max(before.unseen, after.unseen))
