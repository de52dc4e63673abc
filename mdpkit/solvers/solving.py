"""The front door of the solvers."""

from collections.abc import Callable, Mapping
from typing import Any, TypeGuard, TypeVar

from mdpkit.chains import MarkovChain
from mdpkit.cores import core, wrap
from mdpkit.display import Progress
from mdpkit.errors import ModelError, unknown_name, warn
from mdpkit.linalg.arrays import Floats
from mdpkit.models.cuts.core import UnboundedCore
from mdpkit.models.model import Model, model_of_chain, require_model
from mdpkit.runtime.deadline import deadline
from mdpkit.runtime.memory import require_memory
from mdpkit.solvers.algorithms.methods import AUTO, METHODS, Method
from mdpkit.solvers.cuts.extension import beyond_its_cut
from mdpkit.solvers.cuts.growth import FiniteSolver, solve_unbounded
from mdpkit.solvers.engine.monitor import Monitor, Step
from mdpkit.solvers.engine.tolerance import Tolerance
from mdpkit.solvers.finite import best_under_limits, first_guess, policy_of, solution_of
from mdpkit.solvers.limits.question import read_limits
from mdpkit.solvers.objectives import objective_class, objective_of
from mdpkit.solvers.objectives.average import Average
from mdpkit.solvers.objectives.base import Criterion, Objective
from mdpkit.solvers.objectives.horizon import FiniteHorizon
from mdpkit.solvers.objectives.planned import PlannedObjective
from mdpkit.solvers.solution import Solution, warn_of_cuts
from mdpkit.solvers.strategies.job import Job
from mdpkit.states.variables import Rule

Posable = TypeVar("Posable", bound=Model | MarkovChain)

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
    if start is not None and isinstance(model, Model) and isinstance(inside := core(model), UnboundedCore):
        model = wrap(type(model), inside.holding(start))
    objective = posed(first_cut(model), criterion)
    algorithm = method_for(objective.criterion, method)
    job = Job(Tolerance(rtol, atol), algorithm, Monitor(max_iterations, time_limit, callback))
    limits = read_limits(at_most, at_least)
    if start is not None and not limits:
        raise ModelError("start= is for limits; without them a solution is best from every start")
    if not limits:
        _warn_if_unpaid(objective)

    def solve_finite(objective: Objective[Any], values: Floats | None) -> Solution:
        first = first_guess(objective, warm_start if values is None else values, initial_policy)
        if limits:
            return best_under_limits(objective, limits, start, first, job, evaluate)
        return solution_of(objective, job, objective.answer(first, job))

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
    objective = posed(first_cut(model), criterion)
    job = Job(Tolerance(rtol, atol), AUTO, Monitor(MOST_ITERATIONS, time_limit))
    if is_unbounded(model) and isinstance(policy, Solution):
        policy = beyond_its_cut(policy, model)

    def evaluate_finite(objective: Objective[Any], values: Floats | None) -> Solution:
        given = objective.read_policy(policy_of(policy, objective) if isinstance(policy, Solution) else policy)
        return solution_of(objective, job, objective.answer(first_guess(objective, values), job, given), given)

    with Progress("evaluating"), deadline(job.monitor.deadline):
        return _on_cuts(model, objective, evaluate_finite, job)


def is_unbounded(model: object) -> TypeGuard[Model]:
    return isinstance(model, Model) and isinstance(core(model), UnboundedCore)


def first_cut(model: Posable) -> Posable:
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


def _warn_if_unpaid(objective: Objective[Any]) -> None:
    """A table may bring its transitions alone, and then there is nothing to choose by."""
    model = objective.model
    if len(model.actions) == 1 or objective.gives_probability or core(model).periods or model.parts:
        return
    if not (isinstance(objective, PlannedObjective) and objective.terminal_rewards().any()):
        warn("the model has no rewards, so all policies earn 0; give it rewards, or ask for Reach(target)")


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
