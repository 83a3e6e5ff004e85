"""`sensitivity`, `sweep`, `what_if` and `compare` on lines with open ends, conveyors, breaks, rework and controls."""

import json

import numpy as np
import pytest
from pytest import approx

import fluidrel as fr
from fluidrel.design.levers import usual_parameters
from fluidrel.model.parameters import parameters

A, B = (fr.Device(name=name, rate=1, mtbf=90, mttr=10) for name in "AB")


def queue(load, capacity="unbounded", mean=1.0):
    inlet = fr.Buffer(name="inlet", capacity=capacity, arrivals=fr.Arrivals(interval=fr.Exponential(mean=1 / load)))
    return fr.Line.series(inlet, fr.Device(name="desk", cycle_time=fr.Exponential(mean=mean)))


def store(rate, backlog=False):
    return fr.Buffer(name="store", capacity=20, demand=fr.Demand(rate=rate, backlog=backlog))


def texts(ranking):
    return {each.parameter: each.text.partition(": ")[0] for each in ranking.improvements}


def test_no_device_is_the_bottleneck_where_arrivals_set_the_throughput():
    ranking = fr.sensitivity(queue(0.8))
    assert (ranking.bottleneck, ranking.limited_by) == (None, "inlet")
    assert texts(ranking) == {"inlet.arrivals.rate": "10% more supply at inlet"}
    assert ranking.parameters["inlet.arrivals.rate"].elasticity == approx(1)
    assert [warning.code for warning in ranking.warnings] == ["throughput_is_set"]
    assert fr.sensitivity(queue(0.8), parameters=["desk.rate"]).bottleneck is None


@pytest.mark.parametrize("method", ["exact", "simulation"])
def test_a_step_to_an_endless_queue_is_not_taken(method):
    ranking = fr.sensitivity(queue(0.92), method, precision=0.02)
    assert ranking.parameters["inlet.arrivals.rate"].elasticity == approx(1, abs=0.1)
    assert ranking.improvements == ()


@pytest.mark.parametrize(("method", "error"), [("exact", 1e-4), ("simulation", 0.1)])
def test_the_lead_time_of_an_mm1_queue_is_ranked_by_its_formula(method, error):
    ranking = fr.sensitivity(queue(0.5), method, figure="lead_time")  # It is 1 / (service rate - arrival rate).
    assert ranking.speed_elasticities["desk"] == approx(-2, rel=error)
    assert ranking.parameters["inlet.arrivals.rate"].elasticity == approx(1, rel=error)
    (best,) = ranking.improvements
    assert (ranking.bottleneck, best.parameter, best.gain) == ("desk", "desk.rate", approx(1 / 6, rel=error))
    assert best.text.startswith("10% more speed on desk: -1")


def test_a_shorter_lead_time_may_cost_throughput_unless_that_is_set():
    assert fr.sensitivity(queue(0.5), figure="lead_time").warnings == ()
    assert [each.code for each in fr.sensitivity(queue(0.5, 3), figure="lead_time").warnings] == ["may_cost_throughput"]


def test_a_fill_rate_is_ranked_by_what_solving_again_gives():
    line = fr.Line.series(A, store(0.8, True))
    ranking = fr.sensitivity(line, figure="fill_rate")
    assert set(texts(ranking)) == {"A.rate", "A.mtbf", "A.mttr", "store.capacity"}
    for each in ranking.improvements:
        changed = fr.solve(line.with_values({each.parameter: f"{100 * each.change:+g}%"}))
        assert changed.buffers["store"].fill_rate == approx(ranking.value * (1 + each.gain))
    for model, figure, code in [(queue(0.5), "fill_rate", "conflict"), (line, "fill", "unknown_choice")]:
        with pytest.raises(fr.ModelError) as caught:
            fr.sensitivity(model, figure=figure)
        assert (caught.value.code, caught.value.path) == (code, ("figure",))


