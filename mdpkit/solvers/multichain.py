"""The average reward of a model whose states do not all communicate (Puterman, chapter 9).

Every policy ends up in an end component, and within one the best gain is the same from every state. So solve all
components first; then choose which to end in, which is a problem of total reward (Ashok and others 2017); then find the
bias of the other states, among the pairs that keep the gain. The first two steps have bounds, which add up.
"""

import itertools
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mdpkit.errors import counted
from mdpkit.linalg.arrays import Indices, Mask, group_maxima, largest, offsets, span
from mdpkit.linalg.graphs.end_components import end_components
from mdpkit.linalg.graphs.paths import closed_classes
from mdpkit.linalg.operators.bellman import first_best, scores
from mdpkit.linalg.systems.system import Classes
from mdpkit.runtime.deadline import OutOfTimeError
from mdpkit.solvers import bounds
from mdpkit.solvers.answer import Answer, judged, merged
from mdpkit.solvers.automatic import automatic
from mdpkit.solvers.driver import Method, converge, salvage
from mdpkit.solvers.failures import Failure, GiveUpError
from mdpkit.solvers.monitor import Monitor
from mdpkit.solvers.problem import Problem, Start
from mdpkit.solvers.reduction import Reduction
from mdpkit.solvers.stages import converge_in_stages, is_one_block, solve_in_stages
from mdpkit.solvers.tolerance import Tolerance

# Each of the bounds that are added up gets this share of the tolerance.
SHARE = 1 / 8
# The bias carries no bound, so a stage that has not settled after so many iterations is left as it is.
MOST_BIAS_ITERATIONS = 200


def solve_average(problem: Problem, method: Method, start: Start, tolerance: Tolerance, monitor: Monitor) -> Answer:
    if not method.uses_structure or _has_one_gain(problem):
        return converge(problem, method, start, tolerance, monitor)
    answer = _gains(problem, method, start, tolerance.times(SHARE), monitor)
    if answer.bound > tolerance.at(answer.size) > 0 and not answer.failure:
        # A component that no good policy ends in had set the scale.
        tighter = Tolerance(0, tolerance.at(answer.size)).times(SHARE)
        answer = _gains(problem, method, Start(answer.values, answer.rows), tighter, monitor)
    if not (answer.failure and answer.failure.is_limit):
        try:
            answer = _with_bias(problem, answer, tolerance)
        except OutOfTimeError:
            return replace(answer, failure=Failure.TIME)
    elif answer.bound == np.inf:
        return salvage(problem, Start(answer.values, answer.rows), tolerance, answer.failure)
    return judged(problem, merged(answer, tolerance), tolerance)


def _has_one_gain(problem: Problem) -> bool:
    """Tell whether there is one block, but for a few states that every pair leaves for it."""
    if not is_one_block(problem):
        return False
    pairs, blocks = problem.pairs, problem.pairs.blocks
    if blocks.count == 1:
        return True
    others = blocks.order[blocks.starts[1] :]
    part = pairs.part(others, np.full(pairs.state_count, -1, pairs.matrix.indices.dtype))[0]
    return bool(part.outflow[: part.starts[len(others)]].all())


