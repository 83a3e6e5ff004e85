"""Every key of a model against every method: it counts, or it is refused by name. And which method "auto" takes."""

import math
from dataclasses import replace
from typing import get_args

import numpy as np
import pytest
from pydantic import create_model
from pytest import approx

import fluidrel as fr
from fluidrel.methods.catalogue import CATALOGUE, METHODS, MethodName
from fluidrel.methods.contract import Effort, Method
from fluidrel.model import distributions
from fluidrel.model.keys import ANALYTIC, PLAIN_FLOW, SIMULATED
from tests.strategies import series

CLASSES = [fr.Line, fr.Device, fr.FailureMode, fr.Transition, fr.Buffer, fr.Crew, fr.Pallets]
CLASSES += [fr.Arrivals, fr.Demand, fr.Schedule, fr.Rework, fr.Control]
CLASSES += [
    kind for kind in vars(distributions).values() if isinstance(kind, type) and getattr(fr, kind.__name__, None) is kind
]
LABELS = {"name", "kind", "format", "time_unit", "dist", "observations"}  # They change no figure.
STOPS = {"mtbf": 20, "mttr": 6}
JITTERY = {"rate": 2, "mtbf": 0.1, "mttr": 0.1}


def line(first=None, buffer=None, **keys):
    """Two devices and a buffer, since every method takes that. `first` has all the keys of the first device."""
    devices = [{"name": "A"} | (first or {"rate": 1.2, **STOPS}), {"name": "B", "rate": 1, "mtbf": 30, "mttr": 5}]
    buffers = [{"name": "S", "capacity": 4, "upstream": ["A"], "downstream": ["B"]} | (buffer or {})]
    return fr.parse({"devices": devices, "buffers": buffers} | keys)


def device(**keys):
    return line({"rate": 1.2} | keys)


def repaired_by(**distribution):
    return device(mtbf=20, downtime=distribution)


def chain(speed=1.2, rate=0.05, way=("up", "down")):
    moves = [("down", "up", 0.2), ("up", "slow", 0.1), ("slow", "up", 0.1), (*way, rate)]
    transitions = [dict(zip(("source", "target", "rate"), move, strict=True)) for move in moves]
    return line({"states": {"up": speed, "slow": 0.4, "down": 0}, "transitions": transitions})


def crew(size=1, devices="AB"):
    return line(crews=[{"name": "C", "size": size, "devices": list(devices)}])


def pallets(count=1, load="A", unload="B"):
    return line(pallets=[{"name": "P", "count": count, "load": load, "unload": unload}])


def open_end(key, **keys):
    """One device and a buffer with arrivals or demand."""
    side = "downstream" if key == "arrivals" else "upstream"
    buffers = [{"name": "S", "capacity": 2, side: ["A"], key: keys}]
    return fr.parse({"devices": [{"name": "A", "rate": 1.2, **STOPS}], "buffers": buffers})


def scheduled(**keys):
    return line(
        schedules=[{"name": "H"} | ({} if "hours" in keys else {"period": 50, "off": [[0, 10]]}) | keys], time_unit="h"
    )


def reworked(share=0.3, to="A"):
    return BASE.replace(
        devices=[BASE.devices[0].replace(rate=0.8), BASE.devices[1].replace(rework={"share": share, "to": to})]
    )


def controlled(**keys):
    return device(controls=[{"buffer": "S", "at": 3, "until": 1, "speed": 0.5} | keys], **STOPS)


def three(**keys):
    """A control needs two buffers to choose from."""
    more = {"name": "T", "capacity": 4, "upstream": ["B"], "downstream": ["C"]}
    first = controlled(speed=0).devices[0]
    devices = [first.replace(controls=[first.controls[0].replace(**keys)]), BASE.devices[1], {"name": "C", "rate": 2}]
    return BASE.replace(devices=devices, buffers=[*BASE.buffers, more])


def stop_pairs(build):
    """For each key of a way to fail, two lines that differ in it alone."""
    values = {
        "failure_rate": ("mttr", 0.02, 0.1), "mtbf": ("mttr", 10, 40), "repair_rate": ("mtbf", 0.1, 0.5),
        "mttr": ("mtbf", 2, 9), "availability": ("mttr", 0.6, 0.9),
        "uptime": ("mttr", *(fr.Erlang(mean=mean, shape=2) for mean in (10, 40))),
        "downtime": ("mtbf", *(fr.Erlang(mean=mean, shape=2) for mean in (2, 9))),
    }  # fmt: skip
    return {key: [build({other: STOPS[other], key: x}) for x in pair] for key, (other, *pair) in values.items()}


