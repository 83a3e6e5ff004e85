"""Two sets of changes to one model, made together."""

import itertools
import random

import pytest
from pytest import approx

import fluidrel as fr
from fluidrel.model.merging import merged
from fluidrel.model.parameters import parameters
from tests.strategies import series

LINE = series((1, 90, 10), (1.1, 80, 6), (1, 70, 8))
JAM = {"name": "jam", "mtbf": 10, "mttr": 1}
FORMS = {
    "means": {"rate": 2, "mtbf": 90, "mttr": 10},
    "rates": {"cycle_time": 0.5, "failure_rate": 0.02, "repair_rate": 0.3},
    "units": {"rate": "100/h", "mtbf": "1.5 h", "mttr": "200 s"},
    "availability and mttr": {"rate": 2, "availability": 0.9, "mttr": 7},
    "availability and mtbf": {"rate": 2, "availability": 0.9, "mtbf": 70},
    "availability and a distribution": {"rate": 2, "availability": 0.9, "downtime": fr.Gamma(mean=7, cv=0.5)},
    "distributions": {
        "cycle_time": fr.Gamma(mean=0.5, cv=0.3),
        "uptime": fr.Weibull(mean=90, cv=0.7),
        "downtime": fr.Lognormal(mean=10, cv=1.2),
    },
    "distributions without a mean": {
        "cycle_time": fr.Uniform(low=1, high=2),
        "uptime": fr.Hyperexponential(means=[20, 200], weights=[0.5, 0.5]),
        "downtime": fr.Empirical(samples=[1, 2, 9]),
    },
}
SAME_NUMBER = {"failure_rate": "mtbf", "uptime.mean": "mtbf", "repair_rate": "mttr", "downtime.mean": "mttr"}
SAME_NUMBER |= {"cycle_time": "rate", "cycle_time.mean": "rate", "interval": "rate", "interval.mean": "rate"}


def alone(**keys):
    return fr.Line.series(fr.Device(name="A", **keys), time_unit="min")


def values(model):
    return {name: value for name, (_, value) in parameters(model).items() if value is not None}


def together(base, first, second):
    """The merge of two changed models, or of two sets of values. It must not depend on their order."""
    sides = [base.with_values(side) if isinstance(side, dict) else side for side in (first, second)]
    one, other = merged(base, *sides), merged(base, *sides[::-1])
    assert one == other
    return one


def assert_merges(base, first, second):
    found = together(base, first, second)
    assert found is not None, (first, second)
    assert values(found) == approx(values(base.with_values(first | second)), rel=1e-9), (first, second)


def edited(line, index, **keys):
    return line.replace(devices=[d.replace(**keys) if k == index else d for k, d in enumerate(line.devices)])


def doubled(line, name, twin):
    """The line with a new device in parallel to one that it has."""
    buffers = [
        b.replace(
            **{side: (*getattr(b, side), twin) for side in ("upstream", "downstream") if name in getattr(b, side)}
        )
        for b in line.buffers
    ]
    return line.replace(devices=[*line.devices, fr.Device(name=twin, rate=1)], buffers=buffers)


def numbers(model):
    """For each number that can be changed alone, its names, each with a new value."""
    found = {}
    for name, (place, value) in parameters(model).items():
        key = next((k for k in SAME_NUMBER if name.endswith(f".{k}")), "")
        number = name.removesuffix(key) + SAME_NUMBER.get(key, "")
        is_whole = place[-1] in ("count", "size", "shape", "observations", "capacity") or "ratios" in place
        new = (value or 0) + 1 if is_whole else 0.9 * (value or 0.01)
        # These move an MTBF, an MTTR or a rate too, and have tests of their own.
        moves_another = {"availability", "low", "mode", "high", "sd", "batch", "means", "generator"} & set(place)
        moves_another = moves_another or (place[0] == "devices" and "states" in place)
        if place[-1] == "travel_time" and not value and model.material == "parts":
            continue  # A new conveyor may be too small for a larger batch, so the two rightly exclude each other.
        if place[-1] == "mean" and place[0] == "devices" and model.devices[place[1]].availability:
            continue
        try:
            if not moves_another and new != value and model.with_values({name: new}):
                found.setdefault(number, []).append({name: new})
        except fr.ModelError:
            continue
    return list(found.values())


