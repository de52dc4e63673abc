"""Ordinary models that rounding or a limit once made fail, and solves that must not pass for a success."""

from fractions import Fraction

import numpy as np
import pytest

import mdpkit as mk
from mdpkit.solvers.limits import generation
from tests.solvers.test_conformance import as_steps

SWAPS = [[[0, 1], [1, 0]], [[0, 2], [2, 0]]]


def queue(places, speeds=(0.7, 1.05, 1.6)):
    model = mk.EventModel({"jobs": range(places + 1)}, {"speed": list(speeds)}, "min")
    model.event("arrival", rate=1.0, when=lambda s: s.jobs < places, to=lambda s: {"jobs": s.jobs + 1})
    model.event("loss", rate=1.0, when=lambda s: s.jobs == places)
    model.event("service", rate=lambda s, a: a.speed, when=lambda s: s.jobs > 0, to=lambda s: {"jobs": s.jobs - 1})
    model.flow("power", lambda s, a: a.speed**3)
    return model.build()


@pytest.mark.parametrize("shift", [0, 1e-9, 1e-7])
def test_a_gain_near_zero(shift):
    moves = [[[0, 1, 0], [0, 1, 0], [0, 0, 1]], [[1, 0, 0], [0, 0, 1], [0, 1, 0]]]
    model = mk.MDP.from_arrays(moves, np.array([[1, -1], [0, -1], [-2, -2]]) + shift)
    assert mk.solve(model).gain == pytest.approx(shift, rel=1e-8, abs=1e-20)


@pytest.mark.parametrize(("target", "sense"), [(5000, "max"), (0, "min")])
def test_a_long_queue_fills_before_it_empties(target, sense):
    solution = mk.solve(queue(5000), mk.Reach(target, avoid=5000 - target, sense=sense), atol=1e-13 * (target == 0))
    fills = 1 - 0.7 ** np.arange(5001)
    assert solution.values == pytest.approx(fills if target else 1 - fills, rel=1e-8, abs=1e-13)


def test_the_least_chance_that_a_long_queue_fills():
    solution = mk.solve(queue(5000), mk.Reach(5000, avoid=0, sense="min"))
    assert solution.values[:-1401:-1] == pytest.approx(1.6 ** -np.arange(1400.0), rel=1e-8, abs=0)
    assert solution.values[:3000].max() < 1e-300


@pytest.mark.parametrize(("sense", "speed"), [("max", 0.99), ("min", 1.01)])
def test_a_long_queue_with_a_gentle_drift(sense, speed):
    solution = mk.solve(queue(8000, speeds=(0.99, 1, 1.01)), mk.Reach(8000, avoid=0, sense=sense))
    odds = np.expm1(np.log(speed) * np.arange(8001))
    assert solution.values == pytest.approx(odds / odds[-1], rel=1e-8, abs=0)


@pytest.mark.parametrize(("places", "level"), [(12_000, 1e-3), (20_000, 1e-3), (20_000, 1e-6)])
def test_a_limit_on_a_long_queue(places, level):
    solution = mk.solve(queue(places), at_most={"loss": level})
    # The server is never idle, and mixes its two lowest speeds so as to serve all that are not lost.
    assert solution.gain == pytest.approx(np.interp(1 - level, [0.7, 1.05], [0.7**3, 1.05**3]), rel=1e-8)
    assert solution.steady_state().rate("loss") == pytest.approx(level, rel=1e-7)


@pytest.mark.parametrize(
    ("costs", "time", "values"),
    [
        ([[0, 1], [0, 1]], 1, [0, 0]),
        ([[1, 0], [1e9, 0]], 1, [0, 0]),
        ([[1, 1e6], [2, 3]], 10, [14.75, 15.25]),
        ([[1, 1e30], [2, 3]], 10, [14.75, 15.25]),
    ],
)
def test_a_horizon_in_time_with_costs_that_are_never_paid(costs, time, values):
    solution = mk.solve(mk.CTMDP.from_arrays(SWAPS, costs, sense="min"), mk.FiniteHorizon(time=time))
    assert solution.values == pytest.approx(values, rel=1e-8, abs=0)
    assert solution.error_bound <= 1e-8 * max(values)


def shop(periods=None):
    model = mk.EventModel({"stock": range(8)}, {"order": range(5)}, "min", time="discrete", periods=periods)
    model.step("order", to=lambda s, a: {"stock": np.minimum(s.stock + a.order, 7)}, amount=lambda s, a: 1.1 * a.order)
    model.step(
        "sales", draw={"demand": [0.3, 0.3, 0.4]}, to=lambda s, a, w: {"stock": np.maximum(s.stock - w.demand, 0)}
    )
    model.flow("stock", lambda s: 0.1 * s.stock + 4 * (s.stock == 0))
    return model


@pytest.mark.parametrize("periods", [None, 50])
def test_steps_with_a_penalty_that_is_never_paid(periods):
    model = shop(periods)
    model.flow("overflow", lambda s, a: 1e12 * (s.stock + a.order > 7))
    solution = mk.solve(model.build(), mk.FiniteHorizon(50))
    assert solution.values == pytest.approx(mk.solve(shop().build(), mk.FiniteHorizon(50)).values, rel=1e-12)
    assert solution.error_bound <= 1e-8 * solution.values.max()
    assert mk.evaluate(solution.model, solution, solution.criterion).error_bound <= 1e-8 * solution.values.max()


