"""A production line: devices joined by buffers."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from fluidrel.errors import FieldError, ModelError, brief
from fluidrel.model.base import Model
from fluidrel.model.buffer import Buffer
from fluidrel.model.checks import (
    check_controls,
    check_flow,
    check_parts,
    check_rework_keeps_pallet,
    find_crews,
    find_loop,
    find_rework,
    find_timetables,
    signs_of_parts,
)
from fluidrel.model.device import Device, refuse_duplicates
from fluidrel.model.inputs import ManyNested, default
from fluidrel.model.layout import Layout, Loop, lay_out
from fluidrel.model.quantities import TimeUnit
from fluidrel.model.resources import Crew, Pallets
from fluidrel.model.schedules import Schedule, Timetable, common_period, joined
from fluidrel.support.limits import MAX_DEVICES

Material = Literal["flow", "parts"]
_LISTS = ("devices", "buffers", "crews", "pallets", "schedules")


class Line(Model):
    """Devices and buffers that form one tree. `Line.series` builds one from its parts in flow order.

    Args:
        devices: The machines. There is at least one.
        buffers: The buffers, each with a name and the names of its devices. Without any, the devices work side by
            side.
        material: "flow", or "parts". It is "parts" by default if a cycle time or an interval is random, parts arrive in
            batches, or some are reworked.
        crews: The repair crews. A device without a crew never waits for its repair.
        pallets: Pallets, or kanban or CONWIP cards, which limit the work in process in segments of the line.
        schedules: The breaks, nights and weekends in which devices are off.
        name, time_unit, format, kind: As in `Model`.

    Example:
        >>> import fluidrel as fr
        >>> a, b = (fr.Device(name=name, rate=1, mtbf=90, mttr=10) for name in "AB")
        >>> line = fr.Line.series(a, fr.Buffer(capacity=20), b)
        >>> line.buffers[0]
        Buffer(name='B1', capacity=20.0, upstream=('A',), downstream=('B',))
    """

    kind: Literal["line"] = "line"
    devices: ManyNested[Device] = Field(min_length=1)
    buffers: ManyNested[Buffer] = default(())
    material: Material = "flow"
    crews: ManyNested[Crew] = default(())
    pallets: ManyNested[Pallets] = default(())
    schedules: ManyNested[Schedule] = default(())

    @field_validator(*_LISTS, mode="before")
    @classmethod
    def _within_limit(cls, parts: Any) -> Any:
        if isinstance(parts, list | tuple) and len(parts) > MAX_DEVICES:
            cause = f"{len(parts):,} entries are past the limit of {MAX_DEVICES:,}"
            raise FieldError(cause, "split the line", code="too_large")
        return parts

    @model_validator(mode="after")
    def _one_tree(self) -> Self:
        for i, buffer in enumerate(self.buffers):
            if buffer.name is None:
                raise FieldError("is missing", "add it", code="missing", path=("buffers", i, "name"))
        names = {(key, i, "name"): part.name for key in _LISTS for i, part in enumerate(getattr(self, key))}
        refuse_duplicates("name", list(names.values()), list(names).__getitem__)
        if (machines := sum(device.count for device in self.devices)) > MAX_DEVICES:
            d = max(range(len(self.devices)), key=lambda d: self.devices[d].count)
            cause = f"the counts make {machines:,} machines, past the limit of {MAX_DEVICES:,}"
            raise FieldError(cause, "lower them", code="too_large", path=("devices", d, "count"), place="")
        self.layout, self.crew_of, self.loops, self.timetables  # noqa: B018  # Finding these checks them.
        for d, again in self.reworks.items():
            for p, loop in enumerate(self.loops):
                check_rework_keeps_pallet(d, again, p, loop)
        check_controls(self.devices, self.buffers)
        self._settle_material()
        return self

    def _settle_material(self) -> None:
        """Make it a line of parts if anything calls for that, and check that all else suits its material."""
        if sign := next(signs_of_parts(self.devices, self.buffers), None):
            if self.material == "flow" and "material" in self.model_fields_set:
                cause, remedy = f"a 'flow' {sign[1]}", f"write 'parts', or {sign[2]}"
                raise FieldError(cause, remedy, code="conflict", path=("material",), related=[sign[0]])
            self.__dict__["material"] = "parts"
        if self.material == "flow":
            for b, buffer in enumerate(self.buffers):
                check_flow(b, buffer)
            return
        for d in (d for d, device in enumerate(self.devices) if device.controls):
            cause, remedy = (
                "controls set the speed of a flow, and this is a line of parts",
                "remove them, or make it a flow",
            )
            related = [sign[0] if sign else ("material",)]
            raise FieldError(cause, remedy, code="conflict", path=("devices", d, "controls"), related=related)
        named = {device.name: device for device in self.devices}
        for b, buffer in enumerate(self.buffers):
            check_parts(b, buffer, named)

    def _oldest_format(self) -> int:
        is_shop = len(self.devices) > 1 and not self.buffers
        is_unbounded = any(buffer.capacity == math.inf for buffer in self.buffers)
        return max(super()._oldest_format(), 3 if is_unbounded else 2 if is_shop else 1)

    @cached_property
    def crew_of(self) -> dict[int, int]:
        """From the index of each device that has a crew to the index of that crew."""
        return find_crews(self.crews, self._index()) if self.crews else {}

    @cached_property
    def crew_members(self) -> tuple[tuple[int, ...], ...]:
        """For each crew, the indices of the devices that it repairs, in the order in which the crew lists them."""
        index = self._index() if self.crews else {}
        return tuple(tuple(index[name] for name in crew.devices) for crew in self.crews)

    @cached_property
    def short_crews(self) -> list[int]:
        """The indices of the crews that have fewer repairers than machines that fail, and so can keep one waiting."""
        failing = [device.count * bool(device.modes or device.states) for device in self.devices]
        return [c for c, crew in enumerate(self.crews) if crew.size < sum(failing[d] for d in self.crew_members[c])]

    @cached_property
    def loops(self) -> tuple[Loop, ...]:
        """The segment of the line that each of `pallets` travels."""
        index = self._index() if self.pallets else {}
        return tuple(find_loop(p, each, index, self.layout, self.buffers) for p, each in enumerate(self.pallets))

    @cached_property
    def binding_loops(self) -> list[tuple[int, Loop]]:
        """The count and the segment of each set of pallets that is small enough to run out."""
        loops = zip(self.pallets, self.loops, strict=True)
        return [(pallets.count, loop) for pallets, loop in loops if pallets.count < self.places(loop)]

    def places(self, loop: Loop) -> float:
        """The most material that a segment can hold: in its buffers and, for parts, in its machines and for rework.

        No more parts can wait for rework than their way holds, since new ones enter it only while none waits.
        """
        ways = [loop, *(again for again in self.reworks.values() if again.stations[0] in loop.stations)]
        members = [d for way in ways for j in way.stations for d in self.layout.stations[j].devices]
        machines = sum(self.devices[d].count for d in members) if self.material == "parts" else 0
        return sum(self.buffers[b].capacity for way in ways for b in way.buffers) + machines

    @cached_property
    def reworks(self) -> dict[int, Loop]:
        """From the index of each device with `rework` to the segment that its parts go through again."""
        senders = [d for d, device in enumerate(self.devices) if device.rework]
        index = self._index() if senders else {}
        return {d: find_rework(d, self.devices, index, self.layout, self.buffers) for d in senders}

    @cached_property
    def timetables(self) -> list[tuple[Timetable, list[int]]]:
        """The timetable of each schedule that is ever off, with the indices of its devices."""
        return find_timetables(self.schedules, self._index(), self.time_unit) if self.schedules else []

    def shared_timetable(self, devices: Iterable[int]) -> Timetable | None:
        """The breaks of these devices as one timetable; or None unless they have some, and all have the same."""
        wanted = set(devices)
        own = [(timetable, wanted.intersection(kept)) for timetable, kept in self.timetables]
        own = [(timetable, kept) for timetable, kept in own if kept]
        return joined([each for each, _ in own]) if own and all(kept == wanted for _, kept in own) else None

    @cached_property
    def period(self) -> float:
        """The time after which all schedules start together again, or else their longest period; 0 without any."""
        periods = [timetable.period for timetable, _ in self.timetables]
        return common_period(periods) or max(periods) if periods else 0.0

    def _index(self) -> dict[str, int]:
        return {device.name: d for d, device in enumerate(self.devices)}

    @property
    def features(self) -> list[str]:
        """Which of "parts", "crews", "pallets", "scrap" and "count" the line uses."""
        if self.format == 1:
            return []
        used = {"parts": self.material == "parts", "crews": self.crews, "pallets": self.pallets}
        used |= {"scrap": any(d.scrap for d in self.devices), "count": any(d.count > 1 for d in self.devices)}
        return [feature for feature, present in used.items() if present]

    @cached_property
    def layout(self) -> Layout:
        """Stations and their links, by index."""
        links = tuple(
            (b.name, None if b.arrivals else b.upstream, None if b.demand else b.downstream) for b in self.buffers
        )
        return lay_out(tuple(device.name for device in self.devices), links)

    @classmethod
    def series(
        cls,
        *parts: Device | Buffer | Sequence[Device],
        name: str | None = None,
        time_unit: TimeUnit | None = None,
        material: Material | None = None,
        crews: Iterable[Crew | Mapping[str, Any]] = (),
        pallets: Iterable[Pallets | Mapping[str, Any]] = (),
        schedules: Iterable[Schedule | Mapping[str, Any]] = (),
    ) -> "Line":
        """A line from devices and buffers in flow order. A list of devices is a parallel station.

        Args:
            parts: Stations and buffers in turn. It may start with a buffer that has `arrivals`, and end with one that
                has `demand`. A buffer without a name is called B1 after the first station, B2 after the second, and so
                on, and B0 before the first.
            name, time_unit: As in `Model`.
            material, crews, pallets, schedules: As in `Line`.
        """
        first = int(len(parts) > 1 and isinstance(parts[0], Buffer) and parts[0].arrivals is not None)
        stations = {k: _station(parts[k], k) for k in range(first, len(parts), 2)}
        taken = {device.name for station in stations.values() for device in station}
        taken.update(part.name for part in parts if isinstance(part, Buffer) and part.name)
        buffers = []
        for k in range(1 - first, len(parts), 2):
            if not isinstance(buffer := parts[k], Buffer):
                cause = f"part {k + 1} of the series is {brief(buffer)}"
                remedy = "put a Buffer between devices (capacity=0 couples them rigidly)"
                raise ModelError(cause, remedy, code="wrong_type", path=("parts", k), place="")
            if k + 1 == len(parts) and not buffer.demand:
                cause, remedy = "the series ends with a buffer", "add the device that empties it, or give it a demand"
                raise ModelError(cause, remedy, code="missing", path=("parts", k), place="")
            numbered = f"B{(k + 1 - first) // 2}"
            while numbered in taken:
                numbered += "'"
            upstream, downstream = ([device.name for device in stations.get(k + step, ())] for step in (-1, 1))
            buffers.append(buffer.replace(name=buffer.name or numbered, upstream=upstream, downstream=downstream))
        devices = tuple(device for station in stations.values() for device in station)
        given: dict[str, Any] = {"material": material, "crews": crews, "pallets": pallets, "schedules": schedules}
        more = {key: value for key, value in given.items() if value}
        return cls(name=name, time_unit=time_unit, devices=devices, buffers=tuple(buffers), **more)


def _station(part: Any, index: int) -> list[Device]:
    members = list(part) if isinstance(part, list | tuple) else [part]
    if not members or not all(isinstance(member, Device) for member in members):
        cause, remedy = f"part {index + 1} of the series is {brief(part)}", "put a Device or a list of devices there"
        raise ModelError(cause, remedy, code="wrong_type", path=("parts", index), place="")
    return members
