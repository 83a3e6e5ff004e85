"""The checks of a line that take more than one of its parts."""

import math
from collections.abc import Mapping, Sequence

from fluidrel.errors import suggest
from fluidrel.model.buffer import Buffer
from fluidrel.model.device import Device
from fluidrel.model.layout import Layout, Loop
from fluidrel.model.resources import Crew, Pallets


def _known(place: str, name: str, index: Mapping[str, int]) -> int:
    if name not in index:
        raise ValueError(f"{place}: unknown device {name!r}; {suggest(name, index)}")
    return index[name]


def find_crews(crews: Sequence[Crew], index: Mapping[str, int]) -> dict[int, int]:
    """The crew of each device that has one, by index."""
    found: dict[int, int] = {}
    for c, crew in enumerate(crews):
        for name in crew.devices:
            if found.setdefault(_known(f"crews[{crew.name!r}].devices", name, index), c) != c:
                other = crews[found[index[name]]].name
                raise ValueError(f"crews[{crew.name!r}].devices: {name!r} is in {other!r} too; keep it in one crew")
    return found


def find_loop(pallets: Pallets, index: Mapping[str, int], layout: Layout, buffers: Sequence[Buffer]) -> Loop:
    """The stretch that these pallets travel. Every unit that is loaded must come to be unloaded, and no other."""
    place = f"pallets[{pallets.name!r}]"
    first, last = (
        layout.station_of[_known(f"{place}.{key}", getattr(pallets, key), index)] for key in ("load", "unload")
    )
    if (loop := layout.path(first, last)) is None:
        remedy = "swap load and unload" if layout.path(last, first) else "name two devices on one path"
        raise ValueError(f"{place}: {pallets.unload!r} is not downstream of {pallets.load!r}; {remedy}")
    for b in loop.buffers:
        name = buffers[b].name
        if len(layout.upstream[b]) + len(layout.downstream[b]) > 2:
            raise ValueError(
                f"{place}: material merges or splits at {name!r}, so pallets would be gained or lost there; end the "
                "loop before that buffer, or start it after"
            )
        if any(ratio != 1 for ratio in (buffers[b].ratios or {}).values()):
            raise ValueError(f"{place}: {name!r} has ratios, but a pallet carries one unit; end the loop before it")
    return loop


def check_parts(buffer: Buffer, devices: Mapping[str, Device]) -> None:
    """Raise unless the buffer holds whole parts, and enough of them for each device that it feeds to start."""
    place = f"buffers[{buffer.name!r}]"
    for key, value in (("capacity", buffer.capacity), *((f"ratios.{k}", v) for k, v in (buffer.ratios or {}).items())):
        if value % 1:
            raise ValueError(f"{place}.{key}: {value:g} is not a whole number of parts; round it")
    if buffer.ratios:
        check_batch(buffer, sum(devices[name].count for name in buffer.upstream))


def least_places(buffer: Buffer, machines: int) -> float:
    """Those with which a buffer and the parts of so many blocked machines make up the largest batch that is taken."""
    unit = math.gcd(*(int(buffer.ratio(name)) for name in buffer.upstream + buffer.downstream))
    return max(max(map(buffer.ratio, buffer.downstream)) - unit * machines, 0.0)


def check_batch(buffer: Buffer, machines: int) -> None:
    """Raise unless the buffer has its `least_places`."""
    taker = max(buffer.downstream, key=buffer.ratio)
    if buffer.capacity < (least := least_places(buffer, machines)):
        raise ValueError(
            f"buffers[{buffer.name!r}].capacity: with {buffer.capacity:g} places {taker!r} would never have the "
            f"{buffer.ratio(taker):g} parts that it needs to start; give at least {least:g}"
        )
