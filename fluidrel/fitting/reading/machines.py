"""Which device each row of a log belongs to."""

import numpy as np
from scipy.special import pdtr

from fluidrel.errors import ModelError, WarningText, listing
from fluidrel.fitting.notes import Alternative, Notes
from fluidrel.fitting.options import Options, flags
from fluidrel.fitting.reading.cells import LogCells, ValueColumn
from fluidrel.fitting.reading.roles import marks_periods, role_of
from fluidrel.fitting.reading.spans import Spans
from fluidrel.fitting.reading.succession import Succession
from fluidrel.fitting.reading.words import NOT_RUNNING
from fluidrel.io.cells import folded
from fluidrel.io.headers import CODE_WORDS, Column
from fluidrel.support.limits import MAX_DEVICES

_FEW_STATES = 30
_REMARKS = frozenset({"why", "what", "note", "notes", "remark", "remarks", "message", "text", "severity", "priority"})
_PLACES = frozenset({"area", "cell", "department", "hall", "location", "building", "workshop", "section", "zone"})


def find_machines(cells: LogCells, usable: np.ndarray, default: str, notes: Notes) -> tuple[list[str], np.ndarray]:
    """The devices' names, and each row's index into them or −1. Only `usable` rows are told apart by their line."""
    column = cells.columns.get("machine")
    names, machine = cells.values(column).named() if column else ([], np.zeros(0, int))
    if column is None or not names:
        notes.assume(WarningText("no column names the machine, so the log is one device", code="one_device"))
        return [default], np.zeros(len(usable), np.int32)
    for group in cells.layout.labels:
        is_place = bool(_PLACES & set(group.words)) and set(group.words) <= _PLACES | CODE_WORDS | {"name"}
        if is_place or group in cells.layout.groups:
            names, machine = _kept_apart(cells, group, is_place, names, machine, usable, notes)
    if len(names) > MAX_DEVICES:
        raise ModelError(
            f"column {column.title!r} has {len(names):,} names, past the limit of {MAX_DEVICES:,} devices",
            "split the log, or name another column with --machine",
            code="too_large",
            path=("columns", column.title),
            place="",
        )
    return names, machine


