"""The best profit against one money parameter: the upper envelope of the plans' straight lines."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

from mdpkit.analysis import sensitivity
from mdpkit.display import Progress
from mdpkit.errors import ConvergenceError, ModelError
from mdpkit.rental.model import PART_OF, build_model
from mdpkit.rental.plan import Plan
from mdpkit.rental.planning import best_plan
from mdpkit.rental.scenario import LARGEST, MONEY, Scenario
from mdpkit.rental.solving import RTOL, solve_size

MOST_PIECES = 2000


@dataclass(frozen=True, eq=False)
class Line:
    """A plan's profit as one parameter moves."""

    plan: Plan
    intercept: float
    slope: float

    def at(self, value: float) -> float:
        return self.intercept + self.slope * value

    def margin(self, value: float) -> float:
        return RTOL * (abs(self.intercept) + abs(self.slope * value))

    def beats(self, other: "Line", value: float) -> bool:
        # Twice the width of a tie in the search, so that whichever plan a tie went to, it beats neither neighbour.
        return self.at(value) - other.at(value) > 2 * (self.margin(value) + other.margin(value))

    def crossing(self, other: "Line") -> float:
        return (other.intercept - self.intercept) / (self.slope - other.slope)


class Envelope:
    def __init__(self, scenario: Scenario, parameter: str, max_batch_size: int | None) -> None:
        if scenario.max_loss is not None:
            raise ModelError("exact ranges are not worked out under a max_loss; vary the parameter over a grid instead")
        self._scenario = scenario
        self._parameter = parameter
        self._max_batch_size = max_batch_size
        self._value: float = getattr(scenario, parameter)

    def line(self, plan: Plan) -> Line:
        metrics = plan.metrics
        # profit = sum over the money parameters of the parameter times what each unit of it earns
        earns = {
            "revenue": metrics["mean_rented"],
            "holding_cost": -metrics["mean_stock"],
            "lost_sale_cost": -metrics["loss_probability"] * self._scenario.arrival_rate,
            "outside_rent": -metrics["mean_hired"],
            "expansion_cost": -metrics["expansion_rate"],
            "return_cost": -metrics["expansion_rate"],
        }
        slope = earns.pop(self._parameter)
        intercept = math.fsum(getattr(self._scenario, name) * each for name, each in earns.items())
        return Line(plan, intercept, slope)

    def best_at(self, value: float) -> Line:
        Progress.report(f"{self._parameter} {value:.6g}")
        return self._best(self._scenario.replace(**{self._parameter: value}))

    def stretch(self, line: Line) -> tuple[float, float]:
        """Give the values for which a line that is best at the present one stays best."""
        low, high = self._stretch_at_own_size(line.plan)
        for rival in self._neighbours(line.plan):
            if not line.beats(rival, self._value):
                continue
            if rival.slope > line.slope:
                high = min(high, line.crossing(rival))
            elif rival.slope < line.slope:
                low = max(low, line.crossing(rival))
        low = self._end(line, max(low, 0.0))
        if high > LARGEST:
            high = self._far_end(line)
        return low, self._end(line, high)

    def pieces(self, low: float, high: float) -> Iterator[tuple[float, float, Line]]:
        """Give each best line with the interval on which it is best, from `low` up."""
        # `left` is best at `start`. `ahead` holds values further up with their best lines, the nearest last.
        start = low
        left = self.best_at(low)
        ahead = [(high, self.best_at(high))]
        for _ in range(2 * MOST_PIECES):
            end, right = ahead[-1]
            if not right.beats(left, end):  # left is best all the way to `end`
                ahead.pop()
            elif not left.beats(right, start):  # right is best all the way from `start`
                left = right
            else:
                border = left.crossing(right)
                middle = self.best_at(border)
                if middle.beats(left, border):  # a third line lies between them
                    ahead.append((border, middle))
                else:
                    yield start, border, left
                    start = border
                    left = right
            if not ahead:
                yield start, high, left
                return
        raise ModelError(f"the plan changes too often between {low:.10g} and {start:.10g}; narrow the interval")

    def _best(self, scenario: Scenario) -> Line:
        return self.line(best_plan(scenario, max_batch_size=self._max_batch_size))

    def _neighbours(self, plan: Plan) -> list[Line]:
        """Give the plans of the next batch sizes. One usually takes over, and they cost far less than a search."""
        if plan.search is None:
            return []
        size = plan.batch_size or 0
        sizes = [other for other in (size - 1, size + 1) if 1 <= other <= plan.search.largest]
        return [self._best(self._scenario.replace(batch_size=other)) for other in sizes]

    def _end(self, line: Line, end: float) -> float:
        """Draw in from a value at or beyond the end of the line's stretch, to where the best line there crosses it."""
        while end != self._value and end < math.inf:
            rival = self.best_at(end)
            if not rival.beats(line, end):
                break
            if not line.beats(rival, self._value):
                return self._value
            end = line.crossing(rival)
        return end

    def _far_end(self, line: Line) -> float:
        """Give where the plan that is best for a boundless value overtakes the line, if it ever does."""
        only_this_counts = dict.fromkeys(MONEY, 0) | {self._parameter: 1}
        steepest = self._best(self._scenario.replace(**only_this_counts))
        if steepest.slope - line.slope <= 4 * RTOL * max(abs(steepest.slope), abs(line.slope)):
            return math.inf
        crossing = line.crossing(steepest)
        return max(crossing, self._value) if crossing <= LARGEST else math.inf

    def _stretch_at_own_size(self, plan: Plan) -> tuple[float, float]:
        """Rule out the values at which another policy for the same batch size is better."""
        if plan.kind == "expand_and_return" and plan.batch_size is not None:
            scenario = self._scenario.replace(batch_size=plan.batch_size)
            best = solve_size(scenario, plan.batch_size).solution
            # Where a tie made the plan simpler than this optimum, or the walk fails, `_end` narrows the whole axis.
            if best.policy.tolist() == plan.solution.policy.tolist():
                unit = build_model(scenario.replace(**{self._parameter: 1}))
                with suppress(ConvergenceError):
                    return sensitivity(best, PART_OF[self._parameter], coefficient=self._value, unit=unit).range
        return 0.0, math.inf
