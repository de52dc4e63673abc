import os
from pathlib import Path

import pytest

import mdpkit as mk

EXAMPLE = "rental --example"
REFUSALS = {
    "rentl": "rentl",
    "--jsn": "--jsn",
    "rental": "--fleet-size",
    "rental a.csv b.csv": "b.csv",
    "rental absent.csv": "absent.csv",
    "rental ''": "empty name",
    "rental depots.csv": "no column for fleet_size",
    f"{EXAMPLE} --revenue": "--revenue",
    f"{EXAMPLE} --revenue nan": "'nan' is not a finite number",
    f"{EXAMPLE} --revenue 2,5": "decimal point",
    f"{EXAMPLE} --revenue -1": "revenue must be at least 0",
    f"{EXAMPLE} --fleet-size 3.5": "'3.5' is not a whole number",
    f"{EXAMPLE} --fleet-size 1e12": "too large",
    f"{EXAMPLE} --max-batch-size 0": "--max-batch-size must be at least 1",
    f"{EXAMPLE} --batch-size 5 --stepwise": "nothing to search",
    f"{EXAMPLE} --discount-rate 0.1": "only to --theory",
    f"{EXAMPLE} --theory --discount-rate 0": "above 0",
    f"{EXAMPLE} --sheet costs": "only to a scenario file",
    f"{EXAMPLE} --jobs 2": "needs a scenario file or --vary",
    f"{EXAMPLE} --vary revenue": "'='",
    f"{EXAMPLE} --vary revenu=1": "did you mean 'revenue'",
    f"{EXAMPLE} --vary revenue=1:2": "START:STOP:STEP",
    f"{EXAMPLE} --vary revenue=1,,2": "START:STOP:STEP",
    f"{EXAMPLE} --vary revenue=0:inf:1": "START:STOP:STEP",
    f"{EXAMPLE} --vary revenue=1e999999999": "START:STOP:STEP",
    f"{EXAMPLE} --vary revenue=1:2:0": "do not lead",
    f"{EXAMPLE} --vary revenue=2:1:1": "do not lead",
    f"{EXAMPLE} --vary revenue=0:1:1e-200": "more than 1,000,000",
    f"{EXAMPLE} --vary revenue=0:1000:1 --vary outside_rent=0:1000:1": "more than 1,000,000",
    f"{EXAMPLE} --vary revenue=5,-1": "at least 0",
    f"{EXAMPLE} --vary revenue=1 --vary revenue=2": "twice",
    f"{EXAMPLE} --vary revenue=1 --revenue 2": "only one",
    f"{EXAMPLE} --vary revenue=1,2 --jobs 0": "jobs must be",
    f"{EXAMPLE} --vary revenue=1,2 --report r.html": "one scenario",
    f"{EXAMPLE} --vary revenue=1,2 --resume machine.csv": "not the results file",
    "solve": "MODEL",
    "solve forrest": "did you mean 'forest'",
    "solve 'two\nlines.csv'": "two\\nlines.csv",
    "solve depots.csv": "no header with columns such as state",
    "solve machine.csv --set ages=3": "only to a gallery model",
    "solve machine.csv --rewards time": "does not apply",
    "solve machine.csv --start sideways": "names no state",
    "solve link.tra --discount 0.9": "use --discount-rate",
    "solve link.tra --report r.html": "Markov chain",
    "solve forest --sense min": "only to a file",
    "solve forest --set age=3": "did you mean 'ages'",
    "solve forest --set ages=2.5": "whole number",
    "solve forest --discount 1": "--total",
    "solve forest --discount 1.5": "below 1",
    "solve forest --discount 0.9 --total": "choose one",
    "solve forest --discount-rate 0.1": "use --discount",
    "solve forest --method fast": "unknown method",
    "solve forest --max-iterations 0": "max_iterations",
    "solve admission_control --discount 0.9": "use --discount-rate",
    "solve tandem_queues --set speeds=1:0,1:2": "different keys",
    "solve tandem_queues --start queue1=0": "names 31 states",
    "compare link.tra": "Markov chain",
    "compare forest --method fast": "unknown method",
}
DESTINATIONS = {
    f"{EXAMPLE} --output plan.txt": "must end in",
    f"{EXAMPLE} --output plan.mdpkit": "must end in",
    f"{EXAMPLE} --report plan.csv": "must end in",
    f"{EXAMPLE} --output absent/plan.csv": "folder does not exist",
    f"{EXAMPLE} --output machine.csv/plan.csv": "cannot write",
    f"{EXAMPLE} --output {'x' * 300}.csv": "cannot write",
    f"{EXAMPLE} --output folder.csv": "it is a folder",
    f"{EXAMPLE} --vary revenue=1,2 --resume r.json --output r.json": "would overwrite --resume",
    "rental depots.csv --example --output ./depots.csv": "would overwrite the scenario file",
    "rental depots.csv --example --resume depots.csv": "would overwrite the scenario file",
    "solve machine.csv --output same.csv": "would overwrite the model",
    "compare machine.csv --output folder.csv/../machine.csv": "would overwrite the model",
    "reproduce --output absent/tables.csv": "folder does not exist",
}


def assert_refused(run, files, line, cause):
    before = set(os.listdir())
    result = run(line, expect=2)
    assert (result.out, result.err.count("\n")) == ("", 1)
    assert result.err.startswith("mdpkit: error: ")
    assert cause in result.err
    assert set(os.listdir()) == before
    assert {name: Path(name).read_text() for name in files} == files


@pytest.mark.parametrize(("line", "cause"), REFUSALS.items())
def test_bad_input_gets_one_line(run, files, line, cause):
    assert_refused(run, files, line, cause)


@pytest.mark.parametrize(("line", "cause"), DESTINATIONS.items())
def test_destinations_are_checked_before_the_work(run, files, monkeypatch, line, cause):
    for work in ("cli.rental.gather", "cli.sources.load", "rental.reproduce"):
        monkeypatch.setattr(f"mdpkit.{work}", None)
    os.mkdir("folder.csv")
    os.link("machine.csv", "same.csv")
    assert_refused(run, files, line, cause)


def test_a_refused_run_leaves_an_older_output_whole(run, files):
    assert_refused(run, files, "solve forest --discount 2 --output machine.csv", "below 1")


def test_a_file_that_fails_late_does_not_lose_the_printed_answer(run):
    Path("s.csv").write_text(f"name,Q,remark\na,5,{'x' * 40_000}\n")
    result = run("rental s.csv --example --no-range --output plan.xlsx", expect=2)
    assert "Hire 5 items" in result.out
    assert os.listdir() == ["s.csv"]


@pytest.mark.parametrize(
    ("error", "code", "message"),
    [
        (KeyboardInterrupt(), 130, ""),
        (MemoryError(), 1, "out of memory"),
        (mk.MdpkitError("the workers were lost"), 1, "the workers were lost"),
        (mk.ConvergenceError("stalled"), 3, "stalled"),
        (KeyError("x"), 1, "a fault in mdpkit (KeyError"),
    ],
)
def test_other_endings(run, monkeypatch, error, code, message):
    def fail():
        raise error

    monkeypatch.setattr(mk.rental, "reproduce", fail)
    err = run("reproduce", expect=code).err
    assert message in err
    assert err.count("\n") == bool(message)
