"""A model as a table with one row for each transition."""

import re
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from mdpkit.chains import MarkovChain
from mdpkit.chains.margins import is_called_total
from mdpkit.chains.remedies import ROUNDED, Turned, action_matrices, hidden_turn
from mdpkit.chains.validation import LARGEST_TOLERANCE
from mdpkit.cores import core
from mdpkit.errors import ModelError, warn
from mdpkit.io import columns
from mdpkit.io.columns import AMOUNTS, MEASURE
from mdpkit.io.listing import Listing
from mdpkit.io.tables.cells import clean
from mdpkit.io.tables.strays import action_twins, state_twins
from mdpkit.io.tables.table import Column, Table
from mdpkit.io.transitions import Transitions, losses, only_action, total_reward
from mdpkit.linalg.arrays import Floats, Indices, Mask
from mdpkit.models import Model
from mdpkit.states import Space
from mdpkit.states.sides import INTEGER, likely_slip, mistyped, spelled_as_rows
from mdpkit.states.spelling import as_text, without_zeros

_SWAP = "swap the columns of the state and the next state"


def numbered_labels(texts: list[str]) -> tuple[list[Any], Indices]:
    """Put whole numbers in their order, and leave text as it came. Also give the new place of each."""
    if not all(map(INTEGER.fullmatch, texts)):
        return texts, np.arange(len(texts))
    numbers, rank = np.unique(np.fromiter(map(int, texts), np.int64), return_inverse=True)
    return numbers.tolist(), rank


def listing_of_table(table: Table, *, time: str | None, normalize: bool) -> Listing:
    columns.take_weights(table)
    is_done = columns.take_endings(table)
    duration = columns.take_durations(table)
    amounts = columns.take_amounts(table)
    measures = columns.take_measures(table)
    columns.set_aside(table)
    weights = ["probability", "rate", "count"]
    table.check_columns([["state"], ["next_state"], weights], ["action"] if amounts else ["action", *AMOUNTS])
    weight = _weight_column(table, time)
    numbers = table.numbers([weight, *amounts, *measures, *([duration] if duration else [])])
    listed = _transitions(table, numbers[weight], weight, normalize, is_done)
    columns.warn_of_unused(table)

    def by_move(name: str) -> Floats:
        return _part(table, listed, name, numbers[name])[listed.pair]

    listing = replace(
        Listing.of(table.source, listed),
        is_done=is_done,
        parts={name: by_move(name) for name in amounts},
        measures={name.removeprefix(MEASURE): by_move(name) for name in measures},
        durations=_durations(table, listed, duration, numbers[duration])[listed.pair] if duration else None,
        fixed_durations=duration == "fixed_duration",
    ).with_ends()
    return listing.without_untried() if weight == "count" else listing


def _weight_column(table: Table, time: str | None) -> str:
    continuous = "rate" in table.columns
    if continuous and "probability" in table.columns:
        raise ModelError(f"{table.source}: there is both a probability and a rate column; keep one")
    weight = next(name for name in ("rate", "probability", "count") if name in table.columns)
    if time not in (None, "continuous" if continuous else "discrete"):
        raise ModelError(f"{table.source}: {time} time was asked for, but the table has a {weight} column")
    return weight


def _transitions(table: Table, weights: Floats, name: str, normalize: bool, is_done: Mask) -> Transitions:
    states, origin, target = _states(table, is_done)
    if "action" in table.columns:
        actions, action = _actions(table)
    else:
        action = np.zeros(len(table), np.intp)
        actions = only_action()
    listed = Transitions(states, actions, origin, action, target, weights, name == "rate")
    kind = "count" if normalize and name == "probability" else name
    for space, find_twins in ((states, state_twins), (actions, action_twins)):
        if twins := find_twins(list(space), origin, action, target, kind):
            warn(f"{table.source}: {twins[0]!r} and {twins[1]!r} are taken as different labels")
    table.refuse(np.isnan(weights), name, "the cell is blank")
    # A generator's diagonal is the one negative weight with a meaning.
    table.refuse((weights < 0) & ~(listed.continuous & (origin == target)), name, "{} is negative")
    if name == "count":
        _refuse_totals(table, listed)
    elif normalize and (sign := _turn_of(listed)):
        sign.complain(f"the matrix that {table.source} lists", _SWAP)
    if normalize and listed.continuous:
        listed = replace(listed, weight=np.maximum(weights, 0))
    elif normalize or name == "count":
        totals = listed.totals(weights)[listed.pair]
        listed = replace(listed, weight=weights / np.where(totals > 0, totals, 1))
    if listed.continuous:
        _warn_of_copies(table, listed)
    elif name != "count":
        _check_sums(table, listed)
    return listed


