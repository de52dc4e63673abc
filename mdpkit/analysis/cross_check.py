"""A second opinion on a solution, from pymdptoolbox."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np

from mdpkit.analysis import toolbox
from mdpkit.analysis.toolbox import ToolboxRun, UnsuitedError, plan, run_toolbox
from mdpkit.cores import core
from mdpkit.display import Result
from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import EPSILON, Floats, Indices, largest
from mdpkit.solvers import Average, FiniteHorizon, Solution
from mdpkit.solvers.policies import policy_rows
from mdpkit.solvers.problem import Problem
from mdpkit.states.variables import numbers

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CrossCheck(Result):
    """What pymdptoolbox makes of a solution. Made by `cross_check`; true only if the two agree.

    Attributes
    ----------
    solution : Solution
    status : {"agrees", "disagrees", "undecided", "skipped"}
        ``"undecided"`` if pymdptoolbox did not finish and what it found contradicts nothing.
    reason : str
        The finding in words.
    reference : (S,) array or None
        Each state's gain (for `Average`) or value according to pymdptoolbox, in the model's own units.
    reference_policy : (S,) array or None
        Its action indices; for `FiniteHorizon`, those of the first period.
    difference : float
        The largest distance between the reference and the solution's gains or values.
    policy_difference : float
        The same for what the solution's policy earns according to pymdptoolbox.
    tolerance : float
        The solution's error bound plus that of pymdptoolbox. A larger difference is a disagreement.
    """

    solution: Solution
    status: Literal["agrees", "disagrees", "undecided", "skipped"]
    reason: str
    reference: Floats | None = None
    reference_policy: Indices | None = None
    difference: float = math.nan
    policy_difference: float = math.nan
    tolerance: float = math.nan

    _prints_table: ClassVar[bool] = False

    def __bool__(self) -> bool:
        return self.status == "agrees"

    def to_frame(self) -> pd.DataFrame:
        """Give each state's gain or value and its action, from both libraries."""
        model, name = self.solution.model, "gain" if isinstance(self.solution.criterion, Average) else "value"
        labels = np.fromiter(model.actions, object, len(model.actions))
        columns = {name: core(self.solution).outcome, "action": labels[self.solution.policy]}
        if self.reference is not None:
            columns |= {f"reference_{name}": self.reference, "reference_action": labels[self.reference_policy]}
        return core(model.states).frame(columns)

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw on `ax`, or on a new figure, and return the axes.

        ``kind="difference"``
            Each state's distance from pymdptoolbox, and the tolerance.
        """
        return super().plot(ax, **options)

    def _summary(self) -> list[str]:
        return [f"Cross-check with pymdptoolbox: {self.status}", self.reason[0].upper() + self.reason[1:]]


def cross_check(solution: Solution, *, rtol: float = 1e-8, time_limit: float = 30.0) -> CrossCheck:
    """Solve the model again with pymdptoolbox, and have it evaluate the solution's policy too.

    For a result of `evaluate`, only the policy is evaluated. The check is skipped, with the reason in the result,
    above 5,000 states and where the gain depends on the start.

    Parameters
    ----------
    solution : Solution
    rtol : float
        The accuracy asked of pymdptoolbox for a gain. It computes values to full precision.
    time_limit : float
        Seconds for each of its runs, checked between iterations.

    Examples
    --------
    >>> from mdpkit import MDP, solve
    >>> cross_check(solve(MDP.from_arrays([[[0, 1], [1, 0]]], [1, 0]))).status
    'agrees'
    """
    require_solution(solution)
    toolbox.check_limits(rtol, time_limit)
    model, criterion, ours = solution.model, solution.criterion, core(solution).outcome
    try:
        if obstacle_words := core(solution).obstacle:
            raise UnsuitedError(f"pymdptoolbox cannot check this solution: {obstacle_words}")
        if not math.isfinite(solution.error_bound):
            raise UnsuitedError("the solution has no finite error bound, so no answer could contradict it")
        if obstacle_words := toolbox.beyond_reach(criterion, ours):
            raise UnsuitedError(obstacle_words)
        given = None if core(solution).is_optimized or isinstance(criterion, FiniteHorizon) else core(solution).rows
        if given is None and not core(solution).is_optimized:
            raise UnsuitedError("pymdptoolbox cannot evaluate a given plan over a finite horizon")
        best = own = run_toolbox(model, criterion, rtol, time_limit, given)
        is_same = np.array_equal(plan(solution), best.plan)
        earned = best.outcome
        if isinstance(criterion, FiniteHorizon):
            earned = earned if is_same else _follow(solution, criterion)
        elif not (is_same or best.failure):
            own = run_toolbox(model, criterion, rtol, time_limit, core(solution).rows)
            earned = own.outcome
    except UnsuitedError as obstacle:
        return CrossCheck(solution=solution, status="skipped", reason=str(obstacle))
    return _judged(solution, best, own, earned)


def require_solution(solution: object) -> None:
    if not isinstance(solution, Solution):
        raise ModelError(f"expected a Solution, from solve or evaluate, not {type(solution).__name__}")


def _follow(solution: Solution, criterion: FiniteHorizon) -> Floats:
    """Add up what a plan earns by plain recursion, since pymdptoolbox cannot follow one."""
    model, problem = solution.model, Problem.of(solution.model, criterion)
    values = core(model).sign * numbers(criterion.terminal, "terminal", core(model.states).view())
    for policy in plan(solution)[::-1]:
        values = values + problem.residuals(values)[policy_rows(model, policy)]
    return core(model).sign * values


def _judged(solution: Solution, best: ToolboxRun, own: ToolboxRun, earned: Floats) -> CrossCheck:
    ours, noun = core(solution).outcome, "gain" if isinstance(solution.criterion, Average) else "value"
    differences = largest(ours - best.outcome), largest(ours - earned)
    allowed = solution.error_bound + 4 * EPSILON * largest(ours)
    status: Literal["agrees", "disagrees", "undecided"] = "agrees"
    reason = f"the {noun}s differ by {differences[0]:.1e}, within the two error bounds ({allowed + best.error:.1e})"
    if differing := np.count_nonzero(plan(solution) != best.plan):
        reason += f"; the policies differ in {differing:,} of {best.plan.size:,} decisions but earn the same"
    if failure := best.failure or own.failure:
        status, reason = "undecided", f"pymdptoolbox did not finish: {failure}"
    for run, theirs, what in (
        (own, earned, f"that the policy earns a {noun} of"),
        (best, best.outcome, f"a {noun} of"),
    ):
        state = int(np.argmax(np.abs(ours - theirs)))
        if not abs(ours[state] - theirs[state]) <= allowed + run.error and math.isfinite(run.error):
            status = "disagrees"
            reason = (
                f"from {core(solution.model.states).describe(state)} pymdptoolbox finds {what} "
                f"{theirs[state]:.10g}, not {ours[state]:.10g}; "
                f"the error bounds allow a difference of {allowed + run.error:.1e}"
            )
    return CrossCheck(
        solution=solution,
        status=status,
        reason=reason,
        reference=best.outcome,
        reference_policy=np.atleast_2d(best.plan)[0],
        difference=differences[0],
        policy_difference=math.nan if best.failure else differences[1],
        tolerance=allowed + max(best.error, own.error),
    )
