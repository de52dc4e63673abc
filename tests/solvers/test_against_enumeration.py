"""On small awkward models, every method agrees with enumeration and keeps its error bound."""

import os
from decimal import Decimal

import numpy as np
import pytest

import mdpkit as mk
from mdpkit.solvers.solving import fitting_methods
from tests.solvers.exact import awkward_arrays, best, distance, earned, tied_arrays

MODELS = int(os.environ.get("MDPKIT_PROPERTY_MODELS", 200))
SLACK = Decimal("1e-40")  # the error of the vanishing discount


def check(solution, weights, rewards, truth, rtol=1e-8):
    reported = solution.gains if isinstance(solution.criterion, mk.Average) else solution.values
    achieved, bound = (
        earned(weights, rewards, solution.policy, solution.criterion),
        Decimal(solution.error_bound) + SLACK,
    )
    assert distance(reported, truth) <= bound
    assert distance(reported, achieved) <= bound
    assert distance(achieved, truth) <= bound
    assert solution.error_bound <= rtol * max(np.abs(reported).max(), np.abs(rewards).max())


def draws(seed, count=MODELS, **kind):
    for number in range(count):
        weights, rewards, allowed = awkward_arrays(np.random.default_rng([seed, number]), **kind)
        sense = "min" if number % 3 == 0 else "max"
        yield weights, rewards if sense == "max" else -rewards, allowed, sense


def test_average():
    split = 0
    for weights, rewards, allowed, sense in draws(1):
        model, truth = (
            mk.MDP.from_arrays(weights, rewards, allowed, sense),
            best(weights, rewards, allowed, mk.Average(), sense),
        )
        depends_on_start = truth.max() - truth.min() > SLACK
        split += depends_on_start
        for method in ["auto", *fitting_methods(mk.Average())]:
            if depends_on_start and method in ("relative_value_iteration", "modified_policy_iteration"):
                with pytest.raises(mk.ConvergenceError, match="depends on the start") as caught:
                    mk.solve(model, method=method, max_iterations=5000)
                assert distance(caught.value.result.gains, truth) <= caught.value.result.error_bound
                continue
            solution = mk.solve(model, method=method)
            check(solution, weights, rewards, truth)
            assert (np.ptp(solution.gains) > 0) == depends_on_start
    assert split > MODELS / 20


