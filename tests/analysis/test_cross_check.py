from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

import mdpkit as mk
from mdpkit.analysis import cross_check
from mdpkit.cores import core
from tests.analysis.examples import forest, random_model, rental, slow_swap, two_traps

CRITERIA = [mk.Average(), mk.Discounted(0.9), mk.FiniteHorizon(6, lambda s: s.state, factor=0.8)]


def corridor(sense="max"):
    walk = [[0.5, 0.5, 0], [0, 0.5, 0.5], [0, 0, 1]]
    run = [[0, 0.2, 0.8], [0.3, 0, 0.7], [0, 0, 1]]
    return mk.MDP.from_arrays([walk, run], [[1, 5], [1, -0.5], [0, 0]], sense=sense)


@pytest.mark.parametrize(
    ("model", "criterion", "published"),
    [
        (forest(), mk.Average(), 3.24),
        (forest(), mk.Discounted(0.9), [26.244, 29.484, 33.484]),
        (forest(), mk.Discounted(0), [0, 1, 4]),
        (rental(), mk.Average(), 1200.5328368),
        (rental(return_cost=40).uniformize(50), mk.Average(), 1194.9581048),
        (mk.MDP.from_arrays([[[0, 1], [1, 0]]], [1, 0]), mk.Average(), 0.5),
        (mk.MDP.from_arrays([[[1]]], [0]), mk.Average(), 0),
        (mk.MDP.from_arrays([[[0.5, 0.5], [0, 1]]], [1, 0]), mk.Total(), [2, 0]),
    ],
)
def test_reference_is_the_known_answer(model, criterion, published, capsys):
    check = cross_check(mk.solve(model, criterion))
    assert check.status == "agrees"
    np.testing.assert_allclose(check.reference, published, rtol=2e-8)
    assert capsys.readouterr().out == ""


def test_discounted_switches():
    model = rental()
    check = cross_check(mk.solve(model, mk.Discounted(rate=0.05)))
    assert check
    assert check.reference[model.states.index((0, 30, 0))] == pytest.approx(25332.653310, abs=1e-6)


@pytest.mark.parametrize("sense", ["max", "min"])
@pytest.mark.parametrize("seed", range(4))
def test_missing_actions_in_either_sense_and_time(seed, sense):
    cases = [(random_model(seed, sense=sense), criterion) for criterion in [*CRITERIA, mk.Discounted(0.999999)]]
    cases += [(random_model(seed, continuous=True, sense=sense), c) for c in (mk.Average(), mk.Discounted(rate=0.3))]
    for model, criterion in [*cases, (corridor(sense), mk.Total())]:
        solution = mk.solve(model, criterion)
        check = cross_check(solution)
        assert check, check
        assert check.tolerance < 1e-7 * np.abs(check.reference).max()
        np.testing.assert_array_equal(check.reference_policy, solution.policy)


def test_long_rows_pass_its_strict_row_sum_test():
    assert cross_check(mk.solve(random_model(0, size=400), mk.Discounted(0.9)))


@pytest.mark.parametrize(("model", "criterion"), [*((forest(), c) for c in CRITERIA), (corridor(), mk.Total())])
def test_fails_on_a_wrong_number_and_on_a_wrong_policy(model, criterion):
    right = mk.solve(model, criterion)
    gains = None if core(right).gains is None else right.gains + 1e-5
    check = cross_check(replace(right, values=right.values + 1e-5, _gains=gains))
    assert check.status == "disagrees"
    assert not check
    assert check.difference == pytest.approx(1e-5, rel=0.01)

    plans = None if right.period_policies is None else 1 - right.period_policies
    check = cross_check(replace(right, policy=1 - right.policy, period_policies=plans))
    assert check.status == "disagrees"
    assert check.difference <= check.tolerance < check.policy_difference
    assert "the policy earns" in repr(check)


def test_a_poor_policy_passed_off_as_the_best_is_caught():
    poor = mk.evaluate(forest(), [1, 1, 1], mk.Discounted(0.9))
    assert cross_check(poor)
    assert cross_check(replace(poor, _is_optimized=True)).status == "disagrees"


@pytest.mark.parametrize("criterion", CRITERIA)
def test_tied_policies_agree(criterion):
    model = mk.MDP.from_arrays([[[0.3, 0.7], [0.6, 0.4]]] * 2, [1, 2])
    solution = mk.solve(model, criterion)
    plans = None if solution.period_policies is None else np.ones_like(solution.period_policies)
    check = cross_check(replace(solution, policy=np.ones(2, int), period_policies=plans))
    assert check
    assert "earn the same" in check.reason


def test_skips_say_why():
    large = mk.MDP.from_arrays([sp.eye_array(5001)], np.ones(5001))
    lure = mk.MDP.from_arrays(
        [[[1, 0, 0], [0, 0, 1], [0, 0, 1]], [[0, 1, 0], [0, 0, 1], [0, 0, 1]]], [[0, 1], [-2, -2], [0, 0]]
    )
    for solution, why in [
        (mk.solve(two_traps()), "multichain"),
        (mk.solve(large, mk.Discounted(0.5)), "5,000 states"),
        (mk.solve(lure, mk.Total()), "both signs"),
        (mk.solve(forest(), mk.FiniteHorizon(2, factor=0)), "above 0"),
        (mk.evaluate(forest(), [0, 0, 0], mk.FiniteHorizon(2)), "given plan"),
    ]:
        check = cross_check(solution)
        assert (check.status, bool(check), check.reference) == ("skipped", False, None)
        assert why in repr(check)
        assert len(check.to_frame()) == len(solution.values)


def test_running_out_of_time_is_no_agreement():
    check = cross_check(mk.solve(slow_swap(1e-9)), time_limit=0.02)
    assert check.status == "undecided"
    assert "time limit" in check.reason


def test_table_has_labels():
    frame = cross_check(mk.solve(rental())).to_frame().set_index(["stock", "expanded"])
    assert frame.loc[(0, 0), "reference_action"] == "expand"


def test_bad_arguments():
    with pytest.raises(mk.ModelError, match="expected a Solution"):
        cross_check(forest())
    with pytest.raises(mk.ModelError, match=r"time_limit .* not 0"):
        cross_check(mk.solve(forest()), time_limit=0)
    with pytest.raises(mk.ModelError, match=r"rtol .* not nan"):
        cross_check(mk.solve(forest()), rtol=float("nan"))
