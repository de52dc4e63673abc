"""Choices at events, models without a limit and proofs, on the command line."""

from pathlib import Path

import pytest

import mdpkit as mk


def test_each_event_has_its_rule_and_its_column(run):
    out = run("solve stock_rationing").out
    assert "8.203058155" in out and "production: " in out
    record = run("solve stock_rationing --json").json
    making = [row["stock"] for row in record["policy"] if row["production.on"]]
    assert making == list(range(8)) and record["cut_error"] < 1e-6


def test_a_model_without_a_limit(run):
    out = run("solve make_to_stock").out
    assert "21.84770902" in out and "the cut adds an estimated" in out and "Trusted in" in out
    assert "beyond the" not in out and "near the cut" not in out
    record = run("solve make_to_stock --discount-rate 0.1 --start -5 --json --output saved.mdpkit").json
    solution = mk.solve(mk.gallery.make_to_stock(), mk.Discounted(rate=0.1))
    assert record["value"] == pytest.approx(solution.value(-5))
    assert record["value_max"] == pytest.approx(solution.to_frame()["value"].max())
    assert list(record["steady_state"]["parts"]) == list(mk.gallery.make_to_stock().parts)
    assert run("solve saved.mdpkit --start -5 --json").json["value"] == record["value"]
    assert run("compare make_to_stock --method auto --method policy_iteration --json").json["verdict"] != "disagree"


def test_none_lifts_a_limit(run):
    record = run("solve inventory --set backlog_cost=0.2 --set backlog_limit=none --json").json
    assert record["gain"] == pytest.approx(14.5979, abs=5e-5)
    assert "cutting stock off at -20" in run("solve inventory --set backlog_cost=0.2").err


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("solve make_to_stock --set demand_rate=1.5", "unstable in 'stock'"),
        ("solve make_to_stock --until 0", "does not take a model without a limit"),
        ("solve make_to_stock --discount-rate 0.1 --start -100000", "beyond the trusted region"),
        ("solve make_to_stock --set demand_rate=none", "--set demand_rate needs a number"),
        ("prove machine.csv", "a proof reads a model's rules"),
        ("prove rationing", "did you mean 'stock_rationing'"),
        ("prove forest --output theorem.pdf", "must end in one of"),
    ],
)
def test_refusals(run, files, line, words):
    assert words in run(line, expect=2).err


def test_prove(run):
    out = run("prove stock_rationing --output theorem.tex --certificate proof.json").out
    assert "The values are convex in stock." in out and "threshold in stock" in out
    assert "convex in stock" in mk.Proof.check("proof.json") and "tabular" in Path("theorem.tex").read_text()
    rows = run("prove make_to_stock --json --output theorem.md").json["inequalities"]
    assert [row["inequality"] for row in rows if row["status"] == "proved"] == ["convex in stock"]
    assert "convex in stock" in Path("theorem.md").read_text()
    assert "Nothing is proved" in run("prove slow_server").out
