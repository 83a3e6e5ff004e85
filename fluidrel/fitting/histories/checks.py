"""Whether a log's rows are stops at all, judged by its headers and by the share of the time that they cover."""

from collections.abc import Sequence

import numpy as np

from fluidrel.errors import ModelError, WarningText, listing
from fluidrel.fitting.histories.stops import History
from fluidrel.fitting.notes import Alternative, Notes, Question
from fluidrel.fitting.reading.columns import LogLayout, describe_sheets, unused_titles
from fluidrel.fitting.reading.log import Log
from fluidrel.fitting.reading.roles import columns_about, is_named_for_runs, role_of, speaks_of_stops
from fluidrel.fitting.reading.states import DOWN

_NEARLY_ALL = 0.9  # Rows that cover a larger share of the time cannot all be stops.
_MUCH = 0.3  # Nor are those that cover more than this, if the headers also suggest production runs or totals.


def check_rows_are_stops(layout: LogLayout, log: Log, histories: Sequence[History], notes: Notes) -> None:
    """Refuse production runs, totals for periods, and states that were not recognised."""
    if log.form.shows_running:
        return
    table = layout.table
    sheets = f" ({describe_sheets([table, *layout.other_sheets])})" if table.sheet.name else ""
    remedy = f"export a log with each stop's own start, and its end or duration{sheets}"
    down, up = (sum(getattr(history, key) for history in histories) for key in ("time_down", "time_up"))
    steps = sum(history.merged + history.overlapping + len(history.uptimes) for history in histories)
    covered = down / (down + up) if steps >= 3 else 0.0
    batches = [] if speaks_of_stops(table) else columns_about(table, "batch", "output", "total")
    elsewhere = any(speaks_of_stops(t) and "duration" in map(role_of, t.columns) for t in layout.other_sheets)
    unjudged = (
        log.form.timed and not up and log.form.rows > 2
    )  # One row a day leaves no time between rows to compare with.
    if is_named_for_runs(table, log.form.columns["start"]) or (batches and (covered > _MUCH or elsewhere or unjudged)):
        shown = f"by the columns {listing(c.title for c in batches)}" if batches else "by their headers"
        raise ModelError(
            f"the rows look like production runs and not stops, {shown}",
            f"if they are stops, head their start 'stop start', or else {remedy}",
            code="not_stops",
        )
    numbers = set(unused_titles(layout, "numbers"))
    totals, counts = ({c.title for c in columns_about(table, *t)} & numbers for t in (["total"], ["output", "running"]))
    regular = "duration" in log.form.columns and _is_regular(log)
    if (log.form.totals and covered > _MUCH) or (totals and not log.form.timed) or (regular and (totals or counts)):
        title = log.form.columns["duration"].title
        cause = f"each row looks like a period, with its total in column {title!r}, and not like one stop"
        raise ModelError(cause, remedy, code="not_stops", path=("columns", title), place="")
    if covered > _NEARLY_ALL:
        cause = f"the rows cover {covered:.0%} of the time, so they cannot all be stops"
        titles = [] if "machine" in log.form.columns else unused_titles(layout, "words")
        answers = []
        if "end_date" in layout.by_shape:
            words = f"if column {layout.columns['end_date'].title!r} does not date the ends, give"
            answers.append(Alternative(words, layout.without_end_date()))
        answers += [Alternative("if a column names the machines, give", {"machine": title}) for title in titles]
        answers.append(Alternative("if a column holds states, give", {"kind": "states"}))
        raise Question(ModelError(cause, remedy, code="not_stops"), answers)
    if batches:
        cause = "no header says that the rows are stops; if they are production runs, the fit means nothing"
        notes.warn(WarningText(cause, code="may_be_runs"))
    if regular and not log.form.timed:
        cause = "all days have as many rows; if those are totals and not single stops, both means are too high"
        notes.warn(WarningText(cause, code="may_be_totals"))


def _is_regular(log: Log) -> bool:
    """Whether the busiest device's rows come at a fixed step, and equally many each time, as totals for periods do."""
    busiest = log.machine == np.bincount(log.machine[log.machine >= 0]).argmax()
    starts, counts = np.unique(log.start[busiest & ((log.kind == DOWN) | (not log.form.timed))], return_counts=True)
    steps = np.diff(starts)
    return len(steps) >= 4 and np.mean(steps == np.median(steps)) > 0.7 and np.mean(counts == np.median(counts)) > 0.8
