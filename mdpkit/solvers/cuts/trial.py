"""A solution on one finite cut, and where it spends its time."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mdpkit.cores import core
from mdpkit.linalg.arrays import Array, Floats
from mdpkit.solvers.limits.question import quantity_model
from mdpkit.solvers.solution import Solution, side_work
from mdpkit.states.box import Box
from mdpkit.states.finder import Finder


@dataclass(frozen=True, eq=False)
class Trial:
    box: Box
    solution: Solution
    free: tuple[str, ...]  # the variables that do not follow from others

    @property
    def columns(self) -> dict[str, Array]:
        variables = self.solution.model.states.variables
        return {name: variables[name] for name in self.free}

    @cached_property
    def finder(self) -> Finder:
        return Finder(self.solution.model.states, self.free)

    @property
    def distances(self) -> Array:
        """How far each state lies from the variables' own ends."""
        return np.asarray(sum(np.abs(side.distances(self.columns)) for side in self.box.sides))

    @cached_property
    def home(self) -> int:
        """The start, or else the state nearest to the variables' own ends."""
        start = core(self.solution.model.states).start
        return int(np.argmin(self.distances)) if start is None else start

    @property
    def priced_values(self) -> Floats:
        """The values that the policy is best for. They include any limited quantities, at their prices."""
        solution = self.solution
        limited = core(solution).limited
        values = solution.values
        if limited is None:
            return values
        for limit, price in zip(limited.limits, limited.prices, strict=True):
            if price:
                with side_work():
                    used = limited.evaluate(quantity_model(solution.model, limit.name), solution, solution.criterion)
                values = values - price * used.values
        return values

    @cached_property
    def shares(self) -> Floats:
        """The long-run share of time in each state, before or after a switch, whichever is larger."""
        chain = core(self.solution.chain)
        start = np.arange(len(chain.states)) == self.home
        deciding = chain.long_run.limit(start.astype(float)).probabilities
        return np.maximum(deciding, chain.activity.credit(chain.activity.split(deciding)))
