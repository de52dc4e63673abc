"""Small models: the same answers with and without the kernels, which are loaded only once that pays."""

import numpy as np
import pytest
import scipy.sparse as sp

import mdpkit as mk
from benchmarks import structures
from mdpkit.linalg import kernels
from mdpkit.linalg.systems.direct.factorization import Factorizer, SparseLU, SparsePlan
from mdpkit.linalg.systems.system import System
from tests.solvers.effort import counting
from tests.solvers.test_engine import run

CASES = {
    "sales": (lambda: structures.sales(40, 10), mk.Total()),
    "maze": (lambda: structures.maze(12), mk.Total()),
    "seasons": (lambda: structures.seasons(8), mk.Average()),
    "composition": (lambda: structures.composition(4, 50), mk.Average()),
    "wear": (lambda: structures.wear(200), mk.Discounted(0.99)),
}


@pytest.mark.usefixtures("warm_kernels")
@pytest.mark.parametrize("name", CASES)
def test_kernels_change_no_result_by_more_than_its_bound(name, monkeypatch):
    arrays, criterion = CASES[name]
    with counting() as effort:
        warm = mk.solve(mk.MDP.from_arrays(*arrays()), criterion)
    assert effort.kernel_calls
    monkeypatch.setattr(kernels.Kernel, "pays", lambda *_: False)
    cold = mk.solve(mk.MDP.from_arrays(*arrays()), criterion)
    gaps = warm.gains - cold.gains if isinstance(criterion, mk.Average) else warm.values - cold.values
    assert np.abs(gaps).max() <= warm.error_bound + cold.error_bound


def test_a_sweep_loads_the_compiler_late_and_compiles_later_still(tmp_path):
    code = """
import sys, mdpkit as mk
from benchmarks import structures
from mdpkit.linalg import kernels
kernels.LOADING_STEPS //= 10
kernels.COMPILING_STEPS *= 10
model = mk.MDP.from_arrays(*structures.wear(500))
for solves in range(1000):
    mk.solve(model, mk.Discounted(0.99))
    if "numba" in sys.modules:
        break
mk.solve(model, mk.Discounted(0.99))
print(solves)
"""
    result = run(code, tmp_path)
    assert 3 < int(result.stdout) < 999
    assert not list(tmp_path.rglob("*.nbc"))


@pytest.mark.parametrize("seed", range(3))
def test_many_blocks_are_factorized_in_their_order(seed):
    random = np.random.default_rng(seed)
    size = 3000
    states = np.arange(size)
    in_ring = states - states % 5 + (states + 1) % 5
    earlier = (random.random(size) * (states - states % 5)).astype(int)
    shuffled = random.permutation(size)
    places = shuffled[np.r_[states, states]], shuffled[np.r_[in_ring, earlier]]
    weights = sp.csr_array((random.random(2 * size) + 0.1, places), (size, size))
    system = System.of(weights, states, states, np.full(size, 0.01), compiled=False)
    factors = Factorizer().factorize(system)
    assert isinstance(factors, SparseLU)
    assert SparsePlan.of(system).work < 1000 * size
    solution = random.random(size)
    assert factors.solve(system.multiply(solution)) == pytest.approx(solution, abs=1e-10)
