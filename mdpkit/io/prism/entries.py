"""The body of a .tra or .trew file."""

from array import array
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np

from mdpkit.io.prism.scanner import Scanner
from mdpkit.io.text import lines_of
from mdpkit.linalg.arrays import Floats, Indices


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
    whole, values = array("q"), array("d")
    names = {"": 0}
    rows_seen: dict[int, int] = {}
    first = lines.peek()
    in_rows = len(first) == 1 or (len(first) > 1 and ":" in first[1])
    width = 4 if has_choices else 3
    if first and not in_rows and (entries := _parse_at_once(lines, states, width)):
        return entries
    index, value = lines.index, lines.value
    for words in lines:
        origin = index(words[0], states)
        if in_rows:
            name = names.setdefault(words.pop() if len(words) > 1 and ":" not in words[-1] else "", len(names))
            choice = rows_seen[origin] = rows_seen.get(origin, -1) + 1 if has_choices else 0
            for word in words[1:]:
                weight, _, rest = word.partition(":")
                values.append(value(weight))
                whole.extend((origin, choice, index(rest.partition(":")[0], states), name, lines.number))
            continue
        if not width <= len(words) <= width + 1:
            form = "state choice target value [action]" if has_choices else "state target value [action]"
            raise lines.error(f"expected '{form}', not {' '.join(words)[:60]!r}")
        values.append(value(words[width - 1]))
        name = names.setdefault(words[width], len(names)) if len(words) > width else 0
        choice = index(words[1], 2**31, "choice") if has_choices else 0
        whole.extend((origin, choice, index(words[width - 2], states), name, lines.number))
    origins, choices, targets, named, numbers = np.frombuffer(whole, np.int64).reshape(-1, 5).T
    return Entries(origins, choices, targets, np.frombuffer(values), named, numbers, list(names))


def _parse_at_once(lines: Scanner, states: int, width: int) -> Entries | None:
    """Parse a regular body with NumPy. Anything else is left to the loop, which can name the line."""
    above = sum(map(len, islice(lines_of(lines.text), lines.number - 1)))
    # Two fillers give each line an action, and show that it has nothing after it.
    body = (lines.text[above:].rstrip() + "\n").replace("\r\n", "\n").replace("\n", " # #\n")
    if body.count("#") != 2 * body.count("\n"):
        return None
    layout = [("indices", float, (width - 1,)), ("value", float), ("name", object), ("end", "U1")]
    try:
        rows = np.loadtxt(lines_of(body), layout, comments=None, usecols=range(width + 2), ndmin=1)
    except ValueError:
        return None
    indices, values = rows["indices"], rows["value"].copy()
    bounds = [states, 2**31, states] if width == 4 else states
    in_range = ((indices >= 0) & (indices < bounds) & (indices == np.floor(indices))).all()
    if not (in_range and np.isfinite(values).all() and (rows["end"] == "#").all()):
        return None
    names = {name: number for number, name in enumerate(dict.fromkeys(chain("#", rows["name"])))}
    named = np.fromiter(map(names.__getitem__, rows["name"]), np.int64, len(rows))
    origins, *choices, targets = indices.T.astype(np.int64)
    choice = choices[0] if choices else np.zeros_like(origins)
    return Entries(origins, choice, targets, values, named, lines.number + np.arange(len(rows)), ["", *list(names)[1:]])
