"""States and actions in mdpkit's own file."""

import math
from typing import Any

import numpy as np

from mdpkit.cores import core
from mdpkit.errors import ModelError
from mdpkit.io.limits import check_limit
from mdpkit.io.native.archive import Archive, expect
from mdpkit.linalg.arrays import Array
from mdpkit.states import Space
from mdpkit.states.cuts import OUTERMOST, is_cut_by_solver, trusted


def dump_space(space: Space) -> dict[str, Any]:
    node = {
        "count": len(space),
        "variables": [_dump_variable(name, column) for name, column in space.variables.items()],
        "sets": [{"name": name, "members": members} for name, members in space.sets.items()],
        "start": core(space).start,
        "truncated": list(space.truncated),
    }
    if core(space).takes_numbers:
        node["takes_numbers"] = True
    if is_cut_by_solver(space):  # an older release would take all its states for trusted
        node["is_cut"] = True
    return node


def _dump_variable(name: str, column: Array) -> dict[str, Any]:
    if column.dtype != object:
        return {"name": name, "values": column}
    # Keyed by spelling, since 1, 1.0 and True are equal but are not the same label.
    code_of: dict[str, int] = {}
    codes = np.array([code_of.setdefault(repr(label), len(code_of)) for label in column], np.int64)
    _, firsts = np.unique(codes, return_index=True)
    return {"name": name, "values": codes, "labels": [dump_value(label) for label in column[firsts]]}


def load_space(node: dict[str, Any], archive: Archive, kind: str) -> Space:
    count = node["count"]
    expect(type(count) is int and count > 0, f"it has {count!r} {kind}s")
    check_limit(f"its {kind}s", "states", count)
    variables = {}
    for variable in node["variables"]:
        if "labels" in variable:
            labels = np.fromiter(map(load_value, variable["labels"]), object)
            variables[variable["name"]] = labels[archive.indices(variable["values"], count, len(labels))]
        else:
            variables[variable["name"]] = archive.array(variable["values"], "bif", count)
    sets = {item["name"]: archive.array(item["members"], "b", count) for item in node["sets"]}
    space = Space(variables, sets=sets, truncated=node["truncated"], kind=kind)
    start = node["start"]
    expect(start is None or (type(start) is int and 0 <= start < count), f"its start state is {start!r}")
    core(space).start = start
    if node.get("takes_numbers"):
        core(space).takes_numbers = True
    if node.get("is_cut"):
        expect(is_cut_by_solver(space) and OUTERMOST in sets and trusted(space).any(), "its cut has no trusted region")
    return space


def dump_value(value: Any) -> Any:
    """Spell a label or a number in strict JSON: a tuple is a list, and a float that is not finite is an object."""
    value = value.item() if isinstance(value, np.bool_ | np.number | np.str_) else value
    if isinstance(value, tuple):
        return list(map(dump_value, value))
    if type(value) is float and not math.isfinite(value):
        return {"float": repr(value)}
    if value is None or type(value) in (str, int, float, bool):
        return value
    raise ModelError(
        f"cannot save the label {value!r} of type {type(value).__name__}; use text, numbers, None or tuples of these"
    )


def load_value(node: Any) -> Any:
    if isinstance(node, list):
        return tuple(map(load_value, node))
    return float(node["float"]) if isinstance(node, dict) else node
