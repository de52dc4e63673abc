"""A model as a table with one row for each transition."""

import re
import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from mdpkit.chains import MarkovChain
from mdpkit.chains.remedies import ROUNDED
from mdpkit.chains.validation import LARGEST_TOLERANCE
from mdpkit.cores import core
from mdpkit.errors import ModelError, unknown_name
from mdpkit.io.tables.cells import clean
from mdpkit.io.tables.headers import Headers
from mdpkit.io.tables.table import Table
from mdpkit.io.transitions import Transitions, losses, naming, only_action, total_reward
from mdpkit.linalg.arrays import Floats, Indices
from mdpkit.models import CTMDP, MDP, Model
from mdpkit.states import Space
from mdpkit.states.spelling import as_text

MODEL_HEADERS = Headers(
    {
        "state": ["s", "i", "from", "from state", "state from", "current state", "source", "source state", "origin",
                  "idstatefrom"],
        "action": ["a", "decision", "choice", "control", "idaction"],
        "next_state": ["s'", "j", "to", "to state", "state to", "next", "target", "target state", "destination",
                       "idstateto"],
        "probability": ["p", "prob", "pr", "transition probability"],
        "rate": ["q", "transition rate", "intensity"],
        "reward": ["r", "rewards", "profit", "payoff"],
        "cost": ["c", "costs"],
        "reward_rate": ["profit rate", "reward per unit time"],
        "cost_rate": ["cost per unit time"],
        "transition_reward": ["lump reward"],
        "transition_cost": ["lump cost"],
    }
)  # fmt: skip
_AMOUNTS = [name for name in MODEL_HEADERS.names if "reward" in name or "cost" in name]
MEASURE = "measure: "
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")


def amount_name(header: str) -> str | None:
    """Give the amount that a word names. A single letter is more likely a state or an action."""
    name = MODEL_HEADERS.name_of(header)
    return name if name in _AMOUNTS and not name.startswith("transition_") and len(header.strip()) > 3 else None


def signed_parts(parts: dict[str, Floats]) -> tuple[dict[str, Floats], str]:
    """Costs alone are minimized. Beside rewards they count against them."""
    if parts and all("cost" in name for name in parts):
        return parts, "min"
    return {name: -part if "cost" in name else part for name, part in parts.items()}, "max"


def numbered_labels(texts: list[str]) -> tuple[list[Any], Indices]:
    """Put whole numbers in their order, and leave text as it came. Also give the new place of each."""
    if not all(map(_INTEGER.fullmatch, texts)):
        return texts, np.arange(len(texts))
    numbers, rank = np.unique(np.fromiter(map(int, texts), np.int64), return_inverse=True)
    return numbers.tolist(), rank


def model_from_table(
    table: Table, *, time: str | None, sense: str | None, normalize: bool
) -> MDP | CTMDP | MarkovChain:
    """Build a model, or a chain if there is no action column."""
    amounts = [name for name in _AMOUNTS if name in table.columns]
    measures = _measure_columns(table)
    optional = ["action"] if amounts else ["action", *_AMOUNTS]
    table.check_columns([["state"], ["next_state"], ["probability", "rate"]], optional)
    _check_amounts(table, amounts)
    weight = _weight_column(table, time)
    numbers = table.numbers([weight, *amounts, *measures])
    listed = _transitions(table, numbers[weight], weight, normalize)
    parts, usual_sense = signed_parts({name: _part(table, listed, name, numbers[name]) for name in amounts})
    counted = {name.removeprefix(MEASURE): _part(table, listed, name, numbers[name]) for name in measures}
    with naming(table.source):
        if "action" not in table.columns:
            return listed.chain(parts)
        return listed.model(parts, sense or usual_sense, counted)


def _weight_column(table: Table, time: str | None) -> str:
    continuous = "rate" in table.columns
    if continuous and "probability" in table.columns:
        raise ModelError(f"{table.source}: there is both a probability and a rate column; keep one")
    weight = "rate" if continuous else "probability"
    if time not in (None, "continuous" if continuous else "discrete"):
        raise ModelError(f"{table.source}: {time} time was asked for, but the table has a {weight} column")
    return weight


