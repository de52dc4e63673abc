import itertools

import numpy as np
import pytest

import mdpkit as mk
from mdpkit import gallery
from mdpkit.cores import core
from mdpkit.linalg.operators import steps
from mdpkit.models.steps import periods
from tests.models.stepwise import describe


@pytest.mark.parametrize("seed", range(30))
def test_periods_against_plain_backward_induction(seed, monkeypatch, tmp_path):
    if seed % 2:
        monkeypatch.setattr(steps, "COMPILE_ABOVE_WORK", 0)
    if seed % 3 == 1:
        monkeypatch.setattr(periods, "KEPT_SIZE", 0)
    builder, arrays = describe(seed, periods=6)
    model, values = builder.build(), [np.arange(27.0)]
    for period in reversed(range(5)):
        transitions, rewards, allowed, sense = arrays(period)
        worth = np.where(allowed, rewards + 0.9 * (transitions @ values[0]).T, np.nan)
        values.insert(0, (np.nanmax if sense == "max" else np.nanmin)(worth, axis=1))
    criterion = mk.FiniteHorizon(5, values[-1], factor=0.9)
    solution = mk.solve(model, criterion)
    assert np.abs(solution.period_values - values).max() <= solution.error_bound < 1e-10
    assert (model.in_period(0).allowed == allowed).all()
    assert np.isfinite(solution.advantages()).tolist() == allowed.tolist()
    mk.write(solution, tmp_path / "plan.mdpkit")
    saved = mk.read(tmp_path / "plan.mdpkit")
    assert mk.evaluate(saved.model, saved, criterion).period_values == pytest.approx(np.array(values))


def seasonal(prices):
    shop = mk.EventModel({"stock": range(4)}, {"buy": range(4)}, time="discrete", periods=len(prices))
    shop.allow(lambda s, a: (s.stock + a.buy <= 3) & ((a.buy == 0) | (s.period != 1)))
    shop.switch(
        "buying",
        when=lambda s, a: a.buy > 0,
        to=lambda s, a: {"stock": s.stock + a.buy},
        amount=lambda s, a: -a.buy * prices[s.period],
    )
    shop.flow("holding", lambda s: -0.1 * s.stock)
    shop.event("sale", probability=1, when=lambda s: s.stock > 0, to=lambda s: {"stock": s.stock - 1}, amount=5)
    return shop.build()


def test_switches_events_and_allowed_actions_see_the_period():
    model = seasonal(np.array([2.0, 0, 1]))
    solution = mk.solve(model)
    assert solution.value(0) == pytest.approx(15 - 4 - 1 - 0.4)
    assert solution.period_policies[:, 0].tolist() == [2, 0, 1]
    assert mk.solve(model.rescaled({"holding": 0})).value(0) == pytest.approx(10)
    assert mk.evaluate(model, lambda s: (s.stock == 0) * (s.period != 1)).value(0) == pytest.approx(6.8)
    assert mk.Structure(solution, period=2).order_up_to(along="stock").thresholds == [{"s": 0, "S": 1}]
    assert mk.cross_check(solution).status == "skipped" and "earns" in mk.report(solution)
    assert mk.compare(model)["auto"].status == "solved"
    with pytest.raises(mk.ModelError, match="not allowed in period 1"):
        mk.evaluate(model, lambda s: 1 * (s.stock == 0))
    with pytest.raises(mk.ModelError, match="data cover 3"):
        mk.solve(model, mk.FiniteHorizon(4))
    for ask in (lambda: mk.solve(model, mk.Average()), lambda: model.transitions, lambda: model.allowed):
        with pytest.raises(mk.ModelError, match="change with the period"):
            ask()


def test_a_large_model_keeps_its_rules_and_notices_changed_data(monkeypatch):
    monkeypatch.setattr(periods, "KEPT_SIZE", 0)
    model = seasonal(prices := np.array([2.0, 0, 1]))
    assert not any(isinstance(run, steps.Steps) for run in core(model)._runs)
    prices[2] = 3
    with pytest.raises(mk.ModelError, match="must not change"):
        mk.solve(model)


def test_steps_after_the_last_that_reads_the_period_are_shared():
    _, run = next(core(gallery.seats(capacity=20, periods=100)).runs(100))
    assert run.period_count == 99 and len(run.stages[1].key) == 21 * 5 * 4


