"""The code is as docs/architecture.md says."""

import ast
import graphlib
import re
import subprocess
import sys

from conftest import ROOT

from ldqbd_cli.planning.solvers import SOLVERS
from ldqbd_cli.settings import METHODS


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


def trees():
    paths = sorted((ROOT / "ldqbd_cli").rglob("*.py"))
    return {str(path.relative_to(ROOT)): ast.parse(path.read_text("utf-8")) for path in paths}


def test_classes_and_public_functions_have_docstrings():
    bare = []
    for path, tree in trees().items():
        classes = [node for node in ast.walk(tree) if isinstance(node, ast.ClassDef)]
        members = [node for owner in (tree, *classes) for node in owner.body]
        functions = [n for n in members if isinstance(n, ast.FunctionDef) and n.name[0] != "_"]
        bare += [f"{path}: {n.name}" for n in classes + functions if not ast.get_docstring(n)]
    assert bare == []


def test_the_options_offer_the_solvers_of_the_table():
    offered = {command: kind.words for command, kind in METHODS.items()}
    assert offered == {c: ("auto", *(s.name for s in own)) for c, own in SOLVERS.items()}


def test_nothing_tests_for_the_name_of_a_solver():
    names = {solver.name for own in SOLVERS.values() for solver in own}
    found = [
        f"{path}:{node.lineno}"
        for path, tree in trees().items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Compare | ast.Match)
        and any(isinstance(n, ast.Constant) and n.value in names for n in ast.walk(node))
    ]
    assert found == []


def test_the_files_that_the_page_names_exist():
    text = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    files = [path.as_posix() for path in ROOT.glob("[a-z]*/**/*.p[xy]*")]
    named = re.findall(r"`([a-z_/]+\.(?:py|pxd))`", text)
    assert [name for name in named if not any(file.endswith(f"/{name}") for file in files)] == []


def test_a_small_solve_with_its_proof_imports_no_scipy():
    """That import takes as long as the whole solve of the retrial benchmark."""
    code = "import sys, ldqbd; ldqbd.solve('specs/retrial.yaml'); print('scipy' in sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True, check=True
    )
    assert done.stdout.strip() == "False"
