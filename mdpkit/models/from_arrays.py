"""Check per-action arrays and pack them into one row for each allowed pair."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from mdpkit.chains.amounts import (
    Spaces,
    are_among,
    are_names,
    has_states_on_top,
    named_parts,
    state_amounts,
    states_named_by,
)
from mdpkit.chains.frames import actions_first, amounts_in_space, is_labelled, match_matrices
from mdpkit.chains.remedies import remedy
from mdpkit.chains.validation import as_floats, as_source, check_finite, checked_weights
from mdpkit.display import Progress
from mdpkit.errors import ModelError, warn
from mdpkit.linalg.arrays import Floats, Mask, keep_entries, row_totals, run_of_each
from mdpkit.linalg.operators.packing import Source, pack
from mdpkit.linalg.operators.pairs import PairMatrix
from mdpkit.models.layout import Layout
from mdpkit.models.ledger import Ledger
from mdpkit.states import Space
from mdpkit.states.matching import is_dict, is_frame, labels_of
from mdpkit.states.space import Labels, as_space, space_of_frame
from mdpkit.states.spelling import look_up

# The place of the actions among the axes of a cube.
AXES = {"ass": 0, "sas": 1, "ssa": 2}
# In a smaller cube it is common, and no sign of a slip, that there are as many actions as states.
SUSPICIOUS_CUBE = 5


class Packed(NamedTuple):
    """The checked parts of a model."""

    layout: Layout
    pairs: PairMatrix
    ledger: Ledger
    durations: Floats | None


def pack_arrays(
    weights: Any,
    rewards: Any,
    allowed: Any,
    sense: str,
    states: Labels,
    actions: Labels,
    *,
    axes: str | None,
    continuous: bool,
    normalize: bool,
    durations: Any = None,
    measures: Mapping[str, Any] | None = None,
) -> Packed:
    what = "rates" if continuous else "transitions"
    actions = None if actions is None else as_space(actions, None, "action")
    if is_dict(weights):
        weights = actions_first(weights)
        actions = list(weights) if actions is None else actions
        weights = _by_action(weights, as_space(actions, len(weights), "action"), what)
    stack = _per_action(weights, what, axes)
    may_be_turned = axes is None and not (is_frame(stack[0]) or is_dict(stack[0]))
    names = _names(what, len(stack))
    is_cube = may_be_turned and _height(stack[0]) == len(stack)
    matched = match_matrices(stack, names, states, continuous=continuous, normalize=normalize, is_cube=is_cube)
    stack, states, has_row = matched
    matrices = _sources(stack, names)

    parts = _parts(rewards, sense, states, actions, (matrices[0].shape[0], len(matrices)))
    state_space, action_space = _spaces_of(matrices, states, actions, [*parts.values(), allowed])
    spaces = Spaces(state_space, action_space, has_row)

    def amount_table(given: Any, name: str, masked: float = np.nan) -> Floats:
        return _reward_table(given, name, matrices, spaces, axes, continuous, masked)

    amounts = {name: amount_table(part, name, ruling_out(sense)) for name, part in parts.items()}
    mask = _allowed_table(allowed, spaces)
    for table in amounts.values():
        mask &= table != ruling_out(sense)
    layout = Layout.of(state_space, action_space, mask)

    with Progress("loading"):
        pairs = PairMatrix(pack(matrices, mask), layout.starts)
    pairs = checked_weights(
        pairs,
        layout.describe,
        state_space,
        continuous=continuous,
        normalize=normalize,
        if_empty="if the action is not available there, rule it out with `allowed`",
        remedy=lambda: remedy(matrices, continuous=continuous, is_cube=is_cube),
    )
    if is_cube and len(stack) >= SUSPICIOUS_CUBE and (hasattr(weights, "shape") or isinstance(weights[0], list)):
        warn(
            f"{what} has as many actions as states, and is read as (action, state, next state); "
            "pass axes='ass' to confirm that, or axes='sas' for (state, action, next state), as in QuantEcon"
        )

    flows = {name: table[mask] for name, table in amounts.items()}
    counted = {name: amount_table(measure, name)[mask] for name, measure in named_measures(measures).items()}
    ledger = checked_ledger(flows, counted, layout)
    if np.isscalar(durations):
        durations = np.full(len(state_space), durations)
    if durations is not None:
        durations = amount_table(durations, "durations")[mask]
    return Packed(layout, pairs, ledger, durations)


def checked_ledger(flows: dict[str, Floats], measures: dict[str, Floats], layout: Layout) -> Ledger:
    for name, amounts in (*flows.items(), *measures.items()):
        check_finite(amounts, name, layout.describe)
    return Ledger(flows, measures=measures or None)


def amount_name(sense: str) -> str:
    return "reward" if sense == "max" else "cost"


def _parts(rewards: Any, sense: str, states: Labels, actions: Labels, shape: tuple[int, int]) -> Mapping[str, Any]:
    """A dict is one table if its keys are the states or the actions, and otherwise has a part under each key."""
    if not (is_dict(rewards) and rewards):
        return named_parts(rewards, amount_name(sense))
    is_by_state = all(map(is_dict, rewards.values())) and are_among(rewards, states)
    has_tables = any(_is_table(value, states, shape) for value in rewards.values())
    is_by_action = len(rewards) == shape[1] > 1 and are_among(rewards, actions) and not has_tables
    return {amount_name(sense): rewards} if is_by_state or is_by_action else named_parts(rewards, amount_name(sense))


def _is_table(value: Any, states: Labels, shape: tuple[int, int]) -> bool:
    """Tell whether amounts may be for all actions, so that they cannot be those of one."""
    if is_frame(value):
        return not (is_labelled(value) and are_among(value.index, states) and are_among(value.columns, states))
    if isinstance(value, list | tuple) and value and isinstance(value[0], list | tuple):
        return is_stack(value) or (len(value), len(value[0])) == shape
    return is_stack(value) or getattr(value, "shape", None) == shape


def named_measures(measures: Mapping[str, Any] | None) -> Mapping[str, Any]:
    if not (measures is None or is_dict(measures)):
        raise ModelError("measures must be a dict from names to arrays, as in measures={'power': ...}")
    return measures or {}


def ruling_out(sense: str) -> float:
    return -np.inf if sense == "max" else np.inf


def _spaces_of(matrices: list[Source], states: Labels, actions: Labels, tables: list[Any]) -> tuple[Space, Space]:
    """Labels that were not given are taken from any DataFrame or Series among the tables."""
    state_count = matrices[0].shape[0]
    if states is None:
        states = states_named_by(tables, state_count)
    state_space = as_space(states, state_count, "state")
    if actions is None:
        actions = _actions_named_by(tables, state_space, len(matrices))
    return state_space, as_space(actions, len(matrices), "action")


def _actions_named_by(tables: list[Any], states: Space, count: int) -> Space | None:
    for table in filter(is_frame, tables):
        labels = labels_of(table.index if has_states_on_top(table, states) else table.columns)
        if labels is not None and are_names(labels, count):
            return space_of_frame(labels, "action")
    return None


def _by_action(matrices: Mapping[Any, Any], actions: Space, what: str) -> list[Any]:
    keys = list(matrices)
    found = look_up(list(actions), keys)
    if -1 in found:
        action = actions.label(found.index(-1))
        raise ModelError(f"{what} has no matrix for action {action!r}; its keys are {keys[:12]}")
    return [matrices[keys[place]] for place in found]


def _per_action(stack: Any, what: str, axes: str | None, masked: float = 0) -> list[Any]:
    if axes is not None and axes not in AXES:
        raise ModelError(f"axes must be 'ass', 'sas' or 'ssa', with a for the action and s for a state, not {axes!r}")
    if not _has_three_axes(stack):
        shape = getattr(stack, "shape", None)
        found = f", not of shape {shape}" if shape else ""
        raise ModelError(
            f"{what} must be an (A, S, S) array or a list of A square matrices, one for each action{found}"
            "; for a single action pass [matrix], or use MarkovChain; for a row for each pair, use from_pairs"
        )
    axes = axes or "ass"
    axis = AXES[axes]
    if isinstance(stack, list | tuple) or stack.ndim == 1:
        first = stack[0]
        if axis == 0 and (is_frame(first) or is_dict(first) or sp.issparse(first) or len(first) == len(first[0])):
            return list(stack)
        stack = as_floats([item.toarray() if sp.issparse(item) else item for item in stack], what, masked=masked)
    _check_axes(stack.shape, axes, what)
    return _sparse_slices(stack, axis) if sp.issparse(stack) else list(np.moveaxis(stack, axis, 0))


def _check_axes(shape: tuple[int, ...], axes: str, what: str) -> None:
    """Without the action's axis, what is left must be square."""
    fitting = [name for name, axis in AXES.items() if len(set(np.delete(shape, axis))) == 1]
    if axes not in fitting:
        letters = {name: f"({', '.join(name.upper())})" for name in AXES}
        hint = f"; it fits {letters[fitting[0]]}, so pass axes={fitting[0]!r}" if fitting else ""
        raise ModelError(
            f"{what} has shape {shape}, not {letters[axes]}: each action's part must be a square matrix{hint}"
        )


