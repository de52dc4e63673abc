"""The lines of .tra, .srew, .trew, .sta and .lab files, as arrays."""

import math
import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from mdpkit.errors import ModelError
from mdpkit.io.text import decode, lines_of, read_bytes
from mdpkit.linalg.arrays import Floats, Indices, Mask
from mdpkit.linalg.memory import require_memory


class Lines:
    """A file's lines as lists of words, without blanks and comments. It knows which line it gave last."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        self.path, self.number = path, 0
        self.text = decode(read_bytes(path), path, encoding)
        self.comments: list[str] = []
        self._words = self._split()

    def __iter__(self) -> Iterator[list[str]]:
        return self._words

    def first(self) -> list[str]:
        """Take the first line; the comments above it are then known."""
        words = next(self._words, None)
        if words is None:
            raise ModelError(f"{self.path}: the file is empty")
        return words

    def peek(self) -> list[str]:
        """Look at the next line without taking it; at the end it has no words."""
        words = next(self._words, [])
        self._words = chain([words] if words else [], self._words)
        return words

    def error(self, cause: str) -> ModelError:
        return ModelError(f"{self.path}, line {self.number}: {cause}")

    def index(self, word: str, count: int, what: str = "state") -> int:
        if not (word.isascii() and word.isdigit() and len(word) < 19):
            raise self.error(f"{word[:40]!r} is not a {what} number")
        if (index := int(word)) >= count:
            raise self.error(f"{what} {index} is out of range; they run from 0 to {count - 1:,}")
        return index

    def value(self, word: str) -> float:
        try:
            top, slash, bottom = word.partition("/")
            value = int(top) / int(bottom) if slash else float(word)
        except (ValueError, ArithmeticError):
            if word.startswith("["):
                raise self.error(
                    f"{word[:40]} is an interval; interval models (IMDP, IDTMC) are not supported"
                ) from None
            value = math.nan
        if not math.isfinite(value):
            raise self.error(f"{word[:40]!r} is not a finite number")
        return value

    def _split(self) -> Iterator[list[str]]:
        for line in lines_of(self.text):
            self.number += 1
            if words := line.split():
                if words[0][0] != "#":
                    yield words
                elif len(self.comments) < 100:
                    self.comments.append(line.strip())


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


def parse_entries(lines: Lines, states: int, has_choices: bool) -> Entries:
    """Read ``i [k] j x [action]`` lines, or ``i x:j x:j ... [action]`` with one line for each choice."""
    whole, values = array("q"), array("d")
    names = {"": 0}
    rows_seen: dict[int, int] = {}
    first = lines.peek()
    in_rows = len(first) == 1 or (len(first) > 1 and ":" in first[1])
    width = 4 if has_choices else 3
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


def parse_counts(lines: Lines, words: list[str], sizes: tuple[int, ...]) -> list[int]:
    if len(words) not in sizes:
        expected = " or ".join(map(str, sizes))
        raise lines.error(f"expected a header of {expected} counts, not {' '.join(words)[:60]!r}")
    if not all(re.fullmatch("[0-9]{1,100}", word) for word in words):
        raise lines.error(f"expected counts or a model type, not {' '.join(words)[:60]!r}")
    return list(map(int, words))


def check_count(lines: Lines, what: str, promised: int, found: int) -> None:
    if promised != found:
        hint = "; is the file cut short?" if found < promised else ""
        raise ModelError(f"{lines.path}: the header promises {promised:,} {what}, but there are {found:,}{hint}")


def parse_state_rewards(lines: Lines, states: int) -> tuple[Floats, int]:
    """Give each state's reward, and the number of lines."""
    rewards = np.full(states, np.nan)
    for words in lines:
        if len(words) != 2:
            raise lines.error(f"expected 'state reward', not {' '.join(words)[:60]!r}")
        state = lines.index(words[0], states)
        if not math.isnan(rewards[state]):
            raise lines.error(f"state {state} already has a reward")
        rewards[state] = lines.value(words[1])
    return np.nan_to_num(rewards), int(np.isfinite(rewards).sum())


def parse_variables(lines: Lines, states: int) -> dict[str, Any]:
    """Read a .sta file."""
    header = "".join(lines.first())
    names = header[1:-1].split(",")
    if header[0] + header[-1] != "()" or "" in names or len(set(names)) < len(names):
        raise lines.error(f"expected distinct variable names such as (x,y), not {header[:60]!r}")
    rows: list[Any] = [None] * states
    known: dict[str, Any] = {"true": True, "false": False}
    for words in lines:
        state, _, text = "".join(words).partition(":")
        values = text[1:-1].split(",")
        if text[:1] + text[-1:] != "()" or len(values) != len(names):
            raise lines.error(f"expected 'state:(...)' with {len(names)} values, not {''.join(words)[:60]!r}")
        for word in values:
            if word not in known:
                known[word] = int(word) if re.fullmatch("-?[0-9]{1,18}", word) else lines.value(word)
        if rows[index := lines.index(state, states)] is not None:
            raise lines.error(f"state {index} is listed twice")
        rows[index] = tuple(map(known.__getitem__, values))
    if None in rows:
        raise ModelError(f"{lines.path}: state {rows.index(None)} is missing; is the file cut short?")
    return dict(zip(names, zip(*rows, strict=True), strict=True))


def parse_labels(lines: Lines, states: int) -> dict[str, Mask]:
    """Read a .lab file: PRISM numbers its labels in the first line, Storm lists them between two marks."""
    names: dict[str, str] = {}
    if lines.peek() and "#DECLARATION" in lines.comments:
        while lines.peek() and "#END" not in lines.comments:
            names.update((name, name) for name in lines.first())
        if "#END" not in lines.comments:
            raise lines.error("#DECLARATION has no #END")
    elif "#DECLARATION" not in lines.comments:
        header = " ".join(lines.first())
        if not re.fullmatch(r'(?:\d+="[^"]+" ?)+', header):
            raise lines.error(f'expected labels such as 0="init" 1="deadlock", not {header[:60]!r}')
        declared = re.findall(r'(\d+)="([^"]+)"', header)
        names = dict(declared)
        if len(set(names.values())) < len(declared):
            raise lines.error("a label or its number is declared twice")
    require_memory(float(states) * len(names), f"{lines.path}: {len(names):,} labels on {states:,} states")
    sets = {name: np.zeros(states, bool) for name in names.values()}
    for words in lines:
        first, *labels = " ".join(words).replace(":", " ", 1).split() or [":"]
        state = lines.index(first, states)
        for label in labels:
            if label not in names:
                raise lines.error(f"label {label[:40]!r} was not declared")
            sets[names[label]][state] = True
    return sets
