import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import mdpkit as mk

pytestmark = pytest.mark.filterwarnings("error")
WEATHER = pd.DataFrame({"wet": [0.1, 0.7], "dry": [0.9, 0.3]}, index=["dry", "wet"])
STAY = pd.DataFrame(np.eye(2), index=["low", "high"], columns=["low", "high"])
MOVE = pd.DataFrame({"high": [1, 1], "low": [0, 0]}, index=["high", "low"])
REWARDS = pd.DataFrame({"move": [0, -1], "stay": [2, 1]}, index=["high", "low"])


def values(model):
    return mk.solve(model, mk.Discounted(0.9)).values


def test_a_chain_is_read_by_its_labels():
    chain = mk.MarkovChain(WEATHER, rewards=pd.Series({"wet": 8, "dry": 4}))
    assert chain.steady_state().probability("dry") == pytest.approx(0.75)
    assert chain.steady_state().gain == pytest.approx(5)
    assert chain.transient(1, pd.Series({"wet": 0.8, "dry": 0.2})) == pytest.approx([0.42, 0.58])
    with pytest.raises(mk.ModelError, match="unknown state 'damp'"):
        chain.transient(1, pd.Series({"damp": 0.8, "dry": 0.2}))


def test_numbers_still_address_the_states_of_a_frame(tmp_path):
    mk.write(mk.MarkovChain(WEATHER), tmp_path / "m.mdpkit")
    for chain in (
        mk.MarkovChain(WEATHER),
        mk.read(tmp_path / "m.mdpkit"),
        mk.MarkovChain(pd.DataFrame([[0.9, 0.1], [0.3, 0.7]])),
    ):
        assert chain.hitting_times(1) == pytest.approx([10, 0])


def test_a_crosstab_with_a_state_that_is_never_left():
    with pytest.warns(UserWarning, match="'till' has no row"):
        chain = mk.MarkovChain(pd.DataFrame([[0.5, 0.5], [1, 0]], index=["aisle", "door"], columns=["aisle", "till"]))
    assert chain.hitting_times("till")[chain.states.index("door")] == pytest.approx(3)


def test_every_table_of_a_model_is_matched_by_label():
    model = mk.MDP.from_arrays({"stay": STAY, "move": MOVE}, REWARDS)
    assert values(model) == pytest.approx([17, 20])
    allowed = pd.DataFrame({"move": [True, False], "stay": [True, True]}, index=["high", "low"])
    assert values(mk.MDP.from_arrays({"stay": STAY, "move": MOVE}, REWARDS, allowed)) == pytest.approx([10, 20])
    policy = pd.Series({"high": "stay", "low": "move"})
    assert mk.evaluate(model, policy, mk.Discounted(0.9)).values == pytest.approx([17, 20])
    plan = mk.solve(model, mk.FiniteHorizon(1, pd.Series({"high": 10, "low": 0})))
    assert plan.values == pytest.approx([9, 12])
    warm = mk.solve(model, mk.Discounted(0.9), "value_iteration", warm_start=pd.Series({"high": 20, "low": 17}))
    assert warm.iterations == 1
    with pytest.raises(mk.ModelError, match="lacks state 'low'"):
        mk.MDP.from_arrays({"stay": STAY, "move": MOVE}, REWARDS.iloc[:1])


def test_the_order_of_axes():
    cube = np.array([np.eye(2), np.eye(2)])
    assert values(mk.MDP.from_arrays(cube, [[1, -1], [3, 2]], axes="sas")) == pytest.approx([17, 20])
    stack = np.random.default_rng(0).dirichlet(np.ones(3), (2, 3))
    right, last = values(mk.MDP.from_arrays(stack, [1, 2, 3])), np.moveaxis(stack, 0, 2)
    assert values(mk.MDP.from_arrays(last, [1, 2, 3], axes="ssa")) == pytest.approx(right)
    with pytest.raises(mk.ModelError, match="axes='ssa'"):
        mk.MDP.from_arrays(last, [1, 2, 3])
    with pytest.warns(UserWarning, match="as many actions as states"):
        mk.MDP.from_arrays(np.full((6, 6, 6), 1 / 6), np.zeros(6))


def test_rows_for_pairs():
    model = mk.MDP.from_pairs([1, 0, 0], [1, 0, 1], sp.csr_array([[0, 1], [1, 0], [0, 1]]), [2, 1, -1])
    assert values(model) == pytest.approx([17, 20])
    assert mk.solve(mk.CTMDP.from_pairs([0, 1], [0, 0], [[0, 1], [9, 0]], [10, 0])).gain == pytest.approx(9)
    with pytest.raises(mk.ModelError, match="both row 0 and row 1"):
        mk.MDP.from_pairs([0, 0], [0, 0], [[1], [1]], [0, 0])


def test_rounded_rows():
    rows = [[0.8998, 0.1, 0], [0, 0.6, 0.4], [0, 0, 1]]
    with pytest.raises(mk.ModelError, match="normalize=True"):
        mk.MarkovChain(rows)
    assert mk.MarkovChain(rows, normalize=True).hitting_times(2)[0] == pytest.approx(12.498)


@pytest.mark.parametrize(
    ("matrix", "remedy"), [([[0.9, 0.3], [0.1, 0.7]], "transpose"), ([[90, 10], [30, 70]], "per cent")]
)
def test_the_remedy_is_named(matrix, remedy):
    with pytest.raises(mk.ModelError, match=remedy):
        mk.MarkovChain(matrix)


def test_stray_indices_are_refused_before_scipy_follows_them():
    matrix = sp.csc_array((np.ones(1000), np.arange(1000) + 500, np.arange(1001)), shape=(1000, 1000))
    with pytest.raises(mk.ModelError, match="well-formed"):
        mk.MarkovChain(matrix)


def test_small_slips():
    orders = mk.MDP.from_arrays([[[1]]] * 16, sp.csr_matrix([np.arange(16)]).todense())
    assert "on 1 state by" in str(mk.solve(orders))
    with pytest.raises(mk.ModelError, match="from 0 to 15"):
        mk.evaluate(orders, {0: 16})
    terminal = np.array([5.0])
    horizon, terminal[0] = mk.FiniteHorizon(1, terminal), 0
    assert mk.solve(orders, horizon).values == [20]


def test_rules_written_in_a_loop():
    late, bound = (mk.EventModel(states={"x": range(3)}, time="discrete") for _ in range(2))
    for d in range(3):
        late.event("d", probability=1 / 3, to=lambda s: {"x": d}, amount=lambda s: d + 0 * s.x)  # noqa: B023
        bound.event("d", probability=1 / 3, to=lambda s, d=d: {"x": d}, amount=lambda s, d=d: d + 0 * s.x)
    with pytest.warns(UserWarning, match="'d' went from 0 to 2.*d=d"):
        late.build()
    assert mk.solve(bound.build()).gain == pytest.approx(1)


def test_a_variable_that_is_changed_on_purpose():
    model, price = mk.EventModel(states={"x": [0]}, time="discrete"), 1
    model.flow("sales", lambda s: price)
    model.flow("tips", lambda s: price / 2)
    for price in (2, 4):
        assert mk.solve(model.build()).gain == 1.5 * price
