import os
import sysconfig
from pathlib import Path

import pytest

# Test processes already fill the cores, and small matrices gain nothing from threads.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

# Pyomo looks for the tvmodel command on the path, and the environment need not be activated.
os.environ["PATH"] = sysconfig.get_path("scripts") + os.pathsep + os.environ.get("PATH", "")


@pytest.fixture(scope="session")
def examples():
    return Path(__file__).parents[1] / "examples"
