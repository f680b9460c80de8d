import ast
import subprocess
import sys
from pathlib import Path

import pytest

import tvmodel


@pytest.mark.parametrize("arguments", [["-c", "import tvmodel"], ["-m", "tvmodel", "solve", "--help"]])
def test_starting_up_loads_no_large_library(arguments):
    run = subprocess.run([sys.executable, "-X", "importtime", *arguments], capture_output=True, text=True)
    loaded = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert run.returncode == 0
    assert "tvmodel" in loaded
    assert not loaded & {"cvxpy", "sympy", "scipy", "numpy", "matplotlib", "distributed"}


def test_type_checkers_see_the_names_that_exist_at_run_time():
    tree = ast.parse(Path(tvmodel.__file__).read_text())
    declared = {node.asname for node in ast.walk(tree) if isinstance(node, ast.alias) and node.asname}
    assert declared == set(dir(tvmodel)) - {"__version__"}
    assert all(getattr(tvmodel, name).__doc__ for name in declared)


def test_an_unknown_name_is_an_attribute_error():
    assert not hasattr(tvmodel, "minimise")
