"""Read a user's policy for a finite horizon, which may change with the time."""

from typing import Any, NamedTuple

import numpy as np

from mdpkit.cores import core
from mdpkit.errors import ModelError, counted
from mdpkit.linalg.arrays import Floats, Indices
from mdpkit.linalg.operators.mixing import Mix
from mdpkit.models import Model
from mdpkit.solvers.horizons.plan import GivenPlan
from mdpkit.solvers.policies import is_randomized, policy_rows, read_policy
from mdpkit.states.variables import Rule, Variables, apply_rule


class TimedActions(NamedTuple):
    """A solution's plan in continuous time: a row of action indices for each interval between the times."""

    actions: Indices
    times: Floats


def read_plan(model: Model, policy: Any, periods: int | None, time: float | None) -> GivenPlan | Mix:
    """The horizon has either `periods` or a `time`."""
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
    elif not _has_rows(policy) or is_randomized(model, policy):
        stationary = read_policy(model, policy)
        if isinstance(stationary, Mix):
            return stationary
        return GivenPlan(np.broadcast_to(stationary, (count, len(model.states))), times)
    if len(policy) != count:
        raise ModelError(f"the policy has {counted(len(policy), 'row')} for {counted(count, 'period')}")
    return GivenPlan(np.array([policy_rows(model, row) for row in policy]), times)


def _has_rows(policy: Any) -> bool:
    return isinstance(policy, np.ndarray | list) and len(policy) > 0 and isinstance(policy[0], np.ndarray | list)


def _in_period(model: Model, policy: Rule, period: int) -> Rule:
    def rule() -> Any:
        columns = model.states.variables | {"period": np.full(len(model.states), period)}
        return apply_rule(policy, "the policy", Variables("state", columns))

    return rule
