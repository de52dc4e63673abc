"""Verdicts on small models full of ties, against a search through every policy."""

import itertools
from collections import Counter

import numpy as np
import pytest

import mdpkit as mk
from mdpkit.analysis import Structure

CASES = 40


def tied_model(seed, variables, action_count):
    """Work back from chosen values and whole-number advantages to the rewards, so that ties are common."""
    random = np.random.default_rng(seed)
    size, sign = len(variables["x"]), (1, -1)[seed % 2]
    matrices = random.random((action_count, size, size))
    matrices /= matrices.sum(axis=2, keepdims=True)
    advantages = -random.choice([0, 0, 1, 2, 3, np.inf], (size, action_count))
    advantages[np.arange(size), random.integers(action_count, size=size)] = 0
    factor, values = (1, 0.9)[seed % 4 // 2], 10 * random.normal(size=size)
    rewards = advantages + 3 + values[:, None] - factor * (matrices @ values).T
    model = mk.MDP.from_arrays(matrices, sign * rewards, sense="max" if sign > 0 else "min", states=variables)

    def earnings(policy):
        chain, paid = matrices[policy, np.arange(size)], rewards[np.arange(size), policy]
        if factor < 1:
            return np.linalg.solve(np.eye(size) - factor * chain, paid).sum()
        return np.linalg.solve((np.eye(size) - chain + 1).T, np.ones(size)) @ paid

    policies = list(itertools.product(*map(np.flatnonzero, np.isfinite(advantages))))
    earned = np.array([earnings(list(policy)) for policy in policies])
    optimal = {policy for policy, amount in zip(policies, earned, strict=True) if amount > earned.max() - 1e-9}
    return mk.solve(model, mk.Average() if factor == 1 else mk.Discounted(factor)), advantages, policies, optimal


def is_monotone(policy):
    return list(policy) == sorted(policy)


def is_order_up_to(policy):
    orders = [stock for stock, quantity in enumerate(policy) if quantity]
    return orders == list(range(len(orders))) and len({stock + policy[stock] for stock in orders}) <= 1


# No two lines are alike, and the middle one shares no x with the first.
HOLES = {"x": [0, 3, 1, 2, 0, 2, 3], "y": [0, 0, 1, 1, 2, 2, 2]}


def has_curve(policy, sides=(1, -1), trends=(1, -1)):
    for side, trend in itertools.product(sides, trends):
        for limits in itertools.combinations_with_replacement(range(-1, 5), 3):
            taken = [side * (x - limits[::trend][y]) >= 0 for x, y in zip(*HOLES.values(), strict=True)]
            if taken == list(policy):
                return True
    return False


def is_hysteretic(policy):
    off, on = policy[:3], policy[3:]
    return is_monotone(off) and is_monotone(on) and not any(a == 1 and b == 0 for a, b in zip(off, on, strict=True))


LINE, MODES = {"x": range(4)}, {"x": [0, 1, 2] * 2, "on": [0, 0, 0, 1, 1, 1]}
STRUCTURES = {
    "monotone": (LINE, 3, lambda check: check.monotone_policy(along="x", direction="increasing"), is_monotone),
    "either way": (
        {"x": range(5)},
        3,
        lambda check: check.monotone_policy(along="x"),
        lambda policy: is_monotone(policy) or is_monotone(policy[::-1]),
    ),
    "threshold": (
        LINE,
        3,
        lambda check: check.threshold(1, along="x", side="below"),
        lambda policy: is_monotone([action != 1 for action in policy]),
    ),
    "curve": (HOLES, 2, lambda check: check.switching_curve(1, along="x", across="y"), has_curve),
    "falling curve": (
        HOLES,
        2,
        lambda check: check.switching_curve(1, along="x", across="y", side="below", direction="decreasing"),
        lambda policy: has_curve(policy, [-1], [-1]),
    ),
    "hysteresis": (MODES, 2, lambda check: check.hysteresis("on", along="x", to="action", side="above"), is_hysteretic),
    "(s, S)": (LINE, 4, lambda check: check.order_up_to(along="x"), is_order_up_to),
}


@pytest.mark.parametrize("name", STRUCTURES)
def test_holds_exactly_when_some_optimal_policy_has_it(name):
    variables, action_count, run, has_it = STRUCTURES[name]
    seen = Counter()
    for seed in range(CASES):
        solution, advantages, policies, optimal = tied_model(seed, variables, action_count)
        verdict = run(Structure(solution))
        assert verdict.status == ("holds" if any(map(has_it, optimal)) else "fails"), seed
        assert verdict.broken.any() == (verdict.status == "fails")
        if verdict:
            assert tuple(verdict.policy) in optimal
            assert has_it(tuple(verdict.policy))
        if name in ("monotone", "hysteresis", "(s, S)"):
            margin = max((lead(advantages, policy) for policy in policies if has_it(policy)), default=-np.inf)
            assert verdict.margin == pytest.approx(margin, abs=1e-9)
        seen[verdict.status, has_it(tuple(solution.policy))] += 1
    assert seen["fails", False], seen
    assert seen["holds", False], "no case needed a tie to be broken differently"


def lead(advantages, policy):
    return min(row[action] - np.delete(row, action).max() for row, action in zip(advantages, policy, strict=True))


def test_sparse_models_that_may_split_get_no_false_verdict():
    states, seen = np.arange(4), Counter()
    for seed in range(CASES):
        random = np.random.default_rng(seed)
        matrices = (
            np.eye(4)[random.integers(4, size=(2, 2, 4))].mean(axis=0)
            if seed % 2
            else np.eye(4)[random.integers(4, size=(2, 4))]
        )
        rewards = random.integers(3, size=(4, 2))
        gains, values = {}, {}
        for policy in itertools.product(range(2), repeat=4):
            chain, paid = matrices[policy, states], rewards[states, policy]
            gains[policy] = np.linalg.matrix_power((np.eye(4) + chain) / 2, 4096) @ paid
            values[policy] = np.linalg.solve(np.eye(4) - 0.9999 * chain, paid)
        verdict = Structure(mk.solve(mk.MDP.from_arrays(matrices, rewards))).threshold(1, along="state", side="above")
        if verdict:
            assert is_monotone(verdict.policy)
            np.testing.assert_allclose(gains[tuple(verdict.policy)], np.max(list(gains.values()), axis=0), atol=1e-9)
        elif verdict.status == "fails":
            # What is best at a discount near 1 also solves the optimality equations of the average.
            assert not is_monotone(max(values, key=lambda policy: values[policy].sum()))
        seen[verdict.status] += 1
    assert len(seen) == 3, seen
