"""Estimate what a cut that the user has made does to a solution.

The user's rules hold the cut, so it cannot be moved. But a move that it turns away would have changed the values by
about their steepest slope, and the policy tells how often that happens. A policy may also keep away from the edge just
because it is there, so the time spent *near* it counts too.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mdpkit.chains import MarkovChain
from mdpkit.chains.long_run import visits
from mdpkit.cores import core
from mdpkit.errors import ConvergenceError, TruncationWarning, warn
from mdpkit.linalg.arrays import Floats
from mdpkit.solvers.core import SolutionCore
from mdpkit.solvers.objectives.base import Objective
from mdpkit.states.cuts import CutOff, cut_offs

# So much of the way from 0 to a cut counts as near it.
NEAR = 0.1
# A cut is warned of if it changes the result by this share.
NOTICEABLE = 1e-6


class Effect(NamedTuple):
    cut: CutOff
    change: float  # of the gain, or of the value at the start


class Truncation(NamedTuple):
    effects: list[Effect]
    start: int  # the model's own, or else the state that is farthest from all cuts


def truncation(objective: Objective[Any], chain: MarkovChain, values: Floats) -> Truncation:
    states = chain.states
    cuts = list(cut_offs(states, states.truncated))
    start = core(states).start
    if start is None:
        start = int(np.argmax(np.min([np.full(len(states), np.inf), *(cut.depths for cut in cuts)], axis=0)))
    try:
        moves = _moves(objective, chain, start)
    except ConvergenceError:
        return Truncation([Effect(cut, math.nan) for cut in cuts], start)
    return Truncation([Effect(cut, _exposure(cut, moves) * _steepest(cut, values)) for cut in cuts], start)


def warn_of_effects(found: Truncation, solution: SolutionCore, bound: float) -> None:
    objective = solution.objective
    result = float(solution.outcome[found.start])
    origin = "" if objective.has_gain else f" from {core(objective.model.states).describe(found.start)}"
    for cut, change in found.effects:
        if change > max(NOTICEABLE * abs(result), bound):
            warn(
                f"cutting {cut.variable} off at {cut.end} may change the {objective.noun} of {result:.6g}{origin} by "
                f"roughly {change:.1g}, and the policy with it; move the cut outwards, or make the variable Unbounded",
                TruncationWarning,
            )


def _moves(objective: Objective[Any], chain: MarkovChain, start: int) -> Floats:
    """Count the moves out of each state: per unit of time for a gain, and otherwise in all, with their discount."""
    inside = core(chain)
    layers = inside.layers
    count = len(chain.states)
    pairs = layers.pairs
    first = (np.arange(pairs.state_count) == start).astype(float)
    if objective.has_gain:
        times = inside.long_run.limit(first[:count]).probabilities
    else:
        ended = objective.stops
        if ended is None:
            ended = np.zeros(count, bool) if objective.fading else inside.long_run.recurrent
        goes_on = ~np.pad(ended, (0, pairs.state_count - count))
        times = visits(pairs, goes_on, first, decay=objective.fading / layers.depth).probabilities[:count]
    moves = times * pairs.outflow[:count]
    return np.maximum(moves, inside.activity.credit(inside.activity.split(moves)))


def _exposure(cut: CutOff, moves: Floats) -> float:
    """Give the most moves that are made at any one depth near the cut."""
    is_on_line = np.isfinite(cut.depths)
    depths = cut.depths[is_on_line].astype(np.int64)
    near = max(math.floor(NEAR * cut.room), 1)
    return float(np.bincount(depths, moves[is_on_line])[: near + 1].max())


def _steepest(cut: CutOff, values: Floats) -> float:
    inner = np.flatnonzero(cut.outward >= 0)
    with np.errstate(invalid="ignore"):
        slopes = np.abs(values[cut.outward[inner]] - values[inner])
    return float(slopes[np.isfinite(slopes)].max(initial=0))
