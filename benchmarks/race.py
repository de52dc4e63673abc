"""Race mdpkit on whole problems against the fastest peer that agrees with it. Each runs in a process of its own."""

import json
import signal
import subprocess
import sys
import time
from collections.abc import Iterable
from pathlib import Path
from statistics import geometric_mean
from typing import Any

from benchmarks import cases
from benchmarks.contenders import CONTENDERS
from benchmarks.reference import RTOL
from benchmarks.runner import rounded

Row = dict[str, Any]


def rows(names: Iterable[str], limit: float) -> list[Row]:
    table = [_race(name, limit) for name in names]
    ratios = [row.pop("ratio") for row in table if "ratio" in row]
    mean = {"Model": f"geometric mean of {len(ratios)}", "Speed-up": f"{rounded(geometric_mean(ratios or [1]))}x"}
    return [*table, *[mean] * bool(ratios)]


def _race(name: str, limit: float) -> Row:
    problem = cases.load(name)
    question = f"discount {problem.discount}" if problem.discount else problem.question
    row: Row = {"Model": name if name in cases.OWN else Path(name).stem, "States": f"{len(problem.starts) - 1:,}"}
    row["Question"] = question
    # A first run at the default tolerance compiles, and gives the figure to judge everybody by.
    first = _run(name, "mdpkit", 0, 4 * limit)
    ours = first and _run(name, "mdpkit", first[1], limit)
    if not (first and ours):
        return row | {"mdpkit": "failed"}
    best, fastest = limit, None
    for peer in list(CONTENDERS)[1:]:
        if theirs := _run(name, peer, first[1], best):
            best, fastest = min((best, fastest), (theirs[0], peer), key=lambda pair: pair[0])
    row |= {"mdpkit": f"{rounded(ours[0])} s", "Fastest peer": fastest or f"none within {limit:g} s"}
    print(row, best, file=sys.stderr, flush=True)
    return row | (
        {"Its time": f"{rounded(best)} s", "Speed-up": f"{rounded(best / ours[0])}x", "ratio": best / ours[0]}
        if fastest
        else {}
    )


def _run(name: str, solver: str, figure: float, limit: float) -> tuple[float, float] | None:
    """Give the seconds and the answer; None if it took too long, failed or disagreed with the figure."""
    command = [sys.executable, "-m", "benchmarks.race", name, solver, repr(abs(figure)), repr(limit)]
    done = subprocess.run(command, cwd=Path(__file__).parent.parent, capture_output=True, text=True)
    lines = [json.loads(line) for line in done.stdout.splitlines() if line.startswith("[")]
    if not lines or (figure and not abs(lines[0][1] - figure) <= 10 * RTOL * abs(figure)):
        return None
    return min(seconds for seconds, _ in lines), lines[0][1]


def _trial(name: str, solver: str, size: float, limit: float) -> None:
    problem, seconds = cases.load(name), 0.0
    # A quick run is made again on a fresh model, since the first includes loading the solver's code.
    for _ in range(3 if size else 1):
        if seconds > 5 or not (run := CONTENDERS[solver](problem, size)):
            return
        signal.setitimer(signal.ITIMER_REAL, limit)  # with no handler, it ends the process even in compiled code
        start, figure = time.perf_counter(), run()
        seconds = time.perf_counter() - start
        signal.setitimer(signal.ITIMER_REAL, 0)
        print(json.dumps([seconds, float(figure)]), flush=True)


if __name__ == "__main__":
    _trial(sys.argv[1], sys.argv[2], float(sys.argv[3]), float(sys.argv[4]))
