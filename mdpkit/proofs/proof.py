"""The front door of proofs."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from mdpkit.analysis.structure.lines import Fixed
from mdpkit.cores import core
from mdpkit.display import Result
from mdpkit.errors import ModelError, unknown_name
from mdpkit.io.atomic import write_atomic
from mdpkit.models import EventModel
from mdpkit.models.blueprint import Blueprint
from mdpkit.proofs import wording
from mdpkit.proofs.checker import verifying
from mdpkit.proofs.checker.exact import Rejected
from mdpkit.proofs.finding import Finding
from mdpkit.proofs.inequalities import own
from mdpkit.proofs.meaning import Meaning
from mdpkit.proofs.questions import Questions
from mdpkit.proofs.reading.formulas import Unreadable
from mdpkit.proofs.reading.terms import Equation
from mdpkit.proofs.regions import Patch
from mdpkit.proofs.theory import Theory, check_model
from mdpkit.proofs.wording import Theorem, sentence
from mdpkit.states.variables import Rule

if TYPE_CHECKING:
    import pandas as pd

Stated: TypeAlias = Callable[..., Any]
Together: TypeAlias = Iterable[str] | Iterable[Iterable[str]]


class Proof(Questions, Result):
    """What can be proved of a model's optimal values and policy, in all states and for all rates at once.

    It finds the largest set of standard inequalities that every term of the optimality equation keeps. Each method
    gives a `Finding`, "proved" or "open", and means what the method of `Structure` with that name does. A claim is
    proved in all states, whatever `where` says; only `takes` needs it. It prints as a theorem with its scope.

    Parameters
    ----------
    description : EventModel
        It is not built, and its variables may be `Unbounded`.
    event : str, optional
        The event whose choice the questions about the policy refer to. By default they refer to the model's actions
        or, if it has none, to its only choice.
    also : sequence or dict of functions of ``v, s``, optional
        Inequalities of your own, as `inequality` takes them. The keys of a dict are their names.
    together : list of names, or several such lists, optional
        Events and flows that count as one term. More may then be proved, but only while their sizes stay in proportion.

    Examples
    --------
    >>> from mdpkit import Unbounded
    >>> queue = EventModel({"jobs": Unbounded(low=0)}, sense="min")
    >>> queue.event("arrival", rate=1, choose={"admit": [0, 1]}, to=lambda s, a: {"jobs": s.jobs + a.admit},
    ...             amount=lambda s, a: 10 * (1 - a.admit))
    >>> queue.event("service", rate=2, when=lambda s: s.jobs > 0, to=lambda s: {"jobs": s.jobs - 1})
    >>> queue.flow("holding", lambda s: s.jobs)
    >>> Proof(queue, event="arrival").threshold(1, along="jobs", side="below").status
    'proved'
    """

    def __init__(
        self,
        description: EventModel[Any],
        *,
        event: str | None = None,
        also: Iterable[Stated] | Mapping[str, Stated] = (),
        together: Together = (),
    ) -> None:
        blueprint = _blueprint_of(description)
        events = list(dict.fromkeys(each.name for each in blueprint.description.events))
        if event is not None and event not in events:
            raise ModelError(unknown_name("event", event, events))
        groups = _groups(together, blueprint)
        theory: Theory | str
        try:
            equation = Equation(blueprint, groups)
            self._own = [each for name, rule in _named(also).items() for each in own(rule, name, equation)]
            theory = Theory(equation, self._own)
        except Unreadable as error:
            theory = str(error)
        super().__init__(blueprint, event, theory)

    def inequality(
        self, rule: Stated, *, name: str = "the inequality", where: Rule = None, fixed: Fixed = None
    ) -> Finding:
        """Prove an inequality of your own, such as ``lambda v, s: v(jobs=s.jobs + 1) - v() <= 5``.

        ``v(...)`` moves variables by fixed steps, or sets them to fixed values. The weights and the bound are numbers.
        To let other claims rest on the inequality, and to have it in the theorem, give it to `also`.
        """
        try:
            theory = self._theory
            parts = own(rule, name, theory.equation)
            for moving in dict.fromkeys(parts[0].changes):
                Meaning(theory).require_rest_held(moving, _without(fixed, moving))
            if any(theory.key_of(part) is None for part in parts):
                theory = Theory(theory.equation, self._own + parts)
        except Unreadable as error:
            return Finding(status="open", claim=name, reason=sentence(str(error)))
        findings = [self._kept(theory, part, name) for part in parts]
        return next((finding for finding in findings if not finding), findings[0])

    def to_frame(self) -> pd.DataFrame:
        """Give a row for each inequality, and for each term whether it "keeps" it or was the one that "breaks" it."""
        import pandas as pd

        header, *rows = self._theorem.table
        return pd.DataFrame(rows, columns=header)

    def to_markdown(self) -> str:
        """Give the theorem and its table as Markdown."""
        return wording.markdown(self._theorem)

    def to_latex(self) -> str:
        """Give the theorem and its table as LaTeX."""
        return wording.latex(self._theorem)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the certificate as JSON, with the theorem and all that was proved of the policy so far.

        An inequality of your own is in it only if it was given to `also`.
        """
        try:
            theory = self._theory
        except Unreadable as error:
            raise ModelError(f"there is no certificate: {error}") from None
        _ = self._theorem  # which proves what follows for the policy
        write_atomic(path, json.dumps(theory.certificate()))

    @staticmethod
    def check(
        path: str | os.PathLike[str], description: EventModel[Any] | None = None, *, together: Together = ()
    ) -> list[str]:
        """Check a saved certificate without any solver, and give what it proves. A bad one raises `ModelError`.

        A certificate holds its model as formulas. Give the `description` to make sure that it is about yours.
        """
        try:
            certificate = json.loads(Path(path).expanduser().read_text(encoding="utf-8"))
            proved = verifying.check(certificate)
        except OSError as error:
            raise ModelError(f"cannot read {path}: {error.strerror or error}") from None
        except (Rejected, ValueError, RecursionError) as error:
            raise ModelError(f"{path} is no valid certificate: {error}") from None
        if description is not None:
            blueprint = _blueprint_of(description)
            with suppress(Unreadable):
                equation = Equation(blueprint, _groups(together, blueprint))
                if json.loads(json.dumps(equation.stated)) == certificate["model"]:
                    check_model(equation, Patch.covering(equation.stated))
                    return proved
            raise ModelError(f"{path} is a certificate for another model")
        return proved

    def _summary(self) -> list[str]:
        statements, scope, _ = self._theorem
        return ["Theorem.", *(f"  {statement}" for statement in statements), *scope]

    def _shown_table(self) -> pd.DataFrame:
        frame = self.to_frame()
        return frame[frame["status"] == "proved"].drop(columns="status") if len(frame) > 4 else frame

    @cached_property
    def _theorem(self) -> Theorem:
        try:
            theory = self._theory
        except Unreadable as error:
            return Theorem(["Nothing is proved."], [sentence(str(error))], [["inequality", "status"]])
        header = ["inequality", "status"]
        for term in theory.model["terms"]:
            name = str(term["name"])
            while name in header:
                name += "_"
            header.append(name)
        table = [header]
        statements = []
        for key, candidate in theory.candidates.items():
            marks = ["keeps" if key in theory.kept else ""] * len(theory.model["terms"])
            if key in theory.kept:
                statements.append(wording.of_values(candidate, theory))
            else:
                term, failure = theory.breaks[key]
                marks[term] = "unknown" if failure.why else "breaks"
            table.append([wording.title(candidate, theory), "proved" if key in theory.kept else "open", *marks])
        statements += [f"Under some optimal policy, {finding.claim}." for finding in self._consequences()]
        return Theorem(statements or ["Nothing is proved."], wording.scope(theory) + wording.assumptions(theory), table)


