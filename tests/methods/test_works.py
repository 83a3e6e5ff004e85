"""Lines as they run, by the default method and the simulator: against closed forms, limits and independent answers."""

import itertools
import math
import statistics

import pytest
from pytest import approx

import fluidrel as fr
from benchmarks import simpy_works
from benchmarks.mixed import mixed_line
from benchmarks.works import working_line
from fluidrel.model.queues import open_queues
from fluidrel.results.records import flat
from tests.cases import cases
from tests.strategies import assert_conserved

both_methods = pytest.mark.parametrize("method", ["exact", "simulation"])
PRESS = fr.Device(name="press", rate=1, mtbf=90, mttr=10)


def exponential(mean):
    return fr.Exponential(mean=mean)


def desk(name="desk", mean=1.0, **keys):
    return fr.Device(name=name, **{"cycle_time": exponential(mean)} | keys)


def inlet(interval, capacity="unbounded", **keys):
    return fr.Buffer(name="in", capacity=capacity, arrivals={"interval": interval, **keys})


def store(capacity, **demand):
    return fr.Buffer(name="out", capacity=capacity, demand=demand)


def figures(line, method):
    """The line's figures by dotted names. Each equals any number within twice its half-width, or within rounding."""
    result = fr.simulate(line, 0.003, 1) if method == "simulation" else fr.solve(line, method)
    assert (result.warnings, result.exact) == ((), method == "exact")
    found = dict(flat("", result.to_dict()))
    numbers = {key: value for key, value in found.items() if isinstance(value, float)}
    return {
        key: approx(value, rel=1e-9, abs=2 * found.get(f"{key}_half_width", 1e-12)) for key, value in numbers.items()
    }


@both_methods
def test_m_m_1(method):
    found = figures(fr.Line.series(inlet(exponential(1.25)), desk()), method)
    assert [found[key] for key in ("capability", "work_in_process", "lead_time", "buffers.in.lost")] == [0.8, 4, 5, 0]
    assert found["buffers.in.mean_level"] == 3.2


@both_methods
@pytest.mark.parametrize(("servers", "places"), [(1, 4), (3, 0), (3, 5)])
def test_m_m_c_k(method, servers, places):
    load = 0.9 * servers
    odds = [
        load**n / math.factorial(min(n, servers)) / servers ** max(n - servers, 0) for n in range(servers + places + 1)
    ]
    found = figures(fr.Line.series(inlet(exponential(1 / load), places), desk(count=servers)), method)
    assert found["buffers.in.lost"] == odds[-1] / sum(odds)
    assert found["work_in_process"] == sum(n * each for n, each in enumerate(odds)) / sum(odds)


@pytest.mark.parametrize(
    ("method", "time", "square"),
    [
        ("exact", fr.Erlang(mean=1, shape=3), 4 / 3),
        ("exact", fr.Hyperexponential(means=[0.5, 3], weights=[0.8, 0.2]), 4),
        ("simulation", 1.0, 1),
        ("simulation", fr.Triangular(low=0.2, mode=0.5, high=2.3), 1.215),
        ("simulation", fr.Normal(mean=1, sd=0.2), 1.04),
    ],
)
def test_pollaczek_khinchine(method, time, square):
    found = figures(fr.Line.series(inlet(exponential(1 / 0.7)), desk(cycle_time=time)), method)
    assert found["work_in_process"] == 0.7 + 0.49 * square / 0.6


def test_a_jackson_network_with_feedback_and_a_delay():
    queue, belt = fr.Buffer(capacity="unbounded"), fr.Buffer(capacity="unbounded", travel_time=3)
    stations = desk("a", 0.9), desk("b", 0.8), desk("c", 1.1, rework={"share": 0.25, "to": "b"})
    found = figures(
        fr.Line.series(inlet(exponential(2)), stations[0], queue, stations[1], belt, stations[2]), "simulation"
    )
    loads = 0.5 * 0.9, 0.5 / 0.75 * 0.8, 0.5 / 0.75 * 1.1
    stock = sum(load / (1 - load) for load in loads) + 3 * 0.5 / 0.75
    assert [found[key] for key in ("capability", "work_in_process", "lead_time")] == [0.5, stock, stock / 0.5]
    assert [found[f"devices.{name}.reworked"] for name in "abc"] == [0, 0.25, 0.25]


