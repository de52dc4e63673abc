"""What a user has asked of a solve, whichever part of the problem is in hand."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

from mdpkit.solvers.algorithms.methods import AUTO, Method
from mdpkit.solvers.engine.monitor import Monitor
from mdpkit.solvers.engine.tolerance import Tolerance


@dataclass(frozen=True, eq=False)
class Job:
    """With the defaults it is a side job, whose iterations are not the user's."""

    tolerance: Tolerance
    method: Method = AUTO
    monitor: Monitor = field(default_factory=Monitor)

    def aiming_at(self, tolerance: Tolerance) -> Job:
        return replace(self, tolerance=tolerance)