EXAMPLES = {name: model for name in fr.example() if isinstance(model := fr.example(name), fr.Model)}


@pytest.mark.parametrize("form", FORMS)
def test_every_pair_of_one_devices_numbers(form):
    base = alone(**FORMS[form])
    for one, other in itertools.combinations(found := numbers(base), 2):
        for first, second in itertools.product(one, other):
            assert_merges(base, first, second)
    for names in found:
        for first, second in itertools.combinations_with_replacement(names, 2):
            assert (together(base, first, second) is None) == ("A.observations" not in first), (first, second)


@pytest.mark.parametrize("name", EXAMPLES)
def test_changes_to_different_numbers_add_up(name):
    base, rng = EXAMPLES[name], random.Random(name)
    found = numbers(base)
    for _ in range(25):
        start = rng.randrange(len(found))  # Neighbours in the list are mostly numbers of one part.
        near = (found + found)[start : start + min(8, len(found))]
        changes = [rng.choice(names) for names in rng.sample(near, rng.randint(2, min(6, len(near))))]
        first, second = ({k: x for change in changes[side::2] for k, x in change.items()} for side in (0, 1))
        assert_merges(base, first, second)
        folded = base
        for change in changes:
            folded = merged(base, folded, base.with_values(change))
        assert values(folded) == approx(values(base.with_values(first | second)), rel=1e-9)
        if any(not key.endswith("observations") for key in changes[0]):
            assert together(base, folded, changes[0]) is None


@pytest.mark.parametrize("form", ["means", "rates", "availability and mttr", "availability and a distribution"])
def test_an_availability_holds_beside_one_time_but_not_both(form):
    base, better = alone(**FORMS[form]), {"A.availability": 0.95}
    for other in ({"A.mttr": 3}, {"A.mtbf": 300}, {"A.rate": 3}):
        assert_merges(base, better, other)
    if base.devices[0].downtime:
        assert_merges(base, better, {"A.downtime.cv": 2})
    assert together(base, better, {"A.availability": 0.97}) is None
    assert together(base, better, {"A.mttr": 3, "A.mtbf": 300}) is None
    assert together(base, together(base, better, {"A.mttr": 3}), {"A.mtbf": 300}) is None


def test_the_mean_and_the_shape_are_two_things():
    base = alone(**FORMS["means"])
    found = together(base, edited(base, 0, mttr=None, downtime=fr.Gamma(mean=10, cv=0.4)), {"A.repair_rate": 0.25})
    assert found.devices[0].downtime == fr.Gamma(mean=4, cv=0.4)
    base = alone(**FORMS["distributions"])
    assert together(base, edited(base, 0, downtime=None, mttr=10), {"A.mttr": 4}).devices[0].mttr == 4
    assert together(base, edited(base, 0, downtime=None, mttr=10), {"A.downtime.cv": 2}) is None
    base = alone(**FORMS["distributions without a mean"])
    assert_merges(base, {"A.cycle_time.low": 0.5}, {"A.cycle_time.high": 3})
    assert_merges(base, {"A.uptime.means.0": 30}, {"A.uptime.means.1": 300})
    assert together(base, {"A.cycle_time.low": 0.5}, {"A.rate": 3}) is None
    assert together(base, {"A.uptime.weights.0": 0.2, "A.uptime.weights.1": 0.8}, {"A.mtbf": 300}) is None