def distribution_pairs(dist, **pairs):
    first = {key: pair[0] for key, pair in pairs.items()}
    return {key: [repaired_by(dist=dist, **first | {key: x}) for x in pair] for key, pair in pairs.items()}


BASE, TURNED = line(), line(buffer={"upstream": ["B"], "downstream": ["A"], "ratios": {"A": 1}})
PAIRS = {
    "Line": {
        "devices": (BASE, device(mtbf=5, mttr=6)),
        "buffers": (BASE, line(buffer={"capacity": 40})),
        "material": [line(JITTERY, {"capacity": 0}, material=material) for material in ("flow", "parts")],
        "crews": (BASE, crew()),
        "pallets": (BASE, pallets()),
        "schedules": (BASE, scheduled()),
    },
    "Device": stop_pairs(lambda keys: device(**keys))
    | {
        "rate": (BASE, line({"rate": 0.5, **STOPS})),
        "cycle_time": [line({"cycle_time": time, **STOPS}) for time in (1, 2)],
        "count": (BASE, device(count=2, **STOPS)),
        "scrap": (BASE, device(scrap=0.4, **STOPS)),
        "wear": (BASE, device(wear="time", **STOPS)),
        "failure_modes": (BASE, device(failure_modes=[{"name": name, **STOPS} for name in "ab"])),
        "states": (chain(), chain(speed=0.6)),
        "transitions": (chain(), chain(rate=0.3)),
        "rework": (reworked(0.1), reworked()),
        "controls": (BASE, controlled(speed=0)),
    },
    "FailureMode": stop_pairs(lambda keys: device(failure_modes=[{"name": "jam", **keys}])),
    "Transition": {
        "rate": (chain(), chain(rate=0.3)),
        "source": (chain(rate=0.5), chain(rate=0.5, way=("slow", "down"))),
        "target": (chain(rate=0.5, way=("slow", "down")), chain(rate=0.5, way=("down", "slow"))),
    },
    "Buffer": {
        key: pair
        for key, pair in stop_pairs(lambda keys: keys).items()
        if key in fr.Buffer.model_fields
        for pair in [[line(buffer=keys) for keys in pair]]
    }
    | {
        "capacity": (BASE, line(buffer={"capacity": 40})),
        "upstream": (BASE, TURNED),
        "downstream": (BASE, TURNED),
        "ratios": (BASE, line(buffer={"ratios": {"B": 2}})),
        "failure_rate_per_capacity": [line(buffer={"failure_rate_per_capacity": x, "mttr": 6}) for x in (0.001, 0.02)],
        "travel_time": (BASE, line(buffer={"travel_time": 6})),
        **{key: [open_end(key, rate=rate) for rate in (0.5, 1)] for key in ("arrivals", "demand")},
    },
    **{
        key.title(): {
            "rate": [open_end(key, rate=rate) for rate in (0.5, 1)],
            "interval": [open_end(key, interval=interval) for interval in (1, 2)],
            other: [open_end(key, **pace, **{other: value}) for value in values],
        }
        for key, other, values, pace in (
            ("arrivals", "batch", (1, 3), {"interval": fr.Exponential(mean=4)}),
            ("demand", "backlog", (False, True), {"rate": 0.8}),
        )
    },
    "Schedule": {
        "devices": (scheduled(off=[[0, 4]]), scheduled(off=[[0, 4]], devices=["A"])),
        "period": (scheduled(), scheduled(period=20)),
        "off": (scheduled(), scheduled(off=[[0, 30]])),
        "hours": [scheduled(hours=[hours]) for hours in ("Mon-Fri 6-22", "6-22")],
    },
    "Rework": {"share": (reworked(0.1), reworked()), "to": (reworked(), reworked(to="B"))},
    "Control": {
        "buffer": (three(), three(buffer="T")),
        "at": (controlled(), controlled(at=1.2)),
        "until": (controlled(until=0), controlled(until=2.9)),
        "speed": (controlled(speed=0), controlled(speed=0.9)),
    },
    "Crew": {"size": (crew(), crew(2)), "devices": (crew(), crew(1, "A"))},
    "Pallets": {
        "count": (pallets(), pallets(3)),
        "load": (pallets(), pallets(load="B")),
        "unload": (pallets(), pallets(unload="A")),
    },
    "Exponential": distribution_pairs("exponential", mean=(2, 9)),
    "Deterministic": distribution_pairs("deterministic", mean=(2, 9)),
    "Erlang": distribution_pairs("erlang", mean=(4, 9), shape=(1, 6)),
    **{
        name: distribution_pairs(name.lower(), mean=(4, 9), cv=(1.5, 0.5)) for name in ("Gamma", "Weibull", "Lognormal")
    },
    "Uniform": distribution_pairs("uniform", low=(0, 6), high=(8, 16)),
    "Triangular": distribution_pairs("triangular", low=(0, 4), mode=(4, 12), high=(12, 24)),
    "Normal": distribution_pairs("normal", mean=(4, 9), sd=(1, 6)),
    "Hyperexponential": distribution_pairs(
        "hyperexponential", means=([1, 9], [1, 3]), weights=([0.5, 0.5], [0.9, 0.1])
    ),
    "PhaseType": distribution_pairs(
        "phase_type", initial=([1, 0], [0, 1]), generator=([[-0.2, 0.1], [0, -1]], [[-1, 0.1], [0, -1]])
    ),
    "Empirical": distribution_pairs("empirical", samples=([1, 2, 9], [4, 9, 20])),
}
KEYS = [(kind.__name__, key) for kind in CLASSES for key in kind.model_fields if key not in LABELS]


