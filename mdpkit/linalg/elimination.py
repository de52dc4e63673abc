"""Subtraction-free (Grassmann-Taksar-Heyman) elimination within a band.

Each pivot is the sum of the weights that leave a state, never a difference, so results with a non-negative right
side are accurate in every entry, however small. That fails only if a weight underflows, as the chance of climbing out
of a deep well can. The work is then done again on numbers of unlimited range.
"""

from typing import Any

import numpy as np

from mdpkit.linalg import elimination_steps
from mdpkit.linalg.arrays import Floats, Indices, best_of_each, group_maxima
from mdpkit.linalg.memory import fits_in_memory, require_memory
from mdpkit.linalg.ordering import Band
from mdpkit.linalg.system import System

LARGEST_WORK, LARGEST_BYTES, ALWAYS_AFFORDABLE_WIDTH = 2e10, 2**30, 32
COMPILE_ABOVE_WORK, COMPILE_ABOVE_STATES = 3e8, 20_000
WORK_BETWEEN_INTERRUPTS = 1e8
# If every state leaks this much, no stay is long enough for a weight lost to underflow to matter.
AMPLE_LEAK = 1e-50


def is_affordable(band: Band) -> bool:
    fits = band.work <= LARGEST_WORK and band.bytes <= LARGEST_BYTES and fits_in_memory(band.bytes)
    return fits or band.width <= ALWAYS_AFFORDABLE_WIDTH


class Elimination:
    def __init__(self, system: System, band: Band) -> None:
        self._steps: Any = elimination_steps
        if system.chain.is_large or band.work > COMPILE_ABOVE_WORK or band.size > COMPILE_ABOVE_STATES:
            from mdpkit.linalg.kernels import elimination

            self._steps = elimination
        self._ordering, self._is_wide = band.ordering, False
        if not self._eliminate(system, band):
            from mdpkit.linalg.kernels import wide_range

            require_memory(5 * band.bytes, f"exact elimination of {band.size:,} states")
            self._steps, self._is_wide = wide_range, True
            self._eliminate(system, band)

    def solve(self, right_side: Floats, tolerance: float, transposed: bool = False) -> Floats:
        vector = self._held(right_side[self._ordering.order])
        # A time beyond the range of float64 comes out infinite; callers decide what that means.
        with np.errstate(all="ignore"):
            (self._steps.substitute_transposed if transposed else self._steps.substitute)(*self._factors, vector)
            return (_joined(*self._steps.split(vector)) if self._is_wide else vector)[self._ordering.position]

    def balance(self, classes: Indices) -> Floats:
        """Give stationary weights, at most 1, of a system that has no leak and consists of the given closed classes."""
        classes = classes[self._ordering.order]
        mantissas, exponents = np.zeros(len(classes)), np.zeros(len(classes))
        mantissas[best_of_each(np.arange(len(classes), dtype=float), classes)] = 1
        if self._is_wide:
            self._steps.balance(*self._factors, weights := self._held(mantissas))
            mantissas, exponents = self._steps.split(weights)
        else:
            self._steps.balance(*self._factors, mantissas, whole := exponents.astype(np.int64))
            exponents = whole.astype(float)
        highest = group_maxima(np.where(mantissas > 0, exponents, -np.inf), classes)
        return _joined(mantissas, exponents - highest[classes])[self._ordering.position]

    def _eliminate(self, system: System, band: Band) -> bool:
        """Tell whether it went without an underflow that could matter."""
        places = band.rows * (band.width - 1) + band.columns + band.lower
        stored = np.bincount(places, band.weights, band.size * band.width).astype(float, copy=False)
        self._factors = self._held(stored.reshape(band.size, band.width)), band.lower, self._held(np.zeros(band.size))
        leak, is_safe = self._held(system.leak[band.ordering.order]), system.leak.min() > AMPLE_LEAK
        stride = max(1, int(band.size * WORK_BETWEEN_INTERRUPTS / band.work))
        for first in range(0, band.size, stride):
            has_underflow = self._steps.eliminate(*self._factors, leak, first, min(first + stride, band.size))
            if has_underflow and not is_safe:
                return False
        return True

    def _held(self, numbers: Floats) -> Floats:
        held: Floats = self._steps.widened(numbers) if self._is_wide else numbers
        return held


def _joined(mantissas: Floats, exponents: Floats) -> Floats:
    return np.ldexp(mantissas, np.clip(exponents, -2000, 2000).astype(np.int32))
