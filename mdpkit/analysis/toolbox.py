"""Run pymdptoolbox on a model, steering round what it cannot take, and say how accurate its answer is."""

import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from mdpkit.cores import core
from mdpkit.display import Progress
from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import EPSILON, Floats, Indices, Matrix, best_of_each, csr, largest, run_of_each
from mdpkit.linalg.graphs.end_components import end_components
from mdpkit.models import Model
from mdpkit.runtime.memory import fits_in_memory
from mdpkit.solvers import Average, Criterion, Discounted, FiniteHorizon, Reach, Solution, Step, Total
from mdpkit.solvers.failures import GiveUpError
from mdpkit.solvers.monitor import Monitor
from mdpkit.solvers.problem import Problem
from mdpkit.solvers.value_iteration import APERIODICITY
from mdpkit.states.variables import numbers

# Its input check builds dense S x S arrays for each action, and cannot be interrupted.
MOST_STATES, MOST_CELLS, BYTES_PER_CELL = 5_000, 250_000_000, 26
UNLIMITED = 2**62
# An answer that rounding leaves less accurate than this share, and than was asked for, confirms too little.
COARSEST = 1e-6
# Its tolerance is absolute, so a smaller result counts as this share of the rewards.
SMALLEST_SIZE = 1e-4
MULTICHAIN = "the gain depends on the start state (the model is multichain), which pymdptoolbox cannot handle"
SOLVERS = {
    Average: "RelativeValueIteration",
    Discounted: "PolicyIteration",
    FiniteHorizon: "FiniteHorizon",
    Total: "ValueIteration",
}


class UnsuitedError(Exception):
    """pymdptoolbox cannot take this model; the message says why."""


class _Matrix(sp.csr_matrix):  # type: ignore[misc]
    """pymdptoolbox asks whether all entries are at least 0, at which SciPy would warn. Silencing that is not safe in
    threads, as warning filters belong to the whole process."""

    def __ge__(self, other: float) -> Any:
        return np.append(self.data, 0) >= other


@dataclass(frozen=True, eq=False)
class ToolboxRun:
    """An answer in the model's own sense and units, shaped like `outcome` and `plan` of a solution."""

    outcome: Floats
    plan: Indices
    error: float
    iterations: int
    seconds: float
    history: tuple[Step, ...]
    failure: str  # why it did not finish


def plan(solution: Solution) -> Indices:
    return solution.policy if solution.period_policies is None else solution.period_policies


def beyond_reach(criterion: Criterion, outcome: Floats) -> str:
    """Say why pymdptoolbox cannot find this known gain or value of every state, if it cannot."""
    if not np.isfinite(outcome).all():
        return "some totals are infinite, which pymdptoolbox cannot find"
    return MULTICHAIN if isinstance(criterion, Average) and np.ptp(outcome) > 0 else ""


def check_limits(rtol: float, time_limit: float) -> None:
    if not (isinstance(rtol, int | float) and 0 < rtol < 1):
        raise ModelError(f"rtol must be above 0 and below 1, not {rtol!r}")
    if not (isinstance(time_limit, int | float) and time_limit > 0):
        raise ModelError(f"time_limit must be a positive number of seconds, not {time_limit!r}")


def run_toolbox(
    model: Model, criterion: Criterion, rtol: float, time_limit: float, rows: Indices | None = None
) -> ToolboxRun:
    """Solve the model or, given one pair for each state, evaluate that policy."""
    from mdptoolbox import mdp
    from mdptoolbox.error import Error

    if isinstance(criterion, Reach) or getattr(criterion, "time", None):
        raise UnsuitedError(f"pymdptoolbox has nothing like {criterion}")
    if core(model).periods:
        raise UnsuitedError("the model's data change with the period, which pymdptoolbox cannot handle")
    if len(model.states) > MOST_STATES:  # before any steps are multiplied out
        _refuse_too_large(len(model.states), int(np.diff(core(model).layout.starts).max()) if rows is None else 1)
    problem = Problem.of(model, criterion)
    problem = problem if rows is None else problem.restricted(rows)
    _refuse_unsuited(problem, criterion)
    starts, counts = problem.pairs.starts[:-1, None], np.diff(problem.pairs.starts)[:, None]
    # It needs the same number of actions everywhere, so a state with fewer repeats its last one.
    slots = starts + np.minimum(np.arange(counts.max()), counts - 1)
    # Some chance of staying put keeps the gain and cures periodicity.
    pace = {Average: problem.clock / APERIODICITY, FiniteHorizon: problem.scale}.get(type(criterion), problem.clock)
    step, matrix = 1 / (pace + problem.decay), _probabilities(problem, pace)
    transitions, rewards = [_Matrix(matrix[column]) for column in slots.T], step * problem.rewards[slots]
    options: dict[str, Any] = {"max_iter": UNLIMITED}
    if isinstance(criterion, FiniteHorizon):
        terminal = core(model).sign * numbers(criterion.terminal, "terminal", core(model.states).view())
        options = {"N": criterion.periods, "h": terminal}
    if not isinstance(criterion, Average):
        options["discount"] = 0.5  # it would print a caution on seeing 1, so the true one is set afterwards
    watch = _Watch(criterion, rtol, time_limit, step, rewards)
    kind = type("Solver", (getattr(mdp, SOLVERS[type(criterion)]),), {"_boundIter": lambda *_: None})
    with np.errstate(all="ignore"):
        try:
            solver = kind(transitions, rewards, **options)
            solver.discount = pace / (pace + problem.decay)
            watch.run(solver)
        except (Error, np.linalg.LinAlgError, MemoryError) as error:
            raise UnsuitedError(f"pymdptoolbox gave up: {type(error).__name__}: {error}") from None
    values, choices = np.array(solver.V).T, np.array(solver.policy).T
    if isinstance(criterion, Average):
        values = np.full(len(values), solver.average_reward / step)
    pairs = slots[np.arange(len(slots)), choices]
    actions = core(model).layout.actions_of(pairs if rows is None else rows[pairs])
    monitor, first = watch.monitor, core(model).sign * np.atleast_2d(values)[0] + 0.0
    return ToolboxRun(first, actions, watch.error, monitor.iterations, watch.seconds, monitor.history, watch.failure)