def test_the_lists_of_keys_name_real_ones():
    real = {f"{kind.__name__}.{key}" for kind in CLASSES for key in kind.model_fields}
    assert all(method.keys <= SIMULATED for method in CATALOGUE.values())
    assert real == SIMULATED - {"Buffer.unbounded"} >= ANALYTIC


@pytest.mark.parametrize("name", CATALOGUE)
@pytest.mark.parametrize(("owner", "key"), KEYS, ids=[".".join(pair) for pair in KEYS])
def test_every_key_changes_the_answer_or_is_refused_by_name(owner, key, name):
    """A new key needs a pair of lines here. The change must be about what the first method that serves it finds."""
    pair = PAIRS[owner][key]
    serving = [each for each in ("exact", "decomposition", "simulation") if all(map(CATALOGUE[each].takes, pair))]
    serving = serving[len(pair[0].buffers) > 1 and "exact" in serving :]
    try:
        results = [CATALOGUE[name].result(each, Effort(0.001, seed=1)) for each in pair]
    except fr.ModelError as error:
        lists = {"Crew": "crews", "Pallets": "pallets", "Transition": "states", "Schedule": "schedules"}
        lists |= {kind: kind.lower() for kind in ("Arrivals", "Demand", "Rework", "Control")}
        words = {
            key,
            lists.get(owner, "downtime"),
            *["states"] * (key == "transitions"),
            *["failure_modes"] * (owner == "FailureMode"),
        }
        words |= {"can fail"} if owner == "Buffer" else set()
        words |= {"at most one buffer"} if len(pair[0].buffers) > 1 else set()
        assert name not in serving
        assert error.code == "unsupported" and any(word in str(error) for word in words)
        return
    figure = "availability" if key in ("upstream", "downstream") else "capability"
    first, second = (getattr(result, figure) for result in results)
    one, other = (getattr(fr.solve(each, serving[0]), figure) for each in pair)
    assert 0.2 < (second - first) / (other - one) < 5


@pytest.mark.parametrize(
    ("owner", "key"), [pair for pair in KEYS if pair[0] in ("Device", "Buffer") and pair[1] != "controls"]
)
def test_a_key_of_a_device_or_buffer_counts_for_parts_too(owner, key):
    """Each method reads parts by other code than flows."""
    figure = "availability" if key in ("upstream", "downstream") else "capability"
    pair, changes = [each.replace(material="parts") for each in PAIRS[owner][key]], []
    for name in ("exact", "decomposition", "simulation"):
        if all(map(CATALOGUE[name].takes, pair)):
            first, second = (getattr(CATALOGUE[name].result(each, Effort(0.002, seed=1)), figure) for each in pair)
            changes.append(second - first)
    assert all(0.2 < change / changes[-1] < 5 for change in changes)


Painted = create_model("Device", __base__=fr.Device, colour=(str | None, None), gloss=(float, 0.0))


