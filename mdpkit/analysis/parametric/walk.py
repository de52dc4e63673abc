"""Follow the best policy as the coefficient moves, from one breakpoint to the next."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mdpkit.analysis.parametric.affine import EndlessError, Evaluation
from mdpkit.analysis.parametric.family import Family
from mdpkit.display import Progress
from mdpkit.linalg.arrays import Floats, Indices, Mask

# Breakpoints closer than this share of their size count as one.
RESOLUTION = 1e-10
TINY = 1e-100


@dataclass(frozen=True, eq=False)
class Stretch:
    """A policy is best from where the last stretch ended up to `end`."""

    rows: Indices
    worth: Floats  # intercepts and slopes: a column for each state, or one for all
    visited: Mask
    end: float
    ends_in_kink: bool
    is_last: bool  # the end is infinite, or a total is unbounded beyond it

    @classmethod
    def of(cls, family: Family, evaluation: Evaluation, end: float, following: Evaluation | None) -> "Stretch":
        is_kink = following is None or family.is_kink(evaluation, following)
        worth = family.by_state(evaluation.worth.terms)
        if evaluation.recurrent is not None and np.allclose(worth, worth[:, :1], rtol=1e-13, atol=0):
            worth = worth[:, :1].copy()
        return cls(
            rows=family.model_rows(evaluation),
            worth=worth,
            visited=family.visited(evaluation),
            end=end,
            ends_in_kink=is_kink,
            is_last=following is None,
        )


class Crossing(NamedTuple):
    """The coefficients at which an action catches up with the policy's."""

    level: float  # it draws level
    clear: float  # it is ahead by more than rounding


def walk(family: Family, evaluation: Evaluation, origin: float, direction: int) -> Iterator[Stretch]:
    """Start from a policy that is best at `origin`, and go up (1) or down (-1) for as long as there is a best one."""
    position = reached = origin
    while True:
        family.confirm(evaluation, position)
        crossing = _next_crossing(evaluation, direction)
        if crossing is None:
            end = direction * math.inf
            family.confirm(evaluation, end)
            yield Stretch.of(family, evaluation, end, None)
            return
        position = _further(position, crossing.level, direction)
        family.confirm(evaluation, position)
        Progress.report(f"coefficient {position:.6g}")
        # Just past the crossing, ties that exist only at the breakpoint are gone, and with them any cycling.
        reached = _further(reached, crossing.clear, direction)
        reached += direction * (RESOLUTION * abs(reached) + TINY)
        try:
            following = family.settle(evaluation, reached)
        except EndlessError:
            yield Stretch.of(family, evaluation, position, None)
            return
        yield Stretch.of(family, evaluation, position, following)
        evaluation = following


def is_same(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=RESOLUTION)


def _next_crossing(evaluation: Evaluation, direction: int) -> Crossing | None:
    """Find the first action to get ahead of the policy's, if any ever does."""
    lines = evaluation.advantages
    rising = np.flatnonzero(direction * lines.slopes > 0)
    if not len(rising):
        return None
    intercepts, slopes = lines.terms[:, rising]
    intercept_errors, slope_errors = lines.errors[:, rising]
    # intercept + slope * coefficient = 0
    level = -intercepts / slopes
    clear = level + 2 * (intercept_errors + np.abs(level) * slope_errors) / slopes
    first = int(np.argmin(np.where(np.isfinite(clear), direction * clear, np.inf)))
    if not np.isfinite(clear[first]):
        return None
    return Crossing(float(level[first]) + 0.0, float(clear[first]))  # adding 0.0 turns -0.0 into 0.0


def _further(first: float, second: float, direction: int) -> float:
    return first if is_same(first, second) or direction * first > direction * second else second
