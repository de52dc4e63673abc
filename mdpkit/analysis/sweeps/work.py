"""The work for one point, wherever it runs."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from mdpkit.analysis.sweeps.isolation import isolated
from mdpkit.analysis.sweeps.points import Point
from mdpkit.chains import MarkovChain
from mdpkit.cores import core
from mdpkit.errors import ConvergenceError, MdpkitError, ModelError
from mdpkit.linalg.arrays import Floats
from mdpkit.models import EventModel, Model
from mdpkit.solvers import Criterion, Solution, solve
from mdpkit.solvers.solving import is_unbounded, posed
from mdpkit.states.cuts import is_cut_by_solver, trusted

Metrics: TypeAlias = Mapping[str, Callable[[Solution], Any]] | Callable[[Solution], Mapping[str, Any]] | None


class Task(NamedTuple):
    number: int
    point: Point
    is_leader: bool = False  # other points will start from its values
    guess: Floats | None = None


@dataclass(frozen=True, eq=False)
class Outcome:
    results: dict[str, Any] | None = None
    error: str | None = None
    warning: str | None = None
    values: Floats | None = None  # of a leader
    is_final: bool = True  # False if the machine failed, so that another run may succeed


@dataclass(frozen=True, eq=False)
class Work:
    build: Callable[..., Any]
    metrics: Metrics
    criterion: Criterion | None
    method: str
    rtol: float

    def run(self, task: Task, threads: int) -> Outcome:
        with isolated(threads) as warnings:
            try:
                outcome = self._attempt(task)
            except Exception as error:
                outcome = Outcome(error=describe(error), is_final=not isinstance(error, MemoryError))
        return dataclasses.replace(outcome, warning="; ".join(dict.fromkeys(warnings)) or None)

    def _attempt(self, task: Task) -> Outcome:
        made = self.build(**task.point)
        if isinstance(made, Mapping):
            if self.metrics is not None:
                raise ModelError("metrics need a model or a Solution, and build returned a mapping")
            return Outcome(_plain(made, ""))
        if isinstance(made, EventModel):
            made = made.build()
        if isinstance(made, MarkovChain):
            made = posed(made, self.criterion).model
        values = None
        if isinstance(made, Model):
            shares_states = not is_unbounded(made)  # otherwise each point finds a cut of its own
            made = self._solve(made, task.guess if shares_states else None)
            values = made.values if task.is_leader and shares_states else None
        if not isinstance(made, Solution):
            raise ModelError(f"build must return a model, a Solution or a dict of results, not {type(made).__name__}")
        return Outcome(_plain({**_headline(made), **self._measure(made)}, ""), values=values)

    def _solve(self, model: Model, guess: Floats | None) -> Solution:
        if guess is not None and len(guess) == len(model.states):
            try:
                return solve(model, self.criterion, self.method, rtol=self.rtol, warm_start=guess)
            except ConvergenceError:
                pass  # a bad guess must not cost the point
        return solve(model, self.criterion, self.method, rtol=self.rtol)

    def _measure(self, solution: Solution) -> Mapping[str, Any]:
        if callable(self.metrics):
            measured = self.metrics(solution)
            if not isinstance(measured, Mapping):
                raise ModelError(f"a metrics function must return a dict, not {type(measured).__name__}")
            return measured
        named = {}
        for name, metric in (self.metrics or {}).items():
            try:
                named[name] = metric(solution)
            except MemoryError:
                raise
            except Exception as error:
                raise ModelError(f"metric {name!r}: {describe(error)}") from None
        return named


def describe(error: BaseException) -> str:
    return str(error) if isinstance(error, MdpkitError) else f"{type(error).__name__}: {error}".removesuffix(": ")


def _headline(solution: Solution) -> dict[str, float]:
    """Give the gain or value from the start; where that is not one number, its range over the trusted states."""
    states = solution.model.states
    objective = core(solution).objective
    name = objective.noun
    figures = core(solution).outcome
    limited = core(solution).limited
    if limited and limited.start is not None:
        figures = limited.start[None] @ figures
    elif states.start is not None:
        figures = figures[[states.index(states.start)]]
    else:
        figures = figures[trusted(states)]
    errors = {"error_bound": solution.error_bound}
    if is_cut_by_solver(states):
        errors["cut_error"] = solution.cut_error
    low = float(figures.min())
    high = float(figures.max())
    if len(figures) == 1 or (objective.has_gain and low == high):
        return {name: low} | errors
    return {f"{name}_min": low, f"{name}_max": high} | errors


def _plain(value: Any, place: str) -> Any:
    """Give what JSON would give back, so that a resumed row equals a fresh one."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.astype(float).tolist() if value.dtype.kind == "f" else value.tolist()
    for kind in (bool, int, float):
        if isinstance(value, kind):
            return kind(value)
    if value is None or isinstance(value, str):
        return value and str.__str__(value)
    if dataclasses.is_dataclass(value) and not isinstance(value, type | Solution):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {str(key): _plain(item, f"{place}.{key}" if place else str(key)) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item, place) for item in value]
    raise ModelError(f"the result {place!r} is a {type(value).__name__}; use numbers, text, lists and dicts")
