"""The search for the best batch size. Profit can have several peaks and long flat stretches, so none is assumed."""

import heapq
import math
from bisect import bisect_left
from dataclasses import dataclass
from typing import Literal, NamedTuple

from mdpkit.display import Progress
from mdpkit.errors import LimitError, ModelError
from mdpkit.rental.building.phases import fit_phases
from mdpkit.rental.building.size import require_small
from mdpkit.rental.scenario import Scenario, whole_number
from mdpkit.rental.solving import RTOL, Outcome, Profit, ceiling, never_expanding, solve_size

# Larger batches are left out once all that they could add is below this share of the turnover.
NEGLIGIBLE = 1e-10


@dataclass(frozen=True, kw_only=True)
class BatchSearch:
    """How the batch size was found.

    Attributes
    ----------
    method : {"global", "stepwise"}
        Only a global search proves that no size in the range does better.
    largest : int
        The range is from 1 to this size.
    is_complete : bool
        Whether the range is so wide that no larger batch can do better.
    on_edge : bool
        Whether the best size is the largest one, and a larger one might do better.
    profits : dict of int to float
        The profit of each size that had to be solved, in the order of solving. Sizes that cannot keep a limit on
        losses are left out.
    """

    method: Literal["global", "stepwise"]
    largest: int
    is_complete: bool
    on_edge: bool
    profits: dict[int, float]


def ample_batch_size(scenario: Scenario) -> int:
    """Give a size with which the fleet meets all but a negligible part of the demand, so that no larger one helps.

    The items rented out never outnumber those of an unlimited fleet. Chernoff's bound gives the Poisson tail of that
    number, taking the fastest phase of the arrivals where they come in bursts.
    """
    peak = fit_phases(scenario.arrival_rate, max(scenario.arrival_cv, 1))[0].finish / scenario.service_rate
    turnover = (scenario.revenue + scenario.holding_cost) * scenario.load
    at_stake = turnover + scenario.lost_sale_cost * scenario.arrival_rate
    share = max((turnover + scenario.outside_rent) / at_stake, NEGLIGIBLE) if at_stake else 1.0
    wanted = -math.log(NEGLIGIBLE * min(share, 1.0))
    least = math.ceil(peak)

    def exponent(spare: int) -> float:
        # P(N >= n) <= exp(-(n log(n / m) - (n - m))), where N is Poisson with mean m <= n.
        items = least + spare
        return items * math.log(items / peak) - (items - peak)

    enough = math.ceil(2 * wanted + math.sqrt(2 * wanted * peak))
    spare = bisect_left(range(enough), wanted, key=exponent)
    return max(least + spare - scenario.fleet_size, 1)


def unkept(scenario: Scenario, subject: str, nearest: Outcome) -> LimitError:
    return LimitError(
        f"{subject} keeps the customers lost within {100 * (scenario.max_loss or 0):.4g}%: "
        f"the least that can be lost is {100 * nearest.least_loss:.4g}%",
        {"loss_probability": nearest.least_loss},
    )


class _Branch(NamedTuple):
    """Sizes that are not ruled out yet. In a heap, the highest ceiling comes first, and then the smallest size."""

    rank: int
    low: int
    high: int
    ceiling: Profit


