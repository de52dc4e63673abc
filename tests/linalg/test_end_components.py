import itertools
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

import mdpkit as mk
from mdpkit.cores import core
from mdpkit.linalg.graphs import end_components as module
from mdpkit.linalg.graphs.end_components import end_components
from tests.solvers.exact import awkward_arrays


@pytest.mark.parametrize("compiled", [False, True])
def test_end_components_are_the_pairs_that_some_policy_repeats_for_ever(compiled):
    for seed in range(60):
        weights, rewards, allowed = awkward_arrays(np.random.default_rng(seed))
        states, repeated = np.arange(len(allowed)), np.zeros_like(allowed)
        for policy in map(np.array, itertools.product(*map(np.flatnonzero, allowed))):
            reach = np.linalg.matrix_power(weights[policy, states] + np.eye(len(states)), len(states)) > 0
            repeated[states, policy] |= (reach <= reach.T).all(axis=1)
        pairs = replace(core(mk.MDP.from_arrays(weights, rewards, allowed)).pairs, from_large=compiled)
        components, inside = end_components(pairs, np.ones(pairs.pair_count, bool))
        assert inside.tolist() == repeated[allowed].tolist()
        assert (components >= 0).tolist() == repeated.any(axis=1).tolist()


def test_a_long_ladder_takes_few_rounds(monkeypatch):
    rounds, prune = [], module._prune
    monkeypatch.setattr(module, "_prune", lambda *arguments: rounds.append(1) or prune(*arguments))
    states, identity = np.arange(2000), sp.eye_array(2000, format="csr")
    is_end = (states < 2) | (states >= 1998)
    walk = (identity[np.where(is_end, states, states + 2)] + identity[np.where(is_end, states, states - 2)]) / 2
    pairs = core(mk.MDP.from_arrays([walk, identity[states ^ 1]], np.zeros(2000))).pairs
    assert end_components(pairs, np.ones(4000, bool))[0].tolist() == (states // 2).tolist()
    assert len(rounds) < 5
