"""A second opinion on a solution, from pymdptoolbox."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np

from mdpkit.analysis import toolbox
from mdpkit.analysis.toolbox import ToolboxRun, plan, run_toolbox
from mdpkit.analysis.toolbox_solvers import UnsuitedError
from mdpkit.cores import core
from mdpkit.display import Result
from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import EPSILON, Floats, Indices, largest
from mdpkit.solvers import Solution
from mdpkit.solvers.policies import policy_rows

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
        model = self.solution.model
        name = core(self.solution).objective.noun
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
    inside = core(solution)
    objective = inside.objective
    try:
        _refuse_unsuited(solution)
        best = own = run_toolbox(objective, rtol, time_limit, None if inside.is_optimized else inside.rows)
        is_same = np.array_equal(plan(solution), best.plan)
        earned = best.outcome
        if not is_same and objective.has_plan:
            earned = _follow(solution)
        elif not (is_same or best.failure):
            own = run_toolbox(objective, rtol, time_limit, inside.rows)
            earned = own.outcome
    except UnsuitedError as obstacle:
        return CrossCheck(solution=solution, status="skipped", reason=str(obstacle))
    return _judged(solution, best, own, earned)


def require_solution(solution: object) -> None:
    if not isinstance(solution, Solution):
        raise ModelError(f"expected a Solution, from solve or evaluate, not {type(solution).__name__}")


def _refuse_unsuited(solution: Solution) -> None:
    inside = core(solution)
    if inside.obstacle:
        raise UnsuitedError(f"pymdptoolbox cannot check this solution: {inside.obstacle}")
    if not math.isfinite(solution.error_bound):
        raise UnsuitedError("the solution has no finite error bound, so no answer could contradict it")
    if obstacle := toolbox.beyond_reach(inside.objective, inside.outcome):
        raise UnsuitedError(obstacle)
    if inside.objective.has_plan and not inside.is_optimized:
        raise UnsuitedError("pymdptoolbox cannot evaluate a given plan over a finite horizon")


def _follow(solution: Solution) -> Floats:
    """Add up what a plan earns by plain recursion, since pymdptoolbox cannot follow one."""
    objective = core(solution).objective
    problem = objective.operator().problem
    values = objective.state_rewards(objective.criterion.terminal, "terminal")
    for policy in plan(solution)[::-1]:
        values = values + problem.residuals(values)[policy_rows(solution.model, policy)]
    return objective.sign * values


def _judged(solution: Solution, best: ToolboxRun, own: ToolboxRun, earned: Floats) -> CrossCheck:
    """`best` has solved the model, and `own` has found what the solution's policy has `earned`."""
    ours = core(solution).outcome
    noun = core(solution).objective.noun
    allowed = solution.error_bound + 4 * EPSILON * largest(ours)
    difference = largest(ours - best.outcome)

    def contradiction(theirs: Floats, error: float, what: str) -> str:
        state = int(np.argmax(np.abs(ours - theirs)))
        if abs(ours[state] - theirs[state]) <= allowed + error or not math.isfinite(error):
            return ""
        return (
            f"from {core(solution.model.states).describe(state)} pymdptoolbox finds {what} {noun} of "
            f"{theirs[state]:.10g}, not {ours[state]:.10g}; "
            f"the error bounds allow a difference of {allowed + error:.1e}"
        )

    status: Literal["agrees", "disagrees", "undecided"]
    reason = contradiction(best.outcome, best.error, "a") or contradiction(earned, own.error, "that the policy earns a")
    if reason:
        status = "disagrees"
    elif best.failure or own.failure:
        status = "undecided"
        reason = f"pymdptoolbox did not finish: {best.failure or own.failure}"
    else:
        status = "agrees"
        reason = f"the {noun}s differ by {difference:.1e}, within the two error bounds ({allowed + best.error:.1e})"
        if differing := np.count_nonzero(plan(solution) != best.plan):
            reason += f"; the policies differ in {differing:,} of {best.plan.size:,} decisions but earn the same"
    return CrossCheck(
        solution=solution,
        status=status,
        reason=reason,
        reference=best.outcome,
        reference_policy=np.atleast_2d(best.plan)[0],
        difference=difference,
        policy_difference=math.nan if best.failure else largest(ours - earned),
        tolerance=allowed + max(best.error, own.error),
    )