def test_steps_with_a_rare_jackpot_or_amounts_that_cancel():
    lottery = mk.EventModel({"won": [0, 1]}, time="discrete")
    lottery.step("draw", draw={"luck": [1 - 1e-10, 1e-10]}, to=lambda s, a, w: {"won": w.luck})
    lottery.step("collect", to={"won": 0}, amount=lambda s: 1e10 * s.won)
    solution = mk.solve(lottery.build(), mk.FiniteHorizon(50))
    assert solution.values == pytest.approx([50, 50]) and solution.error_bound <= 50e-8

    lottery.flow("ticket", -1)
    solution = mk.solve(lottery.build(), mk.FiniteHorizon(50))
    assert np.abs(solution.values).max() <= 1e-12 and solution.error_bound <= 1e-8


def test_periods_are_not_iterations():
    swap = mk.MDP.from_arrays([SWAPS[0]], [1, 0])
    assert mk.solve(swap, mk.FiniteHorizon(12), max_iterations=5).values.tolist() == [6, 6]
    timed = mk.solve(mk.CTMDP.from_arrays(SWAPS, [1, 1]), mk.FiniteHorizon(time=12), max_iterations=5)
    assert timed.values == pytest.approx([12, 12])


def test_a_penalty_does_not_make_a_total_undefined():
    # Only the penalty leads from state 1 back to state 0, where waiting costs a little.
    moves = np.eye(3)[[[0, 0, 2], [1, 2, 2]]]
    model = mk.MDP.from_arrays(moves, [[-0.3, 1], [-1e30, 2], [0, 0]])
    assert mk.solve(model, mk.Total()).values.tolist() == pytest.approx([3, 2, 0])


def test_a_plateau_between_two_slopes():
    """Whoever starts far from both ends leaves by the upper one, but some policies take for ever."""
    walk = mk.EventModel({"x": range(4001)}, {"up": [0.25, 0.5, 0.75]}, time="discrete")
    walk.event("up", probability=lambda s, a: a.up, when=lambda s: s.x < 4000, to=lambda s: {"x": s.x + 1})
    walk.event("down", probability=lambda s, a: 1 - a.up, when=lambda s: s.x > 0, to=lambda s: {"x": s.x - 1})
    walk.flow("prize", lambda s, a: 7 * a.up * (s.x == 3999))
    solution = mk.solve(walk.build(), mk.Total(until=[0, 4000]), rtol=1e-13)
    truth = [float(7 - Fraction(7, 3**x)) for x in range(4000)]
    assert np.abs(solution.values[:-1] - truth).max() <= solution.error_bound + 1e-15 <= 1e-12


def test_a_missed_tolerance_under_limits_raises():
    with pytest.raises(mk.ConvergenceError, match="rounding in float64"):
        mk.solve(queue(30), at_most={"loss": 1e-2}, rtol=1e-13)
    with pytest.raises(mk.ConvergenceError, match="the curve was not found: rounding"):
        mk.trade_off(queue(5), "loss", rtol=1e-18)


def test_a_failed_mixture_does_not_advise_the_method_in_use(monkeypatch):
    program = generation.small_program
    monkeypatch.setattr(
        generation, "small_program", lambda costs, rows, bounds, shares: program(costs, 0 * rows, bounds - 1, shares)
    )
    with pytest.raises(mk.ConvergenceError, match="HiGHS could not mix") as caught:
        mk.solve(queue(30), at_most={"loss": 1e-2})
    assert "auto" not in str(caught.value)


@pytest.mark.parametrize("method", ["linear_programming", "modified_policy_iteration", "relative_value_iteration"])
def test_the_method_under_limits_has_its_true_name(method):
    assert mk.solve(queue(5), method=method, at_most={"loss": 0.1}).method == method


def test_a_start_under_limits_is_used():
    model = mk.gallery.forest(ages=30)
    part = next(iter(mk.solve(model).steady_state().parts))
    slack = {"at_most": {f"part: {part}": 1e6}}
    for method, option in (("relative_value_iteration", "warm_start"), ("policy_iteration", "initial_policy")):
        cold = mk.solve(model, method=method, **slack)
        warm = mk.solve(model, method=method, **slack, **{option: mk.solve(model)})
        assert warm.iterations < cold.iterations and warm.gain == pytest.approx(cold.gain)


def test_linear_programming_beside_a_huge_penalty():
    moves = np.array([[[0.25, 0.75, 0, 0], [0, 0, 0, 1], [0, 0, 1, 0], [0.5, 0, 0.5, 0]], np.eye(4)[[2, 1, 3, 1]]])
    rewards = np.array([[-2, -2e18], [-1, -2e18], [0, -2e18], [2, -2e18]])
    model = as_steps(moves, rewards, np.ones((4, 2), bool), "max")
    solution = mk.solve(model, method="linear_programming", time_limit=60)  # so that a hang ends as a failure
    assert solution.gain == 0 and not solution.policy.any()
