"""The results of several methods on one model, and whether they agree."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias

import numpy as np

from mdpkit.analysis.cuts import usual_start
from mdpkit.cores import core
from mdpkit.display import Result
from mdpkit.errors import ConvergenceError, ModelError, counted, unknown_name
from mdpkit.linalg.arrays import EPSILON, Floats, Indices, Mask, largest
from mdpkit.models import Model
from mdpkit.solvers import Criterion, Solution, Step, evaluate
from mdpkit.states.cuts import is_cut_by_solver

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

EVALUATION_RTOL = 1e-13
COLUMNS = ("method", "status", "value", "error_bound", "iterations", "seconds", "loss", "differences", "note")

Agreement: TypeAlias = Literal["identical", "tied", "close", "disagree", "undecided"]


@dataclass(frozen=True, eq=False, kw_only=True)
class MethodRun:
    """One row of a `Comparison`. Numbers that a method did not reach are NaN or None.

    Attributes
    ----------
    method : str
    status : {"solved", "stopped", "failed", "skipped"}
        ``"stopped"``: out of time, or unable to meet the tolerance; the row holds its best result so far.
    value : float
        The gain or value from the model's start state, or else from its first (trusted) state.
    error_bound : float
    iterations : int or None
    seconds : float
        Without compilation and imports.
    loss : float
        The most, over all start states, by which the method's policy does worse than the best of those found.
    differences : int or None
        In how many decisions its policy differs from that best one.
    note : str
    history : tuple of Step
        Each iteration's number, seconds and estimated error.
    policy : array or None
        Action indices; for `FiniteHorizon`, a row for each period. Where events have choices, each index is followed
        by those of their options.
    """

    method: str
    status: Literal["solved", "stopped", "failed", "skipped"]
    value: float = math.nan
    error_bound: float = math.nan
    iterations: int | None = None
    seconds: float = math.nan
    loss: float = math.nan
    differences: int | None = None
    note: str = ""
    history: tuple[Step, ...] = field(default=(), repr=False)
    policy: Indices | None = field(default=None, repr=False)
    # The gain or value of every state.
    _core: Floats = field(default_factory=lambda: np.empty(0), repr=False)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(Result):
    """The methods' results on one model. Made by `compare`; ``comparison["policy_iteration"]`` gives one run.

    Attributes
    ----------
    model : MDP or CTMDP
        For a model without a limit, the cut on which the methods ran.
    criterion : Average, Discounted, FiniteHorizon, Total or Reach
    runs : tuple of MethodRun
    verdict : {"identical", "tied", "close", "disagree", "undecided"}
        On the methods that finished: one policy; different policies that earn the same; policies that earn
        measurably different amounts, within their bounds; a broken bound; or too little to compare.
    reason : str
        The verdict in words.
    """

    model: Model
    criterion: Criterion
    runs: tuple[MethodRun, ...]
    verdict: Agreement
    reason: str

    def __getitem__(self, method: str) -> MethodRun:
        for run in self.runs:
            if run.method == method:
                return run
        raise ModelError(unknown_name("method", method, [run.method for run in self.runs]))

    def to_frame(self) -> pd.DataFrame:
        """Give one row for each method."""
        import pandas as pd

        frame = pd.DataFrame({name: [getattr(run, name) for run in self.runs] for name in COLUMNS})
        return frame.astype({"iterations": "Int64", "differences": "Int64"})

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw on `ax`, or on a new figure, and return the axes.

        ``kind="convergence"``, the default
            Each method's error. Option: `x`, either ``"iterations"`` or ``"seconds"``.
        ``kind="seconds"``
            Each method's time.
        """
        return super().plot(ax, **options)

    def _summary(self) -> list[str]:
        size = counted(len(self.model.states), "state")
        if is_cut_by_solver(self.model.states):
            size = f"a cut of {size}"
        lines = [f"{self.criterion} on {size}: {self.reason}"]
        if solved := [run for run in self.runs if run.status == "solved"]:
            fastest = min(solved, key=lambda run: run.seconds)
            lines.append(f"Fastest: {fastest.method}, in {fastest.seconds:.2g} s")
        return lines

    def _shown_table(self) -> pd.DataFrame:
        # Notes are sentences: in the table they would push it past any terminal's width.
        table = self.to_frame().drop(columns="note")
        formats = {
            "value": ".10g",
            "error_bound": ".2g",
            "iterations": ".0f",
            "seconds": ".2g",
            "loss": ".2g",
            "differences": ".0f",
        }
        for name, form in formats.items():
            table[name] = ["-" if math.isnan(cell) else format(cell, form) for cell in table[name].astype(float)]
        return table

    def _footnotes(self) -> list[str]:
        return [f"{run.method}: {run.note}" for run in self.runs if run.status != "solved"]


