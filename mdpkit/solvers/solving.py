"""The front door of the solvers."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from mdpkit.chains.validation import check_finite
from mdpkit.cores import core
from mdpkit.display import Progress
from mdpkit.errors import ConvergenceError, ModelError, counted, unknown_name
from mdpkit.linalg.arrays import Floats, Indices, read_only
from mdpkit.linalg.deadline import OutOfTimeError, deadline
from mdpkit.linalg.memory import require_memory
from mdpkit.models.model import Model, require_model
from mdpkit.models.steps.core import StepCore
from mdpkit.models.steps.periods import PeriodCore
from mdpkit.solvers.answer import Answer
from mdpkit.solvers.automatic import automatic
from mdpkit.solvers.criteria import Average, Criterion, Discounted, FiniteHorizon, Total
from mdpkit.solvers.driver import Method
from mdpkit.solvers.failures import Failure
from mdpkit.solvers.finite_horizon import backward_induction, induct_through_steps
from mdpkit.solvers.linear_programming import linear_programming
from mdpkit.solvers.monitor import Monitor, Step
from mdpkit.solvers.multichain import solve_average
from mdpkit.solvers.policies import policy_rows
from mdpkit.solvers.policy_iteration import policy_iteration
from mdpkit.solvers.problem import Problem, Start
from mdpkit.solvers.solution import Solution
from mdpkit.solvers.stages import converge_in_stages
from mdpkit.solvers.stepwise import LAYERS_COST, solve_steps
from mdpkit.solvers.tolerance import Tolerance
from mdpkit.solvers.total import solve_total
from mdpkit.solvers.value_iteration import modified_policy_iteration, value_iteration
from mdpkit.states.variables import Rule, Variables, apply_rule, numbers

CRITERIA = "Average(), Discounted(0.95), FiniteHorizon(12) or Total()"
METHODS: dict[str, tuple[Method, tuple[type, ...]]] = {
    "relative_value_iteration": (Method(value_iteration, uses_structure=False), (Average,)),
    "value_iteration": (Method(value_iteration, uses_structure=False), (Discounted, Total, FiniteHorizon)),
    "policy_iteration": (Method(policy_iteration), (Average, Discounted, Total)),
    "modified_policy_iteration": (Method(modified_policy_iteration, uses_structure=False), (Average, Discounted)),
    "linear_programming": (Method(linear_programming), (Average, Discounted, Total)),
}
MOST_ITERATIONS = 1_000_000
WORKING_BYTES_PER_STATE = 300


def solve(
    model: Model,
    criterion: Criterion | None = None,
    method: str = "auto",
    *,
    rtol: float = 1e-8,
    atol: float = 0.0,
    warm_start: Solution | Rule = None,
    initial_policy: Any = None,
    max_iterations: int = MOST_ITERATIONS,
    time_limit: float | None = None,
    callback: Callable[[Step], object] | None = None,
    progress: bool | None = None,
) -> Solution:
    """Find the best policy.

    Parameters
    ----------
    model : MDP or CTMDP
    criterion : Average, Discounted, FiniteHorizon or Total
        By default ``Average()``; for a model with `periods`, a `FiniteHorizon` of all of them.
    method : str
        ``"auto"``, ``"relative_value_iteration"``, ``"value_iteration"``, ``"policy_iteration"``,
        ``"modified_policy_iteration"`` or ``"linear_programming"``.
    rtol, atol : float
        The ``error_bound`` will be at most `atol`, or `rtol` times the largest gain or value. For a result so near
        zero that this cannot be reached, `rtol` applies to the rewards instead.
    warm_start : Solution or (S,) array, optional
        Values to start from, such as those of a similar model with the same states.
    initial_policy : policy, optional
        The first policy, in any form that `evaluate` takes.
    max_iterations : int
    time_limit : float, optional
        In seconds.
    callback : function, optional
        Called with a `Step` after each iteration.
    progress : bool, optional
        Whether to show a status line. By default long solves do, on a terminal and in a notebook.

    Raises
    ------
    ConvergenceError
        If the tolerance is not met. Its ``result`` is the best solution so far.

    Examples
    --------
    >>> from mdpkit import MDP
    >>> solve(MDP.from_arrays([[[0, 1], [1, 0]]], [1, 0])).gain
    0.5
    """
    criterion = _checked(model, criterion)
    algorithm, tolerance = _algorithm(method, criterion), Tolerance(rtol, atol)
    monitor = Monitor(max_iterations, time_limit, callback)
    rows = None if initial_policy is None else _given_rows(model, initial_policy)
    guess = warm_start.values if isinstance(warm_start, Solution) else 0.0 if warm_start is None else warm_start
    start = Start(_state_values(model, guess, "warm_start"), rows)
    with Progress("solving", progress):
        answer = _answer(model, criterion, algorithm, start, tolerance, monitor, None)
    return _solution(model, criterion, method, answer, monitor, is_optimized=True)


def evaluate(
    model: Model,
    policy: Any,
    criterion: Criterion | None = None,
    *,
    rtol: float = 1e-8,
    atol: float = 0.0,
    time_limit: float | None = None,
) -> Solution:
    """Find what a policy of your own earns. The ``error_bound`` is on that figure; it claims no optimality.

    Parameters
    ----------
    model : MDP or CTMDP
    policy : array, function, dict, label or Solution
        An action *index* for each state (for `FiniteHorizon`, optionally a row of them for each period); a function
        of ``s`` that gives action *labels*, or a dict of action variables; a dict from state label to action label;
        or one action label for all states.
    criterion, rtol, atol, time_limit
        As for `solve`.
    """
    criterion, monitor = _checked(model, criterion), Monitor(MOST_ITERATIONS, time_limit)
    if isinstance(criterion, FiniteHorizon):
        given = _given_plan(model, policy, criterion.periods)
    else:
        given = _given_rows(model, policy)
    with Progress("evaluating"):
        start = Start(np.zeros(len(model.states)))
        answer = _answer(model, criterion, Method(automatic), start, Tolerance(rtol, atol), monitor, given)
    return _solution(model, criterion, "auto", replace(answer, rows=given), monitor, is_optimized=False)


def default_criterion(model: Model) -> Criterion:
    return FiniteHorizon(periods) if (periods := core(model).periods) else Average()


def fitting_methods(criterion: Criterion) -> list[str]:
    return [name for name, (_, criteria) in METHODS.items() if isinstance(criterion, criteria)]


def _checked(model: Model, criterion: Criterion | None) -> Criterion:
    require_model(model)
    require_memory(float(WORKING_BYTES_PER_STATE) * len(model.states), f"solving {len(model.states):,} states")
    if isinstance(criterion, type) and issubclass(criterion, Criterion):
        raise ModelError(f"the criterion {criterion.__name__} lacks its parentheses; write {CRITERIA}")
    if not isinstance(criterion, Criterion | None):
        raise ModelError(
            f"the criterion must be {CRITERIA}, not {criterion!r}"
            + ("; to choose an algorithm, write method=..." if isinstance(criterion, str) else "")
        )
    if isinstance(criterion, FiniteHorizon) and (periods := core(model).periods) and criterion.periods > periods:
        raise ModelError(f"the horizon has {criterion.periods:,} periods, and the model's data cover {periods:,}")
    return criterion or default_criterion(model)


def _algorithm(method: str, criterion: Criterion) -> Method:
    if method == "auto":
        return Method(automatic)
    if method not in METHODS:
        raise ModelError(unknown_name("method", method, ["auto", *METHODS]))
    if method not in (fitting := fitting_methods(criterion)):
        raise ModelError(f"{method} does not suit {criterion}; the methods that do are auto, {', '.join(fitting)}")
    return METHODS[method][0]


def _given_rows(model: Model, policy: Any) -> Indices:
    return policy_rows(model, policy.policy if isinstance(policy, Solution) else policy)


def _given_plan(model: Model, policy: Any, periods: int) -> Indices:
    if isinstance(policy, Solution) and policy.period_policies is not None:
        policy = policy.period_policies
    if callable(policy) and core(model).periods:
        return np.array([policy_rows(model, _in_period(model, policy, period)) for period in range(periods)])
    if not (isinstance(policy, np.ndarray | list) and len(policy) and isinstance(policy[0], np.ndarray | list)):
        return np.broadcast_to(_given_rows(model, policy), (periods, len(model.states)))
    if len(policy) != periods:
        raise ModelError(f"the policy has {counted(len(policy), 'row')} for {counted(periods, 'period')}")
    return np.array([policy_rows(model, row) for row in policy])


def _in_period(model: Model, policy: Rule, period: int) -> Rule:
    columns = model.states.variables | {"period": np.full(len(model.states), period)}
    return lambda: apply_rule(policy, "the policy", Variables("state", columns))


def _state_values(model: Model, rule: Rule, what: str) -> Floats:
    values = numbers(rule, what, core(model.states).view())
    check_finite(values, what, core(model.states).describe)
    return core(model).sign * values


def _answer(
    model: Model,
    criterion: Criterion,
    method: Method,
    start: Start,
    tolerance: Tolerance,
    monitor: Monitor,
    given: Indices | None,
) -> Answer:
    inside, describe = core(model), core(model.states).describe
    if isinstance(criterion, FiniteHorizon):
        terminal = _state_values(model, criterion.terminal, "terminal")
        if isinstance(inside, StepCore | PeriodCore):
            answer = induct_through_steps(inside, criterion, terminal, given, tolerance, monitor)
        else:
            problem = Problem.of(model, criterion)
            answer = backward_induction(problem, criterion.periods, terminal, given, tolerance, monitor)
        return replace(answer, method="value_iteration")

    def solve_problem(problem: Problem, start: Start, tolerance: Tolerance) -> Answer:
        try:
            if isinstance(criterion, Average):
                return solve_average(problem, method, start, tolerance, monitor)
            if isinstance(criterion, Total):
                return solve_total(problem, method, start, tolerance, monitor, describe)
            return converge_in_stages(problem, np.zeros(len(start.values), bool), method, start, tolerance, monitor)
        except OutOfTimeError:
            return Answer.unbounded(problem, start, Failure.TIME, has_gains=isinstance(criterion, Average))

    if isinstance(inside, StepCore):
        patience = {automatic: LAYERS_COST, value_iteration: math.inf}.get(method.algorithm, 0)
        with deadline(monitor.deadline):
            return solve_steps(inside, criterion, start, tolerance, monitor, given, patience, solve_problem)
    problem = Problem.of(model, criterion)
    problem = problem if given is None else problem.restricted(given)
    with deadline(monitor.deadline):
        return solve_problem(problem, start, tolerance)


def _solution(
    model: Model, criterion: Criterion, method: str, answer: Answer, monitor: Monitor, *, is_optimized: bool
) -> Solution:
    # Adding zero turns the negative zeros of a minimization into plain ones.
    values = read_only(core(model).sign * answer.values + 0.0)
    policy = core(model).layout.actions_of(answer.rows)
    is_plan = values.ndim == 2
    solution = Solution(
        model=model,
        criterion=criterion,
        values=values[0] if is_plan else values,
        policy=policy[0] if is_plan else policy,
        error_bound=float(answer.bound),
        method=answer.method or method,
        reason=answer.reason or "the method asked for",
        iterations=monitor.iterations,
        history=monitor.history,
        period_values=values if is_plan else None,
        period_policies=policy if is_plan else None,
        _gains=None if answer.gains is None else read_only(core(model).sign * answer.gains + 0.0),
        _is_optimized=is_optimized,
    )
    if answer.failure:
        raise ConvergenceError(
            f"{solution.method} stopped with an error bound of {answer.bound:.2g}, above the tolerance: "
            f"{monitor.explain(answer.failure)}"
            + (f", with {answer.reason}" if is_plan and answer.failure.is_limit else ""),
            solution,
        )
    return solution