@both_methods
@pytest.mark.parametrize("hedge", [0, 20])
def test_the_hedging_point_of_bielecki_and_kumar(method, hedge):
    """Their machine fails by time. The shortfall from the hedging point is 0, or else exponential."""
    failure, repair, demand = 1 / 90, 1 / 10, 0.8
    decay = repair / demand - failure / (1 - demand)
    below = failure / (failure + repair) / (1 - demand)
    found = figures(fr.Line.series(PRESS.replace(wear="time"), store(hedge, rate=demand, backlog=True)), method)
    late = below * math.exp(-decay * hedge)
    assert [found[f"buffers.out.{key}"] for key in ("fill_rate", "mean_backlog")] == [1 - late, late / decay]
    assert (found["work_in_process"], found["capability"]) == (hedge - (below - late) / decay, demand)


@both_methods
def test_base_stock_for_parts(method):
    """The part that a blocked machine holds is stock too, so the base stock is one more than the capacity."""
    found = figures(fr.Line.series(desk(), store(4, interval=exponential(1.25), backlog=True)), method)
    assert [found[f"buffers.out.{key}"] for key in ("fill_rate", "mean_backlog")] == [1 - 0.8**5, 0.8**6 / 0.2]


@pytest.mark.parametrize("material", ["flow", "parts"])
def test_a_conveyor_that_holds_too_little_sets_the_pace(material):
    fast = [fr.Device(name=name, rate=10) for name in "AB"]
    line = fr.Line.series(fast[0], fr.Buffer(capacity=6, travel_time=4), fast[1], material=material)
    result = fr.solve(line)
    assert (result.capability, result.buffers["B1"].mean_level) == approx((1.5, 6), rel=0.005)


def test_a_good_part_takes_longer_by_rework_only_as_far_as_it_survives():
    """With one pallet nothing waits. A pass takes 3 and comes round again with the chance 0.8 × 0.5."""
    first, second = desk("a", cycle_time=1, scrap=0.2), desk("b", cycle_time=2, rework={"share": 0.5, "to": "a"})
    line = fr.Line.series(
        first, fr.Buffer(capacity=1), second, pallets=[fr.Pallets(name="P", count=1, load="a", unload="b")]
    )
    found = figures(line, "simulation")
    assert [found[key] for key in ("lead_time", "work_in_process", "devices.b.reworked")] == [3 / 0.6, 1, 0.4]


def test_the_reference_lines():
    capability, covered, stock = [], [], []
    for case in cases("works"):
        result, expected = fr.solve(fr.parse(case["model"])), case["expected"]
        capability.append(abs(result.capability / expected["capability"] - 1))
        covered.append(
            capability[-1] <= result.uncertainty + expected["capability_half_width"] / expected["capability"]
        )
        stock.append(abs(result.work_in_process / expected["work_in_process"] - 1))
        for name, known in expected.get("buffers", {}).items():
            for key in known.keys() & {"lost", "fill_rate"}:
                assert getattr(result.buffers[name], key) == approx(known[key], abs=0.015), case["name"]
    assert (statistics.fmean(capability) < 0.003, max(capability) < 0.012) == (True, True)
    assert (statistics.fmean(stock) < 0.015, max(stock) < 0.08) == (True, True)
    assert statistics.fmean(covered) >= 0.9


@pytest.mark.parametrize("backlog", [False, True])
def test_all_keys_of_parts_together_agree_with_simpy(backlog):
    stops = {"mtbf": 80.0, "mttr": 4.0}
    line = fr.Line.series(
        inlet(exponential(2.4), 6, batch=2),
        desk("a", cycle_time=fr.Triangular(low=0.4, mode=0.6, high=1.4), **stops),
        fr.Buffer(capacity=4, travel_time=2.5),
        desk("b", cycle_time=fr.Normal(mean=0.8, sd=0.2), scrap=0.1, rework={"share": 0.2, "to": "a"}),
        fr.Buffer(capacity=2),
        desk("c", 0.7, **stops),
        store(8, interval=exponential(2.6 if backlog else 1.7), backlog=backlog).replace(travel_time=1.5),
        schedules=[
            {"name": "early", "devices": ["a"], "period": 120, "off": [[20, 35]]},
            {"name": "late", "devices": ["b", "c"], "period": 120, "off": [[30, 42]]},
        ],
    )
    theirs = simpy_works.summary(list(itertools.islice(simpy_works.Model(line, 1).batches(), 12)))
    result = fr.simulate(line, 0.002, 1)
    ours = result.capability, result.work_in_process, result.buffers["in"].lost, result.buffers["out"].fill_rate
    assert list(ours) == [approx(mean, abs=2 * error) for mean, error in theirs.values()]


