"""A model written out as a `Problem`, perhaps with more states, and the way there and back."""

from dataclasses import dataclass, replace
from typing import ClassVar

from mdpkit.linalg.arrays import EPSILON, Indices
from mdpkit.linalg.operators.layers import Layers
from mdpkit.linalg.operators.mixing import Mix
from mdpkit.solvers.engine.answer import Answer
from mdpkit.solvers.engine.failures import Failure
from mdpkit.solvers.engine.iterate import Start
from mdpkit.solvers.engine.problem import Problem
from mdpkit.solvers.engine.tolerance import Tolerance


@dataclass(frozen=True, eq=False)
class Form:
    """The states come in layers, the model's own first. A period takes a move for each, and pays at the first."""

    problem: Problem
    bounds: Indices  # where each layer begins, and where the last one ends

    layers_of: ClassVar[str] = "the steps"

    @property
    def depth(self) -> int:
        return len(self.bounds) - 1

    def own_rows(self, rows: Indices) -> Indices:
        """Carry a policy of all layers back to the model."""
        return rows[: self.bounds[1]]

    def own_shares(self, shares: Mix) -> Mix:
        """Do the same for a randomized policy, whose weights are shares of time."""
        starts = shares.starts[: self.bounds[1] + 1]
        return Mix(starts, shares.rows[: starts[-1]], shares.weights[: starts[-1]])

    def start(self, start: Start, gain: float = 0.0) -> Start:
        """Extend a start to all layers, given a guess at the gain."""
        if self.depth == 1:
            return start
        layers = Layers(self.problem.pairs, self.bounds)
        values = layers.extended(start.values, self.problem.scale, gain / self.depth)
        return Start(values, None if start.rows is None else layers.extended_rows(start.rows))

    def tolerance(self, whole: Tolerance) -> Tolerance:
        """Leave a little for the rounding of the shared discount."""
        if self.depth == 1:
            return whole
        return Tolerance(whole.rtol, whole.atol / self.depth).times(0.9)

    def answer(self, found: Answer, tolerance: Tolerance) -> Answer:
        """Give the answer for the model's own states and periods."""
        depth = self.depth
        if depth == 1:
            return found
        own = slice(self.bounds[1])
        answer = replace(found, values=found.values[own], rows=self.own_rows(found.rows))
        if found.gains is not None:
            answer = replace(answer, gains=depth * found.gains[own], bound=depth * found.bound)
        is_rescaled = self.problem.decay > 0 or found.gains is not None
        rounding = 8 * depth * EPSILON * answer.size if is_rescaled else 0.0
        answer = replace(answer, bound=answer.bound + rounding, reason=f"{self.layers_of} as layers; {answer.reason}")
        is_spoiled = min(10 * rounding, answer.bound) > tolerance.at(answer.size)
        return answer.failing(answer.failure or Failure.ROUNDING) if is_spoiled else answer
