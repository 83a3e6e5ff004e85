"""Every refusal of a model, or of an argument that comes with one, has a path, a code and a remedy."""

import ast
import copy
import json
import math
import pickle
import random
import sys
from pathlib import Path

import networkx as nx
import pytest

import fluidrel as fr
import fluidrel.model
from fluidrel.model import arguments
from fluidrel.model.keys import PLAIN_FLOW, refuse_keys
from fluidrel.model.start import read_start, read_times
from fluidrel.support.limits import MAX_DEVICES, MAX_MODES, MAX_REGIMES
from tests.cases import MODELS
from tests.model.works import BAD_WORKS

A = ("devices", 0)
DOWNTIME = (*A, "downtime")
BOTTLING = fr.example("bottling")
GENERATOR = [[-1, 1], [1, -1]]


def device(**keys):
    return {"devices": [{"name": "a", "rate": 1} | keys]}


def repair(dist, **keys):
    return device(mtbf=9, downtime={"dist": dist, **keys})


def move(source, target, rate=1):
    return {"source": source, "target": target, "rate": rate}


def chain(*moves, **keys):
    return device(rate=None, **{"states": {"up": 1, "down": 0}, "transitions": list(moves)} | keys)


def line(*links, names="ab", **keys):
    """Each link is the upstream names, the downstream names, and perhaps more keys of the buffer."""
    buffers = [
        {"name": f"B{b}", "capacity": 5, "upstream": list(up), "downstream": list(down)} | dict(*more)
        for b, (up, down, *more) in enumerate(links)
    ]
    return {"devices": [{"name": name, "rate": 1} for name in names], "buffers": buffers} | keys


def buffer(**keys):
    return line(("a", "b", keys))


def crew(name, devices):
    return {"name": name, "size": 1, "devices": list(devices)}


def pallets(load, unload, count=2):
    return [{"name": "p", "count": count, "load": load, "unload": unload}]


def fluid(**keys):
    moves = [move("on", "off"), move("off", "on")]
    return {"kind": "fluid", "capacity": 9, "states": {"on": 1, "off": -1}, "transitions": moves} | keys


def standby(**keys):
    return fr.example("standby").to_dict() | {"device": keys}


def mode(name, **keys):
    return {"name": name, "mtbf": 9, "mttr": 1} | keys


