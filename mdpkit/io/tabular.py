"""Tell what kind of tables a source holds, and which of them give the rewards."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mdpkit.chains import MarkovChain
from mdpkit.chains.logs import roles_of
from mdpkit.errors import ModelError, warn
from mdpkit.io.columns import (
    AMOUNTS,
    MODEL_HEADERS,
    has_column_names,
    headers_for,
    heads_log,
    may_have_column_names,
    names_moves,
    names_weights,
    title_amount,
)
from mdpkit.io.listing import Listing
from mdpkit.io.model_table import listing_of_table
from mdpkit.io.nested import nested_cells
from mdpkit.io.reward_table import RewardTable
from mdpkit.io.square_model import listing_of_squares
from mdpkit.io.tables.grid import LayoutError
from mdpkit.io.tables.reader import Cells, open_cells
from mdpkit.io.tables.square import repeats_header
from mdpkit.models import CTMDP, MDP
from mdpkit.states.matching import is_dict, is_frame, is_series


def read_tables(
    source: Any,
    *,
    encoding: str | None,
    decimal: str | None,
    sheet: str | None,
    time: str | None,
    rewards: Any,
    sense: str | None,
    normalize: bool,
) -> MDP | CTMDP | MarkovChain:
    if is_dict(source):
        cells = nested_cells(source, "dict", time, decimal)
    else:
        cells = open_cells(source, encoding=encoding, decimal=decimal, sheet=sheet)
        if cells.nested is not None:
            cells = nested_cells(cells.nested, cells.source, time, decimal)
    given = [] if rewards is None else [_reward_table(rewards, encoding, decimal)]
    titled = {name: each for name, each in cells.sheets.items() if title_amount(name) and not _has_weights(each)}
    titled = titled if len(titled) < len(cells.sheets) else {}
    others = {name: each for name, each in cells.sheets.items() if name not in titled}
    paying = [RewardTable(each, title_amount(name) or "") for name, each in titled.items()]
    sheets = others or {"": cells}

    squares = _squares(cells, sheets, paying + given, decimal, time, normalize)
    if squares is not None:
        for each in paying + given:
            squares = each.added_to(squares, decimal, is_ordered=True)
        return squares.build(sense, has_actions=len(squares.moves.actions) > 1)

    lists = [each for each in sheets.values() if _has_weights(each) and any(map(has_column_names, each.heads()))]
    table = (lists[0] if len(lists) == 1 else cells).table(headers_for(cells.heads()))
    listing = listing_of_table(table, time=time, normalize=normalize)
    paying += [RewardTable(each, "") for each in others.values() if _lists_amounts(each)]
    if paying and (listing.parts or given):
        warn(f"a sheet is passed over: {paying[0].cells.source}, since the amounts are given elsewhere")
        paying = []
    for each in paying + given:
        listing = each.added_to(listing, decimal, is_ordered=False)
    return listing.terminated().build(sense, has_actions="action" in table.columns)


def _squares(
    cells: Cells,
    sheets: Mapping[str, Cells],
    paying: list[RewardTable],
    decimal: str | None,
    time: str | None,
    normalize: bool,
) -> Listing | None:
    """Read square tables; None if a list of transitions is there, or was meant."""
    heads = [rows for each in sheets.values() for rows in each.heads()]
    if any(map(has_column_names, heads)):
        return None
    try:
        listing = listing_of_squares(cells.source, sheets, paying, decimal, time, normalize)
    except ModelError as error:
        if any(map(heads_log, heads)):
            raise _log_error(cells.source) from None
        if not isinstance(error, LayoutError):
            if any(names_moves(rows) and repeats_header(rows, 0, 0) < 2 for rows in heads):
                return None
            raise
        if any(map(may_have_column_names, heads)):
            return None
        raise ModelError(
            f"{error}. There is also no header with columns such as state, next_state and probability"
        ) from None
    roles = roles_of(list(listing.moves.states))
    if roles["state"] and roles["time"] and any(map(heads_log, heads)):  # a short log of numbers looks square
        raise _log_error(cells.source)
    return listing


def _reward_table(rewards: Any, encoding: str | None, decimal: str | None) -> RewardTable:
    if is_dict(rewards):
        rewards = _as_series(rewards)
    if is_series(rewards):
        if not rewards.index.is_unique:
            raise ModelError(f"the rewards have {rewards.index[rewards.index.duplicated()][0]!r} more than once")
        levels = list(map(MODEL_HEADERS.name_of, rewards.index.names))
        if levels == [None] * 3:
            rewards = rewards.rename_axis(["state", "action", "next_state"])
        is_by_pair = len(levels) == 2 and "next_state" not in levels
        table = rewards.unstack() if is_by_pair else rewards.to_frame("amount")
        cells = open_cells(table, encoding=None, decimal=decimal, sheet=None)
        return RewardTable(cells, title_amount(str(rewards.name)) or "")
    if is_frame(rewards):
        return RewardTable(open_cells(rewards, encoding=None, decimal=decimal, sheet=None), "")
    if not isinstance(rewards, str | os.PathLike):
        raise ModelError(
            f"the rewards of a table must be a path, a DataFrame, a Series or a dict, not {type(rewards).__name__}"
        )
    if isinstance(rewards, str) and rewards.isidentifier() and not os.path.exists(rewards):
        raise ModelError(f"there is no file {rewards!r} of rewards, and a structure's name does not apply to a table")
    cells = open_cells(rewards, encoding=encoding, decimal=decimal, sheet=None)
    if cells.nested is not None and all(map(is_dict, cells.nested.values())):
        cells = _reward_table(cells.nested, None, decimal).cells._replace(source=cells.source)
    return RewardTable(cells, title_amount(Path(rewards).stem) or "")


def _as_series(amounts: Mapping[Any, Any]) -> Any:
    """Take amounts by state, by a pair of state and action, or by the one and then the other."""
    import pandas as pd

    if all(map(is_dict, amounts.values())):
        amounts = {(first, second): value for first, row in amounts.items() for second, value in row.items()}
    if not amounts or not all(value is None or np.isscalar(value) for value in amounts.values()):
        raise ModelError("a dict of rewards needs a number for each state, or for each state and action")
    return pd.Series(dict(amounts))


def _headers(cells: Cells) -> list[Any]:
    """Give the likeliest header under each way to split the lines."""
    located = [(rows, *MODEL_HEADERS.locate(rows)) for rows in cells.heads()]
    return [rows[top] for rows, named, top in located if named > 1]


def _has_weights(cells: Cells) -> bool:
    return any(names_weights(row) and "next_state" in map(MODEL_HEADERS.name_of, row) for row in _headers(cells))


def _lists_amounts(cells: Cells) -> bool:
    names = [set(map(MODEL_HEADERS.name_of, row)) for row in _headers(cells)]
    return not _has_weights(cells) and any("state" in each and not each.isdisjoint(AMOUNTS) for each in names)


def _log_error(source: str) -> ModelError:
    return ModelError(
        f"{source}: this is a log of observed states, not a table of transitions; estimate a chain from it in Python, "
        "with MarkovChain.from_sequences(pd.read_csv(path), id=..., time=..., state=...)"
    )
