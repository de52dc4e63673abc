"""mdpkit among threads, copies, forks and the limits of a shared machine."""

import copy
import pickle
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

import mdpkit as mk
from mdpkit.runtime import control_groups


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda thing: pickle.loads(pickle.dumps(thing))])
def test_copies_work_after_use_and_stay_read_only(clone):
    ruin = [[1, 0, 0, 0], [0.6, 0, 0.4, 0], [0, 0.6, 0, 0.4], [0, 0, 0, 1]]
    solution = mk.solve(mk.MDP.from_arrays([ruin], [0, 0, 0, 1]))
    solution.chain.absorption_probabilities()
    steady, chain, solution = map(clone, (solution.steady_state(start=1), solution.chain, solution))
    assert chain.absorption_probabilities()[1, 1] == pytest.approx(4 / 19)
    assert solution.steady_state(start=1).gain == pytest.approx(4 / 19)
    arrays = [solution.values, solution.policy, solution.gains, steady.distribution, chain.states.variables["state"]]
    assert not any(array.flags.writeable for array in arrays)


def test_cross_checks_in_threads_leave_output_and_warnings_alone(capsys):
    ending = mk.MDP.from_arrays([[[0.5, 0.5], [0, 1]]], [1, 0])
    criteria = [mk.Average(), mk.Discounted(0.9), mk.FiniteHorizon(3)]
    solutions = [mk.solve(ending, mk.Total()), *(mk.solve(mk.gallery.forest(), each) for each in criteria)]
    with warnings.catch_warnings(action="error"), ThreadPoolExecutor(4) as pool:
        stdout, filters = sys.stdout, list(warnings.filters)
        checks = list(pool.map(mk.cross_check, solutions * 3))
        assert sys.stdout is stdout
        assert warnings.filters == filters
    assert {check.status for check in checks} == {"agrees"}
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/job/step",
            {"job/step/memory.max": "max", "job/memory.max": "1000", "job/memory.current": "700"}
            | {"job/memory.stat": "anon 600\ninactive_file 100\n", "job/cpu.max": "150 100", "cpu.max": "max 100"},
        ),
        (
            "4:memory:/job\n3:cpu,cpuacct:/job",
            {"memory/job/memory.limit_in_bytes": "1000", "memory/job/memory.usage_in_bytes": "600"}
            | {"cpu/cpu.cfs_quota_us": "150", "cpu/cpu.cfs_period_us": "100"},
        ),
    ],
)
def test_control_groups(tmp_path, monkeypatch, membership, files):
    for name, text in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(control_groups, "MOUNT", tmp_path)
    monkeypatch.setattr(control_groups, "MEMBERSHIP", tmp_path / "membership")
    assert (control_groups.spare_bytes(), control_groups.core_quota()) == (400, 1.5)


def python(script):
    return subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=300, check=True
    ).stdout


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits")
def test_the_memory_guard_knows_ulimit():
    script = """
import resource, psutil, mdpkit as mk
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**28,) * 2)
try:
    mk.EventModel({"x": range(10**4), "y": range(10**4)})
except mk.ModelError as error:
    print(error)
"""
    assert "0.2 GiB is available" in python(script)


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_a_large_solve_in_a_fork_after_parallel_numba_code():
    script = """
import multiprocessing, numba, numpy as np, scipy.sparse as sp, mdpkit as mk
numba.njit(parallel=True)(lambda x: (x * x).sum())(np.ones(1000))
def gain(size):
    return mk.solve(mk.MDP.from_arrays([sp.csr_array(np.full((size, size), 1 / size))], np.arange(size))).gain
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.apply_async(gain, [601]).get(250))
"""
    assert float(python(script)) == pytest.approx(300)
