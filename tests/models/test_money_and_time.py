"""Flows, event amounts and switches, against a renewal cycle worked out by hand."""

import numpy as np
import pytest

import mdpkit as mk

FAILURE, REVENUE, DAMAGE, PRICE = 0.5, 10.0, 3.0, 4.0


def machine(self_jump=0.0):
    """It runs until it fails; replacing it is instant, so it is never seen broken."""
    model = mk.EventModel({"broken": [False, True]}, ["wait", "replace"])
    model.allow(lambda s, a: s.broken | (a.action == "wait"))
    model.switch("replacement", when=lambda s, a: a.action == "replace", to={"broken": False}, amount=-PRICE)
    model.event("failure", rate=FAILURE, when=lambda s: ~s.broken, to={"broken": True}, amount=-DAMAGE)
    model.event("inspection", rate=self_jump)
    model.flow("revenue", lambda s: REVENUE * ~s.broken)
    return model.build()


CLOCKS = [machine(), machine(7.0), *(machine().uniformize(rate) for rate in (None, 1, 2, 1000))]


@pytest.mark.parametrize("model", CLOCKS, ids=repr)
def test_nothing_depends_on_the_clock(model):
    solution = mk.solve(model)
    steady = solution.steady_state()
    assert solution.action(True) == "replace"
    assert solution.gain == pytest.approx(REVENUE - FAILURE * (DAMAGE + PRICE))
    assert steady.parts == pytest.approx(
        {"revenue": REVENUE, "failure": -FAILURE * DAMAGE, "replacement": -FAILURE * PRICE}
    )
    assert steady.gain == pytest.approx(solution.gain)
    assert steady.distribution.tolist() == [1, 0]
    assert [steady.rate(name) for name in ("failure", "replacement", "replace")] == pytest.approx([FAILURE] * 3)
    assert solution.chain.transient(3.0, start=True) == pytest.approx([1, 0])
    running = (REVENUE - FAILURE * (DAMAGE + PRICE)) / 0.25
    assert mk.solve(model, mk.Discounted(rate=0.25)).values == pytest.approx([running, running - PRICE])


@pytest.mark.parametrize("rate", [0.5, 1, 40])
def test_uniformized_arrays_stand_alone(rate):
    uniform = machine().uniformize(rate)
    plain = mk.MDP.from_arrays(uniform.transitions, uniform.rewards)
    assert plain.allowed.tolist() == uniform.allowed.tolist() == [[True, False], [True, True]]
    assert mk.solve(plain).gain * uniform.clock_rate == pytest.approx(REVENUE - FAILURE * (DAMAGE + PRICE))


def test_switch_into_a_state_that_nothing_leaves():
    model = mk.EventModel({"sold": [0, 1]}, ["keep", "sell"])
    model.switch("sale", when=lambda s, a: (a.action == "sell") & (s.sold == 0), to={"sold": 1}, amount=9)
    model.flow("upkeep", lambda s: s.sold - 1)
    for criterion in (mk.Total(), mk.Discounted(rate=0.1)):
        assert mk.solve(model.build(), criterion).values == pytest.approx([9, 0], abs=1e-12)


def test_switch_in_discrete_time_is_followed_by_the_rest_of_the_step():
    model = mk.EventModel({"stock": range(3)}, {"order": [0, 2]}, "min", time="discrete")
    model.allow(lambda s, a: (a.order > 0) == (s.stock == 0))
    model.switch("ordering", when=lambda s, a: a.order > 0, to=lambda s, a: {"stock": a.order}, amount=8)
    model.event("sale", probability=0.25, to=lambda s: {"stock": s.stock - 1})
    model.flow("holding", lambda s: s.stock)
    steady = mk.solve(model.build()).steady_state()
    assert steady.distribution == pytest.approx([0, 0.5, 0.5])
    assert steady.parts == pytest.approx({"holding": 1.5, "ordering": 8 * 0.25 / 2})


