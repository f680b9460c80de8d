import os
import sysconfig
from pathlib import Path

import pytest

import tvmodel

# Test processes already fill the cores, and small matrices gain nothing from threads.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

# Pyomo looks for the tvmodel command on the path, and the environment need not be activated.
os.environ["PATH"] = sysconfig.get_path("scripts") + os.pathsep + os.environ.get("PATH", "")


@pytest.fixture(scope="session")
def examples():
    return Path(__file__).parents[1] / "examples"


@pytest.fixture
def load_text(tmp_path):
    """Loads a model file with the given text or bytes."""

    def load(content, name="model.toml"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return tvmodel.load(path)

    return load


@pytest.fixture
def load_objective(load_text):
    """Loads an objective in x and y[0..2], on line 1 from column 13, with any further lines after it."""
    return lambda text, rest="": load_text(
        f'minimize = "{text}"\n[variables]\nx = {{}}\ny = {{ size = 3 }}\n{rest}'
    )
