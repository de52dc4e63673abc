"""Every method, objective and operator that go together agree with enumeration. The others are refused, with a reason.

A new objective needs a line in CASES, and a new operator one in HOLDERS.
"""

import itertools
import os
from collections.abc import Callable
from decimal import Decimal
from typing import NamedTuple

import numpy as np
import pytest

import mdpkit as mk
from mdpkit.cores import core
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


def as_choices(weights, rewards, allowed, sense, speed=1.0):
    """A step at the rate 1 has the same gains and totals. At the rate f, the discount rate 1 - f is the factor f."""
    model = mk.EventModel({"x": range(len(allowed))}, sense=sense)
    model.event(
        "move",
        choose={"pick": range(len(weights))},
        allow=lambda s, a: allowed[s.x, a.pick],
        rate=speed,
        draw={"next": lambda s, a: weights[a.pick, s.x]},
        to=lambda s, a, w: {"x": w.next},
        flow=lambda s, a: rewards[s.x, a.pick],
    )
    return model.build()


HOLDERS = {
    "ChoiceOperator": as_choices,
    "MatrixOperator": as_matrix,
    "StepOperator": as_steps,
    "PeriodOperator": as_periods,
}

IN_DISCRETE_TIME = [name for name in HOLDERS if name != "ChoiceOperator"]


def policy_of(solution):
    return core(solution).indices.reshape(len(solution.values), -1)[:, -1]


class Case(NamedTuple):
    """A criterion, and what the best policy and any given one earn under it, exactly."""

    criterion: object
    best: Callable
    earned: Callable
    ends: bool = False  # whether the models drawn for it should end


def stationary(criterion, named=None, **kind):
    """With `named`, the case is for that criterion, which must give the same answers."""
    return Case(
        named or criterion,
        lambda weights, rewards, allowed, sense: best(weights, rewards, allowed, criterion, sense),
        lambda weights, rewards, solution: earned(weights, rewards, policy_of(solution), criterion),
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
        lambda weights, _, solution: with_target(earned(*paid_on_arrival(weights), policy_of(solution), mk.Total())),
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
    assert set(OBJECTIVES) == {objective_class(case.criterion) for case in CASES.values()}
    assert len({kind.name for kind in OBJECTIVES}) == len(OBJECTIVES)
    arrays = *awkward_arrays(np.random.default_rng(0)), "max"
    assert {type(operator_of(hold(*arrays), Discount())) for hold in HOLDERS.values()} == set(OPERATORS)


@pytest.mark.parametrize("name", CASES)
def test_every_objective_comes_back_from_a_file(name, tmp_path):
    weights, rewards, allowed = [[[1, 0], [0.5, 0.5]]], [[0], [1]], None
    solution = mk.solve(as_matrix(weights, rewards, allowed, "max"), CASES[name].criterion)
    mk.write(solution, tmp_path / "solution.mdpkit")
    again = mk.read(tmp_path / "solution.mdpkit")
    assert mk.solve(again.model, again.criterion).values == pytest.approx(solution.values)


def refusal(method, case, holder):
    """Give the words with which a combination is refused, if it is."""
    objective = objective_class(case.criterion)
    if holder == "ChoiceOperator" and objective.name == "finite_horizon":
        return "counts steps, and this model runs in continuous time"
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


# In continuous time a deadline is no number of steps. tests/models/test_choices.py has that case.
COMBINATIONS = [pair for pair in itertools.product(CASES, HOLDERS) if pair != ("reach_within", "ChoiceOperator")]


@pytest.mark.parametrize(("name", "holder"), COMBINATIONS)
@pytest.mark.parametrize("method", ["auto", *METHODS])
def test_conformance(method, name, holder):
    case = CASES[name]
    solved = 0
    for number in range(MODELS):
        weights, rewards, allowed = awkward_arrays(np.random.default_rng([11, number]), total=case.ends)
        sense = "max" if number % 3 else "min"
        rewards = rewards if sense == "max" else -rewards
        model = HOLDERS[holder](weights, rewards, allowed, sense)
        if holder == "ChoiceOperator" and name == "discounted":
            model = as_choices(weights, rewards, allowed, sense, speed=0.75)
            case = case._replace(criterion=mk.Discounted(rate=0.25))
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
