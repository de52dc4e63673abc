"""Direct solvers from SciPy: LAPACK's banded LU and SuperLU."""

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from mdpkit.linalg.arrays import Floats
from mdpkit.linalg.ordering import Band
from mdpkit.linalg.system import StalledError, System


class BandedLU:
    def __init__(self, system: System, band: Band) -> None:
        # LAPACK stores columns. Giving it our rows factorizes the transpose, whose diagonal needs no row swaps.
        self._ordering, self._lower, self._upper = band.ordering, band.upper, band.lower
        height, diagonal = band.width + band.upper, band.width - 1
        weights = np.where(band.rows == band.columns, 0, -band.weights)
        places = band.rows * (height - 1) + band.columns + diagonal
        stored = np.bincount(places, weights, band.size * height).astype(float, copy=False).reshape(band.size, height)
        stored[:, diagonal] = system.leak[band.ordering.order] - np.bincount(band.rows, weights, band.size)
        self._factors, self._pivots, failure = lapack.dgbtrf(stored.T, self._lower, self._upper, overwrite_ab=True)
        if failure:
            raise StalledError

    def solve(self, right_side: Floats, tolerance: float, transposed: bool = False) -> Floats:
        ordered = right_side[self._ordering.order]
        solution, _ = lapack.dgbtrs(
            self._factors, self._lower, self._upper, ordered, self._pivots, trans=not transposed, overwrite_b=True
        )
        return _finite(solution[self._ordering.position])


class SparseLU:
    def __init__(self, system: System, band: Band) -> None:
        matrix = sp.diags_array(system.leak + system.chain.outflow, format="csr") - system.chain.moves
        try:
            self._factors = splu(matrix.T, diag_pivot_thresh=0, options={"SymmetricMode": True})
        except (RuntimeError, MemoryError):
            raise StalledError from None

    def solve(self, right_side: Floats, tolerance: float, transposed: bool = False) -> Floats:
        return _finite(self._factors.solve(right_side, trans="N" if transposed else "T"))


def _finite(solution: Floats) -> Floats:
    if not np.isfinite(solution).all():
        raise StalledError
    return solution
