"""What the columns of a list of transitions mean, and which header rows begin such a list."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from mdpkit.chains.logs import roles_of
from mdpkit.errors import ModelError, warn
from mdpkit.io.tables.directions import directed_pair
from mdpkit.io.tables.grid import is_number
from mdpkit.io.tables.headers import Headers
from mdpkit.io.tables.square import repeats_header
from mdpkit.io.tables.table import Column, Table
from mdpkit.linalg.arrays import Floats, Mask
from mdpkit.states.spelling import spelling, spellings

_ALIASES = {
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
}  # fmt: skip
MODEL_HEADERS = Headers(_ALIASES)
# R names the margins of a table so. Other programs name any columns so.
_R_HEADERS = Headers({"state": ["var1"], "next_state": ["var2"], "count": ["freq"]})
# These count only where the table has a use for them. Elsewhere they may well be notes, or the names of states.
_FURTHER_HEADERS = Headers(
    {
        "count": ["counts", "n", "freq", "frequency", "number", "transitions", "observations", "size"],
        "value": ["weight", "proportion"],  # as pandas melts or counts, and as graphs name their edges
        "done": [
            "is done",
            "terminal",
            "is terminal",
            "terminated",
            "terminates",
            "ends",
            "episode end",
            "game over",
            "dones",
            "episode done",
            "episode over",
        ],
        "duration": ["durations", "mean duration", "expected duration", "sojourn", "sojourn time", "holding time"],
        "fixed_duration": [],
        "utility": ["utilities", "qaly", "qalys"],
    }
)
AMOUNTS = [name for name in MODEL_HEADERS.names if "reward" in name or "cost" in name]
MEASURE = "measure: "
_INCOME = re.compile(r"(\w+ )?(revenues?|income|earnings)")
_EXPENSE = re.compile(r"(\w+ )?(costs?|expenses?)")
# Money that is worked out from other columns, or is not yet an amount.
_DERIVED = re.compile(r"total|cum\w*|net|unit|average|avg|mean|expected|discounted|max|min")
# A spreadsheet saves truth values in its own language.
_YES = ["true", "yes", "wahr", "ja", "vrai", "oui", "verdadero", "verdadeiro", "vero", "waar"]
_NO = ["false", "no", "falsch", "nein", "faux", "non", "falso", "onwaar", "nee"]
_TRUTHS = dict.fromkeys([*_YES, "t", "y", "1"], True) | dict.fromkeys([*_NO, "f", "n", "0", ""], False)
_TIME_SPAN = re.compile(r"[\d.,]+ ?(s|sec|min|h|d|(second|minute|hour|day|week|month|year)s?)( [\d:.]+)?")


def amount_name(header: str) -> str | None:
    """Give the amount that a word names. A single letter is more likely a state or an action."""
    name = MODEL_HEADERS.name_of(header)
    return name if name in AMOUNTS and not name.startswith("transition_") and len(header.strip()) > 3 else None


def title_amount(title: str) -> str | None:
    """Give the amount that a sheet or a file is named after."""
    word = spelling(title)
    is_money = word.isalpha() and (_INCOME.fullmatch(word) or _EXPENSE.fullmatch(word))
    return amount_name(title) or (word if is_money else None)


def is_cost(name: str) -> bool:
    return ("cost" in name and name in AMOUNTS) or _EXPENSE.fullmatch(name) is not None


def signed_parts(parts: dict[str, Floats]) -> tuple[dict[str, Floats], str]:
    """Costs alone are minimized. Beside rewards they count against them."""
    costs = list(filter(is_cost, parts))
    if parts and len(costs) == len(parts):
        return parts, "min"
    return {name: -part if name in costs else part for name, part in parts.items()}, "max"


def headers_for(heads: Iterable[Sequence[Sequence[Any]]]) -> Headers:
    rows = [row for head in heads for row in head]
    if any(map(_is_from_r, rows)):
        return _R_HEADERS
    pair = None if any(map(_has_sides, rows)) else next(filter(None, map(_own_sides, rows)), None)
    return Headers(_ALIASES | {"state": [pair[0]], "next_state": [pair[1]]}) if pair else MODEL_HEADERS


def _has_sides(row: Sequence[Any]) -> bool:
    return {"state", "next_state"} <= set(map(MODEL_HEADERS.name_of, row[:2000]))


def _own_sides(row: Sequence[Any]) -> tuple[str, str] | None:
    """Give the headers of the state and the next state, where a list has words of its own for them."""
    pair = directed_pair(row)
    return pair if pair and not _has_sides(row) and names_weights(row) else None


def _is_from_r(row: Sequence[Any]) -> bool:
    return spellings(row[-3:]) == ["var1", "var2", "freq"]


def has_column_names(rows: Sequence[Sequence[Any]]) -> bool:
    """Tell whether some row heads a list of transitions. States may be called S, I and R, but then rows are too."""
    for top, row in enumerate(rows):
        is_header = _names_columns(row) or (_own_sides(row) and not _heads_square(rows, top))
        if is_header and repeats_header(rows, top, 0) < 2 and repeats_header(rows, top, 1) < 2:
            return True
    return False


def _heads_square(rows: Sequence[Sequence[Any]], top: int) -> bool:
    """Tell whether numbers alone stand below a header, in as many rows as it has cells."""
    body = [row for row in rows[top + 1 :] if any(cell != "" for cell in row)]
    return len(body) == len(rows[top]) and all(cell == "" or is_number(cell) for row in body for cell in row)


def _names_columns(row: Sequence[Any]) -> bool:
    """Either each column that is needed is there once, or several are named by words rather than letters."""
    names = []
    words = set()
    for cell in row[:2000]:
        name = None if is_number(cell) else MODEL_HEADERS.name_of(cell)
        if name:
            names.append(name)
            if len(str(cell).strip("' ")) > 2:
                words.add(name)
    is_whole = "state" in names and "next_state" in names and len(set(names)) == len(names) and names_weights(row)
    is_plain = len(words) > 1 and not words.isdisjoint({"next_state", "probability", "rate"})
    return is_whole or is_plain or _is_from_r(row)


def names_weights(row: Sequence[Any]) -> bool:
    """Tell whether a header has a column of probabilities, rates or counts."""
    names = {MODEL_HEADERS.name_of(cell) or _FURTHER_HEADERS.name_of(cell) for cell in row[:2000]}
    return not names.isdisjoint({"probability", "rate", "count", "value"})


def may_have_column_names(rows: Sequence[Sequence[Any]]) -> bool:
    """Tell whether a table that is not square was meant as a list of transitions, with slips in its header."""
    named, top = MODEL_HEADERS.locate(rows)
    if named > 1:
        return repeats_header(rows, top, 0) < 2
    first_row = rows[0] if rows else []
    return any(MODEL_HEADERS.nearest(str(cell), MODEL_HEADERS.names) for cell in first_row[1:50])


def names_moves(rows: Sequence[Sequence[Any]]) -> bool:
    """Tell whether the first row is a full header with a state and a next state, whatever else it lacks."""
    header = rows[0] if rows else []
    return {"state", "next_state"} <= set(map(MODEL_HEADERS.name_of, header)) and "" not in header[1:]


def heads_log(rows: Sequence[Sequence[Any]]) -> bool:
    """Tell whether some row heads observations of a state, by whom or when, and no next state."""
    for top, row in enumerate(rows):
        cells = [cell for cell in row[:50] if isinstance(cell, str)]
        roles = roles_of(cells)
        has_moves = any(MODEL_HEADERS.name_of(cell) in ("next_state", "probability", "rate") for cell in cells)
        if sum(map(bool, roles.values())) > 1 and not has_moves:
            return not any(repeats_header(rows, top, left) for left in range(min(len(row), 2)))
    return False


def take_weights(table: Table) -> None:
    """Where no column is called a probability or a rate, look among the notes for what stands in for one."""
    if not {"probability", "rate", "count"} & set(table.columns) and not _take(table, "count", "count"):
        _take(table, "value", "probability")


def take_endings(table: Table) -> Mask:
    """Mark the rows with which an episode ends."""
    is_done = np.zeros(len(table), bool)
    for note in _notes_for(table, "done"):
        truths = [_TRUTHS.get(cell) for cell in spellings(note.values)]
        if None not in truths:
            is_done |= note.where(list(map(bool, truths)))
            table.promote(note, f"done: {note.header}")
        else:
            stray = note.values[truths.index(None)]
            warn(f"{table.source}: column {note.header!r} is taken as a note, since {stray!r} is not true or false")
    return is_done


def take_durations(table: Table) -> str | None:
    """Give the name of the column of durations, if there is one. Rates leave no room for it."""
    if "rate" in table.columns:
        return None
    return next((name for name in ("fixed_duration", "duration") if _take(table, name, name)), None)


def take_amounts(table: Table) -> list[str]:
    """Give the names of the columns of money. Other words for it count unless a reward or a cost may hold them."""
    amounts = [name for name in AMOUNTS if name in table.columns]
    if not any("reward" in name for name in amounts) or _reward_is_net(table):
        amounts = [name for name in amounts if name != "reward"]
        kinds = [_INCOME] if amounts else [_INCOME, _EXPENSE]
        for note in list(table.notes):
            name = _money_name(note)
            if any(kind.fullmatch(name) for kind in kinds) and name not in amounts:
                table.promote(note, name)
                amounts.append(name)
    if not amounts and _take(table, "utility", "utility"):
        amounts.append("utility")
    return amounts


def _money_name(note: Column) -> str:
    """Give a note's header in plain words; nothing unless it may be an amount of its own."""
    words = re.findall(r"[^\W_]+", re.sub(r"[(\[].*", "", note.header).casefold())
    return " ".join(words) if note.has_numbers() and not any(map(_DERIVED.fullmatch, words)) else ""


