"""Linear programming with HiGHS.

HiGHS works to about 1e-7 and cannot see states visited more rarely. So its optimal basis, which is a policy, is
evaluated again in full precision, and policy iteration makes any pivots that are still due.
"""

import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from dataclasses import replace
from threading import Thread
from typing import Any

import numpy as np
import scipy.sparse as sp

from mdpkit.display import Progress
from mdpkit.linalg.arrays import Floats, Indices, Matrix, csr, largest
from mdpkit.linalg.graphs import communicating_classes, routes
from mdpkit.linalg.sweeps import first_best
from mdpkit.solvers.monitor import GiveUpError
from mdpkit.solvers.policy_iteration import policy_iteration
from mdpkit.solvers.problem import Iterate, Problem, Start


def linear_programming(problem: Problem, start: Start) -> Iterator[Iterate]:
    basis = replace(start, rows=optimal_basis(problem, start.deadline))
    for iterate in policy_iteration(problem, basis):
        yield replace(iterate, reason=f"HiGHS found the basis; {iterate.reason}")


def optimal_basis(problem: Problem, deadline: float) -> Indices:
    pairs, size = problem.pairs, problem.pairs.state_count

    def on_owner(weights: Floats) -> Matrix:
        return csr(weights, pairs.owners, np.arange(pairs.pair_count + 1), size)

    # Time and money are scaled to order one, since the tolerances of HiGHS are absolute.
    drift = (pairs.moves - on_owner(pairs.outflow)) * (problem.scale / problem.clock)
    rewards = problem.rewards / (
        largest(problem.rewards[first_best(pairs, problem.rewards)]) or largest(problem.rewards) or 1
    )
    ones = on_owner(np.ones(pairs.pair_count))
    is_connected = problem.is_average and not communicating_classes(pairs.graph()).any()
    if is_connected:
        # The variables are one gain and a bias for each state, which no action beats.
        constraints = sp.hstack([-np.ones((pairs.pair_count, 1)), drift], format="csr")
        limits, costs = -rewards, np.eye(1, size + 1)[0]
    elif problem.is_average:
        # Each state has its own gain, which no action raises.
        constraints = sp.block_array([[-ones, drift], [_unit_rows(drift)[0], None]], format="csr")
        limits, costs = np.concatenate([-rewards, 0 * rewards]), np.repeat([1.0, 0.0], size)
    else:
        constraints, factors = _unit_rows(drift - ones * (problem.decay / problem.clock))
        limits, costs = -rewards * factors, np.ones(size)
    bounds = np.tile([-np.inf, np.inf], (len(costs), 1))
    if is_connected or problem.terminal is not None:
        bounds[1 if is_connected else problem.terminal] = 0
    frequencies = _dual_solution(costs, constraints, limits, bounds, deadline).reshape(-1, pairs.pair_count)
    rows = first_best(pairs, frequencies[0])
    # A state that the long run never visits heads for one that it does; the second block, if any, says which.
    visited, onward = frequencies[0][rows] > 0, first_best(pairs, frequencies[-1])
    if is_connected:
        onward = routes(pairs, np.ones(pairs.pair_count, bool), visited, onward)
    return np.where(visited, rows, onward)


def _unit_rows(matrix: Matrix) -> tuple[Matrix, Floats]:
    sizes = abs(matrix).sum(axis=1)
    factors = 1 / np.where(sizes > 0, sizes, 1)
    return sp.diags_array(factors) @ matrix, factors


def _dual_solution(costs: Floats, constraints: Matrix, limits: Floats, bounds: Floats, deadline: float) -> Floats:
    from scipy.optimize import linprog

    for method, presolve in (("highs", True), ("highs-ipm", False)):
        options: dict[str, Any] = {"presolve": presolve}
        if deadline < math.inf:
            options["time_limit"] = max(deadline - time.monotonic(), 1e-3)
        result = _interruptibly(linprog, costs, constraints, limits, bounds=bounds, method=method, options=options)
        if result.status == 0:
            return np.asarray(-result.ineqlin.marginals)
        if time.monotonic() >= deadline:
            raise GiveUpError("HiGHS reached the time limit")
    raise GiveUpError(f"HiGHS found the program too ill-conditioned ({result.message}); use method='auto'")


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
    return outcome.result()
