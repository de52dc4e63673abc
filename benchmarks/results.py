"""The results file, into which each run merges what it measured."""

import json
import os
import platform
from dataclasses import dataclass, field
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

import psutil

from benchmarks.runner import Case, Record, run_solver

PACKAGES = ("mdpkit", "stormpy", "mdpsolver", "quantecon", "pymdptoolbox", "numpy", "scipy", "numba")


def _machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    processor = next((line.partition(": ")[2] for line in lines if line.startswith("model name")), platform.machine())
    installed = {package.name.lower(): package.version for package in metadata.distributions()}
    versions = ", ".join(f"{name} {installed[name]}" for name in PACKAGES if name in installed)
    return (
        f"{processor}, {os.cpu_count()} cores, {psutil.virtual_memory().total / 2**30:.0f} GiB; "
        f"{platform.system()}, Python {platform.python_version()}; {versions}"
    )


@dataclass
class Results:
    """What has been measured so far, and the choices that narrow this run. An empty choice means the usual ones."""

    path: Path
    solvers: list[str] = field(default_factory=list)
    workloads: list[str] = field(default_factory=list)
    limit: float | None = None
    all_settings: bool = False
    outside_cases: list[Path] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.data: dict[str, Any] = json.loads(self.path.read_text()) if self.path.exists() else {}
        self._fresh: set[tuple[Case, str]] = set()

    def store(self, key: str, value: Any) -> None:
        """Save at once, so that an interrupted run keeps what it finished."""
        self.data |= {key: value, "machine": _machine()}
        self.path.parent.mkdir(parents=True, exist_ok=True)
        unfinished = self.path.with_suffix(".tmp")
        unfinished.write_text(json.dumps(self.data, indent=1) + "\n")
        unfinished.replace(self.path)

    def records(self, case: Case) -> dict[str, Record]:
        """Each solver's best trial on the case."""
        return dict(self.data.get("cases", {}).get(case.name, {}))

    def all_records(self) -> list[Record]:
        return [record for records in self.data.get("cases", {}).values() for record in records.values()]

    def measure(self, case: Case, usual_solvers: list[str], usual_limit: float) -> None:
        """Run the chosen solvers on the case, unless another section of this run already has."""
        if self.workloads and not any(part in case.workload for part in self.workloads):
            return
        for solver in self.solvers or usual_solvers:
            if (case, solver) in self._fresh or (case.alone and solver != "mdpkit"):
                continue
            self._fresh.add((case, solver))
            record = run_solver(case, solver, limit=self.limit or usual_limit, all_settings=self.all_settings)
            if record:
                record["measured"] = datetime.now(UTC).isoformat(timespec="seconds")
                self.store("cases", self.data.get("cases", {}) | {case.name: self.records(case) | {solver: record}})
