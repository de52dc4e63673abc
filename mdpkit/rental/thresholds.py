"""The best plan that goes by the stock alone, where the best of all plans does not."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mdpkit.analysis import best_rule
from mdpkit.errors import MdpkitError
from mdpkit.models import CTMDP
from mdpkit.rental.model import ACTIONS, KEEP, assemble
from mdpkit.rental.rules import Habits
from mdpkit.rental.scenario import Scenario
from mdpkit.rental.solving import LOSSES, RTOL, Outcome, Profit, loss_limit
from mdpkit.solvers import Solution, solve

# With more combinations of thresholds than this, they are improved one at a time.
MOST_COMBINATIONS = 300


def best_thresholds(scenario: Scenario, size: int, solution: Solution) -> Outcome | None:
    """Give each decision that recurs one stock level. None if no such plan is found that keeps the limit on losses."""
    family = _Family(scenario, size, solution)
    try:
        near, best = family.best(family.first, [range(level - 1, level + 2) for level in family.first])
        ranges = [
            range(family.reach(rule, near, best, -1), family.reach(rule, near, best, 1) + 1)
            for rule in range(len(near))
        ]
        return best if all(len(each) == 1 for each in ranges) else family.best(near, ranges)[1]
    except MdpkitError:
        return None


class _Family:
    """A level is an *urge*: the stock, turned so that both actions are taken from some level upwards."""

    def __init__(self, scenario: Scenario, size: int, solution: Solution) -> None:
        habits, self._limit, self._model = Habits(solution), loss_limit(scenario), solution.model
        self._decisions, self._policy = [habits.decision(rule) for rule in habits.rules], solution.policy
        self.first = [rule.stock * (-1 if rule.action == "expand" else 1) for rule in habits.rules]
        # With the limit's price added to a lost sale, the best profit is a ceiling for all that keep the limit.
        price, expanded = solution.prices.get(LOSSES, 0.0), solution.model.states.variables["expanded"]
        priced = scenario.replace(lost_sale_cost=scenario.lost_sale_cost + price)
        relaxed = assemble(priced, size, size, range(expanded.min(), expanded.max() + 1))
        self._arrays, self._refund = (relaxed.rates, relaxed.reward_rates), price * (self._limit or {}).get(LOSSES, 0.0)

    def best(self, levels: list[int], ranges: Sequence[range]) -> tuple[list[int], Outcome]:
        if math.prod(map(len, ranges)) <= MOST_COMBINATIONS:
            return self._best_of(ranges)
        while True:
            before = levels
            for rule, tried in enumerate(ranges):
                # The present level comes first, and so wins a tie.
                choices = [[level] for level in levels]
                choices[rule] += [level for level in tried if level != levels[rule]]
                levels, outcome = self._best_of(choices)
            if levels == before:
                return levels, outcome

    def reach(self, rule: int, levels: list[int], best: Profit, way: int) -> int:
        """Go one way until no plan with a level further out can beat `best`, even if it may look at everything else."""
        (action, group, urge), level = self._decisions[rule], levels[rule]
        while urge[group].min() <= level + way <= urge[group].max():
            allowed = self._model.allowed
            if way > 0:
                allowed[group & (urge <= level), action] = False
            else:
                allowed[group & (urge >= level - 1)] = np.arange(len(ACTIONS)) == action
            top = solve(CTMDP.from_arrays(*self._arrays, allowed), rtol=RTOL)
            if not Profit(float(top.gains.max()) + self._refund, top.error_bound).beats(best):
                break
            level += way
        return level

    def _best_of(self, choices: Sequence[Sequence[int]]) -> tuple[list[int], Outcome]:
        def rule(s: Any, **levels: int) -> Any:
            policy = self._policy.copy()
            for (action, group, urge), level in zip(self._decisions, levels.values(), strict=True):
                policy[group & (policy == action)] = KEEP
                policy[group & (urge >= level)] = action
            return np.array(ACTIONS)[policy]

        grid = {f"level_{number}": each for number, each in enumerate(choices)}
        found = best_rule(self._model, rule, grid, at_most=self._limit, rtol=RTOL)
        return list(found.parameters.values()), Outcome.of(found.solution)
