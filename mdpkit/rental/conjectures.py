"""Try the paper's conjectures on one instance."""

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
    outcomes = [solve_size(scenario, size).figure() for size in range(1, ample_batch_size(scenario) + 1)]
    moves = [
        (size, after.beats(before))
        for size, (before, after) in enumerate(pairwise(outcomes), 1)
        if _differ(before, after)
    ]
    if not moves:
        return
    valleys = [size for (_, rose), (size, rises) in pairwise(moves) if rises and not rose]
    yield Trial("one_peak", scenario, f"profit falls, then rises again after size {valleys[0]}" if valleys else "")
    floor = min(outcomes, key=lambda outcome: outcome.profit)
    objections = {"convex": "", "concave": ""}
    for size, (left, middle, right) in enumerate(zip(outcomes, outcomes[1:], outcomes[2:], strict=False), 2):
        chord = Profit((left.profit + right.profit) / 2, max(left.margin, right.margin))
        if middle.beats(chord):
            objections["convex"] = objections["convex"] or f"it bends down at size {size}"
        if chord.beats(middle) and left.beats(floor) and right.beats(floor):
            objections["concave"] = objections["concave"] or f"it bends up at size {size}"
    yield from (Trial(name, scenario, objection) for name, objection in objections.items())


def try_trends(scenario: Scenario, factor: float) -> Iterator[Trial]:
    """Raise each cost in turn by a factor, at the given batch size and at the best one."""
    rises = []
    for base in (scenario, scenario.replace(batch_size=None)):
        before = best_plan(base)
        for cost, sign in TRENDS.items():
            after = best_plan(base.replace(**{cost: float(f"{factor * getattr(base, cost):.3g}")}))
            if Profit(after.profit, after.error_bound).beats(Profit(before.profit, before.error_bound)):
                rises.append(f"profit rises with {cost}")
            if "never_expand" in (before.kind, after.kind) or _is_tied(before, after, cost):
                continue
            for subject in ("return_point",) if base.batch_size else ("best_return_point", "batch_size"):
                old, new = (getattr(plan, subject.removeprefix("best_")) for plan in (before, after))
                # Never returning is a return point beyond every stock.
                is_wrong = old != new and sign * (1 if new is None else -1 if old is None else new - old) < 0
                change = (
                    f"at {cost} {getattr(after.scenario, cost):g} it goes from {old or 'never'} to {new or 'never'}"
                )
                yield Trial(f"{subject}_by_{cost}", base, change * is_wrong)
    yield Trial("profit_by_costs", scenario, "; ".join(rises))


def _differ(first: Profit, second: Profit) -> bool:
    return first.beats(second) or second.beats(first)


def _is_tied(before: Plan, after: Plan, cost: str) -> bool:
    """Whether two different plans are too close for the change from one to the other to be sure."""
    if (before.batch_size, before.return_point) == (after.batch_size, after.return_point):
        return False
    old, new = map(Envelope(before.scenario, cost, None).line, (before, after))
    return not (old.beats(new, getattr(before.scenario, cost)) and new.beats(old, getattr(after.scenario, cost)))


def _judge(conjecture: str, check: TheoryCheck, names: list[str]) -> Iterator[Trial]:
    claims = [check[name] for name in names]
    failures = [f"{claim.name} fails in state {claim.state}" for claim in claims if claim.holds is False]
    if failures or all(claim.holds for claim in claims):
        yield Trial(conjecture, check.scenario, "; ".join(failures), check.discount_rate)
