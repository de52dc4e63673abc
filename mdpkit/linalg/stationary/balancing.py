"""Two iterations towards weights in proportion to the stationary probabilities, each with a proof of its error.

Fix the weight of one busy state in each class. The other weights then solve a system whose inverse has no negative
entry, so any vector that the matrix maps above the residual's size bounds their errors (Berman and Plemmons 1994,
chapter 6). Such a vector is searched for roughly, and only the final check is trusted.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from mdpkit.display import Progress
from mdpkit.linalg.arrays import EPSILON, Array, Floats, Indices, Matrix, csr, largest, row_slice
from mdpkit.linalg.kernels import parts, wide
from mdpkit.linalg.kernels import stationary as loops
from mdpkit.linalg.operators.pairs import PairMatrix
from mdpkit.linalg.stationary.guesses import Guess, busy_part
from mdpkit.linalg.systems.iterative.krylov import richardson, symmetric_gauss_seidel
from mdpkit.linalg.systems.portfolio import Portfolio
from mdpkit.linalg.systems.system import Classes, System
from mdpkit.runtime.deadline import check_deadline
from mdpkit.runtime.threads import CACHED_ENTRIES, pieces

# A discount of this share of the rates makes the singular systems regular, and is undone by the next correction.
LEAK = 1e-12
# Iteration ends when the flows into and out of the states differ by this share, or by less if the error that
# follows is above the aim.
IMBALANCE, AIMED_ERROR = 1e-13, 1e-8
# A smaller residual than this share of the first is lost in the rounding of one solve.
MOST_REDUCTION = 1e-8
# Passes between two looks at the imbalance, which cost three.
PASSES_PER_LOOK = 24


class RelativeBalance:
    """Gauss-Seidel on wide numbers. It never subtracts, so tiny weights converge as well as large ones."""

    SHARE = 0.5  # of the work that elimination gets, which is sure to finish on a narrow chain

    def __init__(self, chain: PairMatrix, classes: Classes) -> None:
        self._outflow, self._classes, self.is_hopeless = chain.outflow, classes, False
        self._system = System.transposed(chain.matrix, np.zeros(chain.state_count), chain.outflow)
        self._looks = self._balance()

    def advance(self, work: float) -> tuple[Floats, Floats] | None:
        """Do about so much work, and give weights and their errors if that was enough."""
        looks = math.ceil(work / self._system.pass_work / PASSES_PER_LOOK)
        return next(filter(None, islice(self._looks, looks)), None)

    def _balance(self) -> Iterator[tuple[Floats, Floats] | None]:
        system, matrix, classes = self._system, self._system.matrix, self._classes
        weights, shares, ratios = wide.widened(np.ones(system.size)), np.empty(matrix.nnz), np.zeros(system.size)
        rounding, looks = EPSILON * (np.diff(matrix.indptr) + 4), 0
        while not (np.abs(ratios - 1) <= IMBALANCE + rounding).all():
            for number in range(PASSES_PER_LOOK):
                loops.relax(parts(matrix), system.triangles[2], weights, number % 2 == 1)
            loops.reverse.in_threads(system.size, matrix.nnz, parts(matrix), self._outflow, weights, (shares, ratios))
            Progress.report(f"imbalance {np.abs(ratios - 1).max():.1e}")
            looks += 1
            yield None
        plain = wide.narrowed(weights, weights[classes.highest(wide.magnitudes(weights))])
        for look, relative in enumerate(
            self._relative_errors(shares, np.abs(ratios - 1) + 2 * rounding, plain * self._outflow)
        ):
            if relative is not None:
                yield plain, plain * relative if relative.max() < 0.5 else np.full(system.size, math.inf)
            elif look > looks:  # so near the end, it keeps its turn for as long again as the weights took
                yield None

    def _relative_errors(self, shares: Floats, imbalances: Floats, flows: Floats) -> Iterator[Floats | None]:
        """They obey the chain reversed in time, whose probabilities are the shares of each inflow.

        The witness is its number of jumps to the busiest state. Gauss-Seidel converges there as it did on the weights.
        """
        classes, matrix, size = self._classes, self._system.matrix, len(flows)
        leak, busiest = np.full(size, LEAK), classes.highest(flows)
        system = System(csr(shares, matrix.indices, matrix.indptr, size), leak, 1 + leak, self._system.middle)
        jumps, missing = np.zeros(size), np.ones(size)
        missing[busiest] = 1 - classes.totals(flows) / flows[busiest]
        steps = richardson(partial(symmetric_gauss_seidel, system), jumps, missing)
        while True:
            for _ in range(PASSES_PER_LOOK // 2):
                next(steps)
            vector = jumps - jumps[busiest]
            excess = system.multiply(vector) - (LEAK + 2 * imbalances) * np.abs(vector) - imbalances * largest(vector)
            excess[busiest] = math.inf
            is_proof = (excess >= 1 / 4).all()
            yield _Witness(vector, excess).covering(2 * imbalances.max()) + 4 * EPSILON if is_proof else None


class AbsoluteBalance:
    """Corrections by the transposed linear system.

    Weights and residuals are held in extended precision where the machine has it, since in a chain whose parts seldom
    meet, the error is the residual times a very long time.
    """

    SHARE = 10.0  # of the work that elimination gets, which seldom finishes on a wide chain

    def __init__(self, chain: PairMatrix, classes: Classes, guess: Guess | None) -> None:
        self._classes, self.is_hopeless, self._lengths = classes, False, np.diff(chain.matrix.indptr)
        self._system = replace(System.transposed(chain.matrix, LEAK * chain.outflow, chain.outflow), classes=classes)
        self._outflow = _long_product(self._system.matrix, np.ones(chain.state_count), transposed=True)
        self._weights, self._portfolio = 1 / self._outflow, guess.portfolio if guess else Portfolio(eliminates=False)
        if guess and guess.distributions:
            first: Floats | None = guess.weights(self._system)
        else:
            first = busy_part(chain) if classes.labels is None else None
        if first is not None:  # a class that it leaves out must still have some weight
            self._weights = first + EPSILON**2 * self._weights / self._weights.sum()
        self._portfolio.load(self._system)
        # A caller with a guess would otherwise eliminate, and wants nearly as many digits.
        self._goal, self._error = IMBALANCE / (1 if guess is None else 30), math.inf
        self._witness: _Witness | None = None

    def advance(self, work: float) -> tuple[Floats, Floats] | None:
        """Do about so much work, and give weights and their errors if that was enough."""
        classes, portfolio, end, previous = self._classes, self._portfolio, self._portfolio.work + work, math.inf
        change = portfolio.resume(work) if portfolio.has_stalled else 0.0
        while not portfolio.has_stalled:
            self._weights = np.maximum(self._weights + change, 0)
            self._weights /= classes.totals((self._weights * self._outflow).astype(float))
            residual = -self._net_outflow(self._weights)
            imbalance = float(classes.totals(np.abs(residual)).max())
            Progress.report(f"imbalance {imbalance:.1e}")
            if not self._goal < imbalance <= previous / 2:
                weights, errors = self._bounded(residual)
                error = float((classes.totals(errors) / classes.totals(weights)).max())
                if not AIMED_ERROR < error < self._error / 2:
                    return weights, errors
                self._goal, self._error = imbalance * AIMED_ERROR / error / 10, error
            reduction = min(max(self._goal / imbalance / 2, MOST_REDUCTION), 0.03)
            change = portfolio.solve(residual, reduction, end - portfolio.work)
            previous = imbalance
        return None

    def _net_outflow(self, weights: Array) -> Floats:
        net: Floats = (weights * self._outflow - _long_product(self._system.matrix, weights)).astype(float)
        return net

    def _bounded(self, residual: Floats) -> tuple[Floats, Floats]:
        classes, weights, outflow = self._classes, self._weights.astype(float), self._system.diagonal
        lengths = np.diff(self._system.matrix.indptr)
        rounding = float(np.finfo(np.longdouble).eps) * 2 * (lengths + self._lengths + 4)
        needed = np.abs(residual) * (1 + 2 * EPSILON) + rounding * weights * outflow

        def excess(errors: Floats) -> Floats:
            errors -= errors[busiest] / weights[busiest] * weights
            net = self._net_outflow(errors)
            return np.asarray(net - rounding * np.abs(errors) * outflow - 2 * EPSILON * np.abs(net))

        if self._witness is None:
            # With the mean added, a rough solve meets even the least need.
            busiest = classes.highest(weights * outflow)
            self._witness = _Witness.search(self._portfolio, needed + needed.mean(), busiest, classes, excess)
        return weights, self._witness.covering(needed) + 4 * EPSILON * weights


class _Witness(NamedTuple):
    """A vector, and how far the matrix maps it above zero in every state that is not fixed."""

    vector: Floats
    excess: Floats

    @classmethod
    def search(
        cls,
        portfolio: Portfolio,
        wanted: Floats,
        fixed: Indices,
        classes: Classes,
        excess: Callable[[Floats], Floats],
    ) -> "_Witness":
        """Aim at the `wanted` excess. The fixed states take up what balances it."""
        vector, missing, previous = np.zeros(len(wanted)), wanted.copy(), math.inf
        while True:
            missing[fixed] = 0
            missing[fixed] = -classes.totals(missing)
            if not (length := math.sqrt(np.square(missing).sum())) < previous / 2:
                return cls(np.full(len(wanted), math.inf), wanted)
            # Aim at an error of a tenth of the least need in a typical state.
            vector += portfolio.solve(missing, min(wanted.min() * math.sqrt(len(wanted)) / length, 1) / 10)
            reached = excess(vector)
            reached[fixed] = math.inf
            if (reached >= wanted / 4).all():
                return cls(vector, reached)
            missing, previous = wanted - reached, 0 if portfolio.has_stalled else length

    def covering(self, needed: Floats | float) -> Floats:
        return np.asarray(self.vector * (needed / self.excess).max())


def _long_product(matrix: Matrix, vector: Array, *, transposed: bool = False) -> Array:
    """Multiply in extended precision, a few rows at a time."""
    vector, product = vector.astype(np.longdouble, copy=False), np.zeros(len(vector), np.longdouble)
    for first, last in pieces(len(vector), matrix.nnz, max(CACHED_ENTRIES, len(vector))):
        check_deadline()
        rows = row_slice(matrix, first, last)
        if transposed:
            product += vector[first:last] @ rows
        else:
            product[first:last] = rows @ vector
    return product
