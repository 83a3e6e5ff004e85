"""Pictures and reports of lines with arrivals, demand, conveyors, schedules, rework and controls."""

import math

import pytest

import fluidrel as fr
from fluidrel.report.capacity_curve import capacity_curve
from fluidrel.report.diagram import _ways_back, draw_across, draw_upright
from fluidrel.report.inputs import input_tables
from tests.report.test_report import Page
from tests.running_lines import BOARDS, BOTTLES


def words(figure):
    return {line for text in figure.axes[0].texts for line in text.get_text().splitlines()}


@pytest.mark.parametrize("draw", [draw_across, draw_upright])
def test_the_diagram_shows_the_ends_the_way_back_controls_and_schedules(draw):
    assert {"arrivals", "2 per ~140 s", "∞", "5% rework", "schedule: lunch"} <= words(draw(BOARDS, None))
    assert {"customers", "85/min", "with a backlog", "50% if table ≥ 810"} <= words(draw(BOTTLES, None))


def test_ways_back_that_share_a_station_are_drawn_apart():
    targets = {"B": "B", "C": "A", "E": "D"}
    devices = [
        fr.Device(name=n, rate=1, rework=targets.get(n) and fr.Rework(share=0.1, to=targets[n])) for n in "ABCDE"
    ]
    line = fr.Line.series(*[part for device in devices for part in (fr.Buffer(capacity=1), device)][1:])
    assert {(w.source.number, w.target.number): w.level for w in _ways_back(line)} == {(1, 1): 1, (4, 3): 1, (2, 0): 2}


def test_charts_have_the_share_off_and_only_the_level_of_an_unbounded_buffer():
    result = fr.simulate(BOARDS, 0.05, seed=1)
    shares = {
        bars.get_label(): [bar.get_width() for bar in bars] for bars in fr.plot_devices(result).axes[0].containers
    }
    assert shares["off"] == pytest.approx([0, 0, 1 / 16], abs=0.002)
    assert [sum(each) for each in zip(*shares.values(), strict=True)] == pytest.approx([1, 1, 1])
    level = result.buffers["orders"].mean_level
    assert f"{level:.1f}, unbounded" in words(fr.plot_buffers(result, BOARDS))
    assert f"mean {level:.3g}" in words(fr.plot_line(BOARDS, result))


def test_the_inputs_are_listed():
    devices, buffers, arrivals, schedules = input_tables(BOARDS)
    assert [row[1] for row in devices[1:]] == ["41 s, triangular 30 / 38 / 55", "40 s", "35 s, normal, sd 6 s"]
    assert devices[3][-1] == "5% to solder"
    assert buffers[1:3] == [
        ["orders", "unbounded", "(arrivals)", "place", ""],
        ["belt", "6", "place", "solder", "90 s"],
    ]
    assert arrivals[1] == ["orders", "0.014286/s", "140 s, exponential", "2"]
    assert schedules[1] == ["lunch", "inspect", "8 h", "4 h to 4.5 h", "6.25%"]
    *_, demand, controls, _ = input_tables(BOTTLES)
    assert (demand[1], controls[1]) == (["store", "85/min", "waits"], ["filler", "table", "810 or more", "600", "50%"])


def test_the_page_of_a_store_with_a_backlog_is_about_its_fill_rate(tmp_path):
    store = fr.Buffer(name="store", capacity=20, demand=fr.Demand(rate=0.8, backlog=True))
    line = fr.Line.series(fr.Device(name="press", rate=1, mtbf=90, mttr=10), store)
    fr.write_report(line, tmp_path / "r.html")
    page = Page(tmp_path / "r.html")
    assert {"fill rate at store", "mean backlog at store", "Fill rate against capacity", "Start-up"} <= {*page.written}
    assert "customers" in page.drawn and "limited by" in page.written and "bottleneck" not in page.written
    best = fr.sensitivity(line, figure="fill_rate").improvements[0]
    assert {best._action, f"{best.gain:+.1%} fill rate"} <= {*page.written}


def test_the_curve_leaves_out_unbounded_buffers_and_sizes_that_cannot_carry_the_arrivals():
    queue = fr.Buffer(capacity="unbounded", arrivals=fr.Arrivals(rate=0.7))
    first, second = (fr.Device(name=name, rate=1, mtbf=40, mttr=10) for name in "AB")
    curve = capacity_curve(fr.Line.series(queue, first, fr.Buffer(capacity=100), second), "auto", notes := [])
    assert (curve.figure, curve.present[0], curve.sizes[-1]) == ("lead time", 100, 300)
    assert math.isnan(curve.values[0]) and curve.values[-1] > 0
    assert len(notes) == 1 and "grow for ever" in notes[0]
