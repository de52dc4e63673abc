"""What the rest of mdpkit may know of a `Solution`."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from mdpkit.linalg.arrays import Floats, Indices
from mdpkit.linalg.operators.mixing import Mix
from mdpkit.solvers.limits.question import Limit
from mdpkit.solvers.objectives.base import Objective


class Limited(NamedTuple):
    """What a solve under limits found besides its policy. Amounts are in the model's own sense."""

    limits: Sequence[Limit]
    attained: Sequence[float]
    prices: Sequence[float]
    start: Floats | None
    deterministic: Indices | None  # action indices
    loss: float  # of that policy against the optimum
    evaluate: Callable[..., Any]  # since a solution cannot import what makes solutions


class SolutionCore(NamedTuple):
    objective: Objective[Any]
    # The policy's pair in each state, or its joint action: the likeliest, and for a horizon that of the first period.
    rows: Indices
    gains: Floats | None  # None unless the criterion is the average
    outcome: Floats  # what the error bound is about: the gains, or else the values
    is_optimized: bool  # False for a policy of the user's
    mix: Mix | None  # None unless the policy is randomized
    limited: Limited | None
    # Why the values are not those of one deterministic policy in the Bellman equation, if they are not.
    obstacle: str
    # The action indices, with a row for each period of a plan. Under choices, each is followed by those of the options.
    indices: Indices
    cut_error: float | None  # the estimate for the cut that `solve` has made, without that for any of the user's
    widest_bound: float  # the error bound, or a wider one if that is needed to cover all periods of a plan
