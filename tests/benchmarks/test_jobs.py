"""Each job of the benchmark is the same problem for every solver."""

import pytest

pytest.importorskip("casadi")

import jobs  # noqa: E402
from job_models import JOBS  # noqa: E402


@pytest.mark.parametrize("job", JOBS.values())
def test_the_solvers_agree_on_a_small_job(job, tmp_path):
    small = job(40, tmp_path)
    theirs = [getattr(small, peer)() for peer in jobs.PEERS if hasattr(job, peer)]
    assert theirs == pytest.approx([small.tvmodel()] * len(theirs), rel=1e-4, abs=1e-8)


def test_a_worse_answer_does_not_count_as_a_win():
    def run(name, solver, size, repeats):
        return jobs.Run(2.0 if solver == "tvmodel" else 1.0, 1.0, 1.0)

    assert jobs.compare("Fit", run)[0] == float("inf")
