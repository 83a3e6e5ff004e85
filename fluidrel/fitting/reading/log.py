"""A log's rows as spans of time that are up, down or neither, with a count of every row that is left out."""

from dataclasses import dataclass

import numpy as np

from fluidrel.errors import ModelError, WarningText
from fluidrel.fitting.notes import Alternative, Notes, Question
from fluidrel.fitting.options import Options
from fluidrel.fitting.reading.cells import ColumnStore, LogCells, ValueColumn
from fluidrel.fitting.reading.columns import LogLayout, unused_titles
from fluidrel.fitting.reading.filters import Filter, equal_cells, excluded_by, kept_by, report_not_kept
from fluidrel.fitting.reading.machines import doubt_machines, find_machines, machines_by_shape
from fluidrel.fitting.reading.roles import marks_periods, role_of
from fluidrel.fitting.reading.spans import SpanReader, Spans, separate_rounded_stops
from fluidrel.fitting.reading.states import (
    DOWN,
    EARLIER,
    KINDS,
    MOST_STATES,
    NEITHER,
    STATE_QUESTION,
    UP,
    States,
    durations_look_back,
    find_states,
    likely_states,
    state_ends,
    with_shares,
)
from fluidrel.fitting.reading.stop_lists import doubt_column_of_machines, doubt_planned_stops, doubt_that_rows_are_stops
from fluidrel.fitting.reading.succession import Succession
from fluidrel.fitting.reading.timestamps import BLANK
from fluidrel.fitting.reading.words import NOT_RUNNING, Meaning
from fluidrel.io.headers import Column
from fluidrel.support.arrays import Floats

_MANY_FAULTY = 0.05  # If a larger share of the rows has no positive length, that is worth a warning.


@dataclass(frozen=True)
class Form:
    """What kind of log this is, and what was taken from it."""

    columns: dict[str, Column]
    rows: int
    reasons: list[str]
    states: dict[str, str]  # How each state was taken.
    shows_running: bool  # Whether uptime is what rows say it is, and not all the time between stops.
    dated: bool  # Whether times are those of a calendar.
    timed: bool  # Whether they have a time of day.
    totals: bool  # Whether the durations look like totals for periods; see `Spans`.
    step: float  # The time between samples, or 0 if the rows are not samples.


@dataclass
class Log:
    """A log as it was read. Each array has an entry for each row that was kept. Times are in seconds."""

    form: Form
    names: list[str]
    machine: np.ndarray  # Indexes `names`, and is −1 for time that stands still for every device.
    start: Floats
    end: Floats
    kind: np.ndarray  # UP, DOWN or NEITHER. An excluded row is no failure, but no uptime either.
    unended: np.ndarray  # A stop of unknown length, whose `end` is only as far as it is known to reach.
    reason: np.ndarray  # Indexes the form's `reasons`, or is −1.


def read_log(layout: LogLayout, store: ColumnStore, options: Options, notes: Notes) -> Log:
    """Read the rows that have a device, a start and a length. The others are counted in `notes.dropped`."""
    table = layout.table
    only, exclude = (
        [Filter.read(argument, text, table) for text in texts]
        for argument, texts in (("only", options.only), ("exclude", options.exclude))
    )
    state, by = (table.column(o, t) if t else None for o, t in (("state", options.state), ("by", options.by)))
    cells = LogCells(layout, store, named := [c for c in (state, by, *(f.column for f in (*only, *exclude))) if c])
    spans = SpanReader(cells, notes, options.date_order, options.duration_unit, options.decimal).spans()
    if "machine" not in layout.columns and (column := machines_by_shape(cells, spans, options)):
        cells = LogCells(layout := layout.with_machine(column), store, named)
    if layout.by_shape:
        found = ", ".join(f"{role.replace('_', ' ')} {layout.columns[role].title!r}" for role in layout.by_shape)
        notes.assume(WarningText(f"known by their cells and not by their titles: {found}", code="columns_by_cells"))
    usable = np.ones(len(spans.start), bool)

    def drop(reason: str, rows: np.ndarray) -> None:
        notes.dropped[reason] += int((usable & rows).sum())
        usable[rows] = False

    def choose(rows: np.ndarray) -> None:
        report_not_kept(only, cells, usable & ~rows, notes)
        drop("not chosen by --only", ~rows)

    notes.dropped["a repeated header"] = cells.repeated_headers
    # The row of another shift, product or state still ends the state before it. That of another line does not.
    choose(kept_by([each for each in only if not _takes_turns(each.column, cells, options)], cells))
    drop("no start", np.asarray(cells.stamps["start"].codes) == BLANK)
    drop("no date", np.isnan(spans.start))
    doubt_column_of_machines(cells, spans, usable, options)
    names, machine = find_machines(cells, usable, options.name, notes)
    states = _states(cells, spans, machine, usable, options, notes)
    kind = states.values.spread(states.kinds, np.int8) if states else np.full(len(usable), DOWN, np.int8)
    end, unended, step = _ends(cells, spans, states, machine, usable, notes)
    chosen = kept_by(only, cells)
    if states and states.tile and not (chosen & usable & (kind == UP)).any():
        # A filter that no running row passes chooses among the stops, and leaves the uptime as it is.
        report_not_kept(only, cells, passed_over := usable & ~chosen & (kind == DOWN), notes)
        kind[passed_over] = NEITHER
    else:
        choose(chosen)
    before = usable.sum()
    drop("ends before it starts", end < spans.start)
    drop("zero duration", (end == spans.start) & ~unended)
    if spans.end is not None and before - usable.sum() > max(_MANY_FAULTY * before, 2):
        cause = f"{before - usable.sum():,} of {before:,} rows have no length or a negative one, and were dropped"
        notes.warn(WarningText(cause, code="ignored"))
    notes.dropped["in a state that is not a stop"] = int((usable & (kind != DOWN)).sum())
    for each in exclude:
        rows = excluded_by(each, cells, usable & ((kind == DOWN) | ((kind == UP) & bool(each.column))), notes)
        notes.dropped[f"excluded as {each.text!r}"] += int((rows & (kind == DOWN)).sum())
        kind[rows] = NEITHER
    drop("no machine named", (machine < 0) & (kind == DOWN))
    usable &= (machine >= 0) | (kind == NEITHER)
    failures, shows_running = usable & (kind == DOWN), bool(states and states.tile)
    stops = Succession(machine, spans.start, end, failures)
    doubt_planned_stops(cells, failures, spans.start, stops.begins, notes)
    if shows_running and (rows_named := usable & (machine >= 0)).any() and len(cells.labels) > 1:
        doubt_machines(cells, Succession(machine, spans.start, spans.end, rows_named), kind == UP, options, notes)
    elif not shows_running and failures.any():
        doubt_machines(cells, stops, None, options, notes)
        if not states:
            doubt_that_rows_are_stops(cells, stops, options.kind == "stops", notes)
        cut, change = stops.cut_short()
        end[cut] = change
    reasons, reason = cells.values(by).named() if by else ([], np.full(len(usable), -1, np.int8))
    start, end = spans.start[usable], end[usable]
    if spans.rounding and not (kind == UP).any():
        start, end = separate_rounded_stops(machine[usable], start, end, spans.rounding)
    form = Form(
        columns=layout.columns | ({"state": states.values.column} if states else {}) | ({"by": by} if by else {}),
        rows=len(usable) + cells.repeated_headers,
        reasons=reasons,
        states={name: KINDS[k] for k in (UP, DOWN, NEITHER) for name in states.names(k)} if states else {},
        shows_running=shows_running,
        dated=not cells.stamps["start"].unit,
        timed=spans.timed,
        totals=spans.totals,
        step=step,
    )
    return Log(form, names, machine[usable], start, end, kind[usable], unended[usable], reason[usable])


