import csv
import json
from dataclasses import fields
from pathlib import Path

import pytest

import mdpkit as mk
from mdpkit.cli.cases import values_of
from mdpkit.rental.paper import TABLE_1

FLAGS = (
    "--fleet-size 30 --revenue 50 --holding-cost 1 --lost-sale-cost 100 --outside-rent 30 --expansion-cost 10 "
    "--return-cost 0 --arrival-rate 2.5 --service-rate 0.1"
)
QUICK = "rental --example --batch-size 5"


def decisions(records):
    return [(record["batch_size"], record["return_point"]) for record in records]


def test_the_example_is_explained_in_a_planners_words(run):
    result = run("rental --example")
    assert result.out.startswith(
        "Hire 5 items when the stock runs out.\nHand back the 5 items when the stock reaches 6."
    )
    assert "1,200.53" in result.out
    assert "stays best while the outside rent is between 26.2 and 35.56" in result.out
    assert result.err == ""


def test_flags_alone_give_one_object(run):
    plan = run(f"rental {FLAGS} --json --no-range").json
    assert (plan["name"], plan["batch_size"], plan["return_point"], plan["error"]) == ("scenario", 5, 6, None)
    assert plan["profit"] == pytest.approx(1200.534, abs=0.002)
    assert {"loss_probability", "mean_rented", "mean_stock", "time_expanded", "expansion_rate"} <= set(plan["metrics"])
    assert "stable_range" not in plan


def test_every_field_of_a_scenario_has_a_flag(run):
    values = dict(
        zip(
            [field.name for field in fields(mk.rental.Scenario)],
            [3, 2, 9, 4, 5, 6, 7, 8, 1.5, 0.5, 0.25, 2, 1.2, 1.1, 0.9],
            strict=True,
        )
    )
    line = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in values.items())
    assert run(f"rental {line} --json --no-range").json["scenario"] == values


def test_a_zero_counts_as_given(run):
    assert decisions([run("rental --example --outside-rent 0 --json --no-range").json]) == [(13, 15)]


def test_a_scenario_file_gives_the_papers_table(run):
    with open("table.csv", "w", newline="") as stream:
        writer = csv.DictWriter(
            stream, [name for name in mk.rental.EXAMPLE.to_dict() if name != "batch_size"], extrasaction="ignore"
        )
        writer.writeheader()
        writer.writerows(row.scenario.to_dict() for row in TABLE_1)
    assert decisions(run("rental table.csv --json").json) == [(row.batch_size, row.return_point) for row in TABLE_1]


def test_flags_win_over_the_file_and_the_file_over_the_example(run, files):
    records = run("rental depots.csv --example --batch-size 5 --json").json
    assert [(each["name"], each["scenario"]["outside_rent"], each["notes"]) for each in records] == [
        ("north", 30, {"owner": "007"}),
        ("south", 60, {"owner": "=1+1"}),
    ]
    records = run("rental depots.csv --example --batch-size 5 --outside-rent 7 --json").json
    assert [each["scenario"]["outside_rent"] for each in records] == [7, 7]


def test_a_file_of_one_row_is_a_list_but_is_explained_in_full(run):
    Path("one.csv").write_bytes("name;λ;Q\nSüd;2,5;5\n".encode("utf-16"))
    assert decisions(run("rental one.csv --example --json --no-range").json) == [(5, 6)]
    assert "is between 4 and 73.78" in run("rental one.csv --example").out


def test_reader_options_reach_the_reader(run):
    Path("old.csv").write_bytes("name;fleet_size;revenue\nСклад;5;1.500\n".encode("cp1251"))  # noqa: RUF001
    (record,) = run("rental old.csv --example --batch-size 2 --no-range --encoding cp1251 --decimal , --json").json
    assert (record["name"], record["scenario"]["revenue"]) == ("Склад", 1500)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0:60:30", [0, 30, 60]),
        ("0.1:0.7:0.2", [0.1, 0.3, 0.5, 0.7]),
        ("0:10:4", [0, 4, 8]),
        ("3:1:-1", [3, 2, 1]),
        ("5:5:1", [5]),
        ("1e3, 2:3:1,0.5", [1000, 2, 3, 0.5]),
    ],
)
def test_ranges_include_their_stop(text, values):
    assert values_of("revenue", text) == values


def test_vary_searches_anew_at_each_value(run):
    records = run("rental --example --vary outside-rent=0:60:30 --json").json
    assert decisions(records) == [(13, 15), (5, 6), (3, 4)]
    assert [each["varied"] for each in records] == [{"outside_rent": rent} for rent in (0, 30, 60)]


def test_vary_multiplies_the_rows_of_a_file(run, files):
    records = run("rental depots.csv --example --vary batch_size=1,2 --vary revenue=40,50 --json").json
    assert [(each["name"], each["scenario"]["batch_size"], each["scenario"]["revenue"]) for each in records] == [
        (name, size, revenue) for name in ("north", "south") for size in (1, 2) for revenue in (40, 50)
    ]


