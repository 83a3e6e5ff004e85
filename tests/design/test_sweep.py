import csv
import json
from itertools import zip_longest

import numpy as np
import pytest
from pytest import approx

import fluidrel as fr
from fluidrel.model.parameters import parameters, with_values
from tests.cases import MODELS
from tests.strategies import series


@pytest.mark.parametrize(
    "grid",
    [
        {"store.capacity": [0, 3, 1e6], "input.failure_rate": [0, 0.02]},
        {"output.rate": [0.5, 1, 2], "store.capacity": [0, 40], "store.mtbf": [100, 900]},
        {"input.mttr": [1, 2], "store.failure_rate_per_capacity": [0, 1e-3]},
    ],
)
def test_the_batched_path_agrees_with_solve(grid):
    line = fr.load(MODELS / "ageing_buffer.json")
    swept, known = fr.sweep(line, grid), parameters(line)
    assert swept.capability.shape == tuple(map(len, grid.values()))
    for index in np.ndindex(swept.capability.shape):
        solved = fr.solve(
            with_values(line, {known[name].path: grid[name][i] for name, i in zip(grid, index, strict=True)})
        )
        found = [swept.figures[name][index] for name in ("capability", "availability", "mean_level")]
        assert found == approx([solved.capability, solved.availability, solved.buffers["store"].mean_level], rel=1e-11)


def test_a_large_grid_keeps_every_point_in_its_place():
    capacities, mttrs, done = np.linspace(1, 50, 3000), [2, 5, 9], []
    swept = fr.sweep(
        series((1, 50, 5), (1.1, 60, 4)), {"M1.mttr": mttrs, "B1.capacity": capacities}, progress=done.append
    )
    assert swept.capability[1, 2718] == approx(
        fr.solve(series((1, 50, 5), (1.1, 60, 4), capacity=capacities[2718])).capability
    )
    assert (np.diff(swept.capability, axis=0) < 0).all()
    assert (np.diff(swept.capability, axis=1) > 0).all()
    assert done[-1] == 1


def test_figure_7_rises_with_a_perfect_buffer_and_peaks_with_an_ageing_one():
    grid = {"store.failure_rate_per_capacity": [0, 2e-5], "store.capacity": np.linspace(0, 300, 61)}
    perfect, ageing = fr.sweep(fr.load(MODELS / "ageing_buffer.json"), grid).capability
    assert (np.diff(perfect) > 0).all()
    assert 5 < ageing.argmax() < 30


@pytest.mark.parametrize("name", ["bottling", "five_machines"])
def test_a_failed_point_does_not_lose_the_others(name):
    line = fr.load(MODELS / f"{name}.json")
    swept = fr.sweep(
        line, {f"{line.buffers[0].name}.capacity": [5, -1, np.nan], f"{line.devices[0].name}.mttr": [3, 0]}
    )
    assert np.isfinite(swept.capability).tolist() == [[True, False], [False, False], [False, False]]
    assert (swept.failed, swept.failures[0].index) == (5, (0, 1))
    assert "mttr: 0.0 is zero" in swept.failures[0].error
    assert json.loads(json.dumps(swept.to_dict(), allow_nan=False))["capability"][0][1] is None


@pytest.mark.parametrize("path", sorted(MODELS.glob("*.json")), ids=lambda path: path.stem)
def test_every_number_of_every_kind_can_be_swept(path):
    model = fr.load(path)
    base = fr.solve(model)
    near = approx(base.availability, rel=2 * base.uncertainty if base.method == "simulation" else 1e-6)
    by_part = {}
    for name, (place, value) in parameters(model).items():
        if value:  # Simulating is slow, so such a line has one number of each of its parts swept at a time.
            by_part.setdefault(place[:2] if base.method == "simulation" else (), []).append((name, [value]))
    for axes in zip_longest(*by_part.values()):
        grid = dict(filter(None, axes))
        assert fr.sweep(model, grid).availability.item() == near, grid


def test_a_mean_is_swept_through_a_distribution():
    device = fr.Device(name="a.b", rate=1, mtbf=9, downtime=fr.Hyperexponential(means=[1, 3], weights=[0.5, 0.5]))
    assert fr.sweep(fr.Line.series(device), {"a.b.mttr": [1, 9]}).capability == approx([0.9, 0.5])


def test_bad_grids_are_refused_before_any_work():
    line = fr.load(MODELS / "bottling.json")
    with pytest.raises(fr.ModelError, match=r"did you mean 'table\.capacity'"):
        fr.sweep(line, {"tabel.capacity": [1]})
    with pytest.raises(fr.ModelError, match="limit of 10,000,000"):
        fr.sweep(line, {"table.capacity": range(10**6), "filler.mttr": range(10**6)})


def test_csv_cannot_start_a_formula(cli, tmp_path):
    fr.save(fr.Line.series(fr.Device(name="=SUM(A1)", rate=1, mtbf=9, mttr=1)), tmp_path / "m.json")
    done = cli(
        "sweep",
        tmp_path / "m.json",
        "=SUM(A1).rate=1:100:3:log",
        "-o",
        tmp_path / "s.csv",
        "--plot",
        tmp_path / "s.png",
    )
    rows = list(csv.reader((tmp_path / "s.csv").read_text().splitlines()))
    assert (done.status, rows[0][0]) == (0, "'=SUM(A1).rate")
    assert [float(row[1]) for row in rows[1:]] == approx([0.9, 9, 90])


def test_a_dask_cluster_gives_the_same_numbers(cli):
    distributed = pytest.importorskip("distributed")
    commands = [
        ("sweep", MODELS / "bottling.json", "table.capacity=0:2000:60", "filler.mttr=1:9:50"),
        ("sweep", MODELS / "five_machines.json", "B1.capacity=1,9,-1"),
        ("simulate", MODELS / "five_machines.json", "--seed", 1, "--horizon", 100),
    ]
    local = [cli(*command, "--json").json() for command in commands]
    with distributed.LocalCluster(
        host="127.0.0.1", n_workers=2, threads_per_worker=1, dashboard_address=None
    ) as cluster:
        remote = [cli(*command, "--json", "--scheduler", cluster.scheduler_address).json() for command in commands]
    assert remote[2] == local[2]
    for there, here in zip(remote[:2], local[:2], strict=True):
        np.testing.assert_allclose(
            np.array(there["capability"], float), np.array(here["capability"], float), rtol=1e-13
        )
