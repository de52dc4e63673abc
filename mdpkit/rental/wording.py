"""A plan in a planner's words."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from mdpkit.display.numbers import amount, percent
from mdpkit.errors import counted
from mdpkit.rental.rules import Rule
from mdpkit.rental.search import BatchSearch

if TYPE_CHECKING:
    from mdpkit.rental.plan import Plan

MOST_RULES_SPOKEN = 10
METRICS = {
    "loss_probability": "Share of customers lost",
    "mean_rented": "Items rented out, on average",
    "mean_stock": "Items in stock, on average",
    "mean_hired": "Items hired, on average",
    "time_expanded": "Share of time with a batch in hand",
    "expansion_rate": "Batches hired per unit of time",
}


def explain(plan: Plan) -> list[str]:
    return [*_decision(plan), *_worth(plan), *_promise(plan), *_caveats(plan), *_range_searched(plan.search)]


def metric(name: str, value: float) -> str:
    return percent(value) if METRICS[name].startswith("Share") else amount(value)


def _decision(plan: Plan) -> list[str]:
    size = plan.batch_size or 0
    if plan.kind == "never_expand":
        if size:
            return [f"Never expand: hiring a batch of {counted(size, 'item')} does not pay."]
        return ["Never expand: no batch size in the search pays."]
    lines = []
    if plan.batches_kept:
        batches = f" ({plan.batches_kept} batches of {size:,})" * (plan.batches_kept > 1)
        them = "it" if size * plan.batches_kept == 1 else "them"
        lines.append(f"Hire {counted(size * plan.batches_kept, 'item')}{batches} once and never return {them}.")
    return lines + _instructions(plan.rules, plan)


def _instructions(rules: tuple[Rule, ...], plan: Plan) -> list[str]:
    """Give a sentence for each rule, or one for all rules of an action if they are the same at every level."""
    scenario, lines = plan.scenario, []
    for action in ("expand", "return"):
        group = [rule for rule in rules if rule.action == action]
        if scenario.max_batches == 1:
            lines += [f"{_order(rule, plan).capitalize()}." for rule in group]
        elif not scenario.delivery_time and len({(rule.stock, rule.always) for rule in group}) == 1:
            limit = f", with at most {counted(group[-1].expanded + 1, 'batch')} in hand"
            if action == "return":
                limit = f", but keep {counted(group[0].expanded - 1, 'batch')}" * (group[0].expanded > 1)
            lines.append(f"{_order(group[0], plan).capitalize()}{limit}.")
        else:
            for rule in group[:MOST_RULES_SPOKEN]:
                held = counted(rule.expanded, "batch") if rule.expanded else "no batch"
                ordered = f" and {rule.on_order or 'none'} on order" * (scenario.delivery_time > 0)
                lines.append(f"With {held} in hand{ordered}, {_order(rule, plan)}.")
            if (unspoken := len(group) - MOST_RULES_SPOKEN) > 0:
                deed = "hiring" if action == "expand" else "handing back"
                lines.append(f"The plan's full list of rules has {unspoken:,} more for {deed}.")
    return lines


def _order(rule: Rule, plan: Plan) -> str:
    scenario, items = plan.scenario, counted(plan.batch_size or 0, "item")
    is_hire = rule.action == "expand"
    verb = ("order" if scenario.delivery_time else "hire") if is_hire else "hand back"
    deed = f"{verb} {items}" if is_hire or scenario.max_batches > 1 else f"{verb} the {items}"
    if rule.is_threshold:
        timing = f"when {_level(rule.stock, is_hire)}"
    elif rule.always is None:
        timing = f"only when {_level(rule.stock, is_hire)}, and then not always"
    else:
        near = rule.always + (1 if is_hire else -1)
        span = f"{near:,}" if near == rule.stock else f"{min(near, rule.stock):,} to {max(near, rule.stock):,}"
        timing = f"when {_level(rule.always, is_hire)}, and sometimes already at a stock of {span}"
    return f"{deed} {timing}"


def _level(stock: int, is_falling: bool) -> str:
    if is_falling:
        return f"the stock is down to {stock:,}" if stock else "the stock runs out"
    return f"the stock reaches {stock:,}"


def _worth(plan: Plan) -> list[str]:
    metrics, lost = plan.metrics, percent(plan.metrics["loss_probability"])
    profit = f"Profit is {amount(plan.profit)} per unit of time"
    if plan.kind == "never_expand":
        return [f"{profit}.", f"Of the customers, {lost} are lost."]
    lines = [
        f"{profit}, {amount(plan.extra_profit)} more than never expanding.",
        f"Of the customers, {lost} are still lost, against {percent(plan.baseline_loss_probability)} without hiring.",
    ]
    if metrics["expansion_rate"] > 0:
        held = f", and hired items are in hand {percent(metrics['time_expanded'])} of the time"
        interval = amount(1 / metrics["expansion_rate"])
        lines.append(f"A batch is hired every {interval} units of time on average{held * (not plan.batches_kept)}.")
    return lines


def _promise(plan: Plan) -> list[str]:
    if plan.scenario.max_loss is None or plan.promise_cost is None:
        return []
    promise = f"The promise to lose at most {100 * plan.scenario.max_loss:.4g}% of the customers"
    if not plan.promise_cost:
        return [f"{promise} costs nothing."]
    lines = [f"{promise} costs {amount(plan.promise_cost)} per unit of time."]
    if plan.shortfall:
        lines.append(
            f"This is the best plan found that draws no lots. Up to {amount(plan.shortfall)} more can be earned by "
            "alternating very long spells with and without hired items, which keeps the promise only on average."
        )
    if plan.loss_price:
        step = 10.0 ** math.floor(math.log10(plan.scenario.max_loss or 1e-9))
        lines.append(
            f"Easing it a little earns {amount(step * plan.loss_price)} for each further {100 * step:g}% lost."
        )
    return lines


def _draws(plan: Plan) -> str:
    """Word the random choice that a limit on losses can call for."""
    chances, stock = plan.solution.probabilities, plan.solution.model.states.variables["stock"]
    states, actions = ((chances > 0) & (chances < 1))[:, 1:].nonzero()
    deeds = ("hires", "hands back")
    return " and ".join(
        f"at a stock of {stock[state]:,} it {deeds[action]} with a chance of {percent(chances[state, 1 + action])}"
        for state, action in zip(states, actions, strict=True)
    )


def _caveats(plan: Plan) -> list[str]:
    if plan.is_threshold:
        return []
    scenario = plan.scenario
    clues = ["the phase of the wait for the next customer"] * (scenario.arrival_cv != 1)
    clues += ["the phases of the rentals under way"] * (scenario.rental_cv != 1)
    reason = f"it also looks at {' and '.join(clues)}" if clues else "it acts at some stock levels and skips others"
    if draws := _draws(plan):
        reason = f"{reason}, and {draws}" if clues else f"to meet the limit exactly, {draws}"
    lines = [f"This is no simple threshold: {reason}."]
    if plan.simple_profit is not None:
        lines.append(f"Going by the stock alone earns {amount(plan.profit - plan.simple_profit)} less, as follows.")
        lines += [f"  {line}" for line in _instructions(plan.simple_rules, plan)]
    return lines


def _range_searched(search: BatchSearch | None) -> list[str]:
    if search is None:
        return []
    if search.method == "stepwise":
        tried = f"{min(search.profits):,} to {max(search.profits):,}"
        line = f"The stepwise search tried batch sizes {tried}; a size outside these may do better."
    elif search.largest == 1 and search.is_complete:
        line = "The fleet is ample: no batch of more than 1 item can do better."
    else:
        line = f"Batch sizes 1 to {search.largest:,} were searched" + (
            "; no larger one can do better." if search.is_complete else "."
        )
    edge = "The best size lies on the edge of the range, so a larger batch may do better: raise the largest batch size."
    return [line, edge] if search.on_edge else [line]
