"""Subtraction-free (Grassmann-Taksar-Heyman) elimination within a band.

Each pivot is the sum of the weights that leave a state, never a difference, so results with a non-negative right
side are accurate in every entry, however small.
"""

from typing import Any

import numpy as np

from mdpkit.errors import ConvergenceError
from mdpkit.linalg import elimination_steps
from mdpkit.linalg.arrays import Floats, Indices, best_of_each
from mdpkit.linalg.memory import fits_in_memory
from mdpkit.linalg.ordering import Band
from mdpkit.linalg.system import System

LARGEST_WORK, LARGEST_BYTES = 2e10, 2**30
COMPILE_ABOVE_WORK, COMPILE_ABOVE_STATES = 3e8, 20_000
WORK_BETWEEN_INTERRUPTS = 2e8


def is_affordable(band: Band) -> bool:
    return band.width <= 32 or (
        band.work <= LARGEST_WORK and band.bytes <= LARGEST_BYTES and fits_in_memory(band.bytes)
    )


class Elimination:
    def __init__(self, system: System, band: Band) -> None:
        self._steps: Any = elimination_steps
        if system.chain.is_large or band.work > COMPILE_ABOVE_WORK or band.size > COMPILE_ABOVE_STATES:
            from mdpkit.linalg.kernels import elimination

            self._steps = elimination
        self._ordering = band.ordering
        places = band.rows * (band.width - 1) + band.columns + band.lower
        stored = np.bincount(places, band.weights, band.size * band.width).astype(float, copy=False)
        self._pivots = np.zeros(band.size)
        self._factors = stored.reshape(band.size, band.width), band.lower, self._pivots
        leak = system.leak[band.ordering.order]
        stride = max(1, int(band.size * WORK_BETWEEN_INTERRUPTS / band.work))
        for first in range(0, band.size, stride):
            self._steps.eliminate(*self._factors, leak, first, min(first + stride, band.size))

    def solve(self, right_side: Floats, tolerance: float, transposed: bool = False) -> Floats:
        vector = right_side[self._ordering.order]
        # A time beyond the range of float64 comes out infinite; callers decide what that means.
        with np.errstate(all="ignore"):
            (self._steps.substitute_transposed if transposed else self._steps.substitute)(*self._factors, vector)
        return vector[self._ordering.position]

    def balance(self, classes: Indices) -> Floats:
        """Give stationary weights, at most 1, of a system that has no leak and consists of the given closed classes."""
        classes = classes[self._ordering.order]
        mantissas, exponents = np.zeros(len(classes)), np.zeros(len(classes), np.int64)
        mantissas[best_of_each(np.arange(len(classes), dtype=float), classes)] = 1
        if (self._pivots[mantissas == 0] == 0).any():
            raise ConvergenceError("parts of the chain reach each other with a probability too small for float64")
        self._steps.balance(*self._factors, mantissas, exponents)
        highest = exponents[best_of_each(np.where(mantissas > 0, exponents, -np.inf), classes)]
        weights: Floats = np.ldexp(mantissas, np.clip(exponents - highest[classes], -2000, 0).astype(np.int32))
        return weights[self._ordering.position]
