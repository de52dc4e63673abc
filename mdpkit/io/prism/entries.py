"""The body of a .tra or .trew file."""

from array import array
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np

from mdpkit.io.prism.scanner import Scanner
from mdpkit.io.text import lines_of
from mdpkit.linalg.arrays import Floats, Indices

MOST_CHOICES = 2**31


def pair_keys(origin: Indices, choice: Indices) -> Indices:
    """Give one number for a state and a choice, which sorts as they do."""
    return origin * MOST_CHOICES + choice


@dataclass(frozen=True, eq=False)
class Entries:
    """The body of a .tra or .trew file. ``name`` indexes ``names``, whose first item stands for no action name."""

    origin: Indices
    choice: Indices
    target: Indices
    value: Floats
    name: Indices
    line: Indices
    names: list[str]


def parse_entries(lines: Scanner, states: int, has_choices: bool) -> Entries:
    """Read ``i [k] j x [action]`` lines, or ``i x:j x:j ... [action]`` with one line for each choice."""
    first = lines.peek()
    if len(first) == 1 or (len(first) > 1 and ":" in first[1]):
        return _parse_rows(lines, states, has_choices)
    entries = _parse_at_once(lines, states, has_choices) if first else None
    return entries or _parse_lines(lines, states, has_choices)


def _parse_rows(lines: Scanner, states: int, has_choices: bool) -> Entries:
    integers = array("q")
    values = array("d")
    names = {"": 0}
    last_choice: dict[int, int] = {}
    for words in lines:
        origin = lines.index(words[0], states)
        action = words.pop() if len(words) > 1 and ":" not in words[-1] else ""
        name = names.setdefault(action, len(names))
        choice = last_choice.get(origin, -1) + 1 if has_choices else 0
        last_choice[origin] = choice
        for word in words[1:]:
            weight, _, rest = word.partition(":")
            values.append(lines.value(weight))
            target = lines.index(rest.partition(":")[0], states)
            integers.extend((origin, choice, target, name, lines.number))
    return _gathered(integers, values, names)


def _parse_lines(lines: Scanner, states: int, has_choices: bool) -> Entries:
    integers = array("q")
    values = array("d")
    names = {"": 0}
    width = 4 if has_choices else 3
    for words in lines:
        origin = lines.index(words[0], states)
        if not width <= len(words) <= width + 1:
            form = "state choice target value [action]" if has_choices else "state target value [action]"
            raise lines.error(f"expected '{form}', not {' '.join(words)[:60]!r}")
        values.append(lines.value(words[width - 1]))
        name = names.setdefault(words[width], len(names)) if len(words) > width else 0
        choice = lines.index(words[1], MOST_CHOICES, "choice") if has_choices else 0
        target = lines.index(words[width - 2], states)
        integers.extend((origin, choice, target, name, lines.number))
    return _gathered(integers, values, names)


def _gathered(integers: "array[int]", values: "array[float]", names: dict[str, int]) -> Entries:
    origin, choice, target, name, line = np.frombuffer(integers, np.int64).reshape(-1, 5).T
    return Entries(origin, choice, target, np.frombuffer(values), name, line, list(names))


def _parse_at_once(lines: Scanner, states: int, has_choices: bool) -> Entries | None:
    """Parse a regular body with NumPy. Anything else is left to the loop, which can name the line."""
    bounds = [states, MOST_CHOICES, states] if has_choices else [states, states]
    above = sum(map(len, islice(lines_of(lines.text), lines.number - 1)))
    # Two fillers give each line an action, and show that it has nothing after it.
    body = (lines.text[above:].rstrip() + "\n").replace("\r\n", "\n").replace("\n", " # #\n")
    if body.count("#") != 2 * body.count("\n"):
        return None
    layout = [("indices", float, (len(bounds),)), ("value", float), ("name", object), ("end", "U1")]
    try:
        rows = np.loadtxt(lines_of(body), layout, comments=None, usecols=range(len(bounds) + 3), ndmin=1)
    except ValueError:
        return None
    indices = rows["indices"]
    values = rows["value"].copy()
    in_range = ((indices >= 0) & (indices < bounds) & (indices == np.floor(indices))).all()
    if not (in_range and np.isfinite(values).all() and (rows["end"] == "#").all()):
        return None
    names = {name: number for number, name in enumerate(dict.fromkeys(chain("#", rows["name"])))}
    named = np.fromiter(map(names.__getitem__, rows["name"]), np.int64, len(rows))
    origins, *choices, targets = indices.T.astype(np.int64)
    choice = choices[0] if choices else np.zeros_like(origins)
    line_numbers = lines.number + np.arange(len(rows))
    return Entries(origins, choice, targets, values, named, line_numbers, ["", *list(names)[1:]])
