"""Gather the parts of a description into the terms of its optimality equation, in the form that the checker takes.

The best of a sum is the sum of the best only if the choices are free of each other. So parts that read the same
action variable make one term.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from itertools import product

from mdpkit.chains.validation import SUM_TOLERANCE
from mdpkit.models.blueprint import Blueprint
from mdpkit.proofs.checker.exact import Json
from mdpkit.proofs.reading import formulas as f
from mdpkit.proofs.reading.comparing import Comparer
from mdpkit.proofs.reading.coordinates import Coordinates
from mdpkit.proofs.reading.formulas import Ends, Formula, Unreadable
from mdpkit.proofs.reading.parts import MOST_OPTIONS, Effect, Part, PartReader, kinds_of
from mdpkit.proofs.reading.tracing import Tracer
from mdpkit.states import Space
from mdpkit.states.variables import Rule


@dataclass(frozen=True, eq=False)
class Term:
    name: str
    reads: frozenset[str]  # of the model's action variables
    # For each option, an action that has its values of those variables, and the option of each event with a choice.
    actions: list[int]
    choices: dict[str, list[int]]
    stated: Json


class Equation:
    """A description as formulas. Making it raises `Unreadable` if a proof cannot cover the description."""

    def __init__(self, blueprint: Blueprint, together: Sequence[Collection[str]]) -> None:
        description = blueprint.description
        if description.switches:
            raise Unreadable("a switch is no term of its own; make it a choice at the events that lead to it")
        if description.is_stepwise or blueprint.duration:
            raise Unreadable("proofs cover events, and not steps, periods or durations")
        self.actions = description.actions
        self.coordinates = Coordinates(blueprint.outline)
        self.tracer = Tracer(self.coordinates)
        self._reader = PartReader(description, self.tracer)
        where = self.coordinates.where
        (exists,) = self._reader.read(True if where is None else where, "where", "condition")
        parts = self._reader.parts()
        groups = _grouped(parts, self.actions, together) if description.continuous else [parts]
        self.terms = [_term(group, self.actions) for group in groups]
        if not description.continuous:
            for option in self.terms[0].stated["options"]:
                option["moves"] = _rescaled(option["moves"], [each.ends for each in self.coordinates.free])
        self.stated: Json = {
            "sense": blueprint.sense,
            "time": "continuous" if description.continuous else "discrete",
            "variables": [{"name": each.title, "low": each.low, "high": each.high} for each in self.coordinates.free],
            "where": exists,
            "terms": [term.stated for term in self.terms],
        }

    def compare(self, corners: Sequence[Sequence[int]]) -> None:
        """Try the rules themselves, also at the `corners` of the regions in which they are polynomials."""
        points = self.coordinates.probes(corners)
        where, *others = self._reader.readings.values()
        Comparer(self.coordinates, points).compare(where)
        comparer = Comparer(self.coordinates, self.coordinates.states_among(points))
        for reading in others:
            comparer.compare(reading)

    def condition(self, rule: Rule, what: str, corners: Callable[[Formula], Sequence[Sequence[int]]]) -> Formula:
        """Read one more condition on the states."""
        (formula,) = self._reader.read(rule, what, "condition")
        points = self.coordinates.states_among(self.coordinates.probes(corners(formula)))
        Comparer(self.coordinates, points).compare(self._reader.readings.pop((what, id(rule))))
        return formula


def _grouped(parts: list[Part], actions: Space, together: Sequence[Collection[str]]) -> list[list[Part]]:
    groups = [[part] for part in parts]
    for variable in actions.variables:
        groups = _joined(groups, [part for part in parts if variable in part.reads])
    counts = [len(kinds_of(actions, _reads(group))[1]) for group in groups]
    if math.prod(counts) != len(kinds_of(actions, _reads(parts))[1]):  # some combinations are no actions
        groups = _joined(groups, [part for part in parts if part.reads])
    for names in together:
        groups = _joined(groups, [part for part in parts if part.name in names])
    for name in dict.fromkeys(part.name for part in parts if part.name):
        # Events of one name count as one, where that does not multiply their options.
        alike = [part for part in parts if part.name == name]
        deciding = [part for part in alike if _decides(part)]
        groups = _joined(groups, [part for part in alike if part not in deciding[1:]])
    return groups


def _decides(part: Part) -> bool:
    return len(part.effects) * len(part.effects[0]) > 1


def _reads(parts: Sequence[Part]) -> frozenset[str]:
    return frozenset().union(*(part.reads for part in parts))


def _joined(groups: list[list[Part]], members: Sequence[Part]) -> list[list[Part]]:
    touched = [group for group in groups if any(part in group for part in members)]
    joined = [part for group in touched for part in group]
    return [joined if group in touched else group for group in groups if group not in touched[1:]]


def _term(parts: Sequence[Part], actions: Space) -> Term:
    name = " + ".join(dict.fromkeys(part.name for part in parts if part.name)) or "allow"
    reads = _reads(parts)
    _, examples = kinds_of(actions, reads)
    own = [range(len(part.effects[0])) for part in parts]
    if len(examples) * math.prod(map(len, own)) > MOST_OPTIONS:
        raise Unreadable(f"the term {name!r} has more than {MOST_OPTIONS} combinations of choices")
    spaces = {place: part.event.options for place, part in enumerate(parts) if part.event and part.event.options}
    decisions = list(product(examples, product(*own)))
    options = []
    for action, chosen in decisions:
        effects = [part.effects[part.kinds[action]][option] for part, option in zip(parts, chosen, strict=True)]
        words = _settings(actions, action, reads)
        words += [word for place, space in spaces.items() for word in _settings(space, chosen[place], space.variables)]
        options.append(_option(", ".join(words), effects))
    choices = {parts[place].name: [chosen[place] for _, chosen in decisions] for place in spaces}
    return Term(name, reads, [action for action, _ in decisions], choices, {"name": name, "options": options})


def _rescaled(moves: list[Json], ends: Sequence[Ends]) -> list[Json]:
    """Where rounding puts the sum of the probabilities just over 1, divide them by it, as `build` does."""
    total = reduce(f.add, (move["rate"] for move in moves), f.ZERO)
    _, most = f.extent(total, ends)
    if not 1 < most <= 1 + SUM_TOLERANCE:
        return moves
    factor = f.if_at_least(total, f.constant(most), f.constant(1 / Fraction(most)), f.ONE)
    return [move | {"rate": f.multiply(factor, move["rate"])} for move in moves]


def _settings(space: Space, index: int, names: Collection[str]) -> list[str]:
    columns = space.variables.items()
    return [f"{name}={column[[index]].tolist()[0]!r}" for name, column in columns if name in names]


def _option(name: str, effects: Sequence[Effect]) -> Json:
    return {
        "name": name,
        "allowed": reduce(f.when, (effect.allowed for effect in effects), f.ONE),
        "flow": reduce(f.add, (effect.flow for effect in effects), f.ZERO),
        "moves": [move._asdict() for effect in effects for move in effect.moves],
    }