BAD_MODELS = [
    # The file as a whole.
    ([], (), "wrong_type"),
    (device() | {"name": json.loads("[" * 40 + "]" * 40)}, (), "too_large"),
    ({"format": "x"}, ("format",), "not_a_number"),
    ({"format": 0}, ("format",), "out_of_range"),
    ({"format": 99}, ("format",), "newer_format"),
    ({"kind": "lines"}, ("kind",), "unknown_choice"),
    ({"$schema": 1}, ("$schema",), "wrong_type"),
    # Types and keys.
    ({}, ("devices",), "missing"),
    ({"devices": []}, ("devices",), "empty"),
    ({"devices": 3}, ("devices",), "wrong_type"),
    ({"devices": [3]}, A, "wrong_type"),
    ({"devices": [{}] * (MAX_DEVICES + 1)}, ("devices",), "too_large"),
    (device(mtbff=1), (*A, "mtbff"), "unknown_key"),
    (device(name=1), (*A, "name"), "wrong_type"),
    (device(name=" "), (*A, "name"), "empty"),
    (device(name="a\ud800"), (*A, "name"), "bad_text"),
    (device(wear="tme"), (*A, "wear"), "unknown_choice"),
    (chain(states=[1]), (*A, "states"), "wrong_type"),
    (chain(states={" ": 1}), (*A, "states", " "), "empty"),
    (chain(states={1: 1}), (*A, "states", 1), "wrong_type"),
    # Numbers.
    (device(rate=-1), (*A, "rate"), "negative"),
    (device(rate=0), (*A, "rate"), "zero"),
    (device(rate=True), (*A, "rate"), "not_a_number"),
    (device(rate="fast"), (*A, "rate"), "not_a_number"),
    (device(rate="3/week"), (*A, "rate"), "bad_unit"),
    (device(rate="3 h"), (*A, "rate"), "bad_unit"),
    (device(rate="3/h"), (*A, "rate"), "no_time_unit"),
    (device(rate="1e100/s") | {"time_unit": "d"}, (*A, "rate"), "out_of_range"),
    (device(rate=math.nan), (*A, "rate"), "not_finite"),
    (device(rate=math.inf), (*A, "rate"), "not_finite"),
    (device(rate=1e200), (*A, "rate"), "out_of_range"),
    (device(count="2 h"), (*A, "count"), "not_a_number"),
    (device(count=1.5), (*A, "count"), "not_whole"),
    (device(scrap=5), (*A, "scrap"), "out_of_range"),
    # Distributions. No tag of a union is left in a path.
    (device(rate=None, cycle_time=-1), (*A, "cycle_time"), "negative"),
    (device(rate=None, cycle_time={"dist": "gamma", "mean": 1}), (*A, "cycle_time", "cv"), "missing"),
    (device(rate=None, cycle_time={"dist": "deterministic", "mean": 0}), (*A, "cycle_time", "mean"), "zero"),
    (device(mtbf=9, downtime=3), DOWNTIME, "wrong_type"),
    (device(mtbf=9, downtime={"mean": 3}), (*DOWNTIME, "dist"), "missing"),
    (repair("weibul"), (*DOWNTIME, "dist"), "unknown_choice"),
    (repair("gamma", gamma=1), (*DOWNTIME, "gamma"), "unknown_key"),
    (repair("gamma", mean=1, cv=1000), (*DOWNTIME, "cv"), "out_of_range"),
    (repair("deterministic", mean=0), (*DOWNTIME, "mean"), "zero"),
    (repair("erlang", mean=1, shape=True), (*DOWNTIME, "shape"), "not_a_number"),
    (repair("erlang", mean=1, shape=None), (*DOWNTIME, "shape"), "not_a_number"),
    (repair("erlang", mean=1, shape=1.5), (*DOWNTIME, "shape"), "not_whole"),
    (repair("erlang", mean=1, shape=0), (*DOWNTIME, "shape"), "out_of_range"),
    (repair("erlang", mean=1, shape=math.inf), (*DOWNTIME, "shape"), "not_finite"),
    (repair("uniform", low=2, high=1), (*DOWNTIME, "low"), "conflict"),
    (repair("uniform", low="2 h", high="1 h") | {"time_unit": "s"}, (*DOWNTIME, "low"), "conflict"),
    (repair("hyperexponential", means=[1, 2], weights=[1]), (*DOWNTIME, "weights"), "wrong_length"),
    (repair("hyperexponential", means=[1, 2], weights=[1, 1]), (*DOWNTIME, "weights"), "out_of_range"),
    (repair("phase_type", initial=[1], generator=GENERATOR), (*DOWNTIME, "generator"), "wrong_length"),
    (repair("phase_type", initial=[1], generator=[[1]]), (*DOWNTIME, "generator", 0), "out_of_range"),
    (repair("phase_type", initial=[1, 0], generator=GENERATOR), (*DOWNTIME, "generator", 0), "not_finite"),
    (repair("empirical", samples=[1, "x"]), (*DOWNTIME, "samples", 1), "not_a_number"),
    (repair("empirical", samples=[1, "1 h"]), (*DOWNTIME, "samples", 1), "no_time_unit"),
    (repair("empirical", samples=[0]), (*DOWNTIME, "samples"), "zero"),
    # The keys of a device together.
    (device(rate=None), (*A, "rate"), "missing"),
    (device(cycle_time=1), (*A, "rate"), "conflict"),
    (device(mtbf=9), (*A, "mtbf"), "missing"),
    (device(mttr=9), (*A, "mttr"), "missing"),
    (device(availability=0.9), (*A, "availability"), "missing"),
    (device(availability=1, mtbf=9), (*A, "availability"), "conflict"),
    (device(availability=0.9, mtbf=9, mttr=1), (*A, "availability"), "conflict"),
    (device(mtbf=9, mttr=1, failure_modes=[mode("x")]), (*A, "mtbf"), "conflict"),
    (device(failure_modes=[mode("x"), mode("x")]), (*A, "failure_modes", 1, "name"), "duplicate"),
    (device(observations=1, failure_modes=[mode("x", observations=2)]), (*A, "observations"), "conflict"),
    (device(transitions=[move("up", "down")]), (*A, "transitions"), "conflict"),
    (device(states={"up": 1}), (*A, "states"), "conflict"),
    (chain(observations=3), (*A, "observations"), "conflict"),
    (chain(states={"up": 0}), (*A, "states"), "never_produces"),
    (chain(), (*A, "states"), "no_steady_state"),
    (chain(move("up", "down")), (*A, "transitions"), "never_produces"),
    (chain(move("up", "dwn")), (*A, "transitions", 0, "target"), "unknown_name"),
    (chain(move("up", "up")), (*A, "transitions", 0), "conflict"),
    (chain(move("up", "down"), move("up", "down")), (*A, "transitions", 1), "duplicate"),
    # Buffers.
    (buffer(name=None), ("buffers", 0, "name"), "missing"),
    (buffer(name="a"), ("buffers", 0, "name"), "duplicate"),
    (buffer(mtbf=9), ("buffers", 0, "mtbf"), "missing"),
    (buffer(mttr=9), ("buffers", 0, "mttr"), "missing"),
    (buffer(ratios={"c": 2}), ("buffers", 0, "ratios", "c"), "unknown_name"),
    (line(("aa", "b")), ("buffers", 0, "upstream", 1), "duplicate"),
    (line(("a", "bc")), ("buffers", 0, "downstream", 1), "unknown_name"),
    (line(("a", "")), ("buffers", 0, "downstream"), "missing"),
    (buffer(capacity=1.5) | {"material": "parts"}, ("buffers", 0, "capacity"), "not_whole"),
    (buffer(ratios={"b": 1.5}) | {"material": "parts"}, ("buffers", 0, "ratios", "b"), "not_whole"),
    (buffer(ratios={"b": 9}) | {"material": "parts"}, ("buffers", 0, "capacity"), "never_produces"),
    # The line as a whole.
    (line(("a", "b"), names="abc"), ("devices", 2), "not_connected"),
    (line(("a", "b"), ("c", "d"), names="abcd"), ("devices", 2), "not_connected"),
    (line(("a", "b"), ("b", "a")), ("buffers", 1), "not_a_tree"),
    (device(count=MAX_DEVICES + 1), (*A, "count"), "too_large"),
    (
        device(rate=None, cycle_time={"dist": "exponential", "mean": 1}) | {"material": "flow"},
        ("material",),
        "conflict",
    ),
    (line(crews=[crew("x", "aa")]), ("crews", 0, "devices", 1), "duplicate"),
    (line(crews=[crew("x", "ac")]), ("crews", 0, "devices", 1), "unknown_name"),
    (line(crews=[crew("x", "a"), crew("y", "ba")]), ("crews", 1, "devices", 1), "duplicate"),
    (line(("a", "b"), pallets=pallets("c", "b")), ("pallets", 0, "load"), "unknown_name"),
    (line(("a", "b"), pallets=pallets("b", "a")), ("pallets", 0, "unload"), "conflict"),
    (buffer(ratios={"b": 2}) | {"pallets": pallets("a", "b")}, ("pallets", 0), "conflict"),
    (line(("a", "b"), ("bc", "d"), names="abcd", pallets=pallets("a", "d")), ("pallets", 0), "conflict"),
    # The other kinds.
    (standby(), ("device",), "missing"),
    (standby(uptime={"dist": "erlang", "mean": 9, "shape": 2}, mttr=1), ("device", "uptime"), "unsupported"),
    (fluid(states={}), ("states",), "empty"),
    (fluid(transitions_full=[move("x", "on")]), ("transitions_full", 0, "source"), "unknown_name"),
    (fluid(rewards={"cost": {"x": 1}}), ("rewards", "cost", "x"), "unknown_name"),
    (fluid(capacity="unbounded", rewards_full={"cost": {"on": 1}}), ("rewards_full",), "conflict"),
    (fluid(regimes=[{"above": 1}] * MAX_REGIMES), ("regimes",), "too_large"),
    (fluid(regimes=[{"above": 10}]), ("regimes", 0, "above"), "out_of_range"),
    (fluid(regimes=[{"above": 1, "states": {"x": 1}}]), ("regimes", 0, "states", "x"), "unknown_name"),
    (fluid(outflows={"off": 0.5}), ("outflows", "off"), "conflict"),
    (fluid(outflows={"on": 1}), ("outflows", "off"), "missing"),
]


