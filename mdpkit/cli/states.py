"""States as they are typed on the command line: by a label, or as NAME=VALUE,..."""

from difflib import get_close_matches
from typing import Any

import numpy as np
import typer

from mdpkit.cli.options import flag, number
from mdpkit.errors import ModelError
from mdpkit.states import Space
from mdpkit.states.cuts import UNTRUSTED, is_cut_by_solver, trusted, trusted_region
from mdpkit.states.spelling import look_up


def start_of(states: Space, text: str | None) -> int | None:
    """Find the state that --start names by its label, or as NAME=VALUE,...; without it, the model's own start."""
    if text is None:
        return None if states.start is None else states.index(states.start)
    matches = _named(states, text)
    count = int(matches.sum())
    if is_cut_by_solver(states) and not (matches & trusted(states)).any():
        raise ModelError(f"--start {text!r} is no state, or is {UNTRUSTED}, which has {trusted_region(states)}")
    if count != 1:
        labels = [state_text(states, index) for index in range(min(len(states), 1000))]
        likely = get_close_matches(text, labels, n=1) or labels
        found = f"{count:,} states" if count else "no state"
        raise ModelError(f"--start {text!r} names {found}; one is {likely[0]!r}")
    return int(matches.argmax())


def asking_for_start(error: ModelError, states: Space) -> ModelError:
    """Reword an error that asks for Python's start=."""
    cause, asks, _ = str(error).partition(": pass start=")
    return ModelError(f"{cause}; name it, as in --start {state_text(states, 0)!r}") if asks else error


def state_text(states: Space, index: int) -> str:
    """Name a state as --start takes it."""
    columns = states.variables
    if len(columns) == 1:
        return str(states.label(index))
    return ",".join(f"{name}={value}" for name, value in zip(columns, states.label(index), strict=True))


def states_of(states: Space, option: str, text: str) -> Any:
    """Read a set's name, labels with commas between, or NAME=VALUE,... for all states that have those values."""
    if text in states.sets:
        return text
    matches = _named(states, text)
    if not matches.any() and len(states.variables) == 1:
        each = [_named(states, part.strip()) for part in text.split(",")]
        matches = np.logical_or.reduce(each) & all(found.any() for found in each)
    if not matches.any():
        sets = f", or one of the sets {', '.join(states.sets)}" if states.sets else ""
        raise ModelError(f"{flag(option)} {text!r} names no state; give one such as {state_text(states, 0)!r}{sets}")
    return states.label(int(matches.argmax())) if matches.sum() == 1 else matches


def _named(states: Space, text: str) -> Any:
    """Mark the states that have this label, or else those that have these values of their variables."""
    columns = states.variables
    if len(columns) == 1:
        (labels,) = columns.values()
        matches = _matching(labels, text)
        if matches.any():
            return matches
    pairs = [[part.strip() for part in item.split("=", 1)] for item in text.split(",")]
    if all(len(pair) == 2 and pair[0] in columns for pair in pairs):
        return np.logical_and.reduce([_matching(columns[name], value) for name, value in pairs])
    return np.zeros(len(states), bool)


def _matching(column: Any, text: str) -> Any:
    if column.dtype.kind in "iuf":
        try:
            return column == number(text)
        except typer.BadParameter:
            return np.zeros(len(column), bool)
    wanted = text.capitalize() if column.dtype == bool else text
    texts = list(map(str, column.tolist()))
    distinct = list(dict.fromkeys(texts))
    (place,) = look_up([wanted], distinct)
    return np.array([place >= 0 and each == distinct[place] for each in texts])
