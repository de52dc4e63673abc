"""What has labels is matched by label, and what does not match is refused."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from pytest import approx

import mdpkit as mk

pytestmark = pytest.mark.filterwarnings("error")
WEATHER = {"a": {"a": 0.9, "b": 0.1}, "b": {"a": 0.3, "b": 0.7}}
RING = np.array([[0.5, 0.5, 0], [0, 0.8, 0.2], [1, 0, 0]])
RING_SHARES = [0.25, 0.625, 0.125]
CHOICES = [np.eye(2), [[0, 1], [0, 1]]]
either_door = pytest.mark.parametrize("make", [mk.MarkovChain, mk.read])


def frame(values, rows, columns=None):
    return pd.DataFrame(values, index=list(rows), columns=list(columns or rows))


def values(model):
    return mk.solve(model, mk.Discounted(0.9)).values


@either_door
@pytest.mark.parametrize("first", [0, 1, 10])
@pytest.mark.parametrize("is_saved", [False, True])
def test_a_crosstab_of_a_shifted_series(make, first, is_saved):
    seen = pd.Series([0, 1, 1, 2, 2, 2, 3]) + first
    table = pd.crosstab(seen, seen.shift(-1), normalize="index")
    if is_saved:
        table = pd.read_csv(io.StringIO(table.to_csv()), index_col=0)
    with pytest.warns(UserWarning, match=f"state {first + 3} has no row"):
        chain = make(table)
    assert list(chain.states) == [first, first + 1, first + 2, first + 3]
    assert chain.hitting_times(lambda s: s.state == first + 3) == approx([6, 5, 3, 0])


@either_door
def test_a_header_of_text_over_rows_of_numbers(make):
    table = pd.read_csv(io.StringIO(",2,1,0\n0,0,.5,.5\n1,.2,.8,0\n2,0,0,1\n"), index_col=0)
    assert make(table).stationary() == approx(RING_SHARES)


def test_a_header_alone_that_overlaps_the_row_numbers_is_pointed_out():
    with pytest.warns(UserWarning, match="matched by position"):
        assert mk.MarkovChain(pd.DataFrame(RING, columns=["1", "2", "3"])).stationary() == approx(RING_SHARES)
    assert mk.MarkovChain(pd.DataFrame(RING, columns=["0", "1", "2+"])).stationary() == approx(RING_SHARES)


@either_door
@pytest.mark.parametrize("name", ["All", "Totale", "Yhteensä"])
@pytest.mark.parametrize("order", [[0, 1, 2], [2, 0, 1]])
def test_totals_are_known_by_their_sums(make, name, order, recwarn):
    table = frame([[7, 3, 10], [3, 2, 5], [10, 5, 15]], ["x", "y", name]).iloc[order, order]
    warnings.simplefilter("always")
    for cut in (table, table.drop(index=name), table.drop(columns=name)):
        recwarn.clear()
        assert make(cut, normalize=True).stationary() == approx([2 / 3, 1 / 3])
        assert bool(recwarn) == (name == "Yhteensä")


@either_door
@pytest.mark.parametrize("shares", ["index", "all", False])
def test_the_margins_of_a_crosstab(make, shares):
    moves = pd.DataFrame([(0, 0)] * 7 + [(0, 1)] * 3 + [(1, 0)] * 3 + [(1, 1)] * 2)
    table = pd.crosstab(moves[0], moves[1], margins=True, normalize=shares)
    assert make(table, normalize=True).stationary() == approx([2 / 3, 1 / 3])


def test_totals_without_labels():
    counts = [[7, 3, 10], [3, 2, 5], [10, 5, 15]]
    with pytest.warns(UserWarning, match="left out as a total"):
        assert mk.MarkovChain(counts, normalize=True).stationary() == approx([2 / 3, 1 / 3])
    assert len(mk.MarkovChain(counts, normalize=True, states=list("abc")).states) == 3


@either_door
def test_a_state_that_takes_half_of_each_row_is_no_total(make):
    with pytest.warns(UserWarning, match="'end' has no row"):
        chain = make(frame([[0.25, 0.25, 0.5], [0.1, 0.4, 0.5]], "ab", ["a", "b", "end"]))
    assert chain.hitting_times("end") == approx([2, 2, 0])


@either_door
def test_a_column_of_sample_sizes_is_no_state(make):
    with pytest.warns(UserWarning, match="without 'size'"):
        chain = make(frame([[0.9, 0.1, 120], [0.3, 0.7, 40]], "ab", ["a", "b", "size"]), normalize=True)
    assert chain.stationary() == approx([0.75, 0.25])


@pytest.mark.parametrize("cast", [list, np.array, sp.csr_array, pd.DataFrame, lambda rows: frame(rows, "ab")])
def test_normalize_does_not_hide_a_transposed_matrix(cast):
    for rows, whole in ([[0.9, 0.5], [0.1, 0.5]], 1), ([[90, 50], [10, 50]], 100), ([[0.899, 0.5], [0.1, 0.5]], 1):
        with pytest.raises(mk.ModelError, match=f"columns sum to {whole} "):
            mk.MarkovChain(cast(rows), normalize=True)
        with pytest.raises(mk.ModelError, match=f"columns sum to {whole} "):
            mk.MDP.from_arrays([cast(rows)], [1, 2], normalize=True)
    with pytest.raises(mk.ModelError, match="columns sum to 0"):
        mk.MarkovChain.from_rates(cast([[-1, 3], [1, -3]]), normalize=True)


def test_counts_are_not_taken_for_a_transposed_matrix():
    assert mk.MarkovChain([[70, 31], [31, 68]], normalize=True).stationary() == approx([0.505, 0.495])
    with pytest.warns(UserWarning, match="has no row"):
        mk.MarkovChain(frame([[0, 1, 1], [1, 0, 0]], "ab", "abc"), normalize=True)


def test_a_number_that_is_no_state_is_refused():
    stray = pd.Series({3: 0, 1: 1, 2: 0})
    model = mk.MDP.from_arrays([RING, RING], [1, 2, 3])
    for call in (
        lambda: mk.MarkovChain(RING, rewards=stray),
        lambda: mk.MDP.from_arrays([RING], stray),
        lambda: mk.MDP.from_arrays([RING], stray.to_frame()),
        lambda: mk.MarkovChain(RING).transient(1, stray),
        lambda: mk.MarkovChain(RING).transient(1, stray.sort_index()),
        lambda: mk.solve(model, mk.FiniteHorizon(1, stray)),
        lambda: mk.solve(model, mk.FiniteHorizon(1, stray.to_dict())),
        lambda: mk.evaluate(model, stray),
    ):
        with pytest.raises(mk.ModelError, match="unknown state 3"):
            call()


@pytest.mark.parametrize("labels", [[2, 0, 1], [2.0, 0.0, 1.0], ["2", "0", "1"], ["2.0", "0.0", "1.0"]])
def test_numbers_in_any_spelling(labels):
    for rewards in (pd.Series([8, 0, 0], labels), dict(zip(labels, [8, 0, 0], strict=True))):
        assert mk.MarkovChain(RING, rewards=rewards).steady_state().gain == approx(1)


def test_position_is_never_a_silent_fallback():
    with pytest.warns(UserWarning, match="matched by position"):
        assert mk.MarkovChain(RING).transient(0, pd.Series({"x": 0, "y": 1, "z": 0})) == approx([0, 1, 0])
    with pytest.warns(UserWarning, match="matched by position"):
        mk.MarkovChain(RING, states=[2, 0, 1], rewards=pd.Series([1, 2, 3]))


def test_text_that_spells_a_number_is_that_label():
    table = frame(RING, ["1", "2", "3+"])
    steady = mk.MarkovChain(table).steady_state()
    with pytest.warns(UserWarning, match="taken as the DataFrame's label"):
        assert steady.probability(1) == approx(0.25)
    with pytest.warns(UserWarning, match="taken as the position of state '1'"):
        assert steady.probability(0) == approx(0.25)
    assert steady.probability(lambda s: s.state == 1) == approx(0.25)
    assert mk.read(table).steady_state().probability(1) == approx(0.25)
    with pytest.raises(mk.ModelError, match="not supported"):
        steady.probability(lambda s: s.state >= 2)


@either_door
@pytest.mark.parametrize(
    ("rows", "columns"),
    [
        (["A", "Beach", "Cove"], "ABC"),
        (["new", "wron", "dead"], ["dead", "worn", "new"]),
        (["a", "b", "in use"], ["a", "b", "in_use"]),
    ],
)
def test_labels_that_nearly_match_add_no_state(make, rows, columns):
    with pytest.raises(mk.ModelError, match=r"without a column.*without a row"):
        make(frame(RING, rows, columns))


@either_door
@pytest.mark.parametrize(
    "labels",
    [["hired", "busy", "fired"], ["stage1", "stage2", "stage3"], ["stageA", "stageB", "stageC"], ["I", "II", "III"]],
)
def test_a_first_and_a_last_state_may_look_alike(make, labels):
    with pytest.warns(UserWarning, match=f"has no row.*nothing leads to '{labels[0]}'"):
        assert len(make(frame([[1, 0], [0.5, 0.5]], labels[:2], labels[1:])).states) == 3


@either_door
@pytest.mark.parametrize("blank", [0, np.nan, None])
@pytest.mark.parametrize("labels", [["a", "end"], [0, 1]])
def test_an_empty_row_is_an_end(make, blank, labels):
    with pytest.warns(UserWarning, match="taken as absorbing"):
        chain = make(frame([[0.5, 0.5], [blank, blank]], labels))
    assert chain.hitting_times(labels[1]) == approx([2, 0])


@either_door
def test_a_dict_of_dicts(make):
    assert make(WEATHER).stationary() == approx([0.75, 0.25])
    for nested in ({"a": {"a": 0.5, "end": 0.5}}, {"a": {"a": 0.5, "end": 0.5}, "end": {}}):
        with pytest.warns(UserWarning, match="'end' has no row"):
            assert make(nested).hitting_times("end") == approx([2, 0])
    with pytest.warns(UserWarning, match="'b' has no row"):
        assert list(make({"a": {"b": 1}}).states) == ["a", "b"]
    with pytest.raises(mk.ModelError, match="'wte'"):
        make({"dry": {"wte": 1}, "wet": {"dry": 0.5, "wet": 0.5}})


@pytest.mark.parametrize(
    "rewards",
    [
        {"low": {"stay": 1, "move": -1}, "high": {"stay": 2}},
        {"stay": {"low": 1, "high": 2}, "move": {"low": -1}},
        {("low", "stay"): 1, ("low", "move"): -1, ("high", "stay"): 2},
        pd.Series({("low", "stay"): 1, ("low", "move"): -1, ("high", "stay"): 2}),
        {"rent": {"high": 2, "low": 1}, "van": {"low": {"stay": 0, "move": -2}, "high": {"stay": 0}}},
    ],
)
def test_a_model_of_dicts(rewards):
    by_state = {"low": {"stay": {"low": 1}, "move": {"high": 1}}, "high": {"stay": {"high": 1}}}
    by_action = {"stay": {"low": {"low": 1}, "high": {"high": 1}}, "move": {"low": {"high": 1}}}
    for nested in (by_state, by_action):
        assert values(mk.MDP.from_arrays(nested, rewards)) == approx([17, 20])


def test_masked_and_dok_rewards():
    masked = np.ma.array([[1, 99], [2, 0]], mask=[[0, 1], [0, 0]])
    assert values(mk.MDP.from_arrays(CHOICES, masked)) == approx([10, 20])
    assert values(mk.MDP.from_arrays(CHOICES, list(masked))) == approx([10, 20])
    assert values(mk.MDP.from_arrays(CHOICES, masked, sense="min")) == approx([10, 0])
    assert values(mk.MDP.from_pairs([0, 0, 1], [0, 1, 0], [[1, 0], [0, 1], [0, 1]], masked.ravel()[:3])) == approx(
        [10, 20]
    )
    for kind in (sp.dok_array, sp.dok_matrix):
        assert values(mk.MDP.from_arrays(CHOICES, kind(np.array([[1, -1], [2, 0]])))) == approx([17, 20])
        assert values(mk.MDP.from_pairs([0, 1], [0, 0], np.eye(2), kind(np.diag([1, 2])))) == approx([10, 20])


def test_no_mask_is_dropped():
    model = mk.MDP.from_arrays(CHOICES, [1, 2])
    masked = np.ma.array([1, 0], mask=[0, 1])
    for call in (
        lambda: mk.MarkovChain(np.eye(2), rewards=masked),
        lambda: mk.MarkovChain(np.eye(2)).transient(1, masked),
        lambda: mk.solve(model, mk.FiniteHorizon(1, masked)),
        lambda: mk.evaluate(model, masked),
    ):
        with pytest.raises(mk.ModelError, match="masked"):
            call()
    counts = np.ma.masked_equal([[-9, 4], [1, 3]], -9)
    assert mk.MarkovChain(counts, normalize=True).stationary() == approx([0.2, 0.8])


def test_the_amounts_of_pairs_are_matched_by_label():
    moves = frame([[0.5, 0.5], [0, 1]], ["first", "second"], "ab")
    paid = frame([[7, 0], [4, 0]], ["second", "first"], "ba")
    assert mk.MDP.from_pairs(["a", "b"], ["go", "go"], moves, paid).rewards.ravel() == approx([2, 7])


def test_a_value_out_of_range_is_told_the_range():
    solution = mk.solve(mk.MDP.from_arrays([np.eye(16)], np.zeros(16), states={"stock": range(16)}))
    with pytest.raises(mk.ModelError, match=r"stock.*from 0 to 15"):
        solution.action(stock=16)


@either_door
def test_small_counts_may_add_up_by_chance(make):
    with pytest.warns(UserWarning, match="'c' is the sum of the others, but is kept"):
        chain = make(frame([[1, 1, 2], [1, 1, 2], [2, 2, 4]], "abc"), normalize=True)
    assert chain.stationary() == approx([0.25, 0.25, 0.5])
    assert len(make(frame([[2, 3, 5], [1, 4, 5], [1, 1, 2]], ["none", "some", "all"]), normalize=True).states) == 3


def test_a_dict_of_rewards_by_action_is_no_sum_of_parts():
    moves = {"stay": frame(np.eye(2), "ab"), "move": frame([[0, 1], [0, 1]], "ab")}
    for rewards in (
        {"move": [-1, 0], "stay": [1, 2]},
        {"move": pd.Series({"b": 0, "a": -1}), "stay": pd.Series({"b": 2, "a": 1})},
        {"move": frame([[0, -1], [0, 0]], "ab"), "stay": frame([[2, 0], [0, 1]], "ba")},
        {"move": {"a": {"b": -1}}, "stay": {"a": {"a": 1}, "b": {"b": 2}}},
    ):
        assert values(mk.MDP.from_arrays(moves, rewards)) == approx([17, 20])
    parts = {"stay": [[1, 0], [2, 0]], "move": [[0, -1], [0, 0]]}
    assert mk.MDP.from_arrays(moves, parts).parts == ("stay", "move")


def test_policies_with_labels():
    model = mk.MDP.from_arrays(CHOICES, [1, 2], states=["a", "b"], actions=[1, 2])
    assert mk.evaluate(model, pd.Series({"b": 1, "a": 2})).policy.tolist() == [1, 0]
    with pytest.warns(UserWarning, match="taken as indices"):
        assert mk.evaluate(model, pd.Series({"b": 1, "a": 1})).policy.tolist() == [1, 1]
    chances = mk.evaluate(model, frame([[0.2, 0.8], [1, 0]], "ba", [2, 1])).probabilities
    assert chances == approx(np.array([[0, 1], [0.8, 0.2]]))


def test_transposed_pairs_are_refused():
    with pytest.raises(mk.ModelError, match="columns sum to 1"):
        mk.MDP.from_pairs([0, 1], [0, 0], [[0.9, 0.5], [0.1, 0.5]], [1, 2], normalize=True)


def test_a_series_by_two_variables_is_not_one_by_state_and_action():
    rewards = pd.Series({("on", 1): 2, ("off", 0): 1}).rename_axis(["mode", "jobs"])
    model = mk.MDP.from_arrays(
        CHOICES, {"rent": rewards}, states={"jobs": [0, 1], "mode": ["off", "on"]}, actions=iter("xy")
    )
    assert model.rewards.tolist() == [[1, 1], [2, 2]]
