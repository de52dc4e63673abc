"""Estimate transition probabilities from sequences of observed states."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from mdpkit.chains.frames import warn_of_absorbing
from mdpkit.chains.logs import roles_of, sequences_of_log
from mdpkit.cores import core
from mdpkit.errors import ModelError, counted, warn
from mdpkit.linalg.arrays import Indices, Matrix
from mdpkit.states import Space
from mdpkit.states.matching import is_frame, is_series, places
from mdpkit.states.sides import likely_twins
from mdpkit.states.space import Labels, as_space
from mdpkit.states.spelling import as_text, without_zeros
from mdpkit.states.variables import plain, refuse_mask

_MISSING = -1


def estimate(data: Any, columns: Mapping[str, Any], states: Labels) -> tuple[Matrix, Space]:
    """`columns` has the names that the user gave for a log's id, time and state."""
    data = _as_log(data, is_named=any(name is not None for name in columns.values()))
    if is_frame(data):
        observed, owners = sequences_of_log(data, columns)
    else:
        for role, name in columns.items():
            if name is not None:
                raise ModelError(f"{role}= names a column of a DataFrame, and this is a {type(data).__name__}")
        observed, owners = _joined(data)
    space, visited = _numbered(observed, states, _categories(observed))
    is_step = owners[:-1] == owners[1:]
    is_seen = (visited[:-1] != _MISSING) & (visited[1:] != _MISSING)
    _warn_of_gaps(visited, owners)
    origins = visited[:-1][is_step & is_seen]
    targets = visited[1:][is_step & is_seen]
    if not len(origins):
        raise ModelError("there is no move to count: a sequence needs two states in a row")

    size = len(space)
    departures = np.bincount(origins, minlength=size)
    # p(j | i) = n(i, j) / n(i)
    matrix = sp.csr_array((np.ones(len(origins)), (origins, targets)), shape=(size, size))
    matrix.data /= np.repeat(departures, np.diff(matrix.indptr))
    idle = np.flatnonzero(departures == 0)
    if len(idle):
        warn_of_absorbing(space, idle, np.ones(size, bool), "the sequences")
        matrix = matrix + sp.csr_array((np.ones(len(idle)), (idle, idle)), shape=(size, size))
    return matrix, space


def _as_log(data: Any, *, is_named: bool) -> Any:
    """Make a DataFrame of a Series whose index holds ids or times, and of a dict of columns. Leave anything else."""
    import pandas as pd

    if is_series(data) and not (len(data) and _is_sequence(data.iloc[0])):
        index = data.index
        has_role = index.name is not None and (not index.is_unique or roles_of([index.name])["time"])
        if index.nlevels > 1 or hasattr(index, "freq") or has_role:
            return data.to_frame("state")
        if not index.is_unique:
            warn("the Series is taken as one sequence, though its index repeats; pass a list of them if it has several")
    has_lists = isinstance(data, Mapping) and all(map(_is_sequence, data.values()))
    if has_lists and (is_named or "state" in data or sum(map(bool, roles_of(data).values())) > 1):
        columns = {name: list(column) for name, column in data.items()}
        if len(set(map(len, columns.values()))) > 1:
            raise ModelError("the columns of the log differ in length")
        return pd.DataFrame(columns)
    return data


def _is_sequence(item: Any) -> bool:
    return isinstance(item, Iterable) and not isinstance(item, str | bytes | Mapping | set | frozenset)


def _joined(data: Any) -> tuple[Any, Indices]:
    """Give all observations in one list, and the number of the sequence of each."""
    refuse_mask(data, "the sequences")
    if hasattr(data, "ngroups"):  # as groupby gives it
        data = [group for _, group in data]
    elif isinstance(data, Mapping):
        data = list(data.values())
    if not _is_sequence(data):
        hint = "; pass list(text) for letters, or pd.read_csv(path) for a file" if isinstance(data, str) else ""
        raise ModelError(f"expected lists of states or a DataFrame, not {type(data).__name__}{hint}")
    items = list(data)
    nested = list(map(_is_sequence, items))
    if not any(nested):
        return data if is_series(data) else items, np.zeros(len(items), np.int64)
    if not all(nested):
        raise ModelError(f"{items[nested.index(False)]!r} stands among the sequences, and is no list of states")
    for sequence in items:
        refuse_mask(sequence, "a sequence")
        if is_frame(sequence):
            raise ModelError("a sequence is a DataFrame; pass its column of states, or the whole log with id=")
    sequences = [list(sequence) for sequence in items]
    observed = [label for sequence in sequences for label in sequence]
    return observed, np.repeat(np.arange(len(sequences)), list(map(len, sequences)))


def _numbered(observed: Any, states: Labels, order: list[Any]) -> tuple[Space, Indices]:
    """Give the states, and the index of each observation among them."""
    import pandas as pd

    try:
        codes, distinct = pd.factorize(observed if is_series(observed) else pd.Series(observed, dtype=object))
    except TypeError as error:
        raise ModelError(f"a state must be text, a number or a tuple of these ({error})") from None
    labels = _spelled_alike([plain(label) for label in distinct.tolist()])
    present = list(dict.fromkeys(label for label in labels if label != ""))
    if not present:
        raise ModelError("there is no move to count: the sequences are empty")
    if states is None:
        _warn_of_slips(present, labels, codes)
        states = _in_order(present, order)
    space = as_space(states, None, "state")
    index_of = dict(zip(present, places(present, core(space), "the sequence", is_whole=False), strict=True))
    indices = np.array([*(index_of.get(label, _MISSING) for label in labels), _MISSING])
    return space, indices[codes]


def _categories(observed: Any) -> list[Any]:
    return list(observed.cat.categories) if is_series(observed) and observed.dtype == "category" else []


def _spelled_alike(labels: list[Any]) -> list[Any]:
    """Make 1, 1.0 and "1" one state, and take the spaces off text."""
    first: dict[Any, Any] = {}
    alike = []
    for label in labels:
        if isinstance(label, str):
            label = label.strip()
        elif isinstance(label, float) and label.is_integer():
            label = int(label)
        alike.append(first.setdefault(without_zeros(as_text(label)), label))
    return alike


def _in_order(labels: list[Any], categories: list[Any]) -> list[Any]:
    if set(labels) <= set(categories):
        return sorted(labels, key=categories.index)
    return sorted(labels) if all(isinstance(label, int | float) for label in labels) else labels


def _warn_of_slips(present: list[Any], labels: list[Any], codes: Indices) -> None:
    """A label that is rare, and one keystroke from another, was probably mistyped."""
    counts = np.bincount(codes[codes >= 0], minlength=len(labels))
    rare = [labels[code] for code in np.argsort(counts) if counts[code] <= max(1, counts.max() / 20)]
    if alike := likely_twins(present, rare):
        warn(f"{alike[0]!r} and {alike[1]!r} are taken as different labels; pass states= to confirm that")


def _warn_of_gaps(visited: Indices, owners: Indices) -> None:
    """Missing values at the ends of a sequence only pad it."""
    seen = np.flatnonzero(visited != _MISSING)
    gaps = np.count_nonzero((np.diff(seen) > 1) & (np.diff(owners[seen]) == 0))
    if gaps:
        warn(f"the sequences have {counted(int(gaps), 'gap')} of missing states, across which no move is counted")
