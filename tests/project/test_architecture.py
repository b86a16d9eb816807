"""Imports run one way, as docs/architecture.md says."""

import ast
import graphlib
import re

from conftest import ROOT


def imports():
    """By module, the modules of the package that it imports anywhere."""
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): path
        for path in (ROOT / "ldqbd_cli").rglob("*.py")
        if not path.stem.startswith("__")
    }
    graph = {name: set() for name in paths}
    for name, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom):
                graph[name] |= {node.module, *(f"{node.module}.{a.name}" for a in node.names)}
            elif isinstance(node, ast.Import):
                graph[name] |= {alias.name for alias in node.names}
    return {name: found & paths.keys() for name, found in graph.items()}


def test_imports_point_down_the_table_of_layers():
    text = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    layers = re.findall(r"^\| `(\w+)(?:/|\.py)` \|", text, re.MULTILINE)
    graph = imports()
    rank = {name: layers.index(name.split(".")[1]) for name in graph}
    assert [(a, b) for a in graph for b in graph[a] if rank[b] < rank[a]] == []


def test_no_modules_import_each_other():
    graph = imports()
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph)
