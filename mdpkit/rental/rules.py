"""Read a policy as stock levels at which to act, judged on the states that recur."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from mdpkit.chains import MarkovChain
from mdpkit.rental.model import ACTIONS, EXPAND, RETURN
from mdpkit.solvers import Solution

# A low stock urges hiring, and a high one handing back.
URGE_SIGN = {EXPAND: -1, RETURN: 1}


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
        everywhere if this is None, the action depends on more than the stock, or is drawn at random.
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


class Decision(NamedTuple):
    """A rule as a policy sees it. An *urge* is the stock, turned so that either action is taken from a level up."""

    action: int
    states: Any  # marks those in which the rule has a say
    urge: Any  # of each state
    level: int  # the least urge at which the action is taken


class Habits:
    """What a policy does in the long run."""

    def __init__(self, solution: Solution) -> None:
        self._solution = solution
        self._allowed = solution.model.allowed
        variables = solution.model.states.variables
        self._stock = variables["stock"]
        self._expanded = variables["expanded"]
        self._on_order = variables.get("on_order", np.zeros_like(self._stock))
        # The policy's own chain credits time to the state switched into; this one, to where the decision is made.
        deciding = MarkovChain.from_rates(solution.chain.matrix, states=solution.model.states)
        self._recurs = deciding.stationary() > 0
        self.least_expanded = int(self._expanded[self._recurs].min())
        self.rules = (*self._rules(EXPAND), *self._rules(RETURN))

    @property
    def is_threshold(self) -> bool:
        return all(rule.is_threshold for rule in self.rules)

    def decision(self, rule: Rule) -> Decision:
        action = ACTIONS.index(rule.action)
        sign = URGE_SIGN[action]
        states = self._group(action, rule.expanded, rule.on_order)
        return Decision(action, states, urge=sign * self._stock, level=sign * rule.stock)

    def _rules(self, action: int) -> list[Rule]:
        sign = URGE_SIGN[action]
        urge = sign * self._stock
        chances = self._solution.probabilities[:, action]
        acts = self._recurs & (chances > 0)
        holdings = np.unique([self._expanded[acts], self._on_order[acts]], axis=1).T.tolist()
        rules = []
        for expanded, on_order in holdings:
            seen = self._group(action, expanded, on_order) & self._recurs
            acting = urge[seen & acts]
            waiting = urge[seen & (chances < 1)]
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
