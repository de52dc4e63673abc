"""Turn a user's matrix into checked probabilities or rates."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import Floats, Matrix, csr, row_totals
from mdpkit.linalg.pairs import PairMatrix
from mdpkit.states import Space

# Names the owner of a row: "action 'repair' in state (age=3)".
Describe: TypeAlias = Callable[[int], str]

# A row may miss 1 by the first figure, or by the second for each entry (six decimals), up to the third.
SUM_TOLERANCE, ENTRY_TOLERANCE, LARGEST_TOLERANCE = 1e-5, 5e-7, 1e-3


def as_floats(values: Any, what: str) -> Floats:
    try:
        array = np.asarray(values.toarray() if sp.issparse(values) else values)
        if array.dtype.kind == "c":
            raise TypeError("they are complex")
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise ModelError(f"{what} must be a rectangular array of real numbers: {error}") from None


def as_square_matrix(matrix: Any, what: str) -> Matrix:
    """Copy any dense or sparse square matrix into canonical CSR form, without stored zeros."""
    if not sp.issparse(matrix):
        matrix = as_floats(matrix, what)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.shape[0] == 0:
        raise ModelError(f"{what} must be a square matrix with a row for each state, not of shape {matrix.shape}")
    if matrix.dtype.kind == "c":
        raise ModelError(f"{what} must hold real numbers, not complex ones")
    try:
        # Convert before repeats are added up, or a narrow integer type would wrap round.
        result = sp.csr_array(matrix.astype(np.float64, copy=sp.issparse(matrix)))
        result.check_format(full_check=True)
    except ValueError as error:
        raise ModelError(f"{what} is not a well-formed sparse matrix: {error}") from None
    result.sum_duplicates()
    result.eliminate_zeros()
    return csr(result.data, result.indices, result.indptr, result.shape[1])


def check_entries(matrix: Matrix, noun: str, describe: Describe, states: Space) -> None:
    if matrix.nnz and not (matrix.data.min() >= 0 and matrix.data.max() < np.inf):
        entry = int(np.argmin((matrix.data >= 0) & (matrix.data < np.inf)))
        row = int(np.searchsorted(matrix.indptr, entry, side="right")) - 1
        raise ModelError(
            f"{noun} from {describe(row)} to {states._describe(matrix.indices[entry])} is {matrix.data[entry]:g}; "
            "it must be finite and not negative"
        )


def checked_probabilities(pairs: PairMatrix, describe: Describe, states: Space, if_empty: str) -> PairMatrix:
    """Check every row and rescale it, in place, to sum to 1."""
    matrix = pairs.matrix
    check_entries(matrix, "probability", describe, states)
    totals, lengths = row_totals(matrix, matrix.data), np.diff(matrix.indptr)
    misses = np.abs(totals - 1)
    wrong = misses > np.clip(ENTRY_TOLERANCE * lengths, SUM_TOLERANCE, LARGEST_TOLERANCE)
    if wrong.any():
        row = int(np.argmax(wrong))
        hint = "" if totals[row] else f"; {if_empty}"
        raise ModelError(f"probabilities of {describe(row)} sum to {totals[row]:.7g}, not 1{hint}")
    if misses.max() > 1e-15:
        matrix.data /= np.repeat(totals, lengths)
    return pairs


def checked_rates(pairs: PairMatrix, describe: Describe, states: Space) -> PairMatrix:
    """Check every row and drop its diagonal, which may be zero, a self-jump or minus the row's sum."""
    moves = pairs.moves
    check_entries(moves, "rate", describe, states)
    totals = row_totals(moves, moves.data)
    diagonal = row_totals(pairs.matrix, np.where(pairs.matrix.indices == pairs.sources(), pairs.matrix.data, 0))
    tolerance = SUM_TOLERANCE * totals
    wrong = ~np.isfinite(diagonal) | ((diagonal < 0) & (np.abs(diagonal + totals) > tolerance))
    if wrong.any():
        row = int(np.argmax(wrong))
        raise ModelError(
            f"diagonal rate of {describe(row)} is {diagonal[row]:.7g}; it must be zero, a finite self-jump, "
            f"or minus the sum of the other rates, which is {totals[row]:.7g}"
        )
    return PairMatrix(moves, pairs.starts)


def check_finite(values: Floats, what: str, describe: Describe) -> None:
    if not np.isfinite(values).all():
        row = int(np.argmin(np.isfinite(values)))
        raise ModelError(f"{what} of {describe(row)} is {values[row]:g}; it must be finite")
