"""The best member of a family of simple policies."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from mdpkit.analysis.sweeps import Sweep
from mdpkit.analysis.sweeps.points import check_accepts, points_of
from mdpkit.chains.core import distribution_of
from mdpkit.cores import core
from mdpkit.display import Progress, Result
from mdpkit.errors import ConvergenceError, LimitError, ModelError, counted
from mdpkit.models import Model
from mdpkit.solvers import Criterion, Reach, Solution, evaluate, solve
from mdpkit.solvers.limits.lagrangian import SLACK
from mdpkit.solvers.limits.question import Limit, quantity_model, read_limits
from mdpkit.solvers.solving import checked
from mdpkit.solvers.stopping import sign_of

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

NOT_ALLOWED = ("not allowed", "unknown action", "is unbounded")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BestRule(Result):
    """The best member of a family of policies, beside the optimum. Made by `best_rule`.

    Attributes
    ----------
    parameters : dict
        Those of the best member; of several that tie, the first in the grid.
    value : float
        Its gain, or its value from the start.
    optimum : float
        The same for the best of all policies, under the same limits.
    gap : float
        What the rule gives up against the optimum; never negative.
    error_bound : float
        A limit on the error of each of the three.
    solution : Solution
        The best member, evaluated.
    """

    parameters: dict[str, Any]
    value: float
    optimum: float
    gap: float
    error_bound: float
    solution: Solution
    _core: Sweep

    _prints_table = False

    def to_frame(self) -> pd.DataFrame:
        """Give each member's parameters, value, gap and limited quantities, or the reason that it does not count."""
        return self._core.to_frame()

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw on `ax`, or on a new figure, and return the axes.

        ``kind="parameters"``
            The column `y`, by default the gap, against the parameter `x` and the others.
        """
        return super().plot(ax, **options)

    def _summary(self) -> list[str]:
        verb, left_out = "earns" if self.solution.model.sense == "max" else "costs", sum(map(bool, self._core.errors))
        verb = "has the probability" if isinstance(self.solution.criterion, Reach) else verb
        share = f" ({self.gap / abs(self.optimum):.3%})" if abs(self.optimum) > self.error_bound else ""
        return [
            f"Best of {counted(len(self._core), 'rule')}: "
            + ", ".join(f"{name}={value}" for name, value in self.parameters.items()),
            f"It {verb} {self.value:.10g}, against {self.optimum:.10g} for the best policy: "
            + (f"a gap of {self.gap:.6g}{share}" if self.gap else "no gap")
            + f" (error at most {self.error_bound:.1e})",
            *[f"{left_out:,} of the rules do not count; to_frame() says why"] * bool(left_out),
        ]


def best_rule(
    model: Model,
    rule: Callable[..., Any],
    grid: Any,
    criterion: Criterion | None = None,
    *,
    at_most: Mapping[str, float] | None = None,
    at_least: Mapping[str, float] | None = None,
    start: Any = None,
    rtol: float = 1e-8,
    progress: bool | None = None,
) -> BestRule:
    """Evaluate every member of a family of policies exactly, and compare the best with the optimum.

    A member that takes an action which is not allowed, or that breaks a limit, does not count.

    Parameters
    ----------
    model : MDP or CTMDP
    rule : function
        Takes ``s`` and the parameters by name, and gives action labels as for `evaluate`.
    grid : dict of lists, list of dicts, or DataFrame
        The parameters to try, as for `sweep`.
    criterion, at_most, at_least, rtol, progress
        As for `solve`.
    start : label, or a probability for each state, optional
        Where the members are compared; by default the model's start. It is needed if the result depends on it.

    Examples
    --------
    >>> import numpy as np
    >>> from mdpkit import gallery
    >>> rule = lambda s, limit: np.where(s.jobs < limit, "admit", "reject")
    >>> found = best_rule(gallery.admission_control(), rule, {"limit": range(20)})
    >>> found.parameters, found.gap
    ({'limit': 6}, 0.0)
    """
    model, criterion = checked(model, criterion)
    points, limits, sign = points_of(grid), read_limits(at_most, at_least), sign_of(model, criterion)
    if not callable(rule):
        raise ModelError("the rule must be a function of s and the parameters, as in lambda s, level: ...")
    check_accepts(partial(rule, None), points)
    figure = partial(_figure, start)
    quantities = [quantity_model(model, limit.name) for limit in limits]
    rows: list[dict[str, Any] | None] = []
    errors: list[str | None] = []
    best: tuple[float, int, Solution] | None = None
    with Progress("trying rules", progress) as line:
        try:
            bounded = solve(
                model, criterion, rtol=rtol, at_most=at_most, at_least=at_least, start=start if limits else None
            )
            optimum, bound = figure(bounded), bounded.error_bound
        except LimitError as error:
            if math.isnan(error.optimum):
                raise
            optimum, bound = error.optimum, rtol * abs(error.optimum)
        for number, point in enumerate(points):
            line.update(f"{number:,} of {len(points):,}")
            try:
                member = evaluate(model, _member(rule, point), criterion, rtol=rtol)
                reached = [figure(evaluate(each, member, criterion, rtol=SLACK)) for each in quantities]
            except (ModelError, ConvergenceError) as error:
                if isinstance(error, ModelError) and not any(words in str(error) for words in NOT_ALLOWED):
                    raise
                rows.append(None)
                errors.append(str(error))
                continue
            value, names = figure(member), [limit.name for limit in limits]
            broken = [
                each
                for each, at in zip(limits, reached, strict=True)
                if each.sign * (at - each.level) > 10 * SLACK * abs(each.level)
            ]
            rows.append(
                {"value": value, "gap": max(sign * (optimum - value), 0.0)} | dict(zip(names, reached, strict=True))
            )
            errors.append(f"it does not keep {broken[0]}" if broken else None)
            if not broken and (best is None or sign * (value - best[0]) > member.error_bound + best[2].error_bound):
                best = value, number, member
    if best is None and any(rows):
        raise _unmet([row for row in rows if row], limits)
    if best is None:
        raise ModelError(f"none of the {counted(len(points), 'rule')} counts; for the first, {errors[0]}")
    (value, number, member), names = best, list(dict.fromkeys(name for point in points for name in point))
    gap, bound = sign * (optimum - value), bound + member.error_bound
    nothing = (None,) * len(points)
    table = Sweep(
        parameters=tuple(names),
        points=tuple(points),
        results=tuple(rows),
        errors=tuple(errors),
        warnings=nothing,
        resumed=0,
    )
    return BestRule(
        parameters=points[number],
        value=value,
        optimum=optimum,
        gap=gap if gap > bound else 0.0,
        error_bound=bound + (gap if 0 < gap <= bound else 0),
        solution=member,
        _core=table,
    )


def _unmet(rows: list[dict[str, float]], limits: list[Limit]) -> LimitError:
    def excess(row: dict[str, float]) -> float:
        return max(each.sign * (row[each.name] - each.level) / (abs(each.level) or 1) for each in limits)

    nearest = {limit.name: min(rows, key=excess)[limit.name] for limit in limits}
    words = ", ".join(f"{name} {figure:.10g}" for name, figure in nearest.items())
    return LimitError(f"no rule keeps {' and '.join(map(str, limits))}: the nearest has {words}", nearest, math.nan)


def _member(rule: Callable[..., Any], point: Mapping[str, Any]) -> Callable[[Any], Any]:
    return lambda s: rule(s, **point)


def _figure(start: Any, solution: Solution) -> float:
    outcome, states = core(solution).outcome, solution.model.states
    if start is None and states.start is None and outcome.min() == outcome.max():
        return float(outcome[0])
    if start is None and states.start is None and core(solution).gains is not None:
        # A rule with several closed classes is judged from its worst start.
        return float(outcome.min() if solution.model.sense == "max" else outcome.max())
    weights = distribution_of(states, start, "the value depends on the start")
    return float(weights[weights > 0] @ np.asarray(outcome)[weights > 0])
