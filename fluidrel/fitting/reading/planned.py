"""Stops that were counted as failures though they look planned, or caused by other devices."""

from itertools import permutations

import numpy as np

from fluidrel.errors import WarningText, listing
from fluidrel.fitting.notes import Alternative, Notes
from fluidrel.fitting.reading.cells import LogCells
from fluidrel.fitting.reading.filters import MOST_FILTERS, filters_for
from fluidrel.fitting.reading.states import MOST_STATES
from fluidrel.fitting.reading.words import is_waiting, negates
from fluidrel.model.calendars import DAY


def doubt_planned_stops(
    cells: LogCells, failures: np.ndarray, start: np.ndarray, begins: np.ndarray, notes: Notes
) -> None:
    """Record a guess if some of the rows in the mask `failures` look planned, or caused by other devices.

    Known words are always remarked on. Otherwise the signs are a value that another one negates, and a value whose
    stops `start` at the same few times every day. `begins` indexes the first row of each stop.
    """
    left, filters = failures.copy(), []
    for values in sorted(cells.labels, key=lambda values: len(values.cells)):
        rows = left & values.spread([is_waiting(said) for said in values.phrases], bool)
        left &= ~rows
        filters += filters_for(values, values.present(rows))
    if filters:
        count, row = (failures & ~left).sum(), cells.row(failures & ~left)
        cause = (
            f"{count:,} rows, such as row {row}, look planned or caused by other devices, and were counted as failures"
        )
        other = Alternative("they are no failures", {"exclude": filters[:MOST_FILTERS]})
        notes.guess(WarningText(cause, code="planned_stops", path=("rows", row)), other, always=True)
        return
    for values in (values for values in cells.labels if len(values.cells) <= MOST_STATES):
        present, title, codes = values.present(failures), values.column.title, values.codes[begins]
        negated = [k for k, other in permutations(present[:30], 2) if negates(values.phrases[other], values.phrases[k])]
        daily = [k for k in present if _is_daily(start[begins[codes == k]])]
        if 0 < len(planned := sorted({*negated, *daily})) < len(present):
            sign = "they come at the same times every day" if daily else "another value there denies it"
            cause = (
                f"stops with {listing(values.texts[k] for k in planned)} in column {title!r} were counted as failures, "
                f"though {sign}"
            )
            other = Alternative("they are planned", {"exclude": filters_for(values, planned)})
            notes.guess(WarningText(cause, code="planned_stops", path=("columns", title)), other)


def _is_daily(starts: np.ndarray) -> bool:
    """Whether stops on several days nearly all begin within the same few half hours of the day."""
    if len(starts) < 8 or not (starts % DAY).any() or np.ptp(starts) < 3 * DAY:
        return False
    counts = np.sort(np.bincount(((starts + 600) % DAY // 1800).astype(int)))[::-1]
    return bool(counts[: min(len(starts) // 5, 6)].sum() >= 0.9 * len(starts))
