"""Read the thresholds off a policy that has a structure, given as its level at each position of some lines."""

from typing import Any, TypeAlias

import numpy as np

from mdpkit.analysis.structure.lines import Lines
from mdpkit.linalg.arrays import Array, Floats, Indices
from mdpkit.states.variables import plain

Rows: TypeAlias = list[dict[str, Any]]


def divides(lines: Lines, rises: bool, levels: Indices) -> Rows:
    edges = (lines.first if rises else lines.last)(levels == 1).tolist()
    return [
        lines.row(start, {"threshold": lines.level(edge)}) for start, edge in zip(lines.starts, edges, strict=False)
    ]


def runs(lines: Lines, name: str, labels: Array, levels: Indices) -> Rows:
    firsts = np.flatnonzero((np.diff(levels, prepend=-1) != 0) | (np.diff(lines.numbers, prepend=-1) != 0)).tolist()
    return [
        lines.row(first, {name: plain(labels[levels[first]]), "from": lines.level(first), "to": lines.level(end - 1)})
        for first, end in zip(firsts, [*firsts[1:], len(levels)], strict=True)
    ]


def switches(lines: Lines, rises: bool, levels: Indices) -> Rows:
    """Give where the mode, the last of the held variables, goes up and where it goes down."""
    ups = (lines.first if rises else lines.last)(levels == 1)
    downs = (lines.last if rises else lines.first)(levels == 0)
    rows: dict[tuple[Any, ...], tuple[int, dict[str, Any]]] = {}
    for line, start in enumerate(lines.starts[:-1].tolist()):
        key = tuple(lines.level(start, name) for name in lines.held[:-1])
        findings = rows.setdefault(key, (start, {"up": None, "down": None}))[1]
        is_up = lines.axes.ranks(lines.held[-1])[lines.states[start]]
        findings["down" if is_up else "up"] = lines.level((downs if is_up else ups)[line])
    return [lines.row(start, findings, lines.held[:-1]) for start, findings in rows.values()]


def reorders(lines: Lines, quantities: Floats, levels: Indices) -> Rows:
    rows = []
    for start, edge in zip(lines.starts, lines.last(levels > 0).tolist(), strict=False):
        point = target = lines.level(edge)
        if point is not None:
            target = round(point + float(quantities[levels[edge]]), 9)
            target = int(target) if isinstance(point, int) and target.is_integer() else target
        rows.append(lines.row(start, {"s": point, "S": target}))
    return rows
