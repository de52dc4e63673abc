"""Read a user's policy for a finite horizon, which may change with the time."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np

from mdpkit.cores import core
from mdpkit.errors import ModelError, counted
from mdpkit.linalg.arrays import Floats, Indices
from mdpkit.linalg.operators.mixing import Mix
from mdpkit.models import Model
from mdpkit.models.choices.core import ChoiceCore
from mdpkit.solvers.horizons.plan import GivenPlan
from mdpkit.solvers.horizons.timetable import Timetable, repeated
from mdpkit.solvers.policies import is_randomized, policy_rows
from mdpkit.states.variables import Rule, Variables, apply_rule

PolicyReader: TypeAlias = Callable[[Any], Indices | Mix]


class TimedActions(NamedTuple):
    """A solution's plan in continuous time: a row of action indices for each interval between the times."""

    actions: Indices
    times: Floats


def read_plan(
    model: Model, policy: Any, read: PolicyReader, periods: int | None, time: float | None
) -> GivenPlan | Mix:
    """The horizon has either `periods` or a `time`. `read` reads the policy of one period."""
    count = periods or 1
    times = None if time is None else np.array([0.0, time])
    if isinstance(policy, TimedActions):
        if time is not None:
            if policy.times[-1] != time:
                raise ModelError(f"the policy is for a time of {policy.times[-1]:g}, not {time:g}")
            count = len(policy.actions)
            times = policy.times
        policy = policy.actions
    if callable(policy) and core(model).periods:
        policy = [_in_period(model, policy, period) for period in range(count)]
    elif not isinstance(policy, Timetable) and (not _has_rows(model, policy) or is_randomized(model, policy)):
        stationary = read(policy)
        if isinstance(stationary, Mix):
            return stationary
        return GivenPlan(repeated(stationary, count) if time is None else np.stack([stationary] * count), times)
    if len(policy) != count:
        raise ModelError(f"the policy has {counted(len(policy), 'row')} for {counted(count, 'period')}")
    if isinstance(policy, Timetable):
        return GivenPlan(cast("Indices", policy.mapped(partial(policy_rows, model))), times)
    rows = [read(row) for row in policy]
    if any(isinstance(each, Mix) for each in rows):
        raise ModelError("a policy that changes with the period must not be randomized")
    return GivenPlan(np.array(rows), times)


def _has_rows(model: Model, policy: Any) -> bool:
    if isinstance(core(model), ChoiceCore):  # one period already has a row for each state
        return isinstance(policy, np.ndarray) and policy.ndim == 3
    return isinstance(policy, np.ndarray | list) and len(policy) > 0 and isinstance(policy[0], np.ndarray | list)


def _in_period(model: Model, policy: Rule, period: int) -> Rule:
    def rule() -> Any:
        columns = model.states.variables | {"period": np.full(len(model.states), period)}
        return apply_rule(policy, "the policy", Variables("state", columns))

    return rule
