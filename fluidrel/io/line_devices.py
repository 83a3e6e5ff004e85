"""The devices and crews in the rows of a table."""

import re
from functools import partial
from typing import Any

from fluidrel.errors import KeyPath, ModelError, WarningText, listing, warn
from fluidrel.io.cells import Row, folded, text_of
from fluidrel.io.line_cells import LineCells
from fluidrel.io.line_times import read_time, time_path
from fluidrel.io.line_titles import CYCLE
from fluidrel.model.device import Device

PARALLEL = (
    "for like machines in parallel, keep one row and add a column 'count'; for unlike ones, give each a row and a "
    "name of its own, and the same value in a column 'station'"
)

_MANY = 20  # Machines in parallel. A higher "count" may well be the number of parts made.
_AGREE = 0.006  # The error of an availability that was rounded to whole percent.


def device_path(cells: LineCells, row: Row, path: KeyPath) -> KeyPath:
    """The path of the cell behind a key of this row's device. A device's keys are named like the columns' roles."""
    return time_path(cells, row, CYCLE, path[1:]) if path[:1] == ("cycle_time",) else cells.path(row, path and path[0])


def read_devices(cells: LineCells) -> list[Device]:
    """The table's devices, one for each row."""
    devices: dict[str, Device] = {}
    for row in cells.rows:
        name = text_of(cells.cell(row, "name"))
        if not name:
            raise cells.fault(row, "name", "is missing", "give a name", code="missing")
        if folded(name) in devices:
            raise cells.fault(row, "name", f"{name!r} is a duplicate name", PARALLEL, code="duplicate")
        count, scrap, good = (cells.value(row, role) for role in ("count", "scrap", "yield"))
        if count and count % 1:
            remedy = "give the number of machines"
            raise cells.fault(row, "count", f"{count:g} is not a whole number", remedy, code="not_whole")
        keys = _speed(cells, row) | (failures := _failures(cells, row))
        keys["observations"] = _observations(cells, row, fails=bool(failures) and all(failures.values()))
        keys["wear"] = folded(cells.cell(row, "wear")) or "operation"
        keys |= {"count": count or 1, "scrap": round(1 - good, 14) if good else scrap or 0.0}
        try:
            devices[folded(name)] = Device(name=name, **keys)
        except ModelError as error:
            raise cells.placed(error, partial(device_path, cells, row)) from None
    _warn_of_assumptions(cells, list(devices.values()))
    return list(devices.values())


def _speed(cells: LineCells, row: Row) -> dict[str, Any]:
    """The device's `rate` or `cycle_time` key. A fixed cycle becomes a rate, which every file format can hold."""
    time = read_time(cells, row, CYCLE)
    if isinstance(time, dict):
        return {"cycle_time": time}
    return {"rate": cells.value(row, "rate") or 1 / time}


def failure_pair(cells: LineCells, row: Row, failure: str, repair: str) -> tuple[float | None, float | None]:
    """The row's numbers for a failure role and a repair role. It is an error to give only one of them."""
    failing, repairing = cells.value(row, failure), cells.value(row, repair)
    if (failing and repairing is None) or (repairing and failing is None):
        remedy = "give both failure and repair, or neither for a part that never fails"
        raise cells.fault(row, repair if failing else failure, "is missing", remedy, code="missing")
    return failing, repairing


def _failures(cells: LineCells, row: Row) -> dict[str, Any]:
    """The device's keys for any two of failure, repair and availability. Of all three, the first two are used."""
    failure = "failure_rate" if "failure_rate" in cells.columns else "mtbf"
    repair = "repair_rate" if "repair_rate" in cells.columns else "mttr"
    keys = {role: value for role in (failure, repair, "availability") if (value := cells.value(row, role)) is not None}
    if len(keys) == 3 or keys.get("availability") == 1:
        return {role: keys[role] for role in (failure, repair)} if len(keys) == 3 else {}
    if "availability" not in keys:
        lacking = "availability" if "availability" in cells.columns else None
        failure_pair(cells, row, *(role if role in cells.columns else lacking or role for role in (failure, repair)))
    elif len(keys) == 1:
        remedy = "an availability does not say how long stops last, so give this too"
        raise cells.fault(row, repair if repair in cells.columns else failure, "is missing", remedy, code="missing")
    return keys


