"""What the rest of mdpkit may know of a `MarkovChain` and of a `SteadyState`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from mdpkit.chains.long_run import LayeredLongRun, LongRun
from mdpkit.chains.validation import SUM_TOLERANCE, as_floats, check_finite
from mdpkit.cores import core
from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import Array, Floats, Indices, Mask
from mdpkit.linalg.operators.layers import Layers
from mdpkit.linalg.operators.mixing import Mix
from mdpkit.linalg.operators.pairs import PairMatrix
from mdpkit.runtime.copying import added_field
from mdpkit.states import Space
from mdpkit.states.matching import as_vector, in_order, is_frame, is_series
from mdpkit.states.spelling import look_up
from mdpkit.states.variables import Rule, Variables, numbers


class Draws(NamedTuple):
    """A randomized policy: its chances at each decision, the shares of time that follow, and a row for each choice."""

    chances: Mix
    shares: Mix
    choices: Layers


@dataclass(frozen=True, eq=False)
class Activity:
    """What goes on after the decision in each state or, under a randomized policy, after each of its choices."""

    parts: Mapping[str, Floats]  # reward per unit of time
    rates: Mapping[str, Floats] = field(default_factory=dict)  # events and switches per unit of time
    dwell: Indices | None = None  # the state switched into
    actions: Space | None = None
    policy: Indices | None = None
    decision_rate: Floats | float = 1.0
    durations: Floats | None = added_field(None)  # of the decisions of a semi-Markov model
    measures: Mapping[str, Floats] | None = added_field(None)
    draws: Draws | None = added_field(None)
    switches: tuple[str, ...] | None = added_field(None)  # which of the rates; a chain from a file does not know

    @property
    def places(self) -> Indices | None:
        """The state in which the time after each decision is spent; None if that is plain."""
        return self.draws.chances.owners if self.dwell is None and self.draws else self.dwell

    def split(self, weights: Floats) -> Floats:
        """Share out each state's time among its choices."""
        return weights if self.draws is None else weights[self.draws.shares.owners] * self.draws.shares.weights

    def credit(self, weights: Floats) -> Floats:
        """Give the time after each decision to the state in which it is spent."""
        places = self.places
        if places is None:
            return weights
        count = len(weights) if self.draws is None else len(self.draws.chances.starts) - 1
        return np.bincount(places, weights, count).astype(float)


@dataclass(frozen=True, eq=False)
class ChainCore:
    """The states are those in which decisions are made; `activity` says what follows."""

    stored: PairMatrix | Layers
    states: Space
    continuous: bool
    activity: Activity

    @property
    def pairs(self) -> PairMatrix:
        """Probabilities or rates, a row for each state."""
        return self.stored.product if isinstance(self.stored, Layers) else self.stored

    @property
    def layers(self) -> Layers:
        """The chain as it is stored. The states are the first layer, and a step takes one move for each layer."""
        if isinstance(self.stored, Layers):
            return self.stored
        return Layers(self.stored, np.array([0, len(self.states)]))

    @cached_property
    def long_run(self) -> LongRun:
        return LayeredLongRun(self.stored) if isinstance(self.stored, Layers) else LongRun(self.stored)

    def arrived(self, target: Rule) -> Mask:
        """Mark the states that are in the target, or that switch into it at once."""
        targets = self.states.select(target)
        activity = self.activity
        if activity.dwell is None:
            return targets
        if activity.draws is None:
            return targets | targets[activity.dwell]
        chances = activity.draws.chances
        shares = np.bincount(chances.owners, targets[activity.dwell]) / np.diff(chances.starts)
        by_chance = np.flatnonzero(~targets & (shares > 0) & (shares < 1))
        if len(by_chance):
            raise ModelError(
                f"{core(self.states).describe(by_chance[0])} switches into the target only by chance; "
                "use evaluate(model, solution, ...) with Reach or Total(until=...)"
            )
        return np.asarray(targets | (shares == 1))

    def require_clock(self, question: str) -> None:
        """Refuse a question about a given time, if the chain has only the right mean stays."""
        if self.activity.durations is not None:
            raise ModelError(f"{question} is not known for a semi-Markov model; only means and the long run are")
        if self.activity.draws is not None and self.continuous:
            raise ModelError(
                f"{question} is not worked out for a randomized policy in continuous time, whose stays are not "
                "exponential; ask solution.deterministic, or use simulate"
            )


