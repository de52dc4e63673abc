"""The front door of the solvers."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeGuard

import numpy as np

from mdpkit.chains import MarkovChain
from mdpkit.cores import core, wrap
from mdpkit.display import Progress
from mdpkit.errors import ConvergenceError, LimitError, ModelError, counted, unknown_name
from mdpkit.linalg.arrays import Floats, Indices, read_only
from mdpkit.linalg.operators.mixing import Mix
from mdpkit.models.choices.core import ChoiceCore
from mdpkit.models.cuts.core import UnboundedCore
from mdpkit.models.model import Model, model_of_chain, require_model
from mdpkit.runtime.deadline import deadline
from mdpkit.runtime.memory import require_memory
from mdpkit.solvers.algorithms.methods import AUTO, METHODS, Method
from mdpkit.solvers.core import Limited
from mdpkit.solvers.cuts.extension import beyond_its_cut
from mdpkit.solvers.cuts.growth import FiniteSolver, solve_unbounded
from mdpkit.solvers.engine.answer import Answer
from mdpkit.solvers.engine.failures import STOPS, Failure, cause_of
from mdpkit.solvers.engine.iterate import Start
from mdpkit.solvers.engine.monitor import Monitor, Step
from mdpkit.solvers.engine.tolerance import Tolerance
from mdpkit.solvers.horizons.plan import GivenPlan
from mdpkit.solvers.joint_policies import DrawnIndices
from mdpkit.solvers.limits.optimum import Optimum, optimum
from mdpkit.solvers.limits.question import Limit, limitable, read_limits, start_for
from mdpkit.solvers.objectives import objective_class, objective_of
from mdpkit.solvers.objectives.average import Average
from mdpkit.solvers.objectives.base import Criterion, Given, Objective
from mdpkit.solvers.objectives.horizon import FiniteHorizon
from mdpkit.solvers.plans import TimedActions
from mdpkit.solvers.solution import Solution, warn_of_cuts
from mdpkit.solvers.strategies.job import Job
from mdpkit.states.variables import Rule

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
        Values to start from, such as those of a similar model with the same states. A model without a limit starts
        each cut from the last one instead.
    initial_policy : policy, optional
        The first policy, in any form that `evaluate` takes.
    max_iterations : int
        It does not apply to a horizon, which takes a step for each period.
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
    objective = posed(_first_cut(model), criterion)
    algorithm = method_for(objective.criterion, method)
    job = Job(Tolerance(rtol, atol), algorithm, Monitor(max_iterations, time_limit, callback))
    limits = read_limits(at_most, at_least)
    if start is not None and not limits:
        raise ModelError("start= is for limits; without them a solution is best from every start")

    def solve_finite(objective: Objective[Any], values: Floats | None) -> Solution:
        first = _first_guess(objective, warm_start if values is None else values, initial_policy)
        if limits:
            return _under_limits(objective, limits, start, first, job)
        return _solution(objective, job, objective.answer(first, job))

    if is_unbounded(model):
        warm_start = None  # each cut starts from the last, and the first is tiny
    with Progress("solving", progress), deadline(job.monitor.deadline):
        return _on_cuts(model, objective, solve_finite, job)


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
    objective = posed(_first_cut(model), criterion)
    job = Job(Tolerance(rtol, atol), AUTO, Monitor(MOST_ITERATIONS, time_limit))
    if is_unbounded(model) and isinstance(policy, Solution):
        policy = beyond_its_cut(policy, model)

    def evaluate_finite(objective: Objective[Any], values: Floats | None) -> Solution:
        given = objective.read_policy(_policy_of(policy, objective) if isinstance(policy, Solution) else policy)
        return _solution(objective, job, objective.answer(_first_guess(objective, values), job, given), given)

    with Progress("evaluating"), deadline(job.monitor.deadline):
        return _on_cuts(model, objective, evaluate_finite, job)


def is_unbounded(model: object) -> TypeGuard[Model]:
    return isinstance(model, Model) and isinstance(core(model), UnboundedCore)


def _first_cut(model: Model | MarkovChain) -> Model | MarkovChain:
    """Give a finite model on which the arguments can be checked."""
    inside = core(model) if isinstance(model, Model) else None
    return wrap(type(model), inside.first) if isinstance(inside, UnboundedCore) else model


def _on_cuts(model: Model | MarkovChain, objective: Objective[Any], solve_finite: FiniteSolver, job: Job) -> Solution:
    if is_unbounded(model):
        solution = solve_unbounded(model, objective, solve_finite, job.tolerance)
    else:
        solution = solve_finite(objective, None)
    warn_of_cuts(solution)
    return solution


def posed(model: Model | MarkovChain, criterion: Criterion | None) -> Objective[Any]:
    """Check that a user's model and criterion go together."""
    lacks_rewards = isinstance(model, MarkovChain) and not core(model).activity.parts
    if isinstance(model, MarkovChain):
        model = model_of_chain(model)
    require_model(model)
    require_memory(float(WORKING_BYTES_PER_STATE) * len(model.states), f"solving {len(model.states):,} states")
    objective = objective_of(model, default_criterion(model) if criterion is None else criterion)
    if lacks_rewards:
        objective.object_to_no_rewards()
    return objective


def default_criterion(model: Model) -> Criterion:
    periods = core(model).periods
    return FiniteHorizon(periods) if periods else Average()


def fitting_methods(criterion: Criterion) -> list[str]:
    return list(objective_class(criterion).methods)


def method_for(criterion: Criterion, name: str) -> Method:
    if name == AUTO.name:
        return AUTO
    if name not in METHODS:
        raise ModelError(unknown_name("method", name, [AUTO.name, *METHODS]))
    fitting = fitting_methods(criterion)
    if name not in fitting:
        raise ModelError(f"{name} does not suit {criterion}; the methods that do are auto, {', '.join(fitting)}")
    return METHODS[name]


