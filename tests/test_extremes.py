"""Odd arguments, huge models and interruptions get an answer or a clear error, and never a traceback."""

import math
from functools import partial

import networkx as nx
import numpy as np
import pytest

import fluidrel as fr
from fluidrel.methods.solving import METHODS
from tests.cases import MODELS
from tests.strategies import series

PAIR, BOTTLING = series((1, 90, 10), (1, 90, 10)), fr.load(MODELS / "bottling.json")
MANY = 20_000
BRANCHES = {"mtbf": 50, "downtime": fr.Hyperexponential(means=np.linspace(1, 9, MANY), weights=[1 / MANY] * MANY)}


def raising(kind):
    def fail(*arguments, **keywords):
        raise kind

    return fail


@pytest.mark.parametrize(
    ("where", "work"),
    [
        ("methods.catalogue.solve_exact", lambda: fr.solve(PAIR)),
        ("methods.graphs.line_groups", lambda: fr.markov_graph(PAIR)),
        ("simulation.engines.build_event_state", lambda: fr.simulate(PAIR)),
        ("simulation.engines.build_event_state", lambda: fr.compare(PAIR)),
        ("methods.catalogue.Batch", lambda: fr.sweep(PAIR, {"B1.capacity": [1, 2]})),
        ("design.derivatives.with_values", lambda: fr.sensitivity(PAIR)),
        ("design.allocation.Search", lambda: fr.optimize(PAIR, 10)),
        ("report.page.draw_across", lambda: fr.write_report(PAIR, "report.html")),
        ("io.models.read_bytes", lambda: fr.load("line.json")),
        ("fitting.run.read_bytes", lambda: fr.fit("stops.csv")),
    ],
)
def test_running_out_of_memory_is_a_solver_error(where, work, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(f"fluidrel.{where}", raising(MemoryError))
    with pytest.raises(fr.SolverError, match="out of memory") as caught:
        work()
    assert caught.value.__context__ is None  # Its traceback would keep the memory.


@pytest.mark.parametrize("where", ["methods.catalogue.solve_exact", "results.base.table"])
@pytest.mark.parametrize(("kind", "status", "lines"), [(MemoryError, 1, 1), (KeyboardInterrupt, 130, 0)])
def test_the_command_line_ends_quietly(cli, monkeypatch, where, kind, status, lines):
    monkeypatch.setattr(f"fluidrel.{where}", raising(kind))
    done = cli("solve", MODELS / "bottling.json")
    assert (done.status, done.out, len(done.err.strip().splitlines())) == (status, "", lines)


def line_with(keys, others):
    parts = [part for k in range(others) for part in (fr.Buffer(capacity=9), fr.Device(name=f"M{k}", rate=2))]
    return fr.Line.series(fr.Device(name="huge", rate=1, **keys), *parts)


def modes(count):
    return {"failure_modes": [{"name": f"m{k}", "mtbf": 50 * count, "mttr": 5} for k in range(count)]}


@pytest.mark.parametrize("others", [0, 1, 2])
def test_too_many_failure_modes_open_and_save_but_no_method_takes_them(others, tmp_path):
    fr.save(line_with(modes(MANY), others), tmp_path / "m.json")
    line = fr.load(tmp_path / "m.json")
    methods = [partial(fr.solve, method=method) for method in METHODS]
    for work in (*methods, fr.simulate, fr.compare, fr.markov_graph, fr.sensitivity, fr.optimize):
        with pytest.raises(fr.ModelError, match="20,000 are past the limit of 1,000"):
            work(line)


def test_many_slight_modes_are_simulated_without_bias():
    assert fr.simulate(line_with(modes(300), 0), seed=1).capability == pytest.approx(50 / 55, rel=0.005)


@pytest.mark.parametrize("others", [0, 1, 2])
def test_very_many_branches_are_fitted_or_simulated_but_not_solved_exactly(others):
    line = line_with(BRANCHES, others)
    for method in ("auto", "decomposition", "simulation"):
        assert fr.solve(line, method).capability == pytest.approx(50 / 55, rel=0.02)
    with pytest.raises(fr.ModelError, match="20,001 states, past the limit of 4,096"):
        fr.solve(line, "triplet")


@pytest.mark.parametrize("method", ["ddx", "triplet"])
@pytest.mark.parametrize("factor", [1e-17, 1e17])
@pytest.mark.parametrize("place", range(9))
def test_baselines_answer_or_refuse_a_number_far_from_the_rest(method, factor, place):
    numbers = np.tile([1.0, 90.0, 10.0], (3, 1))
    numbers.flat[place] *= factor
    try:
        capability = fr.solve(series(*numbers.tolist()), method).capability
    except fr.SolverError as error:
        assert error.remedy.startswith("use method")
    else:
        assert 0 < capability <= numbers[:, 0].min() * (1 + 1e-6)


@pytest.mark.parametrize("total", [2.0**53, 1e17, 1e30, 1e99])
def test_whole_capacities_from_a_total_too_large_to_count(total):
    best = fr.optimize(BOTTLING, total, integer=True)
    assert best.total_capacity < 1e5
    assert best.capability == pytest.approx(fr.solve(BOTTLING.with_values({"table.capacity": total})).capability)


@pytest.mark.parametrize("odd", [math.nan, -math.inf])  # An infinite capacity is an unbounded one.
@pytest.mark.parametrize("rates", [[100, 110], list(range(100, 112))], ids=["curves", "map"])
def test_a_sweep_reports_a_value_that_is_not_finite_and_draws_the_rest(odd, rates, tmp_path):
    swept = fr.sweep(BOTTLING, {"table.capacity": [1, odd, 5, 1000], "filler.rate": [odd, *rates]})
    assert swept.failed == len(rates) + 4
    fr.save_figure(figure := fr.plot_sweep(swept), tmp_path / "sweep.png")
    assert figure.axes[0].get_xlim() == (1, 1000)


def test_numbers_may_come_as_text():
    assert fr.sensitivity(PAIR, change="0.1") == fr.sensitivity(PAIR, change=0.1)
    shift = fr.simulate(PAIR, "0.05", 1, horizon="100", shifts=24).shift
    assert shift.chance_of("80") == shift.chance_of(80)


@pytest.mark.parametrize(
    ("work", "words"),
    [
        (lambda: fr.sensitivity(PAIR, change="10"), "change: 10 is not a share"),
        (lambda: fr.optimize(PAIR, 5, confirm=True, precision="2"), "precision: 2 is not a share"),
        (lambda: fr.sensitivity(PAIR, parameters=5), "parameters: 5 is not text"),
        (lambda: fr.optimize(PAIR, 5, fixed=[1]), "fixed: "),
        (lambda: fr.fit(MODELS / "stops.csv", exclude=5), "exclude: 5 is not text"),
        (lambda: fr.sweep(PAIR, {"B1.capacity": [10**400]}), "not a list of numbers"),
        (lambda: fr.sweep(PAIR, {"B1.capacity": range(10**30)}), "past the limit"),
        (lambda: fr.plot_line(PAIR, fr.solve(BOTTLING)), "is of another line"),
        (lambda: fr.plot_buffers(fr.solve(BOTTLING), PAIR), "is of another line"),
        (lambda: fr.plot_line(PAIR, fr.optimize(PAIR, 1e6).result), "in a capacity of"),
        (lambda: fr.plot_line(fr.load(MODELS / "storage.json")), "only to kind 'line'"),
        (lambda: fr.plot_devices(fr.solve(fr.load(MODELS / "storage.json"))), "not a LineResult"),
        (lambda: fr.plot_improvements(fr.solve(PAIR)), "what sensitivity returns"),
        (lambda: fr.plot_improvements(fr.sensitivity(PAIR), "3"), "most: '3' is not allowed"),
        (lambda: fr.plot_sweep(PAIR), "what sweep returns"),
        (lambda: fr.plot_fit(PAIR), "what fit returns"),
        (lambda: fr.plot_graph(nx.DiGraph()), "what markov_graph returns"),
        (lambda: fr.save_figure(PAIR, "line.svg"), "not a Figure"),
    ],
)
def test_a_wrong_argument_is_named(work, words):
    with pytest.raises(fr.ModelError, match=words):
        work()
