"""Linear programming with HiGHS (Puterman, sections 6.9, 7.2.7 and 8.8).

HiGHS works to about 1e-7 and cannot see states visited more rarely. So its optimal basis, which is a policy, is
evaluated again in full precision, and policy iteration makes any pivots that are still due.
"""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from dataclasses import replace
from threading import Thread
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from mdpkit.display import Progress
from mdpkit.linalg.arrays import Floats, Indices, Mask, Matrix, csr, largest
from mdpkit.linalg.graphs.paths import routes
from mdpkit.linalg.operators.bellman import first_best
from mdpkit.linalg.operators.pairs import PairMatrix
from mdpkit.runtime.deadline import check_deadline, seconds_left
from mdpkit.solvers.algorithms.policy_iteration import policy_iteration
from mdpkit.solvers.engine.failures import Failure, GiveUpError
from mdpkit.solvers.engine.iterate import Iterate, Start
from mdpkit.solvers.engine.problem import Problem

# In multiples of the best rewards. HiGHS can hang on far larger penalties, and policy iteration sees the true ones.
MOST_PENALTY = 1e6


class Program(NamedTuple):
    """Minimize ``costs @ x`` subject to ``constraints @ x <= limits``, with a constraint for each pair."""

    costs: Floats
    constraints: Matrix
    limits: Floats
    is_fixed: Mask  # the variables that are zero; the others are free


def linear_programming(problem: Problem, start: Start) -> Iterator[Iterate]:
    is_refinement = problem.reward_errors is not None  # which starts from the basis already found
    if not is_refinement:
        start = replace(start, rows=optimal_basis(problem, start.values))
    for iterate in policy_iteration(problem, start):
        yield replace(iterate, reason=f"HiGHS found the basis; {iterate.reason}")


def optimal_basis(problem: Problem, values: Floats) -> Indices:
    pairs = problem.pairs
    # Time and money are scaled to order one, since the tolerances of HiGHS are absolute.
    generator = (pairs.moves - _on_own_state(pairs, pairs.outflow)) * (problem.scale / problem.clock)
    is_end = np.arange(pairs.state_count) >= problem.free
    rewards = problem.residuals(np.where(is_end, values, 0))  # the values of the ends are folded in
    rewards /= largest(rewards[first_best(pairs, rewards)]) or largest(rewards) or 1
    rewards = np.maximum(rewards, -MOST_PENALTY)
    if not problem.has_gain:
        return first_best(pairs, _frequencies(_program_for_values(problem, generator, rewards, is_end)))
    frequencies = _frequencies(_program_for_gains(problem, generator, rewards))
    rows = first_best(pairs, frequencies)
    # A state that the long run never visits heads for one that it does.
    visited = frequencies[rows] > 0
    return np.where(visited, rows, routes(pairs, np.ones(pairs.pair_count, bool), visited, rows))


def _program_for_values(problem: Problem, generator: Matrix, rewards: Floats, is_end: Mask) -> Program:
    """Minimize the sum of v, subject to reward + Q v - decay * v <= 0 for each pair."""
    decays = np.full(problem.pairs.pair_count, problem.decay / problem.clock)
    constraints = generator - _on_own_state(problem.pairs, decays)
    sizes = abs(constraints).sum(axis=1)
    factors = 1 / np.where(sizes > 0, sizes, 1)
    return Program(np.ones(len(is_end)), sp.diags_array(factors) @ constraints, -rewards * factors, is_end)


def _program_for_gains(problem: Problem, generator: Matrix, rewards: Floats) -> Program:
    """Minimize the sum of the classes' gains g, subject to reward + Q h - g <= 0 for each pair. In x, g comes first."""
    pairs = problem.pairs
    labels = problem.classes.labels
    if labels is None:
        labels = np.zeros(pairs.state_count, int)
    count = int(labels.max()) + 1
    of_gains = csr(-np.ones(pairs.pair_count), labels[pairs.owners], np.arange(pairs.pair_count + 1), count)
    costs = np.repeat([1.0, 0.0], [count, pairs.state_count])
    anchors = np.unique(labels, return_index=True)[1]  # the first state of each class has the bias zero
    is_fixed = np.zeros(len(costs), bool)
    is_fixed[count + anchors] = True
    return Program(costs, sp.hstack([of_gains, generator], format="csr"), -rewards, is_fixed)


def _on_own_state(pairs: PairMatrix, weights: Floats) -> Matrix:
    return csr(weights, pairs.owners, np.arange(pairs.pair_count + 1), pairs.state_count)


def _frequencies(program: Program) -> Floats:
    """Give the solution of the dual program: how often each pair is taken."""
    from scipy.optimize import linprog

    bounds = np.where(program.is_fixed[:, None], 0, [-np.inf, np.inf])
    for method, presolve in (("highs", True), ("highs-ipm", False)):
        options: dict[str, Any] = {"presolve": presolve}
        if seconds_left() < math.inf:
            options["time_limit"] = max(seconds_left(), 1e-3)
        result = _interruptibly(
            linprog, program.costs, program.constraints, program.limits, bounds=bounds, method=method, options=options
        )
        if result.status == 0:
            return np.asarray(-result.ineqlin.marginals)
        check_deadline()
    raise GiveUpError(Failure.LINEAR_PROGRAM)


def _interruptibly(function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """Call in another thread, so that this one still hears Ctrl-C."""
    outcome: Future[Any] = Future()

    def work() -> None:
        try:
            outcome.set_result(function(*arguments, **options))
        except Exception as error:
            outcome.set_exception(error)

    worker = Thread(target=work, daemon=True)
    worker.start()
    while worker.is_alive():
        worker.join(0.2)
        Progress.report("HiGHS is working")
        check_deadline()
    return outcome.result()
