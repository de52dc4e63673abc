import json
import subprocess
import sys

import numpy as np
import pytest

from mdpkit import ModelError
from mdpkit.rental import EXAMPLE, best_plan, profit_curve, sample_path, stepwise_plan
from mdpkit.rental.solving import ceiling, solve_size
from mdpkit.rental.trials.instances import random_instance
from tests.rental import oracle

TABLE_2 = EXAMPLE.replace(batch_size=5, revenue=10, lost_sale_cost=10, expansion_cost=500)
OVERLOADED = EXAMPLE.replace(arrival_rate=20)


@pytest.fixture(scope="module")
def plan():
    return best_plan(EXAMPLE)


def test_the_example(plan):
    assert (plan.kind, plan.batch_size, plan.expansion_point, plan.return_point) == ("expand_and_return", 5, 0, 6)
    assert abs(plan.profit - oracle.threshold_profit(EXAMPLE, 5, 6)) <= plan.error_bound < 2e-6
    assert plan.baseline_profit == pytest.approx(oracle.fixed_profit(EXAMPLE, 0), rel=1e-9)
    assert plan.baseline_loss_probability == pytest.approx(oracle.erlang_b(30, 25), rel=1e-10)
    assert plan.metrics["loss_probability"] == pytest.approx(oracle.erlang_b(35, 25), rel=1e-10)
    expected = {"loss_probability": 0.0116458239, "mean_rented": 24.7088544, "mean_stock": 6.1077133}
    expected |= {"mean_hired": 5 * 0.16331354, "time_expanded": 0.16331354, "expansion_rate": 0.1393683}
    assert plan.metrics == pytest.approx(expected, abs=5e-8)
    assert sum(plan.parts.values()) == pytest.approx(plan.profit, rel=1e-9)


def test_the_example_in_words_and_as_data(plan):
    assert plan.explanation[:4] == [
        "Hire 5 items when the stock runs out.",
        "Hand back the 5 items when the stock reaches 6.",
        "Profit is 1,200.53 per unit of time, 35.75 more than never expanding.",
        "Of the customers, 1.16% are still lost, against 5.26% without hiring.",
    ]
    data = json.loads(json.dumps(plan.to_dict("shop"), allow_nan=False))
    assert (data["name"], data["batch_size"], data["return_point"], data["metrics"]) == ("shop", 5, 6, plan.metrics)
    assert plan.to_frame().loc[0, "profit"] == data["profit"] == plan.profit


