"""Run and time every method on one model."""

from __future__ import annotations

import importlib
import sys
import time
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from functools import partial
from typing import Literal

import numpy as np

from mdpkit.analysis import toolbox
from mdpkit.analysis.comparison import Comparison, MethodRun, judge
from mdpkit.analysis.toolbox import UnsuitedError, plan, run_toolbox
from mdpkit.cores import core
from mdpkit.display import Progress
from mdpkit.errors import ConvergenceError, ModelError, unknown_name
from mdpkit.models import Model
from mdpkit.models.steps.core import StepCore
from mdpkit.models.steps.periods import PeriodCore
from mdpkit.solvers import Criterion, Solution, solve
from mdpkit.solvers.problem import Problem
from mdpkit.solvers.solving import checked, fitting_methods

PEER = "pymdptoolbox"
LIBRARIES = {PEER: "mdptoolbox", "linear_programming": "scipy.optimize"}
# One reading of so short a time is mostly noise, so the best of a few is kept.
BRIEF_SECONDS, MOST_REPEATS = 0.02, 3


def compare(
    model: Model,
    criterion: Criterion | None = None,
    *,
    methods: Iterable[str] | None = None,
    rtol: float = 1e-8,
    time_limit: float = 10.0,
    progress: bool | None = None,
) -> Comparison:
    """Run every method that suits the criterion, and pymdptoolbox; then evaluate each one's policy exactly.

    A method that fails, runs out of time or cannot take the model gets a row that says so.

    Parameters
    ----------
    model : MDP or CTMDP
    criterion : Average, Discounted, FiniteHorizon, Total or Reach
        By default ``Average()``.
    methods : sequence of str, optional
        Names as for `solve`, and ``"pymdptoolbox"``.
    rtol : float
        The accuracy asked of each method.
    time_limit : float
        Seconds for each method, and again for evaluating each policy, checked between iterations.
    progress : bool, optional
        As for `solve`.

    Examples
    --------
    >>> from mdpkit import MDP
    >>> compare(MDP.from_arrays([[[0, 1], [1, 0]]], [1, 0])).verdict
    'identical'
    """
    model, criterion = checked(model, criterion)
    toolbox.check_limits(rtol, time_limit)
    names = _method_names(methods, criterion)
    # Work that the model caches would otherwise be charged to the first method.
    if not isinstance(core(model), StepCore | PeriodCore):
        _ = Problem.of(model, criterion).clock, core(model).pairs.owners
    for name in names:
        if name in LIBRARIES:
            importlib.import_module(LIBRARIES[name])
    runs: dict[str, MethodRun] = {}
    with Progress("comparing", progress) as line:
        for name in sorted(names, key=lambda name: name == PEER):
            line.update(name)
            known = (toolbox.beyond_reach(criterion, core(run)) for run in runs.values() if run.status == "solved")
            if name == PEER and (obstacle := next(filter(None, known), None)):
                runs[name] = MethodRun(method=name, status="skipped", note=obstacle)
            else:
                runs[name] = _warm(
                    partial(_run_peer if name == PEER else _run, model, criterion, name, rtol, time_limit)
                )
        line.update("evaluating the policies")
        return judge(model, criterion, [runs[name] for name in names], time_limit)


def _method_names(methods: Iterable[str] | None, criterion: Criterion) -> list[str]:
    fitting = ["auto", *fitting_methods(criterion), PEER]
    names = fitting if methods is None else [methods] if isinstance(methods, str) else list(dict.fromkeys(methods))
    for name in names:
        if name not in fitting:
            raise ModelError(f"for {criterion}: {unknown_name('method', name, fitting)}")
    if not names:
        raise ModelError(f"methods is empty; choose from {', '.join(fitting)}")
    return names


def _warm(attempt: Callable[[], MethodRun]) -> MethodRun:
    """Repeat a run that had to import or compile something, or was too brief to time."""
    runs = []
    for _ in range(MOST_REPEATS):
        modules, events = len(sys.modules), sys.modules.get("numba.core.event")
        with events.install_recorder("numba:compiler_lock") if events else nullcontext() as compilations:
            runs.append(attempt())
        is_cold = len(sys.modules) > modules or (compilations is not None and compilations.buffer)
        if not (is_cold or runs[-1].seconds < BRIEF_SECONDS):
            break
    return min(runs, key=lambda run: (run.status != "solved", run.seconds))


def _run(model: Model, criterion: Criterion, method: str, rtol: float, time_limit: float) -> MethodRun:
    solution: Solution | None
    started, failure = time.perf_counter(), ""
    try:
        solution = solve(model, criterion, method, rtol=rtol, time_limit=time_limit, max_iterations=toolbox.UNLIMITED)
    except (ConvergenceError, MemoryError) as error:
        solution, failure = getattr(error, "result", None), str(error).removeprefix(f"{method} ") or "out of memory"
    seconds = time.perf_counter() - started
    if solution is None or (failure and not (solution.iterations and np.isfinite(core(solution).outcome).all())):
        status: Literal["stopped", "failed"] = "stopped" if seconds >= time_limit else "failed"
        return MethodRun(method=method, status=status, seconds=seconds, note=failure)
    return MethodRun(
        method=method,
        status="stopped" if failure else "solved",
        error_bound=solution.error_bound,
        iterations=solution.iterations,
        seconds=seconds,
        note=failure or (f"{solution.method}: " if method == "auto" else "") + solution.reason,
        history=solution.history,
        policy=plan(solution),
        _core=core(solution).outcome,
    )


def _run_peer(model: Model, criterion: Criterion, method: str, rtol: float, time_limit: float) -> MethodRun:
    try:
        run = run_toolbox(model, criterion, rtol, time_limit)
    except UnsuitedError as obstacle:
        return MethodRun(method=method, status="skipped", note=str(obstacle))
    return MethodRun(
        method=method,
        status="stopped" if run.failure else "solved",
        error_bound=run.error,
        iterations=run.iterations,
        seconds=run.seconds,
        note=run.failure or toolbox.SOLVERS[type(criterion)],
        history=run.history,
        policy=run.plan,
        _core=run.outcome,
    )
