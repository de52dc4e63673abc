"""The analyses of a model with choices at events, against those of the same model written as a product."""

from dataclasses import replace

import numpy as np
import pytest

import mdpkit as mk
from mdpkit.analysis.sweeps.fingerprint import fingerprint
from mdpkit.cores import core
from tests.analysis.queues import rationing, speeds
from tests.models.choosing import twins

CRITERIA = [mk.Average(), mk.Discounted(rate=0.3), mk.Total()]
SEEDS = range(12)


def pair(seed, criterion):
    return twins(seed, ends=isinstance(criterion, mk.Total))


@pytest.mark.parametrize("seed", SEEDS)
def test_a_run_finds_the_rate_of_each_option(seed):
    solution = mk.solve(twins(seed)[0])
    if len(solution.chain.closed_classes()) > 1:
        solution = mk.solve(twins(seed, switches=True)[0].rescaled({"stay": 0}))
    start = solution.chain.closed_classes()[0][0]
    steady = solution.steady_state(start)
    run = mk.simulate(solution, 2000, seed=seed, start=start, confidence=0.99999)
    assert abs(run.gain.value - steady.gain) <= run.gain.half_width + 1e-9
    for option in core(solution.model).menus[0].options:
        if option in solution.to_frame()["e0.pick"].tolist():
            found = run.rate("e0", pick=option)
            exact = steady.rate("e0", pick=option)
            assert abs(found.value - exact) <= found.half_width + 1e-9 or (exact < 1e-3 and found.doubt)
            assert run.rate(f"e0 (pick={option})").value == found.value


def test_a_run_of_a_randomized_policy_keeps_the_limit():
    solution = mk.solve(rationing(3), at_most={"class 2 (serve=0)": 0.1})
    assert solution.deterministic is not solution
    for source in (solution, solution.chain):
        run = mk.simulate(source, 40_000, seed=1, confidence=0.999)
        assert 0.1 in run.rate("class 2", serve=0) and solution.gain in run.gain
        assert 0.2 in run.rate("class 2 (serve=1)")
    assert list(run.path(5).columns[-2:]) == ["class 1.serve", "class 2.serve"]
    with pytest.raises(mk.ModelError, match="srve"):
        run.rate("class 2", srve=0)


@pytest.mark.parametrize("criterion", CRITERIA, ids=str)
@pytest.mark.parametrize("seed", range(5))
def test_all_methods_and_pymdptoolbox_agree(seed, criterion):
    model, product = pair(seed, criterion)
    expected = mk.solve(product, criterion)
    comparison = mk.compare(model, criterion, methods=["auto", "linear_programming", "pymdptoolbox"], rtol=1e-7)
    assert comparison.verdict in ("identical", "tied")
    assert comparison["auto"].value == pytest.approx(core(expected).outcome[0], abs=1e-5)
    check = mk.cross_check(mk.solve(model, criterion), rtol=1e-7)
    assert check.status == mk.cross_check(expected, rtol=1e-7).status
    if check:
        theirs = mk.evaluate(model, check.reference_policy, criterion)
        assert core(theirs).outcome == pytest.approx(core(expected).outcome, abs=1e-4)
        assert {"e0.pick", "reference_e0.pick"} <= set(check.to_frame())


def test_the_cross_check_catches_a_wrong_choice_and_skips_a_large_product():
    solution = mk.solve(rationing(3))
    indices = core(solution).indices.copy()
    indices[3, 2] = 0
    assert mk.cross_check(replace(solution, _indices=indices)).status == "disagrees"
    large = mk.solve(rationing(40))
    assert "combine to 2.19902e+12 actions" in mk.cross_check(large).reason
    assert mk.cross_check(mk.evaluate(large.model, large))
    assert mk.compare(large.model, methods=["auto", "pymdptoolbox"])["pymdptoolbox"].status == "skipped"


def test_the_best_rule_gives_the_choices():
    def rule(s, base, level):
        return {"made": 1 * (s.stock < base), "class 0": 1 * (s.stock > 0), "class 1": 1 * (s.stock >= level)}

    model = rationing(2)
    found = mk.best_rule(model, rule, {"base": range(5, 10), "level": range(7)})
    assert found.gap == 0 and found.value == pytest.approx(mk.solve(model.multiplied_out()).gain)
    assert found.to_frame().query("level == 0")["error"].str.contains("not allowed").all()
    limited = mk.best_rule(model, rule, {"base": range(5, 10), "level": range(1, 7)}, at_most={"made (on=1)": 0.6})
    assert limited.solution.steady_state().rate("made") <= 0.6 < found.solution.steady_state().rate("made")


