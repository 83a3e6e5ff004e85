"""`fit`, which reads a log, builds each device's history, and estimates its distributions."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

from fluidrel.errors import ModelError, brief, choice, listing, within_memory
from fluidrel.fitting.estimating.estimates import fit_device
from fluidrel.fitting.estimating.plausibility import warn_of_doubts
from fluidrel.fitting.histories.working_time import read_shifts
from fluidrel.fitting.options import COLUMN_OPTIONS, Options
from fluidrel.fitting.reading.log import Form
from fluidrel.fitting.reading.timestamps import ORDERS
from fluidrel.fitting.readings import LogReader, Reading
from fluidrel.fitting.results import FitResult
from fluidrel.io.cells import UNIT_SECONDS
from fluidrel.io.files import PathLike, read_bytes
from fluidrel.io.sheets import Frame, is_frame
from fluidrel.io.tables import errors_in_file, read_sheets
from fluidrel.model.arguments import texts
from fluidrel.model.quantities import SECONDS
from fluidrel.support.frozen import FrozenDict
from fluidrel.support.limits import MAX_LOG_BYTES
from fluidrel.support.progress import Wait

_ROLES = (*COLUMN_OPTIONS, "state", "by")


@within_memory
def fit(
    path: PathLike | Frame,
    *,
    time_unit: str = "min",
    sheet: str | None = None,
    machine: str | None = None,
    date: str | None = None,
    start: str | None = None,
    end: str | None = None,
    end_date: str | None = None,
    duration: str | None = None,
    duration_unit: str | None = None,
    kind: str | None = None,
    state: str | None = None,
    up: str | int | Sequence[str | int] = (),
    down: str | int | Sequence[str | int] = (),
    by: str | None = None,
    only: Sequence[str] = (),
    exclude: Sequence[str] = (),
    shifts: Sequence[str] = (),
    long_gaps: str | None = None,
    overlaps: str | None = None,
    name: str = "device",
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> FitResult:
    """Fit uptime and downtime distributions to a log of stops or of states.

    Args:
        path: A CSV, TSV or XLSX file or a pandas DataFrame, with a row for each stop, or for each interval, change or
            sample of a state.
        time_unit: The unit of the results: "s", "min", "h" or "d".
        sheet: The workbook's sheet, if it cannot be found.
        machine, date, start, end, end_date, duration, state: The titles of these columns, if they cannot be found.
        duration_unit: The unit of durations that name none, which may also be "ms".
        kind: Whether the log lists "stops", between which a device runs, or "states", which cover all the time that
            counts. By default the rows show it.
        up, down: The states or codes in which a device runs and has failed, besides the usual words. Time in any
            other state is neither uptime nor downtime.
        by: The column of reasons, to fit a failure mode for each.
        only: Keeps only the rows with "COLUMN=VALUE". The others do not touch the uptime.
        exclude: Leaves out stops by words in any column, or by "COLUMN=VALUE". Their time is not uptime either.
        shifts: Working time, like "Mon-Fri 06:00-22:00". By default it is read from the log.
        long_gaps: Whether a time without stops that is too long to be chance was "up", or the device was "off". By
            default it was off only before its first stop and after its last.
        overlaps: Whether stops that overlap "merge" into one or "keep" their own lengths. By default they merge if the
            log names the machine; otherwise they may be stops of different parts of a line, and are kept.
        name: The device's name, in a log without a machine column.
        date_order: "dmy", "mdy" or "ymd", for dates like 03/04/25.
        decimal, encoding: As in `load`.

    Example:
        >>> import fluidrel as fr
        >>> with open("stops.csv", "w") as log:
        ...     print("start (min),duration (min)", file=log)
        ...     for k in range(40):
        ...         print(100 * k, 3 + k % 5, sep=",", file=log)
        >>> fr.fit("stops.csv", name="press").devices[0].mttr
        5.0
    """
    for option, given, known in (
        ("time_unit", time_unit, SECONDS),
        ("duration_unit", duration_unit, UNIT_SECONDS),
        ("date_order", date_order, ORDERS),
        ("kind", kind, ("stops", "states")),
        ("long_gaps", long_gaps, ("up", "off")),
        ("overlaps", overlaps, ("merge", "keep")),
        ("decimal", decimal, ("point", "comma")),
    ):
        choice(option, given, known)
    read_shifts(shifts := texts("shifts", shifts))  # Refuse a bad one before a long log is read.
    options = Options(
        machine=machine,
        date=date,
        start=start,
        end=end,
        end_date=end_date,
        duration=duration,
        kind=kind,
        shifts=shifts,
        long_gaps=long_gaps,
        overlaps=overlaps,
        name=name,
        state=state,
        up=_states("up", up),
        down=_states("down", down),
        by=by,
        only=texts("only", only),
        exclude=texts("exclude", exclude),
        date_order=date_order,
        duration_unit=duration_unit,
        decimal=decimal,
    )
    with Wait("fitting the log") as wait:
        layout, form, histories, notes = _read(path, sheet, encoding, options, time_unit, wait)
        devices = []
        for history in histories:
            devices.append(fit_device(history, form.reasons if by else None, SECONDS[time_unit]))
            warn_of_doubts(devices[-1], history, form, notes)
            wait.tell(0.8 + 0.2 * len(devices) / len(histories))
    used = {"sheet": layout.table.sheet.name} if layout.table.sheet.name else {}
    filtered = {each.column for each in notes.filtered}
    return FitResult(
        devices=tuple(devices),
        time_unit=time_unit,
        columns=FrozenDict(used | {role: form.columns[role].title for role in _ROLES if role in form.columns}),
        unused=tuple(
            c.title for c in layout.table.columns if c not in form.columns.values() and c.title not in filtered
        ),
        counted=_counted(form, filtered=bool(filtered)),
        states=FrozenDict(form.states),
        rows=form.rows,
        merged=sum(history.merged for history in histories),
        dropped=FrozenDict(+notes.dropped),
        filtered=tuple(notes.filtered),
        assumptions=tuple(notes.assumptions),
        warnings=notes.warnings,
    )


def _read(source: Any, sheet: str | None, encoding: str | None, options: Options, unit: str, wait: Wait) -> Reading:
    """The reading of a file or a DataFrame. Its cells are freed on return, before the estimates take their memory."""
    content = source if is_frame(source) else read_bytes(source, MAX_LOG_BYTES)
    with errors_in_file(source):
        sheets = read_sheets(content, MAX_LOG_BYTES, sheet, encoding)
        del content
        return LogReader(sheets, options, lambda done: wait.tell(0.8 * done)).read(unit)


def _counted(form: Form, filtered: bool) -> str:
    """A phrase that says which rows were counted as stops."""
    rows = "every row"
    if form.states:
        down = listing((name for name, kind in form.states.items() if kind == "down"), 30)
        rows += f" with {down} in column {form.columns['state'].title!r}"
    between = "" if form.shows_running else ", and the working time between stops as uptime"
    return f"{rows}{' that the filters leave' * filtered} as a stop{between}"


def _states(option: str, given: Any) -> list[str]:
    """The states given for `up` or `down`, as a list of texts. There may be one or several, each a word or a code."""
    states = list(given) if isinstance(given, list | tuple | set) else [given]
    if not all(isinstance(state, str | Real) for state in states):
        remedy = "give a word or a code, or a list of them"
        raise ModelError(f"{brief(given)} is not a state", remedy, code="wrong_type", path=(option,))
    return [str(state) for state in states]
