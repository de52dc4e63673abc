"""What the rest of mdpkit may know of a `Solution`."""

from typing import NamedTuple

from mdpkit.linalg.arrays import Floats, Indices


class SolutionCore(NamedTuple):
    rows: Indices  # the policy's pair in each state; for a finite horizon, in the first period
    gains: Floats | None  # None unless the criterion is the average
    outcome: Floats  # what the error bound is about: the gains, or else the values
    is_optimized: bool  # False for a policy of the user's
