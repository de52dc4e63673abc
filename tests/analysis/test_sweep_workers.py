import os
import socket
import sys
import threading
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import mdpkit as mk
from mdpkit.analysis.sweeps import executors, sweep
from mdpkit.runtime.threads import thread_count

GRID = {"size": [0, 6], "price": range(6)}
OPTIONS = {"warm_start": True, "metrics": {"steps": lambda solution: solution.iterations}}


def builder(marker=None):
    """Given a path, the first worker to reach one point in the middle kills itself."""

    def build(size, price):
        if marker and (size, price) == (6, 1) and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), 9)
        random = np.random.default_rng(size)
        transitions = random.dirichlet(np.ones(size or -1), (3, size))
        return mk.MDP.from_arrays(transitions, random.random((size, 3)) + 0.1 * price * np.arange(3))

    return build


@pytest.fixture(scope="module")
def expected():
    frame = sweep(builder(), GRID, **OPTIONS).to_frame()
    assert frame["error"].isna().tolist() == [False] * 6 + [True] * 6
    return frame


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=2,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
        worker_dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=50,
    ) as cluster:
        yield cluster


def surroundings():
    return lambda x: {
        "process": os.getpid(),
        "kernels": thread_count(),
        "blas": max(library["num_threads"] for library in threadpool_info()),
    }


def test_local_processes_outlive_a_killed_worker(expected, tmp_path):
    assert sweep(builder(tmp_path / "killed"), GRID, jobs=2, **OPTIONS).to_frame().equals(expected)
    assert (tmp_path / "killed").exists()


def test_a_point_that_always_kills_its_worker_is_a_row_and_threads_are_shared_out(tmp_path):
    report, path = surroundings(), tmp_path / "results.jsonl"
    result = sweep(lambda x: os._exit(1) if x == 2 else report(x), {"x": range(3)}, jobs=2, resume=path)
    assert result.errors == (None, None, executors.WORKER_DIED.error)
    assert path.read_text().count("\n") == 1 + 2
    for row in result.results[:2]:
        assert row["process"] != os.getpid()
        assert (row["kernels"], row["blas"]) == (max(1, thread_count() // 2), 1)


def test_threads(expected):
    with threadpool_limits(2), ThreadPoolExecutor(3) as pool:
        before = surroundings()(0)
        inside = sweep(surroundings(), {"x": range(6)}, executor=pool)
        assert set(inside["kernels"]) == set(inside["blas"]) == {1}
        assert sweep(builder(), GRID, executor=pool, **OPTIONS).to_frame().equals(expected)
        assert surroundings()(0) == before


def test_a_standard_process_pool_takes_lambdas_and_reports_its_own_end(expected):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        assert sweep(builder(), GRID, executor=pool, **OPTIONS).to_frame().equals(expected)
        with pytest.raises(mk.MdpkitError, match="workers were lost"):
            sweep(lambda x: os._exit(1), {"x": [1]}, executor=pool)


def test_a_dask_client_is_used_and_left_open(cluster, expected):
    with cluster.get_client() as client:
        assert sweep(builder(), GRID, executor=client, **OPTIONS).to_frame().equals(expected)
        frame = sweep(surroundings(), {"x": range(4)}, executor=client).to_frame()
        assert set(frame["process"]) <= set(client.run(os.getpid).values())
        assert set(frame["kernels"]) == set(frame["blas"]) == {1}


def test_a_module_that_the_workers_lack(cluster, tmp_path, monkeypatch):
    (tmp_path / "only_here.py").write_text("def build(x): return {}")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(mk.ModelError, match=r"worker cannot load the study.*only_here"):
        sweep(__import__("only_here").build, {"x": [1]}, scheduler=cluster.scheduler_address)


def test_a_dask_worker_killed_half_way(cluster, expected, tmp_path):
    path = tmp_path / "results.jsonl"
    result = sweep(builder(tmp_path / "killed"), GRID, scheduler=cluster.scheduler_address, resume=path, **OPTIONS)
    assert (tmp_path / "killed").exists()
    assert result.to_frame().equals(expected)
    assert path.read_text().count("\n") == 1 + len(expected)


def test_a_scheduler_that_is_not_there(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(executors, "CONNECT_SECONDS", 0.2)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        with pytest.raises(mk.ModelError, match="cannot reach a Dask scheduler"):
            sweep(builder(), GRID, scheduler=f"tcp://127.0.0.1:{reserved.getsockname()[1]}")


def test_without_dask(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(mk.ModelError, match=r'pip install "\.\[dask\]"'):
        sweep(builder(), GRID, scheduler="unused")


def test_what_cannot_be_sent():
    lock = threading.Lock()
    with pytest.raises(mk.ModelError, match="build or metrics cannot be sent"):
        sweep(lambda x: {"y": lock.locked()}, {"x": [1]}, jobs=2)


def test_only_the_point_that_kills_a_shared_worker_fails():
    class KilledWorker(Exception):  # named as in Dask
        pass

    class OneWorker(ThreadPoolExecutor):
        """As Dask does, it fails all that was with the worker when point 1 killed it."""

        busy = ()

        def submit(self, run, task, threads):
            self.busy = [*(each for each in self.busy if not each[1].done()), (task, future := Future())]
            super().submit(self.finish, run)
            return future

        def finish(self, run):
            all_sent.wait(10)
            together = [each for each in self.busy if not each[1].done()]
            for task, future in together:
                if any(other.point["x"] == 1 for other, _ in together):
                    future.set_exception(KilledWorker())
                else:
                    future.set_result(run(task, 1))

    all_sent = threading.Event()
    threading.Timer(0.3, all_sent.set).start()
    with OneWorker(1) as executor:
        result = sweep(lambda x: {"y": x}, {"x": range(4)}, executor=executor)
    assert [error is not None for error in result.errors] == [False, True, False, False]
