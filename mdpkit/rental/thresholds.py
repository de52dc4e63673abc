"""The best plan that goes by the stock alone, where the best of all plans does not."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mdpkit.analysis import best_rule
from mdpkit.errors import MdpkitError
from mdpkit.models import CTMDP
from mdpkit.rental.model import ACTIONS, KEEP, assemble
from mdpkit.rental.rules import Decision, Habits
from mdpkit.rental.scenario import Scenario
from mdpkit.rental.solving import LOSSES, RTOL, Outcome, Profit, loss_limit
from mdpkit.solvers import Solution, solve

# With more combinations of thresholds than this, they are improved one at a time.
MOST_COMBINATIONS = 300


def best_thresholds(scenario: Scenario, size: int, solution: Solution) -> Outcome | None:
    """Give each decision that recurs one stock level. None if no such plan is found that keeps the limit on losses."""
    family = _Family(scenario, size, solution)
    try:
        # A good plan near the optimum's own levels rules out most of those further away.
        near, best = family.best(family.first, [range(level - 1, level + 2) for level in family.first])
        ranges = [family.contenders(rule, level, best) for rule, level in enumerate(near)]
        if any(len(levels) > 1 for levels in ranges):
            _, best = family.best(near, ranges)
        return best
    except MdpkitError:
        return None


class _Family:
    """The plans that give each `Decision` of a solution one level of its urge."""

    def __init__(self, scenario: Scenario, size: int, solution: Solution) -> None:
        habits = Habits(solution)
        self._model = solution.model
        self._policy = solution.policy
        self._limit = loss_limit(scenario)
        self._decisions = [habits.decision(rule) for rule in habits.rules]
        self.first = [decision.level for decision in self._decisions]

        # With the limit's price added to a lost sale, the best profit is a ceiling for all that keep the limit:
        # profit <= max (profit - price * losses) + price * limit.
        price = solution.prices.get(LOSSES, 0.0)
        priced = scenario.replace(lost_sale_cost=scenario.lost_sale_cost + price)
        expanded = solution.model.states.variables["expanded"]
        relaxed = assemble(priced, size, size, range(expanded.min(), expanded.max() + 1))
        self._rates = relaxed.rates
        self._priced_rewards = relaxed.reward_rates
        self._refund = 0.0 if self._limit is None else price * self._limit[LOSSES]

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

    def contenders(self, rule: int, level: int, best: Profit) -> range:
        """Give the levels of one rule, around the present one, with which a plan might beat `best`."""
        decision = self._decisions[rule]
        lowest = self._reach(decision, level, best, way=-1)
        highest = self._reach(decision, level, best, way=1)
        return range(lowest, highest + 1)

    def _reach(self, decision: Decision, level: int, best: Profit, way: int) -> int:
        """Go one way until no plan with a level further out can beat `best`, even if it may look at everything else."""
        action, states, urge, _ = decision
        while urge[states].min() <= level + way <= urge[states].max():
            allowed = self._model.allowed
            if way > 0:  # every higher level waits in these states
                allowed[states & (urge <= level), action] = False
            else:  # every lower level acts in these
                allowed[states & (urge >= level - 1)] = np.arange(len(ACTIONS)) == action
            top = solve(CTMDP.from_arrays(self._rates, self._priced_rewards, allowed), rtol=RTOL)
            ceiling = Profit(float(top.gains.max()) + self._refund, top.error_bound)
            if not ceiling.beats(best):
                break
            level += way
        return level

    def _best_of(self, choices: Sequence[Sequence[int]]) -> tuple[list[int], Outcome]:
        def rule(s: Any, **levels: int) -> Any:
            policy = self._policy.copy()
            for (action, states, urge, _), level in zip(self._decisions, levels.values(), strict=True):
                policy[states & (policy == action)] = KEEP
                policy[states & (urge >= level)] = action
            return np.array(ACTIONS)[policy]

        grid = {f"level_{number}": each for number, each in enumerate(choices)}
        found = best_rule(self._model, rule, grid, at_most=self._limit, rtol=RTOL)
        return list(found.parameters.values()), Outcome.of(found.solution)