def test_a_sweep_does_not_ignore_a_key_that_only_its_points_use():
    swept = fr.sweep(BASE.replace(devices=[BASE.devices[0], Painted(name="B", rate=1)]), {"B.gloss": [0, 0.5]})
    assert [failure.code for failure in swept.failures] == ["unsupported"]


@pytest.mark.parametrize("name", ["auto", *CATALOGUE])
def test_a_key_that_no_method_knows_is_refused_by_all(name):
    plain, red = (BASE.replace(devices=[BASE.devices[0], Painted(name="B", rate=1, colour=c)]) for c in (None, "red"))
    assert fr.solve(plain, name).capability > 0
    for work in (lambda: fr.solve(red, name), lambda: fr.sweep(red, {"S.capacity": [1, 2]}, name)):
        with pytest.raises(fr.ModelError, match=r"devices\[1\].colour: method '\w+' does not take colour"):
            work()


@pytest.mark.parametrize(
    "work",
    [
        fr.simulate,
        fr.compare,
        fr.sensitivity,
        fr.markov_graph,
        fr.variability,
        lambda red: fr.transient(red, 1),
        lambda red: fr.optimize(red, 5),
    ],
)
def test_no_tool_ignores_it_either(work):
    with pytest.raises(fr.ModelError, match="does not take colour"):
        work(BASE.replace(devices=[BASE.devices[0], Painted(name="B", rate=1, colour="red")]))


def test_the_type_of_a_method_s_name_lists_the_catalogue():
    assert set(get_args(MethodName)) == set(METHODS), "add the new method's name to MethodName in catalogue.py"


def test_every_tool_takes_a_method_that_has_only_the_required_attributes(monkeypatch):
    def solve_toy(line, effort):
        return replace(fr.solve(line, "exact"), method="toy")

    monkeypatch.setitem(CATALOGUE, "toy", Method("toy", PLAIN_FLOW, lambda line: 1e-3, solve_toy))
    monkeypatch.setattr("fluidrel.methods.solving.METHODS", (*METHODS, "toy"))
    exact, larger = (fr.solve(each, "exact").capability for each in PAIRS["Line"]["buffers"])
    assert fr.compare(BASE, 0.02, 1).methods["toy"].capability == exact
    assert fr.sweep(BASE, {"S.capacity": [4, 40]}, "toy").capability == approx([exact, larger])
    assert fr.what_if(BASE, {"more": {"S.capacity": 40}}, "toy").scenarios["more"].gain == approx(larger / exact - 1)
    found, expected = (fr.sensitivity(BASE, name).parameters["A.mttr"].derivative for name in ("toy", "exact"))
    assert found == approx(expected)


def test_methods_expect_larger_lines_to_cost_more():
    short, long = (series(*[(1, 90, 10)] * size) for size in (2, 30))
    assert all(0 < method.seconds(short) < method.seconds(long) for method in CATALOGUE.values())
    assert CATALOGUE["exact"].seconds(long) == math.inf


THREE = series((1, 90, 10), (1.1, 80, 6), (1, 70, 8))
FIXED = {"uptime": fr.Deterministic(mean=20), "downtime": fr.Deterministic(mean=10)}
CREW, LOOP = {"name": "C", "devices": ["M1", "M2", "M3"]}, {"name": "P", "load": "M1", "unload": "M3"}


@pytest.mark.parametrize(
    ("model", "precision", "method"),
    [
        (crew(), None, "exact"),
        (repaired_by(dist="lognormal", mean=4, cv=0.8), None, "exact"),
        (device(**FIXED), None, "simulation"),
        (device(**FIXED), 0.2, "exact"),
        (fr.example("weaving_shop"), None, "exact"),
        (THREE, None, "decomposition"),
        (THREE, 0.001, "simulation"),
        (THREE.replace(crews=[CREW | {"size": 3}], pallets=[LOOP | {"count": 99}]), None, "decomposition"),
        (THREE.replace(crews=[CREW | {"size": 2}]), None, "simulation"),
        (THREE.replace(pallets=[LOOP | {"count": 5}]), None, "simulation"),
        (THREE.replace(material="parts"), None, "simulation"),
        (THREE.replace(material="parts"), 0.2, "simulation"),
    ],
)
def test_which_method_auto_takes(model, precision, method):
    result = fr.solve(model, precision=precision)
    assert (result.method, result.uncertainty <= (precision or 0.02)) == (method, True)
    assert result.to_dict().keys() >= {"work_in_process_uncertainty", "lead_time_uncertainty"}
    if method == "simulation":
        assert (result.warnings, result.uncertainty <= (precision or 0.005)) == ((), True)
        assert result == fr.solve(model, precision=precision)