def test_the_example_needs_no_heavy_import():
    code = (
        "import sys; from mdpkit.rental import *; plan = best_plan(EXAMPLE); str(plan), str(stable_range(plan));"
        "plan.to_dict(); print({'pandas', 'numba', 'matplotlib', 'scipy.optimize', 'scipy.stats'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "set()\n"


@pytest.mark.parametrize("change", [{"return_cost": 40}, {"expansion_cost": 50}])
def test_only_the_sum_of_the_switching_costs_matters(change):
    assert best_plan(EXAMPLE.replace(batch_size=5, **change)).profit == pytest.approx(1194.9581048, abs=1e-7)


def test_never_return_and_never_expand():
    kept, unused = (best_plan(TABLE_2.replace(outside_rent=rent)) for rent in (0, 1.5))
    assert (kept.kind, kept.batch_size, kept.return_point, kept.batches_kept) == ("never_return", 5, None, 1)
    assert (unused.kind, unused.batch_size, unused.return_point) == ("never_expand", 5, None)
    assert [kept.profit, unused.profit] == pytest.approx([236.5062528, 229.2190483], abs=1e-7)
    assert [kept.metrics["time_expanded"], unused.metrics["time_expanded"]] == pytest.approx([1, 0])
    assert kept.metrics["expansion_rate"] == unused.metrics["expansion_rate"] == unused.extra_profit == 0
    assert kept.explanation[0] == "Hire 5 items once and never return them."
    assert unused.explanation[0] == "Never expand: hiring a batch of 5 items does not pay."


@pytest.mark.parametrize("change", [{"outside_rent": 1000}, {"fleet_size": 500}, {"revenue": 0, "lost_sale_cost": 0}])
def test_no_size_is_reported_when_none_pays(change):
    found = best_plan(EXAMPLE.replace(**change))
    assert (found.kind, found.batch_size, found.search.on_edge) == ("never_expand", None, False)
    assert found.profit == pytest.approx(oracle.fixed_profit(found.scenario, 0), rel=1e-9)


def test_without_money_nothing_is_worth_doing():
    free = EXAMPLE.replace(revenue=0, holding_cost=0, lost_sale_cost=0, outside_rent=0, expansion_cost=0)
    assert (best_plan(free).kind, best_plan(free).profit) == ("never_expand", 0)


def test_ties_go_to_the_smallest_batch():
    free = EXAMPLE.replace(outside_rent=0, holding_cost=0)
    found = best_plan(free)
    assert found.kind == "never_return"
    shortfalls = [1 - oracle.fixed_profit(free, found.batch_size - fewer) / 1250 for fewer in (0, 1)]
    assert shortfalls[0] < 4e-9 and shortfalls[1] > 2e-9


@pytest.mark.parametrize("seed", range(10))
def test_the_search_finds_what_enumeration_finds(seed):
    scenario = random_instance(np.random.default_rng(seed))[0].replace(batch_size=None)
    found = best_plan(scenario)
    profit, size, point = oracle.best_overall(scenario, found.search.largest + 5)
    assert (found.batch_size, found.return_point) == (size, point)
    assert found.profit == pytest.approx(profit, rel=1e-8)


@pytest.mark.parametrize(
    "options", [{}, {"delivery_time": 2}, {"max_batches": 2}, {"arrival_cv": 2}, {"rental_cv": 0.8, "delivery_time": 1}]
)
def test_a_ceiling_is_above_every_size_in_its_range(options):
    scenario = EXAMPLE.replace(fleet_size=6, arrival_rate=0.6, expansion_cost=60, **options)
    profits = [solve_size(scenario, size).profit for size in range(1, 7)]
    for low, high in [(1, 2), (2, 4), (1, 6), (5, 6)]:
        assert ceiling(scenario, low, high).profit >= max(profits[low - 1 : high]) - 1e-6
    assert ceiling(scenario, 5, 6).profit < ceiling(scenario, 1, 6).profit


@pytest.mark.parametrize("fleet_size", [0, 30])
def test_an_overloaded_fleet_hires_far_more_than_it_owns(fleet_size):
    scenario = OVERLOADED.replace(fleet_size=fleet_size)
    found, size = best_plan(scenario), max(range(600), key=lambda size: oracle.fixed_profit(scenario, size))
    assert (found.kind, found.batch_size, found.search.on_edge) == ("never_return", size, False)
    assert found.profit == pytest.approx(oracle.fixed_profit(scenario, size), rel=1e-9)


@pytest.mark.parametrize(("size", "rent", "batches"), [(40, 100, 1), (61, 61, 1), (1000, 30, 1), (150, 30, 3)])
def test_a_batch_that_could_never_be_handed_back(size, rent, batches):
    scenario = OVERLOADED.replace(batch_size=size, outside_rent=rent, max_batches=batches)
    found = best_plan(scenario)
    profits = [oracle.fixed_profit(scenario, size * kept) for kept in range(batches + 1)]
    assert found.batches_kept == np.argmax(profits) and not found.rules
    assert abs(found.profit - max(profits)) <= found.error_bound + 1e-9 < 1e-2


def test_a_large_fleet_solves_few_sizes():
    scenario = EXAMPLE.replace(fleet_size=1000, arrival_rate=100)
    found = best_plan(scenario)
    assert len(found.search.profits) < found.search.largest / 5
    assert found.profit == pytest.approx(oracle.threshold_profit(scenario, found.batch_size, found.return_point))
    for size in (found.batch_size - 1, found.batch_size + 1):
        assert max(oracle.threshold_profit(scenario, size, size + more) for more in range(1, 6)) < found.profit


def test_the_edge_of_the_range_is_flagged():
    short, enough, vast = (best_plan(EXAMPLE, max_batch_size=largest) for largest in (3, 6, 10**9))
    assert (short.batch_size, short.search.on_edge, short.to_dict()["on_edge"]) == (3, True, True)
    assert "edge of the range" in short.explanation[-1]
    assert (enough.batch_size, enough.search.on_edge, enough.search.is_complete) == (5, False, False)
    assert (vast.batch_size, vast.search.largest, vast.search.is_complete) == (5, 10**9, True)


@pytest.mark.parametrize(("start", "tried"), [(1, [1, 2, 3, 4, 5, 6]), (5, [5, 4, 6]), (16, list(range(16, 3, -1)))])
def test_the_stepwise_procedure(start, tried):
    found = stepwise_plan(EXAMPLE, start=start)
    assert (found.batch_size, found.return_point, list(found.search.profits)) == (5, 6, tried)


def test_bad_arguments():
    with pytest.raises(ModelError, match="max_batch_size must be at least 1, not 0"):
        best_plan(EXAMPLE, max_batch_size=0)
    with pytest.raises(ModelError, match="start must be at most max_batch_size, 4, not 9"):
        stepwise_plan(EXAMPLE, start=9, max_batch_size=4)
    with pytest.raises(ModelError, match="call best_plan on it first"):
        profit_curve(EXAMPLE)


def test_the_profit_curve(plan):
    curve = profit_curve(plan)
    assert curve.batch_sizes.tolist() == list(range(1, 21))
    assert curve.profits == pytest.approx([oracle.best_for_size(EXAMPLE, size)[0] for size in range(1, 21)], rel=1e-9)
    assert (curve.to_frame()["extra_profit"] > 0).tolist() == [size < 14 for size in range(1, 21)]


def test_a_sample_path_follows_the_plan(plan):
    path = sample_path(plan)
    assert (path.stock + path.rented == 30 + 5 * path.expanded).all()
    assert set(path.stock[path.events == "expansion"]) == {5}
    assert set(path.stock[path.events == "return"]) == {1}
    assert path.times[0] == 0 and path.times[-1] <= path.duration
    assert sample_path(plan).to_frame().equals(path.to_frame())
    assert sample_path(plan, 3, seed=1).times[-1] <= 3