def from_arrays(generator=GENERATOR, drifts=(1, -1), **keys):
    return fr.FluidQueue.from_arrays(generator, drifts, 9, **keys)


def from_regimes(thresholds, drifts=((1, -1), (1, -1))):
    return fr.FluidQueue.from_regimes(thresholds, [GENERATOR] * 2, drifts)


def from_graph(nodes, *edges):
    graph = nx.DiGraph(edges)
    graph.add_nodes_from(nodes, drift=1)
    return fr.FluidQueue.from_graph(graph, 9)


def start(model=BOTTLING, **keys):
    return read_start(keys, model)


def changed(values, data=None):
    return (fr.parse(data) if data else BOTTLING).with_values(values)


PRESS = fr.Device(name="press", rate=1)
PARTS = buffer() | {"material": "parts"}
BATCH = line(("a", "b", {"capacity": 0, "ratios": {"b": 3}}), material="parts", pallets=pallets("a", "a", 1))
BATCH["devices"][0]["count"] = 3
MANY_MODES = device(failure_modes=[mode(str(k)) for k in range(MAX_MODES + 1)])

BAD_CALLS = [
    (lambda: fr.Device(name="a", rate=-1), ("rate",), "negative"),
    (lambda: fr.Line.series(PRESS, PRESS, PRESS), ("parts", 1), "wrong_type"),
    (lambda: fr.Line.series(PRESS, fr.Buffer(capacity=1)), ("parts", 1), "missing"),
    (lambda: fr.Line.series(PRESS, fr.Buffer(capacity=1), 3), ("parts", 2), "wrong_type"),
    (lambda: from_arrays(names=["a"]), ("names",), "wrong_length"),
    (lambda: from_arrays(names=["a", "a"]), ("names",), "duplicate"),
    (lambda: from_arrays(drifts="x"), ("drifts",), "wrong_type"),
    (lambda: from_arrays(rewards={"cost": [1]}), ("rewards", "cost"), "wrong_length"),
    (lambda: from_arrays(drifts=[1, math.nan]), ("drifts", 1), "not_finite"),
    (lambda: from_arrays([[0, 1], [-1, 0]]), ("generator", 1, 0), "negative"),
    (lambda: from_arrays([[-1, 1], [1, -2]]), ("generator", 1), "out_of_range"),
    (lambda: from_regimes(3), ("thresholds",), "wrong_type"),
    (lambda: from_regimes([3]), ("thresholds",), "wrong_length"),
    (lambda: from_regimes([3, 2]), ("thresholds",), "out_of_range"),
    (lambda: from_regimes([2, 3], [[1, -1], [1]]), ("drifts", 1), "wrong_length"),
    (lambda: fr.FluidQueue.from_graph(nx.Graph(), 9), ("graph",), "wrong_type"),
    (lambda: from_graph([1, "1"]), ("graph",), "duplicate"),
    (lambda: from_graph([1], (1, 2)), ("graph",), "missing"),
    (lambda: from_graph([1, 2], (1, 2)), ("graph",), "missing"),
    (lambda: changed([1]), ("values",), "wrong_type"),
    (lambda: changed({"filer.rate": 1}), ("values", "filer.rate"), "unknown_name"),
    (lambda: changed({"filler.mttr": 2, "packer.rate": -1}), ("devices", 1, "rate"), "negative"),
    (lambda: changed({"filler.rate": "10%"}), (*A, "rate"), "ambiguous"),
    (lambda: changed({"filler.scrap": "+10%"}), (*A, "scrap"), "missing"),
    (lambda: changed({"a.rate": "3/h"}, device()), (*A, "rate"), "no_time_unit"),
    (lambda: changed({"B0.capacity": 2.5}, PARTS), ("buffers", 0, "capacity"), "not_whole"),
    (lambda: changed({"B0.ratios.b": 9}, PARTS), ("buffers", 0, "ratios", "b"), "never_produces"),
    (lambda: changed({"a.downtime.cv": 999}, repair("gamma", mean=1, cv=1)), (*DOWNTIME, "cv"), "out_of_range"),
    (lambda: changed({"a.mttr": 1e100}, repair("empirical", samples=[1, 9])), (*A, "mttr"), "out_of_range"),
    (
        lambda: changed({"a.mttr": 3, "a.downtime.mean": 4}, repair("gamma", mean=1, cv=1)),
        (*DOWNTIME, "mean"),
        "conflict",
    ),
    (lambda: arguments.value("budget", -1), ("budget",), "negative"),
    (lambda: arguments.value("costs['a']", -1, path=("costs", "a")), ("costs", "a"), "negative"),
    (lambda: arguments.share("precision", 3, 0.05), ("precision",), "out_of_range"),
    (lambda: arguments.texts("only", [1]), ("only",), "wrong_type"),
    (lambda: arguments.duration("horizon", "8 h", fr.parse(device())), ("horizon",), "no_time_unit"),
    (lambda: arguments.any_model({}), ("model",), "wrong_type"),
    (lambda: arguments.require_model(fr.parse(MANY_MODES)), (*A, "failure_modes"), "too_large"),
    (lambda: arguments.require_model(fr.parse(BATCH)), ("buffers", 0, "capacity"), "never_produces"),
    (lambda: arguments.require_result("result", 1, fr.Line, "load"), ("result",), "wrong_type"),
    (lambda: arguments.require_line(fr.parse(fluid()), "simulate"), ("kind",), "unsupported"),
    (lambda: refuse_keys(fr.parse(device(scrap=0.1)), "ddx", PLAIN_FLOW), (*A, "scrap"), "unsupported"),
    (lambda: read_times("--at", [], BOTTLING), ("times",), "empty"),
    (lambda: read_times("times", [1, -1], BOTTLING), ("times", 1), "negative"),
    (lambda: read_start(3, BOTTLING), ("start",), "wrong_type"),
    (lambda: start(level={}), ("start", "level"), "unknown_key"),
    (lambda: start(levels=3), ("start", "levels"), "wrong_type"),
    (lambda: start(levels={"x": 1}), ("start", "levels", "x"), "unknown_name"),
    (lambda: start(levels={"table": -1}), ("start", "levels", "table"), "negative"),
    (lambda: start(levels={"table": 1e9}), ("start", "levels", "table"), "out_of_range"),
    (lambda: start(fr.parse(PARTS), levels={"B0": 0.5}), ("start", "levels", "B0"), "not_whole"),
    (
        lambda: start(fr.parse(line(("a", "b"), pallets=pallets("a", "b"))), levels={"B0": 3}),
        ("start", "levels"),
        "out_of_range",
    ),
    (lambda: start(down=[3]), ("start", "down"), "wrong_type"),
    (lambda: start(down=["filler", "x"]), ("start", "down", 1), "unknown_name"),
    (lambda: start(down=["filler", "filler"]), ("start", "down", 1), "duplicate"),
    (lambda: start(fr.parse(device()), down=["a"]), ("start", "down", 0), "conflict"),
    (lambda: start(fr.parse(fluid()), state="x"), ("start", "state"), "unknown_name"),
    (lambda: start(fr.example("standby"), down=["device"], state="both_good"), ("start", "down"), "conflict"),
]
REFUSALS = [(lambda data=data: fr.parse(data), path, code) for data, path, code in BAD_MODELS + BAD_WORKS] + BAD_CALLS