def _idle_keys(line):
    """The line with each key that it can have, at the value that changes nothing."""
    last, buffers = line.devices[-1], [b.replace(travel_time=0) for b in line.buffers]
    if line.material == "parts":
        last = last.replace(rework={"share": 0, "to": last.name})
    elif roomy := [buffer for buffer in buffers if buffer.capacity]:
        last = last.replace(controls=[{"buffer": roomy[0].name, "at": roomy[0].capacity, "until": 0, "speed": 1}])
    never = {"name": "never", "period": 480, "off": [[60, 60]]}
    return line.replace(devices=[*line.devices[:-1], last], buffers=buffers, schedules=[never])


@pytest.mark.parametrize("seed", range(400, 416))
def test_keys_at_their_idle_values_change_nothing(seed):
    plain = mixed_line(seed)
    one, other = (fr.solve(line) for line in (plain, _idle_keys(plain)))
    assert one.method == other.method
    noise = 1.5 * one.uncertainty if one.method == "simulation" else 1e-12
    assert other.capability == approx(one.capability, rel=noise + 1e-9)
    assert other.work_in_process == approx(one.work_in_process, rel=1.5 * one.work_in_process_uncertainty + 1e-9)
    assert {device.off for device in other.devices.values()} == {0}


@pytest.mark.parametrize("seed", range(420, 430))
def test_arrivals_and_demand_that_flood_a_line_give_its_saturated_output(seed):
    plain, ends = mixed_line(seed), []
    for k, station in enumerate(plain.layout.stations):
        names = [plain.devices[d].name for d in station.devices]
        rate = 8 * sum(plain.devices[d].count * plain.devices[d].top_rate for d in station.devices)
        ends += [{"name": f"in{k}", "capacity": 20, "downstream": names, "arrivals": {"rate": rate}}] * (
            not station.inputs
        )
        ends += [{"name": f"out{k}", "capacity": 20, "upstream": names, "demand": {"rate": rate}}] * (
            not station.outputs
        )
    one, other = (fr.simulate(line, 0.005, seed) for line in (plain, plain.replace(buffers=[*plain.buffers, *ends])))
    assert other.capability == approx(one.capability, rel=1.5 * math.hypot(one.uncertainty, other.uncertainty))


WORKING = list(map(working_line, range(1115, 1160)))


def test_the_random_lines_draw_every_key():
    keys = {key.rpartition(".")[2] for line in WORKING for key, _ in flat("", line.to_dict())}
    assert keys >= {
        "batch",
        "backlog",
        "travel_time",
        "period",
        "share",
        "until",
        "mode",
        "sd",
        "scrap",
        "size",
        "load",
    }


@pytest.mark.parametrize("line", WORKING, ids=lambda line: line.name)
def test_lines_that_mix_all_keys_conserve_material(line):
    try:
        result = fr.simulate(line, 0.01, 1)
    except fr.ModelError as error:
        can_stop = any(not control.speed for device in line.devices for control in device.controls)
        assert error.code in ["no_steady_state"] * bool(open_queues(line)) + ["never_produces"] * can_stop
        return
    assert_conserved(line, result, 0.02)


