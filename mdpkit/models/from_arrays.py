"""Check per-action arrays and pack them into one row for each allowed pair."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from mdpkit.chains.frames import in_space, is_labelled, match_matrices, state_amounts, states_named_by
from mdpkit.chains.remedies import remedy
from mdpkit.chains.validation import as_floats, as_source, check_finite, checked_weights
from mdpkit.cores import core
from mdpkit.display import Progress
from mdpkit.errors import ModelError, warn
from mdpkit.linalg.arrays import Floats, Mask, keep_entries, row_totals, run_of_each
from mdpkit.linalg.operators.packing import Source, pack
from mdpkit.linalg.operators.pairs import PairMatrix
from mdpkit.models.layout import Layout
from mdpkit.models.ledger import Ledger
from mdpkit.states import Space
from mdpkit.states.matching import is_frame, labels_of, places
from mdpkit.states.space import Labels, as_space, space_of_frame

# The place of the actions among the axes of a cube.
AXES = {"ass": 0, "sas": 1, "ssa": 2}
# In a smaller cube it is common, and no sign of a slip, that there are as many actions as states.
SUSPICIOUS_CUBE = 5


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
) -> tuple[Layout, PairMatrix, Ledger, Floats | None]:
    what, parts = "rates" if continuous else "transitions", named_parts(rewards, sense)
    if isinstance(weights, Mapping):
        actions = list(weights) if actions is None else actions
        weights = _by_action(weights, as_space(actions, len(weights), "action"), what)
    stack = _per_action(weights, what, axes)
    may_be_turned = axes is None and not is_frame(stack[0])
    names = [f"{what}[{action}]" for action in range(len(stack))]
    stack, states, has_row = match_matrices(stack, names, states, continuous=continuous)
    matrices, tables = _sources(stack, names), [*parts.values(), allowed]
    is_cube = may_be_turned and matrices[0].shape[0] == len(stack)
    state_space = as_space(
        states_named_by(tables, matrices[0].shape[0]) if states is None else states, matrices[0].shape[0], "state"
    )
    action_space = as_space(
        _actions_named_by(tables, state_space, len(stack)) if actions is None else actions, len(stack), "action"
    )
    spaces = _Spaces(state_space, action_space, has_row)
    amounts = {name: _reward_table(part, name, matrices, spaces, axes, continuous) for name, part in parts.items()}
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
    counted = {
        name: _reward_table(each, name, matrices, spaces, axes, continuous)[mask]
        for name, each in named_measures(measures).items()
    }
    for name, flow in (*flows.items(), *counted.items()):
        check_finite(flow, name, layout.describe)
    if durations is not None:
        durations = np.full(len(state_space), durations) if np.isscalar(durations) else durations
        durations = _reward_table(durations, "durations", matrices, spaces, axes, continuous)[mask]
    return layout, pairs, Ledger(flows, measures=counted or None), durations


def named_parts(rewards: Any, sense: str) -> Mapping[str, Any]:
    return rewards if isinstance(rewards, Mapping) else {"reward" if sense == "max" else "cost": rewards}


def named_measures(measures: Mapping[str, Any] | None) -> Mapping[str, Any]:
    if not isinstance(measures, Mapping | None):
        raise ModelError("measures must be a dict from names to arrays, as in measures={'power': ...}")
    return measures or {}


def ruling_out(sense: str) -> float:
    return -np.inf if sense == "max" else np.inf


class _Spaces(NamedTuple):
    states: Space
    actions: Space
    has_row: Mask | None

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.states), len(self.actions)

    def table(self, table: Any, what: str) -> Floats:
        """Give numbers by state, or by state and action; a DataFrame may hold either on its rows."""
        if not is_frame(table):
            return state_amounts(table, what, self.states, self.has_row)
        if _is_turned(table, self.states):
            table = table.T
        values = state_amounts(table, what, self.states, self.has_row)
        if table.shape[1] == 1 < len(self.actions) and table.columns[0] not in list(self.actions):
            return values[:, 0]
        is_unlabelled = labels_of(table.columns) is None and table.shape[1] != len(self.actions)
        return values if is_unlabelled else values[:, np.argsort(places(table.columns, core(self.actions), what))]


def _is_turned(frame: Any, states: Space) -> bool:
    names = set(states)
    return (
        not core(states).is_counting()
        and set(frame.columns) <= names
        and not set(frame.index) <= names
        and labels_of(frame.index) is not None
    )


def _actions_named_by(tables: list[Any], states: Space, count: int) -> Space | None:
    for table in filter(is_frame, tables):
        labels = labels_of(table.index if _is_turned(table, states) else table.columns)
        if labels is not None and len(set(labels)) == count:
            return space_of_frame(labels, "action")
    return None


def _by_action(matrices: Mapping[Any, Any], actions: Space, what: str) -> list[Any]:
    for action in actions:
        if action not in matrices:
            raise ModelError(f"{what} has no matrix for action {action!r}; its keys are {list(matrices)[:12]}")
    return [matrices[action] for action in actions]


def _per_action(stack: Any, what: str, axes: str | None) -> list[Any]:
    if axes is not None and axes not in AXES:
        raise ModelError(f"axes must be 'ass', 'sas' or 'ssa', with a for the action and s for a state, not {axes!r}")
    axis, shape = AXES[axes or "ass"], getattr(stack, "shape", None)
    if not (is_stack(stack) or (sp.issparse(stack) and stack.ndim == 3)):
        raise ModelError(
            f"{what} must be an (A, S, S) array or a list of A square matrices, one for each action"
            + (f", not of shape {shape}" if shape else "")
            + "; for a single action pass [matrix], or use MarkovChain; for a row for each pair, use from_pairs"
        )
    if isinstance(stack, list | tuple) or stack.ndim == 1:
        if axis or not (is_frame(stack[0]) or sp.issparse(stack[0]) or len(stack[0]) == len(stack[0][0])):
            stack = as_floats([item.toarray() if sp.issparse(item) else item for item in stack], what)
        else:
            return list(stack)
    fitting = [name for name, place in AXES.items() if len(set(np.delete(stack.shape, place))) == 1]
    if (axes or "ass") not in fitting:
        letters = {name: f"({', '.join(name.upper())})" for name in AXES}
        hint = f"; it fits {letters[fitting[0]]}, so pass axes={fitting[0]!r}" if fitting else ""
        raise ModelError(
            f"{what} has shape {stack.shape}, not {letters[axes or 'ass']}: each action's part must be a square matrix"
            + hint
        )
    if not sp.issparse(stack):
        return list(np.moveaxis(stack, axis, 0))
    entries, size = stack.tocoo(), stack.shape[2 if axis < 2 else 0]
    coordinates, chosen = (
        np.delete(entries.coords, axis, 0),
        (entries.coords[axis] == action for action in range(stack.shape[axis])),
    )
    return [sp.coo_array((entries.data[each], tuple(coordinates[:, each])), shape=(size, size)) for each in chosen]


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
    return getattr(first, "ndim", 0) == 2


def _reward_table(
    rewards: Any, name: str, matrices: list[Source], spaces: _Spaces, axes: str | None, continuous: bool
) -> Floats:
    shape = spaces.shape
    if is_stack(rewards) or (sp.issparse(rewards) and rewards.ndim == 3):
        stack = _per_action(rewards, name, None if isinstance(rewards, list) and is_frame(rewards[0]) else axes)
        names = [f"{name}[{action}]" for action in range(len(stack))]
        stack = [in_space(each, spaces.states, name)[0] if is_labelled(each) else each for each in stack]
        amounts = _sources(stack, names)
        found: tuple[int, ...] = (len(amounts), *amounts[0].shape)
        if found == (shape[1], shape[0], shape[0]):
            return np.column_stack(
                [expected_amounts(*both, continuous) for both in zip(matrices, amounts, strict=True)]
            )
    else:
        table = rewards if sp.issparse(rewards) else spaces.table(rewards, name)
        found = table.shape
        if found in (shape, shape[:1]) or (isinstance(rewards, np.matrix) and found in ((1, shape[0]), (shape[0], 1))):
            return np.broadcast_to(as_floats(table, name).reshape(shape[0], -1), shape)
    hint = "; transpose it" if found == shape[::-1] else ""
    raise ModelError(
        f"{name} has shape {found}, but must be (S, A) = {shape}, (S,) = {shape[:1]} "
        f"or (A, S, S) = {(shape[1], shape[0], shape[0])}{hint}"
    )


def expected_amounts(given: Source, paid: Source, continuous: bool) -> Floats:
    """Weigh amounts paid on transitions; those on transitions that cannot happen are ignored."""
    weights, amounts = (pack([source], np.ones((given.shape[0], 1), bool)) for source in (given, paid))
    weights = keep_entries(weights, (weights.data > 0) & (weights.data < np.inf))
    if not weights.nnz:
        return np.zeros(weights.shape[0])
    expected = row_totals(weights, weights.data * amounts[run_of_each(weights.indptr), weights.indices])
    totals = row_totals(weights, weights.data)
    return expected if continuous else expected / np.where(totals > 0, totals, 1)


def _allowed_table(allowed: Any, spaces: _Spaces) -> Mask:
    mask = np.ones(spaces.shape, bool) if allowed is None else _given_mask(allowed, spaces)
    if spaces.has_row is not None:
        mask &= spaces.has_row
        mask[~spaces.has_row.any(axis=1), 0] = True  # where the absorbing states were put
    return mask


def _given_mask(allowed: Any, spaces: _Spaces) -> Mask:
    table, shape = spaces.table(allowed, "allowed"), spaces.shape
    if table.shape != shape:
        hint = "; transpose it" * (table.shape == shape[::-1])
        raise ModelError(f"allowed has shape {table.shape}, but must be (S, A) = {shape}{hint}")
    strays = np.argwhere((table != 0) & (table != 1))
    if len(strays):
        state, action = strays[0]
        raise ModelError(f"allowed[{state}, {action}] is {table[state, action]:g}, not True or False")
    return table.astype(bool)
