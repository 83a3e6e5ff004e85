"""What the user is asked about a column that may hold states, when no word says so."""

import numpy as np

from fluidrel.errors import ModelError
from fluidrel.fitting.notes import Alternative, Question
from fluidrel.fitting.options import Options
from fluidrel.fitting.reading.cells import LogCells, ValueColumn
from fluidrel.fitting.reading.columns import unused_titles
from fluidrel.fitting.reading.roles import role_of
from fluidrel.fitting.reading.spans import Spans
from fluidrel.fitting.reading.states import MOST_STATES, STATE_QUESTION, likely_states, with_shares
from fluidrel.fitting.reading.succession import OFTEN, Succession
from fluidrel.fitting.reading.words import NOT_RUNNING
from fluidrel.io.headers import names_machine
from fluidrel.support.arrays import Floats


def ask_for_ends_or_states(cells: LogCells, rows: Succession) -> Question:
    """The question for a log that has no known state, though it has no ends either or is said to be of states."""
    cause, answers = "no column gives a state that is known", []
    if not rows.are_intervals:
        cause = "no column gives each stop's end or length, or a state that is known"
        ends, lengths = (unused_titles(cells.layout, content) for content in ("times", "numbers"))
        answers += [Alternative("name the end with", {"end": title}) for title in ends]
        answers += [Alternative("name the length with", {"duration": title}) for title in lengths]
    columns = [v for v in cells.labels if 1 < len(v.cells) <= MOST_STATES and not set(v.meanings) <= NOT_RUNNING]
    if times := {values: rows.time_by_code(values.codes, len(values.cells)) for values in columns}:
        # The likeliest column of states is headed so, or else has one value that takes most of the time.
        best = max(times, key=lambda v: (role_of(v.column) == "state", _lead(v, times[v]), -len(v.cells)))
        title, shares = best.column.title, with_shares(best, times[best])
        cause += f", and nothing says which states of column {title!r} run and fail, from {shares}"
        answers.insert(0, Alternative(STATE_QUESTION, likely_states(best, rows.rows, times[best])))
    error = ModelError(cause, "export the log with one", code="missing_column", path=("end",), place="")
    return Question(error, answers)


def _lead(values: ValueColumn, times: Floats) -> float:
    """Roughly the share of the time that a column's leading value takes, or less if that value is a blank."""
    return round(times.max() / (times.sum() or 1), 1) - 0.1 * (not values.texts[times.argmax()])


def ask_if_machines_are_states(cells: LogCells, spans: Spans, usable: np.ndarray, options: Options) -> None:
    """Ask if a column with a title like "statut machine" has values that take turns, as states do."""
    column = cells.columns.get("machine")
    if column is None or options.machine or names_machine(column) or role_of(column) != "machine":
        return
    values = cells.values(column)
    rows = Succession(np.zeros(len(usable), np.int8), spans.start, spans.end, usable)
    if rows.are_intervals:
        take_turns = rows.share_touching > 0.4 and rows.share_changing(values.codes) > OFTEN
    else:
        take_turns = not any(1 < len(other.cells) <= MOST_STATES for other in cells.labels)
    if take_turns and not options.state and len(values.cells) > 1 and rows.clashes < len(rows.rows) / 20:
        times = rows.time_by_code(values.codes, len(values.cells))
        cause = f"column {column.title!r} could hold machines or states: it has {with_shares(values, times)}"
        error = ModelError(cause, "give it a clearer title", code="ambiguous", path=("columns", column.title), place="")
        machines = Alternative("if they are machines, give", {"machine": column.title})
        raise Question(error, [Alternative(STATE_QUESTION, likely_states(values, rows.rows, times)), machines])
