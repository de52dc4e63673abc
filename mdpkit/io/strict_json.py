"""JSON that every parser accepts: no NaN and no Infinity."""

import dataclasses
import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mdpkit.states.matching import is_frame


def to_json(value: object) -> str:
    """Dump plain values, NumPy values, dataclasses and DataFrames (as records). What is not finite becomes null.

    >>> print(to_json({"gain": np.float64("nan")}))
    {
      "gain": null
    }
    """
    return json.dumps(_plain(value), indent=2, allow_nan=False)


def frame_columns(frame: Any) -> tuple[list[str], list[list[Any]]]:
    """Give the headers and the cells of a DataFrame, with None for what is missing.

    The index comes first, unless it merely numbers the rows.
    """
    named = []
    for number in range(frame.index.nlevels):
        level = frame.index.get_level_values(number)
        merely_numbers = level.name is None and level.dtype.kind in "iu"
        if not merely_numbers and level.name not in list(frame.columns):
            named.append(("index" if level.name is None else level.name, level))
    named += list(frame.items())
    headers = [" ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name) for name, _ in named]
    cells = [column.tolist() for _, column in named]
    for (_, column), values in zip(named, cells, strict=True):
        for position in np.flatnonzero(column.isna()):
            values[position] = None
    return headers, cells


def _plain(value: Any) -> Any:
    if isinstance(value, float | np.floating):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if is_frame(value):
        return _records(value)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {field.name: _plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
    return None if type(value).__name__ in ("NAType", "NaTType") else str(value)


def _records(frame: Any) -> list[dict[str, Any]]:
    headers, cells = frame_columns(frame)
    keys: list[str] = []
    for header in headers:
        while header in keys:  # an object cannot hold a key twice
            header += "_"
        keys.append(header)
    return [dict(zip(keys, map(_plain, row), strict=True)) for row in zip(*cells, strict=True)]