def test_switches_that_apply_together_see_the_state_before_them():
    model = mk.EventModel({"left": [0, 1], "right": [0, 1]}, ["swap"], time="discrete")
    model.switch("one", when=True, to=lambda s: {"left": s.right})
    model.switch("other", when=True, to=lambda s: {"right": s.left})
    assert model.build().transitions[0].toarray().argmax(axis=1).tolist() == [0, 2, 1, 3]


def test_diagonal_of_a_rate_matrix():
    for diagonal in ([0, 0], [5, 9], [-2, -3]):
        model = mk.CTMDP.from_arrays([np.array([[0, 2], [3, 0]]) + np.diag(diagonal)], [10, 0])
        assert model.rates[0].toarray().tolist() == [[0, 2], [3, 0]]
        assert mk.solve(model).gain == pytest.approx(6)
    with pytest.raises(mk.ModelError, match="diagonal rate of action 0 in state 1 is -1"):
        mk.CTMDP.from_arrays([[[-2, 2], [3, -1]]], [10, 0])


def test_amounts_on_jumps_and_named_parts():
    model = mk.CTMDP.from_arrays([[[-2, 2], [3, -3]]], {"flow": [10, 0], "toll": [[[0, -1], [0, 0]]]})
    assert mk.solve(model).steady_state().parts == pytest.approx({"flow": 6, "toll": -1.2})
    assert mk.solve(model.rescaled({"toll": 5})).gain == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("model", CLOCKS[:3], ids=repr)
def test_what_would_depend_on_the_clock_is_refused(model):
    with pytest.raises(mk.ModelError, match="continuous time"):
        mk.solve(model, mk.FiniteHorizon(3))
    with pytest.raises(mk.ModelError, match=r"Discounted\(rate="):
        mk.solve(model, mk.Discounted(0.9))


def test_clock_too_slow():
    with pytest.raises(
        mk.ModelError, match=r"0.1 is below the total rate 0.5 of action 'wait' in state \(broken=False\)"
    ):
        machine().uniformize(0.1)


@pytest.mark.parametrize("unrelated_rate", [0.01, 100])
def test_switches_do_not_chain_where_no_event_comes_between(unrelated_rate):
    model = mk.EventModel({"place": range(4)}, ["stay", "hop"])
    hops = lambda s, a: (a.action == "hop") & (s.place < 2)  # noqa: E731
    model.switch("hop", when=hops, to=lambda s: {"place": s.place + 1}, amount=-1)
    model.event("elsewhere", rate=unrelated_rate, when=lambda s: s.place == 3, to={"place": 0})
    model.flow("view", lambda s: 2 * (s.place == 2))
    assert mk.solve(model.build(), mk.Discounted(rate=0.1)).values[:3] == pytest.approx([0, 19, 20], abs=1e-7)
    with pytest.raises(mk.ModelError, match="no event ever follows"):
        mk.solve(model.build(), mk.Total())


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_an_event_pays_named_parts(time):
    shop = mk.EventModel({"busy": [0, 1]}, time=time)
    weight = "rate" if time == "continuous" else "probability"
    shop.event(
        "sale",
        **{weight: 0.25},
        when=lambda s: s.busy == 0,
        to={"busy": 1},
        draw={"items": {1: 0.5, 3: 0.5}},
        amount=lambda s, a, w: {"revenue": 10 * w.items, "sale": 1},
    )
    shop.event("done", **{weight: 0.5}, when=lambda s: s.busy == 1, to={"busy": 0}, amount={"wages": -3, "revenue": 6})
    shop.flow("wages", -1)
    # The shop is idle for 2/3 of the time, so each event happens 1/6 times in a unit of it.
    steady = mk.solve(shop.build()).steady_state()
    assert steady.parts == pytest.approx({"wages": -1.5, "revenue": 26 / 6, "sale": 1 / 6})
    assert steady.rate("sale") == pytest.approx(1 / 6)