def _reward_is_net(table: Table) -> bool:
    """Tell whether the reward is an income less the cost, which must then not be taken off again."""
    incomes = [note for note in table.notes if _INCOME.fullmatch(_money_name(note)) and note.holds_numbers()]
    if len(incomes) != 1 or not {"reward", "cost"} <= set(table.columns):
        return False
    columns = {"income": incomes[0], "reward": table.columns["reward"], "cost": table.columns["cost"]}
    numbers = {name: np.nan_to_num(each) for name, each in table.numbers_in(columns).items()}
    return bool(np.allclose(numbers["income"] - numbers["cost"], numbers["reward"]))


def take_measures(table: Table) -> list[str]:
    """Take the notes that are headed "measure: name" as columns. A chain has no limits, and so no measures."""
    if "action" not in table.columns:
        return []
    names = []
    for note in list(table.notes):
        if found := re.fullmatch(r"\s*measure\s*:\s*(\S.*?)\s*", note.header, re.IGNORECASE):
            name = MEASURE + found[1]
            if name in names:
                raise ModelError(f"{table.source}: two columns give the measure {found[1]!r}")
            table.promote(note, name)
            names.append(name)
    return names


def warn_of_unused(table: Table) -> None:
    """Name the notes that hold numbers or truth values, unless they only number the rows."""
    for note in table.notes:
        _warn_if_data(table, note)