def _turn_of(listed: Transitions) -> Turned | None:
    matrices = action_matrices(len(listed.states), listed.origin, listed.action, listed.target, listed.weight)
    return hidden_turn(matrices, continuous=listed.continuous)


def _refuse_totals(table: Table, listed: Transitions) -> None:
    """A crosstab that was melted brings its margins along, as a next state that has half of every pair's count."""
    totals = listed.totals(listed.weight)[listed.pair]
    is_half = (2 * listed.weight == totals) & (totals > 0)
    halves = np.bincount(listed.target[is_half], minlength=len(listed.states))
    counted = np.count_nonzero(listed.totals(listed.weight))
    state = int(halves.argmax())
    if halves[state] == counted > 1 and len(listed.states) > 2:
        has_row_of_sums = 2 * listed.weight[listed.origin == state].sum() == listed.weight.sum()
        if has_row_of_sums or is_called_total(listed.states.label(state)):
            cause = "{} counts the others together; leave out the rows of totals"
            table.refuse(listed.target == state, "next_state", cause)


def _texts(table: Table, name: str) -> list[str]:
    """Give the column's distinct cells as text."""
    column = table.columns[name]
    table.refuse(column.blank(), name, "the cell is blank")
    texts = column.values if set(map(type, column.values)) == {str} else list(map(as_text, column.values))
    if not re.search("[.,]0", "".join(texts)):
        return texts
    present = set(texts)
    return [whole if (whole := without_zeros(text)) in present else text for text in texts]


def _numbered(table: Table, texts: dict[str, list[str]]) -> tuple[list[Any], list[Indices]]:
    """Number the labels that some columns share: whole numbers in their order, text in order of appearance."""
    seen: dict[str, int] = {}
    indices = []
    for name, cells in texts.items():
        numbers = np.array([seen.setdefault(cell, len(seen)) for cell in cells])
        indices.append(numbers[table.columns[name].codes])
    labels, rank = numbered_labels(list(seen))
    return labels, [rank[index] for index in indices]


def _states(table: Table, is_done: Mask) -> tuple[Space, Indices, Indices]:
    """Give the states, and each row's state and next state."""
    origins = _texts(table, "state")
    leads_nowhere = table.columns["next_state"].blank()
    if leads_nowhere.any() and is_done[leads_nowhere].all():
        table.columns["next_state"] = _filled(table.columns["next_state"], table.columns["state"])
    elif leads_nowhere.any():
        is_total = table.columns["state"].where(list(map(is_called_total, origins)))
        table.refuse(leads_nowhere & is_total, "state", "{} has no next state; leave out the row of totals")
    targets = _texts(table, "next_state")
    if not set(targets) <= set(origins):
        distinct = list(dict.fromkeys(targets))
        respelled = dict(zip(distinct, spelled_as_rows(list(dict.fromkeys(origins)), distinct), strict=True))
        targets = [respelled[text] for text in targets]
    labels, (origin, target) = _numbered(table, {"state": origins, "next_state": targets})
    has_row = np.bincount(origin, minlength=len(labels)) > 0
    ends = [labels[state] for state in np.unique(target[~is_done & ~has_row[target]])]
    if ends and (slip := likely_slip(ends, list(compress(labels, has_row)))):
        raise table.error((target == labels.index(slip[0])).argmax(), "next_state", mistyped(*slip))
    return Space({"state": labels}), origin, target


def _filled(column: Column, spare: Column) -> Column:
    """Fill the blank cells from another column."""
    cells = column.values + spare.values
    used, codes = np.unique(
        np.where(column.blank(), len(column.values) + spare.codes, column.codes), return_inverse=True
    )
    return Column(column.header, codes, [cells[code] for code in used])


def _actions(table: Table) -> tuple[Space, Indices]:
    labels, (action,) = _numbered(table, {"action": _texts(table, "action")})
    return Space({"action": labels}, kind="action"), action


