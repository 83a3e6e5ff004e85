"""Schedules, conveyors, controls and open ends in transients and shifts, against answers from first principles."""

import numpy as np
import pytest
from pytest import approx

import fluidrel as fr

both_materials = pytest.mark.parametrize("material", ["flow", "parts"])


def perfect(name, rate=1.0, **keys):
    return fr.Device(name=name, rate=rate, **keys)


def follow(line, times, start=None):
    return fr.transient(line, times, start, "simulation", precision=0.1, seed=1)


@both_materials
def test_output_stands_during_a_break_and_a_cycle_that_ends_as_it_starts_is_done(material):
    line = fr.Line.series(
        perfect("A", 10), material=material, schedules=[{"name": "S", "period": 1, "off": [[0.3, 0.6]]}]
    )
    result = follow(line, [0.3, 0.45, 0.6, 0.7, 1.45, 50])
    assert result.output == approx([3, 3, 3, 4, 10, 350], abs=1e-6)
    assert result.availability[1:4].tolist() == [0, 1, 1]


@both_materials
def test_a_repair_stands_during_a_break(material):
    press = perfect("A", mtbf=1e9, downtime=fr.Deterministic(mean=5))
    line = fr.Line.series(press, material=material, schedules=[{"name": "S", "period": 100, "off": [[0, 1], [3, 10]]}])
    assert follow(line, [12.9, 13.1], {"down": ["A"]}).availability.tolist() == [0, 1]


def test_a_steady_start_is_at_the_start_of_the_period():
    line = fr.Line.series(
        perfect("A", mtbf=9, mttr=1), schedules=[{"name": "S", "period": 10, "off": [[0, 2], [5, 6]]}]
    )
    result = fr.transient(line, [0, 1.9, 2, 5.5, 10], "steady", precision=0.02, seed=1)
    assert result.availability == approx([0, 0, 0.9, 0, 0], abs=0.03)
    assert result.output[-1] == approx(6.3, rel=0.02)


@both_materials
def test_shifts_start_when_the_line_does(material):
    hours = [{"name": "week", "hours": ["Mon-Fri 06:00-22:00"]}, {"name": "lunch", "period": 8, "off": [[2, 2.5]]}]
    line = fr.Line.series(perfect("A", 4), material=material, time_unit="h", schedules=hours)
    shift, week = (fr.simulate(line, 0.02, 1, horizon=horizon, shifts=288).shift for horizon in (8, "7 d"))
    assert (shift.outputs.min(), shift.outputs.max(), shift.shifts) == approx((30, 30, 288), abs=1e-4)
    assert week.mean == approx(300)


@pytest.mark.parametrize("capacity", [0, 1])
@pytest.mark.parametrize("time", [0.1, 1 / 3, 7.0])
def test_a_part_or_customer_that_comes_just_in_time_is_not_lost(capacity, time):
    inlet, store = (fr.Buffer(capacity=capacity, **{key: {"interval": time}}) for key in ("arrivals", "demand"))
    result = fr.solve(fr.Line.series(inlet, fr.Device(name="A", cycle_time=time), store, material="parts"))
    assert (result.buffers["B0"].lost, result.buffers["B1"].fill_rate) == approx((0, 1), abs=1e-4)


def test_fixed_arrivals_keep_time_with_the_schedule():
    """Every truck comes during the break, when 4 of its 10 parts find no place."""
    trucks = fr.Buffer(name="dock", capacity=6, arrivals={"interval": 24, "batch": 10})
    line = fr.Line.series(trucks, perfect("A"), schedules=[{"name": "S", "period": 24, "off": [[0, 3], [22, 24]]}])
    for result in (fr.simulate(line, seed=1), fr.simulate(line, seed=1, horizon=24)):
        assert (result.buffers["dock"].lost, result.devices["A"].off) == approx((0.4, 5 / 24), abs=0.004)


def stepped(line, until, step):
    """The levels of a serial flow with both ends open and no failures, and its output, by small steps of time."""
    count, steps = len(line.buffers), round(until / step)
    entered, left = np.zeros((steps + 1, count)).tolist(), [0.0] * count
    acting = {control: False for device in line.devices for control in device.controls}
    lags, backlog = [round((buffer.travel_time or 0) / step) for buffer in line.buffers], 0.0
    for k in range(steps):
        now, levels = (k + 0.5) * step, [a - b for a, b in zip(entered[k], left, strict=True)]
        for control in acting:
            level = levels[line.layout.buffer_names.index(control.buffer)]
            side = 1 if control.at > control.until else -1
            acting[control] = side * (level - (control.until if acting[control] else control.at)) >= 0
        tops = [line.buffers[0].arrivals.rate * step]
        for device in line.devices:
            own = [s for s in line.schedules if device.name in s.devices]
            is_on = not any(start <= now % s.period < end for s in own for start, end in s.off)
            tops.append(device.rate * step * is_on * min([c.speed for c in device.controls if acting[c]], default=1))
        tops.append(backlog := backlog + line.buffers[-1].demand.rate * step)
        ready = [np.inf] + [entered[max(k - lags[b], 0)][b] - left[b] for b in range(count)]
        room = [buffer.capacity - level for buffer, level in zip(line.buffers, levels, strict=True)] + [np.inf]
        moved = list(map(min, tops, ready, room))
        backlog = (backlog - moved[-1]) * line.buffers[-1].demand.backlog
        entered[k + 1] = [a + b for a, b in zip(entered[k], moved, strict=False)]
        left = [a + b for a, b in zip(left, moved[1:], strict=True)]
    return [a - b for a, b in zip(entered[-1], left, strict=True)], left[-1]


@pytest.mark.parametrize("seed", range(12))
def test_a_flow_with_all_keys_follows_small_steps_of_time(seed):
    rng, parts, schedules = np.random.default_rng(seed), [], []
    for k in range(4):
        ends = [{"arrivals": {"rate": 1.4}}, {}, {}, {"demand": {"rate": 0.7, "backlog": bool(seed % 2)}}][k]
        travel = rng.uniform(0.5, 4) * (rng.random() < 0.7)
        parts.append(fr.Buffer(name=f"B{k}", capacity=rng.uniform(2.5, 6), travel_time=travel, **ends))
        if k < 3:
            marks = [{"buffer": f"B{k + 1}", "at": 2.3, "until": 1.1}, {"buffer": f"B{k}", "at": 0.4, "until": 1.0}]
            controls = [mark | {"speed": rng.choice([0, 0.6])} for mark in marks if rng.random() < 0.5]
            parts.append(perfect(f"M{k}", rng.uniform(0.9, 2), controls=controls))
            start, period = rng.uniform(0, 6), rng.uniform(10, 14)
            schedules.append({"name": f"S{k}", "devices": [f"M{k}"], "period": period, "off": [[start, start + 3.5]]})
    line = fr.Line.series(*parts, schedules=schedules)
    result, (levels, output) = follow(line, 30), stepped(line, 30, 0.001)
    assert [level[0] for level in result.mean_level.values()] == approx(levels, abs=0.04)
    assert result.output[0] == approx(output, abs=0.04)


def test_steady_ends_of_a_flow_are_followed_exactly():
    line = fr.Line.series(perfect("A", mtbf=9, mttr=1), fr.Buffer(name="B", capacity=2, demand={"rate": 0.8}))
    exact, simulated = (
        fr.transient(line, [3, 20], method=name, precision=0.01, seed=1) for name in ("auto", "simulation")
    )
    assert exact.method == "exact"
    for key in ("availability", "capability", "output"):
        assert getattr(simulated, key) == approx(getattr(exact, key), rel=0.015)
