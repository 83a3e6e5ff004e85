"""Imports point one way, wherever in a module they stand."""

import ast
import importlib.util
import subprocess
import sys

import networkx as nx

import fluidrel as fr
from tests.cases import ROOT

LAYERS = [
    {"errors", "support"},
    {"model", "fluid"},
    {"markov", "io"},
    {"results"},
    {"exact", "baselines", "decomposition", "simulation", "fitting"},
    {"methods", "over_time"},
    {"design"},
    {"report"},
    {"app"},
    {"cli"},
    {"__main__"},
]
"""A folder imports from earlier layers only, but for the two of the first, which use each other."""


def imports():
    files = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (ROOT / "fluidrel").rglob("*.py")
    }
    graph = nx.DiGraph()
    graph.add_nodes_from(files)
    for module, path in files.items():
        package = ".".join(path.relative_to(ROOT).parent.parts)
        for node in ast.walk(ast.parse(path.read_bytes())):
            targets = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            if isinstance(node, ast.ImportFrom):
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                targets = [name if (name := f"{base}.{alias.name}") in files else base for alias in node.names]
            graph.add_edges_from((module, target) for target in targets if target in files)
    return graph


def test_no_module_imports_itself_by_any_way():
    graph = imports()
    assert graph.has_edge("fluidrel.io.tables", "fluidrel.io.workbooks")  # That import is inside a function.
    assert next(nx.simple_cycles(graph), None) is None


def test_folders_import_one_way():
    layer = {folder: k for k, folders in enumerate(LAYERS) for folder in folders}
    edges = [(a, b, a.split(".")[1], b.split(".")[1]) for a, b in imports().edges if "." in a and "." in b]
    assert [(a, b) for a, b, user, used in edges if user != used and layer[used] >= max(layer[user], 1)] == []
    shared = {used for _, _, user, used in edges if user == "simulation"}
    assert shared <= {"simulation", "model", "results", "support", "errors"}  # So that it can check the solvers.
    methods = {"exact", "baselines", "decomposition", "simulation", "markov", "fluid"}
    assert [(a, b) for a, b, user, used in edges if user in ("design", "app") and used in methods] == []  # By contract.


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, fluidrel; print(sorted({'numpy', 'pydantic', 'numba', 'matplotlib'} & sys.modules.keys()))"
    assert subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, text=True).stdout == "[]\n"


def test_the_public_names_are_listed_and_no_others_are_made_up():
    assert set(dir(fr)) == {*fr.__all__, "__version__"} >= {"solve", "Line", "ModelError"}
    assert all(getattr(fr, name).__name__ == name for name in fr.__all__)
    assert not hasattr(fr, "slove")
