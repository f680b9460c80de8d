import asyncio
import importlib
import json
import multiprocessing
import os
import pickle
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from typer.testing import CliRunner

import tvmodel
from tvmodel.cli import app
from tvmodel.parallel.executors import distribute
from tvmodel.parallel.workers import Task

a, b, r = sp.symbols("a b r")
WELLS = tvmodel.Model(minimize=(a**2 - r) ** 2 + a / 4, bounds={a: (-3, 3)}, parameters={r: 1})


class Metered(ProcessPoolExecutor):
    sent = 0

    def submit(self, *call):
        self.sent += len(pickle.dumps(call))
        return super().submit(*call)


@pytest.fixture(scope="module")
def model():
    random = np.random.default_rng(0)
    W, q = random.normal(size=(4, 2)), random.uniform(size=4)
    scenarios = random.normal(2, 3, size=(30_000, 2))
    repeated = np.vstack([W, 3 * W]), np.append(q, 3 * q)  # so that several active sets fit a scenario
    recourse = tvmodel.QuadraticRecourse([a, b], np.eye(2), np.eye(2), *repeated, scenarios)
    return tvmodel.Model(minimize=(a**4 + b**4) / 100, start={a: 5, b: -5}, recourse=recourse)


@pytest.fixture(scope="module")
def alone(model):
    result = tvmodel.solve(model)
    assert result.success and result.iterations > 3
    return result


@pytest.fixture(scope="module")
def processes():
    with Metered(2, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.fixture
def threads():
    with ThreadPoolExecutor(3) as pool:
        yield pool


@pytest.fixture(scope="module")
def dask():
    distributed = pytest.importorskip("distributed")
    import dask.config

    loopback = {"host": "127.0.0.1", "dashboard_address": None}
    loopback["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    # On a busy machine, a slow worker must not be taken for a dead one, nor be paused for want of memory.
    patient = {
        "distributed.comm.timeouts.connect": "300s",
        "distributed.comm.timeouts.tcp": "300s",
        "distributed.scheduler.worker-ttl": None,
        "distributed.deploy.lost-worker-timeout": "1h",
        "distributed.worker.profile.enabled": False,
    }
    with (
        dask.config.set(patient),
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, memory_limit=0, **loopback) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        client.wait_for_workers(2, timeout=300)
        yield client


def assert_identical(result, other):
    assert (result.status, result.objective, result.x.tolist()) == (
        other.status,
        other.objective,
        other.x.tolist(),
    )


@pytest.mark.parametrize("kind", ["threads", "processes", "dask"])
def test_the_answer_does_not_depend_on_the_workers(kind, model, alone, request):
    executor = request.getfixturevalue(kind)
    assert_identical(tvmodel.solve(model, executor=executor), alone)
    studies = (
        lambda **where: tvmodel.multistart(WELLS, starts=6, **where),
        lambda **where: tvmodel.sweep(WELLS, {r: np.linspace(1, 2, 6)}, stride=2, **where),
    )
    for study in studies:
        assert study(executor=executor).to_csv() == study().to_csv()


def test_scenarios_do_not_travel_with_the_tasks(model, processes):
    before = processes.sent
    tvmodel.solve(model, executor=processes)
    assert 0 < processes.sent - before < model.recourse.scenarios.nbytes / 10


def test_a_worker_that_cannot_see_the_folder_is_sent_the_item(processes):
    with distribute(["abc"], processes) as workers:
        Path(workers._folder.name, "0").unlink()
        workers.submit(Task(7, 0, str.upper, ()))
        assert list(workers.outcomes()) == [(7, "ABC")]


def test_a_broken_pool_does_not_lose_the_solve(model, alone):
    with (
        ThreadPoolExecutor(1, initializer=lambda: 1 / 0) as pool,
        pytest.warns(RuntimeWarning, match="broken"),
    ):
        assert_identical(tvmodel.solve(model, executor=pool), alone)


def test_unusable_executors_and_options_are_refused(model, threads, processes):
    threads.shutdown()
    for executor in (4, ThreadPoolExecutor, threads):
        with pytest.raises(tvmodel.OptionError, match="executor"):
            tvmodel.solve(model, executor=executor)
    with pytest.raises(tvmodel.OptionError, match="picklable"):
        tvmodel.multistart(WELLS, starts=2, executor=processes, callback=lambda iterate: None)


class NotInstalled:
    """A callback from a module that the workers lack."""

    def __call__(self, iterate):
        return False

    def __reduce__(self):
        return importlib.import_module, ("absent_on_the_workers",)


def test_workers_that_cannot_load_the_work_are_reported(dask):
    with pytest.raises(tvmodel.OptionError, match="absent_on_the_workers.*same version"):
        tvmodel.multistart(WELLS, starts=2, executor=dask, callback=NotInstalled())


def test_an_interrupted_study_leaves_nothing_on_the_cluster(dask, monkeypatch):
    submit, handed = dask.submit, []

    def impatient(*call, **how):
        if len(handed) == 5:
            raise KeyboardInterrupt
        handed.append(submit(*call, **how))
        handed[0].result()
        return handed[-1]

    monkeypatch.setattr(dask, "submit", impatient)
    assert tvmodel.multistart(WELLS, starts=50, executor=dask).interrupted
    for _ in range(1200):
        if not dask.cluster.scheduler.tasks:
            break
        time.sleep(0.05)
    assert not dask.cluster.scheduler.tasks


def test_the_command_line_reaches_a_scheduler(dask, tmp_path):
    WELLS.save(tmp_path / "wells.toml")
    arguments = ["multistart", str(tmp_path / "wells.toml"), "--starts", "4", "--json"]
    run = CliRunner().invoke(app, [*arguments, "--scheduler", dask.scheduler.address])
    assert run.exit_code == 0
    assert len(json.loads(run.stdout)["minima"]) == 2


def test_a_dask_worker_killed_in_mid_solve_changes_nothing(model, alone, dask, monkeypatch, recwarn):
    placed, scatter = [], dask.scatter
    before_the_kill = []

    def record(items, **how):
        placed.extend(futures := scatter(items, **how))
        return futures

    def kill(iterate):
        if iterate.iteration == 2:
            before_the_kill.append(len(placed))
            holders = dask.who_has(placed[:1])[placed[0].key]
            for victim in dask.run(os.getpid, workers=holders).values():
                os.kill(victim, 9)

    monkeypatch.setattr(dask, "scatter", record)
    assert_identical(tvmodel.solve(model, executor=dask, callback=kill), alone)
    assert before_the_kill == [4]  # each chunk once
    assert len(placed) > 4  # and then those that were lost
    assert not [warning for warning in recwarn if "in this process" in str(warning.message)]
    dask.wait_for_workers(2, timeout=300)


@pytest.mark.parametrize("moment", ["fetch", "scatter"])
def test_a_cluster_that_is_lost_while_we_wait_for_it_does_not_hold_up_the_solve(
    moment, model, alone, dask, monkeypatch
):
    release = threading.Event()

    async def fetch_for_ever(future):
        client.status = "connecting"
        await asyncio.sleep(3600)

    def scatter_for_ever(*call, **how):
        client.status = "connecting"
        release.wait()

    with type(dask)(dask.scheduler.address, set_as_default=False) as client:
        if moment == "fetch":
            monkeypatch.setattr("tvmodel.parallel.cluster._fetched", fetch_for_ever)
        else:
            monkeypatch.setattr(client, "scatter", scatter_for_ever)
        with pytest.warns(RuntimeWarning, match="going on in this process"):
            assert_identical(tvmodel.solve(model, executor=client), alone)
        client.status = "running"
        release.set()
