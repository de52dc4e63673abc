"""The last resort for chains that take astronomically long to cross between their parts: as many digits as it takes.

The weights limit how long any policy can take to reach a state that it reaches at all. A discount far slower than
that changes no gain and no total by a visible amount, and the discounted problem has a one-line error bound.
"""

import math
from dataclasses import replace
from decimal import MAX_EMAX, MIN_EMIN, Decimal, localcontext

import numpy as np

from mdpkit.chains.long_run import LongRun
from mdpkit.errors import ConvergenceError
from mdpkit.linalg.arrays import EPSILON, Floats, Indices, largest
from mdpkit.linalg.graphs.paths import closed_classes
from mdpkit.linalg.operators.pairs import COMPILE_ABOVE_ENTRIES
from mdpkit.linalg.systems.direct.band import Band
from mdpkit.runtime.deadline import check_deadline
from mdpkit.solvers.answer import Answer
from mdpkit.solvers.monitor import Monitor
from mdpkit.solvers.problem import Problem

# Results are right to this many digits of the largest reward.
DIGITS = 40
# Multiplications for one policy, each counted as (digits + 200) ** 2: a few seconds.
MOST_WORK = 1e12
REASON = "policies evaluated with long numbers, as the chain takes too long to cross between its parts for float64"


def solve_with_long_numbers(problem: Problem, answer: Answer, monitor: Monitor) -> Answer | None:
    """Run policy iteration from the answer's policy; None if that would take too long."""
    if problem.pairs.matrix.nnz > 2 * COMPILE_ABOVE_ENTRIES:
        return None
    band, powers = Band.narrowest(problem.pairs.graph()[: problem.free, : problem.free]), _longest_time(problem)
    slowness = (powers if problem.is_average else 2 * powers) + DIGITS + 1
    digits = slowness + (0 if problem.is_average else powers) + 2 * DIGITS
    if (band.work + problem.pairs.matrix.nnz) * (digits + 200) ** 2 > MOST_WORK:
        return None
    known = answer.values[problem.free :]
    with localcontext(prec=digits, Emax=MAX_EMAX, Emin=MIN_EMIN):
        decay = Decimal(problem.clock).scaleb(-slowness)
        unit = decay if problem.is_average else Decimal(1)
        size = largest(problem.rewards) / (1 if problem.is_average else problem.clock) + np.abs(known).max(initial=0)
        allowed = Decimal(size).scaleb(-DIGITS)
        equations, policy = _Equations(problem, decay, band.order, known), answer.rows.tolist()
        while True:
            values = equations.solve(policy)
            policy, residual = equations.improve(values, policy, allowed * decay / unit / 2)
            error = residual * unit / decay
            monitor.record(float(error))
            if error <= allowed:
                break
            monitor.check_limits()
        numbers, rows = np.array([float(unit * value) for value in values]), np.array(policy)
    # The discount and the residual each move the best and the policy's figure by at most `allowed`.
    answer = replace(answer, rows=rows, bound=5 * float(allowed) + EPSILON * largest(numbers), reason=REASON)
    chain = problem.pairs.choose(rows)
    if not problem.is_average:
        is_ending = (closed_classes(chain)[: problem.free] < 0).all()
        return replace(answer, values=numbers, bound=answer.bound if is_ending else math.inf)
    try:
        bias = LongRun(chain).gains_and_bias(problem.rewards[rows])[1] / problem.scale
    except ConvergenceError:
        bias = np.full(len(rows), np.nan)
    gains = numbers[problem.classes.highest(numbers)] + np.zeros(len(rows))
    return replace(answer, values=bias, gains=gains, bound=answer.bound + largest(gains - numbers))


def _longest_time(problem: Problem) -> int:
    """Give a power of ten above the mean time, in clock ticks, that any policy takes to reach what it must reach.

    Some path without repeats leads there, so each attempt of S jumps succeeds with at least the product of every
    state's smallest jump probability.
    """
    pairs, moves = problem.pairs, problem.pairs.moves
    rows = np.repeat(np.arange(pairs.pair_count), np.diff(moves.indptr))
    rarity = np.zeros(pairs.state_count)
    np.maximum.at(rarity, pairs.owners[rows], np.log10(pairs.outflow[rows]) - np.log10(moves.data))
    slowest = pairs.outflow[pairs.outflow > 0].min(initial=problem.clock / problem.scale) * problem.scale
    return (
        math.ceil(float(rarity.sum()) + math.log10(pairs.state_count) + math.log10(problem.clock) - math.log10(slowest))
        + 1
    )


class _Equations:
    def __init__(self, problem: Problem, decay: Decimal, order: Indices, known: Floats) -> None:
        moves, scale = problem.pairs.moves, Decimal(problem.scale)
        self._decay, self._order, self._starts = (
            decay,
            [*order.tolist(), *range(problem.free, problem.pairs.state_count)],
            problem.pairs.starts.tolist(),
        )
        self._rewards = [Decimal(reward) for reward in problem.rewards.tolist()]
        self._rewards[len(self._rewards) - len(known) :] = [decay * Decimal(value) for value in known.tolist()]
        self._weights: list[dict[int, Decimal]] = [{} for _ in self._rewards]
        entries = moves.tocoo()
        for pair, target, weight in zip(entries.row.tolist(), entries.col.tolist(), entries.data.tolist(), strict=True):
            self._weights[pair][target] = self._weights[pair].get(target, 0) + scale * Decimal(weight)

    def solve(self, policy: list[int]) -> list[Decimal]:
        """Eliminate the states one by one, without subtraction."""
        weights = [dict(self._weights[pair]) for pair in policy]
        values, leaks = [self._rewards[pair] for pair in policy], [self._decay] * len(policy)
        sources: list[set[int]] = [set() for _ in policy]
        for state, row in enumerate(weights):
            for target in row:
                sources[target].add(state)
        for state in self._order:
            check_deadline()
            inverse = 1 / (leaks[state] + sum(weights[state].values()))
            row = weights[state] = {target: weight * inverse for target, weight in weights[state].items()}
            values[state], leaks[state] = values[state] * inverse, leaks[state] * inverse
            for target in row:
                sources[target].discard(state)
            for source in sources[state]:
                entering = weights[source].pop(state)
                values[source] += entering * values[state]
                leaks[source] += entering * leaks[state]
                for target in row.keys() - {source}:
                    weights[source][target] = weights[source].get(target, 0) + entering * row[target]
                    sources[target].add(source)
        for state in reversed(self._order):
            values[state] += sum(weight * values[target] for target, weight in weights[state].items())
        return values

    def improve(self, values: list[Decimal], policy: list[int], margin: Decimal) -> tuple[list[int], Decimal]:
        """Give the next policy, and the largest residual of its pairs or of any better ones."""
        improved, worst = [], Decimal(0)
        for state, held in enumerate(policy):
            here = values[state]
            residuals = {
                pair: sum(
                    (weight * (values[target] - here) for target, weight in self._weights[pair].items()),
                    self._rewards[pair] - self._decay * here,
                )
                for pair in range(self._starts[state], self._starts[state + 1])
            }
            best = max(residuals, key=residuals.__getitem__)
            improved.append(best if residuals[best] > residuals[held] + margin else held)
            worst = max(worst, abs(residuals[best]), abs(residuals[held]))
        return improved, worst
