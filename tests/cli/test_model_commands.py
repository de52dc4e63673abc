import os
from dataclasses import replace
from pathlib import Path

import pytest
from pytest import approx

import mdpkit as mk


def test_a_table_is_solved_for_the_long_run(run, files):
    record = run("solve machine.csv --json").json
    assert record["gain"] == approx(8)
    assert {row["state"]: row["action"] for row in record["policy"]} == {"up": "run", "down": "repair"}
    assert [row["probability"] for row in record["steady_state"]["distribution"]] == approx([10 / 11, 1 / 11])
    out = run("solve machine.csv").out
    assert "Average reward per step: 8 " in out
    assert "When state is down: repair." in out


@pytest.mark.parametrize(
    ("flags", "name", "value"),
    [
        ("--discount 0.5", "discounted", 10 / (1 - 0.45)),
        ("--discount 0", "discounted", 10),
        ("--discount 0.5 --method linear_programming", "discounted", 10 / (1 - 0.45)),
        ("--horizon 2", "finite_horizon", 19),
        ("--horizon 2 --discount 0.5", "finite_horizon", 14.5),
        ("--total --sense max", "total", 100),
    ],
)
def test_criteria(run, files, flags, name, value):
    Path("wear.csv").write_text(files["machine.csv"].replace("down,repair,up,1,-12\n", ""))
    record = run(f"solve wear.csv {flags} --start up --json").json
    assert (record["criterion"]["name"], record["value"]) == (name, approx(value))
    assert f"Starting from up: {value:.8g}"[:-1] in run(f"solve wear.csv {flags} --start up").out


def test_discounting_in_continuous_time(run):
    Path("flow.csv").write_text("state,action,next state,rate,reward rate\na,go,b,1,3\nb,go,a,1,3\n")
    assert run("solve flow.csv --discount-rate 0.5 --start a --json").json["value"] == approx(6)


@pytest.mark.parametrize(
    ("line", "parameters"),
    [
        ("admission-control --set buffer=1e1 --set arrival-rate=0.5", {"buffer": 10, "arrival_rate": 0.5}),
        ("parallel_queues --set buffer=3 --set service_rates=2,0.5", {"buffer": 3, "service_rates": (2, 0.5)}),
        ("tandem_queues --set buffer=3 --set speeds=1:0,2.5:7", {"buffer": 3, "speeds": {1: 0, 2.5: 7}}),
    ],
)
def test_gallery_parameters(run, line, parameters):
    model = mk.gallery.MODELS[line.split()[0].replace("-", "_")](**parameters)
    assert run(f"solve {line} --json").json["gain"] == approx(mk.solve(model).gain)


@pytest.mark.parametrize("name", mk.gallery.MODELS)
def test_every_gallery_model_prints(run, name):
    out = run(f"solve {name}").out
    assert out.startswith("Expected reward under FiniteHorizon" if name == "seats" else "Average ")
    assert "figure" not in out
    assert len(out.splitlines()) < 80


def test_a_file_wins_over_the_gallery(run, files):
    Path("forest").write_text(files["machine.csv"])
    assert run("solve forest --json").json["gain"] == approx(8)


def test_a_chain_gives_its_labels_probabilities(run, files):
    assert run("solve link.tra --json").json["steady_state"]["probabilities"]["working"] == approx(0.9)
    assert "working 0.9" in " ".join(run("solve link.tra").out.split())
    assert run("solve link.tra --start spare=false --json").json["start"] == {"faults": 1, "spare": False}


def test_a_chain_with_several_ends_needs_a_start(run, files):
    assert "--start 'a'" in run("solve fork.csv", expect=2).err
    rows = run("solve fork.csv --start a --json").json["steady_state"]["distribution"]
    assert [row["probability"] for row in rows] == approx([0, 0.25, 0.75])


def test_a_multichain_model_has_a_gain_for_each_start(run, files):
    result = run("solve islands.csv --json")
    assert [result.json[key] for key in ("gain", "gain_min", "gain_max", "steady_state")] == [None, 2, 5, None]
    assert result.err.startswith("mdpkit: warning: the steady state is left out")
    record = run("solve islands.csv --start 007 --json").json
    assert (record["gain"], record["steady_state"]["parts"]) == (5, {"reward": 5})


def test_a_stored_solution_is_shown_or_solved_again(run, files):
    first = run("solve machine.csv --discount 0.9 --method value_iteration --output kept.mdpkit --json").json
    assert run("solve kept.mdpkit --json").json == first | {"model": "kept.mdpkit"}
    again = run("solve kept.mdpkit --method policy_iteration --json").json
    assert (again["method"], again["criterion"]) == ("policy_iteration", first["criterion"])
    assert run("compare kept.mdpkit --method auto --json").json["criterion"] == first["criterion"]


def test_failure_to_converge_keeps_the_best_result(run):
    line = "solve admission_control --method relative_value_iteration --max-iterations 3"
    result = run(f"{line} --json --output best.csv", expect=3)
    assert "max_iterations" in result.json["error"]
    assert abs(result.json["gain"] - mk.solve(mk.gallery.admission_control()).gain) <= result.json["error_bound"]
    assert result.err.count("\n") == 1
    assert len(Path("best.csv").read_text().splitlines()) == 32
    assert run(line, expect=3).out.startswith("Not converged")
    assert run(f"{line} --atol 1e3 --json").json["error"] is None


def test_a_truncation_warning_is_one_line(run):
    result = run("solve parallel_queues --set buffer=2 --json")
    assert result.json["states"] == 9
    assert {line.split(": ")[1] for line in result.err.splitlines()} == {"warning"}
    assert "cut-off" in result.err


def test_report(run, files):
    Path("tags.csv").write_text(files["machine.csv"].replace("down", "<script>"))
    run("solve tags.csv --report policy.html")
    page = Path("policy.html").read_text(encoding="utf-8")
    assert "&lt;script&gt;" in page
    assert "<script>" not in page


def test_compare(run, files):
    record = run("compare machine.csv --json --output runs.tsv").json
    assert record["verdict"] == "identical"
    assert {each["method"]: each["value"] for each in record["runs"]}["pymdptoolbox"] == approx(8)
    assert len(Path("runs.tsv").read_text().splitlines()) == 1 + len(record["runs"])
    out = run("compare islands.csv --method policy_iteration --method pymdptoolbox").out
    assert "pymdptoolbox skipped" in " ".join(out.split())
    assert "linear_programming" not in out


def test_disagreement_is_a_failure(run, monkeypatch):
    broken = replace(mk.compare(mk.gallery.forest(), methods=["auto"]), verdict="disagree", reason="they differ")
    monkeypatch.setattr(mk.analysis, "compare", lambda *_, **__: broken)
    assert run("compare forest", expect=3).err == "mdpkit: error: they differ\n"


def test_a_name_may_begin_with_a_tilde(run, files):
    Path("~draft model.csv").write_text(files["machine.csv"])
    assert run("solve '~draft model.csv' --json --output '~draft policy.csv'").json["gain"] == approx(8)
    assert "repair" in Path("~draft policy.csv").read_text()


@pytest.mark.skipif(not Path("/dev/fd").is_dir(), reason="pipes have no names here")
def test_a_model_may_come_through_a_pipe(run, files):
    reader, writer = os.pipe()
    os.write(writer, files["machine.csv"].encode())
    os.close(writer)
    assert run(f"solve /dev/fd/{reader} --json").json["gain"] == approx(8)
    os.close(reader)
