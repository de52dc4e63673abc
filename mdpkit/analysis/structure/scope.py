"""What all checks of one solution share: the evidence, and the states that count."""

import math
from dataclasses import replace
from numbers import Integral, Real

from mdpkit.analysis.cross_check import require_solution
from mdpkit.analysis.structure.evidence import Evidence
from mdpkit.analysis.structure.judging import Judge
from mdpkit.analysis.structure.lines import Axes, Fixed, Lines
from mdpkit.cores import core
from mdpkit.errors import ModelError, counted
from mdpkit.linalg.arrays import Mask
from mdpkit.models import MDP
from mdpkit.models.choices.core import ChoiceCore
from mdpkit.solvers import Solution
from mdpkit.solvers.decisions import choices_of, require_decision, term_for
from mdpkit.solvers.solution import require_plain
from mdpkit.states.cuts import UNTRUSTED, trusted, trusted_region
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
        event: str | None = None,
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
        self._included = trusted(states) if exclude is None else trusted(states) & ~states.select(exclude)
        self._given_model = core(self._model)
        self._term = None
        if event is not None or isinstance(self._given_model, ChoiceCore):
            self._term = term_for(choices_of(self._model), event)
        self._evidence = Evidence.of(solution, period, self._term)
        self._model = self._evidence.solution.model
        self._tolerance = tolerance
        self._axes = Axes(states)
        if recurrent_only and self._evidence.recurrent is not None:
            self._included &= self._evidence.recurrent

    def __repr__(self) -> str:
        count = f"{self._included.sum():,} of {counted(len(self._included), 'state')}"
        return f"Structure({self._evidence.solution.criterion}, {count})"

    def _chosen(self, where: Rule) -> Mask:
        if where is None:
            return self._included
        states = self._model.states
        chosen = states.select(where)
        if chosen.any() and not (chosen & trusted(states)).any():
            raise ModelError(f"all the chosen states are {UNTRUSTED}, which has {trusted_region(states)}")
        return self._included & chosen

    def _require_decision(self) -> None:
        if isinstance(self._given_model, ChoiceCore):
            require_decision(self._given_model, self._term or 0)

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
