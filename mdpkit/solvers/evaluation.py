"""Policy evaluation by one sparse linear system, for every criterion.

Without a discount that system can be singular: a policy met on the way may have several closed classes, or never end.
So the *change* from some reference values is evaluated under a vanishing discount (Puterman, section 8.2.2). That
keeps the system regular, and free of the gain's dense column. Moving the reference to the current values and
evaluating again removes the discount's effect, as in the proximal point method.
"""

from dataclasses import replace

import numpy as np

from mdpkit.linalg.arrays import Floats, Indices, largest, span
from mdpkit.linalg.systems.portfolio import Portfolio
from mdpkit.linalg.systems.system import System
from mdpkit.solvers.failures import Failure, GiveUpError
from mdpkit.solvers.problem import NOISE_FLOOR, Iterate, Problem

# Discount rates as shares of the clock rate. The usual one is far below most chains' mixing rates, and far above
# rounding. The least is for parts that almost never meet.
USUAL_RATE, LEAST_RATE = 1e-11, 1e-26
# The hardest systems are those of poor, early policies. So a large problem starts under a heavy discount, which falls
# by this factor with each iteration, until the policy has settled.
HEAVY_RATE, FALL = 1e-3, 0.3
# An iterative solver cuts the residual to this share; the next policy would undo more.
FORCING = 0.1


class Evaluator:
    def __init__(self, problem: Problem, reference: Iterate, *, is_early: bool) -> None:
        self._problem, self._rows = problem, np.empty(0, np.int64)
        self._usual = 0.0 if problem.decay else USUAL_RATE
        self._rate = HEAVY_RATE if is_early and problem.pairs.is_large and not problem.ends else self._usual
        self._numbers = np.arange(len(reference.values), dtype=problem.pairs.matrix.indices.dtype)
        self._numbers[problem.free :] = -1
        self._has_stalled, self._horizon = False, 0.0
        self.solver, self.work = Portfolio(), 0.0
        self.refer_to(reference)

    @property
    def is_heavy(self) -> bool:
        return self._rate > USUAL_RATE

    def refer_to(self, iterate: Iterate) -> None:
        self._reference, self._reference_span = iterate.values, iterate.span

    def holds(self, rows: Indices) -> bool:
        return np.array_equal(rows, self._rows)

    def lighten(self, *, is_settled: bool) -> None:
        """Let a heavy discount fall."""
        rate = 0.0 if self.solver.is_exact or is_settled else self._rate * FALL
        self._set_rate(rate if rate > max(USUAL_RATE, self._problem.decay / self._problem.clock) else self._usual)

    def discount_less(self) -> bool:
        """Go below the usual discount, unless it is at its least."""
        if self._rate <= LEAST_RATE:
            return False
        self._set_rate(max(self._rate * 1e-5, LEAST_RATE))
        return True

    def evaluate(self, iterate: Iterate, allowed: float) -> Iterate:
        """Correct the values until the span of the policy's residuals is at most `allowed`, or as small as it gets."""
        problem, work = self._problem, self.solver.work
        # Errors are relative to the residual, which is huge just after a policy with several closed classes.
        if iterate.span > 1000 * self._reference_span:
            fresh = problem.backup(self._reference, iterate.rows)
            iterate = fresh if span(fresh.residuals) < iterate.span else iterate
        unexplained = self._unexplained(iterate)
        while True:
            if not self.holds(iterate.rows):
                self._load(iterate.rows)
            before = max(span(unexplained), np.spacing(0.0))
            reduction = min(max(allowed, iterate.noise) / before / 2, FORCING)
            iterate = problem.backup(self._corrected(iterate.values, unexplained, reduction), iterate.rows)
            unexplained = self._unexplained(iterate)
            if self.solver.has_stalled and not span(unexplained) < before / 2:
                self._start_again()
            if self.solver.is_exact or not max(allowed, NOISE_FLOOR * iterate.noise) < span(unexplained) < before / 2:
                break
        self.work = self.solver.work - work
        return replace(iterate, horizon=self._horizon, reason=f"policies evaluated by {self.solver.reason}")

    def _unexplained(self, iterate: Iterate) -> Floats:
        """Give the policy's residuals in the problem with the vanishing discount."""
        if not self._rate:
            return iterate.residuals
        return iterate.residuals - self._rate * self._problem.clock * (iterate.values - self._reference)

    def _corrected(self, values: Floats, residuals: Floats, reduction: float) -> Floats:
        problem, free = self._problem, self._problem.free
        if problem.ends:
            change = self.solver.solve(residuals[:free], reduction)
            self._horizon = max(self._horizon / 100, 4 * largest(change) / (largest(residuals) or np.inf))
            return np.append(values[:free] + change, values[free:])
        # Constants are free. They are chosen to keep the digits of the best states, which the policy heads for.
        top = problem.classes.highest(values)
        change = self.solver.solve(residuals - residuals[top], reduction)
        change -= change[top]
        change += values
        change -= change[problem.classes.highest(change)]
        return change

    def _load(self, rows: Indices) -> None:
        problem, self._rows = self._problem, rows
        self.solver.unload()
        leak = np.full(problem.free, problem.decay + self._rate * problem.clock)
        system = System.of(
            problem.pairs.matrix,
            rows[: problem.free],
            self._numbers,
            leak,
            scale=problem.scale,
            compiled=problem.pairs.is_large,
        )
        self.solver.load(system if problem.ends else replace(system, classes=problem.classes))

    def _start_again(self) -> None:
        """After a stall, go back to the heavy discount, but only once."""
        if self._has_stalled or 0 < self._rate < USUAL_RATE:
            raise GiveUpError(Failure.LINEAR_SYSTEM)
        self._has_stalled = True
        self._set_rate(HEAVY_RATE)

    def _set_rate(self, rate: float) -> None:
        self._rate, self._rows = rate, np.empty(0, np.int64)