@pytest.mark.parametrize("seed", range(15))
def test_durations_against_enumeration(seed, tmp_path):
    generator = np.random.default_rng(seed)
    transitions, rewards = generator.dirichlet(np.ones(4) / 2, (2, 4)), generator.normal(size=(4, 2))
    times, states = 10 ** generator.uniform(-2, 2, (4, 2)), np.arange(4)
    gains, values = {}, []
    for policy in itertools.product(range(2), repeat=4):
        chain, paid, lasting = transitions[policy, states], rewards[states, policy], times[states, policy]
        visits = np.linalg.solve((np.eye(4) - chain + 1).T, np.ones(4))
        gains[policy] = visits @ paid / (visits @ lasting), visits * lasting / (visits @ lasting)
        values.append(np.linalg.solve(np.eye(4) - np.exp(-0.3 * lasting)[:, None] * chain, paid))
    model = mk.MDP.from_arrays(transitions, rewards, durations=times, fixed_durations=True)
    mk.write(mk.solve(model), tmp_path / "s.mdpkit")
    solution = mk.read(tmp_path / "s.mdpkit")
    assert solution.gain == pytest.approx(max(gain for gain, _ in gains.values()), rel=1e-8)
    assert solution.steady_state().distribution == pytest.approx(gains[tuple(solution.policy)][1])
    assert mk.solve(solution.model, mk.Discounted(rate=0.3)).values == pytest.approx(np.max(values, axis=0))
    assert model.durations.tolist() == times.tolist() and model.rewards == pytest.approx(rewards)
    assert model.transitions[1].toarray() == pytest.approx(transitions[1])
    rows = *np.divmod(np.arange(8)[::-1], 2), transitions.transpose(1, 0, 2).reshape(8, 4)[::-1], rewards.ravel()[::-1]
    assert mk.solve(mk.MDP.from_pairs(*rows, durations=times.ravel()[::-1])).gain == pytest.approx(solution.gain)


@pytest.mark.parametrize("stepwise", [False, True])
def test_flows_last_as_long_as_the_decision(stepwise, tmp_path):
    def build(fixed):
        lamp = mk.EventModel({"on": [0, 1]}, time="discrete")
        toggle = {"to": lambda s: {"on": 1 - s.on}, "amount": -1}
        lamp.step("toggle", **toggle) if stepwise else lamp.event("toggle", probability=1, **toggle)
        lamp.flow("light", lambda s: 2 * s.on)
        lamp.duration(lambda s: 1 + 2 * s.on, fixed=fixed)
        return lamp.build()

    solution = mk.solve(build(False))
    assert solution.steady_state().parts == pytest.approx({"light": 1.5, "toggle": -0.5})
    assert solution.chain.hitting_times(0).tolist() == [0, 3] and mk.cross_check(solution)
    assert mk.simulate(solution, 10, seed=0).path()["time"].tolist() == [0, 1, 4, 5, 8, 9]
    cycle = -1 - np.exp(-0.5) + 2 * (np.exp(-0.5) - np.exp(-2)) / 0.5
    assert mk.solve(build(True), mk.Discounted(rate=0.5)).value(0) == pytest.approx(cycle / (1 - np.exp(-2)))
    for ask, message in (
        (lambda: mk.solve(solution.model, mk.Discounted(rate=0.5)), "only their means"),
        (lambda: mk.solve(solution.model, mk.Discounted(0.5)), "give a discount rate"),
        (lambda: solution.chain.transient(1, 0), "semi-Markov"),
        (lambda: mk.write(solution.model, tmp_path / "m.csv"), "only a .mdpkit file"),
        (lambda: mk.MDP.from_arrays([[[1]]], [1], durations=[0]), "state 0 is 0; it must be positive"),
    ):
        with pytest.raises(mk.ModelError, match=message):
            ask()


def test_a_table_of_a_timed_chain_says_that_it_loses_the_durations(tmp_path):
    model = mk.MDP.from_arrays([[[0, 1], [1, 0]]], [1, 0], durations=[[2], [3]], fixed_durations=True)
    with pytest.warns(UserWarning, match="become exponential"):
        mk.write(mk.solve(model).chain, tmp_path / "chain.csv")


@pytest.mark.parametrize("seasons", [[0, 1, 2], [3, 1, 2], [0.5, 1.5, 2.5]])
@pytest.mark.parametrize("reachable", [False, True])
def test_a_state_variable_of_ones_own_may_be_named_period(seasons, reachable):
    following = dict(zip(seasons, np.roll(seasons, 1), strict=True))
    model = mk.EventModel(
        {"x": [0, 1], "period": seasons}, [0, 1], time="discrete", start=(0, seasons[1]), reachable=reachable
    )
    model.step("sell", draw={"d": [0.5, 0.5]}, to=lambda s, a, w: {"x": w.d}, amount=lambda s, a: s.period * a.action)
    model.step("turn", to=lambda s: {"period": np.array([following[each] for each in s.period])})
    assert mk.solve(model.build()).gain == pytest.approx(np.mean(seasons))


def test_a_measure_of_the_draws_counts_once_a_decision(tmp_path):
    model = mk.EventModel({"x": [0]}, {"batch": [1, 2]}, time="discrete")
    model.step("make", draw={"scrap": {0: 0.75, 1: 0.25}}, amount=lambda s, a: 6 * a.batch**2)
    model.duration(lambda s, a: 2 * a.batch)
    model.measure("scrap", lambda s, a, w: w.scrap * a.batch**2)
    model.measure("load", lambda s, a: a.batch)
    built = model.build()
    mk.write(built, tmp_path / "m.mdpkit")
    for each in (built, mk.read(tmp_path / "m.mdpkit")):
        assert mk.solve(each).steady_state().measures == pytest.approx({"scrap": 0.25, "load": 2})
    # A batch of b earns 3 b and scraps b / 8 in a unit of time.
    assert mk.solve(built, at_most={"scrap": 0.2}).gain == pytest.approx(24 * 0.2)