def _sparse_slices(cube: Any, axis: int) -> list[Any]:
    entries = cube.tocoo()
    size = cube.shape[2 if axis < 2 else 0]
    coordinates = np.delete(entries.coords, axis, 0)
    slices = []
    for action in range(cube.shape[axis]):
        chosen = entries.coords[axis] == action
        slices.append(sp.coo_array((entries.data[chosen], tuple(coordinates[:, chosen])), shape=(size, size)))
    return slices


def _height(matrix: Any) -> int:
    return len(matrix) if isinstance(matrix, list | tuple) else int(matrix.shape[0])


def _names(what: str, action_count: int) -> list[str]:
    return [f"{what}[{action}]" for action in range(action_count)]


def _sources(matrices: list[Any], names: list[str]) -> list[Source]:
    result = list(map(as_source, matrices, names))
    for name, matrix in zip(names, result, strict=True):
        if matrix.shape != result[0].shape:
            raise ModelError(f"{name} has shape {matrix.shape}, but {names[0]} has {result[0].shape}")
    return result


def is_stack(value: Any) -> bool:
    """Tell whether the value is a sequence of matrices."""
    if not isinstance(value, list | tuple | np.ndarray) or getattr(value, "ndim", 1) == 0 or not len(value):
        return False
    first = value[0] if not isinstance(value, np.matrix) else None
    if isinstance(first, list | tuple):
        return len(first) > 0 and isinstance(first[0], list | tuple | np.ndarray)
    return is_dict(first) or getattr(first, "ndim", 0) == 2


