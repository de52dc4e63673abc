"""The report on a rental plan."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

from mdpkit.errors import MdpkitError
from mdpkit.plot.pages import checks, layout
from mdpkit.rental.plan import Plan
from mdpkit.rental.ranges import stable_range
from mdpkit.rental.scenario import Scenario
from mdpkit.rental.wording import METRICS, metric


def page(plan: Plan, title: str | None) -> str:
    return layout.page(title or "Rental plan", _blocks(plan))


def _blocks(plan: Plan) -> list[str]:
    findings = [
        checks.error_bound("the profit", plan.error_bound, sum(map(abs, plan.parts.values()))),
        *checks.second_opinions(plan.solution, plan.solution.steady_state()),
    ]
    sentences = [line.strip() for line in plan.explanation]
    # The explanation opens with one sentence for each rule.
    count = len(plan.rules)
    if plan.batches_kept or not plan.rules:  # keeping batches, or never hiring, takes one too
        count += 1
    metrics = [(METRICS[name], metric(name, value)) for name, value in plan.metrics.items()]
    return [
        layout.decision(sentences[:count], [*sentences[count:], *_stability(plan)]),
        *checks.alarms(findings),
        layout.heading("How many to hire"),
        _figure(plan, "What each batch size earns when it is hired and handed back at its own best moments."),
        layout.heading("What to expect"),
        _figure(plan, "A simulated stretch of business under this plan; it may be busier than most.", kind="path"),
        layout.table(["In the long run", "Value"], metrics),
        _figure(plan, "The revenue and each cost, per unit of time.", kind="parts"),
        *checks.section(findings),
        layout.heading("Inputs"),
        layout.table(["Parameter", "Value", "Meaning"], _inputs(plan.scenario)),
    ]


def _inputs(scenario: Scenario) -> list[tuple[str, float, str]]:
    """Give the name, value and meaning of each parameter that is not at its default."""
    rows = []
    for item in fields(scenario):
        value = getattr(scenario, item.name)
        if value != item.default:
            meaning, _, _ = item.metadata["help"].partition(";")
            rows.append((item.name, value, meaning))
    return rows


def _stability(plan: Plan) -> list[str]:
    try:
        return [stable_range(plan).explanation]
    except MdpkitError as error:
        return [f"The range of outside rents for which this plan stays best is not known: {error}."]


def _figure(plan: Plan, caption: str, **options: Any) -> str:
    """These figures solve further models, and one that is too large must not cost the reader the whole page."""
    try:
        return layout.figure(plan, caption, height=3.4, **options)
    except MdpkitError as error:
        return layout.warning(f"this figure is left out: {error}.")