def refusal(function, *given, **keys):
    with pytest.raises(fr.ModelError) as raised:
        function(*given, **keys)
    return raised.value


@pytest.mark.parametrize(("call", "path", "code"), REFUSALS, ids=[f"{code} {path}" for _, path, code in REFUSALS])
def test_each_refusal_has_its_path_and_code(call, path, code):
    error = refusal(call)
    assert (type(error), error.path, error.code, len(error.problems)) == (fr.ModelError, path, code, 1)
    assert error.remedy
    assert str(error).endswith(f"{error.cause}; {error.remedy}")


def test_the_tables_reach_every_raise_statement():
    files = {str(path) for path in Path(fluidrel.model.__file__).parent.glob("*.py") if path.stem != "calendars"}
    reached = set()

    def trace(frame, event, _):
        if event == "exception":
            reached.add((frame.f_code.co_filename, frame.f_lineno))
        return trace if frame.f_code.co_filename in files else None

    before = sys.gettrace()
    sys.settrace(trace)
    try:
        for call, _, _ in REFUSALS:
            refusal(call)
    finally:
        sys.settrace(before)
    no_refusals = ("Conflict", "AttributeError")
    statements = {
        (file, node.lineno)
        for file in files
        for node in ast.walk(ast.parse(Path(file).read_bytes()))
        if isinstance(node, ast.Raise) and getattr(node.exc, "func", node.exc).id not in no_refusals
    }
    assert len(statements) > 100
    assert sorted(statements - reached) == []


