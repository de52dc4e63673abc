import numpy as np
import pytest

from mdpkit import ModelError, evaluate, solve
from mdpkit.analysis import simulate
from mdpkit.rental import EXAMPLE, best_plan, build_model
from mdpkit.rental.building.phases import fit_phases
from tests.rental import oracle

SMALL = EXAMPLE.replace(fleet_size=8, arrival_rate=0.7, batch_size=2, expansion_cost=40)
OPTIONS = [
    {"delivery_time": 1},
    {"max_batches": 3},
    {"arrival_cv": 0.6},
    {"arrival_cv": 2},
    {"rental_cv": 0.6},
    {"rental_cv": 2},
    {"delivery_time": 0.5, "max_batches": 2, "arrival_cv": 1.5, "rental_cv": 0.8},
]


@pytest.mark.parametrize("variation", [0.1, 0.3, 0.5, 0.5**0.5, 0.7071, 0.999, 1, 1.001, 2, 10])
def test_a_fit_has_the_mean_and_the_variation(variation):
    finish, advance = np.array(fit_phases(0.4, variation)).T
    times = np.linalg.inv(np.diag(finish + advance) - np.diag(advance[:-1], 1))
    mean, square = times[0].sum(), 2 * (times @ times)[0].sum()
    assert min(finish.min(), advance.min()) >= 0
    assert [mean, np.sqrt(square - mean**2) / mean] == pytest.approx([2.5, variation], rel=1e-9)


@pytest.mark.parametrize(
    "change",
    [{"delivery_time": 1e-6}] + [{name: 1 + step} for name in ("arrival_cv", "rental_cv") for step in (-1e-9, 1e-9)],
)
def test_an_option_reduces_to_the_base_model(change):
    plan, (profit, point) = best_plan(SMALL.replace(**change)), oracle.best_for_size(SMALL, 2)
    assert len(plan.solution.model.states.variables) == 4
    assert plan.profit == pytest.approx(profit, rel=1e-6)
    assert (plan.expansion_point, plan.return_point, plan.is_threshold) == (0, point, True)


def test_several_batches_reduce_to_one_where_a_second_is_never_needed():
    scenario = SMALL.replace(batch_size=30, outside_rent=0, holding_cost=0.1)
    plan, (profit, point) = best_plan(scenario.replace(max_batches=2)), oracle.best_for_size(scenario, 30)
    assert (plan.profit, plan.return_point) == (pytest.approx(profit, rel=1e-8), point)


def test_free_single_items_serve_as_one_fleet():
    scenario = SMALL.replace(batch_size=1, max_batches=4, expansion_cost=0, outside_rent=5)
    assert best_plan(scenario).metrics["loss_probability"] == pytest.approx(oracle.erlang_b(12, 7), rel=1e-9)


@pytest.mark.parametrize("variation", [0.6, 3])
def test_a_fixed_fleet_is_insensitive_to_the_rental_time(variation):
    plan = best_plan(SMALL.replace(rental_cv=variation, outside_rent=1e4))
    assert plan.metrics["loss_probability"] == pytest.approx(oracle.erlang_b(8, 7), rel=1e-9)


@pytest.mark.parametrize("variation", [0.5, 2])
def test_a_fixed_fleet_loses_what_takacs_formula_gives(variation):
    def transform(point):
        total, reached = 0, 1
        for finish, advance in fit_phases(0.7, variation):
            total += reached * finish / (point + finish + advance)
            reached *= advance / (point + finish + advance)
        return total

    terms = np.cumprod([(8 - count) / (count + 1) * (1 / transform(0.1 * (count + 1)) - 1) for count in range(8)])
    plan = best_plan(SMALL.replace(arrival_cv=variation, outside_rent=1e4))
    assert plan.metrics["loss_probability"] == pytest.approx(1 / (1 + terms.sum()), rel=1e-9)


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_the_simulator_agrees(options):
    plan = best_plan(SMALL.replace(**options))
    run = simulate(plan.solution, 50_000, seed=1, confidence=0.999)
    assert plan.kind == "expand_and_return"
    assert plan.profit in run.gain and run.gain.half_width < 0.05 * plan.profit
    assert plan.metrics["mean_stock"] in run.mean("stock")
    assert plan.metrics["expansion_rate"] in run.rate("expansion")
    assert 0.7 * plan.metrics["loss_probability"] in run.rate("lost_sale")


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_the_rules_describe_what_happens(options):
    plan = best_plan(SMALL.replace(**options))
    path = simulate(plan.solution, 3000, seed=2).path()
    decisions = path[~path["event"].isin(["expansion", "return", "lost_sale"])].iloc[200:]
    rules = {(rule.action, rule.expanded, rule.on_order): rule for rule in plan.rules}
    assert set(decisions["action"]) == {"keep", "expand", "return"}
    for row in decisions.itertuples():
        for action, sign in (("expand", -1), ("return", 1)):
            rule = rules.get((action, row.expanded, getattr(row, "on_order", 0)))
            if row.action == action:
                assert sign * row.stock >= sign * rule.stock
            elif rule and rule.always is not None:
                assert sign * row.stock < sign * rule.always


