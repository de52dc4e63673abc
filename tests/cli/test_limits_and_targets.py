from pathlib import Path

from pytest import approx

import mdpkit as mk


def test_a_promise_as_a_flag_and_as_a_column(run):
    assert (
        "The promise to lose at most 0.5% of the customers costs 6.29" in run("rental --example --max-loss 0.005").out
    )
    Path("depots.csv").write_text("name,max loss\nstrict,0.5%\nfree,\n")
    strict, free = run("rental depots.csv --example --json").json
    assert (strict["batch_size"], free["batch_size"], free["promise_cost"]) == (8, 5, None)
    assert "promise" in run("rental depots.csv --example").out


def test_limits_on_a_table(run):
    Path("m.csv").write_text("state,action,next,probability,reward,Measure: fuel\na,slow,a,1,1,0\na,fast,a,1,3,4\n")
    found = run("solve m.csv --at-most fuel=1 --json").json
    assert found["gain"] == approx(1.5) and found["deterministic_loss"] == approx(0.5)
    assert found["limits"] == [{"name": "fuel", "at_most": 1, "attained": approx(1), "price": approx(0.5)}]
    assert "with chance 0.25" in run("solve m.csv --at-most fuel=1").out


def test_the_labels_of_a_tra_file_are_targets(run):
    states = mk.Space(
        {"x": range(4)}, sets={"broke": [1, 0, 0, 0], "rich": [0, 0, 0, 1], "over": [1, 0, 0, 1]}, start=1
    )
    matrix = [[1, 0, 0, 0], [0.6, 0, 0.4, 0], [0, 0.6, 0, 0.4], [0, 0, 0, 1]]
    mk.write(mk.MarkovChain(matrix, states=states, rewards=[1, 1, 1, 1]), "ruin.tra")
    assert run("solve ruin.tra --reach rich --json").json["value"] == approx(4 / 19)
    assert run("solve ruin.tra --reach rich --avoid 2 --json").json["value"] == 0
    assert run("solve ruin.tra --until over --json").json["value"] == approx(35 / 19)
    assert run("solve ruin.tra --discount 0.5 --json").json["value"] == approx(2)
    assert run("solve forest --reach age=2 --sense min --start 0 --json").json["value"] == 0
    assert "FiniteHorizon(time=2)" in run("solve admission_control --horizon-time 2").out


def test_a_saved_solution_keeps_its_limits_when_it_is_solved_again(run):
    model = mk.MDP.from_arrays([[[1]], [[1]]], [[1, 3]], measures={"fuel": [[0, 4]]})
    mk.write(mk.solve(model, at_most={"fuel": 1}), "kept.mdpkit")
    assert run("solve kept.mdpkit --rtol 1e-6 --json").json["gain"] == approx(1.5)
    assert run("solve kept.mdpkit --at-most fuel=2 --json").json["gain"] == approx(2)


def test_a_deadline_for_a_target(run):
    with open("coin.csv", "w") as file:
        file.write("from,to,probability\na,a,0.5\na,b,0.5\nb,a,1\n")
    assert run("solve coin.csv --reach b --horizon 2 --start a --json").json["value"] == approx(0.75)
    assert "different criteria" in run("solve coin.csv --reach b --horizon 2 --discount 0.5", expect=2).err
