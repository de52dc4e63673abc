"""Run and time every method on one model."""

from __future__ import annotations

import importlib
import sys
import time
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from functools import partial
from typing import Any, Literal

import numpy as np

from mdpkit.analysis import toolbox
from mdpkit.analysis.comparison import Comparison, MethodRun, judge
from mdpkit.analysis.toolbox import run_toolbox
from mdpkit.analysis.toolbox_solvers import UNLIMITED, UnsuitedError, solver_for
from mdpkit.cores import core
from mdpkit.display import Progress
from mdpkit.errors import ConvergenceError, ModelError, unknown_name
from mdpkit.models import Model
from mdpkit.models.choices.core import ChoiceCore
from mdpkit.models.steps.core import StepCore
from mdpkit.models.steps.periods import PeriodCore
from mdpkit.solvers import Criterion, Solution, solve
from mdpkit.solvers.objectives.base import Objective
from mdpkit.solvers.solution import side_work, warn_of_cuts
from mdpkit.solvers.solving import fitting_methods, is_unbounded, posed

PEER = "pymdptoolbox"
LIBRARIES = {PEER: "mdptoolbox", "linear_programming": "scipy.optimize"}
# One reading of so short a time is mostly noise, so the best of a few is kept.
BRIEF_SECONDS = 0.02
MOST_REPEATS = 3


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

    A method that fails, runs out of time or cannot take the model gets a row that says so. A model without a limit
    is first solved once, and the methods are compared on the cut that this needs.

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
    toolbox.check_limits(rtol, time_limit)
    if is_unbounded(model):
        with side_work():
            model = solve(model, criterion, rtol=rtol, progress=progress).model
    objective = posed(model, criterion)
    names = _method_names(methods, objective.criterion)
    _prepare(objective, names)
    runs: dict[str, MethodRun] = {}
    solutions: list[Solution] = []
    with Progress("comparing", progress) as line, side_work():
        for name in names:
            if name != PEER:
                line.update(name)
                runs[name] = _warm(partial(_run, objective, name, rtol, time_limit, solutions))
        if PEER in names:  # last, since the others may show that it cannot find the answer
            line.update(PEER)
            runs[PEER] = _warm(partial(_run_peer, objective, list(runs.values()), rtol, time_limit))
        line.update("evaluating the policies")
        comparison = judge(objective.model, objective.criterion, [runs[name] for name in names], time_limit)
    for solution in solutions:
        warn_of_cuts(solution)
    return comparison


def _prepare(objective: Objective[Any], names: list[str]) -> None:
    """Do the imports, and the work that the model caches, which would otherwise be charged to the first method."""
    inside = core(objective.model)
    if isinstance(inside, ChoiceCore):
        _ = inside.terms.fastest, inside.labels
    elif not isinstance(inside, StepCore | PeriodCore):
        _ = objective.operator().problem.clock
        _ = inside.pairs.owners
    for name in names:
        if name in LIBRARIES:
            importlib.import_module(LIBRARIES[name])


def _method_names(methods: Iterable[str] | None, criterion: Criterion) -> list[str]:
    fitting = ["auto", *fitting_methods(criterion), PEER]
    if methods is None:
        return fitting
    names = [methods] if isinstance(methods, str) else list(dict.fromkeys(methods))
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
        modules = len(sys.modules)
        events = sys.modules.get("numba.core.event")
        with events.install_recorder("numba:compiler_lock") if events else nullcontext() as compilations:
            runs.append(attempt())
        is_cold = len(sys.modules) > modules or (compilations is not None and compilations.buffer)
        if not (is_cold or runs[-1].seconds < BRIEF_SECONDS):
            break
    return min(runs, key=lambda run: (run.status != "solved", run.seconds))


def _run(objective: Objective[Any], method: str, rtol: float, time_limit: float, first: list[Solution]) -> MethodRun:
    """The first solution that any method finishes is put into `first`."""
    solution: Solution | None
    failure = ""
    started = time.perf_counter()
    try:
        solution = solve(
            objective.model, objective.criterion, method, rtol=rtol, time_limit=time_limit, max_iterations=UNLIMITED
        )
    except (ConvergenceError, MemoryError) as error:
        solution = getattr(error, "result", None)
        failure = str(error).removeprefix(f"{method} ") or "out of memory"
    seconds = time.perf_counter() - started
    if solution is None or (failure and not (solution.iterations and np.isfinite(core(solution).outcome).all())):
        status: Literal["stopped", "failed"] = "stopped" if seconds >= time_limit else "failed"
        return MethodRun(method=method, status=status, seconds=seconds, note=failure)
    if not (failure or first):
        first.append(solution)
    return MethodRun(
        method=method,
        status="stopped" if failure else "solved",
        error_bound=solution.error_bound,
        iterations=solution.iterations,
        seconds=seconds,
        note=failure or (f"{solution.method}: " if method == "auto" else "") + solution.reason,
        history=solution.history,
        policy=core(solution).indices,
        _core=core(solution).outcome,
    )


def _run_peer(objective: Objective[Any], others: list[MethodRun], rtol: float, time_limit: float) -> MethodRun:
    method = PEER
    for other in others:
        if other.status == "solved" and (note := toolbox.beyond_reach(objective, core(other))):
            return MethodRun(method=method, status="skipped", note=note)
    try:
        run = run_toolbox(objective, rtol, time_limit)
    except UnsuitedError as obstacle:
        return MethodRun(method=method, status="skipped", note=str(obstacle))
    return MethodRun(
        method=method,
        status="stopped" if run.failure else "solved",
        error_bound=run.error,
        iterations=run.iterations,
        seconds=run.seconds,
        note=run.failure or solver_for(objective).name,
        history=run.history,
        policy=run.plan,
        _core=run.outcome,
    )