def _kept_apart(
    cells: LogCells,
    group: Column,
    unsure: bool,
    names: list[str],
    machine: np.ndarray,
    usable: np.ndarray,
    notes: Notes,
) -> tuple[list[str], np.ndarray]:
    """The names and row indices after splitting each name that occurs under several values of the column `group`.

    If it is `unsure` that those are different machines, as with areas, which may be parts of one, this records a guess.
    """
    lines, line = cells.values(group).named()
    machine = machine.astype(int)  # The number of a pair may not fit in 32 bits.
    if len(lines) > max(10, len(line) / 2):  # "Line no" numbers the rows.
        return names, machine
    known = usable & (machine >= 0) & (line >= 0)
    pairs = np.unique(machine[known] * len(lines) + line[known])
    shared = np.bincount(pairs // max(len(lines), 1), minlength=len(names)) > 1
    if not shared.any():
        return names, machine
    said = f"{listing(names[k] for k in np.flatnonzero(shared))} under several values of column {group.title!r}"
    first = {"only": [f"{group.title}={lines[np.bincount(line[known & shared[machine]]).argmax()]}"]}
    path = ("columns", group.title)
    if unsure:
        warning = WarningText(f"pooled as one device each: {said}", code="pooled_devices", path=path)
        notes.guess(warning, Alternative("those are different machines", first), always=True)
        return names, machine
    remedy = f"to fit one under its plain name, give {flags(first)}"
    notes.assume(WarningText(f"kept apart: {said}", remedy, code="kept_apart", path=path))
    width, named = len(lines) + 1, machine >= 0
    keys, index = np.unique((machine * width + np.where(shared[machine], line + 1, 0))[named], return_inverse=True)
    apart = np.full(len(machine), -1)
    apart[named] = index
    return [f"{lines[key % width - 1]} " * bool(key % width) + names[key // width] for key in keys.tolist()], apart


def _unknown_columns(cells: LogCells, rows: int, options: Options) -> list[ValueColumn]:
    """The columns that might name machines though their titles do not say so, those with the fewest values first."""
    titles = {folded(title) for title in (options.by, options.state) if title}
    columns = [
        values
        for values in cells.labels
        if role_of(values.column) is None
        and not (folded(values.column.title) in titles or marks_periods(values.column))
        and not _REMARKS & set(values.column.words)
        and 1 < len(values.cells) <= min(rows / 3, MAX_DEVICES)
    ]
    return sorted(columns, key=lambda values: len(values.cells))


def machines_by_shape(cells: LogCells, spans: Spans, options: Options) -> Column | None:
    """In a log of states without a known column of machines, the column that untangles its rows, if there is one.

    One machine cannot be in two states at once. Nor does it mix changes of its state with repeats, as the rows of
    several do.
    """
    known = np.isfinite(spans.start)
    if not spans.timed or not (columns := _unknown_columns(cells, int(known.sum()), options)):
        return None
    pooled = Succession(np.zeros(len(known), np.int8), spans.start, spans.end, known)
    for values in columns:
        own = Succession(values.codes, spans.start, spans.end, known)
        if pooled.clashes > len(pooled.rows) / 5:
            if own.clashes < pooled.clashes / 20 and own.share_touching > 0.6 and len(own.rows) > 2 * len(values.cells):
                return values.column
        elif spans.end is None:
            states = [other for other in cells.labels if other is not values and 1 < len(other.cells) <= _FEW_STATES]
            if any(
                own.varies_on_each_device(s.codes) and own.disorder(s.codes) < pooled.disorder(s.codes) / 3 - 0.01
                for s in states
            ):
                return values.column
    return None


def doubt_machines(cells: LogCells, rows: Succession, up: np.ndarray | None, options: Options, notes: Notes) -> None:
    """Record a guess for a column with an unknown title that may tell machines apart.

    In a log of states, `up` marks the rows in which a device runs.
    """
    named = "machine" in cells.columns
    for values in _unknown_columns(cells, len(rows.rows), options):
        if _tells_apart(values, rows, up, needs_overlaps=named):
            title, present = values.column.title, [values.texts[k] for k in values.present(rows.rows)]
            cause = f"rows with {listing(present)} in column {title!r} were pooled as those of one device"
            changes = {"only": [f"{title}={present[0]}"]} if named else {"machine": title}
            other = Alternative("those are different machines", changes)
            notes.guess(WarningText(cause, code="pooled_devices", path=("columns", title)), other)


def _tells_apart(values: ValueColumn, rows: Succession, up: np.ndarray | None, needs_overlaps: bool) -> bool:
    """Whether a column's values behave like machines, whose rows overlap one another's by chance but never their own.

    Reasons do not overlap at all. If the stops are so few that chance might leave none either, machines are plausible,
    unless the caller `needs_overlaps`.
    """
    codes = values.codes[rows.rows]
    if up is not None:  # Each machine both runs and stands, and their rows are mixed together.
        runs, counts = np.bincount(codes, up[rows.rows]), np.bincount(codes)
        if np.sum((runs > 0) & (runs < counts)) < 2 or counts[runs == 0].sum() > np.sum(counts - runs) / 2:
            return False
        if np.mean(np.diff(codes) != 0) < 0.2:
            return False
        if not rows.are_intervals:
            return not needs_overlaps or rows.clashes > len(codes) / 5
    device = np.append(0, np.cumsum(~rows.follows)) * len(values.cells) + codes
    if rows.overlaps and rows.timed:
        own = Succession(device, rows.start, rows.end, np.ones(len(codes), bool))
        alike = np.sum((np.bincount(codes) / len(codes)) ** 2)  # The chance that two rows have the same value.
        if own.overlaps > rows.overlaps * (0.1 if needs_overlaps else 0.7 * alike):
            return False
    if needs_overlaps:
        return rows.timed and rows.overlaps >= 5
    if values.are_flags or NOT_RUNNING & set(values.meanings):
        return False
    times = rows.time_by_code(values.codes, len(values.cells))
    by_chance = np.sum((times.sum() - times)[codes]) / (rows.span or 1)
    as_by_chance = pdtr(rows.overlaps, by_chance) > 1e-3 or rows.overlaps > by_chance / 4
    return len(np.unique(codes)) > 1 and bool(as_by_chance or not rows.timed)
