"""The best gains of a model whose states do not all communicate (Puterman, chapter 9).

Every policy ends up in an end component, and within one the best gain is the same from every state. So solve the
components first. Then choose which to end in, which is a problem of total reward (Ashok and others 2017). Both steps
have bounds, which add up.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mdpkit.errors import counted
from mdpkit.linalg.arrays import Floats, Indices, Mask, group_maxima, offsets
from mdpkit.linalg.graphs.end_components import end_components
from mdpkit.linalg.graphs.paths import closed_classes
from mdpkit.linalg.operators.bellman import first_best
from mdpkit.linalg.systems.system import Classes
from mdpkit.solvers.bounds.checks import gain_errors
from mdpkit.solvers.engine.answer import Answer
from mdpkit.solvers.engine.failures import Failure
from mdpkit.solvers.engine.iterate import Start
from mdpkit.solvers.engine.problem import Problem
from mdpkit.solvers.strategies.job import Job
from mdpkit.solvers.strategies.precision import converge
from mdpkit.solvers.strategies.reduction import Reduction
from mdpkit.solvers.strategies.stages import converge_in_stages

# Each of the bounds that are added up gets this share of the tolerance.
SHARE = 1 / 8


class Components(NamedTuple):
    labels: Indices  # each state's end component, or -1
    inside: Mask  # the pairs that stay in theirs
    candidates: Mask  # the components that a best policy may end in


def best_gains(problem: Problem, start: Start, job: Job) -> Answer:
    """Find the best gains, and a policy that earns them. Values are right only within the components."""
    labels, inside = end_components(problem.pairs, np.ones(problem.pairs.pair_count, bool))
    components = Components(labels, inside, _candidates(problem, labels, inside))
    part_job = job.aiming_at(job.tolerance.times(SHARE))
    while True:
        answer, contenders = _among_candidates(problem, components, start, part_job)
        if answer.meets(job.tolerance) or answer.hit_a_limit or np.array_equal(contenders, components.candidates):
            return answer
        # The tolerance was relative to the gain of a component that no good policy ends in. So leave those out.
        components = components._replace(candidates=contenders)
        start = Start(np.nan_to_num(answer.values, posinf=0, neginf=0), answer.rows)


def _candidates(problem: Problem, labels: Indices, inside: Mask) -> Mask:
    """Rule out the components that can be left, and whose every reward is at most what all closed classes can earn."""
    rewards = np.where(inside, problem.rewards, -np.inf)
    best = rewards[first_best(problem.pairs, rewards)]
    is_closed = closed_classes(problem.pairs) >= 0
    highest = group_maxima(np.where(is_closed, np.inf, best), labels)
    return np.asarray(highest > best[is_closed].min())


def _among_candidates(problem: Problem, components: Components, start: Start, job: Job) -> tuple[Answer, Mask]:
    """Also give the candidates that are still in contention."""
    candidates = components.candidates
    answer, gains, errors = _solve_within(problem, components, start, job)
    if len(candidates) == 1:
        return answer, candidates
    if answer.failure is Failure.TIME:
        return replace(answer, bound=np.inf), candidates

    # Stopping in a component pays its gain, and nothing else is paid.
    unpaid = replace(problem, rewards=np.zeros(problem.pairs.pair_count))
    reduction = Reduction.of(unpaid, components.labels, components.inside, gains)
    first_rows = None if start.rows is None else reduction.merge_rows(answer.rows)
    first = Start(np.zeros(reduction.problem.pairs.state_count), first_rows)
    choice = converge_in_stages(reduction.problem, reduction.known, first, job)

    count = len(candidates)
    is_chosen = reduction.origins[choice.rows[:count]] < 0
    may_be_best = is_chosen | ~(gains + errors < choice.values[:count] - choice.bound)
    errors[is_chosen & ~candidates] = np.inf
    answer = replace(
        answer,
        rows=reduction.expand_rows(choice.rows, answer.rows),
        gains=choice.values[reduction.places],
        bound=choice.bound + float(errors[may_be_best].max()),
        failure=choice.failure or answer.failure,
    )
    return answer, candidates & may_be_best


def _solve_within(problem: Problem, components: Components, start: Start, job: Job) -> tuple[Answer, Floats, Floats]:
    """Find the best way to stay in each candidate. Also give each component's gain, and the error of that.

    A component that is no candidate gets a gain too low to be chosen.
    """
    labels, inside, candidates = components
    members = np.flatnonzero((labels >= 0) & candidates[labels])
    classes = offsets(candidates)[labels[members]]
    part = problem.part(members, start.values, inside)
    staying = replace(part.problem, classes=Classes(classes if classes.any() else None))
    job.monitor.next_stage()
    within = converge(staying, part.start(start), job)

    gains = np.full(len(candidates), within.outcome.min() - (within.size or 1))
    gains[candidates] = group_maxima(within.outcome, classes)
    errors = np.zeros(len(candidates))
    errors[candidates] = within.bound
    if classes.any() and within.failure is not Failure.TIME:
        with np.errstate(all="ignore"):
            own_errors = gain_errors(staying, within.values, within.rows, within.outcome)
        errors[candidates] = np.fmin(group_maxima(own_errors, classes), within.bound)

    values = start.values.copy()
    values[members] = within.values
    rows = problem.rows_of(start).copy()
    rows[members] = part.original_rows(within.rows)
    reason = f"{counted(len(candidates), 'end component')} solved first; {within.reason}"
    answer = replace(within, values=values, rows=rows, gains=np.full(len(rows), within.outcome[0]), reason=reason)
    return answer, gains, errors
