"""What the rest of mdpkit may know of a `MarkovChain` and of a `SteadyState`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from mdpkit.chains.long_run import LayeredLongRun, LongRun
from mdpkit.chains.validation import SUM_TOLERANCE, as_floats, check_finite
from mdpkit.cores import core
from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import Array, Floats, Indices
from mdpkit.linalg.copying import added_field
from mdpkit.linalg.layers import Layers
from mdpkit.linalg.pairs import PairMatrix
from mdpkit.states import Space
from mdpkit.states.matching import in_order, is_series
from mdpkit.states.variables import Rule, Variables, numbers


@dataclass(frozen=True, eq=False)
class Activity:
    """What goes on after the decision in each state."""

    parts: Mapping[str, Floats]  # reward per unit of time
    rates: Mapping[str, Floats] = field(default_factory=dict)  # events and switches per unit of time
    dwell: Indices | None = None  # the state switched into
    actions: Space | None = None
    policy: Indices | None = None
    decision_rate: Floats | float = 1.0
    durations: Floats | None = added_field(None)  # of the decisions of a semi-Markov model

    def credit(self, weights: Floats) -> Floats:
        """Move the time that follows a switch to the state switched into."""
        return weights if self.dwell is None else np.bincount(self.dwell, weights, len(weights)).astype(float)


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

    def initial(self, start: Any, why_needed: str) -> Floats:
        """Read a user's `start` as a probability for each state."""
        size = len(self.states)
        start = self.states.start if start is None else start
        if start is None:
            raise ModelError(f"{why_needed}: pass start=, such as start={self.states.label(0)!r}")
        if is_series(start):
            start = in_order(start, core(self.states), "start", missing=0)
        if not isinstance(start, list | np.ndarray):
            return np.where(np.arange(size) == self.states.index(start), 1.0, 0.0)
        initial = as_floats(start, "start")
        if initial.shape != (size,) or not (initial.min() >= 0 and abs(initial.sum() - 1) <= SUM_TOLERANCE):
            raise ModelError(f"a list as start must hold {size} probabilities that sum to 1; give a label as a tuple")
        return initial / float(initial.sum())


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
        return core(self.states).view(activity.dwell), actions

    def values(self, quantity: Rule) -> Floats:
        """Read a user's quantity in each state that has any weight."""
        states, actions = self.views()
        if isinstance(quantity, str):
            is_action = actions is not None and quantity in actions.columns and quantity not in states.columns
            name = quantity
            quantity = (lambda s, a: a[name]) if is_action else lambda s: s[name]
            (actions if actions is not None and is_action else states)[name]  # refuses an unknown name
        elif not callable(quantity) and self.activity.dwell is not None:
            quantity = numbers(quantity, "the quantity", core(self.states).view())[self.activity.dwell]
        values = np.where(self.weights > 0, numbers(quantity, "the quantity", states, actions), 0)
        check_finite(values, "the quantity", core(self.states).describe)
        return values