@pytest.mark.parametrize(
    ("data", "related"),
    [
        (device(mtbf=9, failure_rate=1, mttr=1), [(*A, "mtbf")]),
        (line(names="aba"), [(*A, "name")]),
        (line(("a", "b"), ("b", "a")), [("buffers", 0), ("devices", 0), ("devices", 1)]),
        (line(("a", "b"), names="abcd"), [("devices", 3)]),
        (line(("a", "b"), ("c", "d"), names="abcd"), [("buffers", 1), ("devices", 3)]),
        (line(crews=[crew("x", "a"), crew("y", "ba")]), [("crews", 0, "devices", 0)]),
    ],
)
def test_the_other_values_at_fault_are_related(data, related):
    assert sorted(refusal(fr.parse, data).related) == related


def test_a_place_has_names_however_the_parts_were_given():
    data = repair("gamma", mean=1, cv=-1)["devices"]
    for devices in (data, iter(data), dict(enumerate(data)).values()):
        error = refusal(fr.Line, devices=devices)
        assert (error.path, error.place) == ((*DOWNTIME, "cv"), "devices['a'].downtime.cv")
    assert refusal(fr.Line, devices=[fr.Device(name="a", rate="3/h")]).place == "devices['a'].rate"
    assert refusal(fr.Crew, name="x", size=0, devices=["a"]).place == "Crew('x').size"