def _gains(problem: Problem, method: Method, start: Start, tolerance: Tolerance, monitor: Monitor) -> Answer:
    """Find the best gains, and a policy that earns them. Values are right only within the components."""
    pairs = problem.pairs
    components, inside = end_components(pairs, np.ones(pairs.pair_count, bool))
    is_candidate = _candidates(problem, components, inside)
    members = np.flatnonzero((components >= 0) & is_candidate[components])
    labels = offsets(is_candidate)[components[members]]
    part = problem.part(members, start.values, np.full(len(components), -1, pairs.matrix.indices.dtype), inside)
    staying = replace(part.problem, classes=Classes(labels if labels.any() else None))
    monitor.next_stage()
    within = converge(staying, method, part.start(start), tolerance, monitor)
    assert within.gains is not None
    values, rows = start.values.copy(), pairs.starts[:-1].copy() if start.rows is None else start.rows.copy()
    values[members], rows[members] = within.values, part.rows[within.rows]
    answer = replace(within, values=values, rows=rows, gains=np.full(len(rows), within.gains[0]))
    answer = replace(answer, reason=f"{counted(len(is_candidate), 'end component')} solved first; {answer.reason}")
    if len(is_candidate) == 1:
        return answer
    if within.failure is Failure.TIME:
        return replace(answer, bound=np.inf)
    with np.errstate(all="ignore"):
        found = np.fmin(bounds.gain_errors(staying, within.values, within.rows, within.gains), within.bound)
    stops, errors = np.full(len(is_candidate), within.gains.min() - (within.size or 1)), np.zeros(len(is_candidate))
    stops[is_candidate], errors[is_candidate] = (
        group_maxima(within.gains, labels),
        group_maxima(np.broadcast_to(found, len(labels)), labels),
    )
    reduction = Reduction.of(replace(problem, rewards=np.zeros(pairs.pair_count)), components, inside, stops)
    first = Start(
        np.zeros(reduction.problem.pairs.state_count), None if start.rows is None else reduction.merge_rows(rows)
    )
    best = converge_in_stages(reduction.problem, reduction.known, method, first, tolerance, monitor)
    may_be_best = stops + errors >= best.values[: len(stops)] - best.bound
    may_be_best |= (is_chosen := reduction.origins[best.rows[: len(stops)]] < 0)
    errors[is_chosen & ~is_candidate] = np.inf
    return replace(
        answer,
        rows=reduction.expand_rows(best.rows, rows),
        gains=best.values[reduction.places],
        bound=best.bound + float(errors[may_be_best].max()),
        failure=best.failure or within.failure,
    )


def _candidates(problem: Problem, components: Indices, inside: Mask) -> Mask:
    """Rule out the components that can be left, and whose every reward is at most what all closed classes can earn."""
    rewards = np.where(inside, problem.rewards, -np.inf)
    best, closed = rewards[first_best(problem.pairs, rewards)], closed_classes(problem.pairs) >= 0
    return np.asarray(group_maxima(np.where(closed, np.inf, best), components) > best[closed].min())


def _with_bias(problem: Problem, answer: Answer, tolerance: Tolerance) -> Answer:
    """Improve the policy outside the closed classes, and keep the result if it provably still earns the gains."""
    pairs, gains = problem.pairs, answer.gains
    assert gains is not None
    if (closed := closed_classes(pairs) >= 0).all():
        return answer
    slack, kept = max(answer.bound, SHARE * tolerance.at(answer.size)), None
    if span(gains) > answer.bound:
        kept = scores(pairs, np.zeros(pairs.pair_count), 1.0, gains) >= -answer.bound * pairs.outflow
        kept[answer.rows] = True
    excess = problem.rewards - np.repeat(gains, np.diff(pairs.starts))
    excess[(np.abs(excess) <= answer.bound) & (pairs.outflow == 0)] = 0

    def settle(stage: Problem, first: Start, _: Tolerance) -> Answer:
        return _settled(stage, first, slack)

    first = Start(np.nan_to_num(answer.values, posinf=0, neginf=0), answer.rows)
    with np.errstate(all="ignore"):
        bias = solve_in_stages(replace(problem, rewards=excess), closed, settle, first, tolerance, kept=kept)
        if bias.failure is Failure.TIME:
            raise OutOfTimeError
        improved = replace(answer, values=bias.values, rows=bias.rows)
        if np.array_equal(bias.rows, answer.rows):
            return improved
        bound = float(bounds.gain_errors(problem, bias.values, bias.rows, gains).max())
    if not bound <= tolerance.at(answer.size):
        policy = Start(np.nan_to_num(bias.values, posinf=0, neginf=0))
        own = _gains(problem.restricted(bias.rows), Method(automatic), policy, tolerance.times(SHARE), Monitor())
        assert own.gains is not None
        bound = answer.bound + own.bound + largest(own.gains - gains)
    if bound <= max(tolerance.at(answer.size), 4 * answer.bound):
        return replace(improved, bound=bound)
    return replace(answer, values=bias.values)


def _settled(problem: Problem, start: Start, slack: float) -> Answer:
    start = replace(start, negligible=Tolerance(0, max(slack / problem.clock / 10, np.spacing(0.0))))
    best = problem.backup(start.values, start.rows).improved()
    with suppress(GiveUpError):
        for iterate in itertools.islice(automatic(problem, start), MOST_BIAS_ITERATIONS * (best.span > 2 * slack)):
            best = iterate if iterate.span < best.span or iterate.is_at_noise else best
            if best.span <= 2 * slack:
                break
    return Answer(best.values, best.rows, None, 0.0)
