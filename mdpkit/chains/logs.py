"""Put a log, which has a row for each observation, in the order of who was observed and when."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from mdpkit.errors import ModelError, unknown_name, warn
from mdpkit.linalg.arrays import Indices
from mdpkit.states.spelling import some

_USUAL_NAMES = {
    "id": re.compile(
        r"(.* )?id|(customer|client|user|patient|subject|person|account|machine|session|episode|sequence)( ?id)?"
    ),
    "time": re.compile(r"(.* )?(date|time|timestamp|datetime)|t|period|step|day|week|month|quarter|year|wave|visit"),
    "state": re.compile(r"(.* )?(state|status)"),
}
_MEANINGS = {"id": "who was observed", "time": "the order of the rows", "state": "the state"}
_PERIODS = {r"(\d{4})[- ]?[Qq]([1-4])": 4, r"((?:19|20)\d\d)-?M?(0[1-9]|1[0-2])": 12}
# Months differ in length by less than this factor.
UNEVEN = 1.5


def roles_of(headers: Iterable[Any]) -> dict[str, list[Any]]:
    """Give the headers that are usual for a log's id, time and state."""
    words = {header: re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z])", " ", str(header)).strip().lower() for header in headers}
    return {role: [each for each in words if names.fullmatch(words[each])] for role, names in _USUAL_NAMES.items()}


def sequences_of_log(log: Any, named: Mapping[str, Any]) -> tuple[Any, Indices]:
    """Give the states in order, and the number of the sequence of each."""
    if not log.columns.is_unique:
        raise ModelError(f"the log has two columns named {log.columns[log.columns.duplicated()][0]!r}")
    if hasattr(log.index, "freq") and log.index.name is None and not roles_of(log.columns)["time"]:
        log = log.rename_axis("time")
    if log.index.nlevels > 1 and None in log.index.names:
        raise ModelError("the log's index has several levels; name them, or drop them with .reset_index(drop=True)")
    levels = [name for name in log.index.names if name is not None and name not in log.columns]
    log = (log.reset_index(levels) if levels else log).reset_index(drop=True)
    columns = _columns(log, named)
    for name in columns["id"] + columns["time"]:
        if log[name].isna().any():
            raise ModelError(f"the log has no {name!r} in row {log[name].isna().argmax() + 1}")
    owners = np.zeros(len(log), np.int64)
    if columns["id"]:
        owners = log.groupby(columns["id"], sort=False, observed=True).ngroup().to_numpy()
    times = [_moments(log[name]) for name in columns["time"]]
    order = np.lexsort([*reversed(times), owners])
    if times:
        _check_times(log.iloc[order], columns, owners[order], [each[order] for each in times])
    states = log[columns["state"]].iloc[order]
    return states.iloc[:, 0] if states.shape[1] == 1 else _as_tuples(states), owners[order]


def _as_tuples(states: Any) -> list[Any]:
    rows = states.itertuples(index=False, name=None)
    return [None if is_missing else row for row, is_missing in zip(rows, states.isna().any(axis=1), strict=True)]


def _columns(log: Any, named: Mapping[str, Any]) -> dict[str, list[Any]]:
    """Give the columns for each role: those that the user named, or else the one with a usual name."""
    columns = {role: name if isinstance(name, list) else [name] for role, name in named.items() if name is not None}
    taken = [name for names in columns.values() for name in names]
    for name in taken:
        if name not in log.columns:
            raise ModelError(f"the log has an {unknown_name('column', name, log.columns)}")
    free = [name for name in log.columns if name not in taken]
    usual = roles_of(free)
    usual["time"] = usual["time"] or [name for name in free if log[name].dtype.kind == "M"]
    guessed = {role: names for role, names in usual.items() if role not in columns}
    for role, names in guessed.items():
        if len(names) > 1:
            raise ModelError(f"the log's columns {some(names)} could each give {_MEANINGS[role]}; choose with {role}=")
    columns |= guessed
    unused = [name for name in free if not any(name in names for names in guessed.values())]
    if not columns["state"]:
        if len(unused) != 1:
            raise ModelError(
                f"name the log's column of states with state=; it has {some(list(log.columns))}. "
                "If each row is a whole sequence, pass its .to_numpy()"
            )
        columns["state"] = [unused.pop()]
    for role, names in guessed.items():
        if unused and not names and role != "state":
            raise ModelError(
                f"no column of the log is known to give {_MEANINGS[role]}, and {some(unused)} might; "
                f"name it with {role}=, or pass {role}=[] if there is none"
            )
    numeric = [name for name in unused if log[name].dtype.kind in "iuf"]
    if numeric and named["state"] is None:
        warn(f"the log's numbers in {some(numeric)} are not used; pass state= to confirm the column of states")
    return columns


def _moments(column: Any) -> Any:
    """Give numbers that sort and space as the times do. Text would put "10" before "9"."""
    import pandas as pd

    if isinstance(column.dtype, pd.CategoricalDtype):
        if column.cat.ordered:
            return column.cat.codes.to_numpy(np.int64)
        column = column.astype(column.cat.categories.dtype)
    if isinstance(column.dtype, pd.PeriodDtype) or column.dtype.kind in "Mm":
        return column.astype("int64").to_numpy()
    if (periods := _periods(column)) is not None:
        return periods
    numbers = pd.to_numeric(column, errors="coerce")
    if numbers.notna().all():
        return numbers.to_numpy(np.int64 if numbers.dtype.kind in "iu" else float)
    dates = pd.to_datetime(column.astype(str), format="ISO8601", errors="coerce", utc=True)
    if dates.isna().any():
        raise ModelError(
            f"the log's {column.name!r} holds {column[dates.isna()].iloc[0]!r}, which is neither a number nor a date "
            "such as 2024-01-31; convert the column first, as with pd.to_datetime(..., dayfirst=True)"
        )
    return dates.astype("int64").to_numpy()


def _periods(column: Any) -> Indices | None:
    """Count through quarters or months that are written as 2024Q1 or 202401."""
    for pattern, per_year in _PERIODS.items():
        if len(column) and re.fullmatch(pattern, str(column.iloc[0])):
            codes, distinct = column.factorize()
            found = [match for each in distinct if (match := re.fullmatch(pattern, str(each)))]
            if len(found) == len(distinct):
                return np.asarray(np.array([per_year * int(match[1]) + int(match[2]) for match in found])[codes])
    return None


def _check_times(log: Any, columns: Mapping[str, list[Any]], owners: Indices, times: list[Any]) -> None:
    is_step = np.diff(owners) == 0
    is_tied = is_step & np.logical_and.reduce([np.diff(each) == 0 for each in times])

    def place(row: int) -> str:
        return ", ".join(f"{name} {log[name].iloc[row]}" for name in columns["id"] + columns["time"])

    if is_tied.any():
        raise ModelError(
            f"the log has two rows for {place(int(is_tied.argmax()))}; keep one, tell them apart with id=, "
            "or pass time=[] to go by the order of the rows"
        )
    gaps = np.diff(times[0])
    if len(times) == 1 and is_step.any():
        is_long = is_step & (gaps > UNEVEN * gaps[is_step].min())
        if is_long.any():
            warn(
                f"the log's times are not evenly spaced, as before {place(int(is_long.argmax()) + 1)}; "
                "each row is taken as one step after the one before it"
            )
