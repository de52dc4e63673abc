import gzip

import numpy as np
import pytest

import mdpkit as mk
from mdpkit.io import read, write

# A queue with room for two, arrivals at rate 1 and service at rate 2: the shares of time are 4/7, 2/7 and 1/7.
QUEUE = {
    "m.tra": "3 5\n0 1 1\n1 0 2 serve \n1 1 1e-13\n1 2 1\n2 1 4/2 serve\n",
    "m.sta": "(jobs,busy)\n0:(0,false)\n1:(1,true)\n2:(2,true)\n",
    "m.lab": '0="init" 1="deadlock" 2="full"\n1: 0\n2: 2\n',
    "m1.srew": '# Reward structure "waiting"\n# State rewards\n3 2\n1 1\n2 2\n',
    "m2.trew": '# Reward structure "served"\n3 2\n1 0 1\n2 1 1\n',
}
# From state 0, a gamble pays 4 and is repeated half of the time; stopping pays 5. State 1 has no line.
GAMBLE = {
    "columns": {
        "m.tra": "2 2 3\n0 0 0 .5 bet\n0 0 1 .5 bet\n0 1 1 1 stop\n",
        "m.trew": "2 2 3\n0 0 0 4\n0 0 1 4\n0 1 1 5\n",
    },
    "rows": {"m.tra": "2 2 3\n0 1:1 stop\n0 .5:0 1/2:1 bet\n", "m.trew": "2 2 3\n0 5:1\n0 4:0 4:1\n"},
    "storm": {
        "m.tra": "MdP\n0 0 0 0.5 bet\n0 0 1 0.5 bet\n0 1 1 1 stop\n1 0 1 1\n",
        "m.trans.rew": "0 0 0 4\n0 0 1 4\n0 1 1 5\n",
        "m.lab": "#DECLARATION\ninit done\n#END\n0 init\n1 done\n",
    },
}


@pytest.fixture
def export(saved):
    return lambda files: next(iter([saved(text, name) for name, text in files.items()]))


def test_a_chain_with_variables_labels_and_rewards(export):
    chain = read(export(QUEUE))
    assert (chain.time, chain.states.start) == ("continuous", (1, True))
    steady = chain.steady_state()
    assert (steady.probability("full"), steady.mean("busy")) == pytest.approx((1 / 7, 3 / 7))
    assert steady.parts == pytest.approx({"waiting": 4 / 7, "served": 6 / 7})
    assert read(export(QUEUE), rewards="served").steady_state().gain == pytest.approx(6 / 7)


def test_compressed_files(export):
    packed = {f"{name}.gz": gzip.compress(text.encode()) for name, text in QUEUE.items()}
    assert read(export(packed)).steady_state().probability("full") == pytest.approx(1 / 7)


@pytest.mark.parametrize("form", GAMBLE)
def test_a_choice_is_paid_once_in_every_form(export, form):
    solution = mk.solve(read(export(GAMBLE[form])), mk.Total())
    assert (solution.action(0), solution.value(0)) == ("bet", pytest.approx(8))
    assert mk.solve(read(export(GAMBLE[form]), sense="min"), mk.Total()).action(0) == "stop"


def test_an_mdp_takes_one_structure_and_none_from_a_neighbour(export):
    files = {"m.tra": "1 2 2\n0 0 0 1 go\n0 1 0 1 go\n", "m1.srew": "1 1\n0 3\n", "m2.srew": "1 1\n0 4\n"}
    path = export({**files, "m3.tra": "", "m3.srew": "not ours"})
    with pytest.warns(UserWarning, match=r"first of the reward structures \['1', '2'\]"):
        assert read(path).rewards.tolist() == [[3, 3]]
    assert read(path, rewards="2").rewards.tolist() == [[4, 4]]
    assert list(read(path, rewards="2").actions) == ["go", "go 2"]


