"""Turn a user's matrix into checked probabilities or rates."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from mdpkit.cores import core
from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import Floats, Indices, Mask, Matrix, row_slice, row_totals
from mdpkit.linalg.operators.packing import Source
from mdpkit.linalg.operators.pairs import PairMatrix
from mdpkit.runtime.threads import CACHED_ENTRIES, pieces
from mdpkit.states import Space
from mdpkit.states.matching import is_frame, is_series
from mdpkit.states.variables import refuse_mask

# Names the owner of a row: "action 'repair' in state (age=3)".
Describe: TypeAlias = Callable[[int], str]

# A row may miss 1 by the first figure, or by the second for each entry (six decimals), up to the third.
SUM_TOLERANCE = 1e-5
ENTRY_TOLERANCE = 5e-7
LARGEST_TOLERANCE = 1e-3


def allowed_miss(lengths: Indices) -> Floats:
    """Give how far rows of so many probabilities may sum from 1."""
    return np.clip(ENTRY_TOLERANCE * lengths, SUM_TOLERANCE, LARGEST_TOLERANCE)


def wrong_sums(totals: Floats, lengths: Indices) -> Mask:
    """Mark the rows of probabilities whose sum is too far from 1 for their number of entries."""
    return np.abs(totals - 1) > allowed_miss(lengths)


def wrong_diagonals(diagonal: Floats, totals: Floats) -> Mask:
    """Mark the rows of rates whose diagonal is neither zero, a finite self-jump, nor minus the sum of the others."""
    is_unbalanced = np.abs(diagonal + totals) > SUM_TOLERANCE * totals
    return ~np.isfinite(diagonal) | ((diagonal < 0) & is_unbalanced)


def as_floats(values: Any, what: str, *, masked: float | None = None) -> Floats:
    """`masked` is what a masked entry stands for. Without it, such an entry is refused."""
    try:
        if _has_mask(values):
            values = np.ma.array(values, dtype=np.result_type(np.asarray(values), float))
            values = values if masked is None else values.filled(masked)
        elif is_frame(values) or is_series(values):
            values = values.to_numpy(float, na_value=np.nan) if values.isna().any(axis=None) else values
        array = np.asarray(values.toarray() if sp.issparse(values) else values)
        if array.dtype.kind == "c":
            raise TypeError("they are complex")
        floats = array.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise ModelError(f"{what} must be a rectangular array of real numbers: {error}") from None
    refuse_mask(values, what)
    return floats


def _has_mask(values: Any) -> bool:
    parts = values if isinstance(values, list | tuple) else [values]
    return any(isinstance(part, np.ma.MaskedArray) for part in parts)


def as_source(matrix: Any, what: str, *, is_square: bool = True) -> Source:
    """Check the form of any dense or sparse matrix, copying it only if it cannot be read as it is."""
    if not sp.issparse(matrix):
        is_real = isinstance(matrix, np.ndarray) and matrix.dtype.kind in "biuf" and not np.ma.isMaskedArray(matrix)
        matrix = np.asarray(matrix) if is_real else as_floats(matrix, what, masked=0)
    if matrix.ndim != 2 or 0 in matrix.shape or (is_square and matrix.shape[0] != matrix.shape[1]):
        form = "square matrix with a row for each state" if is_square else "matrix with a row for each pair"
        raise ModelError(f"{what} must be a {form}, not of shape {matrix.shape}")
    if matrix.dtype.kind == "c":
        raise ModelError(f"{what} must hold real numbers, not complex ones")
    if not sp.issparse(matrix):
        return matrix
    try:
        matrix = _well_formed(matrix)
        # Convert before repeats are added up, or a narrow integer type would wrap round.
        return matrix if matrix.format == "csr" else _well_formed(matrix.astype(np.float64).tocsr())
    except (ValueError, TypeError) as error:
        raise ModelError(f"{what} is not a well-formed sparse matrix: {error}") from None


def _well_formed(matrix: Matrix) -> Matrix:
    """SciPy's conversions trust the indices, and would crash on stray ones. Its checks may change the object."""
    if matrix.format == "coo":
        return sp.coo_array((matrix.data, matrix.coords), shape=matrix.shape)
    if matrix.format not in ("csr", "csc", "bsr"):
        return matrix
    twin = getattr(sp, f"{matrix.format}_array")((matrix.data, matrix.indices, matrix.indptr), shape=matrix.shape)
    twin.check_format(full_check=True)
    return twin


