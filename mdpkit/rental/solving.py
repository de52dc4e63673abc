"""The best profit of one batch size, of a fixed fleet, or a ceiling on it over a range of sizes."""

import math
from bisect import bisect_left
from dataclasses import dataclass, replace

import numpy as np

from mdpkit.errors import LimitError
from mdpkit.rental.model import EXPAND, KEEP, RETURN, assemble
from mdpkit.rental.scenario import Scenario
from mdpkit.solvers import Solution, solve

# Profits are found to this relative accuracy, and count as equal within it.
RTOL = 1e-9
# For a profit of zero, as a share of the largest amounts at stake.
ATOL_SHARE = 1e-15
LOSSES = "rate: lost_sale"


@dataclass(frozen=True, eq=False)
class Profit:
    """Money per unit of time, known to within a bound."""

    profit: float
    error_bound: float

    @property
    def is_feasible(self) -> bool:
        """False if no plan keeps the limit on losses."""
        return self.profit > -math.inf

    @property
    def margin(self) -> float:
        return max(self.error_bound, RTOL * abs(self.profit)) if self.is_feasible else 0.0

    def beats(self, other: "Profit") -> bool:
        return self.profit - other.profit > self.margin + other.margin


@dataclass(frozen=True, eq=False)
class Outcome(Profit):
    """A profit with the policy that earns it."""

    solution: Solution  # if the limit on losses cannot be kept, the best without it
    least_loss: float = 0.0  # and then the least share that is lost
    shortfall: float = 0.0  # against a mixture of closed classes, which no one plan attains

    @classmethod
    def of(cls, solution: Solution) -> "Outcome":
        start = solution.model.states.index(solution.model.states.start)
        return cls(float(solution.gains[start]), solution.error_bound, solution)

    def figure(self) -> Profit:
        """Give the profit alone, which holds on to no model."""
        return Profit(self.profit, self.error_bound)


def fixed_fleet(scenario: Scenario, size: int, batches: int) -> Outcome:
    """Hold a number of batches for ever."""
    return _optimize(scenario, size, size, range(batches, batches + 1))


def never_expanding(scenario: Scenario) -> Outcome:
    return fixed_fleet(scenario, 1, 0)


def solve_size(scenario: Scenario, size: int) -> Outcome:
    return _optimize(scenario, size, size, range(scenario.max_batches + 1))


def ceiling(scenario: Scenario, smallest: int, largest: int) -> Profit:
    """Give a profit that no batch size in the range beats."""
    best = _optimize(scenario, smallest, largest, range(scenario.max_batches + 1))
    return Profit(best.profit + best.shortfall, best.error_bound)


def loss_limit(scenario: Scenario) -> dict[str, float] | None:
    return None if scenario.max_loss is None else {LOSSES: scenario.max_loss * scenario.arrival_rate}


def fewest_levels(scenario: Scenario, size: int, best: Outcome) -> Outcome:
    """Rule out the highest and lowest numbers of batches for as long as that costs nothing beyond the error bound."""
    narrowest = best

    def suffices(levels: range) -> bool:
        nonlocal narrowest
        outcome = _optimize(scenario, size, size, levels)
        if best.beats(outcome):
            return False
        narrowest = outcome
        return True

    # Each bisection's last success is its answer, so `narrowest` ends as that of the levels left.
    tops = range(1, scenario.max_batches)
    highest = 1 + bisect_left(tops, True, key=lambda top: suffices(range(top + 1)))
    bottoms = range(1, highest)
    bisect_left(bottoms, True, key=lambda bottom: not suffices(range(bottom, highest + 1)))
    return narrowest


def _optimize(scenario: Scenario, smallest: int, largest: int, levels: range) -> Outcome:
    model = assemble(scenario, smallest, largest, levels)
    stock = model.states.variables["stock"]
    allowed = model.allowed
    # Following the demand closely is often best already, and saves iterations where it is not.
    moves = [allowed[:, EXPAND] & (stock == 0), allowed[:, RETURN] & (stock > largest)]
    atol = ATOL_SHARE * float(np.abs(model.reward_rates[allowed]).max())
    free = solve(model, rtol=RTOL, atol=atol, initial_policy=np.select(moves, [EXPAND, RETURN], KEEP))
    limit = loss_limit(scenario)
    if limit is None or free.steady_state().rate("lost_sale") <= limit[LOSSES]:
        return Outcome.of(free)
    try:
        return Outcome.of(solve(model, rtol=RTOL, atol=atol, at_most=limit))
    except LimitError as error:
        if error.result is None:
            return Outcome(-math.inf, 0.0, free, least_loss=error.attainable[LOSSES] / scenario.arrival_rate)
        found = Outcome.of(error.result)
        return replace(found, shortfall=error.optimum - found.profit)
