"""The numbers of lines as they run: their dotted names, merging changes to them, and the throughput that they set."""

import math
from itertools import combinations

import pytest
from pytest import approx

import fluidrel as fr
from fluidrel.model.distance import distance
from fluidrel.model.merging import merged
from fluidrel.model.parameters import parameters
from fluidrel.model.set_throughput import keeps_set_throughput, pace_setter

BOARDS = fr.Line.series(
    fr.Buffer(name="orders", capacity="unbounded", arrivals={"interval": fr.Exponential(mean=120), "batch": 2}),
    fr.Device(name="place", cycle_time=fr.Triangular(low=30, mode=38, high=55)),
    fr.Buffer(name="belt", capacity=6, travel_time=90, mtbf="9 h", mttr=60),
    fr.Device(name="inspect", cycle_time=fr.Normal(mean=35, sd=6), rework={"share": 0.05, "to": "place"}),
    fr.Buffer(name="store", capacity=3, demand={"rate": "80/h"}),
    schedules=[{"name": "lunch", "devices": ["inspect"], "period": "8 h", "off": [["4 h", "4.5 h"]]}],
    time_unit="s",
)
SETTINGS = {  # Each is a number of its own.
    "orders.capacity": ("10", 10),
    "orders.arrivals.interval": ("3 min", 180),
    "orders.arrivals.batch": ("3", 3),
    "place.cycle_time.low": ("-10%", 27),
    "place.cycle_time.high": ("1 min", 60),
    "belt.capacity": ("unbounded", math.inf),
    "belt.travel_time": ("2 min", 120),
    "belt.failure_rate": ("1/h", 1 / 3600),
    "inspect.cycle_time.mean": (30, 30),
    "inspect.cycle_time.sd": ("3 s", 3),
    "inspect.rework.share": ("10%", 0.1),
    "store.demand.interval": ("1 min", 60),
    "lunch.period": ("10 h", 36_000),
    "lunch.off.0.0": ("3 h", 10_800),
    "lunch.off.0.1": ("4.25 h", 15_300),
}


@pytest.mark.parametrize("name", SETTINGS)
def test_each_number_is_set_by_its_name_and_saved(name):
    changed = BOARDS.with_values({name: SETTINGS[name][0]})
    assert parameters(changed)[name].value == approx(SETTINGS[name][1])
    assert fr.parse(changed.to_dict()) == changed
    assert 0 < distance(BOARDS, changed) <= 1


def test_a_new_rate_keeps_the_batches_and_the_shape_of_their_interval():
    arrivals = BOARDS.with_values({"orders.arrivals.rate": "30/h"}).buffers[0].arrivals
    assert (arrivals.batch, arrivals.interval.dist, arrivals.interval.mean) == (2, "exponential", approx(240))


def test_changes_to_any_two_numbers_merge():
    changed = {name: BOARDS.with_values({name: given}) for name, (given, _) in SETTINGS.items()}
    for names in combinations(SETTINGS, 2):
        found = parameters(merged(BOARDS, *map(changed.get, names)))
        assert [found[name].value for name in names] == approx([SETTINGS[name][1] for name in names])


def test_a_rate_and_an_interval_are_one_number():
    changes = {"store.demand.rate": 0.1}, {"store.demand.interval": 9}
    assert merged(BOARDS, *map(BOARDS.with_values, changes)) is None


def test_a_new_steady_rate_merges_with_larger_batches():
    inlet = fr.Buffer(name="inlet", capacity=9, arrivals={"rate": 0.5})
    line = fr.Line.series(inlet, fr.Device(name="A", rate=1), material="parts")
    both = merged(line, *map(line.with_values, [{"inlet.arrivals.rate": 0.25}, {"inlet.arrivals.batch": 3}]))
    assert both.buffers[0].arrivals == fr.Arrivals(interval=4, batch=3)


def test_only_ends_that_lose_nothing_set_the_throughput():
    assert pace_setter(BOARDS).name == "orders"
    assert pace_setter(BOARDS.with_values({"orders.capacity": 9})) is None
    assert pace_setter(BOARDS.with_values({"orders.mtbf": 1e5, "orders.mttr": 9})) is None
    assert keeps_set_throughput(BOARDS, BOARDS.with_values({"place.rate": 1, "inspect.rework.share": 0.2}))
    for values in ({"inspect.scrap": 0.1}, {"orders.arrivals.batch": 3}, {"orders.capacity": 9}):
        assert not keeps_set_throughput(BOARDS, BOARDS.with_values(values))


def test_a_second_source_or_an_unequal_yield_leaves_the_throughput_free():
    a, b, c = (fr.Device(name=name, rate=1) for name in "ABC")
    inlet = fr.Buffer(name="inlet", capacity="unbounded", arrivals={"rate": 0.5}, downstream=["A"])
    merge = fr.Buffer(name="merge", capacity=5, upstream=["A", "B"], downstream=["C"])
    assert pace_setter(fr.Line(devices=[a, b, c], buffers=[inlet, merge])) is None
    feeds = [merge.replace(name=f"from {name}", upstream=[name]) for name in "AB"]
    assert pace_setter(fr.Line(devices=[a, b, c], buffers=[inlet, *feeds])) == inlet
    assert pace_setter(fr.Line.series(inlet, [a, b])).name == "inlet"
    assert pace_setter(fr.Line.series(inlet, [a, b.replace(scrap=0.1)])) is None