def test_a_steady_demand_is_ranked_like_the_device_that_it_equals():
    line = fr.Line.series(A, fr.Buffer(capacity=20), B, store(0.7))
    closed = fr.Line.series(A, line.buffers[0], B, fr.Buffer(name="store", capacity=20), fr.Device(name="C", rate=0.7))
    ours, theirs = fr.sensitivity(line), fr.sensitivity(closed)
    expected = {name.replace("C.", "store.demand."): each.elasticity for name, each in theirs.parameters.items()}
    assert {name: each.elasticity for name, each in ours.parameters.items()} == approx(expected, abs=1e-3)
    assert (ours.bottleneck, ours.limited_by, theirs.bottleneck) == (None, "store", "C")
    assert fr.sensitivity(line.with_values({"store.demand.rate": 2})).bottleneck in ("A", "B")


def test_a_break_is_shortened_by_a_share_of_its_length():
    lunch = fr.Schedule(name="lunch", period=480, off=[[420, 480]])
    line = fr.Line.series(A, fr.Buffer(capacity=9), B, fr.Buffer(capacity=9), A.replace(name="C"), schedules=[lunch])
    ranking = fr.sensitivity(line)
    assert ranking.parameters["lunch.off.0.1"].derivative == approx(-ranking.value / 420, rel=1e-3)
    assert texts(ranking)["lunch.off.0.1"] == "end the break from 420 to 480 in lunch at 474"
    (shorter,) = (each for each in ranking.improvements if each.parameter == "lunch.off.0.1")
    assert (480 * (1 + shorter.change), shorter.gain) == approx((474, 6 / 420), rel=1e-2)
    plain = fr.sensitivity(line.replace(schedules=()))
    assert ranking.parameters["B.mttr"].elasticity == approx(plain.parameters["B.mttr"].elasticity, rel=1e-3)


def test_a_control_is_moved_within_its_buffer_and_never_turned_round():
    control = fr.Control(buffer="B1", at=20, until=19, speed=0)
    ranking = fr.sensitivity(fr.Line.series(A.replace(controls=[control]), fr.Buffer(capacity=20), B))
    assert ranking.parameters["A.controls.0.at"].derivative > 0
    assert "A.controls.0.at" not in texts(ranking)
    assert texts(ranking)["A.controls.0.until"] == "restart A at 19.1 in B1, not 19"
    assert texts(ranking)["A.controls.0.speed"] == "run A at 10% of its speed while B1 is high, not 0%"


def test_a_short_conveyor_limits_the_line_and_rework_is_a_lever():
    last = fr.Device(name="B", cycle_time=fr.Triangular(low=0.5, mode=1, high=1.5), rework={"share": 0.3, "to": "B"})
    line = fr.Line.series(fr.Device(name="A", cycle_time=1), fr.Buffer(name="belt", capacity=2, travel_time=20), last)
    ranking = fr.sensitivity(line)
    assert (ranking.bottleneck, ranking.limited_by) == (None, "belt")
    assert texts(ranking)["belt.travel_time"] == "10% shorter travel on belt"
    roomy = texts(fr.sensitivity(line.with_values({"belt.capacity": 40})))
    assert roomy["B.rework.share"] == "10% less rework from B"
    assert roomy["B.cycle_time.high"] == "a longest cycle of 1.4 on B, not 1.5"


def test_a_key_that_changes_nothing_yet_is_simulated_when_it_is_asked_for():
    line = fr.Line.series(A, fr.Buffer(capacity=5, travel_time=0), B)
    assert "B1.travel_time" not in usual_parameters(line)
    ranking = fr.sensitivity(line, parameters=["B1.travel_time"])
    assert (ranking.method, ranking.parameters["B1.travel_time"].derivative < 0) == ("simulation", True)


