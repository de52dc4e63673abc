import json

import pytest

from mdpkit import ModelError
from mdpkit.rental import EXAMPLE, Scenario, best_plan, search_counterexamples, stable_range, stepwise_plan
from mdpkit.rental.trials.conjectures import try_shape, try_trends
from tests.rental import oracle

NAMES = ("fleet_size", "revenue", "holding_cost", "lost_sale_cost", "outside_rent", "expansion_cost")


def scenario_of(*values, arrival_rate, service_rate):
    named = dict(zip(NAMES, values, strict=True))
    return Scenario(**named, return_cost=0, arrival_rate=arrival_rate, service_rate=service_rate)


TWO_PEAKS = scenario_of(23, 88, 0.65, 1000, 120, 2000, arrival_rate=4.7, service_rate=0.23)


def objections(trials):
    return {trial.conjecture: trial.objection for trial in trials if trial.objection}


def test_profit_can_have_two_peaks():
    first, second, third = (oracle.best_for_size(TWO_PEAKS, size)[0] for size in (1, 2, 3))
    assert second < first < third
    assert objections(try_shape(TWO_PEAKS))["one_peak"] == "profit falls, then rises again after size 2"


def test_the_example_has_one_peak_but_is_not_convex():
    found = objections(try_shape(EXAMPLE))
    assert "one_peak" not in found and found["convex"] == "it bends down at size 2"


def test_only_the_global_search_gets_past_the_first_peak():
    stepwise, best = stepwise_plan(TWO_PEAKS), best_plan(TWO_PEAKS)
    assert (stepwise.batch_size, best.batch_size) == (1, oracle.best_overall(TWO_PEAKS, 40)[1]) == (1, 4)
    with pytest.raises(ModelError, match="a batch of 4 earns more"):
        stable_range(stepwise)


@pytest.mark.parametrize(
    ("scenario", "factor", "conjecture", "raised", "plans"),
    [
        (
            scenario_of(13, 1.8, 0.05, 1.3, 0.1, 4, arrival_rate=6.8, service_rate=0.8),
            2,
            "batch_size_by_outside_rent",
            {"outside_rent": 0.2},
            [(3, None), (4, 10)],
        ),
        (
            scenario_of(18, 41, 0.49, 58, 13, 1860, arrival_rate=1.8, service_rate=0.075),
            70 / 58,
            "best_return_point_by_lost_sale_cost",
            {"lost_sale_cost": 70},
            [(11, 24), (12, 23)],
        ),
        (EXAMPLE, 20, "batch_size_by_expansion_cost", {"expansion_cost": 200}, [(5, 6), (4, 7)]),
    ],
)
def test_trends_that_fail(scenario, factor, conjecture, raised, plans):
    assert [oracle.best_overall(each, 25)[1:] for each in (scenario, scenario.replace(**raised))] == plans
    found = objections(try_trends(scenario.replace(batch_size=3), factor))
    assert conjecture in found
    assert not [name for name in found if name.startswith(("return_point", "profit"))]


def test_the_search_is_seeded_and_counts_its_trials():
    short, longer = search_counterexamples(1, seed=1), search_counterexamples(2, seed=1)
    first, both = (
        {(name, example) for name, found in search.conjectures.items() for example in found.counterexamples}
        for search in (short, longer)
    )
    assert first and first <= both
    for name in ("theorem", "discounted_threshold", "average_threshold"):
        assert (longer[name].tried, longer[name].counterexamples) == (2, ())
    assert len(json.loads(json.dumps(longer.to_dict()))["conjectures"]) == len(longer.to_frame()) == 18
    with pytest.raises(ModelError, match="instances must be at least 1"):
        search_counterexamples(0)
