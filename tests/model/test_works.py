"""The keys of lines as they run: how they are saved, their timetables, and the triangular and normal distributions."""

import json
import math

import jsonschema
import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats

import fluidrel as fr
from benchmarks.works import working_line
from fluidrel.markov.laplace import apparent_mean
from fluidrel.markov.transforms import survival
from fluidrel.model.distributions import as_drawn
from fluidrel.model.schedules import Timetable, common_period, joined
from fluidrel.simulation.sampling.draws import mean_excess
from tests.model.works import CONTROL, RANDOM, inlet, line, scheduled
from tests.strategies import draws


@pytest.mark.parametrize(
    "data",
    [
        inlet(arrivals={"rate": 1}),
        line(more=[{"name": "out", "capacity": 3, "upstream": ["B"], "demand": {"interval": 2}}]),
        line(s={"capacity": "unbounded"}),
        line(s={"travel_time": 2}),
        scheduled(period="8 h", off=[["4 h", 270]]),
        line(b={"rework": {"share": 0.1, "to": "A"}}),
        line(a={"controls": [CONTROL]}),
        line(a={"mtbf": 9, "downtime": {"dist": "normal", "mean": 2, "sd": 0.5}}),
        line(a={"mtbf": 9, "downtime": {"dist": "triangular", "low": 1, "mode": 1, "high": 2}}),
    ],
)
def test_each_key_alone_makes_a_file_format_3(data):
    assert (fr.parse(line()).format, fr.parse(data).to_dict()["format"]) == (1, 3)


def test_lines_with_all_keys_are_saved_whole_and_fit_the_schema():
    validator = jsonschema.Draft202012Validator(fr.schema("line"))
    for model in [*map(working_line, range(40)), *map(fr.example, ("board_line", "bottling_line", "make_to_stock"))]:
        data = json.loads(json.dumps(model.to_dict(), allow_nan=False))
        validator.validate(data)
        assert fr.parse(data) == model
    assert fr.parse(scheduled(period="8 h", off=[["4 h", 270]])).to_dict()["schedules"][0]["off"] == [["4 h", 270]]


@pytest.mark.parametrize(
    ("data", "material"),
    [
        (inlet(arrivals={"interval": 2}), "flow"),
        (inlet(arrivals={"interval": RANDOM}), "parts"),
        (inlet(arrivals={"interval": 2, "batch": 3}), "parts"),
        (line(b={"rework": {"share": 0, "to": "B"}}), "parts"),
    ],
)
def test_what_makes_a_line_one_of_parts(data, material):
    assert fr.parse(data).material == material


def test_weekly_hours_start_on_monday_and_a_night_shift_reaches_into_it():
    timetable = fr.Schedule(name="H", hours=["Mon-Tue 06:00-22:00", "Sun 22-2"]).timetable("h")
    assert timetable == Timetable(168, (2, 22, 46), (6, 30, 166))
    assert [timetable.resumes(time) for time in (1, 2, 168 + 50)] == [1, 6, 168 + 166]
    assert fr.Schedule(name="H", hours=["continuous"]).timetable("s").off_share == 0


def test_timetables_are_joined_over_their_common_period():
    assert joined([Timetable(2, (0,), (1,)), Timetable(3, (2,), (3,))]) == Timetable(6, (0, 2, 4), (1, 3, 6))
    assert (common_period([0.1, 0.3, 0.25]), common_period([1, math.pi])) == (approx(1.5), None)


def test_a_series_may_start_and_end_with_a_buffer():
    ends = fr.Buffer(capacity=1, arrivals={"rate": 1}), fr.Buffer(capacity=1, demand={"rate": 1})
    series = fr.Line.series(ends[0], fr.Device(name="A", rate=1), ends[1])
    assert [(b.name, b.upstream, b.downstream) for b in series.buffers] == [("B0", (), ("A",)), ("B1", ("A",), ())]


@pytest.mark.parametrize(
    ("declared", "known"),
    [
        (fr.Triangular(low=1, mode=2, high=7), stats.triang(1 / 6, 1, 6)),
        (fr.Triangular(low=0, mode=0, high=3), stats.triang(0, 0, 3)),
        (fr.Triangular(low=2, mode=5, high=5), stats.triang(1, 2, 3)),
        (fr.Normal(mean=10, sd=1), stats.truncnorm(-10, np.inf, 10, 1)),
        (fr.Normal(mean=2, sd=3), stats.truncnorm(-2 / 3, np.inf, 2, 3)),
    ],
)
def test_triangular_and_normal_times_agree_with_scipy(declared, known):
    time, mean = as_drawn(declared), known.mean()
    assert (time.mean, *time.moments()) == approx((mean, *(known.moment(k) / mean**k for k in (1, 2, 3))), rel=1e-8)
    times = np.linspace(0.01, 3 * mean, 50)
    assert survival(time, times) == approx(known.sf(times), abs=1e-12)
    assert mean_excess(time) == approx(integrate.quad(known.sf, mean, known.ppf(1 - 1e-15))[0], rel=1e-6)
    ended = 1 - known.expect(lambda x: math.exp(-2 * x / mean), ub=known.ppf(1 - 1e-15))
    assert apparent_mean(time, np.array([2.0])) == approx(1 / ended - 1 / 2, rel=1e-6)
    assert stats.kstest(draws(time, 4000), known.cdf).pvalue > 0.001


def test_a_new_mean_for_a_normal_time_is_that_of_the_times_drawn():
    model = fr.parse(line(a={"rate": None, "cycle_time": {"dist": "normal", "mean": 2, "sd": 3}}))
    faster = model.with_values({"A.rate": "+25%"}).devices[0]
    assert (faster.cycle_time.mean, faster.cycle_time.sd) == approx((1.6, 2.4))
