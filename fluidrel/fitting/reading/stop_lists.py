"""Doubts about a log whose every row was taken for a stop, since its rows may be states or alarms."""

import re

import numpy as np

from fluidrel.errors import ModelError, WarningText, listing
from fluidrel.fitting.notes import Alternative, Notes, Question
from fluidrel.fitting.options import Changes
from fluidrel.fitting.reading.cells import LogCells, ValueColumn
from fluidrel.fitting.reading.filters import MOST_FILTERS, filters_for
from fluidrel.fitting.reading.roles import marks_periods, role_of
from fluidrel.fitting.reading.states import MOST_STATES, STATE_QUESTION, likely_states, with_shares
from fluidrel.fitting.reading.succession import OFTEN, Succession
from fluidrel.fitting.reading.words import NOT_RUNNING, Meaning, is_notice
from fluidrel.support.arrays import Floats

_MOSTLY = 2 / 3  # A device runs for at least this share of the time that its states cover,
_MUCH = 0.15  # and for at least this share of the whole log.


def doubt_that_rows_are_stops(cells: LogCells, stops: Succession, sure: bool, notes: Notes) -> None:
    """Ask if the rows look like states, and record a guess if they might be states or alarms.

    If the user is `sure` that this is a list of stops, they are taken for states only if their words say so.
    """
    columns = [v for v in cells.labels if len(v.cells) <= MOST_STATES and len(v.present(stops.rows)) > 1]
    changing = {values: stops.share_changing(values.codes) for values in columns}
    for values in sorted(columns, key=lambda values: (-round(changing[values], 1), len(values.cells))):
        times, present = stops.time_by_code(values.codes, len(values.cells)), values.present(stops.rows)
        in_bursts = changing[values] > OFTEN * (1 - stops.share_touching) and changing[values] * len(stops.rows) > 2
        others = _as_alarms(values, present, stops, times, in_bursts)
        states, title = likely_states(values, stops.rows, times), values.column.title
        if not sure and len(stops.rows) > 3 and _look_like_states(values, stops, times, changing[values]):
            cause = f"rows follow one another as states do, and column {title!r} has {with_shares(values, times)}"
            error = ModelError(cause, "export only the stops", code="ambiguous", path=("columns", title), place="")
            answers = [Alternative(STATE_QUESTION, states)]
            answers += [Alternative(f"if {other.words}, give", other.changes) for other in others if not _tile(stops)]
            raise Question(error, [*answers, Alternative("if every row is a stop, give", {"kind": "stops"})])
        named = any(
            values.meanings[k] is Meaning.RUNNING or values.phrases[k] in ("production", "auto") for k in present
        )
        if named or (not sure and _might_be_states(values, stops, times, changing[values])):
            others.insert(0, Alternative("those are states", states))
        for other in others:
            seen = listing(dict.fromkeys(values.texts[k] for k in present))
            cause = f"every row was taken for a stop, though column {title!r} has {seen}"
            notes.guess(WarningText(cause, code="may_be_states", path=("columns", title)), other)


def _tile(rows: Succession) -> bool:
    """Whether the rows cover nearly all the time but nights and days off."""
    return rows.share_touching > 0.6 and rows.gaps_by_day < 0.1 * rows.covered


def _could_run(values: ValueColumn, rows: Succession, times: Floats) -> bool:
    """Whether one value takes as much of the time as running does, and is not known to mean anything else."""
    is_long = times.max() > max(_MOSTLY * times.sum(), _MUCH * rows.span)
    return bool(is_long) and values.meanings[times.argmax()] not in NOT_RUNNING


def _look_like_states(values: ValueColumn, rows: Succession, times: Floats, changing: float) -> bool:
    """Whether a column is likelier to hold states than reasons. Its value changes at the share `changing` of rows."""
    if _could_run(values, rows, times):
        return changing > OFTEN
    return changing > 0.5 and _tile(rows) and not set(values.meanings) <= NOT_RUNNING


def _might_be_states(values: ValueColumn, rows: Succession, times: Floats, changing: float) -> bool:
    """Whether a column has codes under a title like "status", values that come in pairs, or one that could run."""
    if changing > 2 * OFTEN and times.max() > times.sum() / 2 and values.meanings[times.argmax()] not in NOT_RUNNING:
        return True
    if role_of(values.column) == "state" and not any(re.search(r"[^\W\d]", text) for text in values.texts):
        return True
    fills_or_alternates = times.max() > 2 * _MUCH * rows.span or rows.disorder(values.codes) < 0.1
    return _could_run(values, rows, times) and bool(fills_or_alternates)


def _as_alarms(
    values: ValueColumn, present: list[int], rows: Succession, times: Floats, in_bursts: bool
) -> list[Alternative]:
    """The ways to read a column as classes of alarms, of which only some stop the device.

    Either its words say which are mere messages, or rows come `in_bursts` and the class that lasts longest is kept.
    """
    meanings, found = {values.meanings[k] for k in present}, list[Changes]()
    harmless = [k for k in present if is_notice(values.phrases[k])]
    if 0 < len(harmless) < len(present) and (Meaning.FAULT in meanings or role_of(values.column) != "state"):
        kept = filters_for(values, [k for k in present if k not in harmless])
        found.append({"only": kept} if len(kept) <= MOST_FILTERS else {"exclude": filters_for(values, harmless)})
    elif in_bursts and not meanings & NOT_RUNNING and not marks_periods(values.column):
        counts = np.bincount(values.codes[rows.rows], minlength=len(times))
        found.append({"only": filters_for(values, [int(np.argmax(times / np.maximum(counts, 1)))])})
    return [Alternative("some are only messages", changes) for changes in found]