def _measure_columns(table: Table) -> list[str]:
    """Take the notes that are headed "measure: name" as columns. A chain has no limits, and so no measures."""
    if "action" not in table.columns:
        return []
    names = []
    for note in list(table.notes):
        if found := re.fullmatch(r"\s*measure\s*:\s*(\S.*?)\s*", note.header, re.IGNORECASE):
            name = MEASURE + found[1]
            if name in names:
                raise ModelError(f"{table.source}: two columns give the measure {found[1]!r}")
            table.columns[name] = note
            table.notes[:] = [other for other in table.notes if other is not note]
            names.append(name)
    return names


def _check_amounts(table: Table, amounts: list[str]) -> None:
    for note in table.notes:
        if note.holds_numbers() and re.search("reward|cost|profit", note.header, re.IGNORECASE):
            warnings.warn(f"{table.source}: column {note.header!r} is taken as a note, not as money", stacklevel=4)
    if "action" in table.columns and not amounts:
        notes = f"; other columns are {[note.header for note in table.notes]}" if table.notes else ""
        raise ModelError(f"{table.source}: a table with actions needs a reward or a cost column{notes}")


def _transitions(table: Table, weights: Floats, name: str, normalize: bool) -> Transitions:
    labels, (origin, target) = _labels(table, "state", "next_state")
    states = Space({"state": labels})
    _check_targets(table, labels, origin, target)
    if "action" in table.columns:
        action_labels, (action,) = _labels(table, "action")
        actions = Space({"action": action_labels}, kind="action")
    else:
        action = np.zeros(len(table), np.intp)
        actions = only_action()
    listed = Transitions(states, actions, origin, action, target, weights, name == "rate")
    table.refuse(np.isnan(weights), name, "the cell is blank")
    # A generator's diagonal is the one negative weight with a meaning.
    table.refuse((weights < 0) & ~(listed.continuous & (origin == target)), name, "{} is negative")
    if normalize and listed.continuous:
        listed = replace(listed, weight=np.maximum(weights, 0))
    elif normalize:
        totals = listed.totals(weights)[listed.pair]
        listed = replace(listed, weight=weights / np.where(totals > 0, totals, 1))
    if listed.continuous:
        _warn_of_copies(table, listed)
    else:
        _check_sums(table, listed)
    return listed


def _check_targets(table: Table, labels: list[Any], origin: Indices, target: Indices) -> None:
    """A next state that has no row of its own is most likely misspelled."""
    has_row = np.bincount(origin, minlength=len(labels)) > 0
    if not has_row.all():
        row = np.argmin(has_row[target])
        known = [labels[state] for state in np.flatnonzero(has_row)[:10_000]]
        cause = unknown_name("state", labels[target[row]], known)
        raise table.error(row, "next_state", f"{cause} (a state that is never left needs a row to itself)")


def _labels(table: Table, *names: str) -> tuple[list[Any], list[Indices]]:
    """Number the labels that some columns share: whole numbers in their order, text in order of appearance."""
    seen: dict[str, int] = {}
    indices = []
    for name in names:
        column = table.columns[name]
        table.refuse(column.blank(), name, "the cell is blank")
        numbers = np.array([seen.setdefault(as_text(cell), len(seen)) for cell in column.values])
        indices.append(numbers[column.codes])
    _warn_of_twins(table, seen)
    labels, rank = numbered_labels(list(seen))
    return labels, [rank[index] for index in indices]


def _warn_of_twins(table: Table, labels: Iterable[str]) -> None:
    first: dict[str, str] = {}
    for label in labels:
        if len(label) <= 2:
            continue
        twin = first.setdefault(label.casefold(), label)
        if twin != label:
            warnings.warn(f"{table.source}: {twin!r} and {label!r} are taken as different labels", stacklevel=6)
            return


def _check_sums(table: Table, listed: Transitions) -> None:
    """Find the row of a sum that is plainly wrong. Near misses are left to the core's own tolerance."""
    cause = "{} is more than 1; percentages need a % sign, and counts the normalize option"
    table.refuse(listed.weight > 1 + LARGEST_TOLERANCE, "probability", cause)
    totals = listed.totals(listed.weight)[listed.pair]
    wrong = np.abs(totals - 1) > LARGEST_TOLERANCE
    if wrong.any():
        row = wrong.argmax()
        owner = core(listed.states).describe(listed.origin[row])
        if "action" in table.columns:
            owner = f"{core(listed.actions).describe(listed.action[row])} in {owner}"
        is_rounded = np.abs(totals - 1).max() <= ROUNDED
        hint = "; if they were rounded, the normalize option rescales them" if is_rounded else ""
        raise table.error(row, "probability", f"probabilities of {owner} sum to {totals[row]:.7g}, not 1{hint}")


