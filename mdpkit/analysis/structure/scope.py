"""What all checks of one solution share: the evidence, and the states that count."""

import math
from dataclasses import replace
from numbers import Integral, Real

import numpy as np

from mdpkit.analysis.cross_check import require_solution
from mdpkit.analysis.structure.evidence import Evidence
from mdpkit.analysis.structure.judging import Judge
from mdpkit.analysis.structure.lines import Axes, Fixed, Lines
from mdpkit.cores import core
from mdpkit.errors import ModelError, counted
from mdpkit.linalg.arrays import Mask
from mdpkit.models import MDP
from mdpkit.solvers import Solution
from mdpkit.solvers.solution import require_plain
from mdpkit.states.variables import Rule


class Scope:
    def __init__(
        self,
        solution: Solution,
        *,
        exclude: Rule = None,
        recurrent_only: bool = False,
        tolerance: float | None = None,
        period: int = 0,
    ) -> None:
        require_solution(solution)
        require_plain(solution, "Structure")
        _check_options(solution, recurrent_only, tolerance, period)
        self._model = solution.model
        if isinstance(self._model, MDP) and self._model.periods:
            self._model = self._model.in_period(period)
            assert solution.period_policies is not None
            solution = replace(solution, model=self._model, policy=solution.period_policies[period])
        states = self._model.states
        self._included = np.ones(len(states), bool) if exclude is None else ~states.select(exclude)
        self._evidence = Evidence.of(solution, period)
        self._tolerance = tolerance
        self._axes = Axes(states)
        if recurrent_only and self._evidence.recurrent is not None:
            self._included &= self._evidence.recurrent

    def __repr__(self) -> str:
        count = f"{self._included.sum():,} of {counted(len(self._included), 'state')}"
        return f"Structure({self._evidence.solution.criterion}, {count})"

    def _chosen(self, where: Rule) -> Mask:
        return self._included if where is None else self._included & self._model.states.select(where)

    def _lines(self, where: Rule, fixed: Fixed, along: str, *across: str) -> Lines:
        held = self._axes.held([along, *across], fixed)
        return Lines.of(self._axes, self._chosen(where), along, (*held, *across))

    def _judge(self, *variables: str) -> Judge:
        return Judge(self._evidence, self._tolerance, variables)


def _check_options(solution: Solution, recurrent_only: bool, tolerance: float | None, period: int) -> None:
    criterion = solution.criterion
    objective = core(solution).objective
    if tolerance is not None and not (isinstance(tolerance, Real) and 0 < tolerance < math.inf):
        raise ModelError(f"tolerance must be a positive amount, not {tolerance!r}")
    periods = objective.periods or 1
    if not (isinstance(period, Integral | int) and 0 <= period < periods):
        raise ModelError(f"period must be a whole number from 0 to {periods - 1} for {criterion}, not {period!r}")
    if recurrent_only and not objective.has_long_run:
        raise ModelError(f"recurrent_only needs a process that runs for ever, which {criterion} is not about")
    if objective.has_plan and not math.isfinite(solution.error_bound):
        raise ModelError("this plan was stopped before it was finished; solve again with higher limits")


def for_each(held: tuple[str, ...]) -> str:
    """Word the end of a claim, so that it shows which variables stayed put."""
    return f", at fixed {' and '.join(held)}" if held else ""
