"""The best profit of one batch size, of a fixed fleet, or a ceiling on it over a range of sizes."""

from bisect import bisect_left
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mdpkit.errors import ConvergenceError
from mdpkit.rental.model import EXPAND, KEEP, RETURN, assemble
from mdpkit.rental.scenario import Scenario
from mdpkit.solvers import Solution, solve

# Profits are found to this relative accuracy, and count as equal within it.
RTOL = 1e-9
# The loosest proof that is accepted where a batch is all but impossible to hand back.
STUCK_RTOL = 1e-6
# By what share a subsidy exceeds the loss. A little more breaks the tie with handing the batch back; less gives a
# tighter ceiling where the batch does come free now and then.
SUBSIDY_EXCESSES = (1e-10, 1e-8, 3e-7, -1e-6, -1e-3, -1.0)
MOST_ITERATIONS = 300


@dataclass(frozen=True, eq=False)
class Outcome:
    """A best profit per unit of time. It has no solution where it is known only from a ceiling."""

    profit: float
    error_bound: float
    solution: Solution | None = None

    @classmethod
    def of(cls, solution: Solution) -> "Outcome":
        start = solution.model.states.index(solution.model.states.start)
        return cls(float(solution.gains[start]), solution.error_bound, solution)

    @property
    def margin(self) -> float:
        return max(self.error_bound, RTOL * abs(self.profit))

    def beats(self, other: "Outcome") -> bool:
        return self.profit - other.profit > self.margin + other.margin


def fixed_fleet(scenario: Scenario, size: int, batches: int) -> Outcome:
    """Hold a number of batches for ever."""
    return _optimize(scenario, size, size, range(batches, batches + 1))


def never_expanding(scenario: Scenario) -> Outcome:
    return fixed_fleet(scenario, 1, 0)


def solve_size(scenario: Scenario, size: int) -> Outcome:
    levels = range(scenario.max_batches + 1)
    try:
        return _optimize(scenario, size, size, levels)
    except ConvergenceError:
        top = _subsidized(scenario, size, size)
        fixed = max((fixed_fleet(scenario, size, batches) for batches in levels), key=lambda found: found.profit)
        bound = abs(top.profit - fixed.profit) + top.error_bound + fixed.error_bound
        assert fixed.solution is not None
        if bound > STUCK_RTOL * sum(map(abs, fixed.solution.steady_state().parts.values())):
            raise
        return Outcome(fixed.profit, bound)


def fewest_levels(scenario: Scenario, size: int, best: Outcome) -> Outcome:
    """Rule out the highest and lowest numbers of batches for as long as that costs nothing beyond the error bound."""
    narrowest, levels = best, range(scenario.max_batches + 1)

    def suffices(fewer: range) -> bool:
        nonlocal narrowest
        with suppress(ConvergenceError):
            if not best.beats(outcome := _optimize(scenario, size, size, fewer)):
                narrowest = outcome
                return True
        return False

    # Each bisection's last success is its answer, so `narrowest` ends as that of the levels left.
    levels = levels[: 2 + bisect_left(levels[1:-1], True, key=lambda top: suffices(levels[: top + 1]))]
    bisect_left(levels[1:-1], True, key=lambda bottom: not suffices(levels[bottom:]))
    return narrowest


def ceiling(scenario: Scenario, smallest: int, largest: int) -> Outcome:
    """Give a profit that no batch size in the range beats."""
    with suppress(ConvergenceError):
        return _optimize(scenario, smallest, largest, range(scenario.max_batches + 1))
    with suppress(ConvergenceError):
        return _subsidized(scenario, smallest, largest)
    return Outcome(scenario.revenue * scenario.load, 0.0)


def _subsidized(scenario: Scenario, smallest: int, largest: int) -> Outcome:
    """Bound the profit where an overloaded fleet would be stuck with a batch that loses money.

    The relative value of being stuck is then far beyond what float64 resolves. A subsidy that makes up the loss
    removes that, and cannot lower the profit. Nor does it raise it much, as the batch so rarely comes free.
    """
    most = scenario.max_batches
    subsidies = np.zeros(most + 1)
    above = _optimize(scenario, smallest, largest, range(most, most + 1))
    for level in reversed(range(most)):
        here = _optimize(scenario, smallest, largest, range(level, level + 1))
        loss = max(here.profit - above.profit, 0.0)
        found: list[tuple[Outcome, NDArray[np.float64]]] = []
        for excess in SUBSIDY_EXCESSES if loss else (0.0,):
            raised = subsidies + (1 + excess) * loss * (np.arange(most + 1) > level)
            with suppress(ConvergenceError):
                found.append((_optimize(scenario, smallest, largest, range(level, most + 1), raised.tolist()), raised))
                if not found[-1][0].beats(Outcome(here.profit + max(excess, 0) * loss, here.error_bound)):
                    break
        if not found:
            raise ConvergenceError(f"the profit with batches of {largest:,} cannot be bounded in float64")
        above, subsidies = min(found, key=lambda attempt: attempt[0].profit)
    return Outcome(above.profit, above.error_bound)


def _optimize(
    scenario: Scenario, smallest: int, largest: int, levels: range, subsidies: Sequence[float] = ()
) -> Outcome:
    model = assemble(scenario, smallest, largest, levels, subsidies)
    stock, allowed = model.states.variables["stock"], model.allowed
    # Following the demand closely leaves no state stranded, so this first policy has modest relative values.
    first = np.select(
        [allowed[:, EXPAND] & (stock == 0), allowed[:, RETURN] & (stock > largest)], [EXPAND, RETURN], KEEP
    )
    return Outcome.of(solve(model, rtol=RTOL, initial_policy=first, max_iterations=MOST_ITERATIONS))