def test_time_is_inferred_only_where_it_is_plain(saved):
    assert read(saved("2 2\n0 1 1\n1 0 1\n", "m.tra")).time == "discrete"
    assert read(saved("# Transitions (CTMC)\n2 2\n0 1 1\n1 0 1\n", "m.tra")).time == "continuous"
    doubtful = saved("2 2\n0 1 0.9\n1 0 1\n", "m.tra")
    with pytest.raises(mk.ModelError, match=r"state 0 sum to 0.9.*time option"):
        read(doubtful)
    assert read(doubtful, time="continuous").time == "continuous"


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("m.tra", "1000000000000 1\n0 0 1\n", "states is past the limit"),
        ("m.tra", "90000000 1\n0 0 1\n", "without any transition is past the limit"),
        ("m.tra", "dtmc\n0 999999999999 1\n", "line 2: state 999999999999 is out of range"),
        ("m.tra", "# Transitions (IMDP)\n1 1 1\n0 0 0 [1,1]\n", "interval MDP"),
        ("m.tra", "1 1 1\n0 0 0 [1,1]\n", "interval models"),
        ("m.tra", "# Transitions (LTS)\n1 1 1\n0 0 0\n", "LTS"),
        ("m.tra", "ma\n0 0 0 1\n", "Markov automaton"),
        ("m.tra", "3 5\n0 1 1\n", "promises 5 transitions, but there are 1"),
        ("m.tra", "3 1\n0 1\n", "line 2: expected 'state target value"),
        ("m.tra", "3 1\n0 1 nan\n", "line 2: 'nan' is not a finite number"),
        ("m.tra", "3 1\n0 1 -1\n", "line 2: -1 is negative"),
        ("m.sta", "(x)\n0:(0)\n1:(1)\n", "m.sta: state 2 is missing"),
        ("m.sta", "(x)\n0:(0)\n1:(1)\n2:(1)\n", "m.sta: .* more than once"),
        ("m.lab", '0="init"\n0: 4\n', "m.lab, line 2: label '4' was not declared"),
        ("m1.srew", "4 0\n", "rewards for 4 states"),
        ("m2.trew", "3 1\n0 2 1\n", "line 2: the model has no such transition"),
    ],
)
def test_bad_files_name_the_line_and_cause(export, name, text, message):
    with pytest.raises(mk.ModelError, match=message):
        read(export({**QUEUE, name: text}))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.filterwarnings("error")
def test_an_mdp_round_trip(tmp_path, random_model, seed):
    states = mk.Space(
        {"x": [0, 0, 1, 1, -2], "on": [True, False] * 2 + [True]}, sets={"low": [1, 1, 0, 0, 1]}, start=(1, True)
    )
    model = random_model(seed, states=states, actions=["a", "b", "c"])
    write(model, tmp_path / "m.tra")
    back = read(tmp_path / "m.tra")
    assert (list(back.states), back.states.start, list(back.actions)) == (list(states), (1, True), ["a", "b", "c"])
    assert (back.sense, back.states.sets["low"].tolist()) == (model.sense, [1, 1, 0, 0, 1])
    np.testing.assert_array_equal(back.rewards, model.rewards)
    np.testing.assert_array_equal(*([matrix.toarray() for matrix in each.transitions] for each in (back, model)))


def test_a_chain_round_trip_leaves_nothing_of_the_older_model(tmp_path, export):
    chain = read(export(QUEUE))
    write(chain, tmp_path / "m.tra")
    assert read(tmp_path / "m.tra").steady_state().parts == chain.steady_state().parts
    write(mk.MarkovChain([[1]]), tmp_path / "m.tra")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["m.lab", "m.sta", "m.tra"]


def test_what_the_format_cannot_hold(tmp_path, saved, workshop):
    with pytest.raises(mk.ModelError, match="uniformize"):
        write(workshop, tmp_path / "m.tra")
    with pytest.warns(UserWarning, match="clock rate.*switches.*state labels"):
        write(workshop.uniformize(10), tmp_path / "m.tra")
    assert 10 * mk.solve(read(tmp_path / "m.tra")).gain == pytest.approx(mk.solve(workshop).gain)
    saved("somebody's", "other1.srew")
    with pytest.raises(mk.ModelError, match="would be read as part of it"):
        write(mk.MarkovChain([[1]]), tmp_path / "other.tra")


