import itertools
from dataclasses import replace

import numpy as np
import pytest

import mdpkit as mk
from mdpkit.linalg.graphs import end_components
from tests.solvers.exact import awkward_arrays


@pytest.mark.parametrize("compiled", [False, True])
def test_end_components_are_the_pairs_that_some_policy_repeats_for_ever(compiled):
    for seed in range(60):
        weights, rewards, allowed = awkward_arrays(np.random.default_rng(seed))
        states, repeated = np.arange(len(allowed)), np.zeros_like(allowed)
        for policy in map(np.array, itertools.product(*map(np.flatnonzero, allowed))):
            reach = np.linalg.matrix_power(weights[policy, states] + np.eye(len(states)), len(states)) > 0
            repeated[states, policy] |= (reach <= reach.T).all(axis=1)
        pairs = replace(mk.MDP.from_arrays(weights, rewards, allowed)._pairs, from_large=compiled)
        components, inside = end_components(pairs, np.ones(pairs.pair_count, bool))
        assert inside.tolist() == repeated[allowed].tolist()
        assert (components >= 0).tolist() == repeated.any(axis=1).tolist()
