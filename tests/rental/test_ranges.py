import json
import math

import pytest

from mdpkit import ModelError
from mdpkit.rental import EXAMPLE, best_plan, figure_3, stable_range, staircase
from mdpkit.rental.scenario import MONEY
from tests.rental import oracle

SMALL = EXAMPLE.replace(fleet_size=8, arrival_rate=0.7, expansion_cost=40)


def decision_at(scenario, parameter, value):
    """Give the items hired and the return point, by enumeration."""
    moved = scenario.replace(**{parameter: value})
    if scenario.batch_size is None:
        return oracle.best_overall(moved, 22)[1:]
    profit, point = oracle.best_for_size(moved, scenario.batch_size)
    return scenario.batch_size if profit > oracle.fixed_profit(moved, 0) else None, point


def decision_of(plan):
    return None if plan.kind == "never_expand" else plan.batch_size, plan.return_point


@pytest.mark.parametrize(
    ("scenario", "parameter"),
    [(SMALL, name) for name in MONEY]
    + [(SMALL.replace(batch_size=2), name) for name in MONEY]
    + [(SMALL.replace(outside_rent=500), name) for name in ("outside_rent", "lost_sale_cost")]
    + [(SMALL.replace(outside_rent=0, expansion_cost=5000), name) for name in ("outside_rent", "expansion_cost")]
    + [(EXAMPLE, "outside_rent")],
)
def test_the_plan_holds_inside_its_range_and_not_outside(scenario, parameter):
    plan = best_plan(scenario)
    found = stable_range(plan, parameter)
    assert found.low <= getattr(scenario, parameter) <= found.high
    for inside in (found.low * (1 + 1e-4), min(found.high * (1 - 1e-4), 1e6)):
        assert decision_at(scenario, parameter, inside) == decision_of(plan)
    for outside in (found.low * (1 - 1e-4), found.high * (1 + 1e-4)):
        if 0 < outside < math.inf:
            assert decision_at(scenario, parameter, outside) != decision_of(plan)


def test_the_range_keeps_to_the_sizes_that_were_searched():
    assert stable_range(best_plan(EXAMPLE, max_batch_size=5)).low == pytest.approx(4)


def test_the_range_with_options():
    scenario = SMALL.replace(delivery_time=1, max_batches=2)
    plan = best_plan(scenario)
    found = stable_range(plan)
    for rent, is_inside in [
        (found.low - 1e-2, 0),
        (found.low + 1e-2, 1),
        (found.high - 1e-2, 1),
        (found.high + 1e-2, 0),
    ]:
        other = best_plan(scenario.replace(outside_rent=rent))
        assert ((other.batch_size, other.rules) == (plan.batch_size, plan.rules)) == is_inside


def test_a_range_without_an_upper_end():
    found = stable_range(best_plan(EXAMPLE.replace(outside_rent=1000)))
    assert found.explanation == "This plan stays best while the outside rent is at least 181.6."
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["high"] is None


def check_both_sides(stairs):
    for before, after in zip(stairs.steps, stairs.steps[1:], strict=False):
        assert before.high == after.low
        assert before.profit_high == pytest.approx(after.profit_low, rel=1e-9)
        for step, shift in ((before, -1e-3), (after, 1e-3)):
            assert decision_at(stairs.scenario, stairs.parameter, after.low + shift) == decision_of(step)


def test_figure_3():
    stairs = figure_3()
    # The paper's grid steps over 13.
    assert [step.return_point for step in stairs.steps] == [14, 13, 12, 11, 10, 9]
    assert (stairs.steps[0].low, stairs.steps[-1].high) == (0, 4.5)
    assert [stairs.steps[0].profit_low, stairs.steps[-1].profit_high] == pytest.approx([237.933, 231.497], abs=2e-3)
    check_both_sides(stairs)


def test_a_staircase_over_all_batch_sizes():
    stairs = staircase(SMALL, "outside_rent", 10, 300)
    assert len({step.batch_size for step in stairs.steps}) > 4
    assert stairs.to_frame()["kind"].iloc[-1] == "never_expand"
    check_both_sides(stairs)


def test_a_staircase_from_breakpoint_to_breakpoint_is_one_step():
    stairs = figure_3()
    again = staircase(stairs.scenario, "outside_rent", *stairs.breakpoints[1:3])
    assert [step.return_point for step in again.steps] == [12]


def test_bad_questions():
    with pytest.raises(ModelError, match="unknown money parameter 'fleet_size'"):
        staircase(EXAMPLE, "fleet_size", 0, 1)
    with pytest.raises(ModelError, match="low must be below high, not 2 and 1"):
        staircase(EXAMPLE, "revenue", 2, 1)
