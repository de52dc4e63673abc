"""Turn a grid, a list or a table into the points of a study."""

import inspect
import itertools
import math
from collections.abc import Callable, Mapping, Set
from typing import Any, TypeAlias

import numpy as np

from mdpkit.errors import ModelError

Point: TypeAlias = dict[str, Any]

MOST_POINTS = 1_000_000


def points_of(grid: Any) -> list[Point]:
    """In a grid, the last parameter changes fastest."""
    if isinstance(grid, Mapping):
        axes = [_axis(name, values) for name, values in grid.items()]
        _refuse_too_many(math.prod(map(len, axes)))
        rows = [dict(zip(grid, values, strict=True)) for values in itertools.product(*axes)] if grid else []
    elif hasattr(grid, "columns") and hasattr(grid, "to_dict"):
        _refuse_too_many(len(grid))
        rows = grid.to_dict("records")
    elif np.iterable(grid) and not isinstance(grid, str):
        rows = list(itertools.islice(grid, MOST_POINTS + 1))
        _refuse_too_many(len(rows))
    else:
        raise ModelError(f"the grid must be a dict of lists, a list of dicts or a DataFrame, not {grid!r}")
    if not rows:
        raise ModelError("the grid has no points")
    for number, row in enumerate(rows):
        if not (isinstance(row, Mapping) and all(isinstance(name, str) for name in row)):
            raise ModelError(f"point {number} must be a dict from parameter names to values, not {row!r}")
    return [{name: item.item() if isinstance(item, np.generic) else item for name, item in row.items()} for row in rows]


def check_accepts(build: Callable[..., Any], points: list[Point]) -> None:
    """Refuse at once what would fail at every point."""
    if not callable(build):
        raise ModelError(f"build must be a function of the parameters that returns a model, not {type(build).__name__}")
    try:
        signature = inspect.signature(build)
    except ValueError:  # some built-in callables do not tell
        return
    for names in dict.fromkeys(map(tuple, points)):
        try:
            signature.bind(**dict.fromkeys(names))
        except TypeError as error:
            raise ModelError(f"build is called with the keywords {', '.join(names)}, which fails: {error}") from None


def _axis(name: str, values: Any) -> list[Any]:
    if isinstance(values, str) or not np.iterable(values):
        return [values]
    if isinstance(values, Set | Mapping):
        raise ModelError(f"give the values of {name!r} as a list, not as a {type(values).__name__}")
    axis = list(itertools.islice(values, MOST_POINTS + 1))
    if not axis:
        raise ModelError(f"the parameter {name!r} has no values")
    return axis


def _refuse_too_many(count: int) -> None:
    if count > MOST_POINTS:
        raise ModelError(f"the grid has more than {MOST_POINTS:,} points")
