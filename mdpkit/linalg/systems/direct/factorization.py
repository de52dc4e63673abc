"""Direct solvers from SciPy for small systems, so that these need no compiler: LAPACK's banded LU and SuperLU."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from mdpkit.linalg import work
from mdpkit.linalg.arrays import Floats, Indices, keep_entries, run_of_each
from mdpkit.linalg.systems.direct.band import Band, hubs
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


class SparsePlan(NamedTuple):
    """An order of the states, block by block, and what a sparse LU costs in it at most."""

    order: Indices
    work: float

    @classmethod
    def of(cls, system: System) -> "SparsePlan":
        matrix = system.matrix
        blocks = system.blocks
        labels = blocks.labels
        sources = run_of_each(matrix.indptr)
        entered = labels[matrix.indices]
        is_inner = entered == labels[sources]
        order = blocks.order
        multiplications = 0.0
        if is_inner.any():
            inner = keep_entries(matrix, is_inner)
            order = Band.with_hubs_last(inner).order
            order = order[np.argsort(labels[order], kind="stable")]
            fronts = Band.of(inner, order).fronts
            # A row that enters another block costs a pass over that block's factor, however often it enters.
            factor_sizes = np.bincount(labels[order], fronts)
            is_entry = ~is_inner & (factor_sizes[entered] > 0)
            entries = np.unique(sources[is_entry].astype(np.int64) * blocks.count + entered[is_entry])
            multiplications = np.square(fronts).sum() + factor_sizes[entries % blocks.count].sum()
        return cls(order, work.SPARSE_MULTIPLICATION * multiplications + work.SPARSE_STATE * system.size)


class SparseLU:
    name = "sparse LU"

    def __init__(self, system: System, order: Indices) -> None:
        band = self._band = Band.of(system.matrix, order)
        diagonal = np.arange(band.size)
        places = np.append(band.rows, diagonal), np.append(band.columns, diagonal)
        matrix = sp.csc_array((np.append(-band.weights, system.diagonal[order]), places), (band.size, band.size))
        # The order is the one whose fill was counted, and the diagonal needs no row swaps.
        # Wider panels and supernodes only cost time on factors as thin as these.
        options = {"SymmetricMode": True}
        self._factors = splu(matrix, "NATURAL", diag_pivot_thresh=0, relax=1, panel_size=1, options=options)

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
        # A hub spoils every band, and makes the search for one slow.
        band = None if hubs(system.matrix).any() else Band.narrowest(system.matrix)
        self._order = None if band is None else band.order
        self.work = math.inf if band is None else BandedLU.work(band)
        if self.work > 2 * work.SPARSE_STATE * system.size:
            plan = SparsePlan.of(system)
            if plan.work < self.work:
                self._order = None
                self.work = plan.work
                return SparseLU(system, plan.order) if plan.work <= work.LOADING_NUMBA else None
        return BandedLU(system, band) if band is not None and self.work <= work.LOADING_NUMBA else None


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
