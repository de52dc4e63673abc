"""The analyses of a model without a limit, against those of the same model on an ample range."""

import subprocess
import sys
import warnings

import numpy as np
import pytest

import mdpkit as mk
from mdpkit.analysis.sweeps.fingerprint import fingerprint
from mdpkit.states.cuts import trusted
from tests.analysis.queues import make_to_stock, speeds, two_classes

either_way = pytest.mark.parametrize("as_choice", [False, True])


def threshold_rule(s, level):
    return {"speed": np.where(s.jobs >= level, 1.0, np.where(s.jobs > 1, 0.8, 0.5))}


def test_a_run_starts_where_the_process_lives_and_keeps_the_cut_out_of_sight():
    solution = mk.solve(make_to_stock())
    run = mk.simulate(solution, 30_000, seed=2, confidence=0.999)
    assert 0 < run.path(0)["stock"][0] < 10
    assert mk.solve(make_to_stock(150)).gain in run.gain and not run.gain.doubt
    assert 0.7 in run.rate("made", on=1)
    assert not run.to_frame()["quantity"].str.contains("cut|trusted").any()
    with pytest.raises(mk.ModelError, match="beyond the trusted region"):
        mk.simulate(solution, start=-(10**6))


def test_a_run_that_reaches_the_cut_is_in_doubt():
    run = mk.simulate(mk.solve(speeds(), mk.Discounted(rate=0.1)), 10_000, seed=0, start=0)
    assert "near the solver's cut" in run.mean("jobs").doubt


@either_way
def test_methods_and_pymdptoolbox_run_on_the_cut(as_choice):
    criterion = mk.Discounted(rate=0.02)
    comparison = mk.compare(speeds(as_choice=as_choice), criterion, methods=["auto", "pymdptoolbox"])
    assert comparison.verdict == "identical" and "on a cut of" in repr(comparison)
    assert comparison["pymdptoolbox"].value == pytest.approx(mk.solve(speeds(400), criterion).value(0))
    solution = mk.solve(speeds(as_choice=as_choice), criterion)
    check = mk.cross_check(solution)
    assert check and "does not check the cut itself" in repr(check)
    assert len(check.to_frame()) == len(solution.to_frame()) < len(solution.values)


def test_an_unstable_rule_does_not_count():
    def rule(s, base, stop):
        return {"made": 1 * ((s.stock < base) & (not stop))}

    points = [{"base": base, "stop": False} for base in range(4, 9)] + [{"base": 6, "stop": True}]
    found = mk.best_rule(make_to_stock(), rule, points)
    # The least base stock S with 1 - 0.7^(S + 1) >= 9 / (9 + 1)
    assert found.parameters["base"] == 6 and found.gap == 0
    assert found.value == pytest.approx(mk.solve(make_to_stock(150)).gain)
    assert "unstable in 'stock'" in found.to_frame()["error"].iloc[-1]
    assert found.cut_error < 1e-6 and "the cut adds an estimated" in repr(found)


@pytest.mark.parametrize("criterion", [mk.Average(), mk.Discounted(rate=0.02)], ids=str)
def test_the_best_rule_under_a_limit(criterion):
    options = {"at_most": {"holding": 4 if criterion == mk.Average() else 150}, "start": 0}
    found = mk.best_rule(speeds(), threshold_rule, {"level": range(2, 12, 2)}, criterion, **options)
    expected = mk.best_rule(speeds(300), threshold_rule, {"level": range(2, 12, 2)}, criterion, **options)
    assert found.parameters == expected.parameters
    assert (found.value, found.optimum) == pytest.approx((expected.value, expected.optimum))
    assert found.to_frame()["holding"].tolist() == pytest.approx(expected.to_frame()["holding"].tolist())


@either_way
def test_a_trade_off_stops_where_the_cut_would_show(as_choice):
    curve = mk.trade_off(speeds(as_choice=as_choice), "part: power", rtol=1e-5)
    assert curve.cut_short and "The curve stops at" in repr(curve) and curve.cut_error < 1e-4
    # No stable policy needs less than two thirds of the time at the middle speed.
    assert 40 / 3 < curve.levels[0] < 13.5
    for level in (13.6, 14.5):
        expected = mk.solve(speeds(), at_most={"power": level}).gain
        assert curve.value(level) == pytest.approx(expected, abs=curve.error_bound + 1e-6)
    with pytest.raises(mk.ModelError, match="13 is not covered"):
        curve.value(13)


def test_a_trade_off_whose_tight_end_is_stable_is_whole():
    curve = mk.trade_off(speeds(), "holding", rtol=1e-5)
    expected = mk.trade_off(speeds(150), "holding", rtol=1e-5)
    assert curve.levels[0] == pytest.approx(0.7 / 0.3) and not curve.cut_short and np.isnan(curve.value(2))
    assert [curve.value(level) for level in (2.5, 4, 6)] == pytest.approx(
        [expected.value(x) for x in (2.5, 4, 6)], 1e-4
    )