def set_aside(table: Table) -> None:
    """Keep the notes that have a meaning, but no use in this table, from being taken for misspelled columns."""
    for note in table.notes:
        if _FURTHER_HEADERS.name_of(note.header):
            _warn_if_data(table, note)
            table.promote(note, f"note: {note.header}")


def _warn_if_data(table: Table, note: Column) -> None:
    cells = set(spellings(note.values[:50])) - {""}
    is_flag = cells <= {*_YES, *_NO} and not cells <= set(_NO)
    is_time = bool(cells) and all(map(_TIME_SPAN.fullmatch, cells))
    if is_flag or is_time or (note.has_numbers() and not _numbers_rows(note)):
        warn(f"{table.source}: column {note.header!r} is taken as a note, and has no effect on the model")


def _numbers_rows(note: Column) -> bool:
    if not re.fullmatch(r"column \d+|unnamed.*|index|id|row|no\.?|nr\.?|#", note.header, re.IGNORECASE):
        return False
    return len(note.values) == len(note.codes) and all(map(str.isdecimal, spellings(note.values)))


def _notes_for(table: Table, meaning: str) -> list[Column]:
    return [note for note in table.notes if _FURTHER_HEADERS.name_of(note.header) == meaning]


def _take(table: Table, meaning: str, name: str) -> bool:
    """Make a column of the note with this meaning, if there is one that holds anything."""
    notes = [note for note in _notes_for(table, meaning) if not (len(table) and note.blank().all())]
    notes = [note for note in notes if note.has_numbers()] or notes
    if len(notes) > 1:
        raise ModelError(f"{table.source}: columns {notes[0].header!r} and {notes[1].header!r} both give {meaning}")
    if notes:
        table.promote(notes[0], name)
    return bool(notes)