def _warn_of_copies(table: Table, listed: Transitions) -> None:
    """A pasted row doubles a rate, and no sum gives it away."""
    moves = listed.pair.astype(np.int64) * len(listed.states) + listed.target
    if (np.diff(np.sort(moves)) == 0).any():
        keys = np.array([column.codes for column in [*table.columns.values(), *table.notes]])
        order = np.lexsort(keys)
        is_like_next = (np.diff(keys[:, order]) == 0).all(axis=0)
        if is_like_next.any():
            first = is_like_next.argmax()
            rows = f"rows {table.row_number(order[first])} and {table.row_number(order[first + 1])}"
            warnings.warn(f"{table.source}: {rows} are the same; their rates are added", stacklevel=5)


def _part(table: Table, listed: Transitions, name: str, amounts: Floats) -> Floats:
    """Give each pair's amount per step or per unit of time."""
    blank = np.isnan(amounts)
    # Written backwards, so that each pair is left with its first amount.
    first = np.zeros(len(listed.pair_states))
    first[listed.pair[~blank][::-1]] = amounts[~blank][::-1]
    differs = ~blank & (amounts != first[listed.pair])
    if name.endswith("_rate") or name.startswith(MEASURE):
        table.refuse(differs, name, "{} differs from an earlier row of the same state and action")
        return first
    if name.startswith("transition_"):
        return listed.expected(np.nan_to_num(amounts))
    # A plain reward or cost may belong to its transition or to the whole action.
    if not listed.continuous:
        is_paid = listed.totals(np.abs(np.nan_to_num(amounts))) > 0
        cause = "the cell is blank, unlike others of the same state and action; write 0, or repeat the amount"
        table.refuse(blank & is_paid[listed.pair], name, cause)
    elif not differs.any():
        is_repeated = listed.totals(np.where(blank, 0.0, 1.0)) > 1
        if first[is_repeated].any():
            warnings.warn(
                f"{table.source}: {name} is taken as paid at each transition, though it is the same on all rows of a "
                f"state and action; name the column {name}_rate if it is per unit of time, or transition_{name} if not",
                stacklevel=5,
            )
    return listed.expected(np.nan_to_num(amounts))


def model_to_frame(thing: Model | MarkovChain) -> Any:
    """Give the table that `model_from_table` reads."""
    import pandas as pd

    if lost := losses(thing):
        warnings.warn(f"a table cannot hold {' or '.join(lost)}; a .mdpkit file can", stacklevel=3)
    listed = Transitions.of(thing)
    states = _cells(listed.states)
    columns = {"state": states[listed.origin]}
    if isinstance(thing, Model):
        columns["action"] = _cells(listed.actions)[listed.action]
    columns["next_state"] = states[listed.target]
    columns["rate" if listed.continuous else "probability"] = listed.weight
    for name, amounts in total_reward(thing).items():
        columns[f"{name}_rate" if listed.continuous else name] = amounts[listed.pair]
    if isinstance(thing, Model) and thing.measures:
        for name, measure in (core(thing).ledger.measures or {}).items():
            columns[MEASURE + name] = measure[listed.pair] / core(thing).scale
    return pd.DataFrame(columns)


def _cells(space: Space) -> Any:
    """Give one cell for each label, refusing labels that would read back as one."""
    cells = list(space)
    if len(space.variables) > 1:
        cells = [", ".join(map("{}={}".format, space.variables, label)) for label in cells]
    cells = [cell if type(cell) in (int, float) else str(cell) for cell in cells]
    seen: dict[str, int] = {"": -1}
    for index, cell in enumerate(cells):
        read_back = clean(as_text(cell), guarded=False)
        if seen.setdefault(read_back, index) != index:
            raise ModelError(
                f"in a table, {core(space).describe(index)} would be blank or look like another; use .mdpkit"
            )
    return np.array(cells, object)
