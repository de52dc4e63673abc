"""Read the thresholds off a policy that has a structure, given as its level at each position of some lines."""

from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from mdpkit.analysis.structure.lines import Lines
from mdpkit.linalg.arrays import Array, Floats, Indices
from mdpkit.states.variables import plain

Rows: TypeAlias = list[dict[str, Any]]


def divides(lines: Lines, rises: bool, levels: Indices) -> Rows:
    """Give, for each line, the state of level 1 that is nearest to those of level 0."""
    edges = lines.first(levels == 1) if rises else lines.last(levels == 1)
    return [
        lines.row(start, {"threshold": lines.level(edge)})
        for start, edge in zip(lines.starts[:-1], edges.tolist(), strict=True)
    ]


def runs(lines: Lines, name: str, labels: Array, levels: Indices) -> Rows:
    """Give the stretches of each line on which the level stays the same."""
    is_new_level = np.diff(levels, prepend=-1) != 0
    is_new_line = np.diff(lines.numbers, prepend=-1) != 0
    firsts = np.flatnonzero(is_new_level | is_new_line).tolist()
    rows = []
    for first, end in pairwise([*firsts, len(levels)]):
        findings = {name: plain(labels[levels[first]]), "from": lines.level(first), "to": lines.level(end - 1)}
        rows.append(lines.row(first, findings))
    return rows


def switches(lines: Lines, rises: bool, levels: Indices) -> Rows:
    """Give where the mode, the last of the held variables, goes up and where it goes down."""
    ups = lines.first(levels == 1) if rises else lines.last(levels == 1)
    downs = lines.last(levels == 0) if rises else lines.first(levels == 0)
    *others, mode = lines.held
    # The lines of the two modes share a row.
    rows: dict[tuple[Any, ...], tuple[int, dict[str, Any]]] = {}
    for line, start in enumerate(lines.starts[:-1].tolist()):
        key = tuple(lines.level(start, name) for name in others)
        _, findings = rows.setdefault(key, (start, {"up": None, "down": None}))
        is_up = lines.axes.ranks(mode)[lines.states[start]] == 1
        if is_up:
            findings["down"] = lines.level(downs[line])
        else:
            findings["up"] = lines.level(ups[line])
    return [lines.row(start, findings, others) for start, findings in rows.values()]


def reorders(lines: Lines, quantities: Floats, levels: Indices) -> Rows:
    """Give each line's reorder point s, and the target S of its orders."""
    rows = []
    for start, edge in zip(lines.starts[:-1], lines.last(levels > 0).tolist(), strict=True):
        point = target = lines.level(edge)
        if point is not None:
            target = round(point + float(quantities[levels[edge]]), 9)
            if isinstance(point, int) and target.is_integer():
                target = int(target)
        rows.append(lines.row(start, {"s": point, "S": target}))
    return rows
