"""Read a user's policy for a model whose events have choices, as one joint action for each state."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mdpkit.cores import core
from mdpkit.errors import ModelError, unknown_name
from mdpkit.linalg.arrays import Indices
from mdpkit.linalg.distinct import distinct
from mdpkit.linalg.operators.mixing import Mix
from mdpkit.models import Model
from mdpkit.models.choices.core import ChoiceCore
from mdpkit.models.choices.menu import Menu
from mdpkit.models.layout import has_actions
from mdpkit.solvers.policies import policy_rows
from mdpkit.states import Space
from mdpkit.states.matching import in_order, is_frame
from mdpkit.states.variables import apply_rule, plain, spread


class DrawnIndices(NamedTuple):
    """A solution's randomized policy, whose `rows` hold the indices of an action and of the options."""

    mix: Mix


def read_joint_policy(model: Model, policy: Any) -> Indices | Mix:
    inside = core(model)
    assert isinstance(inside, ChoiceCore)
    count = len(model.states)
    if isinstance(policy, DrawnIndices):
        mix = policy.mix
        return Mix(mix.starts, inside.joints_of(mix.owners, mix.rows), mix.weights)
    is_table = isinstance(policy, np.ndarray) and policy.shape == (count, inside.terms.width)
    indices = policy if is_table and policy.dtype.kind == "i" else _indices(model, inside, policy)
    return inside.joints_of(np.arange(count), indices)


def _indices(model: Model, inside: ChoiceCore, policy: Any) -> Indices:
    """Give each state the index of its action, and then that of each event's option."""
    decisions = _by_name(model, inside, policy)
    options = [_option_indices(model, menu, decisions) for menu in inside.menus]
    own = model.actions.variables if has_actions(model.actions) else {}
    for name in decisions.keys() - own.keys():
        known = [*own, *(menu.event for menu in inside.menus)]
        raise ModelError(f"the policy sets an {unknown_name('event or action variable', name, known)}")
    actions = np.zeros(len(model.states), np.int64)
    if own:
        actions = inside.layout.actions_of(policy_rows(model, lambda: decisions))
    return np.column_stack([actions, *options])


def _by_name(model: Model, inside: ChoiceCore, policy: Any) -> dict[str, Any]:
    states = core(model.states)
    if is_frame(policy):
        if "probability" in policy.columns:
            raise ModelError("a randomized policy for choices at events is given as its Solution, not as a table")
        if set(states.columns) <= set(policy.columns):
            policy = policy.set_index(list(states.columns))
        names = [
            *model.actions.variables,
            *(name for menu in inside.menus for name in (menu.event, *menu.variable_names)),
        ]
        taken = [name for name in names if name in policy.columns and (name != "action" or has_actions(model.actions))]
        return {name: in_order(policy[name], states, "the policy") for name in taken}
    decisions = apply_rule(policy, "the policy", states.view())
    if not isinstance(decisions, Mapping):
        example = inside.menus[0]
        raise ModelError(
            "the policy must give a dict with the choice of each event, and any action variables, as in "
            f"lambda s: {{{example.event!r}: {example.options.label(0)!r}, ...}}"
        )
    return {name: apply_rule(value, "the policy", states.view()) for name, value in decisions.items()}


def _option_indices(model: Model, menu: Menu, decisions: dict[str, Any]) -> Indices:
    """Take one event's entries out of `decisions`. They stand under its name, or under ``event.variable``."""
    variables = list(menu.options.variables)
    what = f"the policy for event {menu.event!r}"
    given = decisions.pop(menu.event, {})
    if not isinstance(given, Mapping):
        is_whole_label = isinstance(given, tuple) and len(given) == len(variables) > 1
        given = dict(zip(variables, given if is_whole_label else [given], strict=False))
    given = dict(given)
    for variable, name in zip(variables, menu.variable_names, strict=True):
        if name in decisions:
            given[variable] = decisions.pop(name)
    for name in given.keys() - set(variables):
        raise ModelError(f"{what} sets an {unknown_name('variable', name, variables)}")
    for name in variables:
        if name not in given:
            raise ModelError(f"the policy does not choose {name!r} for event {menu.event!r}")
    columns = [spread(given[name], what, len(model.states)) for name in variables]
    return _located(menu.options, columns, what)


def _located(options: Space, columns: list[Any], what: str) -> Indices:
    columns = [column.astype(object) if column.dtype.kind == "U" else column for column in columns]
    kinds, examples = distinct(columns, len(columns[0]))
    labels = [tuple(plain(column[row]) for column in columns) for row in examples]
    try:
        found = [options.index(label if len(label) > 1 else label[0]) for label in labels]
    except ModelError as error:
        raise ModelError(f"{what} takes an unknown action: {error}") from None
    return np.array(found)[kinds]