@pytest.mark.parametrize("seed", SEEDS)
def test_a_trade_off_is_that_of_the_product(seed):
    model, product = twins(seed)
    criterion = CRITERIA[seed % 3 > 0]
    curve = mk.trade_off(model, "height", criterion, start=0)
    expected = mk.trade_off(product, "height", criterion, start=0)
    levels = np.linspace(expected.levels[0] + 1e-7, expected.levels[-1] + 1, 9)
    assert [curve.value(level) for level in levels] == pytest.approx(list(map(expected.value, levels)), abs=1e-5)
    for policy, value in zip(curve.policies, curve.values, strict=True):
        assert core(mk.evaluate(model, policy, criterion)).outcome[0] == pytest.approx(value, abs=1e-6)


@pytest.mark.parametrize("criterion", CRITERIA, ids=str)
@pytest.mark.parametrize("seed", SEEDS)
def test_a_price_is_followed_as_in_the_product(seed, criterion):
    model, product = pair(seed, criterion)
    options = {"between": (0.01, 7) if isinstance(criterion, mk.Total) else (-5, 7), "start": [None, 1][seed % 2]}
    found = mk.sensitivity(mk.solve(model, criterion), "e0", **options)
    expected = mk.sensitivity(mk.solve(product, criterion), "e0", **options)
    assert found.kinks == pytest.approx(expected.kinks, abs=1e-7)
    for piece in found.pieces:
        middle = (piece.low + piece.high) / 2
        best = core(mk.solve(product.rescaled({"e0": middle}), criterion)).outcome
        assert piece.intercepts + middle * piece.slopes == pytest.approx(best, abs=1e-6)
        earned = mk.evaluate(model.rescaled({"e0": middle}), piece.policy, criterion)
        assert core(earned).outcome == pytest.approx(best, abs=1e-6)
    assert all(found.to_frame()["change"][1:])


def test_a_price_among_too_many_choices_to_multiply():
    model = rationing(40)
    solution = mk.solve(model)
    found = mk.sensitivity(solution, "holding", between=(0.9, 1.1))
    assert found.to_frame()["change"][1].startswith(("class", "made"))
    low, high = found.strict_range
    for factor, is_same in ((low * 0.9999, False), (low * 1.0001, True), (high * 0.9999, True), (high * 1.0001, False)):
        other = mk.solve(model.rescaled({"holding": factor}), rtol=1e-12)
        assert np.array_equal(core(other).indices, found.policy) == is_same


def test_a_price_of_zero_takes_a_unit():
    free = mk.solve(speeds(30, power=0, as_choice=True))
    found = mk.sensitivity(free, "power", coefficient=0, unit=speeds(30, as_choice=True), between=(0.5, 1))
    expected = mk.sensitivity(mk.solve(speeds(30)), "power", between=(0.5, 1))
    assert len(found.kinks) > 3 and found.kinks == pytest.approx(expected.kinks)
    for other in (speeds(30), speeds(30, arrivals=0.6, as_choice=True), speeds(as_choice=True)):
        with pytest.raises(mk.ModelError, match="same states"):
            mk.sensitivity(free, "power", coefficient=0, unit=other)
    with pytest.raises(mk.ModelError, match=r"not 2 times that of unit, under state \(jobs=0\)"):
        mk.sensitivity(mk.solve(speeds(30, as_choice=True)), "power", coefficient=2, unit=speeds(30, as_choice=True))


def test_a_sweep_starts_warm_and_knows_its_model_after_a_solve():
    model = rationing(3)
    digest = fingerprint(model)
    table = mk.sweep(lambda price: model.rescaled({"holding": price}), {"price": [1, 2, 3]}, warm_start=True)
    expected = [mk.solve(model.multiplied_out().rescaled({"holding": price})).gain for price in (1, 2, 3)]
    assert table["gain"].tolist() == pytest.approx(expected)
    mk.solve(model).steady_state()
    assert fingerprint(model) == digest != fingerprint(model.rescaled({"class 0": 2}))
