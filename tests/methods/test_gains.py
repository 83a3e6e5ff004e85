"""The uncertainty of a gain itself, from equations and from paired runs."""

import math

import numpy as np
import pytest
from pytest import approx

import fluidrel as fr
from fluidrel.model.distance import distance
from tests.cases import cases
from tests.strategies import series

PAIR = series((1, 60, 8), (1.1, 40, 6))
CHANGES = {
    "speed": {"M1.rate": "+3%"},
    "runs": {"M2.mtbf": "+20%"},
    "worse": {"M1.mtbf": "-30%"},
    "repairs": {"M1.mttr": "-10%"},
    "room": {"B1.capacity": "+10%"},
}


def test_the_reference_gains_are_covered_and_resolved():
    rows = []
    for case in cases("gains"):
        asked = fr.what_if(
            fr.parse(case["model"]), {str(k): each["values"] for k, each in enumerate(case["scenarios"])}
        )
        pairs = zip(asked.scenarios.values(), case["scenarios"], strict=True)
        rows += [(each.gain, each.gain_uncertainty, each.resolved, known["gain"]) for each, known in pairs]
    gain, bound, resolved, truth = np.array(rows).T
    assert np.mean(np.abs(gain - truth) <= bound) >= 0.9
    assert np.median(bound) <= 0.002
    assert resolved[truth > 0.003].mean() >= 0.9


@pytest.mark.parametrize(("wear", "times"), [("operation", 3), ("time", 1.2)])
def test_paired_intervals_cover_exact_gains_and_are_narrower_than_their_ends(wear, times):
    """With wear by time, another repair shifts all of a machine's later failures, so the runs drift apart."""
    line = PAIR.replace(devices=[device.replace(wear=wear) for device in PAIR.devices])
    exact, covered, narrower = fr.what_if(line, CHANGES).scenarios, [], []
    for seed in range(30):
        asked = fr.what_if(line, CHANGES, "simulation", precision=0.005, seed=seed)
        for name, each in asked.scenarios.items():
            covered.append(abs(each.gain - exact[name].gain) <= each.gain_uncertainty)
            narrower.append(math.hypot(each.uncertainty, asked.base.uncertainty) / each.gain_uncertainty)
    assert np.mean(covered) >= 0.9
    assert np.median(narrower) > times


def test_failures_that_are_skipped_leave_a_line_as_it_is():
    """The base draws its failures at the rate of the worst scenario, and skips four in five."""
    asked = fr.what_if(PAIR, {"worn": {"M1.mtbf": "-80%", "M2.mtbf": "-80%"}}, "simulation", precision=0.002, seed=1)
    exact = fr.solve(PAIR)
    assert asked.base.capability == approx(exact.capability, rel=2 * asked.base.uncertainty)
    assert asked.base.result.devices["M2"].down == approx(exact.devices["M2"].down, rel=0.01)


def test_a_gain_across_two_methods_comes_from_paired_runs():
    line = fr.example("conwip").with_values({"cards.count": 1000})
    asked = fr.what_if(line, {"fewer": {"cards.count": 70}})
    fewer = asked.scenarios["fewer"]
    assert (asked.base.result, fewer.method) == (fr.solve(line), "simulation")
    assert asked.base.method == "decomposition"
    assert fewer.gain_uncertainty < asked.base.uncertainty / 4
    back = fr.what_if(fewer.model, {"more": line}).scenarios["more"]
    assert back.gain == approx(-fewer.gain, abs=back.gain_uncertainty + fewer.gain_uncertainty)


def test_a_stop_too_rare_to_be_seen_widens_the_gain_of_removing_it():
    rare = fr.Device(name="rare", cycle_time=1, mtbf=1e9, mttr=3e5)
    line = fr.Line.series(rare, material="parts")
    asked = fr.what_if(line, {"": {"rare.mttr": 1}}, "simulation", precision=0.005, seed=1, max_seconds=5)
    assert (asked.scenarios[""].gain, asked.scenarios[""].gain_uncertainty) == approx((0, 3e-4), rel=0.01)


@pytest.mark.parametrize("name", ["five_machines", "welding_cell", "bottling"])
def test_a_sweep_has_the_gains_of_scenarios(name):
    line = fr.example(name)
    key, now = f"{line.layout.buffer_names[0]}.capacity", line.buffers[0].capacity
    swept, larger = fr.sweep(line, {key: [now, 2 * now]}), fr.what_if(line, {"": {key: 2 * now}}).scenarios[""]
    assert (swept.gain[0], swept.gain_uncertainty[0]) == approx((0, 0), abs=1e-9)
    assert swept.gain[1] == approx(larger.gain, abs=larger.gain_uncertainty + 1e-9)
    assert 0.99 * larger.gain_uncertainty <= swept.gain_uncertainty[1] <= 4 * larger.gain_uncertainty  # Shorter runs.


def test_a_sweep_of_a_model_that_cannot_be_solved_has_no_gains():
    line = fr.example("five_machines").with_values({"M1.count": 2})
    swept = fr.sweep(line, {"M1.count": [1]}, "ddx")
    assert (swept.failed, np.isnan(swept.gain[0]), swept.to_dict()["gain"]) == (0, True, [None])


def test_lines_of_another_build_get_no_credit_for_errors_that_cancel():
    line = fr.example("five_machines")
    other = line.replace(devices=[device.replace(wear="time") for device in line.devices])
    asked = fr.what_if(line, {"": other})
    found = asked.scenarios[""]
    assert distance(line, other) == math.inf
    assert found.gain_uncertainty == approx((1 + found.gain) * math.hypot(found.uncertainty, asked.base.uncertainty))


def test_distance_adds_up_the_parts_and_ignores_how_a_number_is_written():
    assert distance(PAIR, PAIR.with_values({"M1.failure_rate": 1 / 60, "M2.observations": 5})) == approx(0)
    assert distance(PAIR, PAIR.with_values({"M1.rate": 2, "M1.mttr": 7, "M2.mttr": "-25%"})) == approx(0.75)
