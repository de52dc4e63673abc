"""What is known for certain about the exact values and action values behind a solution."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from mdpkit.analysis.structure.relative_values import relative_errors, score_ranges
from mdpkit.cores import core
from mdpkit.errors import ConvergenceError
from mdpkit.linalg.arrays import EPSILON, Floats, Indices, Mask, largest
from mdpkit.linalg.operators.bellman import scores
from mdpkit.models.steps.core import StepCore
from mdpkit.solvers import Average, Criterion, Discounted, Solution, evaluate, solve
from mdpkit.solvers.forms import Form, factor_of
from mdpkit.solvers.policies import policy_rows
from mdpkit.solvers.problem import Problem, Start

FULL_PRECISION, POLISHING_ITERATIONS = 1e-14, 200
# What cannot be told apart counts as a tie only if it is known to this share of the model's amounts.
TIE_SHARE = 1e-8
# The model's own numbers are rounded, and that must not turn a tie into a difference.
INPUT_ROUNDING = 64 * EPSILON
NOT_UNIQUE = (
    "the relative values cannot be pinned down, since an optimal policy can split the states into parts that never "
    "meet, or almost never; Discounted(...) has no such freedom"
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Evidence:
    solution: Solution  # at full precision
    rows: Indices  # its pair in each state
    values: Floats  # in the model's own sense
    errors: Floats
    # For each pair, limits on its exact score, where more is better; -inf for a pair that is ruled out.
    low: Floats
    high: Floats
    # False where the above describe one solution of the optimality equations among several.
    is_unique: bool
    value_resolution: float
    score_resolution: float
    recurrent: Mask | None

    @classmethod
    def of(cls, solution: Solution, period: int) -> Evidence:
        solution = _polished(solution)
        model, criterion = solution.model, solution.criterion
        inside, values, later, policy = core(model), solution.values, solution.values, solution.policy
        if solution.period_values is not None and solution.period_policies is not None:
            values, later = solution.period_values[period : period + 2]
            policy = solution.period_policies[period]
        rows, later, size = policy_rows(model, policy), core(model).sign * later, max(largest(values), largest(later))
        if isinstance(inside, StepCore) and getattr(criterion, "until", None) is None:
            reward, speed, ranges = largest(inside.rewards_of(rows)), 1.0, partial(_step_ranges, inside, criterion)
        else:
            problem = Problem.of(model, criterion)
            reward, speed = largest(problem.rewards[rows]), problem.clock + problem.decay
            ranges = partial(score_ranges, problem)
        with np.errstate(all="ignore"):  # an overflow shows up as an infinite error
            if isinstance(criterion, Average):
                found = _relative_errors(solution)
                errors = np.zeros(len(values)) if found is None else found + 2 * EPSILON * np.abs(values)
                size, score_size, is_unique = float(np.ptp(values)), reward, found is not None
            else:
                errors = np.full(len(values), solution.error_bound + INPUT_ROUNDING * size)
                score_size, is_unique = max(reward, speed * size), True
            low, high = ranges(later, errors)
            if not is_unique:
                low, high = _among_several(solution, low, high)
        is_known = low <= high
        low, high = np.where(is_known, low, -np.inf), np.where(is_known, high, np.inf)
        if not core(solution).is_optimized:
            low = high = np.where(rows[inside.layout.owners] == np.arange(len(low)), 0.0, -np.inf)
        return cls(
            solution=solution,
            rows=rows,
            values=values,
            errors=errors if is_unique else np.full(len(values), np.inf),
            low=low,
            high=high,
            is_unique=is_unique or not core(solution).is_optimized,
            value_resolution=TIE_SHARE * max(size, reward / speed),
            score_resolution=TIE_SHARE * score_size,
            recurrent=_recurrent(solution) if isinstance(criterion, Average | Discounted) else None,
        )


def _polished(solution: Solution) -> Solution:
    """Carry on to full precision, so that a verdict does not depend on the method or the tolerance of the solve."""
    model, criterion = solution.model, solution.criterion
    if solution.period_values is not None:
        return solution
    try:
        if not core(solution).is_optimized:
            return evaluate(model, solution, criterion, rtol=FULL_PRECISION)
        return solve(
            model,
            criterion,
            "policy_iteration",
            rtol=FULL_PRECISION,
            warm_start=solution if np.isfinite(solution.values).all() else None,
            initial_policy=solution,
            max_iterations=POLISHING_ITERATIONS,
        )
    except ConvergenceError as error:
        return error.result if error.result and error.result.error_bound <= solution.error_bound else solution


def _step_ranges(model: StepCore, criterion: Criterion, values: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """Do `score_ranges` through the steps."""
    steps, factor, owners, values = model.steps, factor_of(criterion), model.layout.owners, values - values.mean()
    middle = steps.scores(factor * values, model.sign) - factor * values[owners]
    radius = (1 + 1e-9) * factor * (steps.scores(errors, 0.0) + errors[owners]) + 2 * steps.rounding(largest(values))
    return middle - radius, middle + radius


def _relative_errors(solution: Solution) -> Floats | None:
    long_run, rows, values = (
        core(solution.chain).long_run,
        core(solution).rows,
        core(solution.model).sign * solution.values,
    )
    if long_run.class_count > 1 or not np.isfinite(values).all():
        return None
    form = Form.of(solution.model, solution.criterion)
    problem, start = form.problem, form.start(Start(values, rows), core(solution.model).sign * solution.gains[0])
    values, rows = start.values, rows if start.rows is None else start.rows
    if not core(solution).is_optimized:
        problem, rows = problem.restricted(rows), np.arange(len(rows))
    with suppress(ConvergenceError):
        # The state visited most is the quickest to reach.
        errors = relative_errors(problem, values, rows, int(np.argmax(long_run.stationary)))
        return None if errors is None else errors[: len(solution.values)]
    return None


def _among_several(solution: Solution, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Rule out the pairs that lower the gain, and widen the rest by what the values miss of solving the equations."""
    pairs, gains = core(solution.model).pairs, core(solution.model).sign * solution.gains
    climbs = scores(pairs, np.zeros(pairs.pair_count), 1.0, gains - gains.min())
    lowers = climbs < -4 * solution.error_bound * pairs.outflow
    lowers[core(solution).rows] = False
    best = np.maximum.reduceat(np.where(lowers, -np.inf, high), pairs.starts[:-1])
    miss = largest(best - gains) + solution.error_bound
    return np.where(lowers, -np.inf, low - miss), np.where(lowers, -np.inf, high + miss)


def _recurrent(solution: Solution) -> Mask:
    """Mark the states of the closed classes, and those that a switch in one of them leads into."""
    recurrent, dwell = core(solution.chain).long_run.recurrent.copy(), core(solution.model).dwell
    if dwell is not None:
        recurrent[dwell[core(solution).rows[recurrent]]] = True
    return recurrent
