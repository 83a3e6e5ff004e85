"""How long each row lasts: to its own end, or in a log of changes or samples, to its device's next row."""

import numpy as np

from fluidrel.errors import ModelError, WarningText
from fluidrel.fitting.notes import Notes
from fluidrel.fitting.reading.cells import LogCells
from fluidrel.fitting.reading.spans import Spans
from fluidrel.fitting.reading.states import DOWN, EARLIER, UP, States
from fluidrel.support.arrays import Floats

_LOST_SAMPLES = 2.5  # In steps. One sample may go missing; after a longer silence the state is unknown.


def row_ends(
    cells: LogCells, spans: Spans, states: States | None, machine: np.ndarray, usable: np.ndarray, notes: Notes
) -> tuple[Floats, np.ndarray, float]:
    """The end of every row, a mask of the ends that are unknown, and the time between samples or 0."""
    start, end = spans.start, np.full(len(usable), np.nan) if spans.end is None else spans.end.copy()
    if states is None or not states.tile or not spans.timed or not usable.any():
        return np.where(np.isnan(end), start, end), np.isnan(end), 0.0
    rows, kind = np.flatnonzero(usable), states.values.spread(states.kinds, np.int8)
    if spans.end is not None and "end" not in cells.columns:
        if _durations_look_back(machine[rows], start[rows], end[rows]):
            if not any(EARLIER & set(column.words) for column in cells.layout.labels):
                title = cells.columns["duration"].title
                raise ModelError(
                    f"column {title!r} gives the time since the row before, so it is unclear whether a row's state "
                    "then ends or begins",
                    "if it begins, remove that column, and if it ends, add one with each start",
                    code="ambiguous",
                    path=("columns", title),
                    place="",
                )
            end[:] = np.nan
        elif np.mean((end == start)[kind == UP]) > 0.5:  # The column counts only downtime.
            end[end == start] = np.nan
    unended, step = np.isnan(end), 0.0
    if unended.any():
        following, last, step = _state_ends(machine[rows], start[rows], states.values.codes[rows], kind[rows])
        end[rows] = np.where(unended[rows], following, end[rows])
        if unended.mean() > 0.5 and step:
            cause = (
                f"rows are samples, {step:g} s apart; where several are missing, time is neither uptime nor downtime"
            )
            notes.assume(WarningText(cause, code="rows_are_samples"))
        elif unended.mean() > 0.5:
            cause = "rows are changes, and each state lasts until the device's next row"
            notes.assume(WarningText(cause, code="rows_are_changes"))
        step *= bool(unended.all())
        unended[rows] &= last
    return np.where(np.isnan(end), start, end), unended, step


def _durations_look_back(machine: np.ndarray, start: Floats, end: Floats) -> bool:
    """Whether each row's length is the time since the row before, and not that until the next."""
    order = np.lexsort((start, machine))
    steps, lengths, same = np.diff(start[order]), (end - start)[order], np.diff(machine[order]) == 0
    back, forth = ((np.abs(steps - own)[same] <= 1).sum() for own in (lengths[1:], lengths[:-1]))
    return bool(back > 0.8 * same.sum() and forth < back / 2)


def _state_ends(
    machine: np.ndarray, start: Floats, state: np.ndarray, kind: np.ndarray
) -> tuple[Floats, np.ndarray, float]:
    """The ends of rows that have only a time, which rows are their device's last, and the step if they are samples.

    A state lasts until the device's next row. Samples repeat their state at a fixed step, and say nothing of a time
    when none were taken.
    """
    backwards = len(start) > 1 and start[0] > start[-1]  # Rows of one instant then stand newest first too.
    order = np.lexsort((-np.arange(len(start)) if backwards else np.arange(len(start)), start, machine))
    last = np.diff(machine[order], append=-2) != 0
    lengths = np.where(last, 0.0, np.diff(start[order], append=0))
    repeats = lengths[(np.diff(state[order], append=-1) == 0) & (lengths > 0)]
    step = 0.0
    if len(repeats) > (lengths > 0).sum() / 3:
        steps = np.zeros(len(start))
        for rows in np.split(np.arange(len(start)), np.flatnonzero(last)[:-1] + 1):
            own = lengths[rows][lengths[rows] > 0]
            if len(own) and np.mean(np.abs(own / np.median(own) - 1) < 0.5) > 0.7:
                steps[rows] = np.median(own)
        silent, down = (steps > 0) & (lengths > _LOST_SAMPLES * steps), kind[order] == DOWN
        if 2 * (silent & down).sum() > down.sum():  # A row for each part made, and silence while the device is down.
            silent &= ~down
        lengths, step = np.where(silent | last, steps, lengths), float(steps.max())
    end, final = np.empty(len(start)), np.empty(len(start), bool)
    end[order], final[order] = start[order] + lengths, last
    return end, final, step
