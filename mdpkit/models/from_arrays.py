"""Check per-action arrays and pack them into one row for each allowed pair."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from mdpkit.chains.validation import as_floats, as_source, check_finite, checked_probabilities, checked_rates
from mdpkit.display import Progress
from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import Floats, Mask, keep_entries, row_totals, run_of_each
from mdpkit.linalg.packing import Source, pack
from mdpkit.linalg.pairs import PairMatrix
from mdpkit.models.layout import Layout
from mdpkit.models.ledger import Ledger
from mdpkit.states import Space
from mdpkit.states.space import Labels


def pack_arrays(
    weights: Any, rewards: Any, allowed: Any, sense: str, states: Labels, actions: Labels, *, continuous: bool
) -> tuple[Layout, PairMatrix, Ledger]:
    matrices = _per_action(weights, "rates" if continuous else "transitions")
    shape = matrices[0].shape[0], len(matrices)
    state_space, action_space = Space._of(states, shape[0], "state"), Space._of(actions, shape[1], "action")
    parts = rewards if isinstance(rewards, Mapping) else {"reward" if sense == "max" else "cost": rewards}
    tables = {name: _reward_table(part, name, matrices, continuous) for name, part in parts.items()}
    mask = _allowed_table(allowed, shape)
    for table in tables.values():
        mask &= table != (-np.inf if sense == "max" else np.inf)
    layout = Layout.of(state_space, action_space, mask)
    with Progress("loading"):
        pairs = PairMatrix(pack(matrices, mask), layout.starts)
    if continuous:
        pairs = checked_rates(pairs, layout.describe, state_space)
    else:
        hint = "if the action is not available there, rule it out with `allowed`"
        pairs = checked_probabilities(pairs, layout.describe, state_space, hint)
    flows = {name: table[mask] for name, table in tables.items()}
    for name, flow in flows.items():
        check_finite(flow, name, layout.describe)
    return layout, pairs, Ledger(flows)


def _per_action(matrices: Any, what: str) -> list[Source]:
    if sp.issparse(matrices) and matrices.ndim == 3:
        matrices = [matrices[action] for action in range(matrices.shape[0])]
    if not _is_stack(matrices):
        found = getattr(matrices, "shape", None)
        raise ModelError(
            f"{what} must be an (A, S, S) array or a list of A square matrices, one for each action"
            + (f", not of shape {found}" if found else "")
            + "; for a single action pass [matrix], or use MarkovChain"
        )
    result = [as_source(matrix, f"{what}[{action}]") for action, matrix in enumerate(matrices)]
    for action, matrix in enumerate(result):
        if matrix.shape != result[0].shape:
            raise ModelError(f"{what}[{action}] has shape {matrix.shape}, but {what}[0] has {result[0].shape}")
    return result


def _is_stack(value: Any) -> bool:
    """Tell whether the value is a sequence of matrices."""
    if not isinstance(value, list | tuple | np.ndarray) or getattr(value, "ndim", 1) == 0 or not len(value):
        return False
    first = value[0]
    if isinstance(first, list | tuple):
        return len(first) > 0 and isinstance(first[0], list | tuple | np.ndarray)
    return getattr(first, "ndim", 0) == 2


def _reward_table(rewards: Any, name: str, matrices: list[Source], continuous: bool) -> Floats:
    shape = matrices[0].shape[0], len(matrices)
    if _is_stack(rewards):
        amounts = _per_action(rewards, name)
        found: tuple[int, ...] = (len(amounts), *amounts[0].shape)
        if found == (shape[1], shape[0], shape[0]):
            return np.column_stack([_expected(*both, continuous) for both in zip(matrices, amounts, strict=True)])
    else:
        found = rewards.shape if sp.issparse(rewards) else as_floats(rewards, name).shape
        if found in (shape, shape[:1]):
            return np.broadcast_to(as_floats(rewards, name).reshape(shape[0], -1), shape)
    hint = "; transpose it" if found == shape[::-1] else ""
    raise ModelError(
        f"{name} has shape {found}, but must be (S, A) = {shape}, (S,) = {shape[:1]} "
        f"or (A, S, S) = {(shape[1], shape[0], shape[0])}{hint}"
    )


def _expected(given: Source, paid: Source, continuous: bool) -> Floats:
    """Weigh amounts paid on transitions; those on transitions that cannot happen are ignored."""
    weights, amounts = (pack([source], np.ones((given.shape[0], 1), bool)) for source in (given, paid))
    weights = keep_entries(weights, (weights.data > 0) & (weights.data < np.inf))
    if not weights.nnz:
        return np.zeros(weights.shape[0])
    expected = row_totals(weights, weights.data * amounts[run_of_each(weights.indptr), weights.indices])
    totals = row_totals(weights, weights.data)
    return expected if continuous else expected / np.where(totals > 0, totals, 1)


def _allowed_table(allowed: Any, shape: tuple[int, int]) -> Mask:
    if allowed is None:
        return np.ones(shape, bool)
    table = as_floats(allowed, "allowed")
    if table.shape != shape:
        raise ModelError(f"allowed has shape {table.shape}, but must be (S, A) = {shape}")
    strays = np.argwhere((table != 0) & (table != 1))
    if len(strays):
        state, action = strays[0]
        raise ModelError(f"allowed[{state}, {action}] is {table[state, action]:g}, not True or False")
    return table.astype(bool)