def check_entries(matrix: Matrix, noun: str, describe: Describe, states: Space) -> None:
    if matrix.nnz and not (matrix.data.min() >= 0 and matrix.data.max() < np.inf):
        entry = int(np.argmin((matrix.data >= 0) & (matrix.data < np.inf)))
        row = int(np.searchsorted(matrix.indptr, entry, side="right")) - 1
        raise ModelError(
            f"{noun} from {describe(row)} to {core(states).describe(matrix.indices[entry])} is {matrix.data[entry]:g}; "
            "it must be finite and not negative"
        )


def checked_weights(
    pairs: PairMatrix,
    describe: Describe,
    states: Space,
    *,
    continuous: bool,
    if_empty: str,
    normalize: bool = False,
    remedy: Callable[[], str] = str,
) -> PairMatrix:
    """Check probabilities or rates, and put them in their stored form in place. `remedy` ends a complaint of sums."""
    if continuous:
        return _checked_rates(pairs, describe, states, normalize, remedy)
    return _checked_probabilities(pairs, describe, states, if_empty, normalize, remedy)


def _checked_probabilities(
    pairs: PairMatrix, describe: Describe, states: Space, if_empty: str, normalize: bool, remedy: Callable[[], str]
) -> PairMatrix:
    """Rescale every row to sum to 1."""
    for first, rows, describe_row in _in_pieces(pairs.matrix, describe):
        check_entries(rows, "probability", describe_row, states)
        totals = row_totals(rows, rows.data)
        lengths = np.diff(rows.indptr)
        wrong = ~(np.isfinite(totals) & (totals > 0)) if normalize else wrong_sums(totals, lengths)
        if wrong.any():
            row = int(np.argmax(wrong))
            hint = remedy() if totals[row] else f"; {if_empty}"
            raise ModelError(f"probabilities of {describe(first + row)} sum to {totals[row]:.7g}, not 1{hint}")
        is_off = np.abs(totals - 1) > 1e-15
        if is_off.any():
            rows.data /= np.repeat(np.where(is_off, totals, 1), lengths)
    return pairs


def _checked_rates(
    pairs: PairMatrix, describe: Describe, states: Space, normalize: bool, remedy: Callable[[], str]
) -> PairMatrix:
    """Drop every row's diagonal, which may be zero, a self-jump or minus the row's sum."""
    has_diagonal = False
    for first, rows, describe_row in _in_pieces(pairs.matrix, describe):
        owners = np.searchsorted(pairs.starts, np.arange(first, first + rows.shape[0]), side="right") - 1
        is_diagonal = rows.indices == np.repeat(owners, np.diff(rows.indptr))
        diagonal = row_totals(rows, np.where(is_diagonal, rows.data, 0))
        rows.data[is_diagonal] = 0
        has_diagonal = has_diagonal or bool(is_diagonal.any())
        check_entries(rows, "rate", describe_row, states)
        totals = row_totals(rows, rows.data)
        wrong = wrong_diagonals(diagonal, totals)
        if wrong.any() and not normalize:
            row = int(np.argmax(wrong))
            raise ModelError(
                f"diagonal rate of {describe(first + row)} is {diagonal[row]:.7g}; it must be zero, a finite "
                f"self-jump, or minus the sum of the other rates, which is {totals[row]:.7g}{remedy()}"
            )
    if has_diagonal:
        pairs.matrix.eliminate_zeros()
    return PairMatrix(pairs.matrix, pairs.starts)


def _in_pieces(matrix: Matrix, describe: Describe) -> Iterator[tuple[int, Matrix, Describe]]:
    """Give each piece's first row, its rows, and what names the owner of one of those."""

    def describe_from(first: int, row: int) -> str:
        return describe(first + row)

    for first, last in pieces(matrix.shape[0], matrix.nnz, CACHED_ENTRIES):
        yield first, row_slice(matrix, first, last), partial(describe_from, first)


def check_finite(values: Floats, what: str, describe: Describe) -> None:
    if not np.isfinite(values).all():
        row = int(np.argmin(np.isfinite(values)))
        raise ModelError(f"{what} of {describe(row)} is {values[row]:g}; it must be finite")
