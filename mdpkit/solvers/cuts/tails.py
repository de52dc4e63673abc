"""How far out the process goes on each side of a cut, judged by its steady state."""

import math
from typing import NamedTuple

import numpy as np

from mdpkit.solvers.cuts.trial import Trial
from mdpkit.states.box import Side

# A tail falls if the last quarter of the cut holds at most this share of what the quarter before it does.
FALLING = 0.9
# A geometric tail is carried on to at most so many times the extent, and any other to twice.
FARTHEST = 16
# So that the next cut is seldom just too small.
SPARE = 1.05


class Tail(NamedTuple):
    side: Side
    needed: float  # the extent to try next; at most the present one if that is enough
    is_piled: bool  # the probabilities do not fall towards the cut
    weight: float  # the probability of the last quarter, if that is not negligible


def tails_of(trial: Trial, negligible: float) -> list[Tail]:
    """The cut may leave out a `negligible` probability."""
    return [_tail(trial, side, extent, negligible) for side, extent in trial.box]


def _tail(trial: Trial, side: Side, extent: int, negligible: float) -> Tail:
    distances = np.maximum(side.distances(trial.columns), 0)
    at_least = np.cumsum(np.bincount(distances, trial.shares, extent + 2)[::-1])[::-1]  # P(distance >= d)
    quarter = extent // 4
    second, third, last = -np.diff(at_least[extent + 1 - quarter * np.arange(3, -1, -1)])
    if last <= negligible:
        return Tail(side, extent, False, 0.0)
    if not last < FALLING * third:
        return Tail(side, 2 * extent, True, last)
    # Each further quarter holds `ratio` times as much, so beyond k more lies last ratio^(k + 1) / (1 - ratio).
    ratio = last / third
    quarters = math.log(negligible * (1 - ratio) / last) / math.log(ratio) - 1
    if quarters <= 0:
        return Tail(side, extent, False, 0.0)
    is_geometric = third < second and math.log(ratio) > 1.3 * math.log(third / second)
    reach = FARTHEST if is_geometric else 2
    return Tail(side, min(SPARE * (extent + quarters * quarter), reach * extent), False, last)
