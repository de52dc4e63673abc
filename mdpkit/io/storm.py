"""A sparse model that stormpy has built. It is known by its attributes; stormpy is never imported."""

import json
from typing import Any

import numpy as np

from mdpkit.chains import MarkovChain
from mdpkit.errors import ModelError
from mdpkit.io.transitions import Transitions, labelled_states, named_actions, only_action
from mdpkit.linalg.arrays import Floats, Indices, Mask, run_of_each
from mdpkit.models import CTMDP, MDP
from mdpkit.states import Space

SOURCE = "the Storm model"


def is_storm(source: object) -> bool:
    return hasattr(source, "model_type") and hasattr(source, "nr_states")


def read_storm(model: Any, *, rewards: str | None, sense: str | None) -> MDP | CTMDP | MarkovChain:
    kind = str(model.model_type).rpartition(".")[2]
    if kind not in ("DTMC", "CTMC", "MDP"):
        raise ModelError(f"{SOURCE} is of type {kind}, which is not supported; DTMC, CTMC and MDP are")
    if not hasattr(model, "transition_matrix"):
        raise ModelError(f"{SOURCE} is symbolic; make it with stormpy.build_sparse_model")
    if getattr(model, "supports_parameters", False) or getattr(model, "supports_uncertainty", False):
        raise ModelError(f"{SOURCE} has parameters or intervals; give it plain numbers")
    count = model.nr_states
    row, target, weight = _entries(model.transition_matrix)
    if kind == "MDP":
        owners = run_of_each(np.array(model.nondeterministic_choice_indices))
        actions, choices = _actions(model, owners)
    else:
        owners = np.arange(count)
        actions = only_action()
        choices = np.zeros(count, np.int64)
    sets = {name: _mask(model.labeling.get_states(name), count) for name in sorted(model.labeling.get_labels())}
    states = labelled_states(_variables(model), sets)
    listed = Transitions(states, actions, owners[row], choices[row], target, weight, kind == "CTMC")
    structures = {
        name or "reward": _amounts(structure, listed, row) for name, structure in sorted(model.reward_models.items())
    }
    return listed.with_structures(SOURCE, structures, has_choices=kind == "MDP", rewards=rewards, sense=sense)


def _entries(matrix: Any) -> tuple[Indices, Indices, Floats]:
    entries = (
        (row, entry.column, float(entry.value())) for row in range(matrix.nr_rows) for entry in matrix.get_row(row)
    )
    table = np.fromiter(entries, [("row", np.int64), ("column", np.int64), ("value", float)])
    return table["row"], table["column"], table["value"]


def _mask(members: Any, count: int) -> Mask:
    return np.bincount(np.fromiter(members, np.int64), minlength=count) > 0


def _variables(model: Any) -> dict[str, Any]:
    if not model.has_state_valuations():
        return {"state": range(model.nr_states)}
    rows = [json.loads(str(model.state_valuations.get_json(state))) or {} for state in range(model.nr_states)]
    return {name: [row[name] for row in rows] for name in rows[0]} or {"state": range(model.nr_states)}


def _actions(model: Any, owners: Indices) -> tuple[Space, Indices]:
    names = [""] * len(owners)
    if model.has_choice_labeling():
        for label in sorted(model.choice_labeling.get_labels()):
            for row in model.choice_labeling.get_choices(label):
                names[row] = f"{names[row]}+{label}" if names[row] else label
    if any(names):
        return named_actions(owners, names)
    choices = np.arange(len(owners)) - np.searchsorted(owners, owners)
    return Space({"action": range(choices.max() + 1)}, kind="action"), choices


def _amounts(structure: Any, listed: Transitions, row: Indices) -> Floats:
    """A state's reward accrues with time. The others are paid on each transition."""
    paid = np.zeros(len(row))
    if structure.has_state_action_rewards:
        paid += np.fromiter(map(float, structure.state_action_rewards), float)[row]
    if structure.has_transition_rewards:
        rows, columns, values = _entries(structure.transition_rewards)
        amounts = dict(zip(zip(rows.tolist(), columns.tolist(), strict=True), values.tolist(), strict=True))
        paid += [amounts.get(move, 0.0) for move in zip(row.tolist(), listed.target.tolist(), strict=True)]
    total = listed.expected(paid)
    if structure.has_state_rewards:
        total += np.fromiter(map(float, structure.state_rewards), float)[listed.pair_states]
    return total
