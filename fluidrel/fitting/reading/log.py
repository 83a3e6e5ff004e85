"""A log's rows as spans of time that are up, down or neither, with a count of every row that is left out."""

from dataclasses import dataclass

import numpy as np

from fluidrel.errors import WarningText
from fluidrel.fitting.notes import Notes
from fluidrel.fitting.options import Options
from fluidrel.fitting.reading.cells import ColumnStore, LogCells
from fluidrel.fitting.reading.columns import LogLayout
from fluidrel.fitting.reading.ends import row_ends
from fluidrel.fitting.reading.filters import Filter, excluded_by, kept_by, report_not_kept, takes_turns
from fluidrel.fitting.reading.machines import doubt_machines, find_machines, machines_by_shape
from fluidrel.fitting.reading.planned import doubt_planned_stops
from fluidrel.fitting.reading.questions import ask_for_ends_or_states, ask_if_machines_are_states
from fluidrel.fitting.reading.spans import SpanReader, Spans, separate_rounded_stops
from fluidrel.fitting.reading.states import DOWN, KINDS, NEITHER, UP, States, find_states
from fluidrel.fitting.reading.stop_lists import doubt_that_rows_are_stops
from fluidrel.fitting.reading.succession import Succession
from fluidrel.fitting.reading.timestamps import BLANK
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
    named = [column for column in (state, by, *(each.column for each in (*only, *exclude))) if column]
    cells, spans = _cells_and_spans(layout, store, named, options, notes)
    usable = np.ones(len(spans.start), bool)

    def drop(reason: str, rows: np.ndarray) -> None:
        notes.dropped[reason] += int((usable & rows).sum())
        usable[rows] = False

    def choose(rows: np.ndarray) -> None:
        report_not_kept(only, cells, usable & ~rows, notes)
        drop("not chosen by --only", ~rows)

    notes.dropped["a repeated header"] = cells.repeated_headers
    # The row of another shift, product or state still ends the state before it. That of another line does not.
    choose(kept_by([each for each in only if not takes_turns(each.column, cells, options)], cells))
    drop("no start", np.asarray(cells.stamps["start"].codes) == BLANK)
    drop("no date", np.isnan(spans.start))
    ask_if_machines_are_states(cells, spans, usable, options)
    names, machine = find_machines(cells, usable, options.name, notes)
    states = _states(cells, spans, machine, usable, options, notes)
    kind = states.values.spread(states.kinds, np.int8) if states else np.full(len(usable), DOWN, np.int8)
    end, unended, step = row_ends(cells, spans, states, machine, usable, notes)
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
        columns=cells.columns | ({"state": states.values.column} if states else {}) | ({"by": by} if by else {}),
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


def _cells_and_spans(
    layout: LogLayout, store: ColumnStore, named: list[Column], options: Options, notes: Notes
) -> tuple[LogCells, Spans]:
    """The log's columns and each row's times. Those times may show a column of machines that no title did."""
    cells = LogCells(layout, store, named)
    spans = SpanReader(cells, notes, options.date_order, options.duration_unit, options.decimal).spans()
    if "machine" not in layout.columns and (column := machines_by_shape(cells, spans, options)):
        cells = LogCells(layout := layout.with_machine(column), store, named)
    if layout.by_shape:
        found = ", ".join(f"{role.replace('_', ' ')} {layout.columns[role].title!r}" for role in layout.by_shape)
        notes.assume(WarningText(f"known by their cells and not by their titles: {found}", code="columns_by_cells"))
    return cells, spans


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
    raise ask_for_ends_or_states(cells, rows)
