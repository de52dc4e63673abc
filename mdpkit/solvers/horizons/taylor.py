"""A short step of time, which ends where the policy should change (Miller 1968).

A Taylor polynomial gives the values under a fixed policy. Every pair's advantage is then a polynomial too, and the step
ends where one first exceeds a small allowance.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from mdpkit.linalg.arrays import EPSILON, Floats, Indices, largest
from mdpkit.linalg.operators.bellman import scores
from mdpkit.runtime.deadline import check_deadline
from mdpkit.solvers.horizons.leaps import Leap, Outset
from mdpkit.solvers.horizons.rivals import Rivals

# A step lasts at most one jump of the fastest state, so the terms fall below 2**k / k! of the first.
MOST_TERMS = 30


class Stretch(NamedTuple):
    """How far a step gets before its policy is beaten."""

    share: float  # of the step
    advantage: float  # a bound on the integral of the largest advantage, in steps


def taylor_step(rivals: Rivals, outset: Outset, step: float, *, is_contested: bool) -> Leap:
    """Go back by at most `step`."""
    slopes = outset.slopes
    rows = outset.rows
    noise = outset.noise + 4 * (rivals.roundings + EPSILON * MOST_TERMS) * largest(rivals.taken(np.abs(slopes), rows))
    allowance = max(outset.margin / rivals.summands, 4 * noise)
    terms = _taylor_terms(rivals, slopes, rows, step, negligible=max(noise, allowance / 1e4))
    polynomials = terms[:-1]
    stretch = _until_beaten(rivals.advantages(polynomials, rows), allowance) if is_contested else Stretch(1.0, 0.0)

    # The change is the integral of the policy's score over the stretch.
    powers = np.arange(1, len(terms))
    change = (step * stretch.share**powers / powers) @ rivals.taken(polynomials, rows)
    remainder = 2 * (rivals.summands * largest(terms[-1]) + noise)
    advantage = rivals.summands * stretch.advantage
    return Leap(step * stretch.share, change, step * (advantage + stretch.share * remainder))


def _taylor_terms(rivals: Rivals, slopes: Floats, rows: Indices, step: float, negligible: float) -> Floats:
    """Give each pair's score as a polynomial in the share of the step. The last term is the remainder."""
    problem = rivals.problem
    no_rewards = np.zeros(len(slopes))
    terms = [slopes]
    while len(terms) < 2 or (largest(terms[-1]) > negligible and len(terms) < MOST_TERMS):
        check_deadline()
        # term[k] = Q (step / k * term[k - 1] of the policy's pairs)
        change = step / len(terms) * rivals.taken(terms[-1], rows)
        terms.append(scores(problem.pairs, no_rewards, problem.scale, change))
    return np.array(terms)


def _until_beaten(advantages: Floats, allowance: float) -> Stretch:
    """Follow the advantages, a polynomial in each column, for as long as none exceeds the allowance.

    A polynomial lies below its largest Bernstein coefficient, and halving the interval sharpens that (Farouki 2012).
    """
    to_bernstein, left_half, right_half = _bernstein(len(advantages))
    may_be_positive = advantages[0] + np.maximum(advantages[1:], 0).sum(axis=0) > 0
    waiting = [(1.0, to_bernstein @ advantages[:, may_be_positive])]  # pieces of the step, the next one last
    share = integral = 0.0
    while waiting:
        width, piece = waiting.pop()
        ceilings = piece.max(axis=0, initial=0)
        ceiling = float(ceilings.max(initial=0))
        if ceiling <= allowance or width < EPSILON:
            share += width
            integral += width * ceiling
        elif share and piece[0].max() > allowance / 2:
            break
        else:
            positive = piece[:, ceilings > 0]
            waiting += [(width / 2, right_half @ positive), (width / 2, left_half @ positive)]
    return Stretch(share, integral)


@cache
def _bernstein(count: int) -> tuple[Floats, Floats, Floats]:
    """Give the matrices from powers to Bernstein coefficients, and from those to the two halves' (de Casteljau)."""
    choose = np.array([[math.comb(row, column) for column in range(count)] for row in range(count)], float)
    left = choose / 2.0 ** np.arange(count)[:, None]
    return choose / choose[-1], left, left[::-1, ::-1].copy()
