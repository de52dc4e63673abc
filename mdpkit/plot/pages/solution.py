"""The report on a solution."""

from __future__ import annotations

import warnings

import numpy as np

from mdpkit.chains import SteadyState
from mdpkit.cores import core
from mdpkit.display import footnotes, summary
from mdpkit.errors import MdpkitError, TruncationWarning
from mdpkit.linalg.arrays import largest
from mdpkit.plot.pages import checks, layout
from mdpkit.plot.pages.wording import policy_in_words
from mdpkit.solvers import Average, Discounted, FiniteHorizon, Reach, Solution, Total

# A result below this share of the rewards is a difference of large amounts, and its error is judged against those.
ROUNDS_TO_ZERO = 1e-3


def page(solution: Solution, title: str | None) -> str:
    return layout.page(title or "Policy report", _blocks(solution))


def _blocks(solution: Solution) -> list[str]:
    steady, cautions = _steady_state(solution)
    is_average, is_plan = isinstance(solution.criterion, Average), isinstance(solution.criterion, FiniteHorizon)
    subject, amounts = ("the long-run average", solution.gains) if is_average else ("every value", solution.values)
    size = max(
        largest(np.nan_to_num(amounts, posinf=0, neginf=0)),
        0
        if core(solution.model).periods
        else largest(core(solution.model).rewards_of(core(solution).rows)) * ROUNDS_TO_ZERO,
    )
    findings = [
        checks.error_bound(subject, solution.error_bound, size, is_optimal=core(solution).is_optimized),
        *checks.second_opinions(solution, steady),
    ]
    rules = [*policy_in_words(solution), *(f"{line}." for line in footnotes(solution))]
    if is_plan:
        rules = ["These are the decisions of the first period, period 0; later ones may differ.", *rules]
    scope = "Only differences between states matter." if is_average else ""
    return [
        layout.decision([_headline(solution)], rules),
        *map(layout.warning, cautions),
        *checks.alarms(findings),
        layout.heading("The policy"),
        layout.figure(solution, "The action to take in each state.", height=3.8),
        layout.figure(solution, f"What starting in each state is worth. {scope}".strip(), height=3.8, kind="values"),
        *([] if steady is None else _long_run(steady)),
        *checks.section(findings),
        layout.heading("How it was solved"),
        layout.paragraph(f"{summary(solution)[1]}: {solution.reason}."),
        layout.figure(solution, "The solver's estimate of its error.", height=3, kind="convergence")
        if len(solution.history) > 1 and not is_plan
        else "",
    ]


def _headline(solution: Solution) -> str:
    model, criterion = solution.model, solution.criterion
    subject = "The best policy" if core(solution).is_optimized else "The given policy"
    amounts = solution.gains if isinstance(criterion, Average) else solution.values
    # Rounding can leave 2e-16 where the answer is zero.
    amounts = np.where(
        np.abs(amounts)
        <= min(solution.error_bound, checks.LOOSE_RTOL * largest(np.nan_to_num(amounts, posinf=0, neginf=0))),
        0,
        amounts,
    )
    low, high, start = layout.number(amounts.min()), layout.number(amounts.max()), core(model.states).start
    if low == high:
        amount, source = low, ""
    elif start is not None:
        amount, source = layout.number(amounts[start]), f", starting from {core(model.states).describe(start)}"
    else:
        amount, source = f"between {low} and {high}", ", depending on the start"
    if isinstance(criterion, Average):
        measure = f"per {'unit of time' if core(model).continuous else 'step'} in the long run"
    elif isinstance(criterion, Discounted):
        how = f"by {criterion.factor} a step" if criterion.rate is None else f"at a rate of {criterion.rate}"
        measure = f"in expectation, discounted {how}"
    elif isinstance(criterion, Reach):
        return f"{subject} reaches the target with probability {amount}{source}."
    elif isinstance(criterion, FiniteHorizon) and criterion.time is not None:
        measure = f"in expectation over {layout.number(criterion.time)} units of time"
    elif isinstance(criterion, FiniteHorizon):
        discount = "" if criterion.factor == 1 else f", discounted by {criterion.factor} a period"
        measure = f"in expectation over {criterion.periods:,} period{'s' * (criterion.periods != 1)}{discount}"
    else:
        measure = "in expectation, all told"
    return f"{subject} {'earns' if model.sense == 'max' else 'costs'} {amount} {measure}{source}."


def _steady_state(solution: Solution) -> tuple[SteadyState | None, list[str]]:
    """Give the steady state, where the criterion has a long run, and whatever the reader must be warned of."""
    if isinstance(solution.criterion, FiniteHorizon | Total | Reach):
        return None, []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", TruncationWarning)
        try:
            steady = solution.steady_state()
        except MdpkitError as error:
            return None, [f"the long-run figures are left out, because {str(error).partition(': pass start=')[0]}."]
    return steady, [f"{each.message}." for each in caught if each.category is TruncationWarning]


def _long_run(steady: SteadyState) -> list[str]:
    unit = "per unit of time" if core(steady).continuous else "per step"
    spreads = [
        (name, steady.mean(name), float(np.sqrt(steady.variance(name))), steady.quantile(name, 0.95))
        for name in core(steady.states).measurable()
    ]
    return [
        layout.heading("In the long run"),
        layout.figure(steady, "How the time is shared out under this policy.", height=3.2),
        layout.table(["Variable", "Mean", "Standard deviation", "95% of the time at most"], spreads),
        layout.table(
            ["Set of states", "Share of time"], [(name, steady.probability(name)) for name in steady.states.sets]
        ),
        layout.table(["Event", f"Times {unit}"], [(name, steady.rate(name)) for name in core(steady).activity.rates]),
        layout.figure(
            steady, f"Where the money comes from and goes, {unit}.", height=1.4 + 0.35 * len(steady.parts), kind="parts"
        )
        if len(steady.parts) > 1
        else "",
    ]