def _has_three_axes(value: Any) -> bool:
    return is_stack(value) or (sp.issparse(value) and value.ndim == 3)


def _reward_table(
    rewards: Any, name: str, matrices: list[Source], spaces: Spaces, axes: str | None, continuous: bool, masked: float
) -> Floats:
    """Give r(s, a) from amounts by transition, by state and action, or by state."""
    state_count, action_count = spaces.shape
    by_state = (state_count,)
    by_transition = (action_count, state_count, state_count)
    if is_dict(rewards):
        rewards = _in_action_order(rewards, name, spaces)
    if _has_three_axes(rewards):
        amounts = _amounts_per_action(rewards, name, spaces.states, axes, masked)
        found: tuple[int, ...] = (len(amounts), *amounts[0].shape)
        if found == by_transition:
            columns = [expected_amounts(given, paid, continuous) for given, paid in zip(matrices, amounts, strict=True)]
            return np.column_stack(columns)
    else:
        table = rewards if sp.issparse(rewards) else spaces.table(rewards, name, masked)
        found = table.shape
        has_only_matrices = isinstance(rewards, np.matrix) or sp.issparse(rewards)
        is_vector_as_matrix = has_only_matrices and found in ((1, state_count), (state_count, 1))
        if found in (spaces.shape, by_state) or is_vector_as_matrix:
            return np.broadcast_to(as_floats(table, name).reshape(state_count, -1), spaces.shape)
    raise ModelError(
        f"{name} has shape {found}, but must be (S, A) = {spaces.shape}, (S,) = {by_state} "
        f"or (A, S, S) = {by_transition}{_transpose_hint(found, spaces.shape)}"
    )


