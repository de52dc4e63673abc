import itertools

import numpy as np
import pytest

import mdpkit as mk
from mdpkit import rental

PROMISE = rental.EXAMPLE.replace(max_loss=0.005)


def test_the_batch_size_is_searched_under_the_limit():
    plan = rental.best_plan(PROMISE)
    assert (plan.batch_size, plan.profit) == (8, pytest.approx(1194.240093, abs=1e-6))
    assert plan.metrics["loss_probability"] == pytest.approx(0.00353, abs=5e-6)
    assert (plan.promise_cost, plan.loss_price) == (pytest.approx(1200.5328 - 1194.2401, abs=1e-3), 0)
    assert np.isnan(rental.profit_curve(plan, range(1, 9)).profits).tolist() == [True] * 7 + [False]
    assert rental.stepwise_plan(PROMISE).batch_size == 8 and "promise" in mk.report(plan)


def test_a_limit_that_binds():
    plan = rental.best_plan(PROMISE.replace(batch_size=15))
    assert plan.profit == pytest.approx(1159.410040, abs=1e-6) and plan.loss_price == pytest.approx(112.81, abs=0.005)
    assert plan.metrics["loss_probability"] == pytest.approx(0.005)
    assert "with a chance of" in repr(plan) and plan.simple_profit < plan.profit
    assert len(rental.sample_path(plan).times) > 10


def test_a_promise_that_cannot_be_kept_or_costs_nothing():
    for scenario, options in ((PROMISE.replace(batch_size=7), {}), (PROMISE, {"max_batch_size": 7})):
        with pytest.raises(mk.LimitError, match=r"within 0\.5%: the least that can be lost is 0\.5\d+%"):
            rental.best_plan(scenario, **options)
    easy = rental.best_plan(PROMISE.replace(max_loss=0.5))
    assert easy.batch_size == 5 and "costs nothing" in repr(easy)
    with pytest.raises(mk.ModelError, match="max_loss must be at most 1"):
        PROMISE.replace(max_loss=5)


def test_the_simple_rule_is_the_best_pair_of_thresholds():
    scenario = rental.EXAMPLE.replace(fleet_size=6, batch_size=3, arrival_rate=0.5, arrival_cv=0.5, delivery_time=0.3)
    plan, model = rental.best_plan(scenario), rental.build_model(scenario)

    def profit(hire, back):
        def rule(s):
            hires = (s.expanded + s.on_order == 0) & (s.stock <= hire)
            return np.select([hires, (s.expanded == 1) & (s.stock >= back)], ["expand", "return"], "keep")

        return mk.evaluate(model, rule).gains[0]

    best = max(itertools.starmap(profit, itertools.product(range(7), range(3, 10))))
    assert plan.simple_profit == pytest.approx(best, rel=1e-9) and best < plan.profit


def test_a_plan_says_when_only_a_mixture_of_fleets_is_better():
    scenario = rental.EXAMPLE.replace(fleet_size=6, arrival_rate=0.5, expansion_cost=5000, max_loss=0.1)
    plan = rental.best_plan(scenario.replace(batch_size=6))
    fleets = [rental.best_plan(scenario.replace(fleet_size=size, max_loss=None)) for size in (6, 12)]
    (small, few), (large, many) = ((each.baseline_profit, each.baseline_loss_probability) for each in fleets)
    share = (few - 0.1) / (few - many)
    assert plan.profit + plan.shortfall == pytest.approx((1 - share) * small + share * (large - 6 * 30))
    assert "very long spells" in str(plan) and rental.best_plan(scenario).shortfall > 0
