"""Value iteration through the steps of a model, as they are stored. Where it is slow, the layers take over."""

import math
from dataclasses import replace

import numpy as np

from mdpkit.linalg.arrays import EPSILON, largest
from mdpkit.linalg.operators.steps import COMPILE_ABOVE_WORK
from mdpkit.models.steps.core import StepCore
from mdpkit.runtime.deadline import OutOfTimeError
from mdpkit.runtime.memory import fits_in_memory
from mdpkit.solvers.answer import NEAR_ZERO, Answer
from mdpkit.solvers.failures import Failure, GiveUpError
from mdpkit.solvers.improvement import improved
from mdpkit.solvers.monitor import Monitor
from mdpkit.solvers.problem import NOISE_FLOOR, Start
from mdpkit.solvers.tolerance import Tolerance
from mdpkit.solvers.value_iteration import APERIODICITY

# Progress is judged over so many backups.
WINDOW = 20
# Solving the layers costs about as much as so many backups through the steps.
LAYERS_COST = 400
BYTES_PER_LAYERED_ENTRY = 60
# Where backups cost next to nothing, `auto` aims this far below the tolerance, so that all digits shown are right.
SPARE_ACCURACY = 1e-3


def iterate_steps(
    model: StepCore, factor: float, start: Start, tolerance: Tolerance, monitor: Monitor, is_auto: bool
) -> tuple[Answer, bool]:
    """Also tell whether the answer is final, or should be improved on the layers."""
    has_room = fits_in_memory(BYTES_PER_LAYERED_ENTRY * float(model.steps.work))
    aim = tolerance.times(SPARE_ACCURACY) if is_auto and model.steps.work <= COMPILE_ABOVE_WORK else tolerance
    answer = _iterate(model, factor, start, aim, monitor, LAYERS_COST if is_auto and has_room else math.inf)
    if answer.bound <= tolerance.at(answer.size) < math.inf:
        answer = replace(answer, failure=None)
    return answer, not answer.failure or answer.failure.is_limit or not has_room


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
