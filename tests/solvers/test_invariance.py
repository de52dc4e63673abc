"""Shifting and scaling the rewards, and adding actions that nobody would take, spoil no answer and no bound."""

import os
import warnings
from decimal import Decimal

import numpy as np
import pytest
from scipy import integrate, optimize

import mdpkit as mk
from mdpkit.solvers.objectives import objective_class
from tests.solvers.exact import awkward_arrays, distance, tied_arrays
from tests.solvers.test_conformance import CASES, HOLDERS, IN_DISCRETE_TIME, PERIODS, SLACK, refusal

MODELS = int(os.environ.get("MDPKIT_PROPERTY_MODELS", 200)) // 10
# By how much the result moves if every reward moves by 1.
WEIGHT_OF_A_SHIFT = {"average": 1, "discounted": 4, "finite_horizon": 2 - 2 / 2**PERIODS}


def with_penalty(random, weights, rewards, allowed):
    """Add an action that goes anywhere and costs a fortune. As the first one it is also where solvers begin."""
    count = len(rewards)
    place = random.choice([0, len(weights)])
    penalty = -(np.abs(rewards).max() or 1) * random.choice([1e6, 1e12, 1e18, 1e30])
    moves = np.eye(count)[random.integers(0, count, count)]
    return (
        np.insert(weights, place, moves, axis=0),
        np.insert(rewards, place, penalty, axis=1),
        np.insert(allowed, place, True, axis=1),
    )


def disguised(random, rewards, cancelling):
    """`cancelling` is a shift that brings some result to zero."""
    size = np.abs(rewards).max() or 1
    shift = (
        0 if cancelling is None else random.choice([0, cancelling, cancelling + 1e-9 * size, 1e-7 * size, 1e9 * size])
    )
    return (rewards + shift) * random.choice([1, 1, 1e-12, 0.3, 1e12])


@pytest.mark.parametrize("holder", IN_DISCRETE_TIME)
@pytest.mark.parametrize("name", [*CASES, "until"])
def test_in_discrete_time(name, holder):
    case = CASES["total" if name == "until" else name]
    if refusal("auto", case, holder):
        return
    objective = objective_class(case.criterion)
    solved = 0
    for number in range(MODELS):
        random = np.random.default_rng([5, number])
        is_tied = number % 2 and not case.ends
        weights, rewards, allowed = tied_arrays(random) if is_tied else awkward_arrays(random, total=case.ends)
        criterion = mk.Total(until=len(rewards) - 1) if name == "until" else case.criterion
        cancelling = None
        if name in WEIGHT_OF_A_SHIFT:
            cancelling = -float(case.best(weights, rewards, allowed, "max")[0]) / WEIGHT_OF_A_SHIFT[name]
        rewards = disguised(random, rewards, cancelling)
        size = 1 if objective.gives_probability else np.abs(rewards).max()
        if case.ends and not has_total(weights, rewards, allowed):
            continue
        if number % 4 < 3:
            weights, rewards, allowed = with_penalty(random, weights, rewards, allowed)
            if name == "until":  # enumeration would go on paying in the target
                rewards[-1] = 0
                weights[:, -1] = np.eye(len(rewards))[-1]
        sense = "max" if number % 3 else "min"
        rewards = rewards if sense == "max" else -rewards
        truth = case.best(weights, rewards, allowed, sense)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".* never comes to the target")
            solution = mk.solve(HOLDERS[holder](weights, rewards, allowed, sense), criterion)

        reported = solution.gains if objective.has_gain else solution.values
        bound = Decimal(solution.error_bound) + SLACK * Decimal(max(size, 1))
        if holder != "MatrixOperator":  # building the steps has rounded the amounts
            bound += Decimal(1e-15 * size)
        assert distance(reported, truth) <= bound, number
        assert distance(case.earned(weights, rewards, solution), truth) <= bound, number
        assert solution.error_bound <= 1e-8 * max(np.abs(reported).max(), 2 * size), number
        solved += 1
    assert solved >= MODELS / 3


def has_total(weights, rewards, allowed):
    try:
        mk.solve(mk.MDP.from_arrays(weights, rewards, allowed), mk.Total())
    except mk.ModelError:
        return False
    return True


@pytest.mark.parametrize("number", range(MODELS))
def test_a_horizon_in_continuous_time(number):
    random = np.random.default_rng([6, number])
    weights, rewards, allowed = tied_arrays(random) if number % 2 else awkward_arrays(random)
    rewards = disguised(random, rewards, cancelling=-rewards[allowed].max())
    size = np.abs(rewards).max() or 1

    def slope(_, values):
        drifts = (weights @ values).T - values[:, None]
        return np.where(allowed, rewards / size + drifts, -np.inf).max(axis=1)

    truth = size * integrate.solve_ivp(slope, (0, 3), np.zeros(len(rewards)), rtol=1e-11, atol=1e-12).y[:, -1]
    moves, amounts, usable = with_penalty(random, weights, rewards, allowed)
    model = mk.CTMDP.from_arrays(moves * (1 - np.eye(len(rewards))), amounts, usable)
    solution = mk.solve(model, mk.FiniteHorizon(time=3))
    assert np.abs(solution.values - truth).max() <= solution.error_bound + 1e-8 * size
    assert solution.error_bound <= 3e-8 * size


@pytest.mark.parametrize("criterion", [mk.Average(), mk.Discounted(0.75)], ids=repr)
def test_under_a_limit(criterion):
    for number in range(MODELS):
        random = np.random.default_rng([7, number])
        weights = random.dirichlet(np.ones(4), (2, 4))
        rewards = random.normal(size=(4, 2))
        fuel = np.tile([0.0, 1.0], (4, 1))
        factor = getattr(criterion, "factor", 1)
        length = 1 / (1 - factor) if factor < 1 else 1

        # The linear program over the shares of time in each pair.
        balance = np.repeat(np.eye(4), 2, axis=1) - factor * weights.transpose(2, 1, 0).reshape(4, 8)
        equal = {"A_eq": np.vstack([balance, np.ones(8)]), "b_eq": [1 - factor, 0, 0, 0, 1]}
        plain = -optimize.linprog(-rewards.ravel(), [fuel.ravel()], [0.2], **equal).fun
        shift = random.choice([0, -plain, 1e6])
        scale = random.choice([1, 1e-12, 1e12])
        moves, amounts, _ = with_penalty(random, weights, scale * (rewards + shift), np.ones((4, 2), bool))
        is_penalty_first = abs(amounts[0, 0]) > abs(amounts[0, 2]) * 1e4
        fuel = np.insert(fuel, 0 if is_penalty_first else 2, 0, axis=1)

        model = mk.MDP.from_arrays(moves, amounts, measures={"fuel": fuel})
        solution = mk.solve(model, criterion, at_most={"fuel": 0.2 * length}, start=0)
        reported = solution.gain if factor == 1 else solution.value(0)
        size = scale * length * np.abs(rewards + shift).max()
        assert abs(reported - scale * length * (plain + shift)) <= solution.error_bound + 1e-12 * size, number
        assert solution.error_bound <= 1e-8 * size, number
