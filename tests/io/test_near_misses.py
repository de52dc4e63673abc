"""Slips that must be named, the sound tables that look like them, and the forms that pandas gives."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import mdpkit as mk

pytestmark = pytest.mark.filterwarnings("error")
HEAD = "state,action,next_state,probability,reward"
MOVES = "state,action,next,p / lo,stay,lo,1 / lo,move,hi,1 / hi,stay,hi,1 / hi,move,lo,1"
REWARDS = pd.DataFrame({"stay": [1, 2], "move": [-1, 0]}, index=["lo", "hi"])
WEATHER = pd.DataFrame([[0.9, 0.1], [0.3, 0.7]], index=["a", "b"], columns=["a", "b"])
COUNTS = "a,a,9 / a,b,1 / b,a,3 / b,b,7"


def values(model):
    return mk.solve(model, mk.Discounted(0.9)).values


@pytest.mark.parametrize(
    ("text", "stray"),
    [
        ("from,to,n / 1,1,9 / 11,2,1 / 2,1,3 / 2,2,7", 11),
        ("from,to,n / 101,101,4 / 101,102,3 / 12,101,5 / 102,102,5", 12),
        ("from,to,n / S1,S1,4 / S1,S2,3 / S22,S1,5 / S2,S2,5", "S22"),
        ("from,to,n / 1,1,4 / 1,2,3 / 2x,1,5 / 2,2,5", "2x"),
        ("from,to,rate / 1,2,9 / 2,1,1 / 22,3,3 / 3,2,7", 22),
        (f"{HEAD} / 1,a,1,1,0 / 1,b,2,1,0 / 2,a,2,1,1 / 22,b,1,1,0", 22),
        ("from,to,n / dry,dry,9 / dry (est.),wet,1 / wet,dry,3 / wet,wet,7", "dry (est.)"),
        ("from,to,n / dry,dry,9 / dry\tmore,wet,1 / wet,dry,3 / wet,wet,7", "dry\tmore"),
        ("from,to,n / dry,dry,9 / mostly dry,wet,1 / wet,dry,3 / wet,wet,7", "mostly dry"),
        ("state,action,next,n / a,repair,a,4 / a,repiar,b,3 / b,repair,a,5 / b,repair,b,5", "repiar"),
    ],
)
def test_a_stray_label_is_named(read, text, stray):
    with pytest.warns(UserWarning, match="are taken as different labels") as caught:
        read(text)
    assert f": {stray!r} and " in str(caught[0].message)


@pytest.mark.parametrize(
    "text",
    [
        "from,to,rate / 0,1,1 / 1,2,1 / 2,1,1",
        "from,to,n / 1,10,4 / 10,11,3 / 11,11,5",
        "from,to,n / S0,S1,4 / S1,S2,3 / S2,S2,5",
        "from,to,n / start,1,4 / 1,2,3 / 2,2,5",
        "from,to,p / walk,wall,1 / wall,home,1 / home,home,1",
        "from,to,n / HH,HHT,1 / HHT,HTH,1 / HTH,HTH,1",
        "from,to,n / ATG,ATC,1 / ATC,ACC,1 / ACC,ACC,1",
        "from,to,n / new user,user,4 / user,lost,3 / user,user,3 / lost,lost,5",
        "from,to,n / not ill,ill,4 / ill,dead,3 / dead,dead,1",
    ],
)
def test_a_first_state_that_looks_like_another_is_no_slip(read, text):
    assert len(read(text).states) == 3


@pytest.mark.parametrize(
    "counts",
    [
        [[10, 20, 10], [20, 40, 20], [10, 20, 10]],
        [[5, 1, 1, 1, 1, 1], *([1, *row] for row in np.eye(5, dtype=int).tolist())],
    ],
)
def test_round_or_repeated_counts_that_add_up_keep_their_states(counts):
    with pytest.warns(UserWarning, match="is kept as a state"):
        chain = mk.MarkovChain(counts, normalize=True)
    assert chain.matrix.toarray() == approx(counts / np.sum(counts, axis=1, keepdims=True))


@pytest.mark.parametrize("losses", [[3, 4], [2, 1]])
def test_a_total_loss_is_a_state(losses):
    counts = pd.DataFrame({"ok": [5, 2], "dent": [2, 6], "total loss": losses}, index=["ok", "dent"])
    with pytest.warns(UserWarning, match="total loss"):
        chain = mk.MarkovChain(counts, normalize=True)
    assert chain.transient(1, "ok") == approx(np.array([5, 2, losses[0]]) / (7 + losses[0]))


def test_totals_with_a_slip_do_not_become_a_state(read):
    with pytest.warns(UserWarning, match="though it is not the sum"):
        chain = read(",x,y,Total / x,7,3,11 / y,3,2,5 / Total,10,5,16", normalize=True)
    assert chain.stationary() == approx([2 / 3, 1 / 3])


@pytest.mark.parametrize(
    "header",
    ["from_status,to_status,n", "prev_state,state,n", "status,next_status,n", "RatingFrom,RatingTo,size", "src,dst,n"],
)
def test_a_list_may_have_its_own_words_for_the_states(read, header):
    assert read(f"{header} / {COUNTS}").stationary() == approx([0.75, 0.25])


def test_such_words_may_be_the_states_of_a_square_table(read):
    assert list(read("new,old,size / .2,.3,.5 / .5,.2,.3 / .3,.5,.2").states) == ["new", "old", "size"]


@pytest.mark.parametrize(
    "text",
    [
        f"{HEAD},done / 0,go,1,1,1,FALSCH / 1,go,0,1,5,WAHR",
        f"{HEAD},episode_done / 0,go,1,1,1,no / 1,go,0,1,5,yes",
        f"{HEAD},done / 0,go,1,1,1,False / 1,go,,1,5,True",
    ],
)
def test_an_episode_ends(read, text):
    assert values(read(text))[0] == approx(1 + 0.9 * 5)


@pytest.mark.parametrize("cell", ["yes", "4 days"])
def test_a_note_of_answers_or_times_is_named(read, cell):
    with pytest.warns(UserWarning, match="'extra' is taken as a note"):
        read(f"{HEAD},extra / a,go,a,1,1,{cell}")


@pytest.mark.parametrize("rewards", [REWARDS.to_dict(), REWARDS.to_dict("index"), REWARDS.stack().to_dict()])
def test_rewards_may_be_a_dict(read, rewards):
    assert values(read(MOVES, rewards=rewards)) == approx([17, 20])


def test_rewards_may_be_nested_json_or_a_series_by_transition(read, tmp_path):
    path = tmp_path / "paid.json"
    path.write_text(json.dumps(REWARDS.to_dict("index")))
    by_move = pd.Series({("lo", "stay", "lo"): 1, ("lo", "move", "hi"): -1, ("hi", "stay", "hi"): 2})
    assert values(read(MOVES, rewards=path)) == approx([17, 20])
    assert values(read(MOVES, rewards=by_move)) == approx([17, 20])


def test_a_model_without_rewards_is_named_unless_it_needs_none(read):
    model = read(MOVES)
    with pytest.warns(UserWarning, match="the model has no rewards"):
        mk.solve(model)
    terminal = pd.DataFrame({"worth": [10, 0]}, index=["hi", "lo"])
    assert mk.solve(model, mk.FiniteHorizon(1, terminal=terminal)).value("lo") == approx(10)
    assert mk.solve(model, mk.Reach("hi")).value("lo") == approx(1)


def test_a_stacked_matrix_and_records_are_read():
    records = [{"from": "a", "to": "b", "rate": 1}, {"from": "b", "to": "a", "rate": 3}]
    for chain in (mk.MarkovChain(WEATHER.stack()), mk.read(WEATHER.stack()), mk.read(records)):
        assert chain.stationary() == approx([0.75, 0.25])


def test_accents_and_spaces_match_however_they_are_stored():
    frame = pd.DataFrame(WEATHER.to_numpy(), index=["S\xfcd", "a b"], columns=["Su\u0308d", "a\xa0b"])
    assert mk.MarkovChain(frame).stationary() == approx([0.75, 0.25])


def test_a_frame_with_one_column_is_a_vector():
    column = pd.DataFrame({"n": [100, 900]}, index=["b", "a"])
    chain = mk.MarkovChain(WEATHER, rewards=column)
    assert chain.steady_state().gain == approx(700)
    assert chain.transient(1, column) == approx([840, 160])
    assert chain.hitting_times(pd.Index(["b"])) == approx([10, 0])
    for start in (WEATHER, {"a"}):
        with pytest.raises(mk.ModelError, match=r"one (column|state)"):
            chain.transient(1, start)


LOG = pd.DataFrame({"id": [1, 1, 1, 2, 2, 2], "time": [0, 1, 2] * 2, "state": list("aabbab")})


@pytest.mark.parametrize(
    "log",
    [
        LOG.set_index("id").state,
        LOG.groupby("id").state,
        LOG.to_dict("list"),
        LOG.assign(time=["2023Q4", "2024Q1", "2024Q2"] * 2)[::-1],
        LOG.assign(time=[202311, 202312, 202401] * 2),
    ],
)
def test_no_move_is_counted_between_the_members_of_a_log(log):
    chain = mk.MarkovChain.from_sequences(log, states=["a", "b"])
    assert chain.matrix.toarray() == approx(np.array([[1 / 3, 2 / 3], [1, 0]]))


def test_sequences_that_are_run_together_or_whole_frames_are_named():
    with pytest.warns(UserWarning, match="its index repeats"):
        mk.MarkovChain.from_sequences(pd.concat([pd.Series(list("aab")), pd.Series(list("bab"))]))
    with pytest.raises(mk.ModelError, match="pass its column of states"):
        mk.MarkovChain.from_sequences([LOG, LOG])
