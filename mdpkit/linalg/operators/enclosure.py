"""Scores with guaranteed limits on their rounding errors, for the error bounds."""

import numpy as np

from mdpkit.linalg.arrays import EPSILON, Floats, Indices, Matrix, row_totals, run_of_each
from mdpkit.linalg.kernels import bellman as loops
from mdpkit.linalg.kernels import frozen, unsigned
from mdpkit.linalg.operators.pairs import PairMatrix
from mdpkit.runtime.deadline import check_deadline
from mdpkit.runtime.threads import CACHED_ENTRIES, pieces


def enclose_scores(
    pairs: PairMatrix, rewards: Floats, scale: float, values: Floats, rows: Indices, *, by_pair: bool = False
) -> tuple[Floats, Floats]:
    """Give, for each state, a number below the exact score of its row and one above the exact score of all its pairs.

    With `by_pair` each pair gets an upper limit of its own. A sum of n terms is off by at most n roundings of the sum
    of their sizes (Higham 2002, section 3.1); a few more cover the other operations.
    """
    if pairs.is_large:
        floors, ceilings = np.empty(len(values)), np.empty(pairs.pair_count if by_pair else len(values))
        pairs.run(loops.enclose, (frozen(rewards), scale, frozen(values)), frozen(unsigned(rows)), (floors, ceilings))
        return floors, ceilings
    matrix = pairs.matrix
    terms = pairs.differences(values)
    scores = rewards + scale * row_totals(matrix, terms)
    sizes = scale * row_totals(matrix, np.abs(terms, out=terms))
    allowances = EPSILON * (4 * np.abs(rewards) + (np.diff(matrix.indptr) + 4) * sizes)
    ceilings = scores + allowances
    return (scores - allowances)[rows], ceilings if by_pair else np.maximum.reduceat(ceilings, pairs.starts[:-1])


def precise_residuals(
    pairs: PairMatrix, rewards: Floats, scale: float, decay: float, values: Floats
) -> tuple[Floats, Floats]:
    """Give each pair's ``score - decay * value`` as if computed with twice the digits, and a limit on its error.

    Differences and products are split into a rounded result and its exact error (Dekker 1971). The results are then
    cut at a power of two for each row, so that the leading pieces add up exactly (Rump, Ogita and Oishi 2008).
    """
    residuals, errors = np.empty(pairs.pair_count), np.empty(pairs.pair_count)
    for first, last in pieces(pairs.state_count, pairs.matrix.nnz, CACHED_ENTRIES):
        check_deadline()
        part = slice(pairs.starts[first], pairs.starts[last])
        own = np.repeat(values[first:last], np.diff(pairs.starts[first : last + 1]))
        matrix = pairs.matrix if last - first == len(values) else pairs.matrix[part]
        residuals[part], errors[part] = _precise_rows(matrix, rewards[part], scale, decay, values, own)
    return residuals, errors


def _precise_rows(
    matrix: Matrix, rewards: Floats, scale: float, decay: float, values: Floats, own: Floats
) -> tuple[Floats, Floats]:
    difference, difference_error = _exact_sum(values[matrix.indices], -np.repeat(own, np.diff(matrix.indptr)))
    terms, term_errors = _exact_product(matrix.data, difference)
    term_errors += matrix.data * difference_error
    sizes = row_totals(matrix, np.abs(terms))
    cuts = np.ldexp(4.0, np.frexp(sizes)[1])[run_of_each(matrix.indptr)]
    leading = (terms + cuts) - cuts
    drift, drift_error = _exact_product(np.float64(scale), row_totals(matrix, leading))
    drift_error += scale * row_totals(matrix, (terms - leading) + term_errors)
    loss, loss_error = _exact_product(np.float64(decay), own)
    partial, first_error = _exact_sum(rewards, drift)
    total, second_error = _exact_sum(partial, -loss)
    residuals = total + (first_error + second_error + drift_error - loss_error)
    size = scale * sizes + np.abs(rewards) + np.abs(loss)
    return residuals, EPSILON * np.abs(residuals) + 16 * ((np.diff(matrix.indptr) + 2) * EPSILON) ** 2 * size


def _exact_sum(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    total = first + second
    part = total - first
    return total, (first - (total - part)) + (second - part)


def _exact_product(first: Floats | np.float64, second: Floats) -> tuple[Floats, Floats]:
    product = first * second
    (first_high, first_low), (second_high, second_low) = _halves(first), _halves(second)
    high_error = first_high * second_high - product
    return product, (high_error + first_high * second_low + first_low * second_high) + first_low * second_low


def _halves(number: Floats | np.float64) -> tuple[Floats, Floats]:
    stretched = np.asarray(number * (2.0**27 + 1))
    high = stretched - (stretched - number)
    return high, number - high
