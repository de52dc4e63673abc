"""Confidence intervals from one long run, by the method of batch means."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from mdpkit.linalg.arrays import Floats, Indices, Matrix

BATCHES = 20
# Each batch is tallied in slices, whose correlation shows whether the batches are long enough.
SLICES = 8
# For slices correlated by this much, the batches understate the variance by about a seventh.
CORRELATION_LIMIT = 0.5
TOO_SHORT = "the run is too short"
TOO_RARE = "seen too rarely"


@dataclass(frozen=True, repr=False)
class Estimate:
    """A simulated figure and its confidence interval. ``x in estimate`` tells whether the interval holds x.

    Attributes
    ----------
    value, half_width : float
    doubt : str
        Empty, or why the interval cannot be trusted.
    """

    value: float
    half_width: float
    doubt: str = ""

    @property
    def low(self) -> float:
        """The lower end of the interval."""
        return self.value - self.half_width

    @property
    def high(self) -> float:
        """The upper end of the interval."""
        return self.value + self.half_width

    def __contains__(self, number: float) -> bool:
        return self.low <= number <= self.high or math.isclose(number, self.value, rel_tol=1e-12)

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        return f"{self.value:.6g} +/- {self.half_width:.2g}" + (f" (in doubt: {self.doubt})" if self.doubt else "")


def batch_means(slices: Floats, confidence: float, *, is_random: bool) -> Estimate:
    """Make an interval from the averages over consecutive slices of equal length."""
    from scipy.special import stdtrit

    means = slices.reshape(BATCHES, SLICES).mean(axis=1)
    # t(n - 1) * s / sqrt(n), for n batches
    half_width = stdtrit(BATCHES - 1, (1 + confidence) / 2) * means.std(ddof=1) / math.sqrt(BATCHES)
    return Estimate(float(means.mean()), float(half_width), _doubt(slices, means) if is_random else "")


def ratio_of_means(totals: Floats, counts: Floats, confidence: float, *, is_random: bool) -> Estimate:
    """Make an interval for an average over firings, from each slice's total and its number of firings.

    By the delta method, the ratio r varies as the mean of (total - r * count) / mean count does.
    """
    ratio = totals.sum() / counts.sum()
    linear = batch_means(ratio + (totals - ratio * counts) / counts.mean(), confidence, is_random=is_random)
    # Where the totals are nearly all zero, the counts alone would make the batches differ.
    is_rare = batch_means(totals, confidence, is_random=is_random).doubt == TOO_RARE
    return Estimate(float(ratio), linear.half_width, TOO_RARE if is_rare else linear.doubt)


def _doubt(slices: Floats, means: Floats) -> str:
    # Batches agree exactly only where nothing happened in them.
    alike = np.isclose(means, np.median(means), rtol=1e-11, atol=0)
    if alike.sum() >= BATCHES / 3:
        return TOO_RARE
    deviations = slices - slices.mean()
    if deviations[1:] @ deviations[:-1] > CORRELATION_LIMIT * (deviations @ deviations):
        return TOO_SHORT
    return ""


def time_by_slice(edges: Floats, ends: Floats, states: Indices, state_count: int) -> Matrix:
    """Give the time that each slice spends in each state, for stays that end at the times given."""
    # The time between two neighbouring cuts lies in one slice and in one stay.
    cuts = np.sort(np.append(edges, ends[(ends > edges[0]) & (ends < edges[-1])]), kind="stable")
    slices = np.searchsorted(edges, cuts[1:]) - 1
    stays = np.searchsorted(ends, cuts[1:])
    return sp.csr_array((np.diff(cuts), (slices, states[stays])), shape=(len(edges) - 1, state_count))


def count_by_slice(slices: Indices, kinds: Indices, kind_count: int) -> Matrix:
    """Count things of each kind in each slice, leaving out those before the first slice or after the last."""
    shape = BATCHES * SLICES, kind_count
    inside = (slices >= 0) & (slices < shape[0])
    return sp.csr_array((np.ones(inside.sum()), (slices[inside], kinds[inside])), shape=shape)
