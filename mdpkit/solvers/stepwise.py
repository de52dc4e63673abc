"""Solve a model made of steps without multiplying them out.

Value iteration goes through the steps as they are stored. Where it is slow, or cannot give the answer, the steps are
written out as layers, which are an ordinary model for the other algorithms.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mdpkit.linalg.arrays import EPSILON, Floats, Indices, largest
from mdpkit.linalg.deadline import OutOfTimeError
from mdpkit.linalg.layers import Layers, Unfolding
from mdpkit.linalg.memory import fits_in_memory
from mdpkit.linalg.steps import COMPILE_ABOVE_WORK
from mdpkit.models.steps.core import StepCore
from mdpkit.solvers.answer import NEAR_ZERO, Answer
from mdpkit.solvers.criteria import Average, Criterion, Total
from mdpkit.solvers.failures import Failure, GiveUpError
from mdpkit.solvers.improvement import improved
from mdpkit.solvers.monitor import Monitor
from mdpkit.solvers.problem import NOISE_FLOOR, Problem, Start
from mdpkit.solvers.tolerance import Tolerance
from mdpkit.solvers.value_iteration import APERIODICITY

# Progress is judged over so many backups.
WINDOW = 20
# Solving the layers costs about as much as so many backups through the steps.
LAYERS_COST = 400
BYTES_PER_LAYERED_ENTRY = 60
# Where backups cost next to nothing, `auto` aims this far below the tolerance, so that all digits shown are right.
SPARE_ACCURACY = 1e-3


def solve_steps(
    model: StepCore,
    criterion: Criterion,
    start: Start,
    tolerance: Tolerance,
    monitor: Monitor,
    given: Indices | None,
    patience: float,
    solve_problem: Callable[[Problem, Start, Tolerance], Answer],
) -> Answer:
    """Value iteration goes on while it needs no more than `patience` further backups."""
    factor = factor_of(criterion)
    answer = Answer(start.values, model.steps.starts[:-1], None, math.inf, failure=Failure.TIME)
    answer = replace(answer, gains=0 * start.values) if isinstance(criterion, Average) else answer
    try:
        if given is None and patience and not isinstance(criterion, Total):
            has_room = fits_in_memory(BYTES_PER_LAYERED_ENTRY * float(model.steps.work))
            is_cheap = model.steps.work <= COMPILE_ABOVE_WORK and patience < math.inf
            aim = tolerance.times(SPARE_ACCURACY) if is_cheap else tolerance
            answer = _iterate(model, factor, start, aim, monitor, patience if has_room else math.inf)
            if answer.bound <= tolerance.at(answer.size) < math.inf:
                return replace(answer, failure=None)
            if not answer.failure or answer.failure.is_limit or not has_room:
                return answer
            start = Start(answer.values)
        return _through_layers(model, factor, start, tolerance, given, answer.gains, solve_problem)
    except OutOfTimeError:
        return replace(answer, failure=Failure.TIME)


def factor_of(criterion: Criterion) -> float:
    Problem.check_time(criterion, continuous=False)
    factor = getattr(criterion, "factor", None)
    return 1.0 if factor is None else float(factor)


def layered_problem(model: StepCore, factor: float, rows: Indices | None = None) -> tuple[Problem, Layers]:
    """Pay a period's amounts at its first move, and share its discount equally among the moves."""
    unfolding = Unfolding(model.steps, rows)
    layers = unfolding.layers
    rewards = np.zeros(layers.pairs.pair_count)
    rewards[: layers.pairs.starts[layers.state_count]] = model.sign * unfolding.total()
    exponent = math.log(factor) / layers.depth if factor else -math.inf
    return Problem(layers.pairs, rewards, math.exp(exponent), 0.0 - math.expm1(exponent)), layers


def _iterate(
    model: StepCore, factor: float, start: Start, tolerance: Tolerance, monitor: Monitor, patience: float
) -> Answer:
    """The bounds are those of `mdpkit.solvers.bounds`: they hold for any values, whatever produced them."""
    steps, decay, spans = model.steps, 1 - factor, []
    values, rows = start.values, steps.starts[:-1] if start.rows is None else start.rows
    method = "value_iteration" if decay else "relative_value_iteration"
    answer = Answer(values, rows, None if decay else 0 * values, math.inf, method, "backups through the steps")
    try:
        while True:
            values = values - (values.max() + values.min()) / 2
            best, greedy, current = steps.backup(factor * values, model.sign, rows)
            noise = steps.rounding(largest(values))
            rows, previous = improved(rows, greedy, best - current, 2 * EPSILON * largest(best)), rows
            residuals = best - values
            low, high = (np.where(rows == previous, current, best) - values).min(), residuals.max()
            middle, bound = (low + high) / 2, (high - low + 2 * noise) * (1 + 8 * EPSILON) / (decay or 1)
            if decay:
                found = values + middle / decay
                answer = replace(answer, values=found, rows=rows, bound=bound + 4 * EPSILON * largest(found))
            else:
                answer = replace(answer, values=values, rows=rows, gains=np.full(len(rows), middle), bound=bound)
            monitor.record(answer.bound)
            wanted = tolerance.at(max(answer.size, NEAR_ZERO * steps.largest_amount))
            if answer.bound <= wanted < math.inf:
                return answer
            monitor.check_limits()
            spans.append(high - low)
            if not spans[-1] > noise / NOISE_FLOOR:
                return replace(answer, failure=Failure.ROUNDING)
            if len(spans) > WINDOW:
                progress = math.log(spans[-1 - WINDOW] / spans[-1]) / WINDOW
                # A span can stand still for as long as news takes to cross the states.
                is_stuck = len(spans) > 1000 and spans[-1] >= spans[len(spans) // 2]
                if is_stuck or math.log(answer.bound / (wanted or EPSILON)) > patience * max(progress, 1e-9):
                    is_noise = spans[-1] <= NOISE_FLOOR * noise
                    return replace(answer, failure=Failure.ROUNDING if is_noise else Failure.STEPS)
            values = values + APERIODICITY * residuals
    except GiveUpError as stop:
        return replace(answer, failure=stop.failure)
    except OutOfTimeError:
        return replace(answer, failure=Failure.TIME)


def _through_layers(
    model: StepCore,
    factor: float,
    start: Start,
    tolerance: Tolerance,
    given: Indices | None,
    gains: Floats | None,
    solve_problem: Callable[[Problem, Start, Tolerance], Answer],
) -> Answer:
    problem, layers = layered_problem(model, factor, given)
    count, depth = layers.state_count, layers.depth
    values = layers.extended(start.values, problem.scale, 0.0 if gains is None else gains[0] / depth)
    rows = None if start.rows is None else layers.extended_rows(start.rows)
    # A little of the tolerance is left for the rounding of the shared discount.
    share = Tolerance(tolerance.rtol, tolerance.atol / (1 if gains is None else depth)).times(0.9)
    found = solve_problem(problem, Start(values, rows), share)
    answer = replace(found, values=found.values[:count], rows=found.rows[:count])
    if found.gains is not None:
        answer = replace(answer, gains=depth * found.gains[:count], bound=depth * found.bound)
    rounding = 0 if depth == 1 or (factor == 1 and gains is None) else 8 * depth * EPSILON * answer.size
    answer = replace(answer, bound=answer.bound + rounding, reason=f"the steps as layers; {answer.reason}")
    if not answer.failure and rounding > tolerance.at(answer.size) / 10 and answer.bound > tolerance.at(answer.size):
        return replace(answer, failure=Failure.ROUNDING)
    return answer
