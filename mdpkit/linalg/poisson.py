"""The number of jumps of a uniformized chain in a given time (Jensen 1953)."""

import math
from typing import NamedTuple

import numpy as np

from mdpkit.linalg.arrays import Floats

# The clock runs so much faster than the fastest state. Then every state may stay put, and the jumps can settle.
SPARE_CLOCK = 1.02
# The weights leave out less than this probability.
LEFT_OUT = 1e-20


class Weights(NamedTuple):
    """The probabilities of `first` jumps, of `first` + 1, and so on."""

    first: int
    chances: Floats

    @property
    def end(self) -> int:
        return self.first + len(self.chances)


def poisson_weights(mean: float) -> Weights:
    """Build the probabilities outwards from the mode, so that none overflows."""
    mode = int(mean)
    reach = int(10 * math.sqrt(mean)) + 40
    first = max(mode - reach, 0)
    # w(n) / w(n - 1) = mean / n
    below = np.cumprod(np.arange(mode, first, -1) / (mean or 1))[::-1]
    above = np.cumprod(mean / np.arange(mode + 1, mode + reach))
    weights = np.concatenate([below, [1.0], above])
    return Weights(first, weights / weights.sum())
