"""What is asked of each rental scenario, and the record that answers it."""

import warnings
from dataclasses import dataclass
from typing import Any, TypeAlias

from mdpkit.analysis import sweep
from mdpkit.cli import terminal
from mdpkit.cli.cases import Case
from mdpkit.display import summary
from mdpkit.errors import ConvergenceError, MdpkitError
from mdpkit.rental import Plan, Scenario, best_plan, check_theory, stable_range, stepwise_plan

Record: TypeAlias = dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class Question:
    max_batch_size: int | None
    stepwise: bool
    wants_range: bool
    wants_theory: bool
    discount_rate: float | None

    def plan(self, scenario: Scenario) -> Plan:
        search = stepwise_plan if self.stepwise else best_plan
        return search(scenario, max_batch_size=self.max_batch_size)

    def findings(self, plan: Plan) -> Record:
        """An extra that cannot be had is None, with a warning: it must not cost the plan."""
        found = plan.to_dict()
        if self.wants_theory:
            found["theory"] = _theory(plan, self.discount_rate)
        if self.wants_range:
            found["stable_range"] = _rent_range(plan)
        return found


def record(case: Case, findings: Record | None, error: str | None = None) -> Record:
    blank = dict.fromkeys(("name", "profit", "batch_size", "return_point", "metrics"))
    found = findings or blank | {"scenario": case.scenario.to_dict()}
    return found | {"name": case.name, "varied": case.varied, "notes": case.notes, "error": error}


def answer_one(case: Case, question: Question) -> tuple[Record, Plan | None]:
    """Answer in this process, so that the plan itself is at hand for a report."""
    try:
        plan = question.plan(case.scenario)
        return record(case, question.findings(plan)), plan
    except ConvergenceError as error:
        return record(case, None, str(error)), None


def answer_all(cases: list[Case], question: Question, workers: dict[str, Any]) -> list[Record]:
    # The question is part of each point, so that a results file made for another one is refused.
    points = [{"scenario": case.scenario, "question": question} for case in cases]
    with warnings.catch_warnings():
        # These are given below, under the scenarios' names.
        warnings.filterwarnings("ignore", r"[\d,]+ of [\d,]+ points gave warnings")
        done = sweep(_answer, points, **workers)
    for case, warning in zip(cases, done.warnings, strict=True):
        if warning:
            terminal.warn(f"{case.title}: {warning.replace('UserWarning: ', '')}")
    return list(map(record, cases, done.results, done.errors))


def _answer(scenario: Scenario, question: Question) -> Record:
    return question.findings(question.plan(scenario))


def _theory(plan: Plan, discount_rate: float | None) -> Record | None:
    try:
        sized = plan.scenario.replace(batch_size=plan.batch_size or 1)
        check = check_theory(sized, discount_rate=discount_rate)
    except MdpkitError as error:
        warnings.warn(f"the theory is not checked: {error}", stacklevel=3)
        return None
    return check.to_dict() | {"explanation": summary(check)}


def _rent_range(plan: Plan) -> Record | None:
    try:
        return stable_range(plan).to_dict()
    except MdpkitError as error:
        reason = str(error).replace("use best_plan", "leave out --stepwise")
        warnings.warn(f"no range of the outside rent is given: {reason}", stacklevel=3)
        return None
