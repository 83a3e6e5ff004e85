"""Control variates: taking out of each replication the luck that its random draws had.

A control is a sum whose mean is known to be 0: a machine's repair times less what its running time should have brought,
its cycle times less their mean, the same for the part of each time that exceeds the mean, and a buffer's gain. A
regression over the batches finds what each control does to each column of the tallies, and that effect is subtracted.
A replication is corrected by a regression that has not seen it, so the correction has a mean of 0 too.
"""

import math
from functools import cache

import numpy as np

from fluidrel.simulation.tallies import DRAWS, EXCESS, GAIN, TOTAL
from fluidrel.simulation.times import Times
from fluidrel.support.arrays import Floats

_FOLDS = 8  # Groups of replications, each corrected by a regression on the others.
_WINDOW = np.sin(np.pi * (np.arange(4) + 0.5) / 4)  # Batches are blended, since an effect comes later than its cause.
_MOST, _WINDOWS_EACH = 88, 4  # Beyond so many controls in all, or one for so many windows, neighbours are added up.
_FEWEST = (30, 60, 20)  # The draws that a total and an excess must rest on, and the batches in which a level moved.
_SUSPECT = 5.0  # Standard errors. A control this far from 0 has another mean, as has the gain of a buffer that drifts.
_RIDGE = 1e-9
_AT_ONCE = 256  # Columns.


class Controls:
    """Those of one line."""

    def __init__(self, times: Times) -> None:
        rows = [
            (each.column + offset, each.worn or each.column + DRAWS, mean / (each.uptime or 1.0), each.weight)
            for offset in (TOTAL, EXCESS)
            for each in times.variates
            if (mean := each.mean if offset == TOTAL else each.excess)
        ]
        sums, bases, self._means, self._weights = np.array(rows).reshape(-1, 4).T
        self._sums, self._bases, split = sums.astype(int), bases.astype(int), len(times.variates)
        self._draws = self._sums - np.where(np.arange(len(rows)) < split, TOTAL, EXCESS)
        self._gains, self._kinds = times.columns.of_buffers(GAIN), (split, len(rows))

    def _values(self, batches: Floats, most: int) -> Floats:
        """The controls that can be relied on, as (replications, batches, controls)."""
        drawn, gains = batches.take(self._sums, 2), batches[..., self._gains]
        values = np.concatenate([(drawn - batches.take(self._bases, 2) * self._means) * self._weights, gains], axis=2)
        seen = np.concatenate([batches.take(self._draws, 2).sum(axis=(0, 1)), np.count_nonzero(gains, axis=(0, 1))])
        totals, timed = self._kinds
        seen /= np.repeat(_FEWEST, [totals, timed - totals, len(seen) - timed])
        if len(seen) > most:
            size = math.ceil(len(seen) / (most - 2))
            starts = [*range(0, totals, size), *range(totals, timed, size), *range(timed, len(seen), size)]
            values, seen = np.add.reduceat(values, starts, axis=2), np.add.reduceat(seen, starts)
        each = np.ones(values.shape[1]) @ values
        mean, squares = each.mean(axis=0), (each * each).mean(axis=0)
        return values.compress((seen >= 1) & (mean**2 * (len(each) - 1) < _SUSPECT**2 * (squares - mean**2)), axis=2)

    def weights(self, batches: Floats) -> Floats | None:
        """What to take off each replication for each batch, as (batches' replication, corrected replication, batch).

        Every product here is for one replication, and so small that BLAS keeps to one thread. More would only wait
        for each other, and could round differently on another number of cores.
        """
        replications, count, _ = batches.shape
        windows = count - len(_WINDOW) + 1
        if windows < 2 or not len(self._sums):
            return None
        values = self._values(batches, min(_MOST, replications * windows // _WINDOWS_EACH))
        if not (size := values.shape[2]):
            return None
        blend = _blend(count)
        blended = blend @ values
        across = blended.transpose(0, 2, 1).copy()
        products = (across @ blended).reshape(_FOLDS, -1, size, size).sum(axis=1)
        totals = (np.ones(windows) @ blended).reshape(_FOLDS, -1, size).sum(axis=1)
        rows, whole = (replications - replications // _FOLDS) * windows, products.sum(axis=0)
        centres = (totals.sum(axis=0) - totals) / rows
        whole.flat[:: size + 1] *= 1 + _RIDGE
        normal = whole - products - (rows * centres)[:, :, None] * centres[:, None]
        luck = (np.ones(count) @ values).reshape(_FOLDS, -1, size)
        slopes = np.linalg.solve(normal, luck.transpose(0, 2, 1)).transpose(0, 2, 1)
        weights = slopes.reshape(-1, size) @ across - (slopes @ centres[:, :, None]).reshape(-1, 1)
        folds = np.arange(replications) // (replications // _FOLDS)
        return weights @ blend * (folds[:, None] != folds)[..., None]


@cache
def _blend(count: int) -> Floats:
    """From so many batches to their overlapping windows."""
    return np.array([np.roll(np.pad(_WINDOW, (0, count - len(_WINDOW))), k) for k in range(count - len(_WINDOW) + 1)])


def corrected(batches: Floats, weights: Floats | None) -> Floats:
    """Each replication's sum of some columns (replications, batches, columns), with its luck taken out."""
    sums = np.ones(batches.shape[1]) @ batches
    if weights is None:
        return sums
    for first in range(0, batches.shape[2], _AT_ONCE):
        sums[:, first : first + _AT_ONCE] -= (weights @ batches[..., first : first + _AT_ONCE]).sum(axis=0)
    return sums