def _first_guess(objective: Objective[Any], warm_start: Solution | Rule = None, initial_policy: Any = None) -> Start:
    rows = None
    if isinstance(initial_policy, Solution):
        initial_policy = core(initial_policy).objective.first_period(core(initial_policy).indices)
    if initial_policy is not None:
        given = objective.operator().read_policy(getattr(initial_policy, "policy", initial_policy))
        rows = given.likeliest if isinstance(given, Mix) else given
    if warm_start is None:
        return Start(np.zeros(len(objective.model.states)), rows)
    values = warm_start.values if isinstance(warm_start, Solution) else warm_start
    return Start(objective.state_rewards(values, "warm_start"), rows)


def _policy_of(solution: Solution, objective: Objective[Any]) -> Any:
    inside = core(solution)
    if inside.mix is not None and isinstance(core(objective.model), ChoiceCore):
        return DrawnIndices(replace(inside.mix, rows=core(solution.model).indices_of(inside.mix.rows)))
    if inside.mix is not None:
        return solution.probabilities
    if not (objective.has_plan and inside.objective.has_plan):
        return inside.objective.first_period(inside.indices)
    return inside.indices if solution.times is None else TimedActions(inside.indices, solution.times)


def _under_limits(objective: Objective[Any], limits: list[Limit], start: Any, first: Start, job: Job) -> Solution:
    objective = limitable(objective)
    initial = start_for(objective, start)
    try:
        found = optimum(objective, limits, initial, first, job)
    except STOPS as stop:
        cause = job.monitor.explain(cause_of(stop))
        raise ConvergenceError(f"the best policy under the limits was not found: {cause}") from None
    if found.policy is None:
        raise _unattained(objective, limits, found)

    # The policy is evaluated afresh, and any difference from what the search found goes into the bound.
    given = found.policy if found.policy.is_random else found.policy.rows
    answer = objective.answer(_first_guess(objective), Job(job.tolerance.times(1 / 8), AUTO, job.monitor), given)
    earned = float(answer.outcome[0] if initial is None else initial @ answer.outcome)
    bound = found.gap + abs(earned - found.figures[0]) + answer.bound
    reason = f"column generation over {counted(found.columns, 'policy', 'policies')}"
    answer = replace(answer, bound=bound, method=found.method, reason=reason)
    if not (answer.failure or bound <= found.allowed or answer.meets(job.tolerance)):
        answer = answer.failing(Failure.ROUNDING)

    signs = objective.sign * np.array([limit.sign for limit in limits])
    prices = (signs * found.prices + 0.0).tolist()
    limited = Limited(limits, found.figures[1:].tolist(), prices, initial, found.deterministic, found.loss, evaluate)
    return _solution(objective, job, answer, given, limited)


def _unattained(objective: Objective[Any], limits: list[Limit], found: Optimum) -> LimitError:
    best = float(objective.sign * found.figures[0])
    message = (
        f"the optimum under the limits is {best:.10g}, but it shares the time among separate closed classes, "
        "so no stationary policy attains it"
    )
    result = None
    if found.deterministic is not None:
        message += f"; this error's result is deterministic, and gives up {found.loss:.6g}"
        result = evaluate(objective.model, found.deterministic, objective.criterion)
    attainable = {limit.name: float(figure) for limit, figure in zip(limits, found.figures[1:], strict=True)}
    return LimitError(message, attainable, best, result)


def _solution(
    objective: Objective[Any], job: Job, answer: Answer, given: Given | None = None, limited: Limited | None = None
) -> Solution:
    """Put an answer into the model's own terms, and raise if it has failed."""
    inside = core(objective.model)

    def in_own_sense(rewards: Floats) -> Floats:
        return read_only(inside.sign * rewards + 0.0)  # adding zero turns negative zeros into plain ones

    assert (answer.gains is not None) == objective.has_gain, "the objective's discount and stops belie its traits"
    values = in_own_sense(answer.values)
    indices = inside.indices_of(_rows_taken(answer, given))
    has_choices = isinstance(inside, ChoiceCore)
    policy = indices[..., 0] if has_choices else indices
    is_plan = objective.has_plan
    solution = Solution(
        model=objective.model,
        criterion=objective.criterion,
        values=values[0] if is_plan else values,
        policy=policy[0] if is_plan else policy,
        error_bound=float(answer.bound),
        method=answer.method or job.method.name,
        reason=answer.reason or "the method asked for",
        iterations=job.monitor.iterations,
        history=job.monitor.history,
        period_values=values if is_plan else None,
        period_policies=policy if is_plan else None,
        _gains=None if answer.gains is None else in_own_sense(answer.gains),
        _is_optimized=given is None or limited is not None,
        times=None if answer.times is None else read_only(answer.times),
        _mix=given if isinstance(given, Mix) else None,
        _limited=limited,
        _indices=indices if has_choices else None,
    )
    if answer.failure:
        cause = job.monitor.explain(answer.failure)
        if is_plan and answer.hit_a_limit:
            cause += f", with {answer.reason}"
        raise ConvergenceError(
            f"{solution.method} stopped with an error bound of {answer.bound:.2g}, above the tolerance: {cause}",
            solution,
        )
    return solution


def _rows_taken(answer: Answer, given: Given | None) -> Indices:
    if given is None or answer.times is not None:
        return answer.rows
    if isinstance(given, Mix):
        given = given.likeliest
    elif isinstance(given, GivenPlan):
        given = given.rows
    return np.broadcast_to(given, answer.rows.shape) if answer.values.ndim > 1 else given
