"""Seeded random lines as they run: a `mixed_line` with open ends, conveyors, schedules, rework and controls added.

A key that the model refuses in that line, such as rework across an assembly, is left out. A line may still have no
steady state, as when two unbounded queues feed one assembly.
"""

from contextlib import suppress

import numpy as np

import fluidrel as fr
from benchmarks.mixed import distribution, mixed_line
from benchmarks.plants import spread

CHANCES = {  # The share of lines that may use each feature.
    "arrivals": 0.45, "demand": 0.45, "unbounded": 0.2, "conveyors": 0.45, "schedules": 0.4, "rework": 0.45,
    "controls": 0.5, "shapes": 0.3,
}  # fmt: skip


def _top_rate(line, devices):
    return sum(line.devices[d].count * line.devices[d].top_rate for d in devices)


def _changed(parts, k, **keys):
    return [part.replace(**keys) if i == k else part for i, part in enumerate(parts)]


def _open_end(line, rng, station, key):
    """The line with a buffer of arrivals before a station, or of demand after it."""
    is_parts, is_open = line.material == "parts", rng.random() < 0.3
    rate = _top_rate(line, station.devices) * (spread(rng, 0.1, 0.4) if is_open else spread(rng, 0.4, 1.3))
    batch = int(rng.integers(2, 9)) if is_parts and key == "arrivals" and rng.random() < 0.3 else 1
    end = {"interval": distribution(rng, batch / rate)} if is_parts else {"rate": rate}
    capacity = 0 if rng.random() < 0.2 else spread(rng, 1, 40)
    buffer = {"name": f"{key}{len(line.buffers)}", "capacity": round(capacity) if is_parts else capacity}
    names = [line.devices[d].name for d in station.devices]
    if key == "arrivals":
        buffer |= {"downstream": names, key: end | {"batch": batch}} | ({"capacity": "unbounded"} if is_open else {})
    else:
        buffer |= {"upstream": names, key: end | {"backlog": is_open}}
    if rng.random() < 0.1:
        buffer |= {"mtbf": spread(rng, 100, 500), "mttr": spread(rng, 1, 10)}
    return line.replace(buffers=[*line.buffers, buffer])


def _conveyor(line, rng, b):
    """The line with a travel time in a buffer: from a small part of the time that fills it, to more than all."""
    stations = line.layout.upstream[b] or line.layout.downstream[b]
    filling = min(line.buffers[b].capacity, 30) / _top_rate(line, line.layout.stations[stations[0]].devices)
    return line.replace(buffers=_changed(line.buffers, b, travel_time=filling * spread(rng, 0.05, 1.5)))


def _schedule(line, rng, base):
    """The line with one more schedule, for all devices or for some."""
    period = base * int(rng.choice([1, 1, 2, 3]))
    starts = np.sort(rng.random(int(rng.integers(1, 4)))) * (rng.random() < 0.8)
    off = [[period * start, period * min(start + spread(rng, 0.01, 0.15), 1)] for start in starts]
    off += [[0.97 * period, period]] * (rng.random() < 0.2)
    some = [device.name for device in line.devices if rng.random() < 0.5] if rng.random() < 0.6 else None
    schedule = {"name": f"hours{len(line.schedules)}", "period": period, "off": off, "devices": some or None}
    return line.replace(schedules=[*line.schedules, schedule])


def _rework(line, rng, d):
    to = line.devices[max(d - int(rng.integers(0, 4)), 0)].name
    return line.replace(devices=_changed(line.devices, d, rework={"share": spread(rng, 0.02, 0.4), "to": to}))


def _control(line, rng, d):
    """The line with a control that guards a device's output against filling, or its input against running empty."""
    station = line.layout.stations[line.layout.station_of[d]]
    b = int(rng.choice(station.inputs + station.outputs))
    room, speed = min(line.buffers[b].capacity, 50), float(rng.choice([0, 0.5, 0.9]))
    at, until = 1 if rng.random() < 0.4 else rng.uniform(0.7, 1), rng.uniform(0.52, 0.65)
    at, until = (at, until) if b in station.outputs else (1 - at, 1 - until)
    control = {"buffer": line.buffers[b].name, "at": at * room, "until": until * room, "speed": speed}
    return line.replace(devices=_changed(line.devices, d, controls=[*line.devices[d].controls, control]))


def _shape(line, rng, d):
    """The line with a triangular or normal time for a device's cycle or repair."""
    key = "cycle_time" if line.material == "parts" else "downtime"
    mean = 1 / line.devices[d].top_rate if line.material == "parts" else line.devices[d].mttr or 0
    low, mode, high = np.sort(rng.uniform(0.1, 2, 3)) * mean
    time = {"dist": "triangular", "low": low, "mode": mode, "high": high}
    time = time if rng.random() < 0.5 else {"dist": "normal", "mean": mean, "sd": mean * spread(rng, 0.05, 0.4)}
    cleared = {"rate" if line.material == "parts" else "mttr": None}
    return line.replace(devices=_changed(line.devices, d, **cleared, **{key: time}))


def working_line(seed):
    """A line of 1 to about 12 stations, of parts or a flow, that may use any key of the model."""
    line, rng = mixed_line(seed), np.random.default_rng([7, seed])
    uses = {name for name, chance in CHANCES.items() if rng.random() < chance}

    def add(feature, chance, change, *arguments):
        nonlocal line
        if feature in uses and rng.random() < chance:
            with suppress(fr.ModelError):
                line = change(line, rng, *arguments)

    for station in line.layout.stations:
        add("arrivals", 0.8 * (not station.inputs), _open_end, station, "arrivals")
        add("demand", 0.8 * (not station.outputs), _open_end, station, "demand")
    for b in range(len(line.buffers)):
        add(
            "unbounded", 0.3, lambda line, _, b=b: line.replace(buffers=_changed(line.buffers, b, capacity="unbounded"))
        )
        add("conveyors", 0.6, _conveyor, b)
    for chance, base in zip((1, 0.5), [spread(rng, 30, 500)] * 2, strict=True):
        add("schedules", chance, _schedule, base)
    for d in range(len(line.devices)):
        add("rework", 0.4 * (line.material == "parts"), _rework, d)
        for chance in (0.5, 0.2):
            add("controls", chance * (line.material == "flow") * bool(line.buffers), _control, d)
        add("shapes", 0.5, _shape, d)
    return line.replace(name=f"working-{seed}")
