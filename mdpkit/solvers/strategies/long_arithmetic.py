"""The last resort for chains that take astronomically long to cross between their parts: as many digits as it takes.

The weights limit how long any policy can take to reach a state that it reaches at all. A discount far slower than
that changes no gain and no total by a visible amount, and the discounted problem has a one-line error bound.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from decimal import MAX_EMAX, MIN_EMIN, Decimal, localcontext
from typing import NamedTuple

import numpy as np

from mdpkit.chains.long_run import LongRun
from mdpkit.errors import ConvergenceError
from mdpkit.linalg.arrays import EPSILON, Floats, Indices, largest, run_of_each
from mdpkit.linalg.graphs.paths import closed_classes
from mdpkit.linalg.operators.pairs import COMPILE_ABOVE_ENTRIES
from mdpkit.linalg.systems.direct.band import Band
from mdpkit.solvers.engine.answer import Answer
from mdpkit.solvers.engine.driver import Check, Estimate, drive
from mdpkit.solvers.engine.monitor import Monitor
from mdpkit.solvers.engine.problem import Problem
from mdpkit.solvers.engine.tolerance import Tolerance
from mdpkit.solvers.strategies.decimal_equation import DecimalEquation

# Results can be right to this many digits of the first policy's largest reward.
DIGITS = 40
# Multiplications for one policy, each counted as (digits + 200) ** 2: a few seconds.
MOST_WORK = 1e12
REASON = "policies evaluated with long numbers, as the chain takes too long to cross between its parts for float64"


class Rounded(NamedTuple):
    """An iterate of long numbers, back in float64."""

    outcome: Floats  # each state's gain, or else its total
    rows: Indices
    error: float  # neither the discount nor the residuals move any policy's figure by more


def solve_with_long_numbers(problem: Problem, first: Answer, tolerance: Tolerance, monitor: Monitor) -> Answer | None:
    """Run policy iteration from the first answer's policy; None if that would take too long."""
    entries = problem.pairs.matrix.nnz
    if entries > 2 * COMPILE_ABOVE_ENTRIES:
        return None
    band = Band.narrowest(problem.pairs.graph()[: problem.free, : problem.free])
    powers = _longest_time(problem)
    # A total grows with the time until the end, and the discount's effect on it with the square of that time.
    growth = 0 if problem.has_gain else powers
    accuracy = DIGITS + _digits_of_penalties(problem, first.rows)
    slowness = powers + growth + accuracy + 1
    digits = slowness + growth + 2 * accuracy
    if (band.work + entries) * (digits + 200) ** 2 > MOST_WORK:
        return None
    with localcontext(prec=digits, Emax=MAX_EMAX, Emin=MIN_EMIN):
        decay = Decimal(problem.clock).scaleb(-slowness)
        iterates = _policy_iteration(problem, first, decay, band.order, accuracy)
        return drive(iterates, _RoundedCheck(problem, first), tolerance, monitor)


def _policy_iteration(
    problem: Problem, first: Answer, decay: Decimal, order: Indices, accuracy: int
) -> Iterator[Rounded]:
    """The `accuracy` is in digits of the largest reward."""
    known = first.values[problem.free :]
    equation = DecimalEquation(problem, decay, order, known)
    if problem.has_gain:
        unit = decay  # the gain is the discounted value times the decay
        size = largest(problem.rewards)
    else:
        unit = Decimal(1)
        size = largest(problem.rewards) / problem.clock + largest(known)
    least_error = Decimal(size).scaleb(-accuracy)  # which covers the discount
    policy = first.rows.tolist()
    while True:
        values = equation.evaluate(policy)
        policy, residual = equation.improve(values, policy, margin=least_error * decay / unit / 2)
        error = residual * unit / decay
        outcome = np.array([float(unit * value) for value in values])
        yield Rounded(outcome, np.array(policy), float(max(error, least_error)))
        if error <= least_error:
            return


class _RoundedCheck(Check[Rounded]):
    def __init__(self, problem: Problem, first: Answer) -> None:
        self._problem = problem
        self._first = first

    def estimate(self, proposal: Rounded) -> Estimate:
        return Estimate(proposal.error, largest(proposal.outcome), proposal.error)

    def certify(self, proposal: Rounded | None, tolerance: Tolerance, *, is_last: bool) -> Answer:
        if proposal is None:
            return self._first
        problem = self._problem
        outcome, rows, error = proposal
        # The discount and the residuals each move the best figure and the policy's.
        bound = 5 * error + EPSILON * largest(outcome)
        answer = replace(self._first, rows=rows, bound=bound, reason=REASON, failure=None)
        chain = problem.pairs.choose(rows)
        if not problem.has_gain:
            is_ending = (closed_classes(chain)[: problem.free] < 0).all()
            return replace(answer, values=outcome, bound=bound if is_ending else math.inf)
        try:
            bias = LongRun(chain).gains_and_bias(problem.rewards[rows])[1] / problem.scale
        except ConvergenceError:
            bias = np.full(len(rows), np.nan)
        gains = np.broadcast_to(outcome[problem.classes.highest(outcome)], len(rows)).copy()
        return replace(answer, values=bias, gains=gains, bound=bound + largest(gains - outcome))

    def uncertified(self, proposal: Rounded | None) -> Answer:
        return self._first


def _digits_of_penalties(problem: Problem, rows: Indices) -> int:
    """Give by how many powers of ten the largest reward exceeds the policy's own."""
    own = largest(problem.rewards[rows])
    return int(math.log10(largest(problem.rewards)) - math.log10(own)) if own else 0


def _longest_time(problem: Problem) -> int:
    """Give a power of ten above the mean time, in clock ticks, that any policy takes to reach what it must reach.

    Some path without repeats leads there, so each attempt of S jumps succeeds with at least the product of every
    state's smallest jump probability.
    """
    pairs = problem.pairs
    rows = run_of_each(pairs.moves.indptr)
    rarity = np.zeros(pairs.state_count)
    np.maximum.at(rarity, pairs.owners[rows], np.log10(pairs.outflow[rows]) - np.log10(pairs.moves.data))
    slowest = problem.scale * pairs.outflow[pairs.outflow > 0].min(initial=problem.clock / problem.scale)
    attempts = float(rarity.sum())
    ticks_per_attempt = math.log10(pairs.state_count) + math.log10(problem.clock) - math.log10(slowest)
    return math.ceil(attempts + ticks_per_attempt) + 1
