"""A model that is held as the steps of one period.

Value iteration goes through the steps as they are stored. Where that is slow, or another method is asked for, the
post-decision states become states of their own, in layers.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from mdpkit.cores import core
from mdpkit.linalg.arrays import EPSILON, Floats, Indices, largest, run_of_each, span
from mdpkit.linalg.operators.bellman import Backup
from mdpkit.linalg.operators.layers import Unfolding
from mdpkit.linalg.operators.mixing import Mix
from mdpkit.linalg.operators.steps import COMPILE_ABOVE_WORK, Steps
from mdpkit.linalg.systems.system import Classes
from mdpkit.models.steps.core import StepCore
from mdpkit.runtime.memory import fits_in_memory
from mdpkit.solvers.algorithms.methods import AUTO
from mdpkit.solvers.algorithms.value_iteration import until_rounding, value_iteration
from mdpkit.solvers.bounds.checks import check_for
from mdpkit.solvers.engine.answer import Answer
from mdpkit.solvers.engine.driver import Check, drive
from mdpkit.solvers.engine.equation import Equation
from mdpkit.solvers.engine.failures import Failure, GiveUpError
from mdpkit.solvers.engine.iterate import NOISE_FLOOR, Iterate, Start
from mdpkit.solvers.engine.problem import Problem
from mdpkit.solvers.engine.tolerance import Tolerance
from mdpkit.solvers.horizons.induction import Period, Proportion
from mdpkit.solvers.operators.base import Operator
from mdpkit.solvers.operators.form import Form
from mdpkit.solvers.operators.stopping import stopped
from mdpkit.solvers.strategies.job import Job

# Progress is judged over so many backups.
WINDOW = 20
# Solving the layers costs about as much as so many backups through the steps.
LAYERS_COST = 400
BYTES_PER_LAYERED_ENTRY = 60
# Where backups cost next to nothing, `auto` aims this far below the tolerance, so that all digits shown are right.
SPARE_ACCURACY = 1e-3
# A gain of so many times the values must be rare or offset, so a second pass finds what it comes to in expectation.
OUTSIZED_GAIN = 64


class StepOperator(Operator):
    holds = StepCore

    @property
    def equation(self) -> Equation:
        if self.stops is not None:  # the steps cannot end anywhere
            return self.problem
        return StepEquation(self._steps, core(self.model).sign, self.discount.factor)

    def form(self, policy: Indices | Mix | None = None) -> Form:
        count = len(self.model.states)
        if isinstance(policy, Mix):
            unfolding = Unfolding(self._steps, policy.rows, policy.starts)
        else:
            unfolding = Unfolding(self._steps, policy, np.arange(count + 1))
        layers = unfolding.layers
        rewards = np.pad(core(self.model).sign * unfolding.total(), (0, layers.bounds[-1] - count))
        # Each move has an equal share of the discount.
        factor = self.discount.factor
        exponent = math.log(factor) / layers.depth if factor else -math.inf
        problem = Problem(layers.pairs, rewards, scale=math.exp(exponent), decay=abs(math.expm1(exponent)))
        if self.stops is not None:
            problem = stopped(self.model, problem, self.stops)
        if isinstance(policy, Mix):
            problem = problem.averaged(policy)
        return Form(problem, layers.bounds)

    def induct(self, period: int, later: Floats, given: Indices | None) -> Period:
        return induct_through(self._steps, 0, core(self.model).sign, self.discount.factor, later, given)

    def solve_as_held(self, start: Start, job: Job) -> Answer | None:
        if not job.method.iterates_values:
            return None
        equation = self.equation
        is_auto = job.method is AUTO
        is_cheap = self._steps.work <= COMPILE_ABOVE_WORK
        aim = job.tolerance.times(SPARE_ACCURACY) if is_auto and is_cheap else job.tolerance
        patience = LAYERS_COST if is_auto and self.can_write_out() else math.inf
        check = check_for(equation, start)
        iterates = _while_progressing(until_rounding(value_iteration(equation, start)), check, aim, patience)
        answer = drive(iterates, check, aim, job.monitor)
        method = "value_iteration" if equation.decay else "relative_value_iteration"
        answer = replace(answer, method=method, reason="backups through the steps")
        return answer.failing(None) if answer.meets(job.tolerance) else answer

    def can_write_out(self) -> bool:
        return fits_in_memory(BYTES_PER_LAYERED_ENTRY * float(self._steps.work))

    @property
    def _steps(self) -> Steps:
        inside = core(self.model)
        assert isinstance(inside, StepCore)
        return inside.steps


class StepEquation(Equation):
    """score(s, a) = amounts(s, a) + factor * (the expected value of the next state - v[s])"""

    ends = 0
    classes = Classes()

    def __init__(self, steps: Steps, sign: float, factor: float) -> None:
        self._steps = steps
        self._sign = sign
        self.scale = factor
        self.decay = 1 - factor

    @property
    def first_rows(self) -> Indices:
        return self._steps.starts[:-1]

    @property
    def clock(self) -> float:
        return self.scale

    def residuals(self, values: Floats) -> Floats:
        later = self._discounted(values)
        own = (later + self.decay * values)[run_of_each(self._steps.starts)]
        return self._steps.scores(later, self._sign) - own

    def best_scores(self, values: Floats, rows: Indices) -> Backup:
        later = self._discounted(values)
        best, greedy, current = self._steps.backup(later, self._sign, rows)
        return Backup(best - later, greedy, current - later)

    def enclose(self, values: Floats, rows: Indices) -> tuple[Floats, Floats]:
        best, _, current = self.best_scores(values, rows)
        rounding = self._rounding(values, max(largest(best), largest(current)))
        return current - rounding, best + rounding

    def noise(self, values: Floats, scores: Floats) -> float:
        return max(super().noise(values, scores), self._rounding(values, largest(scores)) / NOISE_FLOOR)

    def _discounted(self, values: Floats) -> Floats:
        """Only differences count, and values that are centred on zero lose the fewest digits."""
        return np.asarray(self.scale * (values - (values.max() + values.min()) / 2))

    def _rounding(self, values: Floats, score: float) -> float:
        steps = self._steps
        size = span(values) / 2
        # The steps' own scores still hold the state's value.
        amounts = steps.amounts_at_stake(steps.largest_gain(self._sign), size, score + size)
        around_the_steps = 4 * EPSILON * (amounts + size)
        return steps.rounding(size, amounts) + around_the_steps


def induct_through(
    steps: Steps, place: int, sign: float, factor: float, later: Floats, given: Indices | None
) -> Period:
    """Go back through one of the steps' periods. Its rounding is bounded from the sizes of its numbers."""
    count = steps.state_count
    held = steps.starts[place * count : (place + 1) * count] if given is None else given
    best, greedy, current = steps.backup(factor * later, sign, held, place)
    values = best if given is None else current
    rows = greedy if given is None else given
    size = largest(later)
    score = largest(values)
    gain = steps.largest_gain(sign)
    gain_taken = 0.0  # matters only where it is far above the values
    if gain > OUTSIZED_GAIN * max(size, score):
        gains = steps.expected_gains(sign, rows, place)
        gain_taken = largest(gains.current)
        gain = largest(gains.best) if given is None else gain_taken
    error = 2 * steps.rounding(size, steps.amounts_at_stake(gain, size, score))
    proportion = Proportion(2 * steps.rounding(1.0, 0.0), gain=steps.largest_gain(sign))
    return Period(values, rows, error, gain_taken, proportion)


def _while_progressing(
    iterates: Iterable[Iterate], check: Check[Iterate], tolerance: Tolerance, patience: float
) -> Iterator[Iterate]:
    """Give up once more than `patience` further backups would be needed, or the span stands still."""
    spans = []
    for iterate in iterates:
        yield iterate
        spans.append(iterate.span)
        if len(spans) <= WINDOW or iterate.is_at_noise:
            continue
        estimate = check.estimate(iterate)
        distance = math.log(estimate.error / (tolerance.at(estimate.size) or EPSILON))
        progress = math.log(spans[-1 - WINDOW] / spans[-1]) / WINDOW
        # A span can stand still for as long as news takes to cross the states.
        is_stuck = len(spans) > 1000 and spans[-1] >= spans[len(spans) // 2]
        if is_stuck or distance > patience * max(progress, 1e-9):
            raise GiveUpError(Failure.STEPS)