def _check_sums(table: Table, listed: Transitions) -> None:
    """Find the row of a sum that is plainly wrong. Near misses are left to the core's own tolerance."""
    cause = "{} is more than 1; percentages need a % sign, and counts the normalize option"
    table.refuse(listed.weight > 1 + LARGEST_TOLERANCE, "probability", cause)
    totals = listed.totals(listed.weight)[listed.pair]
    is_left = np.bincount(listed.origin, listed.weight)[listed.origin] > 0
    wrong = is_left & (np.abs(totals - 1) > LARGEST_TOLERANCE)
    if wrong.any():
        row = wrong.argmax()
        owner = core(listed.states).describe(listed.origin[row])
        if "action" in table.columns:
            owner = f"{core(listed.actions).describe(listed.action[row])} in {owner}"
        is_rounded = np.abs(totals - 1)[is_left].max() <= ROUNDED
        hint = "; if they were rounded, the normalize option rescales them" if is_rounded else ""
        if _turn_of(listed):
            hint = f"; those into each state do, so {_SWAP}"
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
            warn(f"{table.source}: {rows} are the same; their rates are added")


def _durations(table: Table, listed: Transitions, name: str, durations: Floats) -> Floats:
    """Give each pair's mean duration. It may stand on one of its rows, or on all."""
    table.refuse(durations < 0, name, "{} is negative")
    is_blank = np.isnan(durations)
    first = _first_amounts(listed, durations)
    differs = ~is_blank & (durations != first[listed.pair])
    if name == "fixed_duration":
        table.refuse(differs, name, "{} differs from an earlier row of the same state and action")
    is_varied = listed.totals(differs.astype(float)) > 0
    table.refuse(
        is_blank & is_varied[listed.pair], name, "the cell is blank, unlike others of the same state and action"
    )
    means = listed.expected(np.where(is_blank, first[listed.pair], durations))
    # It does not matter how long a stay takes that goes on for ever, and often nothing is written there.
    stays = listed.totals(listed.weight * (listed.origin != listed.target)) == 0
    is_end = stays & (np.bincount(listed.pair_states)[listed.pair_states] == 1)
    return np.where(is_end & (means == 0), 1.0, means)


def _first_amounts(listed: Transitions, amounts: Floats) -> Floats:
    is_filled = ~np.isnan(amounts)
    # Written backwards, so that each pair is left with its first amount.
    first = np.zeros(len(listed.pair_states))
    first[listed.pair[is_filled][::-1]] = amounts[is_filled][::-1]
    return first


def _part(table: Table, listed: Transitions, name: str, amounts: Floats) -> Floats:
    """Give each pair's amount per step or per unit of time."""
    blank = np.isnan(amounts)
    first = _first_amounts(listed, amounts)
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
            kind = "cost" if columns.is_cost(name) else "reward"
            warn(
                f"{table.source}: {name} is taken as paid at each transition, though it is the same on all rows of a "
                f"state and action; name the column {kind}_rate if it is per unit of time, or transition_{kind} if not"
            )
    return listed.expected(np.nan_to_num(amounts))


def model_to_frame(thing: Model | MarkovChain) -> Any:
    """Give the table that `listing_of_table` reads."""
    import pandas as pd

    if lost := losses(thing):
        warn(f"a table cannot hold {' or '.join(lost)}; a .mdpkit file can")
    listed = Transitions.of(thing)
    states = _cells(listed.states)
    frame = {"state": states[listed.origin]}
    if isinstance(thing, Model):
        frame["action"] = _cells(listed.actions)[listed.action]
    frame["next_state"] = states[listed.target]
    frame["rate" if listed.continuous else "probability"] = listed.weight
    for name, amounts in total_reward(thing).items():
        frame[f"{name}_rate" if listed.continuous else name] = amounts[listed.pair]
    if isinstance(thing, Model) and thing.measures:
        for name, measure in (core(thing).ledger.measures or {}).items():
            frame[MEASURE + name] = measure[listed.pair] / core(thing).scale
    return pd.DataFrame(frame)


def _cells(space: Space) -> Any:
    """Give one cell for each label, refusing labels that would read back as one."""
    cells = list(space)
    if len(space.variables) > 1:
        cells = [", ".join(map("{}={}".format, space.variables, label)) for label in cells]
    cells = [cell if type(cell) in (int, float) else str(cell) for cell in cells]
    seen: dict[str, int] = {"": -1}
    for index, cell in enumerate(cells):
        read_back = without_zeros(clean(as_text(cell), guarded=False))
        if seen.setdefault(read_back, index) != index:
            raise ModelError(
                f"in a table, {core(space).describe(index)} would be blank or look like another; use .mdpkit"
            )
    return np.array(cells, object)
