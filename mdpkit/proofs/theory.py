"""Find the largest set of inequalities that every term keeps: drop those that some term breaks, until none is."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property, partial
from typing import NamedTuple

from mdpkit.display import Progress
from mdpkit.proofs.checker import lemmas, verifying
from mdpkit.proofs.checker.exact import Json, number, require
from mdpkit.proofs.checker.lemmas import Case, Inequality
from mdpkit.proofs.checker.regions import Region
from mdpkit.proofs.growth import has_bounded_rates
from mdpkit.proofs.inequalities import Candidate, standard
from mdpkit.proofs.reading.formulas import Formula, Unreadable
from mdpkit.proofs.reading.terms import Equation
from mdpkit.proofs.regions import Patch
from mdpkit.proofs.search import Search, Unproved


class Kept(NamedTuple):
    trees: list[Json]
    used: set[str]


class Theory:
    """Making it raises `Unreadable` if the description is no model, or not the one that was read."""

    def __init__(self, equation: Equation, own: Sequence[Candidate]) -> None:
        self.equation = equation
        self.model = equation.stated
        self._patches = Patch.covering(self.model)
        self._defined, self.has_bounded_rates = check_model(equation, self._patches)
        self.candidates: dict[str, Candidate] = {}
        self.inequalities: dict[str, Inequality] = {}
        for candidate in (*standard(self.model), *own):
            self._consider(candidate)
        self._lemmas: dict[tuple[str, int], Kept] = {}
        self.breaks: dict[str, tuple[int, Unproved]] = {}  # the first term found, for each inequality dropped
        with Progress("proving"):
            # Most inequalities fail in the very first state, and are best dropped before any is proved in all.
            promising = self._largest_set(self.inequalities, [patch.corner for patch in self._patches])
            self.kept = self._largest_set(promising, self._patches)
        self.policies: list[Json] = []
        self._answers: dict[tuple[object, str], list[Json] | Unproved] = {}
        self._all_breaks: dict[str, list[tuple[int, Unproved]]] = {}
        # Nothing counts as proved that has not passed the checker, as text.
        self._checked = json.loads(json.dumps(self._values_certificate()))
        self._trusted = verifying.verify_values(self._checked)

    def key_of(self, candidate: Candidate) -> str | None:
        return next((key for key, each in self.candidates.items() if each.stated == candidate.stated), None)

    def prove(self, lemma: Callable[..., list[Case]], *arguments: Json, distances: int = 0) -> list[Json]:
        """Prove something of all values that meet the inequalities kept, or raise `Unproved`."""
        question = lemma, json.dumps(arguments)
        if question not in self._answers:
            patches = Patch.covering(self.model, distances) if distances else self._patches
            try:
                self._answers[question] = Search(partial(lemma, *arguments), self.kept).trees(patches)
            except Unproved as failure:
                self._answers[question] = failure
        answer = self._answers[question]
        if isinstance(answer, Unproved):
            raise answer.with_traceback(None)
        return answer

    def accept(self, policy: Json) -> None:
        policy = json.loads(json.dumps(policy))
        if policy not in self.policies:
            verifying.verify_policy(self._checked["model"], policy, self._trusted)
            self.policies.append(policy)

    def all_breaks(self, key: str) -> list[tuple[int, Unproved]]:
        """Give the terms that break an inequality, even for values that meet it and all those kept."""
        if key not in self._all_breaks:
            self._all_breaks[key] = list(self._breaking(key))
        return self._all_breaks[key]

    def _breaking(self, key: str) -> Iterable[tuple[int, Unproved]]:
        first, _ = self.breaks[key]
        for term in range(len(self.model["terms"])):
            try:
                self._keeping(key, term, self.kept | {key: self.inequalities[key]}, self._patches)
            except Unproved as failure:
                yield term, failure
            else:
                if term == first:
                    yield self.breaks[key]

    def corners(self, condition: Formula) -> list[tuple[int, ...]]:
        """Give a state in each piece of a condition."""

        def is_settled(region: Region) -> list[Case]:
            if region.is_state(region.state):
                region.is_true(condition, region.state)
            return []

        search = Search(is_settled, {})
        try:
            search.trees(self._patches)
        except Unproved as failure:
            raise Unreadable(failure.why) from None
        return [leaf.first for leaf in search.leaves if leaf.is_state(leaf.state)]

    def certificate(self) -> Json:
        content = self._checked | {"policies": self.policies}
        return content | {"digest": verifying.digest(content)}

    @cached_property
    def _order(self) -> list[int]:
        """Flows come first, since they break the most for the least work."""
        sizes = [sum(len(option["moves"]) + 1 for option in term["options"]) for term in self.model["terms"]]
        return sorted(range(len(sizes)), key=sizes.__getitem__)

    def _consider(self, candidate: Candidate) -> None:
        """Leave out an inequality that fits nowhere, and one that fails for the first values, which are all 0."""
        if self.key_of(candidate) is not None or number(candidate.stated.get("bound", "0")) < 0:
            return
        inequality = Inequality.of(candidate.stated, self.model)
        try:
            Search(partial(_fits_nowhere, inequality), {}).trees(self._patches)
        except Unproved:
            key = str(len(self.candidates))
            self.candidates[key] = candidate
            self.inequalities[key] = inequality

    def _largest_set(self, inequalities: Mapping[str, Inequality], patches: Sequence[Patch]) -> dict[str, Inequality]:
        kept = dict(inequalities)
        self._lemmas = {}
        while True:
            count = len(kept)
            for term in self._order:
                for key in list(kept):
                    Progress.report(f"{len(kept)} inequalities left")
                    known = self._lemmas.get((key, term))
                    if known is None or not known.used <= kept.keys():
                        try:
                            self._lemmas[key, term] = self._keeping(key, term, kept, patches)
                        except Unproved as failure:
                            self.breaks[key] = term, failure
                            del kept[key]
            if len(kept) == count:
                return kept

    def _keeping(self, key: str, term: int, assumed: Mapping[str, Inequality], patches: Sequence[Patch]) -> Kept:
        search = Search(partial(lemmas.keeps, self.model["terms"][term], self.inequalities[key]), assumed)
        return Kept(search.trees(patches), search.used)

    def _values_certificate(self) -> Json:
        terms = range(len(self.model["terms"]))
        return {
            "format": verifying.FORMAT,
            "model": self.model,
            "defined": self._defined,
            "inequalities": {key: self.candidates[key].stated for key in self.kept},
            "kept": {key: [self._lemmas[key, term].trees for term in terms] for key in self.kept},
        }


def check_model(equation: Equation, patches: Sequence[Patch]) -> tuple[list[Json], bool]:
    """Prove that each term is defined, and compare it with its rules. Tell also whether the rates are bounded."""
    defined = []
    corners: set[tuple[int, ...]] = set()
    are_bounded = []
    for term in equation.stated["terms"]:
        search = Search(partial(lemmas.is_defined, term), {})
        try:
            defined.append(search.trees(patches))
        except Unproved as failure:
            state = equation.coordinates.describe(failure.patch.first)
            raise Unreadable(f"in {term['name']!r} at {state}, {failure.why}") from None
        corners.update(leaf.first for leaf in search.leaves)
        are_bounded += [has_bounded_rates(term, leaf) for leaf in search.leaves]
    equation.compare(sorted(corners))
    return defined, all(are_bounded)


def _fits_nowhere(inequality: Inequality, region: Region) -> list[Case]:
    require(not inequality.at(region, region.state), "it fits")
    return []
