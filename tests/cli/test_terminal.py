import io
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import typer

import mdpkit as mk
from mdpkit.cli import main
from mdpkit.cli.app import app

LABELS = ["<b>", "[red]x[/red]", "=1+1", ":smile:", "\x1b[2Jgone", "서울 €"]
NUMBER = r"-?\d[\d,.]*(?:e[-+]\d+)?%?"


class Screen(io.TextIOWrapper):
    def isatty(self):
        return True


@pytest.fixture
def screen(run, monkeypatch):
    def screen(line, columns=80, encoding="utf-8"):
        stream = Screen(io.BytesIO(), encoding=encoding)
        with monkeypatch.context() as patch:
            patch.setenv("COLUMNS", str(columns))
            patch.setattr(sys, "stdout", stream)
            assert main(line.split()) == 0
        return re.sub(r"\x1b\[[01]m", "", stream.buffer.getvalue().decode(encoding))

    return screen


@pytest.fixture
def odd_names(run):
    rows = "".join(f"{label},5,{label}\n" for label in LABELS)
    Path("odd.csv").write_text(f"name,Q,[bold]note\n{rows}", encoding="utf-8")
    rows = "".join(f"{label},{label},{LABELS[0]},1,1\n" for label in LABELS)
    Path("model.csv").write_text(f"state,action,next state,probability,reward\n{rows}", encoding="utf-8")


@pytest.mark.parametrize("line", ["rental odd.csv --example", "solve model.csv"])
@pytest.mark.parametrize(
    ("encoding", "last"), [("utf-8", "서울 €"), ("cp1252", "\\uc11c\\uc6b8 €"), ("ascii", "\\uc11c\\uc6b8 \\u20ac")]
)
def test_users_text_stays_text(screen, odd_names, line, encoding, last):
    out = screen(line, 200, encoding)
    assert "\x1b" not in out
    assert all(label in out for label in [*LABELS[:4], "\\x1b[2Jgone", last])


def test_json_is_exact_in_any_encoding(screen, odd_names):
    records = json.loads(screen("rental odd.csv --example --json", 20, "ascii"))
    assert [record["name"] for record in records] == LABELS


@pytest.mark.parametrize(
    "line",
    [
        "rental --example --batch-size 5 --vary revenue=50,5e9 --range",
        "solve tandem_queues --set buffer=1 --set stations=4",
    ],
)
def test_a_narrow_terminal_cuts_no_number(screen, line):
    wide, narrow = screen(line, 300), screen(line, 34)
    assert max(map(len, narrow.splitlines())) <= 34 < max(map(len, wide.splitlines()))
    assert set(re.findall(NUMBER, wide)) <= set(re.findall(NUMBER, narrow))


def test_version_and_help(run):
    assert run("--version").out == f"mdpkit {mk.__version__}\n"
    assert run("").out == run("-h").out
    assert "tandem_queues" in run("solve --help").out


def test_the_manual_names_every_flag():
    manual = (Path(__file__).parents[2] / "docs" / "commands.md").read_text(encoding="utf-8")
    commands = typer.main.get_command(app).commands.values()
    flags = {name for command in commands for each in command.params for name in each.opts + each.secondary_opts}
    documented = set(re.findall(r"--[a-z][a-z-]+", manual)) - {"--help", "--version"}
    assert {name for name in flags if name.startswith("--")} == documented


def test_the_example_needs_no_heavy_library():
    script = "import sys; from mdpkit.cli import main; main(['rental', '--example']); print(*sys.modules)"
    out = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert out.startswith("Hire 5 items")
    assert not {"pandas", "numba", "matplotlib", "scipy.optimize", "dask"} & set(out.splitlines()[-1].split())


@pytest.mark.skipif(os.name == "nt", reason="Windows reports a closed pipe differently")
def test_a_closed_pipe_ends_quietly_and_the_file_is_still_written(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "mdpkit", "rental", "--example", "--no-range", "--output", tmp_path / "plan.json"]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, check=False)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")
    assert json.loads((tmp_path / "plan.json").read_text())["batch_size"] == 5
