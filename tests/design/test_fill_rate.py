"""`optimize` on lines as they run: fill rates against closed forms and brute force, and the other keys' limits."""

import json
import math
from itertools import product

import numpy as np
import pytest
from pytest import approx

import fluidrel as fr
from fluidrel.design.sizes import resized

A, B = (fr.Device(name=name, rate=1, mtbf=90, mttr=10) for name in "AB")


def store(rate, backlog, capacity=20, name="store"):
    return fr.Buffer(name=name, capacity=capacity, demand=fr.Demand(rate=rate, backlog=backlog))


def orders(mean, backlog, capacity=3):
    demand = fr.Demand(interval=fr.Exponential(mean=mean), backlog=backlog)
    return fr.Buffer(name="store", capacity=capacity, demand=demand)


def desk(name, mean=1.0, **keys):
    return fr.Device(name=name, cycle_time=fr.Exponential(mean=mean), **keys)


def fill_rate(result):
    return min(each.fill_rate for each in result.buffers.values() if each.fill_rate is not None)


@pytest.mark.parametrize(("demand", "wanted"), [(0.8, 0.95), (0.85, 0.9999), (0.5, 0.9), (0.5, 0.7)])
def test_the_stock_for_a_backlog_is_the_hedging_point_of_bielecki_and_kumar(demand, wanted):
    failure, repair = 1 / 90, 1 / 10
    below, decay = failure / (failure + repair) / (1 - demand), repair / demand - failure / (1 - demand)
    found = fr.optimize(fr.Line.series(A.replace(wear="time"), store(demand, True)), fill_rate=wanted)
    assert found.capacities["store"] == approx(max(math.log(below / (1 - wanted)) / decay, 0), rel=1e-3)
    assert (found.goal, found.gain) == ("least capacity", 0)
    assert found.fill_rate == fr.solve(found.model).buffers["store"].fill_rate >= wanted


@pytest.mark.parametrize("backlog", [True, False])
@pytest.mark.parametrize(("load", "wanted"), [(0.8, 0.95), (0.95, 0.99), (0.3, 0.6)])
def test_the_stock_of_parts_is_the_base_stock_of_an_mm1_queue(load, wanted, backlog):
    def missed(stock):
        return load**stock if backlog else (1 - load) * load**stock / (1 - load ** (stock + 1))

    stock = next(stock for stock in range(1, 1000) if missed(stock) <= 1 - wanted)
    found = fr.optimize(fr.Line.series(desk("M"), orders(1 / load, backlog)), fill_rate=wanted)
    assert found.capacities == {"store": stock - 1}  # The blocked machine holds one more.
    assert found.fill_rate == approx(1 - missed(stock))


def test_every_goal_keeps_to_a_fill_rate_as_well_as_brute_force():
    line, costs = fr.Line.series(A, fr.Buffer(capacity=10), B, store(0.8, False)), {"B1": 1, "store": 3}
    designs = [(sum(c), fr.solve(resized(line, np.array(c, float)))) for c in product(range(13), range(10, 23))]
    good = [(total, each, each.buffers["B1"].mean_level) for total, each in designs if fill_rate(each) >= 0.96]
    good = [(total, each, level + 3 * each.buffers["store"].mean_level) for total, each, level in good]
    keys = {"fill_rate": 0.96, "integer": True, "bounds": {"B1": (0, 12), "store": (10, 22)}}
    assert fr.optimize(line, **keys).total_capacity == min(total for total, _, _ in good)
    cheapest = fr.optimize(line, stock_cost=costs, **keys)
    assert (cheapest.goal, cheapest.cost_rate) == ("least cost", approx(min(cost for _, _, cost in good)))
    richest = fr.optimize(line, margin=1000, stock_cost=costs, **keys)
    assert richest.profit_rate == approx(max(1000 * each.capability - cost for _, each, cost in good))
    quick = fr.optimize(line, 30, max_lead_time=24, **keys)
    within = [each.capability for total, each, _ in good if total <= 30 and each.lead_time <= 24]
    assert (quick.goal, quick.capability) == ("most capability", approx(max(within), rel=1e-5))


def test_each_store_keeps_to_the_fill_rate():
    stores = [store(0.5, False, name="few"), store(0.8, False, name="many")]
    line = fr.Line(devices=[A], buffers=[each.replace(upstream=["A"]) for each in stores])
    with pytest.raises(fr.ModelError, match=r"the highest fill rate that buffers can give is 0\.62"):
        fr.optimize(line, fill_rate=0.9)  # Both get the same, and the smaller demand takes only 0.5.
    found = fr.optimize(line, fill_rate=0.6)
    assert found.fill_rate == found.result.buffers["many"].fill_rate == approx(0.6, abs=0.005)
    assert found.fill_rate >= 0.6


def test_a_simulated_line_with_rework_and_a_conveyor_matches_brute_force():
    test = desk("test", 0.8, rework=fr.Rework(share=0.1, to="make"))
    line = fr.Line.series(desk("make"), fr.Buffer(name="belt", capacity=2, travel_time=2), test, orders(3, True))
    found = fr.optimize(line, fill_rate=0.9)
    assert found.result == fr.solve(found.model)
    assert (found.result.method, found.fill_rate >= 0.9) == ("simulation", True)
    fewer = int(found.total_capacity) - 2  # One place may be lost in the noise.
    assert all(fill_rate(fr.solve(resized(line, np.array([b, fewer - b], float)))) < 0.9 for b in range(2, fewer))


