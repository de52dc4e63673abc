import io

import numpy as np
import pandas as pd
import pytest

import mdpkit as mk
from mdpkit.io import read, write

MACHINE = """state,action,next state,probability,cost,remark
007,run,007,0.75,0,
007,run,NA,0.25,4,a breakdown
NA,wait,NA,1,3,
NA,=fix,007,1,6,
"""


def test_labels_stay_as_typed_and_amounts_are_weighted(saved):
    model = read(saved(MACHINE))
    assert (list(model.states), list(model.actions), model.sense) == (["007", "NA"], ["run", "wait", "=fix"], "min")
    solution = mk.solve(model)
    assert solution.action("NA") == "=fix"
    assert solution.gain == pytest.approx(0.8 * 1 + 0.2 * 6)


def test_a_dataframe_gives_the_same_model(saved):
    frame = pd.read_csv(io.StringIO(MACHINE), keep_default_na=False)
    np.testing.assert_array_equal(read(frame).rewards, read(saved(MACHINE)).rewards)


def test_whole_numbers_are_numbers_in_their_order(saved):
    chain = read(saved("to;from;p;cost\n2;10;100%;5\n10;2;0,5;1\n2;2;0,5;1"))
    assert (type(chain), list(chain.states)) == (mk.MarkovChain, [2, 10])
    assert chain.steady_state().parts == {"cost": pytest.approx(2 / 3 + 5 / 3)}


def test_flows_and_lump_sums_in_continuous_time(saved):
    model = read(saved("s,a,s',rate,reward rate,cost\nup,go,down,1,10,\nup,go,up,3,,2\ndown,go,up,4,0,5"))
    assert isinstance(model, mk.CTMDP)
    parts = mk.solve(model).steady_state().parts
    assert parts == pytest.approx({"reward_rate": 0.8 * 10, "cost": -(0.8 * 3 * 2 + 0.2 * 4 * 5)})


def test_a_generator_may_keep_its_diagonal(saved):
    assert read(saved("i,j,q\n0,0,-1\n0,1,1\n1,0,3\n1,1,-3")).stationary() == pytest.approx([0.75, 0.25])


def test_an_action_for_each_state_needs_no_dense_table():
    states = np.arange(60_000)
    frame = pd.DataFrame({"state": states, "action": states, "next": 0, "p": 1, "reward": 1})
    assert len(read(frame).actions) == 60_000


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.75", "0.65", r"t.csv, row 2, column 'probability': .*action 'run' in state '007' sum to 0.9, not 1"),
        ("0.75", "0.7499", r"t.csv: probabilities .* sum to 0.9999"),
        ("0.75", "75", "row 2.*75 is more than 1"),
        ("0.25", "-0.25", "row 3.*-0.25 is negative"),
        ("0.25", "", "row 3, column 'probability': the cell is blank"),
        ("0.75,0,", "0.75,,", "row 2, column 'cost': the cell is blank, unlike others"),
        ("NA,wait", ",wait", "row 4, column 'state': the cell is blank"),
        ("fix,007", "fix,0077", "row 5, column 'next state': unknown state '0077'; did you mean '007'"),
        ("action", "acton", "did you mean 'action'"),
        ("cost", "cots", "did you mean 'cost'"),
        ("remark", "rate", "both a probability and a rate"),
        ("cost", "cost rate", "row 3.*4 differs from an earlier row"),
    ],
)
def test_bad_tables_name_the_row_and_cause(saved, old, new, message):
    with pytest.raises(mk.ModelError, match=message):
        read(saved(MACHINE.replace(old, new)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("s,to,rate\na,b,1\nb,a,2\na,b,1", "rows 2 and 4 are the same"),
        ("s,to,rate,cost\na,b,1,7\na,a,2,7\nb,a,1,0", "cost_rate if it is per unit of time"),
        ("s,a,to,rate,cost\nx,run,x,1,1\nx,Run,x,2,1", "'run' and 'Run' are taken as different"),
        ("s,to,p,reward\na,b,1,5\nb,a,1", "row 3: fewer cells"),
        ("s,a,to,p,euros\nx,run,x,1,2", "'euros' is taken as a note"),
        ("s,to,p,reward,repair cost\na,a,1,1,2", "'repair cost' is taken as a note"),
    ],
)
def test_likely_slips_are_pointed_out(saved, text, message):
    with pytest.warns(UserWarning, match=message):
        read(saved(text))


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".xlsx", ".json"])
@pytest.mark.parametrize("kind", [mk.MDP, mk.CTMDP])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.filterwarnings("error")
def test_round_trip(tmp_path, random_model, suffix, kind, seed):
    model = random_model(seed, kind, states=["NA", "007", "=1+1", "a,b", "é"])
    write(model, tmp_path / f"m{suffix}")
    back = read(tmp_path / f"m{suffix}")
    assert (type(back), back.sense, list(back.states)) == (kind, model.sense, list(model.states))
    weights, amounts = ("transitions", "rewards") if kind is mk.MDP else ("rates", "reward_rates")
    np.testing.assert_array_equal(getattr(back, amounts), getattr(model, amounts))
    for ours, theirs in zip(getattr(back, weights), getattr(model, weights), strict=True):
        np.testing.assert_array_equal(ours.toarray(), theirs.toarray())


def test_writing_says_what_a_table_loses(tmp_path, workshop, random_model):
    with pytest.warns(UserWarning, match="instant switches"):
        write(workshop, tmp_path / "m.csv")
    assert mk.solve(read(tmp_path / "m.csv")).gain == pytest.approx(mk.solve(workshop).gain)
    with pytest.raises(mk.ModelError, match="look like another"):
        write(random_model(0, states=[1, "1", 2, 3, 4]), tmp_path / "m.csv")
