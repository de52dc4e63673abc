"""Columns, second tables and layouts that are used, or else named in a message."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import mdpkit as mk

pytestmark = pytest.mark.filterwarnings("error")
HEAD = "state,action,next_state,probability"
MOVES = f"{HEAD} / low,stay,low,1 / low,move,high,1 / high,stay,high,1"
WEATHER = pd.DataFrame([[0.9, 0.1], [0.3, 0.7]], index=["a", "b"], columns=["a", "b"])


def values(model):
    return mk.solve(model, mk.Discounted(0.9)).values


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (",1.0,2.0 / 1,9,1 / 2,3,7", {"normalize": True}),
        (",2,1 / 1.0,1,9 / 2.0,7,3", {"normalize": True}),
        ("From State,To Well,To Ill / Well,.9,.1 / Ill,.3,.7", {}),
        ("From State;To Ill;To Well / From Well;0,1;0,9 / From Ill;0,7;0,3", {}),
        ("from,to,count / x,x,9 / x,y,1 / y,x,3 / y,y,7", {}),
        ('"","from","to","Freq" / "1","x","x",9 / "2","y","x",3 / "3","x","y",1 / "4","y","y",7', {}),
        ("from,to,value / 1,1.0,.9 / 1,2.0,.1 / 2,1.0,.3 / 2.0,2.0,.7", {}),
        ("From State , Total , To Well , To Ill / Well,1,.9,.1 / Ill,1,.3,.7", {}),
        ("To Ill,From State,To Well / .1,Well,.9 / .7,Ill,.3", {}),
        ("Var1,Var2,Freq / x,x,9 / y,x,3 / x,y,1 / y,y,7", {}),
        ("from_state,to_1,to_2 / 2,.3,.7 / 1,.9,.1", {}),
        ("From State\tTo State 1\tTo State 2 / State 1\t.9\t.1 / State 2\t.3\t.7", {}),
        ("Credit status,Issue date / ,a,b / a,.9,.1 / b,.3,.7", {}),
        ("a,b,Total / 9,1,10 / 3,7,10", {"normalize": True}),
        (WEATHER.to_json(orient="index"), {}),
        (WEATHER.to_json(orient="split"), {}),
        (json.dumps({"from": list("aabb"), "to": list("abab"), "p": [0.9, 0.1, 0.3, 0.7]}), {}),
        (WEATHER.stack().rename_axis(["from", "to"]).reset_index(name="p").to_json(), {}),
        ('{"a": {"a": -1, "b": 1}, "b": {"a": 3, "b": -3}}', {}),
        ('{"a": {"a": null, "b": 1}, "b": {"a": 3}}', {"time": "continuous"}),
    ],
)
def test_chains(read, text, options):
    assert read(text, **options).stationary() == approx([0.75, 0.25])


@pytest.mark.parametrize("normalize", [False, True])
@pytest.mark.parametrize(
    "text",
    [WEATHER.T.to_csv(), (100 * WEATHER.T).to_csv(), WEATHER.to_json(), ",a,b / a,-1,3 / b,1,-3", ".9,.3 / .1,.7"],
)
def test_a_transposed_file_is_read_with_a_warning(read, text, normalize):
    with pytest.warns(UserWarning, match="the columns sum to"):
        assert read(text, normalize=normalize).stationary() == approx([0.75, 0.25])


@pytest.mark.parametrize(
    "text",
    [
        "from,to,probability / a,a,.5 / a,end,.5",
        "from,to,Freq / a,a,4 / end,a,0 / a,end,4 / end,end,0",
        "from,to,rate / a,end,.5",
        "From,To a,To end / a,.5,.5",
    ],
)
def test_an_end_needs_no_row(read, text):
    with pytest.warns(UserWarning, match="'end' has no row.*absorbing"):
        assert read(text).hitting_times("end") == approx([2, 0])


@pytest.mark.parametrize("name", ["done", "terminal", "Terminated", "is_done"])
@pytest.mark.parametrize(("yes", "no"), [("True", "False"), ("1", "0"), ("yes", ""), ("1.0", "0.0")])
def test_a_column_that_ends_an_episode(read, name, yes, no):
    assert values(read(f"{HEAD},reward,{name} / a,go,a,1,1,{yes}"))[0] == approx(1)
    model = read(f"{HEAD},reward,{name} / a,go,a,.5,1,{yes} / a,go,a,.5,1,{no}")
    assert mk.solve(model, mk.Total(until="terminated")).value("a") == approx(2)


def test_an_end_that_earns_nothing_keeps_its_place(read):
    for last in ("", " / goal,go,goal,1,0,True"):
        model = read(f"{HEAD},reward,done / a,go,goal,1,5,True{last}")
        assert list(model.states) == ["a", "goal"]
        assert values(model) == approx([5, 0])
    frame = pd.DataFrame({"s": [0], "a": [0], "next": [0], "p": [1.0], "r": [1], "done": [True]})
    assert values(mk.read(frame)) == approx([1, 0])


def test_a_column_of_durations(read):
    assert mk.solve(read(f"{HEAD},reward,duration / a,go,b,1,4,4 / b,go,a,1,2,1")).gain == approx(1.2)
    assert read("from,to,p,reward,Duration (h) / a,b,1,4,4 / b,a,1,2,1").steady_state().gain == approx(1.2)
    model = read(f"{HEAD},cost rate,duration / a,go,b,.5,3,6 / a,go,a,.5,3,2 / b,go,a,1,0,1")
    assert mk.solve(model).gain == approx(3 * 8 / 9)
    model = read(f"{HEAD},reward,fixed duration / a,go,a,1,1,2")
    assert mk.solve(model, mk.Discounted(rate=0.1)).values == approx([1 / (1 - np.exp(-0.2))])


@pytest.mark.parametrize(
    ("columns", "small", "large", "gain"),
    [
        ("cost,revenue", "1,2", "3,9", 6),
        ("Costs,Sales revenue ($)", "1,2", "3,9", 6),
        ("cost,revenue,profit", "1,2,1", "3,9,6", 6),
        ("holding cost,order cost", "1,4", "3,0", 3),
        ("utility", "1", "2", 2),
        ("QALY", "1", "2", 2),
    ],
)
def test_columns_of_money(read, columns, small, large, gain):
    solution = mk.solve(read(f"{HEAD},{columns} / a,small,a,1,{small} / a,large,a,1,{large}"))
    assert solution.action("a") == "large"
    assert solution.gain == approx(gain)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        *((f"{HEAD},cost,{name} / a,go,a,1,1,2", f"'{name}' is taken as a note") for name in ("qaly", "value", "days")),
        (f"{HEAD},profit,revenue / a,go,a,1,1,2", "'revenue' is taken as a note"),
        (f"{HEAD},cost,truncated / a,go,a,1,1,True", "'truncated' is taken as a note"),
        (f"{HEAD},cost,terminal / a,go,a,1,1,North", "'North' is not true or false"),
        ("from,to,rate,duration / a,a,1,2", "'duration' is taken as a note"),
        (f"{HEAD},cost / worn,run,worn,1,1 / wron,repair,worn,1,2", "'wron' and 'worn'"),
        ("from,to,n / worn,worn,3 / <b>worn</b>,worn,1", "are taken as different labels"),
        ("s,a,to,count / x,run,x,3 / x,jump,x,0", "ruled out where all its counts are 0"),
    ],
)
def test_what_is_not_used_is_named(read, text, message):
    with pytest.warns(UserWarning, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("id,date,state / 1,2024-01-01,a / 1,2024-01-02,b", {}, "from_sequences"),
        ("customer_id;month;status / 1;1;0 / 1;2;1 / 2;1;0", {}, "from_sequences"),
        ("id,month,status / 1,1,0 / 1,2,1 / 2,1,0", {"normalize": True}, "from_sequences"),
        ("id,from,to / 1,a,b / 1,b,a / 2,a,a", {}, "no column for probability"),
        ("from,to,n / a,a,1 / Total,,1", {}, "row of totals"),
        ('[{"time": 1, "state": "a"}]', {}, "from_sequences"),
        ("from,to,p / worn,wron,1", {}, "did you mean 'worn'"),
        ("from,to,p / a,a,.9 / a,b,.3 / b,a,.1 / b,b,.7", {}, "swap the columns"),
        ("from,to,p / a,a,.9 / a,b,.3 / b,a,.1 / b,b,.7", {"normalize": True}, "swap the columns"),
        ("from,to,n / a,a,1 / a,b,2 / a,All,3 / b,a,4 / b,All,4", {}, "rows of totals"),
        ('{"a": [0.9, 0.1], "b": [0.3, 0.7]}', {}, "a dict of next states"),
        ('// by hand\n{"a": {"a": 1}}', {}, "not valid JSON"),
        ('{"0": {"0": {"0": 1}}}', {}, "not clear"),
    ],
)
def test_refusals_name_the_cause(read, text, options, message):
    with pytest.raises(mk.ModelError, match=message):
        read(text, **options)


def test_a_frame_of_text_is_refused_as_such():
    for make in (mk.read, mk.MarkovChain):
        with pytest.raises(mk.ModelError):
            make(pd.DataFrame({"a": ["-1", "-"]}))
        with pytest.raises(mk.ModelError):
            make(pd.DataFrame(index=["-1", "-"]))


@pytest.mark.parametrize("text", [",From a,From b / To a,9,3 / To b,1,8", "To/From,a,b / a,9,3 / b,1,8"])
def test_counts_whose_labels_point_the_other_way(read, text):
    with pytest.warns(UserWarning, match="from the columns to the rows"):
        read(text, normalize=True)


def test_a_sheet_of_rewards_with_a_column_twice(tmp_path):
    with pd.ExcelWriter(tmp_path / "twice.xlsx") as book:
        WEATHER.to_excel(book, sheet_name="stay")
        rewards = pd.DataFrame([["a", "stay", 1]], columns=["state", "action", "state"])
        rewards.to_excel(book, sheet_name="rewards", index=False)
    with pytest.raises(mk.ModelError, match="both give state"):
        mk.read(tmp_path / "twice.xlsx")


def test_actions_without_rewards(read):
    assert mk.solve(read(MOVES), mk.Reach("high")).action("low") == "move"


SECOND_TABLES = [
    pd.DataFrame({"action": ["stay", "move", "stay"], "state": ["high", "low", "low"], "reward": [2, -1, 1]}),
    pd.DataFrame({"state": ["high", "low", "low"], "action": ["stay", "move", "stay"], "amount": [2, -1, 1]}),
    pd.DataFrame({"from": ["high", "low", "low"], "to": ["high", "high", "low"], "reward": [2, -1, 1]}),
    pd.DataFrame({"state": ["high", "low"], "move": [None, -1], "stay": [2, 1]}),
    pd.DataFrame({"stay": [2, 1], "move": [None, -1], "state": ["high", "low"]}),
    pd.DataFrame({"action": ["move", "stay"], "high": [None, 2], "low": [-1, 1]}),
]


@pytest.mark.parametrize("rewards", SECOND_TABLES)
def test_rewards_in_a_second_table(read, saved, tmp_path, rewards):
    for given in (rewards, saved(rewards.to_csv(index=False), "second.csv")):
        assert values(read(MOVES, rewards=given)) == approx([17, 20])
    with pd.ExcelWriter(tmp_path / "both.xlsx") as book:
        rewards.to_excel(book, sheet_name="Rewards", index=False)
        pd.read_csv(tmp_path / "t.csv").to_excel(book, sheet_name="moves", index=False)
    assert values(mk.read(tmp_path / "both.xlsx")) == approx([17, 20])


def test_columns_before_the_labels(read):
    assert read("reward,state,a,b / 4,a,.9,.1 / 8,b,.3,.7").steady_state().gain == approx(5)
    with pytest.warns(UserWarning, match="'size' is taken as a note"):
        assert read("size,state,a,b / 4,a,.9,.1 / 8,b,.3,.7").stationary() == approx([0.75, 0.25])


def test_amounts_by_state_for_a_chain(saved):
    for rewards in (pd.Series({"b": 8, "a": 4}), saved("state,cost\nb,8\na,4", "second.csv")):
        assert mk.read(WEATHER, rewards=rewards).steady_state().gain == approx(5)


@pytest.mark.parametrize(
    ("rewards", "message"),
    [
        ("state,action,state\nlow,stay,1", "both give state"),
        ("state,action,reward\nlow,stay,1", "no amount for action 'move' in state 'low'"),
        ("state,action,reward\nlwo,stay,1", "row 2.*unknown state 'lwo'"),
        ("state,reward\nlow,1\nhigh,2\nlow,3", "row 4.*an earlier row"),
        ("stay,move\n1,-1\n2,0", "a first column that names the state"),
        ("nothing here", "no amounts"),
    ],
)
def test_a_bad_second_table(read, saved, rewards, message):
    with pytest.raises(mk.ModelError, match=message):
        read(MOVES, rewards=saved(rewards, "second.csv"))
