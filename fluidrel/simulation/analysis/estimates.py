"""Means over the replications, their confidence intervals, and tests of whether the warm-up is over."""

from typing import Any

import numpy as np

from fluidrel.support.arrays import Floats

REPLICATIONS = 24
"""The number of replications. It does not depend on the machine, so that a seed gives the same figures everywhere."""

STUDENT = 2.0687  # The 97.5% point of Student's t with REPLICATIONS − 1 degrees of freedom.
_SIGNIFICANT = 2.0  # In half-widths: chance alone gets this far in one test out of 2,500.
_MOSTLY = 0.75  # The share of the replications that counts as most of them.


def estimate(values: Floats) -> tuple[Any, Any]:
    """The mean over the replications (the first axis), and the half-width of its 95% confidence interval."""
    mean = values.sum(axis=0) / REPLICATIONS
    apart = values - mean
    return mean, STUDENT * np.sqrt((apart * apart).sum(axis=0) / (REPLICATIONS * (REPLICATIONS - 1)))


def leave_one_out(values: Floats) -> Floats:
    """Sums over the replications (the first axis): of all of them, and then of all but one in turn."""
    whole = values.sum(axis=0)
    return np.concatenate([whole[None], whole - values])


def jackknife(figures: Floats) -> tuple[Any, Any]:
    """A figure and its jackknife half-width, from its values for the sums of `leave_one_out`.

    A ratio of sums has far less bias than a mean of ratios.
    """
    return figures[0], (REPLICATIONS - 1) * estimate(figures[1:])[1]


def warm_up_batches(touched: np.ndarray, is_open: bool) -> np.ndarray:
    """For each buffer, the batches until it had run empty or full in most replications.

    From then on its starting level has no effect. `touched` says for (replications, batches, buffers) whether it was
    empty or full. If most never were, the answer is one more than there are batches. In a line that `is_open` to
    arrivals or demand, levels mostly drift one way, so that late replications all err alike. Then only one may be late.
    """
    enough = REPLICATIONS - 1 if is_open else _MOSTLY * REPLICATIONS
    return 1 + (np.logical_or.accumulate(touched, axis=1).sum(axis=0) < enough).sum(axis=0)


def keeps_returning(returns: np.ndarray) -> bool:
    """Whether most replications saw a queue empty in the last quarter of their batches, which `returns` marks.

    A queue that grows does not, and one that is just at its limit does so in a third of the replications.
    """
    return bool(returns[:, -max(returns.shape[1] // 4, 1) :].any(axis=1).sum() >= _MOSTLY * REPLICATIONS)


def drift_directions(touched: np.ndarray, gains: Floats) -> Floats:
    """For each replication and buffer: +1 if it drifts steadily towards full, −1 if towards empty, and otherwise 0."""
    adrift = ~touched.any(axis=1)
    count, votes = adrift.sum(axis=0), (np.sign(gains.sum(axis=1)) * adrift).sum(axis=0)
    return adrift * np.sign(votes) * ((count >= REPLICATIONS / 2) & (np.abs(votes) >= 0.9 * count))


def unsettled(areas: Floats, durations: Floats, capacity: Floats, tolerance: float) -> np.ndarray:
    """Which buffers' levels still change, from the first half of the batches to the second, by more than chance.

    Changes that are small beside the level's distance from empty or full do not count. If only the sum of the levels
    shows a trend, as in a long line, all buffers that move the same way count as unsettled.
    """
    middle = areas.shape[1] // 2
    if not middle or not len(capacity):
        return np.zeros(len(capacity), bool)
    halves = np.add.reduceat(areas, [0, middle], axis=1) / np.add.reduceat(durations, [0, middle], axis=1)[..., None]
    halves = np.concatenate([halves, halves.sum(axis=2, keepdims=True)], axis=2)
    (change, error), level = estimate(halves[:, 1] - halves[:, 0]), halves[:, 1].sum(axis=0) / REPLICATIONS
    room = np.append(capacity, capacity.sum())
    least = tolerance * np.minimum(level, room - level) + 1e-12 * np.where(room < np.inf, room, 1.0)
    moving = np.abs(change) > np.maximum(least, _SIGNIFICANT * error)
    return change[:-1] * change[-1] > 0 if moving[-1] and not moving[:-1].any() else moving[:-1]
