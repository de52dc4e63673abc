"""What the engine promises of its own work: structure first, no creeping, limits that are heard, true causes."""

import os
import subprocess
import sys

import numpy as np
import pytest

import mdpkit as mk
from benchmarks import structures, workloads
from mdpkit.linalg.systems import portfolio
from mdpkit.linalg.systems.direct import fill
from mdpkit.runtime import deadline, threads
from mdpkit.solvers.bounds import ceilings
from mdpkit.solvers.solving import fitting_methods
from tests.solvers import scenarios
from tests.solvers.effort import OverBudgetError, counting


@pytest.mark.parametrize("criterion", [mk.Total(), mk.Discounted(0.9999), mk.Average()], ids=repr)
@pytest.mark.parametrize("size", [2000, 300_000])
def test_an_acyclic_model_takes_one_pass_however_deep(size, criterion):
    states = np.arange(size)
    steps = [structures.chain(size, [(np.minimum(states + step, size - 1), 1)]) for step in (1, 2)]
    model = mk.MDP.from_arrays(*workloads.shuffled(workloads.Arrays(steps, np.outer(states < size - 1, [2.0, 3.0]))))
    with counting() as effort:
        solution = mk.solve(model, criterion)
    assert solution.iterations == 1
    assert effort.work < 150 * 2 * size + 1e6
    if criterion == mk.Total():
        assert solution.values.max() == pytest.approx(2 * (size - 2) + 3, abs=solution.error_bound)