class _Earnings(NamedTuple):
    amounts: Floats  # from each state, signed so that more is better
    error: float


def judge(model: Model, criterion: Criterion, runs: list[MethodRun], time_limit: float | None = None) -> Comparison:
    """Evaluate each distinct policy once, fill in the losses and reach a verdict."""
    keys = {run.method: run.policy.tobytes() for run in runs if run.policy is not None}
    policies = {keys[run.method]: run.policy for run in runs if run.policy is not None}
    # Where no policy has a finite total, all are equally bad.
    finite = np.all([np.isfinite(core(run)) for run in runs if run.policy is not None], axis=0)
    earnings = {key: _earnings(model, criterion, policy, finite, time_limit) for key, policy in policies.items()}
    usable = {key: each for key, each in earnings.items() if math.isfinite(each.error)}
    noise: dict[str, float] = {}
    if usable:
        # Less the error, so that a rough evaluation cannot pass for the best.
        leader = max(usable, key=lambda key: usable[key].amounts.mean() - usable[key].error)
        floor = np.max([each.amounts - each.error for each in usable.values()], axis=0)
        best = np.maximum(floor, usable[leader].amounts)
        for place, run in enumerate(runs):
            if run.policy is not None:
                own = earnings[keys[run.method]]
                loss = max(float((best - own.amounts).max()), 0.0) if math.isfinite(own.error) else math.nan
                noise[run.method] = own.error + usable[leader].error + 8 * EPSILON * largest(best)
                runs[place] = replace(run, loss=loss, differences=int((run.policy != policies[leader]).sum()))
    start = usual_start(model.states)
    runs = [run if run.policy is None else replace(run, value=float(core(run)[start])) for run in runs]
    verdict, reason = _verdict(runs, noise, finite)
    return Comparison(model=model, criterion=criterion, runs=tuple(runs), verdict=verdict, reason=reason)


def _earnings(model: Model, criterion: Criterion, policy: Indices, states: Mask, time_limit: float | None) -> _Earnings:
    evaluated: Solution | None
    try:
        evaluated = evaluate(model, policy, criterion, rtol=EVALUATION_RTOL, time_limit=time_limit)
    except (ConvergenceError, ModelError) as error:  # the second where the policy has no total
        evaluated = getattr(error, "result", None)
    if evaluated is None:
        return _Earnings(np.empty(0), math.inf)
    return _Earnings(
        core(evaluated).objective.sign * np.where(states, core(evaluated).outcome, 0), evaluated.error_bound
    )


def _verdict(runs: list[MethodRun], noise: dict[str, float], states: Mask) -> tuple[Agreement, str]:
    answered = [run for run in runs if run.policy is not None]
    for first, second in itertools.combinations(answered, 2):
        one = np.where(states, core(first), 0)
        gap = largest(one - np.where(states, core(second), 0))
        rounding = 8 * EPSILON * largest(one)
        if gap > first.error_bound + second.error_bound + rounding:
            return "disagree", f"{first.method} and {second.method} differ by {gap:.2g}, more than their bounds allow"
    solved = [run for run in answered if run.status == "solved"]
    for run in solved:
        if run.loss > run.error_bound + noise.get(run.method, math.inf):
            return "disagree", f"the policy of {run.method} loses {run.loss:.2g}, more than its bound allows"
    if len(solved) < 2:
        return "undecided", f"{'only one' if solved else 'no'} method finished, so there is nothing to compare"
    who = f"all {len(runs)} methods" if len(solved) == len(runs) else f"the {len(solved)} methods that finished"
    if all(np.array_equal(run.policy, solved[0].policy) for run in solved):  # type: ignore[arg-type]
        return "identical", f"{who} agree, with the same policy"
    for run in solved:
        if math.isnan(run.loss):
            return "undecided", f"{who} agree on the value, but the policy of {run.method} could not be evaluated"
    if worse := [run for run in solved if run.loss > noise[run.method]]:
        worst = max(worse, key=lambda run: run.loss)
        return "close", f"{who} agree within their bounds, but the policy of {worst.method} loses {worst.loss:.2g}"
    accuracy = max(noise[run.method] for run in solved)
    return "tied", f"{who} agree; their policies differ but earn the same, to within {accuracy:.1e}"