@either_way
@pytest.mark.parametrize(("part", "between"), [("power", (0.5, 2)), ("holding", (0.7, 4))])
def test_breakpoints_are_those_of_the_ample_range(part, between, as_choice):
    solution = mk.solve(speeds(as_choice=as_choice))
    found = mk.sensitivity(solution, part, between=between)
    # The ample model has breakpoints of its own at its end, so it is asked about each piece instead.
    for piece in found.pieces[:: len(found.pieces) // 3]:
        for coefficient in (piece.low * (1 + 1e-6), piece.high * (1 - 1e-6)):
            best = mk.solve(speeds(600).rescaled({part: coefficient}), rtol=1e-11)
            assert piece.intercept + coefficient * piece.slope == pytest.approx(best.gain)
            assert np.array_equal(piece.policy.reshape(-1, 1 + as_choice)[:300, -1], best.policy[:300])
    changed = [int(change.split("jobs=")[1].split(")")[0]) for change in found.to_frame()["change"][1:]]
    assert max(changed) < 200 and "This covers the trusted region" in repr(found)


def test_breakpoints_of_a_base_stock_are_the_critical_ratios():
    found = mk.sensitivity(mk.solve(make_to_stock()), "backlog", coefficient=9, between=(1, 100))
    assert found.kinks == pytest.approx(0.7 ** -np.arange(2, 13) - 1)
    assert found.range == pytest.approx((0.7**-6 - 1, 0.7**-7 - 1)) and found.cut_short == (False, False)


def test_the_c_mu_rule_holds_until_the_costs_are_equal():
    found = mk.sensitivity(mk.solve(two_classes()), "x")
    assert found.range == pytest.approx((0.5, np.inf), rel=1e-4)


def test_what_the_cut_cannot_tell_is_said():
    solution = mk.solve(speeds(power=0))
    with pytest.raises(mk.ModelError, match=r"below a coefficient of .* too near this solution's cut"):
        mk.sensitivity(solution, "holding", between=(-1, 1))
    with pytest.raises(mk.ModelError, match=r"at a coefficient of -1 .* too near"):
        mk.sensitivity(solution, "holding", between=(-2, -1))
    with pytest.raises(mk.ModelError, match="beyond the trusted region"):
        mk.sensitivity(solution, "holding", start=len(solution.values) - 1)
    with pytest.raises(mk.ModelError, match="unknown reward part"):
        mk.sensitivity(solution, "beyond the cut")
    free = mk.sensitivity(mk.solve(speeds(power=0)), "holding")
    assert free.range == (0, np.inf) and free.cut_short == (True, False)
    assert "below 0 is more than this solution's cut can tell" in repr(free)


def test_a_unit_without_a_limit_is_cut_to_fit():
    found = mk.sensitivity(mk.solve(speeds(power=0)), "power", coefficient=0, unit=speeds(), between=(0.1, 0.3))
    expected = mk.sensitivity(mk.solve(speeds()), "power", between=(0.1, 0.3))
    assert len(found.kinks) > 3 and found.kinks == pytest.approx(expected.kinks)


def test_a_sweep_has_the_error_of_each_cut(tmp_path):
    def study(**options):
        return mk.sweep(speeds, {"arrivals": [0.5, 0.6, 0.7, 1.2]}, warm_start=True, **options)

    table = study(resume=tmp_path / "results.jsonl")
    assert list(table) == ["arrivals", "gain", "error_bound", "cut_error", "error"]
    assert table["gain"][:3].tolist() == pytest.approx(
        [mk.solve(speeds(300, arrivals=x)).gain for x in (0.5, 0.6, 0.7)]
    )
    assert "unstable" in table.errors[3] and table.monotone("gain", "arrivals").direction == "increasing"
    again = study(resume=tmp_path / "results.jsonl")
    assert again.resumed == 4 and again.results == table.results


def test_a_sweep_gives_values_of_trusted_states_only():
    criterion = mk.Discounted(rate=0.1)
    solution = mk.solve(speeds(), criterion)
    table = mk.sweep(speeds, {"arrivals": [0.7]}, criterion=criterion)
    assert table["value_max"][0] == solution.values[trusted(solution.model.states)].max() < solution.values.max()


def test_a_model_that_a_study_reads_is_the_same_in_other_processes():
    model = speeds(as_choice=True)
    table = mk.sweep(lambda price: model.rescaled({"power": price}), {"price": [1, 2]}, jobs=2)
    assert table["gain"].tolist() == pytest.approx([mk.solve(speeds(300, power=price)).gain for price in (1, 2)])
    mk.solve(model)
    code = (
        "from mdpkit.analysis.sweeps.fingerprint import fingerprint; from tests.analysis.queues import speeds\n"
        "print(fingerprint(speeds(as_choice=True)))"
    )
    elsewhere = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert elsewhere.strip() == fingerprint(model) != fingerprint(speeds(as_choice=True, arrivals=0.6))


@pytest.mark.parametrize(
    "analyse",
    [
        lambda model: mk.compare(model, methods=["auto", "policy_iteration"]),
        lambda model: mk.best_rule(model, threshold_rule, {"level": range(2, 6)}, at_most={"holding": 9}),
        lambda model: mk.trade_off(model, "holding"),
        lambda model: mk.sensitivity(mk.evaluate(model, mk.solve(speeds(12))), "holding"),
    ],
)
def test_a_cut_of_the_users_is_warned_of_once(analyse):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        analyse(speeds(12, truncated=["jobs"]))
    assert [each.category for each in caught] == [mk.TruncationWarning]
