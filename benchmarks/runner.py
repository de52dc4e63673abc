"""Run each solver's settings in processes of their own, and keep the fastest that gives the right answer."""

import importlib.util
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import psutil

from benchmarks.adapters import ADAPTERS
from benchmarks.adapters.base import Setting
from benchmarks.workloads import WORKLOADS

Record = dict[str, Any]


@dataclass(frozen=True)
class Case:
    """A workload and a criterion. A case that mdpkit runs ``alone`` is too large for the peers and the reference."""

    workload: str
    discount: float | None = None
    alone: bool = False
    steady_state: bool = False

    @property
    def name(self) -> str:
        criterion = "average" if self.discount is None else f"discount {self.discount}"
        return f"{self.workload}, {criterion}" + ", steady state" * self.steady_state


def describe(setting: Setting) -> str:
    return ", ".join(f"{name}={value}" for name, value in setting.items()) or "default"


def _others_seconds() -> float:
    """A running total of the processor time used by everything but the trials."""
    machine, ours = psutil.cpu_times(), os.times()
    return machine.user + machine.nice + machine.system - ours.children_user - ours.children_system


def run_trial(case: Case, solver: str, setting: Setting, limit: float, solve_limit: float) -> Record:
    """The facts of one trial. Its ``status`` is solved, wrong, out of time, too large or failed."""
    job = {"solver": solver, "setting": setting, "limit": limit, "solve_limit": solve_limit, **asdict(case)}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "facts.json")
        path.write_text("{}")
        command = [sys.executable, "-m", "benchmarks.trial", json.dumps(job), str(path)]
        start, others = time.perf_counter(), _others_seconds()
        process = subprocess.run(command, cwd=Path(__file__).parent.parent, capture_output=True, text=True)
        busy_cores = (_others_seconds() - others) / (time.perf_counter() - start)
        record: Record = json.loads(path.read_text()) | {"setting": describe(setting), "busy_cores": busy_cores}
    if process.returncode == -signal.SIGALRM:
        record |= {"status": "out of time", "limit": solve_limit if record["stage"] == "solve" else limit}
    elif "status" not in record:
        last_words = (process.stderr or process.stdout).strip().rpartition("\n")[2]
        record |= {"status": "failed", "reason": last_words or f"exit code {process.returncode}"}
    return record


def rounded(number: float) -> str:
    """Three significant digits, with no exponent at the sizes of times and ratios."""
    return f"{float(f'{number:.3g}'):,g}"


def outcome(record: Record) -> str:
    """A trial's result in a few words."""
    match record["status"]:
        case "solved":
            return f"{rounded(record['solve'])} s"
        case "wrong":
            return f"wrong by {record['error']:.1g}"
        case "out of time":
            return f"> {rounded(record['limit'])} s" + ("" if record["stage"] == "solve" else f" in {record['stage']}")
        case "failed":
            return f"failed: {record['reason']}"
    return str(record["status"])


def run_solver(case: Case, solver: str, *, limit: float, all_settings: bool = False) -> Record | None:
    """The solver's best trial, with the outcome of every setting under ``tried``; None if it lacks the criterion."""
    adapter = ADAPTERS[solver]
    settings = adapter.best_settings(WORKLOADS[case.workload].family, case.discount)
    if all_settings:
        settings = settings + [other for other in adapter.all_settings(case.discount) if other not in settings]
    if not settings:
        return None
    if importlib.util.find_spec(adapter.package) is None:
        return {"status": "not installed"}
    best: Record | None = None
    tried = {}
    for setting in settings:
        to_beat = best["solve"] if best and best["status"] == "solved" else float("inf")
        # A setting that has clearly lost is stopped early.
        record = run_trial(case, solver, setting, limit, min(limit, 1.2 * to_beat + 0.3))
        tried[record["setting"]] = outcome(record)
        print(f"{case.name}: {solver} ({record['setting']}): {outcome(record)}", file=sys.stderr, flush=True)
        if best is None or (record["status"] == "solved" and record["solve"] < to_beat):
            best = record
        if record["status"] == "too large":
            break
    return best and best | {"tried": tried}
