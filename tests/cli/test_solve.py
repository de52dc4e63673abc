from pathlib import Path

from pytest import approx


def test_a_square_table_of_counts(run):
    Path("counts.csv").write_text(",dry,wet\ndry,9,1\nwet,3,7\n")
    assert "normalize option" in run("solve counts.csv", expect=2).err
    assert "0.75" in run("solve counts.csv --normalize").out


def test_a_page_as_output_points_to_the_report_flag(run):
    assert "--report" in run("solve forest --output r.html", expect=2).err


def test_hitting_times(run):
    Path("ruin.csv").write_text("from,to,p\n0,0,1\n1,0,.6\n1,2,.4\n2,1,.6\n2,3,.4\n3,3,1\n")
    found = run("solve ruin.csv --until 0,3 --start 1 --json").json
    assert found["value"] == approx(35 / 19)
    assert [row["hitting_time"] for row in found["hitting_times"]] == approx([0, 35 / 19, 40 / 19, 0])
    assert run("solve ruin.csv --hitting-time 3 --json").json["hitting_times"][1] == {
        "state": 1,
        "hitting_time": None,
        "probability": approx(4 / 19),
    }
    assert "1.842105263" in run("solve ruin.csv --hitting-time 0,3").out
    for flags in ("--horizon 3", "--total", "--discount 0.9"):
        assert "--hitting-time" in run(f"solve ruin.csv {flags}", expect=2).err
    assert "names no state" in run("solve ruin.csv --until 0,7", expect=2).err
    assert "needs a Markov chain" in run("solve forest --hitting-time 1", expect=2).err


def test_rewards_in_a_second_file(run):
    Path("moves.csv").write_text("state,action,next,p\nup,rest,up,1\nup,run,up,1\n")
    Path("costs.csv").write_text("state,run,rest\nup,2,3\n")
    assert "has no rewards" in run("solve moves.csv").err
    assert run("solve moves.csv --rewards costs.csv --json").json["gain"] == approx(2)
    assert "would overwrite" in run("solve moves.csv --rewards costs.csv --output costs.csv", expect=2).err
