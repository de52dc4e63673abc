"""What a user has told the event builder."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import Array
from mdpkit.runtime.copying import added_field
from mdpkit.states import Space
from mdpkit.states.variables import Rule, Variables, apply_rule, required_arguments, spread
from mdpkit.states.vectors import Vector, by_position


@dataclass(frozen=True)
class SwitchRule:
    name: str
    when: Rule
    to: Rule
    amount: Rule


@dataclass(frozen=True)
class EventRule(SwitchRule):
    """An event or a step."""

    weight: Rule
    draw: Mapping[str, Rule] | None = added_field(None)
    keep: Rule = added_field(None)
    # The event's own decision, if it has one: where each option is allowed, and what it pays while it stands.
    options: Space | None = added_field(None)
    allow: Rule = added_field(None)
    flow: Rule = added_field(None)

    @property
    def before_draws(self) -> Rule:
        """What must hold before anything is drawn."""
        return True if self._when_reads_draws else self.when

    @property
    def after_draws(self) -> Rule:
        """What must hold of an outcome of the draws."""
        return self.when if self._when_reads_draws else True

    @property
    def _when_reads_draws(self) -> bool:
        return bool(self.draw) and reads_draws(self.when)


@dataclass(frozen=True)
class Description:
    variables: Mapping[str, Any]  # of the state, as they were declared
    actions: Space
    continuous: bool
    conditions: Sequence[Rule]
    flows: Mapping[str, Rule]
    events: Sequence[EventRule]
    switches: Sequence[SwitchRule]
    steps: Sequence[EventRule]
    periods: int | None
    measures: Mapping[str, Rule]

    @property
    def is_stepwise(self) -> bool:
        return bool(self.steps or self.periods)

    @property
    def choosing(self) -> list[EventRule]:
        """The events that have a choice of their own."""
        return [event for event in self.events if event.options is not None]

    @property
    def interchangeable(self) -> dict[str, Vector]:
        """The vectors whose positions are kept in ascending order."""
        return {
            name: variable
            for name, variable in self.variables.items()
            if isinstance(variable, Vector) and variable.interchangeable
        }


def reads_draws(rule: Rule) -> bool:
    """Tell whether a rule is a function of ``s, a, w``."""
    return callable(rule) and required_arguments(rule) == 3


def assignments(rule: Rule, what: str, *views: Variables) -> dict[str, Array]:
    """Read a dict of new values, such as `to`, as a column for each variable or position of a vector."""
    states = views[0]
    changes = {} if rule is None else apply_rule(rule, what, *views)
    if not isinstance(changes, Mapping):
        example = next(iter(states.columns)).partition("[")[0]
        raise ModelError(f"{what} must give a dict of the variables that change, as in {{{example!r}: ...}}")
    values = {name: apply_rule(value, what, *views) for name, value in changes.items()}
    columns = by_position(values, states.columns, what)
    return {name: np.asarray(spread(value, f"{name!r} in {what}", len(states))) for name, value in columns.items()}