def test_a_flow_whose_decomposition_is_unsure_is_simulated(monkeypatch):
    monkeypatch.setattr("fluidrel.decomposition.figures.result.uncertainty", lambda *signs: 0.021)
    assert [fr.solve(THREE, precision=precision).method for precision in (None, 0.03)] == [
        "simulation",
        "decomposition",
    ]


def test_a_simulated_line_with_one_buffer_still_has_the_distribution_of_its_level():
    model = device(**FIXED)
    result, fitted = fr.solve(model), fr.solve(model, "exact")
    assert isinstance(result, fr.SimulationResult)
    assert [result.distribution(2), result.quantile(0.5), result.moment(2)] == [
        fitted.distribution(2),
        fitted.quantile(0.5),
        fitted.moment(2),
    ]


def test_parts_too_many_to_simulate_are_decomposed_with_a_warning():
    tiny = series((1e6, 90, 10), (1.1e6, 80, 6), (1e6, 70, 8), capacity=10**7)
    result = fr.solve(tiny.replace(material="parts"))
    warning = result.warnings[0]
    assert (result.method, warning.code, warning.remedy) == ("decomposition", "other_method", "")
    assert warning.startswith("a simulation would take about") and warning.endswith("method 'decomposition' was used")
    assert result.capability == approx(fr.solve(tiny).capability, rel=0.005)


def test_a_batch_that_too_few_pallets_could_never_fill_is_refused():
    keys = {"buffer": {"capacity": 0, "ratios": {"B": 3}}, "material": "parts"}
    stuck = line({"rate": 1, "count": 3}, **keys, pallets=[{"name": "P", "count": 1, "load": "A", "unload": "A"}])
    with pytest.raises(fr.ModelError, match="give at least 2, or more pallets"):
        fr.solve(stuck)


@pytest.mark.parametrize(
    ("name", "grid"),
    [
        ("manual_assembly", {"fit.cycle_time.mean": (50, 60)}),
        ("welding_cell", {"weld.mttr": (300, 420)}),
        ("conwip", {"coat.mttr": (8, 12)}),
    ],
)
def test_a_simulated_sweep_is_far_smoother_than_its_points_are_sure(name, grid):
    grid = {key: np.linspace(*ends, 13) for key, ends in grid.items()}
    swept = fr.sweep(fr.example(name), grid, jobs=1)
    assert (np.diff(swept.capability) < 0).all()
    # With streams of their own, the second differences would be about as large as the half-widths.
    assert np.abs(np.diff(swept.capability, 2)).mean() < 0.4 * (swept.uncertainty * swept.capability).mean()
    assert (fr.sweep(fr.example(name), grid, jobs=2).capability == swept.capability).all()


def test_a_batched_sweep_leaves_what_it_is_unsure_of_to_the_simulator():
    model = device(**FIXED)
    auto, exact = (fr.sweep(model, {"S.capacity": [2, 4]}, method) for method in ("auto", "exact"))
    assert (auto.uncertainty.max() <= 0.005 < 0.01 < exact.uncertainty.min(), auto.warnings) == (True, ())


def test_sweeps_and_sensitivities_keep_to_the_limit_on_machines():
    many = fr.Line.series(
        fr.Device(name="A", rate=1, count=4999), fr.Buffer(capacity=1), fr.Device(name="B", rate=6000)
    )
    swept = fr.sweep(many, {"A.count": [4999, 5000]})
    assert (swept.failed, swept.failures[0].code) == (1, "too_large")
    assert "past the limit of 5,000" in swept.failures[0].error
    found = fr.sensitivity(many)
    assert found.parameters["A.count"].derivative == approx(1)
    assert [each.parameter for each in found.improvements] == ["A.rate"]


def test_a_number_at_its_limit_has_a_derivative():
    found = fr.sensitivity(line(buffer={"capacity": 1e100}), parameters=["S.capacity", "B.rate"])
    assert [each.elasticity for each in found.parameters.values()] == approx([0, 1], abs=1e-4)
