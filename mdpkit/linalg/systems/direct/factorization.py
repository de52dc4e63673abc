"""Direct solvers from SciPy for small systems, so that these need no compiler: LAPACK's banded LU and SuperLU."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from mdpkit.linalg import work
from mdpkit.linalg.arrays import Floats, Indices
from mdpkit.linalg.systems.direct.band import Band
from mdpkit.linalg.systems.direct.band_elimination import BandElimination
from mdpkit.linalg.systems.system import System

# These solvers subtract, and so lose a leak below this share of the diagonal.
LEAST_LEAK = 1e-13
# On a wider band LAPACK works in blocks, and calls on the threads of BLAS.
UNBLOCKED_WIDTH = 32

_limiting = threading.Lock()


class BandedLU:
    name = "banded LU"

    def __init__(self, system: System, band: Band) -> None:
        # LAPACK stores columns. Giving it our rows factorizes the transpose, whose diagonal needs no row swaps.
        self._band = band
        height = band.width + band.upper  # with the room for swaps that LAPACK asks for
        diagonal = band.width - 1
        stored = np.zeros((band.size, height))
        stored.ravel()[band.rows * (height - 1) + band.columns + diagonal] = -band.weights
        stored[:, diagonal] = system.diagonal[band.order]
        with _one_thread(band):
            self._factors, self._pivots, _ = lapack.dgbtrf(stored.T, band.upper, band.lower, overwrite_ab=True)

    @staticmethod
    def work(band: Band) -> float:
        return work.BANDED_MULTIPLICATION * band.work + work.BANDED_ENTRY * band.size * band.width

    def solve(self, right_side: Floats) -> Floats:
        band = self._band
        ordered = right_side[band.order]
        solution: Floats
        solution, _ = lapack.dgbtrs(
            self._factors, band.upper, band.lower, ordered, self._pivots, trans=True, overwrite_b=True
        )
        return solution[band.position]


class SparseLU:
    name = "sparse LU"

    def __init__(self, system: System, band: Band) -> None:
        self._band = band
        weights = sp.csc_array((band.weights, (band.rows, band.columns)), (band.size, band.size))
        matrix = sp.diags_array(system.diagonal[band.order]) - weights
        # The order is the one whose fill was counted, and the diagonal needs no row swaps.
        self._factors = splu(matrix.tocsc(), "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})

    @staticmethod
    def work(band: Band) -> float:
        return work.SPARSE_MULTIPLICATION * band.envelope_work + work.SPARSE_STATE * band.size

    def solve(self, right_side: Floats) -> Floats:
        solution: Floats = self._factors.solve(right_side[self._band.order])
        return solution[self._band.position]


class Factorizer:
    """Factorizes a sequence of like systems, keeping an order of the states for as long as it serves."""

    def __init__(self) -> None:
        self._order: Indices | None = None
        self.work = 0.0

    def factorize(self, system: System) -> BandedLU | SparseLU | BandElimination | None:
        """Give None if it would take long."""
        if (system.leak < LEAST_LEAK * system.diagonal).any():
            return BandElimination.of(system)
        if self._order is not None:
            band = Band.of(system.matrix, self._order)
            if BandedLU.work(band) <= min(2 * self.work, work.LOADING_NUMBA):
                return BandedLU(system, band)
        return self._in_new_order(system)

    def _in_new_order(self, system: System) -> BandedLU | SparseLU | None:
        band = Band.narrowest(system.matrix)
        self._order = band.order
        self.work = BandedLU.work(band)
        if self.work > 2 * work.SPARSE_STATE * system.size:
            envelope = Band.with_hubs_last(system.matrix)
            sparse_work = SparseLU.work(envelope)
            if sparse_work < min(self.work, work.LOADING_NUMBA):
                self._order = None
                self.work = sparse_work
                return SparseLU(system, envelope)
        return BandedLU(system, band) if self.work <= work.LOADING_NUMBA else None


@contextmanager
def _one_thread(band: Band) -> Iterator[None]:
    """On such small blocks threads gain nothing, and on a busy machine their waiting costs twenty times the work."""
    if band.width <= UNBLOCKED_WIDTH:
        yield
        return
    with _limiting, _thread_pools().limit(limits=1, user_api="blas"):
        yield


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
