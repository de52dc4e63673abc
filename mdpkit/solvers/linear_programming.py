"""Linear programming with HiGHS (Puterman, sections 6.9, 7.2.7 and 8.8).

HiGHS works to about 1e-7 and cannot see states visited more rarely. So its optimal basis, which is a policy, is
evaluated again in full precision, and policy iteration makes any pivots that are still due.
"""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from dataclasses import replace
from threading import Thread
from typing import Any

import numpy as np
import scipy.sparse as sp

from mdpkit.display import Progress
from mdpkit.linalg.arrays import Floats, Indices, Matrix, csr, largest
from mdpkit.linalg.graphs.paths import routes
from mdpkit.linalg.operators.bellman import first_best
from mdpkit.runtime.deadline import check_deadline, seconds_left
from mdpkit.solvers.failures import Failure, GiveUpError
from mdpkit.solvers.policy_iteration import policy_iteration
from mdpkit.solvers.problem import Iterate, Problem, Start


def linear_programming(problem: Problem, start: Start) -> Iterator[Iterate]:
    # A refinement starts from the basis already found.
    basis = start if problem.reward_errors is not None else replace(start, rows=optimal_basis(problem, start.values))
    for iterate in policy_iteration(problem, basis):
        yield replace(iterate, reason=f"HiGHS found the basis; {iterate.reason}")


def optimal_basis(problem: Problem, values: Floats) -> Indices:
    pairs, size = problem.pairs, problem.pairs.state_count

    def on_owner(weights: Floats) -> Matrix:
        return csr(weights, pairs.owners, np.arange(pairs.pair_count + 1), size)

    # Time and money are scaled to order one, since the tolerances of HiGHS are absolute.
    drift = (pairs.moves - on_owner(pairs.outflow)) * (problem.scale / problem.clock)
    # The values of the ends are folded into the rewards.
    rewards = problem.residuals(np.where(np.arange(size) >= problem.free, values, 0))
    rewards /= largest(rewards[first_best(pairs, rewards)]) or largest(rewards) or 1
    bounds = np.tile([-np.inf, np.inf], (size, 1))
    if problem.is_average:
        # The variables are a gain for each class and a bias for each state, which no action beats.
        labels = np.zeros(size, int) if problem.classes.labels is None else problem.classes.labels
        count = int(labels.max()) + 1
        gains = csr(-np.ones(pairs.pair_count), labels[pairs.owners], np.arange(pairs.pair_count + 1), count)
        constraints, limits = sp.hstack([gains, drift], format="csr"), -rewards
        bounds[np.unique(labels, return_index=True)[1]] = 0
        costs, bounds = (
            np.repeat([1.0, 0.0], [count, size]),
            np.vstack([np.tile([-np.inf, np.inf], (count, 1)), bounds]),
        )
    else:
        constraints, factors = _unit_rows(drift - on_owner(np.full(pairs.pair_count, problem.decay / problem.clock)))
        limits, costs, bounds[problem.free :] = -rewards * factors, np.ones(size), 0
    frequencies = _dual_solution(costs, constraints, limits, bounds)
    rows = first_best(pairs, frequencies)
    if not problem.is_average:
        return rows
    # A state that the long run never visits heads for one that it does.
    visited = frequencies[rows] > 0
    return np.where(visited, rows, routes(pairs, np.ones(pairs.pair_count, bool), visited, rows))


def _unit_rows(matrix: Matrix) -> tuple[Matrix, Floats]:
    sizes = abs(matrix).sum(axis=1)
    factors = 1 / np.where(sizes > 0, sizes, 1)
    return sp.diags_array(factors) @ matrix, factors


def _dual_solution(costs: Floats, constraints: Matrix, limits: Floats, bounds: Floats) -> Floats:
    from scipy.optimize import linprog

    for method, presolve in (("highs", True), ("highs-ipm", False)):
        options: dict[str, Any] = {"presolve": presolve}
        if seconds_left() < math.inf:
            options["time_limit"] = max(seconds_left(), 1e-3)
        result = _interruptibly(linprog, costs, constraints, limits, bounds=bounds, method=method, options=options)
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