class Search:
    """The sizes solved so far. Size 0 stands for never expanding, so it wins every tie."""

    ceiling = -math.inf  # what any size solved so far can earn, with mixtures of closed classes

    def __init__(self, scenario: Scenario, max_batch_size: int | None) -> None:
        self._scenario = scenario
        # No model holds a load this large, and the tail bound would be lost in rounding.
        self._ample = ample_batch_size(scenario) if scenario.load < 1e15 else math.ceil(scenario.load)
        self._largest = self._ample if max_batch_size is None else whole_number("max_batch_size", max_batch_size, 1)
        self._is_limited = max_batch_size is not None
        self._last = min(self._largest, self._ample)
        self._profits: dict[int, Profit] = {}
        # Only never expanding, and the sizes that may still win, keep their models.
        self.outcomes: dict[int, Outcome] = {}

    @property
    def best_size(self) -> int:
        top = self._top
        return min(size for size, outcome in self.outcomes.items() if not top.beats(outcome))

    def branch_and_bound(self) -> BatchSearch:
        """Halve the most promising range of sizes until no range is left whose ceiling reaches the best profit."""
        try:
            require_small(self._scenario, self._last, range(self._scenario.max_batches + 1))
        except ModelError as error:
            raise ModelError(
                f"{error}; the search goes up to batches of {self._last:,}, so a batch_size or max_batch_size may help"
            ) from None
        self._solve(0)
        # Ceilings that differ by rounding alone rank by size, so that a flat stretch is entered at its near end.
        grain = Outcome.of(self.outcomes[0].solution).margin or RTOL
        waiting: list[_Branch] = []

        def consider(low: int, high: int) -> None:
            if low == high:
                self._solve(low)
                return
            top = ceiling(self._scenario, low, high)
            if top.is_feasible:
                heapq.heappush(waiting, _Branch(-round(top.profit / grain), low, high, top))

        with Progress("searching batch sizes") as progress:
            consider(1, self._last)
            while waiting:
                branch = heapq.heappop(waiting)
                if self._may_win(branch):
                    progress.update(f"{branch.low:,} to {branch.high:,}")
                    middle = (branch.low + branch.high) // 2
                    consider(branch.low, middle)
                    consider(middle + 1, branch.high)
        return self._report("global")

    def step(self, start: int) -> BatchSearch:
        """Go down by one while the profit does not fall; if the very first step falls, go up likewise."""
        start = whole_number("start", start, 1)
        if self._is_limited and start > self._largest:
            raise ModelError(f"start must be at most max_batch_size, {self._largest}, not {start}")
        self._largest = max(self._largest, start)
        self._solve(0)
        # Where the start cannot keep the limit on losses, no smaller batch can.
        lowest = 1 if self._solve(start).is_feasible else start
        with Progress("stepping through batch sizes") as progress:
            if self._climb(start, lowest, progress) == start:
                self._climb(start, max(self._last, start), progress)
        return self._report("stepwise")

    def _climb(self, size: int, end: int, progress: Progress) -> int:
        """Step towards `end` until the profit would fall, and give the size reached."""
        step = 1 if end > size else -1
        while size != end and not self._solve(size).beats(self._solve(size + step)):
            size += step
            progress.update(f"{size:,}")
        return size

    def _may_win(self, branch: _Branch) -> bool:
        """A size wins by earning more than the best so far, or as much with a smaller batch."""
        if branch.ceiling.beats(self._top):
            return True
        return branch.low < self.best_size and not self._top.beats(branch.ceiling)

    @property
    def _top(self) -> Profit:
        return max(self._profits.values(), key=lambda found: found.profit)

    def _solve(self, size: int) -> Profit:
        if size not in self._profits:
            outcome = solve_size(self._scenario, size) if size else never_expanding(self._scenario)
            self.outcomes[size] = outcome
            self._profits[size] = outcome.figure()
            self.ceiling = max(self.ceiling, outcome.profit + outcome.shortfall)
            top = self._top
            self.outcomes = {
                other: found for other, found in self.outcomes.items() if other == 0 or not top.beats(found)
            }
        return self._profits[size]

    def _report(self, method: Literal["global", "stepwise"]) -> BatchSearch:
        if not self._top.is_feasible:
            raise unkept(self._scenario, f"no batch of up to {self._largest:,}", solve_size(self._scenario, self._last))
        is_complete = self._largest >= self._ample
        return BatchSearch(
            method=method,
            largest=self._largest,
            is_complete=is_complete,
            on_edge=self.best_size == self._largest and not is_complete,
            profits={size: found.profit for size, found in self._profits.items() if size and found.is_feasible},
        )
