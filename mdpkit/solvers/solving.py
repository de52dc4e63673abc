"""The front door of the solvers."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mdpkit.chains import MarkovChain
from mdpkit.cores import core
from mdpkit.display import Progress
from mdpkit.errors import ConvergenceError, LimitError, ModelError, counted, unknown_name
from mdpkit.linalg.arrays import Indices, read_only
from mdpkit.linalg.operators.mixing import Mix
from mdpkit.models.model import Model, model_of_chain, require_model
from mdpkit.runtime.deadline import OutOfTimeError, deadline
from mdpkit.runtime.memory import require_memory
from mdpkit.solvers.answer import Answer
from mdpkit.solvers.automatic import automatic
from mdpkit.solvers.core import Limited
from mdpkit.solvers.criteria import Average, Criterion, Discounted, FiniteHorizon, Reach, Total
from mdpkit.solvers.driver import Method
from mdpkit.solvers.failures import Failure, GiveUpError
from mdpkit.solvers.limits.optimum import optimum
from mdpkit.solvers.limits.question import Limit, read_limits, start_for
from mdpkit.solvers.linear_programming import linear_programming
from mdpkit.solvers.monitor import Monitor, Step
from mdpkit.solvers.policies import is_randomized, policy_rows, read_policy
from mdpkit.solvers.policy_iteration import policy_iteration
from mdpkit.solvers.problem import Start
from mdpkit.solvers.solution import Solution
from mdpkit.solvers.task import Plan, Task
from mdpkit.solvers.tolerance import Tolerance
from mdpkit.solvers.value_iteration import modified_policy_iteration, value_iteration
from mdpkit.states.variables import Rule, Variables, apply_rule

CRITERIA = "Average(), Discounted(0.95), FiniteHorizon(12), Total() or Reach(target)"
METHODS: dict[str, tuple[Method, tuple[type, ...]]] = {
    "relative_value_iteration": (Method(value_iteration, uses_structure=False), (Average,)),
    "value_iteration": (Method(value_iteration, uses_structure=False), (Discounted, Total, FiniteHorizon, Reach)),
    "policy_iteration": (Method(policy_iteration), (Average, Discounted, Total, Reach)),
    "modified_policy_iteration": (Method(modified_policy_iteration, uses_structure=False), (Average, Discounted)),
    "linear_programming": (Method(linear_programming), (Average, Discounted, Total, Reach)),
}
MOST_ITERATIONS = 1_000_000
WORKING_BYTES_PER_STATE = 300


def solve(
    model: Model | MarkovChain,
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
    at_most: Mapping[str, float] | None = None,
    at_least: Mapping[str, float] | None = None,
    start: Any = None,
) -> Solution:
    """Find the best policy.

    Parameters
    ----------
    model : MDP, CTMDP or MarkovChain
    criterion : Average, Discounted, FiniteHorizon, Total or Reach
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
    at_most, at_least : dict of str to float, optional
        Limits on measures, on the rates of events and on parts of the reward: on their long-run averages, or under a
        discount on their discounted sums. The best policy may then be randomized.
    start : label, or a probability for each state, optional
        From where the limits hold; by default the model's start. The average needs it only if it makes a difference.

    Raises
    ------
    LimitError
        If no stationary policy is best among those that keep the limits.
    ConvergenceError
        If the tolerance is not met. Its ``result`` is the best solution so far.

    Examples
    --------
    >>> from mdpkit import MDP
    >>> solve(MDP.from_arrays([[[0, 1], [1, 0]]], [1, 0])).gain
    0.5
    """
    model, criterion = checked(model, criterion)
    task = Task(model, criterion, _algorithm(method, criterion), Monitor(max_iterations, time_limit, callback))
    tolerance, limits = Tolerance(rtol, atol), read_limits(at_most, at_least)
    if start is not None and not limits:
        raise ModelError("start= is for limits; without them a solution is best from every start")
    rows = None if initial_policy is None else policy_rows(model, getattr(initial_policy, "policy", initial_policy))
    guess = warm_start.values if isinstance(warm_start, Solution) else 0.0 if warm_start is None else warm_start
    first = Start(task.state_values(guess, "warm_start"), rows)
    with Progress("solving", progress):
        if limits:
            return _under_limits(task, method, limits, start, tolerance)
        answer = task.answer(first, tolerance)
    return _solution(task, method, answer)


def evaluate(
    model: Model | MarkovChain,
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
        or one action label for all states. A randomized policy is an (S, A) array of probabilities, a function that
        gives one, or a dict with ``{action: probability}`` for some states; its action is drawn at each decision.
    criterion, rtol, atol, time_limit
        As for `solve`.
    """
    model, criterion = checked(model, criterion)
    task = Task(model, criterion, Method(automatic), Monitor(MOST_ITERATIONS, time_limit))
    given = (
        _given_plan(model, policy, criterion) if isinstance(criterion, FiniteHorizon) else _given_policy(model, policy)
    )
    with Progress("evaluating"):
        answer = task.answer(Start(np.zeros(len(model.states))), Tolerance(rtol, atol), given)
    return _solution(task, "auto", answer, given)


