"""Every method, objective and operator that go together agree with enumeration. The others are refused, with a reason.

A new objective needs a line in CASES, and a new operator one in HOLDERS.
"""

import os
from collections.abc import Callable
from decimal import Decimal
from typing import NamedTuple

import numpy as np
import pytest

import mdpkit as mk
from mdpkit.solvers.algorithms.methods import METHODS
from mdpkit.solvers.objectives import OBJECTIVES, objective_class
from mdpkit.solvers.operators import OPERATORS, operator_of
from mdpkit.solvers.operators.base import Discount
from tests.solvers.exact import awkward_arrays, best, distance, earned

MODELS = int(os.environ.get("MDPKIT_PROPERTY_MODELS", 200)) // 10
PERIODS = 4
SLACK = Decimal("1e-40")  # the error of the vanishing discount in the exact answers


def as_matrix(weights, rewards, allowed, sense):
    return mk.MDP.from_arrays(weights, rewards, allowed, sense)


def as_steps(weights, rewards, allowed, sense, periods=None):
    states, actions = allowed.shape
    model = mk.EventModel({"x": range(states)}, range(actions), sense, time="discrete", periods=periods)
    model.allow(lambda s, a: allowed[s.x, a.action])
    model.step(
        "move",
        draw={"next": lambda s, a: weights[a.action, s.x]},
        to=lambda s, a, w: {"x": 2 * w.next},
        amount=lambda s, a: rewards[s.x, a.action],
    )
    # A second draw gives the period a post-decision state.
    model.step("back", draw={"coin": [0.5, 0.5]}, to=lambda s, a, w: {"x": (s.x + w.coin) // 2})
    return model.build()


def as_periods(*arrays):
    return as_steps(*arrays, periods=PERIODS)


HOLDERS = {"MatrixOperator": as_matrix, "StepOperator": as_steps, "PeriodOperator": as_periods}


class Case(NamedTuple):
    """A criterion, and what the best policy and any given one earn under it, exactly."""

    criterion: object
    best: Callable
    earned: Callable
    ends: bool = False  # whether the models drawn for it should end


def stationary(criterion, **kind):
    return Case(
        criterion,
        lambda weights, rewards, allowed, sense: best(weights, rewards, allowed, criterion, sense),
        lambda weights, rewards, solution: earned(weights, rewards, solution.policy, criterion),
        **kind,
    )


def reaching_the_first_state():
    def paid_on_arrival(weights):
        weights = weights.copy()
        weights[:, 0] = 0
        return weights, weights[:, :, 0].T

    def with_target(values):
        return [1, *values[1:]]

    return Case(
        mk.Reach(0),
        lambda weights, _, allowed, sense: with_target(best(*paid_on_arrival(weights), allowed, mk.Total(), sense)),
        lambda weights, _, solution: with_target(earned(*paid_on_arrival(weights), solution.policy, mk.Total())),
    )


def over_a_horizon():
    exact = np.vectorize(Decimal)

    def best_plan(weights, rewards, allowed, sense):
        pick = max if sense == "max" else min
        values = exact(np.zeros(len(allowed)))
        for _ in range(PERIODS):
            table = exact(rewards) + (exact(weights) @ values).T / 2
            values = np.array([pick(row[usable]) for row, usable in zip(table, allowed, strict=True)])
        return values

    def follow(weights, rewards, solution):
        values = exact(np.zeros(len(rewards)))
        for policy in solution.period_policies[::-1]:
            table = exact(rewards) + (exact(weights) @ values).T / 2
            values = table[np.arange(len(table)), policy]
        return values

    return Case(mk.FiniteHorizon(PERIODS, factor=0.5), best_plan, follow)


def reaching_in_time():
    exact = np.vectorize(Decimal)

    def induct(weights, choose):
        values = exact(np.eye(weights.shape[1])[0])
        for period in reversed(range(PERIODS)):
            values = np.array([Decimal(1), *choose(period, (exact(weights) @ values).T)[1:]])
        return values

    def best_plan(weights, _, allowed, sense):
        pick = max if sense == "max" else min
        return induct(weights, lambda _, table: [pick(row[usable]) for row, usable in zip(table, allowed, strict=True)])

    def follow(weights, _, solution):
        return induct(weights, lambda period, table: table[np.arange(len(table)), solution.period_policies[period]])

    return Case(mk.Reach(0, within=PERIODS), best_plan, follow)


CASES = {
    "average": stationary(mk.Average()),
    "discounted": stationary(mk.Discounted(0.75)),
    "total": stationary(mk.Total(), ends=True),
    "reach": reaching_the_first_state(),
    "reach_within": reaching_in_time(),
    "finite_horizon": over_a_horizon(),
}


def test_no_objective_or_operator_is_left_out():
    assert {kind.name for kind in OBJECTIVES} == {objective_class(case.criterion).name for case in CASES.values()}
    arrays = *awkward_arrays(np.random.default_rng(0)), "max"
    assert {type(operator_of(hold(*arrays), Discount())) for hold in HOLDERS.values()} == set(OPERATORS)


def refusal(method, case, holder):
    """Give the words with which a combination is refused, if it is."""
    objective = objective_class(case.criterion)
    if method not in ("auto", *objective.methods):
        return "does not suit .*; the methods that do are auto"
    if holder == "PeriodOperator" and not objective.has_plan:
        return "data change with the period"
    return None


def check(solution, case, weights, rewards, truth):
    reported = solution.gains if objective_class(case.criterion).has_gain else solution.values
    achieved = case.earned(weights, rewards, solution)
    bound = Decimal(solution.error_bound) + SLACK
    assert distance(reported, achieved) <= bound
    if truth is not None:
        assert distance(reported, truth) <= bound
        assert distance(achieved, truth) <= bound
    assert solution.error_bound <= 1e-8 * max(np.abs(reported).max(), np.abs(rewards).max())


@pytest.mark.parametrize("holder", HOLDERS)
@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("method", ["auto", *METHODS])
def test_conformance(method, name, holder):
    case = CASES[name]
    solved = 0
    for number in range(MODELS):
        weights, rewards, allowed = awkward_arrays(np.random.default_rng([11, number]), total=case.ends)
        sense = "max" if number % 3 else "min"
        rewards = rewards if sense == "max" else -rewards
        model = HOLDERS[holder](weights, rewards, allowed, sense)
        if words := refusal(method, case, holder):
            with pytest.raises(mk.ModelError, match=words):
                mk.solve(model, case.criterion, method)
            return
        truth = case.best(weights, rewards, allowed, sense)
        try:
            solution = mk.solve(model, case.criterion, method)
        except mk.ConvergenceError as error:
            assert "depends on the start" in str(error) and not METHODS[method].uses_structure
            assert max(truth) - min(truth) > SLACK
            continue
        except mk.ModelError as error:
            assert case.ends and "the total from" in str(error)
            continue
        check(solution, case, weights, rewards, truth)
        if method == "auto":
            check(mk.evaluate(model, solution, case.criterion), case, weights, rewards, None)
        solved += 1
    assert solved > MODELS / 2
