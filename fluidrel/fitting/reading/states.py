"""Logs of states: which column has them, how each is taken, and how long a change or a sample lasts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fluidrel.errors import ModelError, WarningText, brief, listing
from fluidrel.fitting.notes import Alternative, Notes, Question, few
from fluidrel.fitting.options import Changes, Options
from fluidrel.fitting.reading.cells import LogCells, ValueColumn
from fluidrel.fitting.reading.filters import equal_cells, values_found
from fluidrel.fitting.reading.roles import role_of
from fluidrel.fitting.reading.succession import Succession
from fluidrel.fitting.reading.words import Meaning, flag_of
from fluidrel.io.cells import is_blank
from fluidrel.support.arrays import Floats

UP, DOWN, NEITHER = range(3)
KINDS = ("up", "down", "neither")
STATE_QUESTION = "if those are states, say which run and fail with --up and --down, as in"

MOST_STATES = 200  # A column with more values than this is taken for states only if it is named.
EARLIER = frozenset({"previous", "prev", "old", "from", "last", "prior", "before"})
_ONE_KIND = {UP: "export the times when it runs too, or each stop's end", DOWN: "export a log that has failures"}


class States(NamedTuple):
    """The column of states, the kind of each of its cells, and whether the rows tell of all the time that counts."""

    values: ValueColumn
    kinds: list[int]
    tile: bool  # If not, the log is a list of stops or alarms, and a device also runs where it has no row.

    def names(self, kind: int) -> list[str]:
        """The names of the states of one kind: UP, DOWN or NEITHER."""
        return list(dict.fromkeys(text for text, own in zip(self.values.texts, self.kinds, strict=True) if own == kind))


def _evidence(values: ValueColumn, has_ends: bool, gapless: bool) -> tuple[bool, ...] | None:
    """The signs that a column holds states, as a tuple that is greater for a surer column; None if it holds none."""
    if len(values.cells) > MOST_STATES and role_of(values.column) != "state":
        return None
    meanings = {meant for meant, cell in zip(values.meanings, values.cells, strict=True) if not is_blank(cell)}
    headed, flags = role_of(values.column) == "state", all(flag_of(cell) is not None for cell in values.cells)
    stops = bool(meanings & {Meaning.FAULT, Meaning.STOPPED})
    if flags and not (gapless and stops and meanings & {Meaning.RUNNING, Meaning.ACTIVE}):
        return None
    runs = Meaning.RUNNING in meanings and (headed or stops or gapless)
    active = Meaning.ACTIVE in meanings and gapless and (headed or stops)
    only_stops = headed and has_ends and {Meaning.FAULT, Meaning.WAITING} == meanings - {Meaning.STOPPED}
    if not (runs or active or only_stops):
        return None
    return stops, not EARLIER & set(values.column.words), not flags, headed, Meaning.FAULT in meanings, runs


def _column(cells: LogCells, words: Sequence[str], has_ends: bool, gapless: bool) -> ValueColumn | None:
    """The column of states, or None. If the user gave `words` for up and down, it is the column that has them."""
    offers: dict[ValueColumn, tuple[bool, ...] | None] = {}
    headed = [values for values in cells.labels if role_of(values.column) == "state" and len(values.cells) > 2]
    for values in cells.labels:
        if headed and not words and all(flag_of(cell) is not None for cell in values.cells):
            continue  # Where there are states, a flag that is off does not mean running.
        if not words:
            offers[values] = _evidence(values, has_ends, gapless)
        elif any(hits := [any(equal_cells(values, word)) for word in words]):
            offers[values] = all(hits), not EARLIER & set(values.column.words), role_of(values.column) == "state"
    best = max(filter(None, offers.values()), default=None)
    found = [values for values, evidence in offers.items() if best and evidence == best]
    if words and not found:
        cause, remedy = f"no column has the state {listing(words)}", values_found(cells.labels)
        raise ModelError(cause, remedy, code="unknown_name", related=[("up",), ("down",)])
    if len(titles := [values.column.title for values in found]) > 1:
        cause = f"several columns could hold the states: {listing(titles)}"
        answers = [Alternative("choose one with", {"state": title}) for title in titles]
        raise Question(ModelError(cause, "remove all but one", code="ambiguous"), answers)
    return cells.values(found[0].column) if found else None


def find_states(cells: LogCells, rows: Succession, options: Options, notes: Notes) -> States | None:
    """The column of states with the kind of each, or None if every row is a stop."""
    up, down, has_ends = options.up, options.down, rows.are_intervals
    gapless = (
        not has_ends or options.kind == "states" or (not options.kind and rows.timed and rows.share_touching > 0.6)
    )
    if options.state:
        values: ValueColumn | None = cells.values(cells.table.column("state", options.state))
    else:
        values = _column(cells, [*up, *down], has_ends, gapless)
    if values is None:
        return None
    title, texts, meanings = values.column.title, values.texts, values.meanings
    chosen, path = _chosen_kinds(values, options), ("columns", title)
    failing = Meaning.FAULT if down or Meaning.FAULT in meanings else Meaning.STOPPED
    usual = {Meaning.RUNNING: UP, Meaning.ACTIVE: UP, failing: DOWN}
    kinds = [chosen.get(k, usual.get(meant, NEITHER)) for k, meant in enumerate(meanings)]
    times = rows.time_by_code(values.codes, len(kinds))
    is_list = has_ends and (options.kind == "stops" or (not options.kind and _is_list(rows, values, kinds, times)))
    states = States(values, kinds, tile=UP in kinds and not is_list)
    if lacking := [kind for kind in (UP, DOWN) if kind not in kinds and (kind == DOWN or (gapless and not is_list))]:
        if NEITHER not in kinds:
            cause = f"every state in column {title!r} is {KINDS[1 - lacking[0]]}: {listing(texts)}"
            raise ModelError(cause, _ONE_KIND[lacking[0]], code="no_data", path=path, place="")
        meaning = " or ".join(("running", "failed")[kind] for kind in lacking)
        cause = f"no state in column {title!r} is known to mean {meaning}: it has {with_shares(values, times)}"
        likely = likely_states(values, rows.rows, times, kinds)
        words = f"say which do with {' and '.join(f'--{KINDS[kind]}' for kind in lacking)}, as in"
        answers = [Alternative(words, {KINDS[kind]: likely[KINDS[kind]] for kind in lacking})]
        answers += [Alternative("if the log lists only stops, give", {"kind": "stops"})] * (
            has_ends and lacking == [UP]
        )
        raise Question(ModelError(cause, _ONE_KIND[lacking[0]], code="ambiguous", path=path, place=""), answers)
    if failing is Meaning.STOPPED:
        cause = (
            f"no state names a fault, so {listing(states.names(DOWN))} was taken for one; if it covers starved, "
            "blocked or planned time too, the device will look worse than it is"
        )
        notes.warn(WarningText(cause, code="no_fault_state", path=path))
    unsure = (Meaning.STOPPED, Meaning.UNKNOWN) if not (up and down) else ()
    if unclear := [texts[k] for k in np.argsort(-times) if texts[k] and kinds[k] == NEITHER and meanings[k] in unsure]:
        cause = f"taken as neither uptime nor downtime: {listing(dict.fromkeys(unclear))}"
        groups = [[text] for text in unclear[:3]] + [unclear] * (1 < len(unclear) <= 12)
        others = [Alternative("that is wrong", {option: group}) for group in groups for option in ("down", "up")]
        notes.guess(WarningText(cause, code="unknown_states", path=path), *others)
    if states.tile and has_ends and not options.kind and _leaves_gaps(rows, values, kinds, times):
        cause = (
            f"the states in column {title!r} cover only {rows.covered / rows.span:.0%} of the time, and the rest was "
            "taken as neither uptime nor downtime"
        )
        other = Alternative("the log lists only stops or alarms", {"kind": "stops"})
        notes.guess(WarningText(cause, code="may_be_alarms", path=path), other)
    return states


def _is_list(rows: Succession, values: ValueColumn, kinds: list[int], times: Floats) -> bool:
    """Whether intervals are a list of stops or alarms, though a column has words for states.

    In such a list a stop comes out of a time without rows, and "OK" is a short message.
    """
    kind = values.spread(kinds, np.int8)
    if UP not in kinds:
        return rows.gaps_by_day > rows.covered or (rows.covered < rows.span / 2 and kinds[times.argmax()] == DOWN)
    if not np.any(kind[rows.rows] == UP):  # A filter has left only the stops.
        return True
    time_up, time_down, _ = np.bincount(kinds, times, len(KINDS))
    if not (time_up and rows.timed):  # Rows that run have no length, and last until the next.
        return False
    return rows.share_after_gaps(kind == DOWN) > 0.5 or (rows.covered < rows.span / 2 and time_up < time_down)


def _leaves_gaps(rows: Succession, values: ValueColumn, kinds: list[int], times: Floats) -> bool:
    """Whether intervals of states leave more time uncovered than nights, days off and breaks would."""
    if not (rows.timed and np.bincount(kinds, times)[UP]):
        return False
    from_nowhere = rows.share_after_gaps(values.spread(kinds, np.int8) == DOWN)
    return rows.gaps_by_day > rows.covered / 4 or rows.covered < 0.15 * rows.span or from_nowhere > 0.2


def _chosen_kinds(values: ValueColumn, options: Options) -> dict[int, int]:
    """The kinds that --up and --down give to the column's cells, by the cells' codes."""
    chosen: dict[int, int] = {}
    for argument, words, kind in (("up", options.up, UP), ("down", options.down, DOWN)):
        for word in words:
            if not (places := np.flatnonzero(equal_cells(values, word)).tolist()):
                cause, remedy = (
                    f"column {values.column.title!r} has no state {word!r}",
                    f"it has {listing(values.texts)}",
                )
                raise ModelError(cause, remedy, code="unknown_name", path=(argument,), place=f"--{argument}")
            if any(chosen.get(k, kind) != kind for k in places):
                cause = f"the state {word!r} is given as both --up and --down"
                raise ModelError(cause, "keep one", code="conflict", path=("down",), place="", related=[("up",)])
            chosen |= dict.fromkeys(places, kind)
    return chosen


def with_shares(values: ValueColumn, times: Floats) -> str:
    """A column's values, each with its share of these `times`, from which a user can tell the one that runs."""
    ranked = [k for k in np.argsort(-times, kind="stable").tolist() if times[k] or not times.any()]
    return few([f"{brief(values.texts[k])} ({times[k] / (times.sum() or 1):.0%})" for k in ranked], 30)


def likely_states(values: ValueColumn, rows: np.ndarray, times: Floats, kinds: Sequence[int] = ()) -> Changes:
    """Options that read a column as states, for a suggestion. `kinds` has those of its cells that are settled.

    Unless the words say otherwise, the value with the most time runs, and of the others the one with most rows fails.
    """
    counts = np.bincount(values.codes[rows], minlength=len(times))
    free = [k for k in range(len(times)) if not kinds or kinds[k] == NEITHER]
    up = max(free, key=lambda k: (values.meanings[k] is Meaning.RUNNING, times[k]))
    rest = [k for k in free if k != up or UP in kinds] or free
    down = max(rest, key=lambda k: (values.meanings[k] is Meaning.FAULT, counts[k]))
    return {"state": values.column.title, "up": [values.texts[up]], "down": [values.texts[down]]}
