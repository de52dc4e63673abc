"""Copy matrices, one for each action, into one matrix with a row for each allowed pair.

This goes a few states at a time, so that it needs little memory beyond the result.
"""

from typing import TypeAlias

import numpy as np

from mdpkit.linalg.arrays import Array, Indices, Mask, Matrix, csr, index_type, offsets, runs
from mdpkit.linalg.kernels import frozen, parts, unsigned
from mdpkit.linalg.kernels import rows as loops
from mdpkit.runtime.memory import require_memory
from mdpkit.runtime.threads import CACHED_ENTRIES, in_threads

# A well-formed CSR matrix of any real type, or a dense one. It is only read.
Source: TypeAlias = Matrix | Array

# NumPy copies this many entries in less time than Numba needs to load.
COMPILE_ABOVE_ENTRIES = 5_000_000


def pack(sources: list[Source], allowed: Mask) -> Matrix:
    """Give the allowed rows state by state, in canonical form and without stored zeros."""
    (states, actions), starts = allowed.shape, offsets(allowed.sum(axis=1))
    lengths = np.empty(allowed.shape, index_type(sum(source.size for source in sources)))
    for action, source in enumerate(sources):
        lengths[:, action] = (
            [*map(np.count_nonzero, source)] if isinstance(source, np.ndarray) else np.diff(source.indptr)
        )
    indptr = np.zeros(starts[-1] + 1, lengths.dtype)
    np.cumsum(lengths[allowed], dtype=lengths.dtype, out=indptr[1:])
    del lengths
    entries, columns = int(indptr[-1]), sources[0].shape[1]
    require_memory(12.0 * entries + 16.0 * len(indptr), f"a model of {starts[-1]:,} rows and {entries:,} entries")
    matrix = csr(np.empty(entries), np.empty(entries, index_type(max(entries, len(indptr), columns))), indptr, columns)

    def copy(first: int, last: int) -> None:
        places = starts[first:last].copy()
        for action, source in enumerate(sources):
            rows = np.flatnonzero(allowed[first:last, action])
            _copy(_rows(source, first, last, matrix.indices.dtype), rows, places[rows], matrix)
            places[rows] += 1

    copy(0, 0)  # compiles in this thread, which can tell the user
    in_threads(copy, states, entries, CACHED_ENTRIES * max(1, actions // 4))
    matrix.sum_duplicates()
    if not matrix.data.all():
        matrix.eliminate_zeros()
    return matrix


def _rows(source: Source, first: int, last: int, kind: np.dtype[np.generic]) -> tuple[Array, Array, Array]:
    if not isinstance(source, np.ndarray):
        indptr = source.indptr[first : last + 1]
        indices, data = source.indices[indptr[0] : indptr[-1]], source.data[indptr[0] : indptr[-1]]
    else:
        is_entry = source[first:last] != 0
        indptr, data = offsets(is_entry.sum(axis=1)), source[first:last][is_entry]
        indices = np.broadcast_to(np.arange(source.shape[1], dtype=kind), is_entry.shape)[is_entry]
    return (indptr - indptr[0]).astype(kind), np.ascontiguousarray(indices, kind), np.ascontiguousarray(data, float)


def _copy(source: tuple[Array, Array, Array], rows: Indices, places: Indices, matrix: Matrix) -> None:
    indptr, indices, data = source
    if matrix.nnz > COMPILE_ABOVE_ENTRIES:
        held = frozen(unsigned(indptr)), frozen(unsigned(indices)), frozen(data)
        loops.copy_rows(0, len(rows), held, frozen(unsigned(rows)), frozen(unsigned(places)), parts(matrix))
    else:
        origins, targets = (
            slice(None) if len(rows) == len(indptr) - 1 else runs(indptr, rows),
            runs(matrix.indptr, places),
        )
        matrix.indices[targets], matrix.data[targets] = indices[origins], data[origins]
