"""First guesses at a stationary distribution, against closed forms."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp

from mdpkit.linalg.operators.pairs import PairMatrix
from mdpkit.linalg.stationary.guesses import Precedents, busy_part
from mdpkit.linalg.systems.system import System


def birth_and_death(births, loops=0.0):
    count = len(births) + 1
    rates = sp.diags_array([births, np.full(count, loops), np.ones(count - 1)], offsets=[1, 0, -1], format="csr")
    weights = np.cumprod([1, *births])
    return PairMatrix.of_chain(rates, from_large=True), weights / weights.sum()


@pytest.mark.parametrize("loops", [0.0, 5.0])
def test_a_walk_finds_the_busy_states(loops):
    chain, truth = birth_and_death(np.full(100_000, 0.5), loops)
    times = busy_part(chain)
    assert times / times.sum() == pytest.approx(truth, abs=0.01)


def test_a_walk_that_keeps_finding_new_states_gives_no_guess():
    count = 10_000
    origins, targets = np.arange(count).repeat(5), np.random.default_rng(1).integers(count, size=5 * count)
    assert busy_part(PairMatrix.of_chain(sp.csr_array((np.ones(5 * count), (origins, targets))), True)) is None


def test_two_distributions_give_all_that_differ_in_one_state():
    chains = [birth_and_death(np.where(np.arange(30) == 3, rate, 0.7)) for rate in (0.2, 0.9, 0.5)]
    precedents, (chain, truth) = Precedents(), chains.pop()
    for _, distribution in chains:
        precedents.add(distribution)
    system = System.transposed(chain.matrix, 0 * truth, chain.outflow)
    assert precedents.guess(np.arange(31)).weights(system) == pytest.approx(truth, abs=1e-14)


def test_a_guess_that_is_not_used_copies_no_distribution():
    distribution = np.full(100_000, 1e-5)
    states = np.arange(len(distribution))
    precedents = Precedents()
    precedents.add(distribution)
    tracemalloc.start()
    precedents.guess(states)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < distribution.nbytes / 2
