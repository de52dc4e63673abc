"""The sentences in which a plan is explained to a planner."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from mdpkit.display.numbers import amount, percent
from mdpkit.errors import counted
from mdpkit.rental.model import EXPAND, RETURN
from mdpkit.rental.rules import Rule
from mdpkit.rental.scenario import Scenario
from mdpkit.rental.search import BatchSearch
from mdpkit.solvers import Solution

MOST_RULES_SPOKEN = 10
METRICS = {
    "loss_probability": "Share of customers lost",
    "mean_rented": "Items rented out, on average",
    "mean_stock": "Items in stock, on average",
    "mean_hired": "Items hired, on average",
    "time_expanded": "Share of time with a batch in hand",
    "expansion_rate": "Batches hired per unit of time",
}


def metric(name: str, value: float) -> str:
    return percent(value) if METRICS[name].startswith("Share") else amount(value)


def never_expanding(size: int, profit: float, lost: float) -> list[str]:
    if size:
        decision = f"Never expand: hiring a batch of {counted(size, 'item')} does not pay."
    else:
        decision = "Never expand: no batch size in the search pays."
    return [decision, f"Profit is {amount(profit)} per unit of time.", f"Of the customers, {percent(lost)} are lost."]


def kept_batches(size: int, count: int) -> list[str]:
    if not count:
        return []
    batches = f" ({count} batches of {size:,})" if count > 1 else ""
    them = "it" if size * count == 1 else "them"
    return [f"Hire {counted(size * count, 'item')}{batches} once and never return {them}."]


def instructions(rules: Sequence[Rule], scenario: Scenario, size: int) -> list[str]:
    """Give a sentence for each rule, or one for all rules of an action if they are the same at every level."""
    lines = []
    for action in ("expand", "return"):
        group = [rule for rule in rules if rule.action == action]
        are_alike = len({(rule.stock, rule.always) for rule in group}) == 1
        if scenario.max_batches == 1:
            lines += [f"{_order(rule, scenario, size).capitalize()}." for rule in group]
        elif are_alike and not scenario.delivery_time:
            lines.append(f"{_order(group[0], scenario, size).capitalize()}{_how_far(group)}.")
        else:
            for rule in group[:MOST_RULES_SPOKEN]:
                lines.append(f"With {_holding(rule, scenario)}, {_order(rule, scenario, size)}.")
            unspoken = len(group) - MOST_RULES_SPOKEN
            if unspoken > 0:
                deed = "hiring" if action == "expand" else "handing back"
                lines.append(f"The plan's full list of rules has {unspoken:,} more for {deed}.")
    return lines


def worth(profit: float, extra_profit: float, lost: float, lost_without: float) -> list[str]:
    return [
        f"Profit is {amount(profit)} per unit of time, {amount(extra_profit)} more than never expanding.",
        f"Of the customers, {percent(lost)} are still lost, against {percent(lost_without)} without hiring.",
    ]


def pace(metrics: Mapping[str, float], batches_kept: int) -> list[str]:
    if metrics["expansion_rate"] <= 0:
        return []
    interval = amount(1 / metrics["expansion_rate"])
    held = "" if batches_kept else f", and hired items are in hand {percent(metrics['time_expanded'])} of the time"
    return [f"A batch is hired every {interval} units of time on average{held}."]


def promise(max_loss: float, cost: float, shortfall: float, loss_price: float | None) -> list[str]:
    subject = f"The promise to lose at most {100 * max_loss:.4g}% of the customers"
    if not cost:
        return [f"{subject} costs nothing."]
    lines = [f"{subject} costs {amount(cost)} per unit of time."]
    if shortfall:
        lines.append(
            f"This is the best plan found that draws no lots. Up to {amount(shortfall)} more can be earned by "
            "alternating very long spells with and without hired items, which keeps the promise only on average."
        )
    if loss_price:
        step = 10.0 ** math.floor(math.log10(max_loss or 1e-9))
        lines.append(f"Easing it a little earns {amount(step * loss_price)} for each further {100 * step:g}% lost.")
    return lines


def no_threshold(scenario: Scenario, solution: Solution) -> list[str]:
    """Say what else than the stock the plan goes by."""
    clues = []
    if scenario.arrival_cv != 1:
        clues.append("the phase of the wait for the next customer")
    if scenario.rental_cv != 1:
        clues.append("the phases of the rentals under way")
    draws = _draws(solution)
    if clues:
        reason = f"it also looks at {' and '.join(clues)}"
        if draws:
            reason += f", and {draws}"
    elif draws:
        reason = f"to meet the limit exactly, {draws}"
    else:
        reason = "it acts at some stock levels and skips others"
    return [f"This is no simple threshold: {reason}."]


def by_stock_alone(rules: Sequence[Rule], scenario: Scenario, size: int, given_up: float) -> list[str]:
    indented = [f"  {line}" for line in instructions(rules, scenario, size)]
    return [f"Going by the stock alone earns {amount(given_up)} less, as follows.", *indented]


def range_searched(search: BatchSearch) -> list[str]:
    if search.method == "stepwise":
        tried = f"{min(search.profits):,} to {max(search.profits):,}"
        line = f"The stepwise search tried batch sizes {tried}; a size outside these may do better."
    elif not search.is_complete:
        line = f"Batch sizes 1 to {search.largest:,} were searched."
    elif search.largest == 1:
        line = "The fleet is ample: no batch of more than 1 item can do better."
    else:
        line = f"Batch sizes 1 to {search.largest:,} were searched; no larger one can do better."
    edge = "The best size lies on the edge of the range, so a larger batch may do better: raise the largest batch size."
    return [line, edge] if search.on_edge else [line]


def _order(rule: Rule, scenario: Scenario, size: int) -> str:
    if rule.action == "expand":
        verb = "order" if scenario.delivery_time else "hire"
    else:
        verb = "hand back" if scenario.max_batches > 1 else "hand back the"
    return f"{verb} {counted(size, 'item')} {_timing(rule)}"


def _timing(rule: Rule) -> str:
    is_hire = rule.action == "expand"
    if rule.is_threshold:
        return f"when {_level(rule.stock, is_hire)}"
    if rule.always is None:
        return f"only when {_level(rule.stock, is_hire)}, and then not always"
    nearest_unsure = rule.always + 1 if is_hire else rule.always - 1
    low, high = sorted((nearest_unsure, rule.stock))
    span = f"{low:,}" if low == high else f"{low:,} to {high:,}"
    return f"when {_level(rule.always, is_hire)}, and sometimes already at a stock of {span}"


def _level(stock: int, is_falling: bool) -> str:
    if is_falling:
        return f"the stock is down to {stock:,}" if stock else "the stock runs out"
    return f"the stock reaches {stock:,}"


def _how_far(rules: Sequence[Rule]) -> str:
    """Word the number of batches at which the rules of one action stop."""
    if rules[0].action == "expand":
        return f", with at most {counted(rules[-1].expanded + 1, 'batch')} in hand"
    kept = rules[0].expanded - 1
    return f", but keep {counted(kept, 'batch')}" if kept > 0 else ""


def _holding(rule: Rule, scenario: Scenario) -> str:
    held = counted(rule.expanded, "batch") if rule.expanded else "no batch"
    ordered = f" and {rule.on_order or 'none'} on order" if scenario.delivery_time else ""
    return f"{held} in hand{ordered}"


def _draws(solution: Solution) -> str:
    """Word the random choice that a limit on losses can call for."""
    chances = solution.probabilities
    stock = solution.model.states.variables["stock"]
    deeds = {EXPAND: "hires", RETURN: "hands back"}
    states, actions = np.nonzero((chances > 0) & (chances < 1))
    return " and ".join(
        f"at a stock of {stock[state]:,} it {deeds[action]} with a chance of {percent(chances[state, action])}"
        for state, action in zip(states.tolist(), actions.tolist(), strict=True)
        if action in deeds
    )