@dataclass(frozen=True, eq=False)
class Occupancy:
    """The share of time that follows a decision in each state, with a limit on the error of each."""

    states: Space
    weights: Floats
    errors: Floats
    activity: Activity
    continuous: bool

    def share(self, which: Rule) -> tuple[float, float]:
        """Give the share of time where a condition holds, and a limit on its error."""
        chosen = core(self.states).select(which, *self.views())
        return min(self.average(chosen), 1.0), float(self.errors[chosen].sum())

    def average(self, values: Array) -> float:
        return float((self.weights * values).sum())

    def views(self) -> tuple[Variables, Variables | None]:
        """Give the state in which the time is spent, and the action, for each state of decision."""
        activity = self.activity
        actions = None if activity.actions is None else core(activity.actions).view(activity.policy)
        return core(self.states).view(activity.places), actions

    def values(self, quantity: Rule) -> Floats:
        """Read a user's quantity in each state that has any weight."""
        states, actions = self.views()
        places = self.activity.places
        if isinstance(quantity, str):
            measures = self.activity.measures or {}
            if quantity in measures and quantity not in states.columns:
                return measures[quantity]
            quantity = _variable_rule(quantity, states, actions)
        elif not callable(quantity) and places is not None:
            quantity = numbers(quantity, "the quantity", core(self.states).view())[places]
        values = np.where(self.weights > 0, numbers(quantity, "the quantity", states, actions), 0)
        describe = core(self.states).describe
        check_finite(values, "the quantity", lambda row: describe(row if places is None else places[row]))
        return values


def _variable_rule(name: str, states: Variables, actions: Variables | None) -> Rule:
    """Make the rule that reads a variable. A state's variable hides an action's of the same name."""
    if actions is not None and name in actions.columns and name not in states.columns:
        return lambda s, a: a[name]
    states[name]  # refuses an unknown name
    return lambda s: s[name]


def distribution_of(states: Space, start: Any, why_needed: str) -> Floats:
    """Read a user's `start` as a probability for each state."""
    return read_start(states, start, why_needed).distribution


class Crowd(NamedTuple):
    """Where a process starts, and how many go through it: 1, unless head counts were given."""

    distribution: Floats
    heads: float


def read_start(states: Space, start: Any, why_needed: str) -> Crowd:
    start = states.start if start is None else start
    if start is None:
        raise ModelError(f"{why_needed}: pass start=, such as start={states.label(0)!r}")
    start = as_vector(start)
    if not is_spread(states, start):
        return Crowd(np.where(np.arange(len(states)) == states.index(start), 1.0, 0.0), 1.0)
    _refuse_label(states, start)
    if isinstance(start, Mapping) or is_series(start):
        start = in_order(start, core(states), "start", missing=0)
    elif is_frame(start):
        raise ModelError(f"a DataFrame as start must have one column, not {start.shape[1]}")
    elif not isinstance(start, list | np.ndarray):
        start = start.distribution
    weights = as_floats(start, "start")
    if weights.shape != (len(states),):
        raise ModelError(
            f"a list as start must hold {len(states)} probabilities that sum to 1, or as many head counts; "
            "give a label as a tuple"
        )
    total = _checked_total(weights, states)
    return Crowd(weights / total, 1.0 if abs(total - 1) <= SUM_TOLERANCE else total)


def is_spread(states: Space, start: Any) -> bool:
    """Tell a start that has a weight for each state, or for some, from the label of one state."""
    if isinstance(start, Mapping):
        variables = {name for column in states.variables for name in (column, str(column).partition("[")[0])}
        if set(start) <= variables:
            return False
        has_weights = variables == {"state"} and all(isinstance(value, Real) for value in start.values())
        return has_weights or max(look_up(list(start), list(states))) >= 0
    is_steady_state = isinstance(getattr(start, "distribution", None), np.ndarray)
    return is_steady_state or is_series(start) or is_frame(start) or isinstance(start, list | np.ndarray)


def _refuse_label(states: Space, start: Any) -> None:
    """Where there are as many variables as states, a label that is typed as a list would pass for head counts."""
    may_be_label = isinstance(start, list) and 1 < len(start) == len(states.variables) == len(states)
    if may_be_label and tuple(start) in list(states) and as_floats(start, "start").sum() != 1:
        raise ModelError(
            f"start={start} may be a label or head counts; give a label as a tuple, and counts as an array"
        )


def _checked_total(weights: Floats, states: Space) -> float:
    """Head counts are whole, or expected ones with a whole sum. Anything else is probabilities with a slip."""
    check_finite(weights, "the start", core(states).describe)
    if weights.min() < 0:
        state = int(weights.argmin())
        raise ModelError(f"the start of {core(states).describe(state)} is {weights[state]:g}; it must not be negative")
    total = float(weights.sum())
    are_heads = (weights % 1 == 0).all() or (weights.max() > 1 and abs(total - round(total)) <= 1e-9 * total)
    if not (total > 0 and (are_heads or abs(total - 1) <= SUM_TOLERANCE)):
        raise ModelError(f"the start sums to {total:.7g}; give probabilities that sum to 1, or head counts")
    return total
