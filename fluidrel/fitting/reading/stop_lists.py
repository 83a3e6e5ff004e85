"""Doubts about a log whose every row was taken for a failure: its rows may be states, alarms or planned stops."""

import re
from itertools import permutations

import numpy as np

from fluidrel.errors import ModelError, WarningText, listing
from fluidrel.fitting.notes import Alternative, Notes, Question
from fluidrel.fitting.options import Changes, Options
from fluidrel.fitting.reading.cells import LogCells, ValueColumn
from fluidrel.fitting.reading.roles import marks_periods, role_of
from fluidrel.fitting.reading.spans import Spans
from fluidrel.fitting.reading.states import MOST_STATES, STATE_QUESTION, likely_states, with_shares
from fluidrel.fitting.reading.succession import Succession
from fluidrel.fitting.reading.words import NOT_RUNNING, Meaning, is_notice, negates
from fluidrel.io.headers import names_machine
from fluidrel.model.calendars import DAY

_MOST_FILTERS = 12
_OFTEN = 0.2  # If a value changes at a larger share of the rows, and they touch there, that is no chance.
_MOSTLY = 2 / 3  # A device runs for at least this share of the time that its states cover,
_MUCH = 0.15  # and for at least this share of the whole log.


def doubt_that_rows_are_stops(cells: LogCells, stops: Succession, sure: bool, notes: Notes) -> None:
    """Ask if the rows look like states, and record a guess if they might be states or alarms.

    If the user is `sure` that this is a list of stops, they are taken for states only if their words say so.
    """
    columns = [values for values in cells.labels if 1 < len(_present(values, stops.rows)) <= MOST_STATES]
    changing = {values: stops.share_changing(values.codes) for values in columns}
    for values in sorted(columns, key=lambda values: (-round(changing[values], 1), len(values.cells))):
        times, title = stops.time_by_code(values.codes, len(values.cells)), values.column.title
        present, lead = _present(values, stops.rows), int(times.argmax())
        meanings = {values.meanings[k] for k in present}
        is_long = (
            times[lead] > max(_MOSTLY * times.sum(), _MUCH * stops.span) and values.meanings[lead] not in NOT_RUNNING
        )
        tiles = stops.share_touching > 0.6 and stops.gaps_by_day < 0.1 * stops.covered and not meanings <= NOT_RUNNING
        states, alarms = likely_states(values, stops.rows, times), _as_alarms(values, stops.rows, times)
        like_states = changing[values] > (_OFTEN if is_long else 0.5) and (is_long or tiles)
        if like_states and not sure and len(stops.rows) > 3:
            cause = (
                f"rows follow on from each other as states do, and column {title!r} has {with_shares(values, times)}"
            )
            error = ModelError(cause, "export only the stops", code="ambiguous", path=("columns", title), place="")
            stop_list = Alternative("if every row is a stop, give", {"kind": "stops"})
            alarm_list = [Alternative("if only some are stops, keep those as in", alarms)] * (not tiles)
            raise Question(error, [Alternative(STATE_QUESTION, states), *alarm_list, stop_list])
        coded = role_of(values.column) == "state" and not any(re.search(r"[^\W\d]", values.texts[k]) for k in present)
        named = Meaning.RUNNING in meanings or any(values.phrases[k] in ("production", "auto") for k in present)
        fills = is_long and (times[lead] > 2 * _MUCH * stops.span or stops.disorder(values.codes) < 0.1)
        harmless = [k for k in present if is_notice(values.phrases[k])]
        others = []
        if 0 < len(harmless) < len(present) and (Meaning.FAULT in meanings or role_of(values.column) != "state"):
            kept = [k for k in present if k not in harmless]
            others.append(Alternative("some are only messages", _keeping(values, kept, harmless)))
        if changing[values] > _OFTEN and not meanings & NOT_RUNNING and not marks_periods(values.column):
            others.append(Alternative("some are only messages", alarms))
        if named or (not sure and (coded or fills)):
            others.append(Alternative("those are states", states))
        if others:
            seen = listing(dict.fromkeys(values.texts[k] for k in present))
            cause = f"every row was taken for a stop, though column {title!r} has {seen}"
            notes.guess(WarningText(cause, code="may_be_states", path=("columns", title)), *others)


