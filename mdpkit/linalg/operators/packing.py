"""Copy matrices, one for each action, into one matrix with a row for each allowed pair.

This goes a few states at a time, so that it needs little memory beyond the result.
"""

from typing import TypeAlias

import numpy as np

from mdpkit.linalg.arrays import Array, Indices, Mask, Matrix, csr, index_type, offsets, runs
from mdpkit.linalg.kernels import Parts, frozen, parts, unsigned
from mdpkit.linalg.kernels import rows as loops
from mdpkit.runtime.memory import require_memory
from mdpkit.runtime.threads import CACHED_ENTRIES, in_threads

# A well-formed CSR matrix of any real type, or a dense one. It is only read.
Source: TypeAlias = Matrix | Array

# NumPy copies this many entries in less time than Numba needs to load.
COMPILE_ABOVE_ENTRIES = 5_000_000


def pack(sources: list[Source], allowed: Mask) -> Matrix:
    """Give the allowed rows state by state, in canonical form and without stored zeros."""
    state_count, action_count = allowed.shape
    starts = offsets(allowed.sum(axis=1))
    matrix = _empty_matrix(_row_offsets(sources, allowed, starts[-1]), sources[0].shape[1])

    def copy(first: int, last: int) -> None:
        places = starts[first:last].copy()  # each state's next free row
        for action, source in enumerate(sources):
            rows = np.flatnonzero(allowed[first:last, action])
            _copy(_rows(source, first, last, matrix.indices.dtype), rows, places[rows], matrix)
            places[rows] += 1

    copy(0, 0)  # compiles in this thread, which can tell the user
    in_threads(copy, state_count, matrix.nnz, CACHED_ENTRIES * max(1, action_count // 4))
    matrix.sum_duplicates()
    if not matrix.data.all():
        matrix.eliminate_zeros()
    return matrix


def _row_offsets(sources: list[Source], allowed: Mask, pair_count: int) -> Indices:
    """Give where the entries of each allowed pair will begin."""
    kind = index_type(sum(source.size for source in sources))
    lengths = np.empty(allowed.shape, kind)
    for action, source in enumerate(sources):
        if isinstance(source, np.ndarray):
            lengths[:, action] = [np.count_nonzero(row) for row in source]
        else:
            lengths[:, action] = np.diff(source.indptr)
    indptr = np.zeros(pair_count + 1, kind)
    np.cumsum(lengths[allowed], dtype=kind, out=indptr[1:])
    return indptr


def _empty_matrix(indptr: Indices, columns: int) -> Matrix:
    entries = int(indptr[-1])
    require_memory(12.0 * entries + 16.0 * len(indptr), f"a model of {len(indptr) - 1:,} rows and {entries:,} entries")
    kind = index_type(max(entries, len(indptr), columns))
    return csr(np.empty(entries), np.empty(entries, kind), indptr, columns)


def _rows(source: Source, first: int, last: int, kind: np.dtype[np.generic]) -> Parts:
    """Give some rows in CSR form, with the types of the packed matrix."""
    if isinstance(source, np.ndarray):
        is_entry = source[first:last] != 0
        indptr = offsets(is_entry.sum(axis=1))
        columns = np.arange(source.shape[1], dtype=kind)
        indices = np.broadcast_to(columns, is_entry.shape)[is_entry]
        data = source[first:last][is_entry]
    else:
        indptr = source.indptr[first : last + 1]
        entries = slice(indptr[0], indptr[-1])
        indices = source.indices[entries]
        data = source.data[entries]
    return (indptr - indptr[0]).astype(kind), np.ascontiguousarray(indices, kind), np.ascontiguousarray(data, float)


def _copy(source: Parts, rows: Indices, places: Indices, matrix: Matrix) -> None:
    """Copy rows of the source to the given rows of the matrix."""
    indptr, indices, data = source
    if matrix.nnz > COMPILE_ABOVE_ENTRIES:
        held = frozen(unsigned(indptr)), frozen(unsigned(indices)), frozen(data)
        loops.copy_rows(0, len(rows), held, frozen(unsigned(rows)), frozen(unsigned(places)), parts(matrix))
    else:
        takes_all = len(rows) == len(indptr) - 1
        origins = slice(None) if takes_all else runs(indptr, rows)
        targets = runs(matrix.indptr, places)
        matrix.indices[targets] = indices[origins]
        matrix.data[targets] = data[origins]
