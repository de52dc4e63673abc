"""The questions that a proof answers. They are named as the checks of `Structure`, and mean the same."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import combinations
from typing import Any

from mdpkit.analysis.structure.lines import Fixed
from mdpkit.analysis.structure.policy_checks import DIRECTIONS, SIDES, Direction, Side, _options
from mdpkit.analysis.structure.scope import for_each
from mdpkit.errors import ModelError, unknown_name
from mdpkit.models.blueprint import Blueprint
from mdpkit.models.layout import has_actions
from mdpkit.proofs.checker import lemmas
from mdpkit.proofs.checker.exact import Json
from mdpkit.proofs.decisions import Decision, Ranking
from mdpkit.proofs.finding import Finding
from mdpkit.proofs.inequalities import Candidate, shape
from mdpkit.proofs.meaning import NOTHING, Meaning
from mdpkit.proofs.obstacles import broken_inequality, broken_policy
from mdpkit.proofs.reading.formulas import Unreadable, value_at
from mdpkit.proofs.search import Unproved
from mdpkit.proofs.theory import Theory
from mdpkit.proofs.wording import grounds, sentence
from mdpkit.states.variables import Rule
from mdpkit.states.vectors import flattened

# One way to have a structure: its words, and for each variable the direction in which the level must not fall.
Way = tuple[str, list[int]]
NO_METHOD = "this structure does not follow from inequalities between neighbouring states; check it with Structure"


class Questions:
    """`theory` is the reason for having none, if the description cannot be read."""

    def __init__(self, blueprint: Blueprint, event: str | None, theory: Theory | str) -> None:
        self._blueprint = blueprint
        self._event = event
        self._theory_or_reason = theory

    def increasing(self, along: str, *, where: Rule = None, fixed: Fixed = None) -> Finding:
        """Prove that the values never fall as a variable rises. They are costs if the model minimizes."""
        return self._shape("increasing", [along], fixed)

    def decreasing(self, along: str, *, where: Rule = None, fixed: Fixed = None) -> Finding:
        """Prove that the values never rise as a variable rises."""
        return self._shape("decreasing", [along], fixed)

    def convex(self, along: str, *, where: Rule = None, fixed: Fixed = None) -> Finding:
        """Prove ``v(x+2) + v(x) >= 2 v(x+1)``."""
        return self._shape("convex", [along], fixed)

    def concave(self, along: str, *, where: Rule = None, fixed: Fixed = None) -> Finding:
        """Prove ``v(x+2) + v(x) <= 2 v(x+1)``."""
        return self._shape("concave", [along], fixed)

    def supermodular(self, first: str, second: str, *, where: Rule = None, fixed: Fixed = None) -> Finding:
        """Prove ``v(x+1, y+1) + v(x, y) >= v(x+1, y) + v(x, y+1)``."""
        return self._shape("supermodular", [first, second], fixed)

    def submodular(self, first: str, second: str, *, where: Rule = None, fixed: Fixed = None) -> Finding:
        """Prove ``v(x+1, y+1) + v(x, y) <= v(x+1, y) + v(x, y+1)``."""
        return self._shape("submodular", [first, second], fixed)

    def superconvex(self, first: str, second: str) -> Finding:
        """Prove ``v(x+2, y) + v(x, y+1) >= v(x+1, y) + v(x+1, y+1)``, where x is the `first` variable."""
        return self._shape("superconvex", [first, second], None)

    def superconcave(self, first: str, second: str) -> Finding:
        """Prove the opposite of `superconvex`, which is its counterpart for rewards."""
        return self._shape("superconcave", [first, second], None)

    def subconvex(self, first: str, second: str) -> Finding:
        """Prove ``v(x+2, y+1) + v(x, y) >= v(x+1, y) + v(x+1, y+1)``, where x is the `first` variable."""
        return self._shape("subconvex", [first, second], None)

    def subconcave(self, first: str, second: str) -> Finding:
        """Prove the opposite of `subconvex`, which is its counterpart for rewards."""
        return self._shape("subconcave", [first, second], None)

    def threshold(
        self, action: Rule, *, along: str, side: Side = None, where: Rule = None, fixed: Fixed = None
    ) -> Finding:
        """Prove that some optimal policy takes an action exactly from a threshold up (``"above"``) or down.

        The threshold may lie beyond all states: the action is then always taken, or never.
        """
        return self._policy(partial(self._decision().taking, action), [along], _threshold_ways(along, side), fixed)

    def monotone_policy(
        self, *, along: str, of: Rule = None, direction: Direction = None, where: Rule = None, fixed: Fixed = None
    ) -> Finding:
        """Prove that the action never falls, or never rises, along a variable. `of` is an action variable."""
        return self._monotone(self._decision(), along, of, direction, fixed)

    def switching_curve(
        self,
        action: Rule,
        *,
        along: str,
        across: str,
        side: Side = None,
        direction: Direction = None,
        where: Rule = None,
        fixed: Fixed = None,
    ) -> Finding:
        """Prove a `threshold` along one variable that moves in one `direction` as another rises."""
        return self._curve(partial(self._decision().taking, action), along, across, side, direction, fixed)

    def takes(self, action: Rule, *, where: Rule = None) -> Finding:
        """Prove that an action is optimal in all states for which the function `where` holds."""
        decision = self._decision()
        if not (where is None or callable(where)):
            raise ModelError("where= of a proof must be a function, as in lambda s: s.jobs > 0")
        claim = "the action is taken in every chosen state"
        try:
            ranking = decision.taking(action)
            claim = f"{ranking.name} is taken in every chosen state"
            theory = self._theory
            term, levels = ranking.in_term(theory.equation)
            chosen = theory.equation.condition(True if where is None else where, "where=", theory.corners)
            if not any(value_at(chosen, state) for state in theory.corners(chosen)):
                return _open(claim, "no state is chosen")
            policy = {"term": term, "levels": levels, "ties": "highest", "where": chosen}
            theory.accept(policy | {"takes": theory.prove(lemmas.takes, policy)})
        except Unreadable as error:
            return _open(claim, error)
        except Unproved as failure:
            return broken_policy(theory, term, failure, claim)
        return _proved(claim, theory)

    def hysteresis(self, mode: str, *, along: str, **options: Any) -> Finding:
        """Always open: only `Structure` checks this."""
        return _open(f"{mode} follows a hysteresis in {along}", NO_METHOD)

    def order_up_to(self, *, along: str, **options: Any) -> Finding:
        """Always open: only `Structure` checks this."""
        return _open(f"at and below s, {along} is brought up to S", NO_METHOD)

    @property
    def _theory(self) -> Theory:
        if isinstance(self._theory_or_reason, str):
            raise Unreadable(self._theory_or_reason)
        return self._theory_or_reason

    def _decisions(self) -> list[Decision]:
        description = self._blueprint.description
        own = [Decision(each.name, each.options) for each in description.choosing if each.options is not None]
        if self._event is not None:
            return [decision for decision in own if decision.event == self._event]
        return [Decision(None, description.actions), *own] if has_actions(description.actions) else own

    def _decision(self) -> Decision:
        decisions = self._decisions()
        if not decisions and self._event is not None:
            raise ModelError(f"event {self._event!r} has no choice of its own; for the actions, leave event= out")
        if not decisions:
            raise ModelError("there is no choice to ask about")
        if len(decisions) > 1 and decisions[0].event is not None:
            raise ModelError(f"say whose choice is meant, as in Proof(..., event={decisions[0].event!r})")
        return decisions[0]

    def _held(self, moving: Sequence[str]) -> str:
        """Check the names of some variables, and word those that stay put."""
        declared = flattened(self._blueprint.outline.variables)
        for place, name in enumerate(moving):
            if not isinstance(name, str) or name not in declared:
                raise ModelError(unknown_name("state variable", name, declared))
            if name in moving[:place]:
                raise ModelError(f"state variable {name!r} is named twice")
        return for_each(tuple(name for name, values in declared.items() if name not in moving and not callable(values)))

    def _shape(self, word: str, moving: list[str], fixed: Fixed) -> Finding:
        held = self._held(moving)
        link = " and " if "modular" in word else " against "
        claim = f"the values are {word} in {link.join(moving)}{held}"
        try:
            meaning = Meaning(self._theory)
            places = meaning.lines(moving, fixed)
            if word in ("convex", "concave"):
                meaning.require_even_steps(places[0])
            return self._kept(self._theory, shape(word, places, self._theory.model), claim)
        except Unreadable as error:
            return _open(claim, error)

    def _kept(self, theory: Theory, candidate: Candidate, claim: str) -> Finding:
        key = theory.key_of(candidate)
        if key is None and candidate.stated.get("bound", "0").startswith("-"):
            return _open(claim, "a proof starts from values that are all 0, and those do not meet it")
        if key is None:
            return _open(claim, NOTHING)
        return _proved(claim, theory) if key in theory.kept else broken_inequality(theory, key, claim)

    def _monotone(self, decision: Decision, along: str, of: Rule, direction: Direction, fixed: Fixed) -> Finding:
        directions = _options("direction", direction, DIRECTIONS)
        ways = [(f"is {word} in {along}", [1 if rises else -1]) for word, rises in directions]
        return self._policy(partial(decision.ordering, of), [along], ways, fixed)

    def _curve(
        self, rank: Callable[[], Ranking], along: str, across: str, side: Side, direction: Direction, fixed: Fixed
    ) -> Finding:
        ways = [
            (
                f"is taken at and {word} a threshold in {along} that is {trend} in {across}",
                [1 if rises else -1, 1 if rises != climbs else -1],
            )
            for word, rises in _sides(side)
            for trend, climbs in _options("direction", direction, DIRECTIONS)
        ]
        return self._policy(rank, [along, across], ways, fixed)

    def _policy(self, rank: Callable[[], Ranking], moving: list[str], ways: list[Way], fixed: Fixed) -> Finding:
        held = self._held(moving)
        name = "the action"
        try:
            ranking = rank()
            name = ranking.name
            theory = self._theory
            places = Meaning(theory).lines(moving, fixed)
            term, levels = ranking.in_term(theory.equation)
        except Unreadable as error:
            return _open(f"{name} {ways[0][0]}{held}", error)
        failures = []
        for words, directions in ways:
            for ties in ("lowest", "highest"):
                steps = [list(step) for step in zip(places, directions, strict=True)]
                try:
                    _prove_rising(theory, {"term": term, "levels": levels, "ties": ties}, steps)
                except Unproved as failure:
                    failures.append(failure)
                else:
                    return _proved(f"{name} {words}{held}", theory)
        return broken_policy(theory, term, failures[0], f"{name} {ways[0][0]}{held}")

    def _consequences(self) -> Iterator[Finding]:
        """Ask the usual questions of each decision variable."""
        names = self._theory.equation.coordinates.names
        for decision in self._decisions():
            for variable in decision.space.variables:
                labels = decision.labels(variable)
                if len(labels) > 2:
                    yield from filter(None, (self._monotone(decision, name, variable, None, None) for name in names))
                elif len(labels) == 2:
                    yield from self._thresholds(partial(decision.taking, {variable: labels[1]}), names)

    def _thresholds(self, rank: Callable[[], Ranking], names: Sequence[str]) -> list[Finding]:
        """Give the switching curves or, if there are none, the thresholds."""
        found = {name: self._policy(rank, [name], _threshold_ways(name, None), None) for name in names}
        pairs = combinations([name for name in names if found[name]], 2)
        curves = [self._curve(rank, along, across, None, None, None) for along, across in pairs]
        return list(filter(None, curves if any(curves) else found.values()))


def _prove_rising(theory: Theory, policy: Mapping[str, Json], steps: list[list[int]]) -> None:
    rises = [theory.prove(lemmas.rises, policy, step) for step in steps]
    gaps = theory.prove(lemmas.has_no_gaps, steps, distances=len(steps))
    theory.accept({**policy, "steps": steps, "rises": rises, "gaps": gaps})


def _sides(side: Side) -> list[tuple[str, bool]]:
    return _options("side", side, SIDES)


def _threshold_ways(along: str, side: Side) -> list[Way]:
    return [(f"is taken at and {word} a threshold in {along}", [1 if rises else -1]) for word, rises in _sides(side)]


def _proved(claim: str, theory: Theory) -> Finding:
    return Finding(status="proved", claim=claim, reason=grounds(theory))


def _open(claim: str, why: object) -> Finding:
    return Finding(status="open", claim=claim, reason=sentence(str(why)))