def _one_buffer_lines():
    def control(at, until, speed):
        return {"buffer": "B", "at": at, "until": until, "speed": speed}

    other, crew = PRESS.replace(name="other"), [{"name": "crew", "size": 1, "devices": ["press", "other"]}]
    buffer, stops = fr.Buffer(name="B", capacity=20), {"mtbf": 30, "mttr": 3}
    feeders = [
        PRESS.replace(rate=0.7, controls=[control(15, 10, 0), control(8, 4, 0.5)]),
        other.replace(rate=0.5, wear="running"),
    ]
    taker = PRESS.replace(name="taker", wear="time", controls=[control(0, 6, 0)])
    series = fr.Line.series
    return {
        "restart level": series(PRESS.replace(controls=[control(20, 10, 0)]), buffer, other),
        "three controls": series(feeders, buffer.replace(mtbf=200, mttr=3), taker),
        "no failures": series(
            fr.Device(name="A", rate=2, controls=[control(15, 5, 0)]), buffer, fr.Device(name="C", rate=1)
        ),
        "stop and start to stock": series(
            PRESS.replace(controls=[control(12, 3, 0)]), store("unbounded", rate=0.7, backlog=True).replace(name="B")
        ),
        "backlog and a crew": series([PRESS, other], store(9, rate=1.4, backlog=True), crews=crew),
        "endless inlet": series(fr.Buffer(capacity="unbounded", arrivals={"rate": 0.8}), PRESS),
        "rigid failing inlet": series(fr.Buffer(capacity=0, mtbf=50, mttr=4, arrivals={"rate": 0.8}), PRESS),
        "shifts and a crew": series(
            PRESS, buffer, other, crews=crew, schedules=[{"name": "S", "period": 480, "off": [[0, 60], [400, 480]]}]
        ),
        "shifts for parts": series(
            desk(**stops), buffer, desk("b"), schedules=[{"name": "S", "period": 50, "off": [[7, 19]]}]
        ),
        "batches": series(
            inlet(fr.Erlang(mean=3, shape=3), 5, batch=3).replace(ratios={"desk": 2}), desk(mean=1.5, **stops)
        ),
        "no waiting places": series(inlet(exponential(1), 0, batch=2), desk(mean=4, count=3, scrap=0.1, **stops)),
        "lost sales": series(desk(**stops), store(2, interval=fr.Erlang(mean=1.1, shape=2))),
        "make to order": series(desk(count=2), store(0, interval=fr.Erlang(mean=0.8, shape=2), backlog=True)),
        "endless buffer": series(desk(mean=1.5), buffer.replace(capacity="unbounded"), desk("b", **stops)),
        "endless but for pallets": series(
            desk(),
            buffer.replace(capacity="unbounded"),
            desk("b"),
            pallets=[{"name": "P", "count": 5, "load": "desk", "unload": "b"}],
        ),
    }


@pytest.mark.parametrize(("name", "line"), _one_buffer_lines().items())
def test_one_buffer_is_exact_and_every_figure_agrees_with_the_simulator(name, line):
    result, simulated = fr.solve(line), figures(line, "simulation")
    assert (result.method, result.exact, result.uncertainty) == ("exact", True, 0)
    assert_conserved(line, result, 1e-9)
    exact = {key: value for key, value in flat("", result.to_dict()) if f"{key}_half_width" in simulated}
    assert exact == {key: simulated[key] for key in exact}
    level = next(iter(result.buffers.values()))
    assert (result.moment(0), result.moment(1)) == approx((1, level.mean_level))
    assert result.distribution(-1) == 0 <= result.quantile(0.01)


@both_methods
@pytest.mark.parametrize(
    ("line", "path", "words"),
    [
        (
            fr.Line.series(inlet(exponential(0.9)), desk()),
            ("buffers", 0, "arrivals"),
            r"1.1111 .* carry (about )?(1|0.99\d|1.0\d);",
        ),
        (fr.Line.series(inlet(exponential(1)), desk()), ("buffers", 0, "arrivals"), "grow for ever"),
        (
            fr.Line.series(PRESS, store(5, rate=0.95, backlog=True)),
            ("buffers", 0, "demand"),
            r"0.95 .* make (about )?0.(9|89)",
        ),
        (fr.Line.series(PRESS, store("unbounded", rate=0.5)), ("buffers", 0, "capacity"), r"demand takes .*0.5"),
    ],
)
def test_a_queue_that_would_grow_for_ever_is_refused_with_the_rate_that_the_line_can_carry(method, line, path, words):
    with pytest.raises(fr.ModelError, match=words) as caught:
        fr.solve(line, method)
    assert (caught.value.code, caught.value.path) == ("no_steady_state", path)