def default_criterion(model: Model) -> Criterion:
    return FiniteHorizon(periods) if (periods := core(model).periods) else Average()


def fitting_methods(criterion: Criterion) -> list[str]:
    return [name for name, (_, criteria) in METHODS.items() if isinstance(criterion, criteria)]


def checked(model: Model | MarkovChain, criterion: Criterion | None) -> tuple[Model, Criterion]:
    model = model_of_chain(model) if isinstance(model, MarkovChain) else model
    require_model(model)
    require_memory(float(WORKING_BYTES_PER_STATE) * len(model.states), f"solving {len(model.states):,} states")
    if isinstance(criterion, type) and issubclass(criterion, Criterion):
        raise ModelError(f"the criterion {criterion.__name__} lacks its parentheses; write {CRITERIA}")
    if not isinstance(criterion, Criterion | None):
        raise ModelError(
            f"the criterion must be {CRITERIA}, not {criterion!r}"
            + ("; to choose an algorithm, write method=..." if isinstance(criterion, str) else "")
        )
    if isinstance(criterion, FiniteHorizon) and (periods := core(model).periods) and (criterion.periods or 0) > periods:
        raise ModelError(f"the horizon has {criterion.periods:,} periods, and the model's data cover {periods:,}")
    return model, criterion or default_criterion(model)


def _algorithm(method: str, criterion: Criterion) -> Method:
    if method == "auto":
        return Method(automatic)
    if method not in METHODS:
        raise ModelError(unknown_name("method", method, ["auto", *METHODS]))
    if method not in (fitting := fitting_methods(criterion)):
        raise ModelError(f"{method} does not suit {criterion}; the methods that do are auto, {', '.join(fitting)}")
    return METHODS[method][0]


def _given_policy(model: Model, policy: Any) -> Indices | Mix:
    if isinstance(policy, Solution):
        policy = policy.policy if core(policy).mix is None else policy.probabilities
    return read_policy(model, policy)


def _given_plan(model: Model, policy: Any, criterion: FiniteHorizon) -> Plan | Mix:
    periods, times = criterion.periods or 1, None if criterion.time is None else np.array([0.0, criterion.time])
    if isinstance(policy, Solution) and policy.period_policies is not None and core(policy).mix is None:
        if times is not None and policy.times is not None:
            if policy.times[-1] != criterion.time:
                raise ModelError(f"the policy is for a time of {policy.times[-1]:g}, not {criterion.time:g}")
            periods, times = len(policy.period_policies), policy.times
        policy = policy.period_policies
    if callable(policy) and core(model).periods:
        return Plan(np.array([policy_rows(model, _in_period(model, policy, period)) for period in range(periods)]))
    is_nested = isinstance(policy, np.ndarray | list) and len(policy) and isinstance(policy[0], np.ndarray | list)
    if not is_nested or is_randomized(model, policy):
        given = _given_policy(model, policy)
        return given if isinstance(given, Mix) else Plan(np.broadcast_to(given, (periods, len(model.states))), times)
    if len(policy) != periods:
        raise ModelError(f"the policy has {counted(len(policy), 'row')} for {counted(periods, 'period')}")
    return Plan(np.array([policy_rows(model, row) for row in policy]), times)