@pytest.mark.parametrize("factor", [0, 0.9, 0.999999])
def test_discounted(factor):
    criterion = mk.Discounted(factor)
    methods = ["auto", *fitting_methods(criterion)] if factor < 0.99 else ["auto", "linear_programming"]
    for weights, rewards, allowed, sense in draws(2, MODELS // 2):
        model, truth = (
            mk.MDP.from_arrays(weights, rewards, allowed, sense),
            best(weights, rewards, allowed, criterion, sense),
        )
        for method in methods:
            check(mk.solve(model, criterion, method), weights, rewards, truth)


def test_total():
    outcomes = {"solved": 0, "unbounded": 0, "cancelling": 0}
    for weights, rewards, allowed, sense in draws(3, total=True):
        model, truth = (
            mk.MDP.from_arrays(weights, rewards, allowed, sense),
            best(weights, rewards, allowed, mk.Total(), sense),
        )
        try:
            solutions = [mk.solve(model, mk.Total(), method) for method in ["auto", *fitting_methods(mk.Total())]]
        except mk.ModelError as error:
            kind = "unbounded" if "unbounded" in str(error) else "cancelling"
            named = int(str(error).split()[4])
            assert abs(truth[named]) > 1e30 if kind == "unbounded" else rewards.min() < 0 < rewards.max()
            outcomes[kind] += 1
            continue
        outcomes["solved"] += 1
        for solution in solutions:
            check(solution, weights, rewards, truth)
    assert outcomes["solved"] > MODELS / 2 and outcomes["unbounded"] > MODELS / 20 > outcomes["cancelling"]


@pytest.mark.parametrize("criterion", [mk.Average(), mk.Discounted(rate=1e-4)], ids=repr)
def test_rates_that_span_eight_orders_of_magnitude(criterion):
    for rates, rewards, allowed, sense in draws(4, stiff=True):
        model = mk.CTMDP.from_arrays(rates, rewards, allowed, sense)
        check(mk.solve(model, criterion), rates, rewards, best(rates, rewards, allowed, criterion, sense))


@pytest.mark.parametrize("criterion", [mk.Average(), mk.Discounted(0.95), mk.Total()], ids=repr)
def test_bound_holds_when_stopped_early(criterion):
    informative = 0
    for number, (weights, rewards, allowed, sense) in enumerate(draws(5, total=isinstance(criterion, mk.Total))):
        model, truth = (
            mk.MDP.from_arrays(weights, rewards, allowed, sense),
            best(weights, rewards, allowed, criterion, sense),
        )
        try:
            solution = mk.solve(model, criterion, fitting_methods(criterion)[0], max_iterations=1 + number % 6)
        except mk.ConvergenceError as error:
            solution = error.result
            informative += solution.error_bound < np.inf
        except mk.ModelError:
            assert isinstance(criterion, mk.Total)
            continue
        check(solution, weights, rewards, truth, rtol=np.inf if rewards.any() else 1)
    assert informative > MODELS / 5


@pytest.mark.parametrize("criterion", [mk.Average(), mk.Discounted(0.8)], ids=repr)
def test_evaluating_any_policy(criterion):
    random = np.random.default_rng(6)
    for weights, rewards, allowed, sense in draws(6, MODELS // 2):
        policy = [random.choice(np.flatnonzero(row)) for row in allowed]
        solution = mk.evaluate(mk.MDP.from_arrays(weights, rewards, allowed, sense), policy, criterion)
        assert solution.policy.tolist() == policy
        check(solution, weights, rewards, earned(weights, rewards, policy, criterion))


def test_finite_horizon():
    for number, (weights, rewards, allowed, sense) in enumerate(draws(7, MODELS // 2)):
        periods, factor, terminal = 1 + number % 7, [1, 0.5][number % 2], rewards[:, 0][::-1]
        model, criterion = (
            mk.MDP.from_arrays(weights, rewards, allowed, sense),
            mk.FiniteHorizon(periods, terminal, factor=factor),
        )
        solution, exact = mk.solve(model, criterion), np.vectorize(Decimal)
        optimal = followed = exact(terminal)
        for period in reversed(range(periods)):
            table = exact(rewards) + Decimal(factor) * (exact(weights) @ optimal).T
            optimal = np.array(
                [(max if sense == "max" else min)(row[ok]) for row, ok in zip(table, allowed, strict=True)]
            )
            table = exact(rewards) + Decimal(factor) * (exact(weights) @ followed).T
            followed = table[np.arange(len(table)), solution.period_policies[period]]
            assert distance(solution.period_values[period], optimal) <= solution.error_bound
            assert distance(followed, optimal) <= solution.error_bound
        assert mk.evaluate(model, solution, criterion).values == pytest.approx(
            solution.values, abs=solution.error_bound
        )


@pytest.mark.parametrize("gain", [0, 1e-9, 1e-7])
def test_a_tiny_gain_beside_a_large_one_that_no_good_policy_earns(gain):
    weights = [[[0, 1, 0], [0, 1, 0], [0, 0, 1]], [[1, 0, 0], [0, 0, 1], [0, 1, 0]]]
    rewards = np.array([[1, -1], [0, -1], [-2, -2]]) + gain
    assert mk.solve(mk.MDP.from_arrays(weights, rewards)).gain == pytest.approx(gain, rel=1e-8, abs=1e-20)


@pytest.mark.parametrize("offset", [0, 1e-13, -1e-9, 1e-7])
@pytest.mark.parametrize("family", [tied_arrays, awkward_arrays])
def test_best_gains_of_zero_or_nearly(family, offset):
    """The rewards are shifted so that the highest gain is the offset."""
    for number in range(MODELS // 2):
        weights, rewards, allowed = family(np.random.default_rng([8, number]))
        highest = best(weights, rewards, allowed, mk.Average()).max()
        rewards = rewards - round(float(highest), 30) + offset * np.abs(rewards).max()
        truth = best(weights, rewards, allowed, mk.Average())
        for method in ("auto", "linear_programming"):
            check(mk.solve(mk.MDP.from_arrays(weights, rewards, allowed), method=method), weights, rewards, truth)
