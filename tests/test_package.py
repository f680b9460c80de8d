import ast
import re
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import tvmodel

ROOT = Path(tvmodel.__file__).parent
SOURCES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in ROOT.rglob("*.py")
}


@pytest.mark.parametrize("arguments", [["-c", "import tvmodel"], ["-m", "tvmodel", "solve", "--help"]])
def test_starting_up_loads_no_large_library(arguments):
    run = subprocess.run([sys.executable, "-X", "importtime", *arguments], capture_output=True, text=True)
    loaded = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert run.returncode == 0
    assert "tvmodel" in loaded
    assert not loaded & {"cvxpy", "sympy", "scipy", "numpy", "matplotlib", "distributed"}


def test_solving_a_plain_file_loads_no_sympy(examples):
    arguments = ["-X", "importtime", "-m", "tvmodel", "solve", examples / "heat_exchanger.toml"]
    run = subprocess.run([sys.executable, *arguments], capture_output=True, text=True)
    loaded = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert run.returncode == 0
    assert "numpy" in loaded
    assert not loaded & {"cvxpy", "sympy", "scipy.stats", "matplotlib", "pandas"}


def test_type_checkers_see_the_names_that_exist_at_run_time():
    tree = ast.parse(Path(tvmodel.__file__).read_text())
    declared = {node.asname for node in ast.walk(tree) if isinstance(node, ast.alias) and node.asname}
    assert declared == set(dir(tvmodel)) - {"__version__"}
    assert all(getattr(tvmodel, name).__doc__ for name in declared)


def test_an_unknown_name_is_an_attribute_error():
    assert not hasattr(tvmodel, "minimise")


def imports_of(path):
    """The modules that a source file imports, wherever in the file it does so."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            for alias in node.names:
                inner = f"{node.module}.{alias.name}"
                yield inner if inner in SOURCES else node.module
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def sources_in(*packages):
    return {name: path for name, path in SOURCES.items() if name.partition(".")[2].startswith(packages)}


def test_no_modules_import_in_a_circle():
    graph = {name: set(imports_of(path)) for name, path in SOURCES.items()}
    assert "tvmodel.model.model" in list(TopologicalSorter(graph).static_order())


def test_no_two_classes_in_the_numerical_core_share_a_name():
    formulas = "expressions", "evaluation", "language", "model", "analysis"
    methods = "linalg", "solver", "subproblem", "paper", "global_search", "diagnosis"
    trees = [ast.parse(path.read_text(encoding="utf-8")) for path in sources_in(*formulas, *methods).values()]
    counts = Counter(node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    assert counts["Tape"] == 1
    assert not {name for name, count in counts.items() if count > 1}


def test_the_numerical_methods_do_not_import_sympy():
    packages = (
        "linalg",
        "solver",
        "subproblem",
        "paper",
        "stochastic",
        "global_search",
        "diagnosis",
        "language",
    )
    imported = {name for path in sources_in(*packages).values() for name in imports_of(path)}
    assert "numpy" in imported
    assert not [name for name in imported if name.startswith(("sympy", "tvmodel.support.deferred"))]


def test_no_pattern_repeats_a_group_possessively():
    """Python before 3.11.5 matches those wrongly, or for ever. An atomic group does the same safely."""
    repeat = re.compile(r"[^\\]\)[*+?]\+")
    assert [name for name, path in SOURCES.items() if repeat.search(path.read_text("utf-8"))] == []