def test_the_table_marks_the_edge_and_says_never(run):
    out = run("rental --example --vary outside_rent=0,900 --vary return_cost=0,1e6 --max-batch-size 5").out
    rows = [line.split()[:5] for line in out.splitlines()[2:5]]
    assert rows == [
        ["0", "0", "*5", "0", "8"],
        ["0", "1000000", "*5", "once", "never"],
        ["900", "0", "-", "never", "-"],
    ]
    assert "a larger --max-batch-size may do better" in out


def test_stepwise_search(run):
    plan = run("rental --example --stepwise --json --no-range").json
    assert (plan["search"]["method"], plan["batch_size"]) == ("stepwise", 5)


def test_theory_on_request(run):
    theory = run(f"{QUICK} --theory --discount-rate 0.2 --json --no-range").json["theory"]
    holds = {claim["name"]: claim["holds"] for claim in theory["claims"]}
    assert (theory["discount_rate"], holds["Assumption P"], holds["Theorem 1 (ii)"]) == (0.2, False, True)
    assert "Assumption P does not hold" in run(f"{QUICK} --theory --no-range").out


def test_a_scenario_outside_the_theory_keeps_its_plan(run):
    result = run(f"{QUICK} --vary delivery_time=0,1 --theory --range --output t.csv --json")
    assert [each["theory"] is None for each in result.json] == [False, True]
    assert all(each["stable_range"]["low"] < 30 < each["stable_range"]["high"] for each in result.json)
    assert result.err.startswith("mdpkit: warning: example, delivery_time=1: the theory is not checked")
    assert result.err.count("\n") == 1


def test_a_failed_scenario_loses_no_other(run):
    result = run("rental --example --vary arrival_rate=1e9,2.5 --json --output plans.csv", expect=3)
    failed, solved = result.json
    assert "too large" in failed["error"]
    assert (failed["profit"], failed["metrics"], solved["batch_size"]) == (None, None, 5)
    assert result.err.startswith("mdpkit: error: example, arrival_rate=1000000000: ")
    with open("plans.csv") as stream:
        rows = list(csv.DictReader(stream))
    assert [(row["batch_size"], bool(row["error"])) for row in rows] == [("", True), ("5", False)]
    assert "failed" in run("rental --example --vary arrival_rate=1e9,2.5", expect=3).out


def test_a_single_scenario_that_does_not_converge(run, monkeypatch):
    def stall(*_, **__):
        raise mk.ConvergenceError("stalled")

    monkeypatch.setattr("mdpkit.cli.questions.best_plan", stall)
    assert run("rental --example --json", expect=3).json["error"] == "stalled"


def test_resume_repeats_nothing_and_refuses_another_study(run, monkeypatch):
    line = "rental --example --vary outside_rent=30,60 --max-batch-size 6 --resume done.jsonl --json"
    first = run(line)
    monkeypatch.setattr("mdpkit.cli.questions.best_plan", None)
    assert run(line) == first
    for other in (line + " --stepwise", line + " --revenue 51", line.replace("size 6", "size 7")):
        assert "different study" in run(other, expect=2).err


def test_local_processes_give_the_same_answers(run, files):
    line = "rental depots.csv --example --batch-size 5 --json"
    assert run(line + " --jobs 2") == run(line)


def test_a_dask_cluster_gives_the_same_answers(run, files):
    distributed = pytest.importorskip("distributed")
    line, local = "rental depots.csv --example --batch-size 5 --json", {"dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
        scheduler_kwargs=local,
        silence_logs=50,
    ) as cluster:
        assert run(f"{line} --scheduler {cluster.scheduler_address}").json == run(line).json
        assert sum(worker.state.executed_count for worker in cluster.workers.values()) == 2


def test_output_files(run, files):
    import openpyxl

    line = "rental depots.csv --example --batch-size 5"
    assert run(f"{line} --json --output p.json").json == json.loads(Path("p.json").read_text())
    run(f"{line} --output p.xlsx")
    header, *rows = openpyxl.load_workbook("p.xlsx").active.rows
    south = {head.value: cell for head, cell in zip(header, rows[1], strict=True)}
    assert (south["owner"].value, south["owner"].data_type, south["outside_rent"].value) == ("=1+1", "s", 60)


def test_a_note_never_hides_a_result(run):
    Path("s.csv").write_text("name,Q,profit\na,5,good\nb,5,poor\n")
    assert "1,200.53" in run("rental s.csv --example --output p.csv").out
    with open("p.csv") as stream:
        row = next(csv.DictReader(stream))
    assert (row["profit"][:7], row["profit_"]) == ("1200.53", "good")


def test_report(run):
    run("rental --example --fleet-size 4 --arrival-rate 0.3 --batch-size 2 --report plan.html")
    assert "Hire 2 items" in Path("plan.html").read_text(encoding="utf-8")


def test_reproduce(run, monkeypatch):
    tables = mk.rental.reproduce()
    monkeypatch.setattr(mk.rental, "reproduce", lambda: tables)
    record = run("reproduce --json").json
    assert [row["example"] for row in record["table1"]["rows"] if not row["agrees"]] == [6]
    out = run("reproduce --output all.csv").out
    assert "6 outside_rent 50 1187.473 1187.129 3 3 4 4 NO" in " ".join(out.split())
    assert all(note in out for table in tables.values() for note in table.notes)
    assert len(Path("all.csv").read_text().splitlines()) == 1 + sum(len(table.rows) for table in tables.values())
