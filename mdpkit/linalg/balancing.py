"""Two iterations towards weights in proportion to the stationary probabilities, each with a proof of its error.

Fix the weight of one busy state in each class. The other weights then solve a system whose inverse has no negative
entry, so any vector that the matrix maps above the residual's size bounds their errors (Berman and Plemmons 1994,
chapter 6). Such a vector is searched for roughly, and only the final check is trusted.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mdpkit.display import Progress
from mdpkit.linalg.arrays import EPSILON, Floats, Indices, csr, largest
from mdpkit.linalg.kernels import parts, wide
from mdpkit.linalg.kernels import stationary as loops
from mdpkit.linalg.pairs import PairMatrix
from mdpkit.linalg.portfolio import Portfolio
from mdpkit.linalg.system import Classes, System

# A discount of this share of the rates makes the singular systems regular, and is undone by the next correction.
LEAK = 1e-11
# Iteration ends when the flows into and out of the states differ by this share.
IMBALANCE = 1e-14
# A smaller residual than this share of the first is lost in the rounding of one solve.
MOST_REDUCTION = 1e-8
# Passes between two looks at the imbalance, which cost three.
PASSES_PER_LOOK = 24
# Corrections of a vector that is to bound the errors.
MOST_CORRECTIONS = 8


class RelativeBalance:
    """Gauss-Seidel on wide numbers. It never subtracts, so tiny weights converge as well as large ones."""

    SHARE = 0.5  # of the work that elimination gets, which is sure to finish on a narrow chain

    def __init__(self, chain: PairMatrix, classes: Classes) -> None:
        self._outflow, self._classes, self.is_hopeless = chain.outflow, classes, False
        self._system = System.transposed(chain.matrix, np.zeros(chain.state_count), chain.outflow)
        self._weights = wide.widened(np.ones(chain.state_count))

    def advance(self, work: float) -> tuple[Floats, Floats] | None:
        """Do about so much work, and give weights and their errors if that was enough."""
        system, matrix = self._system, self._system.matrix
        shares, ratios = np.empty(matrix.nnz), np.empty(system.size)
        rounding = EPSILON * (np.diff(matrix.indptr) + 4)
        for _ in range(math.ceil(work / system.pass_work / PASSES_PER_LOOK)):
            for number in range(PASSES_PER_LOOK):
                loops.relax(parts(matrix), self._outflow, self._weights, number % 2 == 1)
            loops.reverse.in_threads(
                system.size, matrix.nnz, parts(matrix), self._outflow, self._weights, (shares, ratios)
            )
            imbalances = np.abs(ratios - 1)
            Progress.report(f"imbalance {imbalances.max():.1e}")
            if (imbalances <= IMBALANCE + rounding).all():
                return self._bounded(shares, imbalances + 2 * rounding)
        return None

    def _bounded(self, shares: Floats, imbalances: Floats) -> tuple[Floats, Floats]:
        """Relative errors obey the chain reversed in time, whose probabilities are the shares of each inflow."""
        classes, matrix, size = self._classes, self._system.matrix, len(imbalances)
        weights = wide.narrowed(self._weights, self._weights[classes.highest(wide.magnitudes(self._weights))])
        flows, leak = weights * self._outflow, np.full(size, LEAK)
        system = System(csr(shares, matrix.indices, matrix.indptr, size), leak, 1 + leak, self._system.middle, classes)
        portfolio, busiest, right_side = Portfolio(), classes.highest(flows), np.ones(size)
        portfolio.load(system)
        right_side[busiest] -= classes.totals(flows) / flows[busiest]

        def excess(jumps: Floats) -> Floats:
            jumps -= jumps[busiest]
            return system.multiply(jumps) - (LEAK + 2 * imbalances) * np.abs(jumps) - imbalances * largest(jumps)

        jumps = _witness(portfolio, right_side, np.ones(size), busiest, excess)
        relative = 2 * imbalances.max() * jumps + 4 * EPSILON
        return weights, weights * relative if relative.max() < 0.5 else np.full(size, math.inf)


class AbsoluteBalance:
    """Corrections by the transposed linear system."""

    SHARE = 4.0  # of the work that elimination gets, which seldom finishes on a wide chain

    def __init__(self, chain: PairMatrix, classes: Classes) -> None:
        self._outflow, self._classes, self.is_hopeless = chain.outflow, classes, False
        self._system = replace(System.transposed(chain.matrix, LEAK * chain.outflow, chain.outflow), classes=classes)
        self._weights, self._portfolio = 1 / self._system.diagonal, Portfolio(eliminates=False)
        self._portfolio.load(self._system)

    def advance(self, work: float) -> tuple[Floats, Floats] | None:
        """Do about so much work, and give weights and their errors if that was enough."""
        classes, portfolio, end, previous = self._classes, self._portfolio, self._portfolio.work + work, math.inf
        change = portfolio.resume(work) if portfolio.has_stalled else 0.0
        while not portfolio.has_stalled:
            self._weights = np.maximum(self._weights + change, 0)
            self._weights /= classes.totals(self._weights * self._outflow)
            residual = -self._net_outflow(self._weights)
            imbalance = float(classes.totals(np.abs(residual)).max())
            Progress.report(f"imbalance {imbalance:.1e}")
            if not IMBALANCE < imbalance <= previous / 2:
                return self._bounded(residual)
            change = portfolio.solve(residual, max(IMBALANCE / imbalance / 2, MOST_REDUCTION), end - portfolio.work)
            previous = imbalance
        return None

    def _net_outflow(self, weights: Floats) -> Floats:
        return np.asarray(weights * self._outflow - self._system.matrix @ weights)

    def _bounded(self, residual: Floats) -> tuple[Floats, Floats]:
        classes, weights, outflow = self._classes, self._weights, self._outflow
        rounding = EPSILON * (np.diff(self._system.matrix.indptr) + 4)
        needed = np.abs(residual) * (1 + rounding) + 2 * rounding * weights * outflow
        needed += needed.mean()  # or a rough solve would never meet the least of them
        busiest, right_side = classes.highest(weights * outflow), needed.copy()
        right_side[busiest] -= classes.totals(needed)

        def excess(errors: Floats) -> Floats:
            errors -= errors[busiest] / weights[busiest] * weights
            net = self._net_outflow(errors)
            return np.asarray(net - rounding * (2 * np.abs(errors) * outflow + np.abs(net)))

        return weights, _witness(self._portfolio, right_side, needed, busiest, excess) + 4 * EPSILON * weights


def _witness(
    portfolio: Portfolio, right_side: Floats, needed: Floats, fixed: Indices, excess: Callable[[Floats], Floats]
) -> Floats:
    """Find a vector whose `excess` is at least `needed` in all but the fixed states; infinite if there is none."""
    vector, residual = np.zeros(len(needed)), right_side
    for _ in range(MOST_CORRECTIONS):
        # Aim at an error of a tenth of the least need in a typical state.
        reduction = 0.1 * needed.min() * math.sqrt(len(needed)) / math.sqrt(np.square(residual).sum())
        vector += portfolio.solve(residual, min(reduction, 0.1))
        shares = excess(vector) / needed
        shares[fixed] = 1
        if shares.min() >= 0.25:
            return np.asarray(vector / shares.min())
        if portfolio.has_stalled:
            break
        residual = portfolio.residual(right_side, vector)
    return np.full(len(needed), math.inf)
