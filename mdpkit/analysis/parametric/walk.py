"""Follow the best policy as the coefficient moves, from one breakpoint to the next."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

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
        return cls(family.model_rows(evaluation), worth, family.visited(evaluation), end, is_kink, following is None)


def walk(family: Family, evaluation: Evaluation, origin: float, direction: int) -> Iterator[Stretch]:
    """Start from a policy that is best at `origin`, and go up (1) or down (-1) for as long as there is a best one."""
    position = reached = origin
    while True:
        family.confirm(evaluation, position)
        crossing, clear = _next_crossing(evaluation, direction)
        if math.isinf(clear):
            family.confirm(evaluation, clear)
            yield Stretch.of(family, evaluation, clear, None)
            return
        position = _further(position, crossing, direction)
        family.confirm(evaluation, position)
        Progress.report(f"coefficient {position:.6g}")
        # Just past the crossing, ties that exist only at the breakpoint are gone, and with them any cycling.
        reached = _further(reached, clear, direction)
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


def _next_crossing(evaluation: Evaluation, direction: int) -> tuple[float, float]:
    """Find where the first action draws level with the policy's, and where it is ahead by more than rounding."""
    lines = evaluation.advantages
    rising = np.flatnonzero(direction * lines.terms[1] > 0)
    if not len(rising):
        return direction * math.inf, direction * math.inf
    (intercepts, slopes), errors = lines.terms[:, rising], lines.errors[:, rising]
    crossings = -intercepts / slopes
    clear = crossings + 2 * (errors[0] + np.abs(crossings) * errors[1]) / slopes
    first = int(np.argmin(np.where(np.isfinite(clear), direction * clear, np.inf)))
    if not np.isfinite(clear[first]):
        return direction * math.inf, direction * math.inf
    return float(crossings[first]) + 0.0, float(clear[first])


def _further(first: float, second: float, direction: int) -> float:
    return first if is_same(first, second) or direction * first > direction * second else second
