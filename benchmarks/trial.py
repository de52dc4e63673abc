"""Time one solver, at one setting, on one case. Run as a process of its own by ``benchmarks.runner``."""

import gc
import json
import resource
import signal
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.adapters import ADAPTERS
from benchmarks.adapters.base import Adapter, Answer, Setting
from benchmarks.reference import RTOL, gain_bounds, reference
from benchmarks.workloads import FAMILIES, WORKLOADS, Arrays, Vector, garnet

MOST_REPEATS = 15
REPEAT_FOR_SECONDS = 1.5
LARGE = 300_000  # states; above this a warm-up on the model itself costs too much


def peak_memory() -> int:
    """The most memory that this process has held, in bytes."""
    if sys.platform == "linux":  # there getrusage would count the parent's peak too
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _timed(limit: float, function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    # An alarm with no handler ends the process even in the middle of compiled code.
    signal.setitimer(signal.ITIMER_REAL, limit)
    gc.disable()  # as timeit does: collections would inflate the load time of solvers that take nested lists
    start = time.perf_counter()
    result = function(*arguments)
    seconds = time.perf_counter() - start
    gc.enable()
    signal.setitimer(signal.ITIMER_REAL, 0)
    return result, seconds


def _warm_up(adapter: Adapter, arrays: Arrays, family: str, steady_state: bool) -> None:
    """Compile what needs compiling. mdpkit picks its kernels by structure, so it needs a model of the same kind."""
    if adapter.package != "mdpkit":
        arrays = garnet(20)
    elif len(arrays.rewards) > LARGE:
        arrays = WORKLOADS[FAMILIES[family].tenfold if family == "rental" else FAMILIES[family].standard].build()
    result = adapter.solve(adapter.load(arrays), 1e-3)
    if steady_state:
        result.steady_state()


def judge(answer: Answer, arrays: Arrays, discount: float | None, truth: Vector | None) -> tuple[float, bool]:
    """The relative error, and whether the answer passes.

    With no reference, the error is the most that the Bellman residual allows, and a gain within its bounds passes.
    """
    if truth is None:
        lower, upper = gain_bounds(arrays, answer.values)
        slack = RTOL * abs(answer.gain)
        error = max(upper - answer.gain, answer.gain - lower) / abs(answer.gain)
        return error, bool(lower - slack <= answer.gain <= upper + slack)
    if discount is not None:
        found = answer.values
    else:
        found = np.mean(gain_bounds(arrays, answer.values)) if answer.gain is None else answer.gain
    error = float(np.abs(found - truth).max() / np.abs(truth).max())
    return error, error <= RTOL


def run(
    note: Callable[..., None],
    *,
    solver: str,
    setting: Setting,
    workload: str,
    discount: float | None,
    alone: bool,
    steady_state: bool,
    limit: float,
    solve_limit: float,
) -> None:
    """Measure, and ``note`` each fact at once, because the alarm may end the process at any point."""
    family, build = WORKLOADS[workload]
    arrays = build()
    note(states=len(arrays.rewards), entries=sum(matrix.nnz for matrix in arrays.transitions))
    stored = (array for matrix in arrays.transitions for array in (matrix.data, matrix.indices, matrix.indptr))
    note(input=arrays.rewards.nbytes + sum(array.nbytes for array in stored))
    if len(arrays.rewards) > ADAPTERS[solver].most_states:
        note(status="too large")
        return
    truth = None if alone else reference(arrays, discount)
    tolerance = np.nan if truth is None else RTOL * float(np.abs(truth).max())
    adapter = ADAPTERS[solver](setting, discount)
    if adapter.compiles:
        note(stage="warm-up")
        _timed(limit, _warm_up, adapter, arrays, family, steady_state)

    loads, solves = [], []
    while len(solves) < MOST_REPEATS and sum(solves) + sum(loads[1:]) < REPEAT_FOR_SECONDS:
        # Each repeat has a fresh model, so that nothing carries over from the last solve.
        note(stage="load")
        model, seconds = _timed(limit, adapter.load, arrays)
        loads.append(seconds)
        note(stage="solve", load=min(loads))
        result, seconds = _timed(limit if solves else solve_limit, adapter.solve, model, tolerance)
        solves.append(seconds)
        note(solve=min(solves), repeats=len(solves))
        if len(solves) == 1:
            if steady_state:
                note(stage="steady state")
                note(steady_state=_timed(limit, lambda solution: solution.steady_state().distribution, result)[1])
            note(memory=peak_memory())
            answer = adapter.read(result)
            note(gain=answer.gain, method=answer.method, error_bound=answer.error_bound)
            error, right = judge(answer, arrays, discount, truth)
            note(error=error)
        del model, result
    note(status="solved" if right else "wrong")


def main(job: str, path: str) -> None:
    facts: dict[str, Any] = {}

    def note(**news: Any) -> None:
        facts.update(news)
        Path(path).write_text(json.dumps(facts))

    run(note, **json.loads(job))


if __name__ == "__main__":
    main(*sys.argv[1:])
