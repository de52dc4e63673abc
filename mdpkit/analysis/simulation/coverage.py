"""Tell whether a run missed a part of the chain. Nothing in the run itself can show that, so exact weights are used."""

import math
from typing import NamedTuple

import numpy as np

from mdpkit.analysis.simulation.intervals import BATCHES, SLICES, Estimate
from mdpkit.chains import MarkovChain
from mdpkit.cores import core
from mdpkit.errors import ConvergenceError
from mdpkit.linalg.arrays import Floats, Mask, Matrix

# A part with this share of the time puts every figure in doubt; a lighter one only those that it would move.
REAL_WEIGHT = 0.01


class Missed(NamedTuple):
    """The long-run weight of each state that the run never saw, and how much of it chance does not explain."""

    weights: Floats
    unexplained: float

    @classmethod
    def of(cls, chain: MarkovChain, recurrent: Mask, times: Matrix) -> "Missed":
        """`times` holds the time that each slice of the run spent in each state."""
        unseen = recurrent & (times.sum(axis=0) == 0)
        try:
            stationary = core(chain).activity.split(core(chain).long_run.stationary) if unseen.any() else 0.0
        except ConvergenceError:  # its parts seldom meet
            return cls(np.full(len(unseen), math.nan), math.inf)
        weights = unseen * stationary
        return cls(weights, float(weights.sum()) - _usual_share(times))

    def doubt(self, estimate: Estimate, amounts: Floats | None) -> str:
        """`amounts` are what each state adds to the figure, where that is known."""
        weight = float(self.weights.sum())
        if math.isnan(weight):
            return "the run may have missed a part of the chain"
        shift = 0.0 if amounts is None else abs(float(self.weights @ (amounts - estimate.value)))
        is_moved = shift * self.unexplained > weight * max(estimate.half_width, 1e-9 * abs(estimate.value))
        if self.unexplained > REAL_WEIGHT or is_moved:
            return f"the run never saw states that hold {weight:.2g} of the time"
        return ""


def _usual_share(times: Matrix) -> float:
    """Any run misses most states of a large chain. A batch's time in states that no other batch saw tells how much of
    that to expect (Good 1953); three standard errors are added."""
    entries = times.tocoo()
    batches = entries.row.astype(np.int64) // SLICES
    sightings = np.unique(entries.col.astype(np.int64) * BATCHES + batches)  # of a state by a batch
    visitors = np.bincount(sightings // BATCHES)
    time_alone = np.where(visitors[entries.col] == 1, entries.data, 0)
    shares = np.bincount(batches, time_alone, BATCHES) * BATCHES / entries.data.sum()
    return float(shares.mean() + 3 * shares.std(ddof=1) / math.sqrt(BATCHES))
