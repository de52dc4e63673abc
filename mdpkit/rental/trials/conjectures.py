"""Try the paper's conjectures on one instance."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

from mdpkit.analysis import Structure
from mdpkit.rental.envelope import Envelope
from mdpkit.rental.plan import Plan
from mdpkit.rental.planning import best_plan
from mdpkit.rental.scenario import Scenario
from mdpkit.rental.search import ample_batch_size
from mdpkit.rental.solving import Profit, solve_size
from mdpkit.rental.theory import TheoryCheck, check_theory

# Whether the paper has the return point and the best batch size rise (1) or fall (-1) with each cost.
TRENDS = {"outside_rent": -1, "expansion_cost": 1, "lost_sale_cost": 1}
_SUBJECTS = {
    "return_point": "At a given batch size the return point",
    "best_return_point": "At the best batch size the return point",
    "batch_size": "The best batch size",
}
STATEMENTS = {
    "theorem": "Under Assumption P, (2) to (6), the lemmas and Theorem 1 hold",
    "discounted_threshold": "Without Assumption P, returning is a threshold and expanding waits for an empty stock",
    "discounted_inequalities": "Without Assumption P, (2) to (6) hold",
    "discounted_expansion": "Without Assumption P, an empty stock calls for expanding (Lemma 3)",
    "average_threshold": "For the average profit, returning is a threshold and expanding waits for an empty stock",
    "convex": "Profit is convex in the batch size",
    "concave": "Profit is concave in the batch size, where hiring pays",
    "one_peak": "Profit has one peak in the batch size",
    **{
        f"{subject}_by_{cost}": f"{words} never {'falls' if sign > 0 else 'rises'} as {cost} rises"
        for subject, words in _SUBJECTS.items()
        for cost, sign in TRENDS.items()
    },
    "profit_by_costs": "Profit never rises as a cost rises",
}


@dataclass(frozen=True)
class Trial:
    """One conjecture on one instance; `objection` says how it fails, and is empty if it holds."""

    conjecture: str
    scenario: Scenario
    objection: str
    discount_rate: float | None = None


def try_theorem(scenario: Scenario, rate: float) -> Iterator[Trial]:
    check = check_theory(scenario, discount_rate=rate)
    if check["Assumption P"].holds:
        yield from _judge("theorem", check, list(check.claims))
    else:
        yield from _judge("discounted_threshold", check, ["Lemma 2", "Theorem 1 (ii)"])
        yield from _judge("discounted_inequalities", check, ["(2)", "(3)", "(4)", "(5)", "(6)"])
        yield from _judge("discounted_expansion", check, ["Lemma 3"])


def try_average_threshold(scenario: Scenario) -> Iterator[Trial]:
    structure = Structure(solve_size(scenario, scenario.batch_size or 1).solution)
    returning = structure.threshold("return", along="stock", side="above", where={"expanded": 1})
    expanding = structure.threshold("expand", along="stock", side="below", where={"expanded": 0})
    if "undecided" in (returning.status, expanding.status):
        return
    objections = [verdict.reason for verdict in (returning, expanding) if not verdict]
    plan = best_plan(scenario)
    if plan.expansion_point:
        objections.append(f"it expands at a stock of {plan.expansion_point}")
    yield Trial("average_threshold", scenario, "; ".join(objections))


def try_shape(scenario: Scenario) -> Iterator[Trial]:
    scenario = scenario.replace(batch_size=None)
    sizes = range(1, ample_batch_size(scenario) + 1)
    profits = {size: solve_size(scenario, size).figure() for size in sizes}
    moves = [size for size in sizes[:-1] if _differ(profits[size], profits[size + 1])]
    if not moves:
        return
    rises = {size for size in moves if profits[size + 1].beats(profits[size])}
    valleys = [size for earlier, size in pairwise(moves) if size in rises and earlier not in rises]
    yield Trial("one_peak", scenario, f"profit falls, then rises again after size {valleys[0]}" if valleys else "")

    floor = min(profits.values(), key=lambda found: found.profit)
    bends_down = []
    bends_up = []
    for size in sizes[1:-1]:
        left = profits[size - 1]
        right = profits[size + 1]
        chord = Profit((left.profit + right.profit) / 2, max(left.margin, right.margin))
        hiring_pays = left.beats(floor) and right.beats(floor)
        if profits[size].beats(chord):
            bends_down.append(size)
        if chord.beats(profits[size]) and hiring_pays:
            bends_up.append(size)
    yield Trial("convex", scenario, f"it bends down at size {bends_down[0]}" if bends_down else "")
    yield Trial("concave", scenario, f"it bends up at size {bends_up[0]}" if bends_up else "")


def try_trends(scenario: Scenario, factor: float) -> Iterator[Trial]:
    """Raise each cost in turn by a factor, at the given batch size and at the best one."""
    rises = []
    for base in (scenario, scenario.replace(batch_size=None)):
        before = best_plan(base)
        for cost in TRENDS:
            raised = float(f"{factor * getattr(base, cost):.3g}")
            after = best_plan(base.replace(**{cost: raised}))
            if Profit(after.profit, after.error_bound).beats(Profit(before.profit, before.error_bound)):
                rises.append(f"profit rises with {cost}")
            if "never_expand" in (before.kind, after.kind) or _is_tied(before, after, cost):
                continue
            subjects = ["return_point"] if base.batch_size else ["best_return_point", "batch_size"]
            for subject in subjects:
                objection = _against_trend(subject.removeprefix("best_"), cost, before, after)
                yield Trial(f"{subject}_by_{cost}", base, objection)
    yield Trial("profit_by_costs", scenario, "; ".join(rises))


def _against_trend(attribute: str, cost: str, before: Plan, after: Plan) -> str:
    """Say how a figure of the plan moved against the paper's trend as the cost rose, if it did."""
    old = getattr(before, attribute)
    new = getattr(after, attribute)
    if old == new or TRENDS[cost] * (_or_never(new) - _or_never(old)) > 0:
        return ""
    return f"at {cost} {getattr(after.scenario, cost):g} it goes from {old or 'never'} to {new or 'never'}"


def _or_never(point: int | None) -> float:
    """Never returning is a return point beyond every stock."""
    return math.inf if point is None else point


def _differ(first: Profit, second: Profit) -> bool:
    return first.beats(second) or second.beats(first)


def _is_tied(before: Plan, after: Plan, cost: str) -> bool:
    """Whether two different plans are too close for the change from one to the other to be sure."""
    if (before.batch_size, before.return_point) == (after.batch_size, after.return_point):
        return False
    envelope = Envelope(before.scenario, cost, None)
    old = envelope.line(before)
    new = envelope.line(after)
    old_was_better = old.beats(new, getattr(before.scenario, cost))
    new_is_better = new.beats(old, getattr(after.scenario, cost))
    return not (old_was_better and new_is_better)


def _judge(conjecture: str, check: TheoryCheck, names: list[str]) -> Iterator[Trial]:
    claims = [check[name] for name in names]
    failures = [f"{claim.name} fails in state {claim.state}" for claim in claims if claim.holds is False]
    if failures or all(claim.holds for claim in claims):
        yield Trial(conjecture, check.scenario, "; ".join(failures), check.discount_rate)