def _observations(cells: LineCells, row: Row, fails: bool) -> int | None:
    """The number of stops behind the row's means. A device that never fails may have 0."""
    stops = cells.value(row, "observations")
    if stops is not None and (stops % 1 or (fails and not stops)):
        cause = f"{stops:g} is not a whole number of 1 or more"
        remedy = "give the number of stops, or leave the cell empty"
        raise cells.fault(row, "observations", cause, remedy, code="not_whole" if stops else "zero")
    return int(stops) if stops else None


def _warn_of_assumptions(cells: LineCells, devices: list[Device]) -> None:
    """Warn where the devices may not be what the table's author meant."""

    def warn_of_column(role: str, cause: str, *, code: str) -> None:
        warn(WarningText(cause, code=code, path=("columns", cells.columns[role].title)))

    rows = list(zip(cells.rows, devices, strict=True))
    if perfect := [device.name for row, device in rows if not device.fails and cells.value(row, "availability") != 1]:
        others = "though others fail, " * (len(perfect) < len(devices) and any(device.fails for device in devices))
        cause = f"taken as never failing, {others}since no failure is given: {listing(perfect)}"
        warn(WarningText(cause, code="assumed_no_failures"))
    stated = [(device, share) for row, device in rows if device.fails and (share := cells.value(row, "availability"))]
    if differ := [
        d.name
        for d, share in stated
        if abs(1 / (1 + d.downtime_distribution.mean / d.uptime_distribution.mean) - share) > _AGREE
    ]:
        title = cells.columns["availability"].title
        cause = f"column {title!r} disagrees with the failure and repair used for {listing(differ)}"
        warn_of_column("availability", cause, code="columns_disagree")
    if many := [device.name for device in devices if device.count > _MANY]:
        title = cells.columns["count"].title
        cause = f"column {title!r} was taken for parallel machines, over {_MANY} of {listing(many)}"
        warn_of_column("count", cause, code="assumed_parallel")


def read_crews(cells: LineCells, devices: list[Device]) -> list[dict[str, Any]]:
    """The keys of each repair crew. Rows that name the same crew share it, and any of them may give its size."""
    crews: dict[str, dict[str, Any]] = {}
    queried: set[str] = set()
    for row, device in zip(cells.rows, devices, strict=True):
        if not (name := cells.text(row, "crew")):
            continue
        if name.isdigit() and "crew_size" not in cells.columns:
            remedy = (
                "name the crew of repairers, as in 'fitters', and add a column 'crew size'; or head operators otherwise"
            )
            cause = f"{name} could be a crew's name or a number of people"
            raise cells.fault(row, "crew", cause, remedy, code="ambiguous")
        key = re.sub(r"(?<!\d)[\W_]+|[\W_]+(?!\d)", "", folded(name)) or name  # Crew 1.1 is not crew 11.
        crew = crews.setdefault(key, {"name": name, "size": None, "devices": []})
        if name != crew["name"] and name not in queried:
            queried.add(name)
            cause = f"the crew {name!r} of {device.name!r} was taken for {crew['name']!r}, which is spelt almost alike"
            remedy = "if they are one, spell them alike, and if they are two, give them clearly different names"
            path = ("columns", cells.columns["crew"].title)
            warn(WarningText(cause, remedy, code="assumed_one_crew", path=path))
        if size := cells.value(row, "crew_size"):
            if crew["size"] not in (None, size) or size % 1:
                cause, remedy = f"{size:g} cannot be the size of {name!r}", "give it one whole number"
                raise cells.fault(row, "crew_size", cause, remedy, code="not_whole" if size % 1 else "conflict")
            crew["size"] = size
        crew["devices"].append(device.name)
    if alone := [crew["name"] for crew in crews.values() if crew["size"] is None]:
        cause = f"taken as one repairer each, since no 'crew size' is given: {listing(alone)}"
        warn(WarningText(cause, code="assumed_crew_size"))
    return [crew | {"size": crew["size"] or 1} for crew in crews.values()]
