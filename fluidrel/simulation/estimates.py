"""Means over the replications, their intervals, and tests of whether the start is forgotten."""

import numpy as np

from fluidrel.simulation.replications import COUNT, Tally, total

_STUDENT = 2.0687  # The 97.5% point of Student's t with COUNT − 1 degrees of freedom.
_SIGNIFICANT = 2.0  # In half-widths: chance alone gets this far in one test out of 2,500.
_MOSTLY = 0.75


def estimate(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean over the first axis, and its 95% half-width."""
    return values.mean(axis=0), _STUDENT * values.std(axis=0, ddof=1) / np.sqrt(COUNT)


def touched(tally: Tally) -> np.ndarray:
    """Which buffers were at an end at some time, in each replication."""
    return tally.buffers[:, :, 1:3].sum(axis=2) > 0


def heading(tally: Tally) -> np.ndarray:
    """For each replication and buffer: +1 or −1 if it is on a long, steady way to an end, and otherwise 0."""
    adrift = ~touched(tally)
    count, votes = adrift.sum(axis=0), (np.sign(tally.gain) * adrift).sum(axis=0)
    return adrift * np.sign(votes) * ((count >= COUNT / 2) & (np.abs(votes) >= 0.9 * count))


def unforgotten(warm_up: Tally) -> np.ndarray:
    """Which buffers still depend on their starting level, because too few replications have taken them to an end."""
    return touched(warm_up).mean(axis=0) < _MOSTLY


def unsettled(tallies: list[Tally], capacity: np.ndarray, tolerance: float) -> np.ndarray:
    """Which buffers still gain or lose, from the first half of the run to the second, by more than chance explains.

    Changes that are small beside the buffer's distance from its nearer end do not count.
    """
    middle = np.cumsum([tally.duration for tally in tallies[:-1]]).searchsorted(total(tallies).duration / 2)
    split = min(int(middle) + 1, len(tallies) - 1)
    early, late = (half.buffers[:, :, 0] / half.duration for half in (total(tallies[:split]), total(tallies[split:])))
    change, error = estimate(late - early)
    level = late.mean(axis=0)
    matters = np.abs(change) > tolerance * np.minimum(level, capacity - level) + 1e-12 * capacity
    return matters & (np.abs(change) > _SIGNIFICANT * error)