def test_a_sweep_gives_what_is_lost_up_to_an_unbounded_buffer():
    swept = fr.sweep(queue(0.5, 3), {"inlet.arrivals.rate": [0.5, 2], "inlet.capacity": [0, 3, "unbounded"]})
    loads, places = np.array([[0.5], [2]]), np.array([1, 4])
    assert swept.figures["lost"][:, :2] == approx((1 - loads) * loads**places / (1 - loads ** (places + 1)))
    assert swept.figures["lost"][0, 2] == 0
    assert [(each.index, each.code) for each in swept.failures] == [((1, 2), "no_steady_state")]
    assert "unbounded" in swept.to_text(warnings=False)


def test_a_sweep_gives_each_store_and_all_together():
    stores = [store(0.4).replace(name="few", upstream=["A"]), store(0.8).replace(name="many", upstream=["A"])]
    figures = fr.sweep(fr.Line(devices=[A], buffers=stores), {"few.capacity": [1, 30]}).figures
    assert figures["fill_rate"] == approx((figures["few.fill_rate"] + 2 * figures["many.fill_rate"]) / 3)
    assert figures["fill_rate"] == approx(figures["capability"] / 1.2, rel=1e-3)


def test_a_travel_time_is_not_lost_in_a_batch_of_exact_points():
    swept = fr.sweep(fr.Line.series(A, fr.Buffer(capacity=5), B), {"B1.travel_time": [0, 50]})
    assert swept.capability[0] > 0.8
    assert swept.capability[1] <= 5 / 50 * 1.001


def test_scenarios_show_service_and_no_plan_buys_noise():
    line = fr.Line.series(A, store(0.7, True))
    ideas = {"stock": {"store.capacity": 40}, "sell": {"store.demand.rate": "+10%"}, "fix": {"A.mttr": 5}}
    for method in ("auto", "simulation"):
        asked = fr.what_if(line, ideas, method, costs=dict.fromkeys(ideas, 1), precision=0.005, seed=1)
        stock, sell, _ = asked.scenarios.values()
        assert sell.fill_rate < asked.base.fill_rate < stock.fill_rate
        assert sell.mean_backlog > asked.base.mean_backlog > stock.mean_backlog
        assert (stock.gain, stock.gain_uncertainty, stock.lost, sell.gain) == (0, 0, None, approx(0.1, abs=0.003))
        assert "sell" in asked.plan.names
        assert "throughput_is_set" in [warning.code for warning in asked.warnings]
    assert fr.what_if(line, {"stock": ideas["stock"]}, costs={"stock": 1}).plan.names == ()
    assert "fill rate" in asked.to_text()


def test_a_plan_makes_changes_to_several_new_keys_together():
    control, lunch = fr.Control(buffer="B1", at=10, until=2, speed=0), {"name": "lunch", "period": 99, "off": [[0, 9]]}
    line = fr.Line.series(A.replace(controls=[control]), fr.Buffer(capacity=20), B, schedules=[lunch])
    values = {"A.controls.0.at": 20, "A.controls.0.until": 9, "lunch.off.0.1": 5}
    asked = fr.what_if(line, {name: {name: x} for name, x in values.items()}, costs=dict.fromkeys(values, 1))
    assert {name: parameters(asked.plan.model)[name].value for name in values} == values


def test_compare_gives_fill_rates_and_says_which_keys_are_refused():
    found = fr.compare(fr.Line.series(A, store(0.7, True)), 0.01, 1)
    assert found.methods["exact"].fill_rate == approx(found.methods["simulation"].fill_rate, abs=0.02)
    assert "method 'ddx' does not take demand" in found.to_text()


def test_the_commands_take_the_new_names(cli, tmp_path):
    fr.save(queue(0.5, 3), path := tmp_path / "desk.json")
    swept = json.loads(cli("sweep", path, "inlet.capacity=0,unbounded", "--json").out)
    assert swept["lost"] == approx([1 / 3, 0])
    asked = json.loads(cli("what-if", path, "inlet.capacity=unbounded", "--json").out)
    assert asked["scenarios"]["inlet.capacity=unbounded"]["lost"] == 0
    assert json.loads(cli("sensitivity", path, "--figure", "lead_time", "--json").out)["figure"] == "lead_time"