def _blueprint_of(description: object) -> Blueprint:
    if not isinstance(description, EventModel):
        raise ModelError(f"a proof reads the rules, so give it the EventModel itself, not {type(description).__name__}")
    return core(description)


def _named(also: object) -> dict[str, Stated]:
    if isinstance(also, Mapping):
        return {str(name): rule for name, rule in also.items()}
    rules: list[Any] = list(also) if isinstance(also, Iterable) else [also]
    return {f"inequality {place}": rule for place, rule in enumerate(rules, 1)}


def _groups(together: object, blueprint: Blueprint) -> list[list[str]]:
    if isinstance(together, str) or not isinstance(together, Iterable):
        raise ModelError(f"together must list events and flows, as in together=['sale', 'holding'], not {together!r}")
    items = list(together)
    are_lists = all(isinstance(item, Iterable) and not isinstance(item, str) for item in items)
    groups = [list(item) for item in items] if are_lists else [items]
    known = [*blueprint.description.flows, *(event.name for event in blueprint.description.events)]
    for name in (name for group in groups for name in group if name not in known):
        raise ModelError(f"together: {unknown_name('term', name, dict.fromkeys(known))}")
    return groups


def _without(fixed: Fixed, moving: Iterable[str]) -> Fixed:
    if fixed is None:
        return None
    return [name for name in ([fixed] if isinstance(fixed, str) else fixed) if name not in moving]