def test_a_plan_that_is_no_threshold_says_so_and_prices_one():
    scenario = EXAMPLE.replace(arrival_cv=2, batch_size=8)
    plan = best_plan(scenario)
    assert not plan.is_threshold
    assert "when the stock reaches 9, and sometimes already at a stock of 8" in plan.explanation[1]
    assert any(line.startswith("This is no simple threshold") for line in plan.explanation)
    hire, give = (rule.stock for rule in plan.simple_rules)

    def by_stock(s):
        acts = [(s.expanded == 0) & (s.stock <= hire), (s.expanded == 1) & (s.stock >= give)]
        return np.select(acts, ["expand", "return"], "keep")

    assert plan.simple_profit == pytest.approx(evaluate(build_model(scenario), by_stock).gain, rel=1e-8)
    assert plan.simple_profit < plan.profit - 0.5


def test_with_a_delivery_time_it_pays_to_order_early():
    plan = best_plan(EXAMPLE.replace(delivery_time=0.5))
    assert plan.explanation[0] == "Order 5 items when the stock is down to 1."


@pytest.mark.parametrize("options", [{"delivery_time": 1}, {"max_batches": 2}, {"arrival_cv": 2}], ids=str)
def test_the_search_holds_with_options(options):
    scenario = SMALL.replace(batch_size=None, **options)
    profits = [best_plan(scenario.replace(batch_size=size)).profit for size in range(1, 13)]
    assert best_plan(scenario).batch_size == 1 + np.argmax(profits)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rental_cv": 0.5}, "rental_cv 0.5 in 4 phases it would have 1,018,011 states.*max_batch_size may help"),
        ({"rental_cv": 0.1, "batch_size": 3}, "about 1e31 states, and the limit is 200,000"),
        ({"rental_cv": 0.25, "fleet_size": 2, "batch_size": 1}, "a grid of 8,589,934,592 points"),
        ({"fleet_size": 10**9}, "2,000,000,003 states"),
        ({"max_batches": 10**25, "batch_size": 1}, "over [0-9,]+ states"),
        ({"arrival_rate": 1e30, "service_rate": 1e-30}, "about 1e60 states"),
    ],
)
def test_a_size_that_explodes_is_refused_with_its_estimate(change, message):
    with pytest.raises(ModelError, match=message):
        best_plan(EXAMPLE.replace(**change))


def test_numbers_of_batches_that_hardly_ever_occur_are_left_out_of_the_plan():
    plan = best_plan(SMALL.replace(arrival_rate=8, batch_size=10, max_batches=30, outside_rent=5))
    full = solve(build_model(plan.scenario), initial_policy=lambda s: np.where(s.expanded < 30, "expand", "keep"))
    assert abs(plan.profit - full.gain) <= plan.error_bound + full.error_bound < 1e-4
    assert plan.batches_kept >= 2 and max(rule.expanded for rule in plan.rules) <= 14
    assert plan.explanation[0].endswith("once and never return them.")


def test_a_long_list_of_rules_is_cut_short_in_words_only():
    plan = best_plan(SMALL.replace(batch_size=1, max_batches=6, delivery_time=1, expansion_cost=5))
    returns = sum(rule.action == "return" for rule in plan.rules)
    assert f"The plan's full list of rules has {returns - 10} more for handing back." in plan.explanation
    assert len(plan.to_dict()["rules"]) == len(plan.rules) > 20
