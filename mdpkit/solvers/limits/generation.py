"""Column generation (Dantzig and Wolfe 1960): mix the policies found so far, and let their prices find another."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mdpkit.errors import LimitError
from mdpkit.linalg.arrays import Floats
from mdpkit.solvers.answer import NEAR_ZERO
from mdpkit.solvers.failures import Failure, GiveUpError
from mdpkit.solvers.limits.lagrangian import SLACK, Column, Lagrangian
from mdpkit.solvers.limits.question import Limit
from mdpkit.solvers.tolerance import Tolerance

# A limit's scale is its level, but at least this share of what the best policy without limits reaches.
LEAST_SCALE = 1e-6
# Until the limits are met, the reward counts by these weights, and then not at all. Without any reward the best policy
# is hard to find, and far from the optimum.
REWARD_WEIGHTS = (3.0, 0.3, 0.01, 1e-4)
MOST_COLUMNS = 2000


class Mixture(NamedTuple):
    columns: list[Column]
    weights: Floats
    prices: Floats  # of tightening each limit by one unit; never negative
    ceiling: float  # no policy that keeps the limits earns more

    @property
    def figures(self) -> Floats:
        return np.asarray(self.weights @ [column.figures for column in self.columns])


class Generation:
    def __init__(self, lagrangian: Lagrangian, limits: Sequence[Limit], tolerance: Tolerance) -> None:
        self._lagrangian, self._limits, self._tolerance = lagrangian, limits, tolerance
        self.signs, self.levels = (np.array([limit[place] for limit in limits]) for place in (1, 2))
        free, self._ceiling = lagrangian.best(np.eye(len(limits) + 1)[0], tolerance.times(1 / 8))
        self.scales = np.maximum(np.abs(self.levels), LEAST_SCALE * np.abs(free.figures[1:]))
        self.scales[self.scales == 0] = 1
        self._typical = float(free.occupation @ np.abs(lagrangian.amounts[0, free.policy.rows])) or 1.0

    def excesses(self, figures: Floats) -> Floats:
        """Give by how much each limit is exceeded, as a share of its scale."""
        return np.asarray(self.signs * (figures[..., 1:] - self.levels) / self.scales)

    def keeps(self, figures: Floats) -> bool:
        return bool(self.excesses(figures).max() <= 10 * SLACK)

    def wanted(self, reward: float) -> float:
        return self._tolerance.at(max(abs(reward), NEAR_ZERO**0.25 * self._typical))

    def run(self) -> Mixture:
        lagrangian, ceiling, slack = self._lagrangian, self._ceiling, self._meet_limits()
        for _ in range(MOST_COLUMNS):
            figures, count = self._figures(), len(lagrangian.columns)
            best = figures[:, 0].max()
            unit = max(min(best - figures[:, 0].min(), 1e6 * self.wanted(best)), self.wanted(best))
            found = small_program(
                (best - figures[:, 0]) / unit, self.excesses(figures).T, slack + 0 * self.scales, count
            )
            if not found.success:
                raise GiveUpError(Failure.LINEAR_PROGRAM)
            prices, reward = -unit * found.ineqlin.marginals / self.scales, float(found.x @ figures[:, 0])
            if ceiling - reward > self.wanted(reward) / 4:
                accuracy = Tolerance(0, max(self.wanted(reward) / 16, 1e-4 * min(ceiling - reward, self._typical)))
                for each in (accuracy, Tolerance(0, self.wanted(reward) / 16)):
                    top = lagrangian.best(np.append(1, -self.signs * prices), each)[1]
                    ceiling = min(ceiling, top + float(prices @ (self.signs * self.levels)))
                    if len(lagrangian.columns) > count or each.atol <= self.wanted(reward) / 16:
                        break
            if len(lagrangian.columns) == count or ceiling - reward <= self.wanted(reward) / 4:
                used = np.flatnonzero(found.x > 0)
                return Mixture([lagrangian.columns[place] for place in used], found.x[used], prices, ceiling)
        raise GiveUpError(Failure.ROUNDING)

    def _figures(self) -> Floats:
        return np.array([column.figures for column in self._lagrangian.columns])

    def _meet_limits(self) -> float:
        """Add policies until a mixture keeps the limits, by lowering the largest excess. Give what is left of it."""
        lagrangian, weights = self._lagrangian, iter(REWARD_WEIGHTS)
        for _ in range(MOST_COLUMNS):
            figures, count = self._figures(), len(lagrangian.columns)
            rows = np.column_stack([self.excesses(figures).T, -np.ones(len(self._limits))])
            found = small_program(np.eye(count + 1)[-1], rows, 0 * self.scales, count)
            if not found.success:
                raise GiveUpError(Failure.LINEAR_PROGRAM)
            if (excess := float(found.x[-1])) <= SLACK:
                return excess * (1 + 1e-6)
            weight = next(weights, 0.0)
            prices = -found.ineqlin.marginals * self.signs / self.scales
            accuracy = Tolerance(1e-6, 1e-6) if weight else Tolerance(0, SLACK / 10)
            floor = -lagrangian.best(np.append(weight / self._typical, -prices), accuracy)[1] - prices @ self.levels
            if not weight and (len(lagrangian.columns) == count or excess - floor <= min(SLACK, floor)):
                raise self._unmet(found.x[:count] @ figures)
        raise GiveUpError(Failure.ROUNDING)

    def _unmet(self, figures: Floats) -> LimitError:
        reached = {limit.name: float(figure) for limit, figure in zip(self._limits, figures[1:], strict=True)}
        if len(self._limits) == 1:
            (limit,) = self._limits
            words = f"the {'least' if limit.sign > 0 else 'most'} that can be attained is {figures[1]:.10g}"
        else:
            words = "the nearest that can be attained together is " + ", ".join(
                f"{name} {figure:.10g}" for name, figure in reached.items()
            )
        return LimitError(f"no policy keeps {' and '.join(map(str, self._limits))}: {words}", reached, math.nan)


def small_program(costs: Floats, rows: Floats, bounds: Floats, shares: int = 0) -> Any:
    """Find the best vertex over variables that are not negative, of which the first `shares` add up to 1."""
    from scipy.optimize import linprog

    total = {"A_eq": [np.arange(len(costs)) < shares], "b_eq": [1]} if shares else {}
    options = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10, "presolve": False}
    return linprog(costs, rows, bounds, **total, method="highs-ds", options=options)
