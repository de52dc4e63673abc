"""Read a policy as stock levels at which to act, judged on the states that recur."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from mdpkit.chains import MarkovChain
from mdpkit.errors import ConvergenceError
from mdpkit.rental.model import EXPAND, KEEP, RETURN
from mdpkit.rental.solving import RTOL, Outcome
from mdpkit.solvers import Solution, evaluate


@dataclass(frozen=True, kw_only=True)
class Rule:
    """When a plan hires or hands back a batch, with so many in hand and on order.

    Attributes
    ----------
    action : {"expand", "return"}
    expanded, on_order : int
    stock : int
        The plan never expands above this stock, or never returns below it.
    always : int or None
        It always expands at this stock or less, or always returns at this stock or more. Between the two levels, and
        everywhere if this is None, the action depends on more than the stock.
    """

    action: Literal["expand", "return"]
    expanded: int
    on_order: int
    stock: int
    always: int | None

    @property
    def is_threshold(self) -> bool:
        """Whether the stock alone decides."""
        return self.always == self.stock


class Habits:
    """What a policy does in the long run."""

    def __init__(self, solution: Solution) -> None:
        self._solution, self._allowed = solution, solution.model.allowed
        variables = solution.model.states.variables
        self._stock, self._expanded = variables["stock"], variables["expanded"]
        self._on_order = variables.get("on_order", np.zeros_like(self._stock))
        # The policy's own chain credits time to the state switched into; this one, to where the decision is made.
        self._weights = MarkovChain.from_rates(solution.chain.matrix, states=solution.model.states).stationary()
        self._recurs = self._weights > 0
        self.least_expanded = int(self._expanded[self._recurs].min())
        self.rules = (*self._rules(EXPAND), *self._rules(RETURN))

    @property
    def is_threshold(self) -> bool:
        return all(rule.is_threshold for rule in self.rules)

    def by_stock_alone(self) -> Outcome | None:
        """Evaluate the thresholds that depart least from the policy, weighing each departure by what it costs."""
        policy, advantages = self._solution.policy.copy(), self._solution.advantages()
        for rule in self.rules:
            action = EXPAND if rule.action == "expand" else RETURN
            group, urge = self._group(action, rule.expanded, rule.on_order), self._urge(action)
            seen = group & self._recurs
            worth = advantages[seen, action] - np.delete(advantages[seen], action, axis=1).max(axis=1)
            levels, places = np.unique(urge[seen], return_inverse=True)
            worth_from = np.cumsum(np.bincount(places, self._weights[seen] * worth)[::-1])[::-1]
            policy[group & (policy == action)] = KEEP
            policy[group & (urge >= levels[np.argmax(worth_from)])] = action
        try:
            return Outcome.of(evaluate(self._solution.model, policy, rtol=RTOL))
        except ConvergenceError:
            return None

    def _rules(self, action: int) -> list[Rule]:
        acts, urge = self._recurs & (self._solution.policy == action), self._urge(action)
        sign, rules = -1 if action == EXPAND else 1, []
        for expanded, on_order in np.unique([self._expanded[acts], self._on_order[acts]], axis=1).T.tolist():
            seen = self._group(action, expanded, on_order) & self._recurs
            acting, waiting = urge[seen & acts], urge[seen & ~acts]
            surely = acting[acting > waiting.max(initial=acting.min() - 1)]
            rule = Rule(
                action="expand" if action == EXPAND else "return",
                expanded=expanded,
                on_order=on_order,
                stock=sign * int(acting.min()),
                always=sign * int(surely.min()) if len(surely) else None,
            )
            rules.append(rule)
        return rules

    def _group(self, action: int, expanded: int, on_order: int) -> Any:
        return self._allowed[:, action] & (self._expanded == expanded) & (self._on_order == on_order)

    def _urge(self, action: int) -> Any:
        """Turn the stock so that both actions are taken from some level upwards."""
        return -self._stock if action == EXPAND else self._stock