def test_a_change_that_does_harm_elsewhere_names_both_places():
    error = refusal(changed, {"B0.ratios.b": 9}, PARTS)
    assert (error.place, error.related) == ("B0.ratios.b: buffers['B0'].capacity", (("buffers", 0, "capacity"),))
    both = refusal(changed, {"filler.count": 1.5, "filler.rate": -1})
    assert {each.place: each.code for each in both.problems} == {"filler.count": "not_whole", "filler.rate": "negative"}


@pytest.mark.parametrize("clone", [lambda error: pickle.loads(pickle.dumps(error)), copy.deepcopy])
def test_an_error_with_several_problems_survives_pickling(clone):
    devices = [{"name": f"M{k}", "rate": -1} for k in range(9)] + device(cycle_time=1)["devices"]
    error = refusal(fr.parse, {"devices": devices})
    again = clone(error)
    assert (type(again), str(again), again.path, again.code) == (fr.ModelError, str(error), (*A, "rate"), "negative")
    assert str(again).endswith("\nand 2 more problems")
    assert [(str(each), vars(each)) for each in again.problems] == [(str(each), vars(each)) for each in error.problems]
    assert again.problems[9].related == (("devices", 9, "cycle_time"),)


REMOVED = object()
CORRUPTIONS = [REMOVED, None, True, -1, 0, 2.5, 1e300, math.nan, "", "x", "3 h", "3/h", [], [1], {}, {"dist": "gamma"}]


def steps(data):
    return list(data) if isinstance(data, dict) else range(len(data)) if isinstance(data, list) else []


def all_paths(data, path=()):
    for step in steps(data):
        yield (*path, step)
        yield from all_paths(data[step], (*path, step))


def follow(data, path):
    for step in path:
        assert step in steps(data), path
        data = data[step]
    return data


@pytest.mark.parametrize("file", sorted(MODELS.glob("*.json")), ids=lambda file: file.stem)
def test_any_corrupted_value_gives_a_code_a_remedy_and_a_path_into_the_data(file):
    good, chance, refused = json.loads(file.read_bytes()), random.Random(file.stem), 0
    paths = list(all_paths(good))
    for _ in range(300):
        data, (*before, last), value = copy.deepcopy(good), chance.choice(paths), chance.choice(CORRUPTIONS)
        if value is REMOVED:
            del follow(data, before)[last]
        else:
            follow(data, before)[last] = value
        try:
            fr.parse(data)
        except fr.ModelError as error:
            refused += 1
            for problem in error.problems:
                assert (problem.code != "other", bool(problem.remedy), bool(problem.path)) == (True,) * 3, problem
                follow(data, problem.path[:-1] if problem.code == "missing" else problem.path)
                for other in problem.related:
                    follow(data, other)
    assert refused > 150
