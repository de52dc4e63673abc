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
from mdpkit.states.vectors import by_position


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

    @property
    def conditions(self) -> tuple[Rule, Rule]:
        """Split `when` into what must hold before the draws, and after them."""
        is_late = self.draw and callable(self.when) and required_arguments(self.when) == 3
        return (True, self.when) if is_late else (self.when, True)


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


def assignments(rule: Rule, what: str, *views: Variables) -> dict[str, Array]:
    """Read a dict of new values, such as `to`, as a column for each variable or position of a vector."""
    changes = {} if rule is None else apply_rule(rule, what, *views)
    if not isinstance(changes, Mapping):
        example = next(iter(views[0].columns)).partition("[")[0]
        raise ModelError(f"{what} must give a dict of the variables that change, as in {{{example!r}: ...}}")
    values = {name: apply_rule(value, what, *views) for name, value in changes.items()}
    return {
        name: np.asarray(spread(value, f"{name!r} in {what}", len(views[0])))
        for name, value in by_position(values, views[0].columns, what).items()
    }
