"""The files that have a line for each state: .srew, .sta and .lab."""

import math
import re
from typing import Any

import numpy as np

from mdpkit.errors import ModelError
from mdpkit.io.prism.scanner import Scanner
from mdpkit.linalg.arrays import Floats, Mask
from mdpkit.runtime.memory import require_memory

# PRISM's files do not say what a chain's numbers are. Where rates could pass for probabilities, an empty label does.
RATES_LABEL = "continuous_time"


def parse_state_rewards(lines: Scanner, states: int) -> tuple[Floats, int]:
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


def parse_variables(lines: Scanner, states: int) -> dict[str, Any]:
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
        index = lines.index(state, states)
        if rows[index] is not None:
            raise lines.error(f"state {index} is listed twice")
        rows[index] = tuple(map(known.__getitem__, values))
    if None in rows:
        raise ModelError(f"{lines.path}: state {rows.index(None)} is missing; is the file cut short?")
    return dict(zip(names, zip(*rows, strict=True), strict=True))


def parse_labels(lines: Scanner, states: int) -> dict[str, Mask]:
    """Read a .lab file."""
    lines.peek()  # the comments above the first line are then known
    names = _storm_names(lines) if "#DECLARATION" in lines.comments else _prism_names(lines)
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


def _storm_names(lines: Scanner) -> dict[str, str]:
    """Storm lists its labels between two marks, and each stands for itself."""
    names: dict[str, str] = {}
    if not lines.peek():
        return names
    while lines.peek() and "#END" not in lines.comments:
        names.update((name, name) for name in lines.first())
    if "#END" not in lines.comments:
        raise lines.error("#DECLARATION has no #END")
    return names


def _prism_names(lines: Scanner) -> dict[str, str]:
    """PRISM numbers its labels in the first line."""
    header = " ".join(lines.first())
    if not re.fullmatch(r'(?:\d+="[^"]+" ?)+', header):
        raise lines.error(f'expected labels such as 0="init" 1="deadlock", not {header[:60]!r}')
    declared = re.findall(r'(\d+)="([^"]+)"', header)
    names = dict(declared)
    if len(set(names.values())) < len(declared):
        raise lines.error("a label or its number is declared twice")
    return names
