"""Every linear solver against a dense solve, and the choice among them."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

import mdpkit as mk
from benchmarks import workloads
from mdpkit.linalg import multigrid
from mdpkit.linalg.choice import AdaptiveSolver
from mdpkit.linalg.elimination import Elimination
from mdpkit.linalg.factorization import BandedLU, SparseLU
from mdpkit.linalg.ordering import Band
from mdpkit.linalg.pairs import PairMatrix
from mdpkit.linalg.system import StalledError, System

SOLVERS = {
    "banded": BandedLU,
    "sparse": SparseLU,
    "elimination": Elimination,
    "compiled": lambda system, band: Elimination(replace(system, chain=replace(system.chain, from_large=True)), band),
    "multigrid": multigrid.Multigrid,
}


def shuffled(matrix):
    order = np.random.default_rng(0).permutation(matrix.shape[0])
    return sp.csr_array(matrix)[order][:, order]


def system_of(matrix):
    return System(PairMatrix.of_chain(sp.csr_array(matrix)), np.linspace(1e-4, 1e-2, matrix.shape[0]))


@pytest.mark.parametrize("name", SOLVERS)
@pytest.mark.parametrize("transposed", [False, True])
def test_against_a_dense_solve(name, transposed):
    grid = workloads.tandem(19, 2)[0][4]
    for matrix in (grid, shuffled(grid), workloads.garnet(200)[0][0], sp.eye_array(3), sp.eye_array(50, k=1)):
        system = system_of(matrix)
        dense = np.diag(system.leak + matrix.toarray().sum(axis=1)) - matrix.toarray()
        right_side = np.random.default_rng(1).normal(size=len(dense))
        solution = SOLVERS[name](system, Band.narrowest(system.chain)).solve(right_side, 1e-12, transposed)
        assert solution == pytest.approx(
            np.linalg.solve(dense.T if transposed else dense, right_side), rel=1e-8, abs=1e-8
        )


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda: workloads.rental(3000)[0][0], "banded LU"),
        (lambda: mk.gallery.forest(ages=5000).transitions[0], "sparse LU"),
        (lambda: workloads.tandem(29, 3)[0][0], "multigrid"),
    ],
)
def test_choice_follows_structure_not_numbering(make, expected):
    for matrix in (make(), shuffled(make())):
        solver = AdaptiveSolver()
        solver.load(system_of(matrix))
        assert expected in solver.reason


def test_another_solver_takes_over_after_a_stall(monkeypatch):
    model = mk.MDP.from_arrays(*workloads.tandem(89, 2))
    usual = mk.solve(model)

    def stall(*arguments):
        raise StalledError

    monkeypatch.setattr(multigrid.Multigrid, "solve", stall)
    rescued = mk.solve(model)
    assert "sparse LU" in rescued.reason and "after aggregation multigrid stalled" in rescued.reason
    assert rescued.gain == pytest.approx(usual.gain, abs=usual.error_bound + rescued.error_bound)


def test_a_faster_leak_rescues_a_stall_when_no_other_solver_is_affordable(monkeypatch):
    model = mk.MDP.from_arrays(*workloads.tandem(89, 2))
    usual, solve, leaks = mk.solve(model), multigrid.Multigrid.solve, []

    def stall_once(self, *arguments):
        leaks.append(self._leak_size)
        if len(leaks) == 1:
            raise StalledError
        return solve(self, *arguments)

    monkeypatch.setattr(multigrid.Multigrid, "solve", stall_once)
    monkeypatch.setattr(AdaptiveSolver, "fall_back", lambda self: False)
    rescued = mk.solve(model)
    assert leaks[1] > 1e6 * leaks[0] and leaks[-1] < leaks[1] and "multigrid" in rescued.reason
    assert rescued.gain == pytest.approx(usual.gain, abs=usual.error_bound + rescued.error_bound)