def _takes_turns(column: Column | None, cells: LogCells, options: Options) -> bool:
    """Whether a column's values take turns on one device, as shifts, reasons and states do."""
    if column is None or column == cells.columns.get("machine"):
        return False
    values = cells.values(column)
    has_states = Meaning.RUNNING in values.meanings or {Meaning.ACTIVE, Meaning.FAULT} <= set(values.meanings)
    has_states |= any(any(equal_cells(values, word)) for word in options.up)
    is_sparse = values.spread([not text for text in values.texts], bool).mean() > 0.25  # Running rows have no reason.
    return has_states or bool(is_sparse) or role_of(column) in ("state", "reason") or marks_periods(column)


def _states(
    cells: LogCells, spans: Spans, machine: np.ndarray, usable: np.ndarray, options: Options, notes: Notes
) -> States | None:
    """The log's states, or None if it is a list of stops. The user is asked if it can be neither."""
    if spans.end is not None and not (cells.labels or options.state or options.up or options.down or options.kind):
        return None
    rows = Succession(machine, spans.start, spans.end, usable)
    states = find_states(cells, rows, options, notes)
    if states or (spans.end is not None and options.kind != "states"):
        return states
    cause, answers = "no column gives a state that is known", []
    if spans.end is None:
        cause = "no column gives each stop's end or length, or a state that is known"
        ends, lengths = (unused_titles(cells.layout, content) for content in ("times", "numbers"))
        answers += [Alternative("name the end with", {"end": title}) for title in ends]
        answers += [Alternative("name the length with", {"duration": title}) for title in lengths]
    columns = [v for v in cells.labels if 1 < len(v.cells) <= MOST_STATES and not set(v.meanings) <= NOT_RUNNING]
    if times := {values: rows.time_by_code(values.codes, len(values.cells)) for values in columns}:
        # The likeliest column of states is headed so, or else has one value that takes most of the time.
        best = max(times, key=lambda v: (role_of(v.column) == "state", _lead(v, times[v]), -len(v.cells)))
        cause += (
            f" (which states of column {best.column.title!r} run and fail? It has {with_shares(best, times[best])})"
        )
        answers.insert(0, Alternative(STATE_QUESTION, likely_states(best, rows.rows, times[best])))
    raise Question(
        ModelError(cause, "export the log with one", code="missing_column", path=("end",), place=""), answers
    )


def _lead(values: ValueColumn, times: Floats) -> float:
    """Roughly the share of the time that a column's leading value takes, or less if that value is a blank."""
    return round(times.max() / (times.sum() or 1), 1) - 0.1 * (not values.texts[times.argmax()])


def _ends(
    cells: LogCells, spans: Spans, states: States | None, machine: np.ndarray, usable: np.ndarray, notes: Notes
) -> tuple[Floats, np.ndarray, float]:
    """The end of every row, a mask of the ends that are unknown, and the time between samples or 0."""
    start, end = spans.start, np.full(len(usable), np.nan) if spans.end is None else spans.end.copy()
    if states is None or not states.tile or not spans.timed or not usable.any():
        return np.where(np.isnan(end), start, end), np.isnan(end), 0.0
    rows, kind = np.flatnonzero(usable), states.values.spread(states.kinds, np.int8)
    if spans.end is not None and "end" not in cells.columns:
        if durations_look_back(machine[rows], start[rows], end[rows]):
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
        following, last, step = state_ends(machine[rows], start[rows], states.values.codes[rows], kind[rows])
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