def _in_period(model: Model, policy: Rule, period: int) -> Rule:
    columns = model.states.variables | {"period": np.full(len(model.states), period)}
    return lambda: apply_rule(policy, "the policy", Variables("state", columns))


def _under_limits(task: Task, method: str, limits: list[Limit], start: Any, tolerance: Tolerance) -> Solution:
    model, criterion, sign = task.model, task.criterion, core(task.model).sign
    initial = start_for(model, criterion, start)
    try:
        with deadline(task.monitor.deadline):
            found = optimum(task, limits, initial, tolerance)
    except (GiveUpError, OutOfTimeError) as stop:
        failure = stop.failure if isinstance(stop, GiveUpError) else Failure.TIME
        raise ConvergenceError(
            f"the best policy under the limits was not found: {task.monitor.explain(failure)}"
        ) from None
    simple = None if found.deterministic is None else core(model).layout.actions_of(found.deterministic[0])
    loss = math.nan if found.deterministic is None else max(found.figures[0] - found.deterministic[1], 0.0)
    if found.policy is None:
        raise LimitError(
            f"the optimum under the limits is {sign * found.figures[0]:.10g}, but it shares the time among "
            "separate closed classes, so no stationary policy attains it"
            + ("" if simple is None else f"; this error's result is deterministic, and gives up {loss:.6g}"),
            {limit.name: float(figure) for limit, figure in zip(limits, found.figures[1:], strict=True)},
            float(sign * found.figures[0]),
            None if simple is None else evaluate(model, simple, criterion),
        )
    given = found.policy if found.policy.is_random else found.policy.rows
    answer = replace(task, method=Method(automatic)).answer(
        Start(np.zeros(len(model.states))), tolerance.times(1 / 8), given
    )
    outcome = answer.values if answer.gains is None else answer.gains
    earned = float(outcome[0] if initial is None else initial @ outcome)
    bound = found.gap + abs(earned - found.figures[0]) + answer.bound
    answer = replace(
        answer, bound=bound, reason=f"column generation over {counted(found.columns, 'policy', 'policies')}"
    )
    prices = [float(sign * limit.sign * price) + 0.0 for limit, price in zip(limits, found.prices, strict=True)]
    limited = Limited(limits, found.figures[1:].tolist(), prices, initial, simple, loss, evaluate)
    return _solution(task, method, answer, given, limited)


def _solution(
    task: Task, method: str, answer: Answer, given: Indices | Mix | Plan | None = None, limited: Limited | None = None
) -> Solution:
    model, criterion, monitor = task.model, task.criterion, task.monitor
    if given is not None and answer.times is None:
        rows = given.likeliest if isinstance(given, Mix) else given.rows if isinstance(given, Plan) else given
        answer = replace(answer, rows=np.broadcast_to(rows, answer.rows.shape))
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
        _is_optimized=given is None or limited is not None,
        times=None if answer.times is None else read_only(answer.times),
        _mix=given if isinstance(given, Mix) else None,
        _limited=limited,
    )
    if answer.failure:
        raise ConvergenceError(
            f"{solution.method} stopped with an error bound of {answer.bound:.2g}, above the tolerance: "
            f"{monitor.explain(answer.failure)}"
            + (f", with {answer.reason}" if is_plan and answer.failure.is_limit else ""),
            solution,
        )
    return solution
