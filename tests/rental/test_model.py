import pytest

import mdpkit as mk
from mdpkit.analysis import cross_check
from mdpkit.rental import EXAMPLE, build_model
from mdpkit.rental.paper import TABLE_1
from tests.rental import oracle

FIVE = EXAMPLE.replace(batch_size=5)


def test_states_and_parts():
    model = build_model(FIVE)
    assert list(model.states.variables) == ["stock", "rented", "expanded"]
    assert len(model.states) == 2 * 30 + 5 + 2
    assert all(stock + rented == 30 + 5 * expanded for stock, rented, expanded in model.states)
    assert set(model.parts) == {"revenue", "holding", "outside_rent", "lost_sale", "expansion", "return"}


def test_a_model_needs_a_scenario_with_a_batch_size():
    with pytest.raises(mk.ModelError, match="needs a batch_size"):
        build_model(EXAMPLE)
    with pytest.raises(mk.ModelError, match="expected a rental Scenario, not dict"):
        build_model({})


@pytest.mark.parametrize("clock_rate", [None, 6, 12, 100])
def test_results_do_not_depend_on_the_clock(clock_rate):
    model = build_model(FIVE)
    model = model.uniformize(clock_rate) if clock_rate else model
    average, discounted = mk.solve(model, rtol=1e-11), mk.solve(model, mk.Discounted(rate=0.05), rtol=1e-12)
    steady = average.steady_state()
    assert average.gain == pytest.approx(1200.5328368, abs=1e-7)
    assert steady.probability(lambda s: s.stock == 0) == pytest.approx(oracle.erlang_b(35, 25), rel=1e-10)
    assert steady.rate("expansion") == pytest.approx(0.1393683, abs=1e-7)
    values = [discounted.value(state) for state in [(30, 0, 0), (0, 30, 0), (0, 35, 1)]]
    assert values == pytest.approx([16168.234509, 25332.653310, 25888.051158], abs=1e-6)


@pytest.mark.parametrize("printed", TABLE_1, ids=[f"example {number}" for number in range(1, 25)])
def test_every_solver_agrees_on_every_row(printed):
    model = build_model(printed.scenario.replace(batch_size=printed.batch_size))
    exact = oracle.threshold_profit(printed.scenario, printed.batch_size, printed.return_point)
    iterated, improved = (mk.solve(model, method=name) for name in ("relative_value_iteration", "policy_iteration"))
    for solution in (iterated, improved):
        assert abs(solution.gain - exact) <= solution.error_bound + 1e-12
    assert (iterated.policy == improved.policy).all()
    assert cross_check(improved).status == "agrees"