def _refuse_too_large(states: int, actions: int) -> None:
    if states > MOST_STATES or actions * states**2 > MOST_CELLS:
        raise UnsuitedError(
            f"{states:,} states with up to {actions:,} actions are too many: pymdptoolbox builds dense tables, so the "
            f"limit is {MOST_STATES:,} states, and {MOST_CELLS:,} for actions times states squared"
        )


def _refuse_unsuited(problem: Problem, criterion: Criterion) -> None:
    pairs, states = problem.pairs, problem.pairs.state_count
    _refuse_too_large(states, int(np.diff(pairs.starts).max()))
    if not fits_in_memory(BYTES_PER_CELL * states**2):
        raise UnsuitedError(f"the dense tables of pymdptoolbox for {states:,} states do not fit in memory")
    if isinstance(criterion, FiniteHorizon) and criterion.factor == 0:
        raise UnsuitedError("pymdptoolbox needs a discount factor above 0")
    if isinstance(criterion, Total) and problem.rewards.min() < 0 < problem.rewards.max():
        components, inside = end_components(pairs, problem.rewards == 0)
        if (~inside & (components[pairs.owners] >= 0)).any():
            raise UnsuitedError(
                "the model has amounts of both signs and a free cycle with a way out, where the value iteration of "
                "pymdptoolbox can settle on a wrong total"
            )


def _probabilities(problem: Problem, pace: float) -> Matrix:
    """Give each pair's row at `pace` steps per unit of time, summing to 1 as exactly as pymdptoolbox demands."""
    pairs, weight = problem.pairs, problem.scale / pace
    stay = np.maximum(1 - weight * pairs.outflow, 0)
    matrix = weight * pairs.moves + csr(stay, pairs.owners, np.arange(pairs.pair_count + 1), pairs.state_count)
    heaviest = best_of_each(matrix.data, run_of_each(matrix.indptr))
    for _ in range(2):
        matrix.data[heaviest] += 1 - matrix.sum(axis=1)
    return matrix


class _Watch:
    """Looks on at each Bellman backup of a pymdptoolbox solver, which has no history, bound or time limit itself."""

    def __init__(self, criterion: Criterion, rtol: float, time_limit: float, step: float, rewards: Floats) -> None:
        self._criterion, self._rtol, self._step = criterion, rtol, step
        self._near_zero = SMALLEST_SIZE * largest(rewards.max(axis=1))
        self._seen: set[int] = set()
        self._size = self._overhead = 0.0
        self._started = time.perf_counter()
        self.monitor = Monitor(UNLIMITED, time_limit)
        self.error, self.seconds, self.failure = math.inf, 0.0, ""

    def run(self, solver: Any) -> None:
        backup = solver._bellmanOperator  # noqa: SLF001 (it has no public hook)

        def watched(values: Floats | None = None) -> tuple[Indices, Floats]:
            policy, backed_up = backup(values)
            started = time.perf_counter()
            self._look(solver, solver.V if values is None else values, policy, backed_up)
            self._overhead += time.perf_counter() - started
            return policy, backed_up

        solver._bellmanOperator = watched  # noqa: SLF001
        with Progress("pymdptoolbox"):
            solver.run()
        self.seconds = time.perf_counter() - self._started - self._overhead
        if not (self.failure or self.error <= max(COARSEST, 2 * self._rtol) * self._size):
            self.failure = f"rounding leaves its answer uncertain by {self.error:.1e}"

    def _look(self, solver: Any, values: Floats, policy: Indices, backed_up: Floats) -> None:
        change, count = backed_up - values, self.monitor.iterations + 1
        low, high, size = float(change.min()), float(change.max()), largest(backed_up)
        noise = 32 * EPSILON * max(size, largest(values))
        self._size, is_done = max(size, self._near_zero), False
        if isinstance(self._criterion, Average):
            self._size = max(abs(low), abs(high), self._near_zero) / self._step
            solver.epsilon = max(self._rtol * self._size * self._step, noise, math.ulp(0))
            self.error, is_done = (high - low + noise) / self._step, high - low < solver.epsilon
        elif isinstance(self._criterion, Discounted):
            self.error = (max(high, -low) + noise) / (1 - solver.discount) if solver.discount < 1 else math.inf
            # Left alone, it would cycle among tied policies.
            is_done = max(high, -low) <= noise or hash(policy.tobytes()) in self._seen
            self._seen.add(hash(policy.tobytes()))
        elif isinstance(self._criterion, Total):
            # No bound is known here, so it runs until only rounding moves the values.
            solver.thresh = max(noise, math.ulp(0))
            is_done = high - low < solver.thresh
            self.error = 2 * noise * count if is_done else math.inf
        else:
            self.error = noise + (solver.discount * self.error if count > 1 else 0)
            is_done = count == solver.N
        self.monitor.record(high - low if math.isinf(self.error) else self.error)
        try:
            if not is_done:
                self.monitor.check_limits()
        except GiveUpError as stop:
            if isinstance(self._criterion, FiniteHorizon):
                raise UnsuitedError(f"pymdptoolbox did not finish: {self.monitor.explain(stop.failure)}") from None
            self.failure, is_done = self.monitor.explain(stop.failure), True
        if is_done:
            solver.max_iter = count
