"""A user's script is checked by mypy and completed by an editor."""

import os
import re
import subprocess
import sys
from pathlib import Path

import jedi
import pytest

ROOT = Path(__file__).parent.parent
SCRIPT = """\
import mdpkit as mk

queue = mk.EventModel({"jobs": range(5)})
shop = mk.EventModel({"stock": range(5)}, time="discrete")
clock: float | None = queue.build().uniformize().clock_rate
gain: float = mk.solve(shop.build(), mk.Discounted(0.9)).steady_state().gain
profit: float = mk.rental.best_plan(mk.read_scenarios("depots.csv")[0].scenario).profit
mk.solve(mk.gallery.forest()).plot(kind="values").set_title("forest")
saved = mk.read("saved.mdpkit")
assert isinstance(saved, mk.MDP)
print(saved.transitions, shop.build().rewards)
queue.build().uniformise()  # wrong
shop.build().uniformize()  # wrong
mk.read("saved.mdpkit").stationnary()  # wrong
mk.solve(queue)  # wrong
mk.gallery.forest().rates  # wrong
mk.slove  # wrong
"""


def test_mypy_finds_the_slips_in_a_script_and_nothing_else(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", str(tmp_path / "script.py")]
    done = subprocess.run(command, cwd=ROOT, env=os.environ | {"MYPYPATH": str(ROOT)}, capture_output=True, text=True)
    wrong = {number for number, line in enumerate(SCRIPT.splitlines(), 1) if line.endswith("# wrong")}
    assert set(map(int, re.findall(r"script\.py:(\d+): error", done.stdout))) == wrong, done.stdout


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ('mk.EventModel({"jobs": range(5)}).build().', {"uniformize", "states"}),
        ('mk.read("saved.mdpkit").', {"transitions", "rates", "stationary", "error_bound"}),
        ("mk.solve(mk.gallery.forest()).steady_state().", {"mean", "plot"}),
    ],
)
def test_an_editor_completes_what_follows(typed, offered):
    script = jedi.Script(f"import mdpkit as mk\n{typed}", project=jedi.Project(ROOT))
    assert offered <= {completion.name for completion in script.complete()}