def storm_value(path, formula):
    stormpy = pytest.importorskip("stormpy")
    rewards = [str(file) if file.exists() else "" for file in map(path.with_suffix, [".srew", ".trew"])]
    model = stormpy.build_sparse_model_from_explicit(str(path), str(path.with_suffix(".lab")), *rewards)
    return stormpy.model_checking(model, stormpy.parse_properties(formula)[0]).at(model.initial_states[0])


@pytest.mark.parametrize("seed", [0, 2, 4])
def test_storm_agrees_on_an_mdp(tmp_path, random_model, seed):
    model = random_model(seed)
    write(model, tmp_path / "m.tra", dialect="storm")
    for each in (model, read(tmp_path / "m.tra")):
        value = mk.solve(each, mk.FiniteHorizon(20)).value(0)
        assert storm_value(tmp_path / "m.tra", "Rmax=? [C<=20]") == pytest.approx(value, rel=1e-12)


@pytest.mark.parametrize("make", [mk.MarkovChain, mk.MarkovChain.from_rates])
def test_storm_agrees_on_a_chain(tmp_path, make):
    states = mk.Space({"x": range(3)}, sets={"top": [0, 0, 1]})
    chain = make([[0.5, 0.5, 0], [0.1, 0.2, 0.7], [0.6, 0.3, 0.1]], states=states, rewards=[1, 0, 5])
    write(chain, tmp_path / "m.tra", dialect="storm")
    for steady in (chain.steady_state(), read(tmp_path / "m.tra").steady_state()):
        assert storm_value(tmp_path / "m.tra", 'LRA=? ["top"]') == pytest.approx(steady.probability("top"), rel=1e-5)
        assert storm_value(tmp_path / "m.tra", "R=? [LRA]") == pytest.approx(steady.gain, rel=1e-5)


@pytest.mark.parametrize("word", ["A", "R", "W", "min", "double", "rate", "true", "Pmax", "endmodule", "of", "pomdp"])
def test_keywords_are_not_written_as_names(tmp_path, word):
    states = mk.Space({word: [0, 1]}, sets={word: [0, 1], f"{word}_": [1, 0]})
    model = mk.MDP.from_arrays([np.eye(2)] * 2, [[1, 2], [3, 4]], states=states, actions=[word, "go"])
    with pytest.warns(UserWarning, match=f"keywords.*{word} as {word}_"):
        write(model, tmp_path / "m.tra")
    back = read(tmp_path / "m.tra")
    assert (list(back.states.variables), set(back.actions)) == ([f"{word}_"], {f"{word}_", "go"})
    assert word not in back.states.sets
    assert back.states.sets[f"{word}_"].tolist() == [1, 0]
    assert (tmp_path / "m.lab").read_text().startswith('0="init" 1="deadlock"')
    write(model, tmp_path / "s.tra", dialect="storm")
    assert word in read(tmp_path / "s.tra").states.sets


def test_a_keyword_as_the_name_of_a_reward(tmp_path):
    model = mk.EventModel({"x": [0]}, time="discrete")
    model.flow("rate", 2)
    with pytest.warns(UserWarning) as caught:
        write(mk.solve(model.build()).chain, tmp_path / "m.tra")
    assert "rate as rate_" in str(caught[0].message)
    assert read(tmp_path / "m.tra").steady_state().parts == {"rate_": 2}


@pytest.mark.parametrize("values", [[0.5, 1.0], [0, 2**31], [-(2**30) - 1, 2**30], [0, 1e300]])
def test_prism_takes_only_integers_as_variables(tmp_path, values):
    write(mk.MarkovChain(np.eye(2), states={"x": [-1.0, 2.0]}), tmp_path / "m.tra")
    assert (tmp_path / "m.sta").read_text() == "(x)\n0:(-1)\n1:(2)\n"
    with pytest.warns(UserWarning, match="32-bit integers for 'x'"):
        write(mk.MarkovChain(np.eye(2), states={"x": values}), tmp_path / "m.tra")
    assert not (tmp_path / "m.sta").exists()
