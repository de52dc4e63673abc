"""A table of amounts that stands apart from the transitions: another sheet, another file or a DataFrame."""

from typing import NamedTuple

import numpy as np

from mdpkit.cores import core
from mdpkit.errors import ModelError, unknown_name, warn
from mdpkit.io.columns import AMOUNTS, MODEL_HEADERS, is_cost, take_amounts, title_amount, warn_of_unused
from mdpkit.io.listing import Listing
from mdpkit.io.square_rewards import read_amounts
from mdpkit.io.tables.grid import DASHES
from mdpkit.io.tables.reader import Cells
from mdpkit.io.tables.table import Table
from mdpkit.linalg.arrays import Floats, Indices, Mask
from mdpkit.states import Space
from mdpkit.states.spelling import as_text, look_up, spellings


class RewardTable(NamedTuple):
    """`name` is what its title calls the amounts, or empty."""

    cells: Cells
    name: str

    def added_to(self, listing: Listing, decimal: str | None, *, is_ordered: bool) -> Listing:
        """`is_ordered` says that the transitions show the order of the states, so that bare numbers can follow it."""
        moves = listing.moves
        is_needed = moves.totals(listing.is_given.astype(float)) > 0
        actions = list(map(as_text, moves.actions))
        states = list(map(as_text, moves.states))
        if self._is_list(states, actions):
            return listing.with_parts(_listed(self.cells.table(MODEL_HEADERS), listing, is_needed, self.name))
        pairs = (moves.pair_states, moves.pair_actions)
        needed = np.zeros((len(moves.states), len(actions)), bool)
        needed[pairs] = is_needed
        grid, *others = self.cells.grids().values()
        if others:
            raise ModelError(f"{self.cells.source}: the workbook of rewards has several sheets; keep one")
        amounts = read_amounts(grid, states, actions, needed, decimal, is_ordered=is_ordered)
        headers = [cell for cell in grid.cells[0] if cell not in actions and cell not in states]
        named = next(filter(None, map(title_amount, map(str, headers))), None)
        return listing.with_parts({_part_name(grid.source, self.name, named): np.nan_to_num(amounts[pairs])})

    def _is_list(self, states: list[str], actions: list[str]) -> bool:
        """A list has a column of states, and one of actions, next states or amounts; not one for each of either."""
        for rows in self.cells.heads():
            named, top = MODEL_HEADERS.locate(rows)
            if named < 2:
                continue
            header = set(spellings(rows[top]))
            names = set(map(MODEL_HEADERS.name_of, header))
            is_wide = any(set(spellings(labels)) <= header - {""} for labels in (states, actions))
            if "state" in names and not names.isdisjoint({"action", "next_state", *AMOUNTS}):
                return {"state", "action"} <= header or not is_wide
        return False


def _listed(table: Table, listing: Listing, is_needed: Mask, name: str) -> dict[str, Floats]:
    """Give each pair's amounts from rows by state, by state and action, or by transition."""
    moves = listing.moves
    names = _amount_columns(table, name)
    warn_of_unused(table)
    sides = {"state": (moves.states, moves.origin), "action": (moves.actions, moves.action)}
    sides["next_state"] = (moves.states, moves.target)
    row_keys = np.zeros(len(table), np.int64)
    move_keys = np.zeros(len(moves.origin), np.int64)
    for column, (space, indices) in sides.items():
        if column in table.columns:
            row_keys = row_keys * len(space) + _places(table, column, space)
            move_keys = move_keys * len(space) + indices
    keys, rows = np.unique(row_keys, return_index=True)
    if len(keys) < len(table):
        repeated = np.setdiff1d(np.arange(len(table)), rows)[0]
        raise table.error(repeated, "state", "an earlier row has the same state and action")
    nearest = np.minimum(np.searchsorted(keys, move_keys), len(keys) - 1)
    has_row = keys[nearest] == move_keys

    parts = {}
    for column, amounts in table.numbers(names, blanks=DASHES).items():
        by_move = np.where(has_row, amounts[rows[nearest]], np.nan)
        if "next_state" in table.columns:
            parts[names[column]] = moves.expected(np.nan_to_num(by_move))
            continue
        lacking = np.isnan(by_move) & is_needed[moves.pair]
        if lacking.any():
            move = lacking.argmax()
            owner = core(moves.states).describe(moves.origin[move])
            if "action" in table.columns:
                owner = f"{core(moves.actions).describe(moves.action[move])} in {owner}"
            raise ModelError(f"{table.source}: there is no amount for {owner}; write 0 for none")
        parts[names[column]] = moves.by_pair(np.nan_to_num(by_move))
    return parts


def _amount_columns(table: Table, name: str) -> dict[str, str]:
    """Give the part for each column of amounts."""
    amounts = take_amounts(table)
    if not amounts:
        numeric = [note for note in table.notes if note.has_numbers()]
        if len(numeric) != 1:
            raise ModelError(f"{table.source}: it needs one column of amounts, or columns named reward and cost")
        table.promote(numeric[0], "amount")
        amounts = ["amount"]
    table.check_columns([["state"]], [])
    if len(amounts) == 1:
        return {amounts[0]: _part_name(table.source, name, None if amounts == ["amount"] else amounts[0])}
    return {column: column for column in amounts}


def _part_name(source: str, title: str, header: str | None) -> str:
    """A header says more than a title."""
    if title and header and is_cost(title) != is_cost(header):
        warn(f"{source}: the amounts are taken as {header!r}, which their header says, though the title says {title!r}")
    return header or title or "reward"


def _places(table: Table, name: str, space: Space) -> Indices:
    column = table.columns[name]
    known = list(space)
    found = np.array(look_up(column.values, known))[column.codes]
    if (found < 0).any():
        row = found.argmin()
        raise table.error(row, name, unknown_name(core(space).kind, column.text(row), known[:10_000]))
    return np.asarray(found)
