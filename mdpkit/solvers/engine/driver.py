"""The one loop that stops every algorithm: at the tolerance, at a limit, or with the cause of a failure.

An algorithm only *proposes*. A `Check` gives each proposal a free estimate of its error. Once that looks small enough,
the check proves a bound, and only the bound can end the work as a success.
"""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from mdpkit.runtime.deadline import OutOfTimeError, deadline
from mdpkit.solvers.engine.answer import Answer
from mdpkit.solvers.engine.failures import STOPS, Failure, cause_of
from mdpkit.solvers.engine.monitor import Monitor
from mdpkit.solvers.engine.tolerance import Tolerance

Proposal = TypeVar("Proposal")

# After the time limit, bounding the best result so far may take this many seconds.
GRACE = 0.5


class Estimate(NamedTuple):
    """A guess at how good a proposal is. It proves nothing."""

    error: float
    size: float  # of the result, for a relative tolerance
    remaining: float  # what the algorithm drives to zero: the span of the residuals, or the time still to plan
    is_whole: bool = True  # False for a plan that does not cover its horizon yet

    def beats(self, other: "Estimate") -> bool:
        return self.error <= other.error or self.remaining <= other.remaining


class Check(ABC, Generic[Proposal]):
    """Judges proposals. In place of one it may get None, which stands for the start."""

    @abstractmethod
    def estimate(self, proposal: Proposal) -> Estimate: ...

    @abstractmethod
    def certify(self, proposal: Proposal | None, tolerance: Tolerance, *, is_last: bool) -> Answer:
        """Bound the error. Unless this is the last chance, no trouble is taken over a bound above the tolerance."""

    @abstractmethod
    def uncertified(self, proposal: Proposal | None) -> Answer:
        """Give the answer with an infinite bound, when there is no time for another."""


def drive(proposals: Iterable[Proposal], check: Check[Proposal], tolerance: Tolerance, monitor: Monitor) -> Answer:
    """Give the first answer that meets the tolerance, or else the best one, with the cause of the failure."""
    best: Proposal | None = None
    best_estimate = Estimate(math.inf, 0.0, math.inf)
    caution = 1.0  # by how much the estimate is taken to flatter
    cause = None
    with np.errstate(all="ignore"):  # overflow and its like show up as an infinite bound
        try:
            for proposal in proposals:
                estimate = check.estimate(proposal)
                monitor.record(estimate.error)
                if estimate.beats(best_estimate):
                    best = proposal
                    best_estimate = estimate
                wanted = tolerance.at(estimate.size)
                if estimate.is_whole and caution * estimate.error <= wanted:
                    answer = check.certify(proposal, tolerance, is_last=False)
                    if answer.meets(tolerance):
                        return answer
                    caution = _raised(caution, estimate.error, answer.bound, wanted)
                monitor.check_limits()
        except STOPS as stop:
            cause = cause_of(stop)
        return _conclude(check, best, tolerance, cause)


def salvage(check: Check[Proposal], best: Proposal | None, tolerance: Tolerance, failure: Failure) -> Answer:
    """Bound what had been reached at a limit, if that can be done at once."""
    try:
        with deadline(time.monotonic() + GRACE), np.errstate(all="ignore"):
            return check.certify(best, tolerance, is_last=True).failing(failure)
    except OutOfTimeError:
        return check.uncertified(best).failing(failure)


def _conclude(check: Check[Proposal], best: Proposal | None, tolerance: Tolerance, cause: Failure | None) -> Answer:
    """Without a `cause`, the algorithm has ended because it makes no more progress."""
    if cause is Failure.TIME:
        return salvage(check, best, tolerance, cause)
    try:
        answer = check.certify(best, tolerance, is_last=True)
    except OutOfTimeError:
        return salvage(check, best, tolerance, Failure.TIME)
    if answer.meets(tolerance):
        return answer
    return answer.failing(cause or answer.failure or Failure.ROUNDING)


def _raised(caution: float, error: float, bound: float, wanted: float) -> float:
    """After a bound that fell short, wait for an estimate that is a hundred times smaller, or small enough."""
    if not error:
        return caution
    hundredfold = 100 * max(caution, wanted / error)
    enough = 2 * bound / error
    return min(hundredfold, enough)
