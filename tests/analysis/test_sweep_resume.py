import functools
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

import mdpkit as mk
from mdpkit.analysis.sweeps import sweep
from mdpkit.analysis.sweeps.fingerprint import fingerprint

GRID = {"x": [1, 0, 3]}

SCRIPT = """
import sys, time
from pathlib import Path
from mdpkit.analysis.sweeps import sweep

NAMES = {"a", "b", "c"}

def build(x):
    while x >= 4 and Path("hold").exists():
        time.sleep(0.02)
    with open("calls", "a") as calls:
        calls.write(f"{x}\\n")
    return {"y": x * x + len(NAMES)}

result = sweep(build, {"x": range(8)}, resume="results.jsonl", jobs=int(sys.argv[1]))
assert "pandas" not in sys.modules
print(result.resumed, [row["y"] for row in result.results])
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "results.jsonl"


def counted():
    calls = []

    def build(x):
        calls.append(x)
        return {"y": 1 / x, "odd": [float("inf"), None, "é\n"]}

    return build, calls


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_killed_sweep_resumes_and_leaves_no_workers(tmp_path, path):
    (tmp_path / "study.py").write_text(SCRIPT)
    (tmp_path / "hold").touch()
    process = subprocess.Popen([sys.executable, "study.py", "2"], cwd=tmp_path, stderr=subprocess.DEVNULL)
    try:
        wait_until(lambda: process.poll() is not None or (path.exists() and path.read_bytes().count(b"\n") == 5))
        workers = psutil.Process(process.pid).children()
        assert len(workers) >= 2
        if os.name == "posix":
            with pytest.raises(mk.ModelError, match="another sweep is writing"):
                sweep(lambda x: {}, GRID, resume=path)
    finally:
        process.kill()
        process.wait()
    wait_until(lambda: all(map(has_ended, workers)))
    (tmp_path / "hold").unlink()
    output = subprocess.check_output([sys.executable, "study.py", "1"], cwd=tmp_path, text=True)
    assert output.strip() == f"4 {[x * x + 3 for x in range(8)]}"
    assert sorted((tmp_path / "calls").read_text().split()) == list("01234567")


def test_a_file_cut_at_any_byte_resumes(path):
    build, calls = counted()
    whole = sweep(build, GRID, resume=path)
    content = path.read_bytes()
    ends = [place for place, byte in enumerate(content) if byte == ord("\n")]
    for cut in sorted({*range(0, len(content), 23), *ends, *(end + 1 for end in ends)}):
        path.write_bytes(content[:cut])
        calls.clear()
        again = sweep(build, GRID, resume=path)
        assert again.resumed == max(content[:cut].count(b"\n") - 1, 0)
        assert calls == GRID["x"][again.resumed :]
        assert (again.results, again.errors, path.read_bytes()) == (whole.results, whole.errors, content)


def test_an_interrupt_keeps_finished_points_and_a_lack_of_memory_is_tried_again(path):
    def failing(x):
        if x != 1:
            raise KeyboardInterrupt if x == 3 else MemoryError
        return {"y": 1.0}

    with pytest.raises(KeyboardInterrupt):
        sweep(failing, GRID, resume=path, study="inverse")
    build, calls = counted()
    assert sweep(build, GRID, resume=path, study="inverse").resumed == 1
    assert calls == [0, 3]


def test_warm_starts_resume_to_the_same_digits(path):
    calls = []

    def build(x):
        calls.append(x)
        return mk.MDP.from_arrays([[[0.9, 0.1], [0.2, 0.8]]], [x, 1])

    run = functools.partial(sweep, build, {"x": range(9)}, method="relative_value_iteration", warm_start=True)
    whole = run(resume=path)
    path.write_bytes(b"".join(path.read_bytes().splitlines(keepends=True)[:3]))
    calls.clear()
    assert run(resume=path).results == whole.results != run(warm_start=False).results
    assert len(calls) == 7 + 9


def test_another_study_is_refused_and_the_file_is_left_alone(path):
    def study(factor):
        return lambda x: {"y": factor * x}

    sweep(study(1), GRID, resume=path)
    content = path.read_bytes()
    for build, grid, options, difference in [
        (study(2), GRID, {}, "build"),
        (lambda x: {"y": x}, GRID, {}, "build"),
        (study(1), {"x": [1, 0, 4]}, {}, "the points"),
        (study(1), GRID, {"rtol": 1e-3}, "options"),
        (study(1), GRID, {"criterion": mk.Total()}, "options"),
        (study(1), GRID, {"metrics": {"m": len}}, "metrics"),
        (study(1), GRID, {"study": "other"}, "name of the study"),
    ]:
        with pytest.raises(mk.ModelError, match=f"different study.*{difference}"):
            sweep(build, grid, resume=path, **options)
    assert path.read_bytes() == content


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda content: b"a,b\n1,2\n", "not the results file"),
        (lambda content: b"notes without a line end", "not the results file"),
        (lambda content: b"\xff\x00\n", "not the results file"),
        (lambda content: content.replace(b'"version": 1', b'"version": 2'), "format version 2"),
        (lambda content: content.replace(b'"point": 1,', b'"point": 1'), "line 3, is damaged"),
        (lambda content: content.replace(b'"point": 1,', b'"point": 3,'), "line 3, is damaged"),
    ],
)
def test_other_files_are_refused(path, change, message):
    build, _ = counted()
    sweep(build, GRID, resume=path)
    path.write_bytes(content := change(path.read_bytes()))
    with pytest.raises(mk.ModelError, match=message):
        sweep(build, GRID, resume=path)
    assert path.read_bytes() == content


def test_bad_paths(tmp_path):
    for path, message in [(tmp_path, "a folder"), (tmp_path / "no" / "file", "folder does not exist")]:
        with pytest.raises(mk.ModelError, match=message):
            sweep(lambda x: {}, GRID, resume=path)


@dataclass(frozen=True)
class Settings:
    price: float


@pytest.mark.parametrize(
    "holder",
    [
        lambda n: n,
        lambda n: {"a": [n]},
        lambda n: {n, 7},
        lambda n: np.full(2000, 5) + n * (np.arange(2000) == 1000),
        lambda n: np.array([n, None]),
        lambda n: pd.DataFrame({"a": [n], "b": ["x"]}),
        lambda n: Settings(n),
        lambda n: functools.partial(max, n),
        lambda n: functools.cache(lambda: n),
        lambda n: type("Local", (), {"price": n})(),
        lambda n: mk.MDP.from_arrays([[[1]]], [n]),
        lambda n: mk.CTMDP.from_arrays([[[0, n], [1, 0]]], [0, 1]),
    ],
)
def test_the_fingerprint_follows_what_a_function_reads(holder):
    def defined(number):
        namespace = {"__name__": "__main__", "INPUT": holder(number)}
        exec("def helper(): return INPUT\ndef build(x): return lambda: helper() or build", namespace)
        return fingerprint(namespace["build"])

    assert defined(1) == defined(1) != defined(2)


def test_solving_a_model_does_not_change_its_fingerprint():
    model = mk.MDP.from_arrays([[[0.9, 0.1], [0.2, 0.8]]], [2, 1], states=["a", "b"])
    before = fingerprint(model)
    mk.solve(model).steady_state().probability("a")
    assert fingerprint(model) == before


def test_a_results_file_of_the_first_release_resumes(tmp_path, monkeypatch):
    lines = (Path(__file__).parents[1] / "io" / "version1" / "sweep.jsonl").read_bytes().splitlines(keepends=True)
    (tmp_path / "r.jsonl").write_bytes(b"".join(lines[:3]))
    monkeypatch.setattr(mk, "__version__", "9.0.0")
    result = sweep(mk.gallery.admission_control, {"buffer": [30, 40, 50]}, resume=tmp_path / "r.jsonl")
    assert (result.resumed, result["gain"].round(6).tolist()) == (2, [13.583995] * 3)


def test_digests_of_mdpkits_own_objects_are_those_of_the_first_release():
    """Stored results files hold them, so a new field or base class must leave them as they are."""
    matrix = [[0.5, 0.5], [0, 1]]
    pinned = {
        "e54f0e2b": mk.Average(),
        "cf4a52db": mk.Discounted(0.9),
        "23892134": mk.Total(),
        "a1916e52": mk.FiniteHorizon(3),
        "88501876": mk.MDP.from_arrays([matrix], [1, 0]),
        "56409fa5": mk.MarkovChain(matrix),
        "67a5004d": mk.gallery.admission_control(),
        "00f61b6a": mk.EventModel({"x": range(2)}),
        "76683151": mk.rental.EXAMPLE,
        "e4447fc7": mk.solve,
    }
    assert [fingerprint(thing)[:8] for thing in pinned.values()] == list(pinned)


@pytest.mark.skipif(sys.platform == "win32", reason="there is no lock")
def test_the_lock_holds_within_one_process_and_after_a_read(tmp_path):
    path = tmp_path / "r.jsonl"

    def build(x):
        path.read_text()
        sweep(lambda x: {"y": x}, {"x": [1]}, resume=path, study="one")

    assert "another sweep is writing" in sweep(build, {"x": [1]}, resume=path, study="one").errors[0]


@pytest.mark.parametrize("folder", ["user/site-packages", "target"])
def test_a_library_installed_elsewhere_counts_by_its_name(tmp_path, monkeypatch, folder):
    home = tmp_path / folder
    (home / "tally-1.dist-info").mkdir(parents=True)
    (home / "tally-1.dist-info" / "RECORD").write_text("tally.py,,\n" * (folder == "target"))
    (home / "tally.py").write_text("cache = {}\ndef count(x):\n    return cache.setdefault(x, len(cache))\n")
    monkeypatch.syspath_prepend(home)
    monkeypatch.delitem(sys.modules, "tally", raising=False)
    count = __import__("tally").count
    before = fingerprint(count)
    count(1)
    assert fingerprint(count) == before


def test_a_good_row_has_no_error():
    frame = sweep(lambda x: {"y": 1 / x}, {"x": [1, 0]}).to_frame()
    assert [bool(row.error) for row in frame.itertuples()] == [False, True]