def test_without_any_variation_a_queue_is_steady_up_to_its_limit_and_no_further():
    at, past = (fr.Line.series(inlet(interval), desk(cycle_time=1), material="parts") for interval in (1, 0.9999))
    assert fr.solve(at).work_in_process == approx(1, rel=0.005)
    with pytest.raises(fr.ModelError, match="grow for ever"):
        fr.solve(past)


def test_a_queue_grows_for_ever_even_if_each_machine_alone_could_carry_it():
    rigid = [desk(), fr.Buffer(capacity=0), desk("b")]  # Together they make 2/3.
    assert fr.solve(fr.Line.series(inlet(exponential(1 / 0.6)), *rigid)).capability == approx(0.6, rel=0.005)
    with pytest.raises(fr.ModelError, match=r"can carry about 0.6[67]"):
        fr.solve(fr.Line.series(inlet(exponential(1 / 0.69)), *rigid))


@both_methods
def test_controls_that_wait_for_each_other_are_refused(method):
    first = PRESS.replace(controls=[{"buffer": "B1", "at": 10, "until": 2, "speed": 0}])
    second = PRESS.replace(name="second", controls=[{"buffer": "B1", "at": 5, "until": 15, "speed": 0}])
    with pytest.raises(fr.ModelError, match="stop for good") as caught:
        fr.solve(fr.Line.series(first, fr.Buffer(capacity=20), second), method)
    assert (caught.value.code, caught.value.path) == ("never_produces", ("devices", 0, "controls"))


def test_coupled_devices_that_are_never_on_together_are_refused():
    shifts = [
        {"name": name * 2, "devices": [name], "period": 10, "off": [off]}
        for name, off in (("a", [0, 6]), ("b", [5, 10]))
    ]
    line = fr.Line.series(PRESS.replace(name="a"), fr.Buffer(capacity=0), PRESS.replace(name="b"), schedules=shifts)
    with pytest.raises(fr.ModelError, match="never on together"):
        fr.solve(line)


def test_which_method_takes_what():
    names = ("supply_and_demand_in_flow_1", "schedules_in_flow_1", "controls_0", "controls_1", "conveyors_in_flow_0")
    steady, shifts, control, controls, belt = (
        fr.parse(c["model"]) for n in names for c in cases("works") if c["name"] == n
    )
    steady = steady.with_values({"inlet.arrivals.rate": 1.2})
    common = shifts.replace(schedules=[each.replace(devices=None) for each in shifts.schedules])
    found = [fr.solve(line).method for line in (steady, common, control, shifts, controls, belt)]
    assert found == ["decomposition"] * 2 + ["exact"] + ["simulation"] * 3
    assert fr.solve(common).capability == approx(fr.solve(common.replace(schedules=())).capability * 175 / 240)
    for line, key in ((shifts, "schedules"), (controls, "controls"), (belt, "travel_time")):
        with pytest.raises(fr.ModelError, match=f"does not take {key}"):
            fr.solve(line, "decomposition")
    with pytest.raises(fr.ModelError, match="does not take travel_time"):
        fr.solve(belt).distribution(1)


def test_stock_that_hangs_on_the_balance_of_arrivals_and_demand_is_simulated_or_said_to_be_unsure():
    case = next(case for case in cases("works") if case["name"] == "supply_and_demand_in_flow_3")
    line, known = fr.parse(case["model"]), case["expected"]["work_in_process"]
    decomposed = fr.solve(line, "decomposition")
    assert known == approx(decomposed.work_in_process, rel=decomposed.work_in_process_uncertainty)
    assert fr.solve(line).method == "simulation"


def test_a_normal_time_warns_only_if_drawing_again_moves_its_mean():
    narrow, wide = (fr.Line.series(desk(cycle_time=fr.Normal(mean=10, sd=sd))) for sd in (4, 5))
    assert fr.solve(narrow).warnings == ()
    for result in (fr.solve(wide), fr.simulate(wide, seed=1), fr.transient(wide, 5, precision=0.1)):
        assert [(each.code, each.path) for each in result.warnings] == [
            ("truncated_normal", ("devices", 0, "cycle_time"))
        ]
    assert fr.solve(wide).capability == approx(1 / 10.27624, rel=1e-6)