@pytest.mark.usefixtures("either_path")
def test_thresholds_do_not_creep():
    forest = mk.gallery.forest(ages=8000, fire_probability=1e-4, timber_reward=0)
    assert mk.solve(forest, max_iterations=30).gain == pytest.approx(4 * (1 - 1e-4) ** 7999, rel=1e-8)
    # A parabola that touches both sides of the kink gives the value of watching.
    size = 6000
    watching = mk.solve(mk.MDP.from_arrays(*structures.stopping(size)), mk.Total(), max_iterations=80)
    assert watching.values[size // 2] == pytest.approx(1 / 24, rel=1e-6)
    assert np.count_nonzero(watching.policy[:-1] == 0) == pytest.approx(size / 3, abs=2)


@pytest.mark.parametrize(
    ("arrays", "criterion"),
    [
        (lambda: workloads.garnet(5000), mk.Average()),
        (lambda: workloads.garnet(5000), mk.Discounted(0.99)),
        (lambda: workloads.tandem(89, 2), mk.Average()),
        (lambda: workloads.tandem(89, 2), mk.Discounted(0.8)),
        (lambda: structures.maze(100), mk.Total()),
        (lambda: structures.wear(30_000), mk.Average()),
        (lambda: structures.sales(300, 100), mk.Total()),
    ],
)
def test_auto_is_within_three_times_the_best_named_method(arrays, criterion):
    arrays = arrays()
    with counting() as effort:
        mk.solve(mk.MDP.from_arrays(*arrays), criterion)
    for method in set(fitting_methods(criterion)) - {"linear_programming"}:
        with pytest.raises(OverBudgetError), counting(effort.work / 3):
            mk.solve(mk.MDP.from_arrays(*arrays), criterion, method)


def test_one_block_that_needs_long_numbers_does_not_stop_a_large_model():
    size, well = 150_000, 201
    states = np.arange(size)
    up = np.where(states < well, np.select([states < 100, states > 100], [0.75, 0.25], 0.5), 0)
    going = (states != 0) & (states != well - 1)
    down = np.where(states == well, 100, states - 1)
    matrix = structures.chain(
        size, [(np.minimum(states + 1, size - 1), going * up), (np.maximum(down, 0), going * (1 - up))]
    )
    solution = mk.solve(mk.MDP.from_arrays([matrix], 0.25 * (states == well - 2)), mk.Total())
    assert solution.values[-1] == pytest.approx(0.5, abs=solution.error_bound)


WORK = {
    "average": lambda limit: mk.solve(mk.MDP.from_arrays(*workloads.tandem(59, 2)), time_limit=limit),
    "several gains": lambda limit: mk.solve(mk.MDP.from_arrays(*structures.composition(4, 20_000)), time_limit=limit),
    "discounted": lambda limit: mk.solve(
        mk.MDP.from_arrays(*structures.composition(2, 30_000)), mk.Discounted(0.99), time_limit=limit
    ),
    "total": lambda limit: mk.solve(mk.MDP.from_arrays(*scenarios.lake(40, 0.08)), mk.Total(), time_limit=limit),
    "steady state": lambda limit: mk.MarkovChain.from_rates(scenarios.queues(7, 5, 0.8)).steady_state(time_limit=limit),
}


@pytest.mark.parametrize("name", WORK)
def test_the_time_limit_is_heard_in_every_phase(name, monkeypatch):
    """The clock is the count of work here, so the limit can be set to fall anywhere."""
    with counting() as whole:
        truth = WORK[name](None)
    for share in (0.02, 0.1, 0.3, 0.5, 0.7, 0.9):
        with counting() as effort, monkeypatch.context() as patch:
            patch.setattr(deadline.time, "monotonic", lambda effort=effort: effort.work / whole.work * 50)
            with pytest.raises(mk.ConvergenceError, match="time limit") as caught:
                WORK[name](50 * share)
        assert effort.work < (share + 0.08) * whole.work
        if result := caught.value.result:
            ours, theirs = (each.gains if each.criterion == mk.Average() else each.values for each in (result, truth))
            assert np.abs(ours - theirs).max() <= result.error_bound + truth.error_bound


def test_long_loops_come_in_pieces():
    assert len(threads.pieces(10**7, 4 * 10**8)) == 40
    assert threads.pieces(3, 10**9) == [(0, 1), (1, 2), (2, 3)]


def test_a_linear_system_that_nothing_solves_is_named_as_the_cause(monkeypatch):
    monkeypatch.setattr(fill.Fill, "fits", property(lambda self: self.system.size < 1000))
    monkeypatch.setattr(portfolio, "MOST_IDLE_WORK", 0)
    monkeypatch.setattr(portfolio, "MOST_IDLE_PASSES", 300)
    with pytest.raises(mk.ConvergenceError, match="no iterative method makes progress"):
        mk.solve(mk.MDP.from_arrays(*structures.seasons(70, 3, 1e-18)))


def test_a_bound_that_cannot_be_proved_is_named_as_the_cause(monkeypatch):
    monkeypatch.setattr(ceilings, "MOST_ITERATIONS", 0)
    monkeypatch.setattr(ceilings, "_shapes", lambda *_: ())
    with pytest.raises(mk.ConvergenceError, match="no bound could be proved"):
        mk.solve(mk.MDP.from_arrays(*structures.maze(150)), mk.Total())


def run(code, cache):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return done


def test_compiling_says_why_it_waits_and_survives_a_damaged_cache(tmp_path):
    code = """
import numpy as np
from mdpkit.display import Progress
from mdpkit.linalg.kernels.iteration import dot
with Progress("solving", True):
    print(dot(np.ones(5), np.ones(5)))
"""
    assert "compiling for this machine" in run(code, tmp_path).stderr
    assert "compiling" not in run(code, tmp_path).stderr
    for index in tmp_path.rglob("*.nbi"):
        index.write_bytes(b"")
    assert run(code, tmp_path).stdout == "5.0\n"


def test_small_models_of_every_structure_never_load_the_compiler(tmp_path):
    code = """
import sys, mdpkit as mk
from benchmarks import structures
for arrays in (structures.sales(100, 20), structures.maze(30), structures.stopping(500)):
    mk.solve(mk.MDP.from_arrays(*arrays), mk.Total())
for arrays in (structures.ring(200), structures.seasons(15), structures.composition(4, 300), structures.wear(500)):
    mk.solve(mk.MDP.from_arrays(*arrays)).steady_state(start=0)
print("numba" in sys.modules)
"""
    assert run(code, tmp_path).stdout == "False\n"
