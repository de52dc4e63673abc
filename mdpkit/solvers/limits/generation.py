"""Column generation (Dantzig and Wolfe 1960): mix the policies found so far, and let their prices find another."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mdpkit.errors import LimitError
from mdpkit.linalg.arrays import Floats, largest
from mdpkit.solvers.bounds.near_zero import NEAR_ZERO
from mdpkit.solvers.engine.failures import Failure, GiveUpError
from mdpkit.solvers.engine.tolerance import Tolerance
from mdpkit.solvers.limits.lagrangian import SLACK, Column, Lagrangian
from mdpkit.solvers.limits.question import Limit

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

    @property
    def reward(self) -> float:
        return float(self.figures[0])


class Generation:
    def __init__(self, lagrangian: Lagrangian, limits: Sequence[Limit], tolerance: Tolerance) -> None:
        self._lagrangian = lagrangian
        self._limits = limits
        self._tolerance = tolerance
        self.signs = np.array([limit.sign for limit in limits])
        self.levels = np.array([limit.level for limit in limits])
        reward_alone = np.eye(len(limits) + 1)[0]
        free, self._free_ceiling = lagrangian.best(reward_alone, tolerance.times(1 / 8))
        self.scales = np.maximum(np.abs(self.levels), LEAST_SCALE * np.abs(free.figures[1:]))
        self.scales[self.scales == 0] = 1
        self._typical_reward = float(free.occupation @ np.abs(lagrangian.amounts[0, free.policy.rows])) or 1.0

    def over(self, lagrangian: Lagrangian) -> Generation:
        """Give the same question for other policies."""
        return Generation(lagrangian, self._limits, self._tolerance)

    def excesses(self, figures: Floats) -> Floats:
        """Give by how much each limit is exceeded, as a share of its scale."""
        return np.asarray(self.signs * (figures[..., 1:] - self.levels) / self.scales)

    def keeps(self, figures: Floats) -> bool:
        return bool(self.excesses(figures).max() <= 10 * SLACK)

    def wanted(self, reward: float) -> float:
        """Give the error that the tolerance allows in such a reward."""
        return self._tolerance.at(max(abs(reward), NEAR_ZERO**0.25 * self._typical_reward))

    def run(self) -> Mixture:
        """Give the best mixture that keeps the limits."""
        columns = self._lagrangian.columns
        slack = self._meet_limits()
        ceiling = self._free_ceiling
        for _ in range(MOST_COLUMNS):
            count = len(columns)
            mixture = self._best_mixture(slack, ceiling)
            enough = self.wanted(mixture.reward) / 4
            if ceiling - mixture.reward > enough:
                ceiling = self._price_out(mixture)
            if len(columns) == count or ceiling - mixture.reward <= enough:
                return mixture._replace(ceiling=ceiling)
        raise GiveUpError(Failure.ROUNDING)

    def _best_mixture(self, slack: float, ceiling: float) -> Mixture:
        """Maximize the reward over the mixtures of the columns so far, with no excess above the slack."""
        figures = self._figures()
        best = figures[:, 0].max()
        losses = best - figures[:, 0]
        unit = np.clip(losses.max(), self.wanted(best), 1e6 * self.wanted(best))  # for the absolute tolerances of HiGHS
        found = small_program(losses / unit, self.excesses(figures).T, np.full(len(self.scales), slack), len(figures))
        if not found.success:
            raise GiveUpError(Failure.MIXTURE)
        used = np.flatnonzero(found.x > 0)
        prices = -unit * found.ineqlin.marginals / self.scales
        return Mixture([self._lagrangian.columns[place] for place in used], found.x[used], prices, ceiling)

    def _price_out(self, mixture: Mixture) -> float:
        """Look for a better column at the mixture's prices, roughly at first. Give the new ceiling."""
        lagrangian = self._lagrangian
        count = len(lagrangian.columns)
        weights = np.append(1, -self.signs * mixture.prices)
        # ceiling = max over policies of (reward - prices * quantities) + prices * levels
        allowance = float(mixture.prices @ (self.signs * self.levels))
        ceiling = mixture.ceiling
        fine = self.wanted(mixture.reward) / 16
        rough = 1e-4 * min(ceiling - mixture.reward, self._typical_reward)
        for accuracy in (rough, fine) if rough > fine else (fine,):
            ceiling = min(ceiling, lagrangian.best(weights, Tolerance(0, accuracy)).ceiling + allowance)
            if len(lagrangian.columns) > count:
                break
        return ceiling

    def _figures(self) -> Floats:
        return np.array([column.figures for column in self._lagrangian.columns])

    def _meet_limits(self) -> float:
        """Add policies until a mixture keeps the limits, by lowering the largest excess. Give what is left of it."""
        lagrangian = self._lagrangian
        reward_weights = iter(REWARD_WEIGHTS)
        for _ in range(MOST_COLUMNS):
            figures = self._figures()
            count = len(figures)
            # The variables are the columns' shares, and last the largest excess, which is minimized.
            rows = np.column_stack([self.excesses(figures).T, -np.ones(len(self._limits))])
            found = small_program(np.eye(count + 1)[-1], rows, np.zeros(len(self._limits)), count)
            if not found.success:
                raise GiveUpError(Failure.MIXTURE)
            excess = float(found.x[-1])
            if excess <= SLACK:
                return excess * (1 + 1e-6)
            prices = -found.ineqlin.marginals * self.signs / self.scales
            reward_weight = next(reward_weights, 0.0)
            accuracy = Tolerance(1e-6, 1e-6) if reward_weight else Tolerance(0, SLACK / 10)
            ceiling = lagrangian.best(np.append(reward_weight / self._typical_reward, -prices), accuracy).ceiling
            least_excess = -ceiling - prices @ self.levels
            is_least = len(lagrangian.columns) == count or excess - least_excess <= min(SLACK, least_excess)
            if is_least and not reward_weight:
                raise self._unmet(found.x[:count] @ figures)
        raise GiveUpError(Failure.ROUNDING)

    def _unmet(self, figures: Floats) -> LimitError:
        reached = {limit.name: float(figure) for limit, figure in zip(self._limits, figures[1:], strict=True)}
        if len(self._limits) == 1:
            extreme = "least" if self._limits[0].sign > 0 else "most"
            words = f"the {extreme} that can be attained is {figures[1]:.10g}"
        else:
            listed = ", ".join(f"{name} {figure:.10g}" for name, figure in reached.items())
            words = f"the nearest that can be attained together is {listed}"
        return LimitError(f"no policy keeps {' and '.join(map(str, self._limits))}: {words}", reached, math.nan)


def small_program(costs: Floats, rows: Floats, bounds: Floats, shares: int = 0) -> Any:
    """Find the best vertex over variables that are not negative, of which the first `shares` add up to 1."""
    from scipy.optimize import linprog

    total = {"A_eq": [np.arange(len(costs)) < shares], "b_eq": [1]} if shares else {}
    dual_tolerance = max(1e-10, 1e-13 * largest(costs))  # HiGHS takes it as absolute, and fails below the rounding
    options = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": dual_tolerance, "presolve": False}
    return linprog(costs, rows, bounds, **total, method="highs-ds", options=options)