def doubt_column_of_machines(cells: LogCells, spans: Spans, usable: np.ndarray, options: Options) -> None:
    """Ask if a column with a title like "statut machine" has values that take turns, as states do."""
    column = cells.columns.get("machine")
    if column is None or options.machine or names_machine(column) or role_of(column) != "machine":
        return
    values = cells.values(column)
    rows = Succession(np.zeros(len(usable), np.int8), spans.start, spans.end, usable)
    if rows.are_intervals:
        take_turns = rows.share_touching > 0.4 and rows.share_changing(values.codes) > _OFTEN
    else:
        take_turns = not any(1 < len(other.cells) <= MOST_STATES for other in cells.labels)
    if take_turns and not options.state and len(values.cells) > 1 and rows.clashes < len(rows.rows) / 20:
        times = rows.time_by_code(values.codes, len(values.cells))
        cause = f"column {column.title!r} could hold machines or states: it has {with_shares(values, times)}"
        error = ModelError(cause, "give it a clearer title", code="ambiguous", path=("columns", column.title), place="")
        machines = Alternative("if they are machines, give", {"machine": column.title})
        raise Question(error, [Alternative(STATE_QUESTION, likely_states(values, rows.rows, times)), machines])


def _present(values: ValueColumn, rows: np.ndarray) -> list[int]:
    """The codes of the cells that these rows have."""
    return np.flatnonzero(np.bincount(values.codes[rows])).tolist()


def _as_alarms(values: ValueColumn, rows: np.ndarray, times: np.ndarray) -> Changes:
    """The filter that keeps only the class of alarms whose rows last longest."""
    counts = np.bincount(values.codes[rows], minlength=len(times))
    return {"only": _filters(values, [int(np.argmax(times / np.maximum(counts, 1)))])}


def _keeping(values: ValueColumn, kept: list[int], others: list[int]) -> Changes:
    """The filters that keep some of a column's cells and not the others, in a form that is short enough to type."""
    return {"only": _filters(values, kept)} if len(kept) <= _MOST_FILTERS else {"exclude": _filters(values, others)}


def _filters(values: ValueColumn, codes: list[int]) -> list[str]:
    return list(dict.fromkeys(f"{values.column.title}={values.texts[k]}" for k in codes))


def doubt_planned_stops(
    cells: LogCells, failures: np.ndarray, start: np.ndarray, begins: np.ndarray, notes: Notes
) -> None:
    """Record a guess if some of the rows in the mask `failures` look planned, or caused by other devices.

    Known words are always remarked on. Otherwise the signs are a value that another one negates, and a value whose
    stops `start` at the same few times every day. `begins` indexes the first row of each stop.
    """
    left, filters = failures.copy(), []
    for values in sorted(cells.labels, key=lambda values: len(values.cells)):
        rows = left & values.spread([meant is Meaning.WAITING for meant in values.meanings], bool)
        left &= ~rows
        filters += _filters(values, np.unique(values.codes[rows]).tolist())
    if filters:
        count, row = (failures & ~left).sum(), cells.row(failures & ~left)
        cause = (
            f"{count:,} rows, such as row {row}, look planned or caused by other devices, and were counted as failures"
        )
        other = Alternative("they are not", {"exclude": filters[:_MOST_FILTERS]})
        notes.guess(WarningText(cause, code="planned_stops", path=("rows", row)), other, always=True)
        return
    for values in (values for values in cells.labels if len(values.cells) <= MOST_STATES):
        present, title, codes = _present(values, failures), values.column.title, values.codes[begins]
        negated = [k for k, other in permutations(present[:30], 2) if negates(values.phrases[other], values.phrases[k])]
        daily = [k for k in present if _is_daily(start[begins[codes == k]])]
        if 0 < len(planned := sorted({*negated, *daily})) < len(present):
            sign = "they come at the same times every day" if daily else "another value there denies it"
            cause = (
                f"stops with {listing(values.texts[k] for k in planned)} in column {title!r} were counted as failures, "
                f"though {sign}"
            )
            other = Alternative("they are planned", {"exclude": _filters(values, planned)})
            notes.guess(WarningText(cause, code="planned_stops", path=("columns", title)), other)


def _is_daily(starts: np.ndarray) -> bool:
    """Whether stops on several days nearly all begin within the same few half hours of the day."""
    if len(starts) < 8 or not (starts % DAY).any() or np.ptp(starts) < 3 * DAY:
        return False
    counts = np.sort(np.bincount(((starts + 600) % DAY // 1800).astype(int)))[::-1]
    return bool(counts[: min(len(starts) // 5, 6)].sum() >= 0.9 * len(starts))
