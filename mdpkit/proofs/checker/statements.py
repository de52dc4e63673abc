"""What a certificate proves, in words."""

from __future__ import annotations

import json

from .exact import Json, number

# A condition on the states can leave gaps, and an inequality says nothing across one.
NEIGHBOURS = ", between states that lie side by side"


def worded_inequality(stated: Json, model: Json) -> str:
    """The words come from what was checked, and not from any title."""
    names = [variable["name"] for variable in model["variables"]]
    if "shape" not in stated:
        parts = [f"{_factor(weight)}v({', '.join(map(_change, names, to))})" for weight, to in stated["points"]]
        return f"{' '.join(parts).removeprefix('+ ')} >= {-number(stated['bound'])}"
    first, *others = (names[place] for place in stated["along"])
    link = " than in " if stated["shape"] == "steeper" else " and " if "modular" in stated["shape"] else " against "
    return f"{stated['shape']} in {first}" + (link + " plus ".join(others) if others else "")


def worded_values(stated: Json, model: Json) -> str:
    may_have_gaps = "shape" in stated and model["where"] != ["number", "1"]
    return worded_inequality(stated, model) + NEIGHBOURS * may_have_gaps


def worded_policy(policy: Json, model: Json) -> str:
    names = [variable["name"] for variable in model["variables"]]
    term = model["terms"][policy["term"]]
    levels = [f"{option['name']}: {level}" for option, level in zip(term["options"], policy["levels"], strict=True)]
    opening = f"the level of a best option of {term['name']} ({'; '.join(levels)})"
    if "where" in policy:
        return f"{opening} is 1 where {json.dumps(policy['where'])} is 1"
    moves = [f"{names[variable]} {'rises' if direction > 0 else 'falls'}" for variable, direction in policy["steps"]]
    return f"{opening} never falls as {' or '.join(moves)}"


def _factor(weight: str) -> str:
    size = abs(number(weight))
    return ("- " if number(weight) < 0 else "+ ") + ("" if size == 1 else f"{size} ")


def _change(name: str, to: Json) -> str:
    keeps, shift = to
    return f"{name}={shift}" if keeps == 0 else ("" if keeps == 1 else f"{keeps}*") + name + f"{shift:+}" * bool(shift)
