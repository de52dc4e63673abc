"""From a scenario to its plan."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Literal, NamedTuple

from mdpkit.chains import SteadyState
from mdpkit.errors import ModelError
from mdpkit.rental.plan import Plan
from mdpkit.rental.rules import Habits, Rule
from mdpkit.rental.scenario import Scenario, require_scenario
from mdpkit.rental.search import BatchSearch, Search, unkept
from mdpkit.rental.solving import LOSSES, Outcome, fewest_levels, fixed_fleet, never_expanding, solve_size
from mdpkit.rental.thresholds import best_thresholds
from mdpkit.solvers import Solution


class _Choice(NamedTuple):
    """The policy that is recommended, among those that earn the best profit. The fields are those of a `Plan`."""

    solution: Solution
    batches_kept: int
    rules: tuple[Rule, ...] = ()
    simple_rules: tuple[Rule, ...] = ()
    simple_profit: float | None = None

    @property
    def kind(self) -> Literal["expand_and_return", "never_expand", "never_return"]:
        if self.rules:
            return "expand_and_return"
        return "never_return" if self.batches_kept else "never_expand"


def best_plan(scenario: Scenario, *, max_batch_size: int | None = None) -> Plan:
    """Find the plan with the highest long-run profit.

    Without a batch size in the scenario, this is the best over all sizes from 1 to `max_batch_size`. Sizes that tie
    within the error bound go to the smallest. With a `max_loss` in the scenario it is the best plan that keeps that
    limit, and `LimitError` says if none does.

    Parameters
    ----------
    scenario : Scenario
    max_batch_size : int, optional
        By default so large that no larger batch can do better.

    Examples
    --------
    >>> from mdpkit.rental import EXAMPLE
    >>> plan = best_plan(EXAMPLE)
    >>> plan.batch_size, plan.return_point, round(plan.profit, 4)
    (5, 6, 1200.5328)
    """
    require_scenario(scenario)
    search = Search(scenario, max_batch_size)
    if scenario.batch_size is not None:
        outcome = solve_size(scenario, scenario.batch_size)
        if not outcome.is_feasible:
            raise unkept(scenario, f"no plan with a batch of {scenario.batch_size:,}", outcome)
        plan = _describe(scenario, scenario.batch_size, outcome, never_expanding(scenario), None)
    else:
        plan = _conclude(scenario, search, search.branch_and_bound())
    return _with_promise(plan, partial(best_plan, max_batch_size=max_batch_size))


def stepwise_plan(scenario: Scenario, *, start: int = 1, max_batch_size: int | None = None) -> Plan:
    """Find a batch size as the paper does: from `start`, in steps of one, until the profit falls.

    That ends at a peak, which need not be the highest. A change within the error bound does not count as a fall.
    A scenario that has a batch size leaves nothing to search, and gives the same as `best_plan`.
    """
    require_scenario(scenario)
    if scenario.batch_size is not None:
        return best_plan(scenario, max_batch_size=max_batch_size)
    search = Search(scenario, max_batch_size)
    plan = _conclude(scenario, search, search.step(start))
    return _with_promise(plan, partial(stepwise_plan, start=start, max_batch_size=max_batch_size))


def require_plan(plan: object) -> None:
    if not isinstance(plan, Plan):
        hint = "; call best_plan on it first" if isinstance(plan, Scenario) else ""
        raise ModelError(f"expected a rental Plan, not {type(plan).__name__}{hint}")


def _with_promise(plan: Plan, find: Callable[[Scenario], Plan]) -> Plan:
    if plan.scenario.max_loss is None:
        return plan
    free = find(plan.scenario.replace(max_loss=None))
    cost = free.profit - plan.profit
    return replace(plan, promise_cost=cost if cost > free.error_bound + plan.error_bound else 0.0)


def _conclude(scenario: Scenario, search: Search, report: BatchSearch) -> Plan:
    best = search.outcomes[search.best_size]
    best = replace(best, shortfall=search.ceiling - best.profit)
    return _describe(scenario, search.best_size, best, search.outcomes[0], report)


def _describe(scenario: Scenario, size: int, best: Outcome, baseline: Outcome, search: BatchSearch | None) -> Plan:
    choice = _fixed_fleet_as_good(scenario, size, best, baseline) or _hiring_and_returning(scenario, size, best)
    # The steady state gives a policy's own profit to more digits than the middle of the solver's bounds does.
    steady = choice.solution.steady_state()
    unaided = baseline.solution.steady_state()
    loss_price = None
    shortfall = 0.0
    if scenario.max_loss is not None:
        loss_price = scenario.arrival_rate * best.solution.prices.get(LOSSES, 0.0)
        if best.shortfall > 10 * best.margin:
            shortfall = best.shortfall
    return Plan(
        scenario=scenario,
        kind=choice.kind,
        batch_size=size or None,
        batches_kept=choice.batches_kept,
        profit=steady.gain,
        error_bound=best.error_bound + abs(best.profit - steady.gain),
        baseline_profit=unaided.gain,
        baseline_loss_probability=unaided.rate("lost_sale") / scenario.arrival_rate,
        metrics=_metrics(scenario, size, steady),
        parts={name: part + 0.0 for name, part in steady.parts.items()},
        rules=choice.rules,
        simple_rules=choice.simple_rules,
        simple_profit=choice.simple_profit,
        search=search,
        loss_price=loss_price,
        shortfall=shortfall,
        solution=choice.solution,
    )


def _fixed_fleet_as_good(scenario: Scenario, size: int, best: Outcome, baseline: Outcome) -> _Choice | None:
    """Find the fewest batches that, held for ever, earn the best profit within the error bounds."""
    for batches in range(scenario.max_batches + 1):
        fixed = fixed_fleet(scenario, size, batches) if batches else baseline
        if not best.beats(fixed):
            return _Choice(fixed.solution, batches)
    return None


def _hiring_and_returning(scenario: Scenario, size: int, best: Outcome) -> _Choice:
    """Take thresholds in the stock if they earn as much as the best policy, or else offer them beside it."""
    solution = fewest_levels(scenario, size, best).solution
    habits = Habits(solution)
    choice = _Choice(solution, habits.least_expanded, habits.rules)
    if habits.is_threshold:
        return choice

    simple = best_thresholds(scenario, size, solution)
    if simple is None:
        return choice
    simple_habits = Habits(simple.solution)
    if not simple_habits.is_threshold:
        return choice
    if best.beats(simple):
        return choice._replace(simple_rules=simple_habits.rules, simple_profit=simple.profit)
    return _Choice(simple.solution, simple_habits.least_expanded, simple_habits.rules)


def _metrics(scenario: Scenario, size: int, steady: SteadyState) -> dict[str, float]:
    return {
        "loss_probability": steady.rate("lost_sale") / scenario.arrival_rate,
        "mean_rented": steady.mean("rented"),
        "mean_stock": steady.mean("stock"),
        "mean_hired": size * steady.mean("expanded"),
        "time_expanded": steady.probability(lambda s: s.expanded > 0),
        "expansion_rate": steady.rate("expansion"),
    }
