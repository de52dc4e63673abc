"""Read a user's policy, in any of its forms, as one pair for each state."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mdpkit.chains.validation import SUM_TOLERANCE, as_floats
from mdpkit.cores import core
from mdpkit.errors import ModelError, counted, unknown_name, warn
from mdpkit.linalg.arrays import Floats, Indices
from mdpkit.linalg.operators.mixing import Mix
from mdpkit.models import Model
from mdpkit.states import Space
from mdpkit.states.matching import in_order, is_frame, is_series, places
from mdpkit.states.spelling import look_up
from mdpkit.states.variables import apply_rule, as_column, refuse_mask, spread
from mdpkit.states.vectors import by_position


def read_policy(model: Model, policy: Any) -> Indices | Mix:
    """Read a policy that may be randomized."""
    if callable(policy):
        result = apply_rule(policy, "the policy", core(model.states).view())
        gives_chances = _is_table(model, result) and len(model.actions.variables) == 1
        policy = result if gives_chances else lambda: result  # a rule still gives labels, and is run only once
    table = _probabilities(model, policy)
    if table is None:
        return policy_rows(model, policy)
    _check_probabilities(model, table)
    layout = core(model).layout
    mix = Mix.of(layout.owners, np.arange(len(layout.owners)), table[layout.owners, layout.pair_actions])
    return mix if mix.is_random else mix.rows


def _check_probabilities(model: Model, table: Floats) -> None:
    if core(model).periods:
        raise ModelError("a randomized policy does not go with data that change with the period")
    describe = core(model.states).describe
    invalid = np.argwhere(~((table >= 0) & (table < np.inf)))
    if len(invalid):
        state, action = invalid[0]
        raise ModelError(f"the policy has the probability {table[state, action]:g} in {describe(state)}")
    unbalanced = np.flatnonzero(np.abs(table.sum(axis=1) - 1) > SUM_TOLERANCE)
    if len(unbalanced):
        state = unbalanced[0]
        raise ModelError(f"the policy's probabilities in {describe(state)} sum to {table[state].sum():.7g}, not 1")
    forbidden = np.argwhere((table > 0) & ~model.allowed)
    if len(forbidden):
        raise _not_allowed(model, *forbidden[0])


def _not_allowed(model: Model, state: int, action: int) -> ModelError:
    taken = core(model.actions).describe(action)
    return ModelError(f"the policy takes {taken} in {core(model.states).describe(state)}, where it is not allowed")


def is_randomized(model: Model, policy: Any) -> bool:
    """Tell a table of probabilities from a plan with a row of action indices for each period."""
    return _is_table(model, policy) and np.asarray(policy).dtype.kind == "f"


def _is_table(model: Model, policy: Any) -> bool:
    is_nested = isinstance(policy, list) and bool(policy) and all(isinstance(row, list | np.ndarray) for row in policy)
    if not (isinstance(policy, np.ndarray) or (is_nested and len(set(map(len, policy))) == 1)):
        return False
    return np.shape(policy) == (len(model.states), len(model.actions)) and np.asarray(policy).dtype.kind in "biuf"


def _probabilities(model: Model, policy: Any) -> Floats | None:
    """Give the (S, A) table of a policy that states its probabilities."""
    if _is_table(model, policy):
        return as_floats(policy, "the policy", masked=0)
    if is_frame(policy) and _has_action_columns(model, policy):
        table = np.zeros((len(model.states), len(model.actions)))
        states = places(policy.index, core(model.states), "the policy")
        actions = places(policy.columns, core(model.actions), "the policy", is_whole=False)
        table[np.ix_(states, actions)] = np.nan_to_num(as_floats(policy, "the policy"))
        return table
    entries = _stated_chances(model, policy)
    if entries is None:
        return None
    table = np.zeros((len(model.states), len(model.actions)))
    for state, action, chance in entries:
        place = (model.states.index(state), model.actions.index(action))
        table[place] += as_floats(chance, "a probability of the policy")
    return table


def _has_action_columns(model: Model, frame: Any) -> bool:
    """Tell a table with a column of probabilities for each action from one with a column for each action variable."""
    is_wide = frame.shape[1] > len(model.actions.variables)
    return bool(is_wide and min(look_up(frame.columns.tolist(), list(model.actions))) >= 0)


def _stated_chances(model: Model, policy: Any) -> list[tuple[Any, Any, Any]] | None:
    """List the labels of a state and an action with their probability, for a frame or a dict that gives some."""

    def labels(space: Space) -> Any:
        names = list(space.variables)
        return policy[names].set_index(names).index

    def has_chances(choice: Any) -> bool:
        return isinstance(choice, Mapping) and not _is_one_action(model, choice)

    if is_frame(policy) and {"probability", *model.states.variables, *model.actions.variables} <= set(policy.columns):
        return list(zip(labels(model.states), labels(model.actions), policy["probability"], strict=True))
    if not (has_chances(policy) and any(map(has_chances, policy.values()))):
        return None
    entries = []
    for state, choice in policy.items():
        chances = choice.items() if has_chances(choice) else [(choice, 1)]
        entries += [(state, action, chance) for action, chance in chances]
    return entries


def policy_rows(model: Model, policy: Any) -> Indices:
    """An array of whole numbers holds action indices; a rule, a dict or any other value gives action labels."""
    actions = _action_indices(model, policy)
    if actions.shape != (len(model.states),):
        raise ModelError(
            f"the policy has shape {actions.shape}, but needs one action "
            f"for each of {counted(len(model.states), 'state')}"
        )
    strays = np.flatnonzero((actions < 0) | (actions >= len(model.actions)))
    if len(strays):
        raise ModelError(
            f"the policy has action index {actions[strays[0]]} in {core(model.states).describe(strays[0])}, "
            f"but indices run from 0 to {len(model.actions) - 1}; to give labels, pass a function of s or a dict"
        )
    layout = core(model).layout
    if layout.starts[-1] == len(actions) * len(model.actions):
        return layout.starts[:-1] + actions
    rows = np.flatnonzero(layout.pair_actions == np.repeat(actions.astype(np.int32), np.diff(layout.starts)))
    if len(rows) < len(actions):
        state = int(np.setdiff1d(np.arange(len(actions)), layout.owners[rows])[0])
        raise _not_allowed(model, state, actions[state])
    return rows


def _action_indices(model: Model, policy: Any) -> Indices:
    states = model.states
    refuse_mask(policy, "the policy")
    if is_frame(policy):
        return _from_frame(model, policy)
    if is_series(policy):
        policy = in_order(policy, core(states), "the policy")
        if policy.dtype.kind in "iu" and _holds_labels(model, policy):
            return _from_labels(model, policy.tolist())
    if _is_one_action(model, policy):
        return np.full(len(states), model.actions.index(policy))
    if isinstance(policy, Mapping):
        indices = np.full(len(states), -1)
        for state, action in policy.items():
            indices[states.index(state)] = model.actions.index(action)
        if indices.min() < 0:
            raise ModelError(f"the policy gives no action for {core(states).describe(int(indices.argmin()))}")
        return indices
    if callable(policy):
        return _from_labels(model, _rule_labels(model, apply_rule(policy, "the policy", core(states).view())))
    if isinstance(policy, np.ndarray) and policy.ndim != 1:
        return policy
    column = as_column(policy)
    return column if column.dtype.kind == "i" else _from_labels(model, column.tolist())


def _holds_labels(model: Model, numbers: Indices) -> bool:
    """Tell whether the whole numbers in a Series are labels of actions. If they can be indices, they are."""
    distinct = np.unique(numbers).tolist()
    as_labels = look_up(distinct, list(model.actions))
    if min(as_labels) < 0 or as_labels == distinct:
        return False
    if distinct[0] < 0 or distinct[-1] >= len(model.actions):
        return True
    warn("the numbers in the policy are taken as indices of actions; if they are labels, pass its .to_dict()")
    return False


def _from_frame(model: Model, frame: Any) -> Indices:
    """Read a table like that of `Solution.to_frame`, whose states are in columns or in its index."""
    if set(model.states.variables) <= set(frame.columns):
        frame = frame.set_index(list(model.states.variables))
    names = [name for name in model.actions.variables if name in frame.columns] or list(frame.columns)
    if len(names) != len(model.actions.variables):
        raise ModelError(f"the policy needs a column for each action variable: {', '.join(model.actions.variables)}")
    columns = [in_order(frame[name], core(model.states), "the policy").tolist() for name in names]
    return _from_labels(model, columns[0] if len(names) == 1 else list(zip(*columns, strict=True)))


def _is_one_action(model: Model, policy: Any) -> bool:
    names = model.actions.variables.keys()
    if isinstance(policy, Mapping):
        return policy.keys() == names
    if isinstance(policy, tuple):
        return len(policy) == len(names) > 1
    return not callable(policy) and (isinstance(policy, str) or not np.iterable(policy))


def _rule_labels(model: Model, result: Any) -> list[Any]:
    names = list(model.actions.variables)
    if not isinstance(result, Mapping):
        if len(names) > 1:
            raise ModelError(f"the policy must give a dict with the action variables {', '.join(names)}")
        result = {names[0]: result}
    result = by_position(result, names, "the policy")
    for name in result:
        if name not in names:
            raise ModelError(f"the policy sets an {unknown_name('action variable', name, names)}")
    if len(result) < len(names):
        raise ModelError(f"the policy does not set {next(name for name in names if name not in result)!r}")
    columns = [spread(result[name], "the policy", len(model.states)).tolist() for name in names]
    labels: list[Any] = columns[0] if len(names) == 1 else list(zip(*columns, strict=True))
    return labels


def _from_labels(model: Model, labels: list[Any]) -> Indices:
    return np.array([model.actions.index(label) for label in labels], np.int64)
