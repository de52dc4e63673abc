"""The report on a solution."""

from __future__ import annotations

import warnings
from typing import NamedTuple

import numpy as np

from mdpkit.chains import SteadyState
from mdpkit.cores import core
from mdpkit.display import footnotes, summary
from mdpkit.errors import MdpkitError, TruncationWarning
from mdpkit.linalg.arrays import Floats, largest
from mdpkit.plot.pages import checks, layout
from mdpkit.plot.pages.wording import decisions_in_words, shown_events
from mdpkit.solvers import Solution
from mdpkit.states.cuts import is_cut_by_solver, own_names, shown_parts, trusted

# A result below this share of the rewards is a difference of large amounts, and its error is judged against those.
ROUNDS_TO_ZERO = 1e-3
# The long run is shown only if at most this share of it lies beyond the trusted region.
MOST_UNTRUSTED = 0.01


class _Decisions(NamedTuple):
    rules: list[str]
    figures: list[str]


def page(solution: Solution, title: str | None) -> str:
    return layout.page(title or "Policy report", _blocks(solution))


def _blocks(solution: Solution) -> list[str]:
    steady, cautions = _steady_state(solution)
    objective = core(solution).objective
    subject = "the long-run average" if objective.has_gain else "every value"
    size = _size_at_stake(solution)
    findings = [
        *checks.errors(solution, subject, size),
        *checks.second_opinions(solution, steady),
    ]
    decisions = _decisions(solution)
    rules = [*decisions.rules, *(f"{line}." for line in footnotes(solution))]
    if objective.has_plan:
        rules = ["These are the decisions of the first period, period 0; later ones may differ.", *rules]
    worth = "What starting in each state is worth."
    if objective.has_gain:
        worth += " Only differences between states matter."

    blocks = [
        layout.decision([_headline(solution)], rules),
        *map(layout.warning, cautions),
        *checks.alarms(findings),
        layout.heading("The policy"),
        *decisions.figures,
        layout.figure(solution, worth, height=3.8, kind="values"),
    ]
    if steady is not None:
        blocks += _long_run(steady)
    blocks += [
        *checks.section(findings),
        layout.heading("How it was solved"),
        layout.paragraph(f"{summary(solution)[1]}: {solution.reason}."),
    ]
    if len(solution.history) > 1 and not objective.has_plan:
        blocks.append(layout.figure(solution, "The solver's estimate of its error.", height=3, kind="convergence"))
    return blocks


def _decisions(solution: Solution) -> _Decisions:
    """Word and draw the model's own actions, and then the choice of each event."""
    figures = [
        layout.figure(solution, "The action to take in each state.", height=3.8)
        if event is None
        else layout.figure(solution, f"The choice for {event} in each state.", height=3, event=event)
        for event in shown_events(solution)
    ]
    return _Decisions(decisions_in_words(solution), figures)


def _size_at_stake(solution: Solution) -> float:
    """Give the size against which the error bound is judged."""
    inside = trusted(solution.model.states)
    size = _largest_finite(core(solution).outcome[inside])
    if core(solution.model).periods:
        return size
    rewards = core(solution.model).rewards_of(core(solution).rows)
    return max(size, largest(rewards[inside]) * ROUNDS_TO_ZERO)


def _largest_finite(amounts: Floats) -> float:
    return largest(np.nan_to_num(amounts, posinf=0, neginf=0))


def _headline(solution: Solution) -> str:
    subject = "The best policy" if core(solution).is_optimized else "The given policy"
    amount, source = _amount_and_source(solution, core(solution).outcome)
    predicate = core(solution).objective.predicate(amount, layout.number)
    return f"{subject} {predicate}{source}."


def _amount_and_source(solution: Solution, amounts: Floats) -> tuple[str, str]:
    """Word the result, and the start from which it holds."""
    inside = trusted(solution.model.states)
    # Rounding can leave 2e-16 where the answer is zero.
    noise = min(solution.error_bound, checks.LOOSE_RTOL * _largest_finite(amounts[inside]))
    amounts = np.where(np.abs(amounts) <= noise, 0, amounts)
    low = layout.number(amounts[inside].min())
    high = layout.number(amounts[inside].max())
    if low == high:
        return low, ""
    states = core(solution.model.states)
    if states.start is None:
        among = " among the trusted states" if is_cut_by_solver(solution.model.states) else ""
        return f"between {low} and {high}", f", depending on the start{among}"
    return layout.number(amounts[states.start]), f", starting from {states.describe(states.start)}"


def _steady_state(solution: Solution) -> tuple[SteadyState | None, list[str]]:
    """Give the steady state, where the criterion has a long run, and whatever the reader must be warned of."""
    if not core(solution).objective.has_long_run:
        return None, []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", TruncationWarning)
        try:
            steady = solution.steady_state()
        except MdpkitError as error:
            cause, _, _ = str(error).partition(": pass start=")
            return None, [f"the long-run figures are left out, because {cause}."]
    if steady.distribution[~trusted(steady.states)].sum() > MOST_UNTRUSTED:
        return None, ["the long-run figures are left out, because the process leaves the trusted region."]
    return steady, [f"{each.message}." for each in caught if each.category is TruncationWarning]


def _long_run(steady: SteadyState) -> list[str]:
    unit = "per unit of time" if core(steady).continuous else "per step"
    spreads = [
        (name, steady.mean(name), float(np.sqrt(steady.variance(name))), steady.quantile(name, 0.95))
        for name in core(steady.states).measurable()
    ]
    shares = [(name, steady.probability(name)) for name in own_names(steady.states.sets)]
    rates = [(name, steady.rate(name)) for name in own_names(core(steady).activity.rates)]
    blocks = [
        layout.heading("In the long run"),
        layout.figure(steady, "How the time is shared out under this policy.", height=3.2),
        layout.table(["Variable", "Mean", "Standard deviation", "95% of the time at most"], spreads),
        layout.table(["Set of states", "Share of time"], shares),
        layout.table(["Event", f"Times {unit}"], rates),
    ]
    parts = shown_parts(steady.parts)
    if len(parts) > 1:
        height = 1.4 + 0.35 * len(parts)
        blocks.append(
            layout.figure(steady, f"Where the money comes from and goes, {unit}.", height=height, kind="parts")
        )
    return blocks
