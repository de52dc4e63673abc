import numpy as np
import pytest

import mdpkit as mk
from mdpkit.analysis.structure import relative_values
from mdpkit.analysis.structure.relative_values import relative_errors
from mdpkit.cores import core
from mdpkit.linalg.systems.portfolio import Portfolio
from mdpkit.solvers.objectives import objective_of
from tests.analysis.examples import random_model, rental, service_rates, slow_swap


def bound_for(model, values, anchor):
    problem = objective_of(model, mk.Average()).operator().problem
    values = core(model).sign * values
    return relative_errors(problem, values, problem.backup(values).improved().rows, anchor)


def exact_values(model):
    """Dense policy iteration, with the gain in place of the first state's value."""
    model = model.uniformize() if isinstance(model, mk.CTMDP) else model
    matrices, rewards = np.array([each.toarray() for each in model.transitions]), core(model).sign * model.rewards
    states, policy = np.arange(len(rewards)), mk.solve(model).policy
    while True:
        system = np.eye(len(states)) - matrices[policy, states]
        system[:, 0] = 1
        values = np.append(0, np.linalg.solve(system, rewards[states, policy])[1:])
        merits = rewards + (matrices @ values).T
        if (merits.max(axis=1) <= merits[states, policy] + 1e-9).all():
            return core(model).sign * values
        policy = merits.argmax(axis=1)


@pytest.mark.parametrize("noise", [1e-6, 1e-3, 1e-1])
@pytest.mark.parametrize("seed", range(6))
def test_encloses_the_truth_from_rough_values(seed, noise):
    model = random_model(seed, continuous=seed % 2, sense=("max", "min")[seed // 3])
    exact = exact_values(model)
    rough = exact + noise * np.random.default_rng(seed).normal(size=len(exact))
    errors = bound_for(model, rough, 2)
    assert (np.abs(rough - rough[2] - exact + exact[2]) <= errors).all()
    assert bound_for(model, exact + (rough - exact) / 1000, 2).max() < errors.max() / 500


@pytest.mark.parametrize(("model", "anchor"), [(service_rates(), 0), (rental(), 48)])
def test_the_bound_on_the_gain_would_not_do(model, anchor):
    rough = mk.solve(model, method="relative_value_iteration", rtol=1e-7)
    mistakes = rough.values - exact_values(model)
    mistakes = np.abs(mistakes - mistakes[anchor])
    assert mistakes.max() > rough.error_bound
    assert (mistakes <= bound_for(model, rough.values, anchor)).all()


def test_grows_with_the_time_to_return():
    exact = exact_values(slow_swap(1e-6))
    rough = exact + np.array([0.5, 0, 0])  # half a unit wrong, yet the residuals are only 5e-7
    assert 0.5 <= bound_for(slow_swap(1e-6), rough, 1)[0] < 5


def test_none_where_tied_actions_can_split_the_chain():
    model = mk.MDP.from_arrays([[[0, 1], [1, 0]], np.eye(2)], [[0, 1], [0, 1]])
    assert bound_for(model, np.array([0.0, 1.0]), 1) is None


def test_many_ties_and_noisy_residuals_take_one_factorization(monkeypatch):
    """On a grid, a step down either side is as good as the other."""
    side = 25
    first, second = np.divmod(np.arange(side**2), side)
    matrices = np.zeros((2, side**2, side**2))
    for action, leaves_first in enumerate([first > 0, second == 0]):
        targets = np.maximum(np.arange(side**2) - np.where(leaves_first, side, 1), 0)
        matrices[action, np.arange(side**2), targets] = 1
    exact = -1.0 * (first + second)
    model = mk.MDP.from_arrays(matrices, np.column_stack([np.sign(exact)] * 2))
    rough = exact + 1e-9 * np.random.default_rng(0).normal(size=side**2) * exact
    solvers = []
    monkeypatch.setattr(relative_values, "Portfolio", lambda: solvers.append(Portfolio()) or solvers[-1])
    assert (np.abs(rough - exact) <= bound_for(model, rough, 0)).all()
    assert len(solvers) == 1


def test_the_only_state_is_its_own_anchor():
    assert bound_for(mk.MDP.from_arrays([[[1]], [[1]]], [[0.1, 0.3]]), np.zeros(1), 0).tolist() == [0]
