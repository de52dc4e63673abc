import math
from dataclasses import replace

import numpy as np
import pytest

import mdpkit as mk
from mdpkit.analysis import compare
from mdpkit.analysis.comparison import judge
from mdpkit.cores import core
from tests.analysis.examples import forest, random_model, rental, slow_swap, two_traps


@pytest.mark.parametrize(
    ("model", "criterion", "value", "count"),
    [
        (forest(), None, 3.24, 6),
        (forest(), mk.Discounted(0.9), 26.244, 6),
        (forest(), mk.FiniteHorizon(2), 0.9, 3),
        (mk.MDP.from_arrays([[[0.5, 0.5], [0, 1]]], [1, 0], sense="min"), mk.Total(), 2, 5),
    ],
)
def test_every_fitting_method_finds_the_known_value(model, criterion, value, count):
    comparison = compare(model, criterion)
    assert comparison.verdict == "identical"
    assert len(comparison.runs) == count
    for run in comparison.runs:
        assert (run.status, run.loss, run.differences) == ("solved", 0, 0)
        assert abs(run.value - value) <= run.error_bound + 1e-14 < 1e-6
        assert [step.iteration for step in run.history] == list(range(1, run.iterations + 1))
        assert (np.diff([step.seconds for step in run.history]) >= 0).all()


def test_continuous_time_with_switches():
    comparison = compare(rental())
    assert comparison.verdict in ("identical", "tied")
    np.testing.assert_allclose(comparison.to_frame()["value"], 1200.5328368, rtol=2e-8)
    history = comparison["pymdptoolbox"].history
    assert history[-1].error < 1e-6 * history[0].error


def detour(extra, sense="max"):
    """In the first state, take 1 now, or nothing now and 2 + extra a step later."""
    sign = 1 if sense == "max" else -1
    now, later = [[0, 0, 1]] * 3, [[0, 1, 0], [0, 0, 1], [0, 0, 1]]
    return mk.MDP.from_arrays([later, now], sign * np.array([[0, 1], [2 + extra] * 2, [0, 0]]), sense=sense)


@pytest.mark.parametrize("sense", ["max", "min"])
@pytest.mark.parametrize(("extra", "verdict"), [(0, "tied"), (1e-9, "close"), (1e-3, "disagree")])
def test_ties_are_told_from_real_differences(extra, verdict, sense):
    model, criterion = detour(extra, sense), mk.Discounted(0.5)
    run = replace(compare(model, criterion, methods="auto")["auto"], error_bound=1e-8)
    runs = [replace(run, method=name, policy=np.array([first, 0, 0])) for first, name in enumerate(["waits", "takes"])]
    comparison = judge(model, criterion, runs)
    assert comparison.verdict == verdict
    assert comparison["waits"].loss == 0
    assert comparison["takes"].loss == pytest.approx(extra / 2, abs=1e-14)


def test_values_outside_each_others_bounds_disagree():
    first, second = compare(forest(), methods=["auto", "pymdptoolbox"]).runs
    comparison = judge(forest(), mk.Average(), [first, replace(second, _core=core(second) + 1e-5)])
    assert comparison.verdict == "disagree"
    assert "auto and pymdptoolbox differ by 1e-05" in comparison.reason


def test_loss_of_a_stopped_method_matches_dense_algebra():
    model = random_model(5)
    best = compare(model, mk.Discounted(0.9), methods="auto")["auto"]
    poor = replace(best, method="poor", status="stopped", policy=model.allowed.argmax(axis=1))
    matrices, states = np.array([matrix.toarray() for matrix in model.transitions]), np.arange(8)
    values = [
        np.linalg.solve(np.eye(8) - 0.9 * matrices[run.policy, states], model.rewards[states, run.policy])
        for run in (best, poor)
    ]
    loss = judge(model, mk.Discounted(0.9), [best, poor])["poor"].loss
    assert 0.1 < loss == pytest.approx((values[0] - values[1]).max(), rel=1e-10)


def test_slow_methods_get_a_row_with_a_true_bound():
    comparison = compare(slow_swap(1e-9), methods=["pymdptoolbox", "relative_value_iteration"], time_limit=0.03)
    assert comparison.verdict == "undecided"
    for run in comparison.runs:
        assert run.status == "stopped"
        assert "time limit" in run.note
        assert run.note in repr(comparison)
        assert abs(run.value - 1 / 3) <= run.error_bound


def test_multichain():
    comparison = compare(two_traps())
    statuses = dict(comparison.to_frame()[["method", "status"]].to_numpy())
    assert (statuses["policy_iteration"], statuses["relative_value_iteration"]) == ("solved", "stopped")
    assert statuses["pymdptoolbox"] == "skipped"
    assert math.isnan(comparison["pymdptoolbox"].value)
    assert "multichain" in comparison._repr_html_()


def test_a_policy_that_never_collects_its_value_is_exposed():
    model = mk.MDP.from_arrays([np.eye(2), [[0, 1], [0, 1]]], [[0, 1], [0, 0]])
    comparison = compare(model, mk.Total())
    assert comparison["auto"].loss == 0
    assert comparison["pymdptoolbox"].loss == pytest.approx(1)
    assert comparison.verdict == "disagree"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": ["policy_iteratoin"]}, "did you mean 'policy_iteration'"),
        ({"methods": []}, "methods is empty"),
        ({"time_limit": -1}, "not -1"),
        ({"criterion": mk.Total()}, "unbounded"),
        ({"criterion": mk.Discounted(rate=1)}, "discrete time"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(mk.ModelError, match=message):
        compare(forest(), **options)


def test_the_time_limit_reaches_the_evaluation(monkeypatch):
    limits = []

    def evaluate(*arguments, time_limit, **options):
        limits.append(time_limit)
        return mk.evaluate(*arguments, time_limit=time_limit, **options)

    monkeypatch.setattr("mdpkit.analysis.comparison.evaluate", evaluate)
    assert compare(forest(), methods=["auto", "policy_iteration"], time_limit=7).verdict == "identical"
    assert limits == [7]
