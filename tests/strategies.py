"""Random devices and lines for property-based tests."""

import numpy as np
from hypothesis import strategies as st
from pytest import approx

import fluidrel as fr
from fluidrel.simulation.sampling.draws import draw, encode
from fluidrel.simulation.sampling.streams import ZIGGURATS


def spread(low, high):
    """Numbers from `low` to `high`, uniform on a logarithmic scale."""
    return st.floats(0, 1).map(lambda share: low * (high / low) ** share)


@st.composite
def devices(draw, name):
    device = {"name": name, "rate": draw(st.sampled_from([1.0, 0.5]) | spread(0.3, 3))}
    device["wear"] = draw(st.sampled_from(["operation", "running", "time"]))
    up, down = draw(spread(10, 1000)), draw(spread(1, 50))
    forms = [
        {"mtbf": up, "mttr": down},
        {"failure_modes": [{"name": "a", "mtbf": up, "mttr": down}, {"name": "b", "mtbf": 30, "mttr": 0.5}]},
        {"uptime": {"dist": "erlang", "mean": up, "shape": 2}, "mttr": down},
    ]
    return device | draw(st.sampled_from(forms))


@st.composite
def one_buffer_lines(draw, capacities=None):
    sides = [
        [draw(devices(f"{side}{k}")) for k in range(draw(st.integers(1, most)))] for side, most in (("a", 2), ("b", 1))
    ]
    capacity = draw(st.just(0.0) | spread(1e-6, 1e12) | spread(1, 100) if capacities is None else capacities)
    buffer = {"name": "B", "capacity": capacity, "upstream": [d["name"] for d in sides[0]], "downstream": ["b0"]}
    buffer |= draw(st.sampled_from([{}, {"mtbf": 300, "mttr": 7}])) | draw(st.sampled_from([{}, {"ratios": {"b0": 2}}]))
    return fr.parse({"devices": sides[0] + sides[1], "buffers": [buffer]})


def reverse(line):
    """The same line with material flowing the other way."""
    return line.replace(buffers=[b.replace(upstream=b.downstream, downstream=b.upstream) for b in line.buffers])


def rescale(line, material=1.0, time=1.0):
    """The same line in other units. `time` multiplies every duration."""

    def scaled(data):
        if isinstance(data, list):
            return [scaled(item) for item in data]
        if not isinstance(data, dict):
            return data
        factors = {"rate": material / time, "capacity": material, "failure_rate": 1 / time, "repair_rate": 1 / time}
        factors |= dict.fromkeys(("mtbf", "mttr", "mean"), time)
        return {key: value * factors[key] if key in factors else scaled(value) for key, value in data.items()}

    return fr.parse(scaled(line.to_dict()))


def series(*specs, capacity=10, **buffer):
    """A serial line from (rate, mtbf, mttr) triples; (rate,) never fails."""
    parts = []
    for k, spec in enumerate(specs):
        parts += [
            fr.Device(name=f"M{k + 1}", **dict(zip(("rate", "mtbf", "mttr"), spec, strict=False))),
            fr.Buffer(capacity=capacity, **buffer),
        ]
    return fr.Line.series(*parts[:-1])


def assert_balanced(line, result, tolerance=1e-9):
    """Every buffer gives out what it takes in, and every device's shares of time sum to 1."""
    devices = {device.name: device for device in line.devices}
    for buffer in line.buffers:
        into, out = (
            sum(
                result.devices[d].throughput * buffer.ratio(d) * (1 - devices[d].scrap * (d in buffer.upstream))
                for d in side
            )
            for side in (buffer.upstream, buffer.downstream)
        )
        assert abs(into - out) <= tolerance * into
        assert 0 <= result.buffers[buffer.name].mean_level <= buffer.capacity * (1 + 1e-12)
    for device in result.devices.values():
        shares = (device.working, device.starved, device.blocked, device.down)
        assert min(shares) >= 0
        assert abs(sum(shares) - 1) < 1e-9


def assert_conserved(line, result, tolerance):
    """Material is conserved at every buffer, with arrivals, demand and rework, and the line delivers what is left."""
    flows = [result.devices[device.name].throughput for device in line.devices]
    delivered = sum(flows[d] * line.devices[d].passed_share for d in line.layout.final_devices)
    for b, (buffer, figures) in enumerate(zip(line.buffers, result.buffers.values(), strict=True)):
        into, out = (
            sum(
                flow * buffer.net_ratio(device)
                for flow, device in zip(flows, line.devices, strict=True)
                if device.name in side
            )
            for side in (buffer.upstream, buffer.downstream)
        )
        for d, again in line.reworks.items():
            if again.stations[0] in line.layout.downstream[b]:
                out -= flows[d] * line.devices[d].rework.share * buffer.ratio(line.devices[d].rework.to)
        if buffer.arrivals:
            into = buffer.arrivals.mean_rate * (1 - figures.lost)
        if buffer.demand:
            out = buffer.demand.mean_rate * (1 if buffer.demand.backlog else figures.fill_rate)
            delivered += out
        assert out == approx(into, rel=tolerance), buffer.name
        assert into * (buffer.travel_time or 0) * (1 - tolerance) <= figures.mean_level <= buffer.capacity, buffer.name
    assert result.capability == approx(delivered, rel=tolerance)
    for name, device in result.devices.items():
        shares = (device.working, device.starved, device.blocked, device.down, device.off)
        assert (min(shares) >= 0, sum(shares)) == (True, approx(1, abs=1e-6)), name


def draws(distribution, count):
    """`count` random times from the distribution, drawn by the simulator's own sampler."""
    numbers, bits = (
        [*ZIGGURATS.tolist(), *encode(distribution)],
        np.random.SeedSequence(0).generate_state(count, np.uint64),
    )
    return np.array([draw(numbers, len(ZIGGURATS), each) for each in bits.tolist()])
