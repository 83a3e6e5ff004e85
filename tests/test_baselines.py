"""The triplet method and DDX."""

import pytest
from pytest import approx

import fluidrel as fr
from tests.cases import MODELS, case_name, cases
from tests.strategies import assert_balanced, series


@pytest.mark.parametrize("case", cases("triplet"), ids=case_name)
def test_triplet_reference_cases(case):
    line = fr.parse(case["model"])
    result = fr.solve(line, "triplet")
    assert result.capability == approx(case["expected"]["capability"], rel=1e-8)
    assert [step.buffer for step in result.steps] == [b.name for b in sorted(line.buffers, key=lambda b: b.capacity)]


@pytest.mark.parametrize("name", ["merge_tree", "assembly_tree"])
def test_triplet_reduces_trees_with_ratios(name):
    line = fr.load(MODELS / f"{name}.json")
    assert fr.solve(line, "triplet").capability == approx(fr.simulate(line, 0.002, 1).capability, rel=0.03)


def test_triplet_counts_every_final_device():
    devices = [{"name": name, "rate": 9 if name != "cut" else 1} for name in ("cut", "x", "y")]
    buffers = [
        {"name": f"to {n}", "capacity": 1, "upstream": ["cut"], "downstream": [n], "ratios": {"cut": r}}
        for n, r in (("x", 2), ("y", 3))
    ]
    assert fr.solve(fr.parse({"devices": devices, "buffers": buffers}), "triplet").capability == approx(5)


def test_triplet_refuses_a_tree_that_it_cannot_reduce():
    devices = [{"name": name, "rate": 1} for name in "abcde"]
    buffers = [
        {"name": "split", "capacity": 1, "upstream": ["a"], "downstream": ["b", "c"]},
        {"name": "merge", "capacity": 1, "upstream": ["c", "d"], "downstream": ["e"]},
    ]
    with pytest.raises(fr.ModelError, match="cannot reduce 'split', 'merge'"):
        fr.solve(fr.parse({"devices": devices, "buffers": buffers}), "triplet")


@pytest.mark.parametrize("case", cases("ddx"), ids=case_name)
def test_ddx_gives_the_published_values(case):
    line = fr.parse(case["model"])
    result = fr.solve(line, "ddx")
    assert result.devices["M1"].throughput == approx(case["expected"]["devices"]["M1"]["throughput"], rel=2e-6)
    assert_balanced(line, result)


def test_ddx_takes_devices_that_never_fail():
    assert fr.solve(series((1, 90, 10), (1,), (1,), (1,)), "ddx").capability == approx(0.9)


def test_ddx_says_why_it_does_not_apply():
    with pytest.raises(fr.ModelError, match="'table' can fail; use method 'decomposition'"):
        fr.solve(fr.load(MODELS / "bottling.json"), "ddx")
