"""A long stretch of time under one policy, by backward uniformization (Buchholz and Schulz 2011).

With a clock that ticks once a `stay`, the values change in a time t by

    u(t) = sum over n of Poisson(n; t / stay) u[n],  where u[0] = 0 and u[n + 1] = u[n] + stay * slope[n]

and slope[n] is the policy's score at u[n]. Every pair's score at u(t) is the same mixture of its scores at the u[n], so
the leads of other actions at the jumps bound what any policy can gain. Once all states have nearly one slope, the later
u[n] are taken to lie on straight lines. No later slope leaves the present range, whose width bounds the error.
"""

import math
from typing import NamedTuple

import numpy as np

from mdpkit.linalg.arrays import EPSILON, Floats, Indices, largest
from mdpkit.linalg.poisson import LEFT_OUT, SPARE_CLOCK, poisson_weights
from mdpkit.runtime.threads import ENTRIES_PER_PIECE
from mdpkit.solvers.horizons.rivals import Rivals, Walk

# Slopes settle geometrically, so two more digits cost little. They are those of the values that are small.
SETTLED_SHARE = 0.01


class Outset(NamedTuple):
    """Where a stretch of time starts. The last three are per unit of time."""

    slopes: Floats  # the score of each pair
    rows: Indices
    noise: float  # limits the error of those scores
    allowance: float  # the error that the stretch may bring
    margin: float  # a smaller lead of another action is passed over


class Leap(NamedTuple):
    time: float
    change: Floats  # of the values
    error: float


class Beaten(NamedTuple):
    """Another action comes too far ahead, but probably not within this time."""

    time: float


def leap(rivals: Rivals, outset: Outset, time: float, room: float) -> Leap | Beaten:
    """Go back by `time`, or by all the `room` if the slopes settle early."""
    slopes, rows, _, allowance, margin = outset
    stay = 1 / (SPARE_CLOCK * rivals.clock)
    weights = poisson_weights(time / stay)
    chances = np.pad(weights.chances, (weights.first, 0))
    at_least = np.cumsum(chances[::-1])[::-1]  # P(N >= n)
    spent = stay * np.append(at_least[1:], 0)  # the expected time between jump n and the next

    walk = Walk(slopes, rows, stay, *np.zeros((3, len(rows))))
    longest_batch = max(ENTRIES_PER_PIECE // (rivals.problem.pairs.matrix.nnz + len(rows)), 1)
    leads = np.zeros(len(chances))
    lost = 0.0
    size = 0.0
    done = 0
    is_settled = False
    while done < len(chances) and not is_settled:
        batch = slice(done, min(done + min(done // 4 + 1, longest_batch), len(chances)))
        leads[batch], lows, highs, sizes = rivals.jump(walk, chances[batch]).T
        done = batch.stop
        lost += float(leads[batch] @ spent[batch])
        if lost > margin * time:
            return Beaten(stay * _well_below(int(np.argmax(leads > margin))))
        size = max(size, float(sizes.max()))
        gap = float(highs[-1] - lows[-1])
        # The best policy may earn more and this one less, so rounding counts twice.
        noise = 2 * (outset.noise + rivals.roundings * (2 * rivals.clock * size + largest(walk.slopes)))
        is_settled = gap <= max(SETTLED_SHARE * allowance, noise)

    last = done - 1
    is_weightless = last <= weights.first  # the jumps before it, which a longer time weighs even less
    if is_weightless and max(gap, noise) <= allowance:
        time = room
        walked = last * stay
        straight = time - walked
        change = walk.values + walk.slopes * straight
        summed = 0
    else:
        walked = min(time, last * stay)
        straight = float(spent[last:].sum())
        change = walk.total + float(chances[done:].sum()) * walk.values + walk.slopes * straight
        summed = len(weights.chances)

    adding = EPSILON * size * walked / stay
    weighing = 4 * EPSILON * (summed + 2) * (size + largest(walk.slopes) * straight)
    unsettled = gap * (straight + LEFT_OUT * time)
    return Leap(time, change, lost + unsettled + noise * time + adding + weighing)


def _well_below(count: int) -> float:
    """Give the Poisson mean that lies six standard deviations below a count."""
    return (math.sqrt(count + 9) - 3) ** 2