def _in_action_order(amounts: Mapping[Any, Any], name: str, spaces: Spaces) -> Any:
    """Turn a dict with a matrix, a vector or a number for each action into a list of matrices, or into a table."""
    rows = [row for level in amounts.values() if is_dict(level) for row in level.values()]
    if rows and not any(map(is_dict, rows)):  # it is a table already
        return amounts
    amounts = actions_first(amounts) if rows else amounts
    is_by_state = are_among(amounts, spaces.states) and all(map(np.isscalar, amounts.values()))
    if is_by_state or not are_among(amounts, spaces.actions):
        return amounts
    each = _by_action(amounts, spaces.actions, name)
    if is_stack(each):
        return each
    columns = [state_amounts(column, name, spaces.states, spaces.has_row) for column in each]
    if any(column.shape not in ((), (len(spaces.states),)) for column in columns):
        raise ModelError(f"{name} must have, under each action, one number or one for each state")
    return np.column_stack([np.broadcast_to(column, len(spaces.states)) for column in columns])


def _amounts_per_action(rewards: Any, name: str, states: Space, axes: str | None, masked: float) -> list[Source]:
    if isinstance(rewards, list) and is_frame(rewards[0]):
        axes = None
    stack = _per_action(rewards, name, axes, masked)
    for action, matrix in enumerate(stack):
        if is_dict(matrix) or is_labelled(matrix):
            stack[action] = amounts_in_space(matrix, states, name)
        elif np.ma.isMaskedArray(matrix):
            stack[action] = as_floats(matrix, name, masked=masked)
    return _sources(stack, _names(name, len(stack)))


def _transpose_hint(found: tuple[int, ...], wanted: tuple[int, int]) -> str:
    return "; transpose it" if found == wanted[::-1] else ""


def expected_amounts(given: Source, paid: Source, continuous: bool) -> Floats:
    """Weigh amounts paid on transitions; those on transitions that cannot happen are ignored."""
    every_row = np.ones((given.shape[0], 1), bool)
    weights = pack([given], every_row)
    amounts = pack([paid], every_row)
    weights = keep_entries(weights, (weights.data > 0) & (weights.data < np.inf))
    if not weights.nnz:
        return np.zeros(weights.shape[0])
    # r(s) = sum_j w(j | s) r(s, j), where probabilities w are rescaled to sum to 1
    expected = row_totals(weights, weights.data * amounts[run_of_each(weights.indptr), weights.indices])
    totals = row_totals(weights, weights.data)
    return expected if continuous else expected / np.where(totals > 0, totals, 1)


def _allowed_table(allowed: Any, spaces: Spaces) -> Mask:
    mask = np.ones(spaces.shape, bool) if allowed is None else _given_mask(allowed, spaces)
    if spaces.has_row is not None:
        mask &= spaces.has_row
        mask[~spaces.has_row.any(axis=1), 0] = True  # where the absorbing states were put
    return mask


def _given_mask(allowed: Any, spaces: Spaces) -> Mask:
    table = spaces.table(allowed, "allowed", masked=0, missing=0)
    if table.shape != spaces.shape:
        hint = _transpose_hint(table.shape, spaces.shape)
        raise ModelError(f"allowed has shape {table.shape}, but must be (S, A) = {spaces.shape}{hint}")
    strays = np.argwhere((table != 0) & (table != 1))
    if len(strays):
        state, action = strays[0]
        raise ModelError(f"allowed[{state}, {action}] is {table[state, action]:g}, not True or False")
    return table.astype(bool)