@pytest.mark.parametrize(
    ("line", "keys", "path", "message"),
    [
        (fr.Line.series(A, store(0.95, False)), {}, "fill_rate", r"highest fill rate .* is 0\.9473"),
        (fr.Line.series(A, store(0.8, True)), {"total_capacity": 10}, "fill_rate", r"capacity of 10; .* is 0\.778"),
        (fr.Line.series(A, store(0.8, True)), {"max_lead_time": 19}, "fill_rate", r"at most 19; .* is 0\.889"),
        (fr.Line.series(A, store(0.8, True)), {"target_capability": 0.9}, "target_capability", "set by the demand"),
        (fr.Line.series(A, store(0.8, False)), {"target_capability": 0.9}, "target_capability", r"give is 0\.(8|7999)"),
        (fr.Line.series(A, store(0.8, True)), {"fill_rate": 95}, "fill_rate", "for 95% give 0.95"),
        (fr.Line.series(A, fr.Buffer(capacity=5), B), {}, "fill_rate", "no demand to fill"),
    ],
)
def test_what_cannot_be_met_is_refused_with_the_best_found(line, keys, path, message):
    with pytest.raises(fr.ModelError, match=message) as caught:
        fr.optimize(line, **{"fill_rate": 0.97} | keys)
    assert caught.value.path == (path,)


def test_a_total_buys_service_where_the_throughput_is_set():
    found = fr.optimize(fr.Line.series(A, store(0.8, True)), 30)
    assert (found.goal, found.capacities["store"], found.warnings) == ("highest fill rate", approx(30), ())
    inlet = fr.Buffer(name="inlet", capacity="unbounded", arrivals=fr.Arrivals(interval=fr.Exponential(mean=2)))
    line = fr.Line.series(inlet, desk("M1"), fr.Buffer(capacity=0), desk("M2"))
    found = fr.optimize(line, 3)
    assert (found.goal, found.total_capacity) == ("shortest lead time", 3)
    assert found.capacities == {"inlet": math.inf, "B1": 3}
    assert found.lead_time == approx(4, rel=0.05)  # Two M/M/1 queues in a row take this long if nothing blocks.
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["capacities"]["inlet"] == "unbounded"
    assert [warning.code for warning in fr.optimize(line, target_capability=0.4).warnings] == ["throughput_is_set"]


def test_an_unbounded_buffer_with_bounds_gets_a_capacity_even_if_it_grew_for_ever():
    line = fr.Line.series(A, store(0.8, False, "unbounded"))
    found = fr.optimize(line, fill_rate=0.97, bounds={"store": (0, None)})
    assert found.capacities == approx(
        fr.optimize(fr.Line.series(A, store(0.8, False)), fill_rate=0.97).capacities, 1e-3
    )
    assert [warning.code for warning in found.warnings] == ["no_base_case"]
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["gain"] is None
    assert "nan" not in found.to_text()
    with pytest.raises(fr.ModelError) as caught:
        fr.optimize(line, fill_rate=0.97)
    assert caught.value.code == "no_steady_state"


def test_the_least_capacity_stops_short_of_an_endless_queue():
    inlet = fr.Buffer(capacity="unbounded", arrivals=fr.Arrivals(interval=fr.Exponential(mean=1 / 0.7)))
    found = fr.optimize(fr.Line.series(inlet, desk("M1"), fr.Buffer(capacity=5), desk("M2")), target_capability=0.6)
    assert found.capacities["B1"] == 1  # The two machines carry 2/3 with no place between them, and 3/4 with one.
    assert "barely_stable" in [warning.code for warning in found.warnings]


def test_capacities_keep_room_for_controls_and_for_what_travels():
    control = fr.Control(buffer="B1", at=12, until=4, speed=0.5)
    line = fr.Line.series(A.replace(controls=[control]), fr.Buffer(capacity=20), B)
    assert fr.optimize(line, target_capability=0.5).capacities == {"B1": 12}
    with pytest.raises(fr.ModelError, match="needs at least 12"):
        fr.optimize(line, 50, bounds={"B1": (0, 10)})
    steady = [fr.Device(name=name, rate=2) for name in "AB"]
    belt = fr.Line.series(steady[0], fr.Buffer(capacity=100, travel_time=30), steady[1])
    assert fr.optimize(belt, target_capability=1.5).capacities["B1"] == approx(1.5 * 30, rel=0.02)  # By Little's law.


def test_a_common_schedule_changes_no_allocation():
    line = fr.Line.series(A, fr.Buffer(capacity=5), B.replace(mttr=20), fr.Buffer(capacity=5), A.replace(name="C"))
    nights = line.replace(schedules=[fr.Schedule(name="nights", period=300, off=[[0, 100]])])
    assert fr.optimize(nights, 40).capacities == approx(fr.optimize(line, 40).capacities, rel=0.01)


def test_the_command_takes_a_fill_rate(cli, tmp_path):
    fr.save(fr.Line.series(A, store(0.8, True)), tmp_path / "cell.json")
    done = cli("optimize", tmp_path / "cell.json", "--fill-rate", 0.95, "--integer", "-o", tmp_path / "new.json")
    assert (done.status, fr.load(tmp_path / "new.json").buffers[0].capacity) == (0, 32)
