import json
import shlex
from pathlib import Path
from typing import NamedTuple

import pytest

from mdpkit.cli import main


def refuse_constant(name):
    raise AssertionError(f"{name} is not JSON")


class Run(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=refuse_constant)


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run a command line in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(line, expect=0):
        result = Run(main(shlex.split(line)), *capsys.readouterr())
        assert result.code == expect, result.err
        return result

    return run


@pytest.fixture
def files(run):
    texts = {
        # Repairing earns 10 for 10 steps in 11 and pays 12 in the other: 8 a step.
        "machine.csv": "state,action,next state,probability,reward\n"
        "up,run,up,0.9,10\nup,run,down,0.1,10\ndown,repair,up,1,-12\ndown,wait,down,1,0\n",
        "islands.csv": "state,action,next state,probability,reward\na,go,b,1,1\nb,go,b,1,2\n007,go,007,1,5\n",
        "fork.csv": "from,to,probability\na,b,0.25\na,c,0.75\nb,b,1\nc,c,1\n",
        "link.tra": "# Transitions (CTMC)\n2 2\n0 1 1\n1 0 9\n",
        "link.lab": '0="init" 1="working"\n0: 0 1\n',
        "link.sta": "(faults,spare)\n0:(0,true)\n1:(1,false)\n",
        "depots.csv": "name,outside_rent,owner\nnorth,30,007\nsouth,60,=1+1\n",
    }
    for name, text in texts.items():
        Path(name).write_text(text)
    return texts
