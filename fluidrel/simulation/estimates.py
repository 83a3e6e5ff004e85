"""Means over the replications, their intervals, and tests of whether the start is forgotten."""

from typing import Any

import numpy as np

from fluidrel.support.arrays import Floats

COUNT = 24
"""The number of replications. It does not depend on the machine, so that a seed gives the same figures everywhere."""

STUDENT = 2.0687  # The 97.5% point of Student's t with COUNT − 1 degrees of freedom.
_SIGNIFICANT = 2.0  # In half-widths: chance alone gets this far in one test out of 2,500.
_MOSTLY = 0.75


def estimate(values: Floats) -> tuple[Any, Any]:
    """The mean over the first axis, and its 95% half-width."""
    mean = values.sum(axis=0) / COUNT
    apart = values - mean
    return mean, STUDENT * np.sqrt((apart * apart).sum(axis=0) / (COUNT * (COUNT - 1)))


def without_each(values: Floats) -> Floats:
    """The sums over the first axis: of all the replications, and then of all but one in turn."""
    whole = values.sum(axis=0)
    return np.concatenate([whole[None], whole - values])


def jackknife(figures: Floats) -> tuple[Any, Any]:
    """A function of such sums, and its half-width. A ratio of sums has far less bias than a mean of ratios."""
    return figures[0], (COUNT - 1) * estimate(figures[1:])[1]


def forgotten_after(touched: np.ndarray) -> np.ndarray:
    """For each buffer, the batches that most replications took to bring it to an end, and so to forget its start.

    `touched` says for (replications, batches, buffers) whether it was at an end. If most never were, the answer is
    one more than there are batches.
    """
    return 1 + (np.logical_or.accumulate(touched, axis=1).sum(axis=0) < _MOSTLY * COUNT).sum(axis=0)


def heading(touched: np.ndarray, gains: Floats) -> Floats:
    """For each replication and buffer: +1 or −1 if it is on a long, steady way to an end, and otherwise 0."""
    adrift = ~touched.any(axis=1)
    count, votes = adrift.sum(axis=0), (np.sign(gains.sum(axis=1)) * adrift).sum(axis=0)
    return adrift * np.sign(votes) * ((count >= COUNT / 2) & (np.abs(votes) >= 0.9 * count))


def unsettled(areas: Floats, durations: Floats, capacity: Floats, tolerance: float) -> np.ndarray:
    """Which buffers still gain or lose, from the first half of the batches to the second, beyond chance.

    Changes that are small beside the buffer's distance from its nearer end do not count. If only the sum of the levels
    shows a trend, as in a long line, it is that of all buffers that move the same way.
    """
    middle = areas.shape[1] // 2
    if not middle or not len(capacity):
        return np.zeros(len(capacity), bool)
    halves = np.add.reduceat(areas, [0, middle], axis=1) / np.add.reduceat(durations, [0, middle], axis=1)[..., None]
    halves = np.concatenate([halves, halves.sum(axis=2, keepdims=True)], axis=2)
    (change, error), level = estimate(halves[:, 1] - halves[:, 0]), halves[:, 1].sum(axis=0) / COUNT
    room = np.append(capacity, capacity.sum())
    least = tolerance * np.minimum(level, room - level) + 1e-12 * room
    moving = np.abs(change) > np.maximum(least, _SIGNIFICANT * error)
    return change[:-1] * change[-1] > 0 if moving[-1] and not moving[:-1].any() else moving[:-1]
