"""Prove one lemma in all states: cut the regions until each case is refuted, or find a state in which it fails."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import chain

from mdpkit.proofs.checker.exact import Json, Poly, Rejected
from mdpkit.proofs.checker.lemmas import Case, Inequality, Lemma
from mdpkit.proofs.checker.regions import Undecided
from mdpkit.proofs.refuting import Attempt, attempt
from mdpkit.proofs.regions import Cut, Patch

MOST_REGIONS = 40_000
MOST_PROGRAMS = 12_000
DEEPEST = 150
# Each guess goes twice as far out, so this reaches past any state that can be solved.
MOST_GUESSES = 48
TOO_MANY = "there are too many cases"
NO_ARGUMENT = "neither an argument nor values that break it were found"
NO_SIGN = "a condition in a rule cannot be decided for all the states"


@dataclass
class Unproved(Exception):
    """Where the search stopped. Without a `why`, the `numbers` meet a case in which the lemma is false."""

    patch: Patch
    why: str = ""
    numbers: Mapping[str, Fraction] = field(default_factory=dict)


class Search:
    def __init__(self, lemma: Lemma, inequalities: Mapping[str, Inequality]) -> None:
        self._lemma = lemma
        self._inequalities = inequalities
        self._programs = 0
        self._regions = 0
        self.leaves: list[Patch] = []
        self.used: set[str] = set()  # the inequalities on which the proof rests

    def trees(self, patches: Sequence[Patch]) -> list[Json]:
        """Give the proof for each region, or raise `Unproved`."""
        return [self._tree(patch, depth=0, guesses=0) for patch in patches]

    def _tree(self, patch: Patch, depth: int, guesses: int) -> Json:
        self._regions += 1
        if self._regions > MOST_REGIONS or depth > DEEPEST:
            raise Unproved(patch, TOO_MANY)
        try:
            cases = self._lemma(patch)
        except Rejected as error:
            raise Unproved(patch, str(error)) from None
        except Undecided as doubt:
            cut = patch.deciding_cut(doubt.poly, depth)
            if cut is None:
                raise Unproved(patch, NO_SIGN) from None
            return self._parts(patch, cut, depth, guesses)

        refutations = []
        for place, case in enumerate(cases):
            rows, doubts = self._refutation(patch, case, place)
            if rows is None:
                return self._finer(patch, case, doubts, depth, guesses)
            refutations.append(rows)
        self.used.update(row[1][0] for rows in refutations for row in rows if not isinstance(row[1], str))
        self.leaves.append(patch)
        return {"cases": refutations}

    def _refutation(self, patch: Patch, case: Case, place: int) -> tuple[list[Json] | None, list[Poly]]:
        doubts = []
        for is_thorough in (False, True):
            if is_thorough and patch.widths:  # most failures are real, and show in a single state at little cost
                self._refutation(patch.corner, self._lemma(patch.corner)[place], place)
            self._programs += 1
            if self._programs > MOST_PROGRAMS:
                raise Unproved(patch, TOO_MANY)
            found = attempt(patch, case, self._inequalities, is_thorough=is_thorough)
            if found.rows is not None:
                return found.rows, []
            doubts += found.doubts
        if not patch.widths:
            raise self._failure(patch, found)
        return None, doubts

    def _failure(self, patch: Patch, found: Attempt) -> Unproved:
        """A case can lack a proof without being possible. Another one then shows what is wrong."""
        others = (attempt(patch, case, self._inequalities, is_thorough=True) for case in self._lemma(patch))
        numbers = next((each.numbers for each in chain([found], others) if each.numbers is not None), None)
        return Unproved(patch, NO_ARGUMENT) if numbers is None else Unproved(patch, numbers=numbers)

    def _finer(self, patch: Patch, case: Case, doubts: Sequence[Poly], depth: int, guesses: int) -> Json:
        cut = next(filter(None, (patch.deciding_cut(doubt, depth) for doubt in doubts)), None)
        if cut is not None:
            return self._parts(patch, cut, depth, guesses)
        if guesses > MOST_GUESSES:
            raise Unproved(patch, NO_ARGUMENT)
        cut = patch.blind_cut(_suspects(patch, case), depth)
        return self._parts(patch, cut, depth, guesses + 1, far_first=patch.widths[cut[0]] is None)

    def _parts(self, patch: Patch, cut: Cut, depth: int, guesses: int, far_first: bool = False) -> Json:
        """If the endless part has no proof, that is best found before the many states below it are worked through."""
        order = -1 if far_first else 1
        parts = [self._tree(part, depth + 1, guesses) for part in patch.split(*cut)[::order]]
        return {"split": list(cut), "parts": parts[::order]}


def _suspects(patch: Patch, case: Case) -> list[str]:
    """Name the parameters on which the case's numbers depend, or the distances between its states."""
    symbols = {symbol for fact in case.values() for symbol in fact.poly.symbols}
    distances = {name for symbol in symbols & patch.points.keys() for name in _apart(patch, symbol)}
    return patch.parameters_of(symbols | distances) or sorted(patch.widths)


def _apart(patch: Patch, symbol: str) -> Iterator[str]:
    for place, own in zip(patch.points[symbol], patch.state, strict=True):
        yield from (place - own).symbols