def test_states_and_transitions_merge_by_name():
    moves = [{"source": a, "target": b, "rate": 0.1} for a, b in (("up", "slow"), ("slow", "up"))]
    base = alone(states={"up": 2, "slow": 1}, transitions=moves)
    assert_merges(
        base, {"A.states.up": 3, "A.transitions.up->slow": 0.2}, {"A.states.slow": 0.5, "A.transitions.slow->up": 0.3}
    )
    assert together(base, {"A.states.slow": 0.5}, {"A.rate": 3}) is None


def test_regimes_merge_by_position():
    base = fr.example("fluid").replace(regimes=[{"above": 1}, {"above": 2}])
    assert_merges(base, {"regimes.0.above": 0.5}, {"regimes.1.above": 3})
    assert (
        len(together(base, base.replace(regimes=[*base.regimes, {"above": 5}]), {"regimes.0.above": 0.5}).regimes) == 3
    )
    assert together(base, base.replace(regimes=base.regimes[1:]), {"regimes.0.above": 0.5}) is None


def test_added_parts_merge():
    found = together(LINE, doubled(LINE, "M2", "Y"), doubled(LINE, "M2", "X"))
    assert found == doubled(doubled(LINE, "M2", "X"), "M2", "Y")
    assert together(LINE, doubled(LINE, "M2", "X"), doubled(LINE, "M2", "X")) is None
    crewed = LINE.replace(crews=[{"name": "C", "size": 1, "devices": ["M1", "M2"]}])
    assert together(LINE, crewed, {"M1.mttr": 5}) == crewed.with_values({"M1.mttr": 5})
    longer = series((1, 90, 10), (1.1, 80, 6), (1, 70, 8), (2,))
    assert together(LINE, longer, {"B2.capacity": 3}) == longer.with_values({"B2.capacity": 3})


def test_a_removed_part_excludes_only_changes_to_itself():
    base = alone(rate=1, failure_modes=[JAM, JAM | {"name": "tear"}])
    cured = edited(base, 0, failure_modes=[JAM | {"name": "tear"}])
    assert together(base, cured, {"A.tear.mttr": 2}) == cured.with_values({"A.tear.mttr": 2})
    assert together(base, cured, {"A.jam.observations": 20}) == cured
    assert together(base, cured, {"A.jam.mttr": 2}) is None
    assert together(LINE, edited(LINE, 0, mtbf=None, mttr=None), {"M1.mttr": 2}) is None
    assert_merges(LINE, {"M1.failure_rate": 0}, {"M1.mttr": 2})


def test_an_invalid_result_is_none():
    first, second = (LINE.replace(crews=[{"name": name, "size": 1, "devices": ["M1"]}]) for name in "CD")
    assert together(LINE, first, second) is None
    assert together(LINE, LINE.replace(material="parts"), {"B1.capacity": 2.5}) is None


def test_two_random_cycles_both_bring_in_parts():
    random_cycle = {"rate": None, "cycle_time": fr.Exponential(mean=1)}
    for base in (LINE, fr.parse(LINE.to_dict() | {"material": "flow"})):
        first, second = (edited(LINE, k, **random_cycle) for k in (0, 1))
        assert together(base, first, fr.parse(second.to_dict())) == edited(first, 1, **random_cycle)


def test_titles_and_counts_of_stops_exclude_nothing():
    first, second = (LINE.with_values({"M1.observations": n}).replace(name=f"With {n}") for n in (10, 20))
    assert together(LINE, first, second) == second.replace(name=None)
    assert together(LINE, LINE, first) == first.replace(name=None)
    base = alone(rate=1, failure_modes=[JAM])
    assert together(base, {"A.observations": 5}, {"A.jam.observations": 9}).devices[0].modes[0].observations == 9


def test_another_unit_or_kind_excludes():
    assert together(LINE, LINE, LINE.replace(time_unit="h")) is None
    assert together(LINE, LINE, fr.example("storage").replace(time_unit=LINE.time_unit)) is None


def test_no_change_gives_the_other_model_itself():
    faster = LINE.with_values({"M1.rate": 2})
    assert merged(LINE, LINE, faster) is merged(LINE, faster, LINE.replace()) is faster
