"""Random compositions of acyclic parts, rings, hubs, grids and rare events, against a direct solve."""

import os

import numpy as np
import pytest

import mdpkit as mk
from benchmarks.structures import composition
from tests.solvers import direct

SEEDS = range(int(os.environ.get("MDPKIT_PROPERTY_MODELS", 200)) // 25)
# What the direct solve itself may be off by, as a share of the largest figure.
SLACK = 2e-9

pytestmark = [pytest.mark.usefixtures("either_path"), pytest.mark.parametrize("seed", SEEDS)]


@pytest.mark.parametrize("criterion", [mk.Average(), mk.Discounted(0.9), mk.Discounted(0.99999), mk.Total()], ids=repr)
def test_solving(seed, criterion):
    matrices, rewards = composition(seed, ends=isinstance(criterion, mk.Total))
    solution = mk.solve(mk.MDP.from_arrays(matrices, rewards), criterion, max_iterations=500)
    truth, earned = direct.best(matrices, rewards, criterion, solution.policy)
    reported, size = solution.gains if isinstance(criterion, mk.Average) else solution.values, np.abs(truth).max()
    assert solution.error_bound <= 1.001e-8 * size
    assert np.abs(reported - truth).max() <= solution.error_bound + SLACK * size
    assert np.abs(earned - truth).max() <= solution.error_bound + SLACK * size


def test_evaluating_and_the_steady_state(seed):
    matrices, rewards = composition(seed)
    random = np.random.default_rng(seed)
    policy, start = random.integers(0, len(matrices), len(rewards)), int(random.integers(len(rewards)))
    matrix, own = direct.chain_of(matrices, policy), rewards[np.arange(len(policy)), policy]
    gains = direct.earned(matrix, own, mk.Average())[0]
    solution = mk.evaluate(mk.MDP.from_arrays(matrices, rewards), policy)
    assert np.abs(solution.gains - gains).max() <= solution.error_bound + SLACK
    steady = solution.steady_state(start)
    assert steady.error_bound < 1e-7
    assert steady.gain == pytest.approx(gains[start], abs=steady.error_bound + SLACK)
    for members, shares in zip(*direct.stationary(matrix)[:2], strict=True):
        found = steady.distribution[members]
        assert np.abs(found - found.sum() * shares).sum() <= 2 * steady.error_bound + SLACK


def test_hitting_times_and_absorption(seed):
    matrix, size = (arrays := composition(seed, ends=True)).transitions[0], len(arrays.rewards)
    is_end = arrays.rewards[:, 0] == 0
    times = direct.earned(matrix, 1.0 * ~is_end, mk.Total())[0]
    assert mk.MarkovChain(matrix).hitting_times(is_end) == pytest.approx(times, rel=1e-7)
    matrix = composition(seed).transitions[0]
    chain, size = mk.MarkovChain(matrix), matrix.shape[0]
    first = np.isin(np.arange(size), chain.closed_classes()[0])
    chances = direct.earned(matrix, 1.0 * first, mk.Average())[0]
    assert chain.absorption_probabilities()[:, 0] == pytest.approx(chances, abs=1e-8)
