import json

import numpy as np
import pytest

from mdpkit import ModelError
from mdpkit.rental import EXAMPLE, check_theory
from mdpkit.rental.trials.instances import random_instance, under_assumption
from tests.rental import oracle


@pytest.mark.parametrize("seed", range(10))
def test_everything_holds_under_the_assumption(seed):
    generator = np.random.default_rng(seed)
    scenario, rate = random_instance(generator)
    check = check_theory(under_assumption(scenario, rate, generator), discount_rate=rate)
    assert [claim.name for claim in check.claims.values() if not claim.holds] == []
    assert len(check.claims) == 12


@pytest.mark.parametrize(
    "change",
    [{"lost_sale_cost": 20}, {"return_cost": 25, "expansion_cost": 100}, {"revenue": 1}, {"outside_rent": 500}],
)
def test_margins_match_the_papers_own_iteration(change):
    scenario = EXAMPLE.replace(batch_size=5, **change)
    check = check_theory(scenario, discount_rate=0.2)
    (without, within), waiting = oracle.discounted_values(scenario, 0.2)
    worth, premium = within[:31] - without, waiting[1][:31] - waiting[0]
    steps = [values[:-1] - values[1:] for values in (without, within)]
    margins = {
        "(2)": min(worth.min() + scenario.return_cost, scenario.expansion_cost - worth.max()),
        "(3)": (steps[0] - steps[1][:30]).min(),
        "(4)": worth.min() + (scenario.holding_cost + scenario.outside_rent) * 5 / 0.2,
        "(5)": -np.concatenate(steps).max(),
        "(6)": scenario.lost_sale_cost - np.concatenate(steps).max(),
        "Lemma 2": scenario.expansion_cost - premium[:30].max(),
        "Lemma 3": premium[30] - scenario.expansion_cost,
        "Lemma 4": np.diff(premium).min(),
    }
    assert {name: check[name].margin for name in margins} == pytest.approx(margins, abs=1e-7)
    assert check.return_point == 35 - np.flatnonzero(-premium > scenario.return_cost).max()
    assert {name: check[name].holds for name in margins} == {name: low > -1e-7 for name, low in margins.items()}
    assert check["Theorem 1 (i)"].holds == all(low > -1e-7 for name, low in margins.items() if "(" in name)


def test_the_assumption_does_not_depend_on_the_unit_of_time():
    scenario = EXAMPLE.replace(batch_size=1, outside_rent=1, revenue=300)
    flows = ("revenue", "holding_cost", "outside_rent", "arrival_rate", "service_rate")
    for rate, holds in ((0.1, True), (0.05, False)):
        for unit in (1, 60):
            faster = scenario.replace(**{name: unit * getattr(scenario, name) for name in flows})
            assert check_theory(faster, discount_rate=unit * rate)["Assumption P"].holds is holds


def test_an_exact_tie_leaves_a_strict_claim_open():
    free = EXAMPLE.replace(batch_size=5, holding_cost=0, outside_rent=0, expansion_cost=0)
    check = check_theory(free)
    assert check["Lemma 2"].holds is None
    assert "Too close to call: Lemma 2" in repr(check)
    assert len(json.loads(json.dumps(check.to_dict(), allow_nan=False))["claims"]) == 12


def test_what_the_theory_does_not_cover():
    with pytest.raises(ModelError, match="covers only delivery_time 0, not 2"):
        check_theory(EXAMPLE.replace(delivery_time=2))
    with pytest.raises(ModelError, match="discount_rate must be above 0"):
        check_theory(EXAMPLE, discount_rate=0)
