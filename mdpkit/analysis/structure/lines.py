"""What "along a variable" means on any state space: which other variables stay put, and which states are neighbours."""

from __future__ import annotations

from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from mdpkit.cores import core
from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import Array, Indices, Mask, offsets
from mdpkit.states import Space
from mdpkit.states.grid import _Axis
from mdpkit.states.variables import as_column, plain
from mdpkit.states.vectors import positions

Fixed: TypeAlias = str | Iterable[str] | None


def ranked(column: Array) -> tuple[Array, Indices]:
    """Give the distinct values, and each entry's place among them. Labels are ordered as they first appear."""
    if column.dtype != object:
        return np.unique(column, return_inverse=True)
    places: dict[Any, int] = {}
    ranks = np.array([places.setdefault(label, len(places)) for label in column.tolist()], np.int64)
    return np.fromiter(places, object, len(places)), ranks


def combined(ranks: Iterable[Indices], size: int) -> Indices:
    """Number the distinct combinations from 0, in order."""
    numbers = np.zeros(size, np.int64)
    for rank in ranks:
        base = int(rank.max(initial=0)) + 1
        numbers = np.unique(numbers * base + rank, return_inverse=True)[1]
    return numbers


def find(keys: Indices, wanted: Indices) -> Indices:
    """Give the position of each wanted key among distinct keys, or -1."""
    order = np.argsort(keys, kind="stable")
    positions = order[np.minimum(np.searchsorted(keys, wanted, sorter=order), len(keys) - 1)]
    return np.where(keys[positions] == wanted, positions, -1)


def distinct_name(name: str, taken: Container[str]) -> str:
    return f"{name}_" if name in taken else name


def _names(fixed: str | Iterable[str]) -> tuple[str, ...]:
    return (fixed,) if isinstance(fixed, str) else tuple(fixed)


class Axes:
    """The variables of a state space as ranks."""

    def __init__(self, space: Space) -> None:
        self.space = space
        self._ranked = {name: ranked(column) for name, column in space.variables.items()}
        self._held: dict[frozenset[str], tuple[str, ...]] = {}

    def levels(self, name: str) -> Array:
        return self._ranked[name][0]

    def ranks(self, name: str) -> Indices:
        return self._ranked[name][1]

    def numbers(self, names: Iterable[str]) -> Indices:
        return combined(map(self.ranks, names), len(self.space))

    def held(self, moving: Sequence[str], fixed: Fixed) -> tuple[str, ...]:
        """Name the variables that stay put while others move; those that then follow from the rest are left free."""
        given = () if fixed is None else self._columns(fixed)
        names = [*moving, *given]
        self._check_names(names)
        if fixed is None:
            key = frozenset(moving)
            if key not in self._held:
                self._held[key] = self._worked_out(moving)
            return self._held[key]
        if not self._identify(names):
            others = ", ".join(name for name in self._ranked if name not in names)
            raise ModelError(f"the values of {', '.join(names)} do not single out a state; add to fixed from {others}")
        return given

    def shifted(self, changes: dict[str, Array], fixed: Fixed) -> Indices:
        """Give the state that each one becomes when some variables are set; -1 where there is none."""
        size = len(self.space)
        if fixed is not None:
            fixed = [name for name in self._columns(fixed) if name not in changes]
        held = self.numbers(self.held(list(changes), fixed))
        wanted = {name: self.locate(name, values) for name, values in changes.items()}
        # Number the states and their images together. The 1 makes room for the rank -1 of a value that no state has.
        both = [np.concatenate([self.ranks(name), ranks]) + 1 for name, ranks in wanted.items()]
        numbers = combined([np.tile(held, 2), *both], 2 * size)
        return find(numbers[:size], numbers[size:])

    def locate(self, name: str, values: Array) -> Indices:
        return _Axis(name, self.levels(name)).locate(as_column(values))

    def _columns(self, fixed: str | Iterable[str]) -> tuple[str, ...]:
        """A vector stands for all its positions."""
        return tuple(column for name in _names(fixed) for column in positions(name, self._ranked) or [name])

    def _check_names(self, names: Sequence[str]) -> None:
        for place, name in enumerate(names):
            if not isinstance(name, str):
                raise ModelError(f"expected the name of a state variable, not {name!r}")
            core(self.space).view()[name]  # refuses an unknown name
            if name not in self._ranked:
                raise ModelError(f"{name!r} is a Vector; name one of its positions, such as '{name}[0]'")
            if name in names[:place]:
                raise ModelError(f"state variable {name!r} is named twice")

    def _identify(self, names: Iterable[str]) -> bool:
        return int(self.numbers(names).max()) + 1 == len(self.space)

    def _worked_out(self, moving: Sequence[str]) -> tuple[str, ...]:
        """Free the variables with the most values first, which leaves the longest lines."""
        held = [name for name in self._ranked if name not in moving]

        def is_implied(name: str) -> bool:
            return self._identify([*moving, *(other for other in held if other != name)])

        for name in sorted(held, key=lambda name: len(self.levels(name)))[::-1]:
            if not is_implied(name):
                continue
            count = len(self.levels(name))
            peers = [other for other in held if other != name and len(self.levels(other)) == count]
            could_go_instead = [other for other in peers if is_implied(other)]
            held.remove(name)
            for other in could_go_instead:
                # The choice between the two does not matter if both can go, or if they match one to one.
                if not is_implied(other) and self.numbers([name, other]).max() >= count:
                    raise ModelError(
                        f"when {', '.join(moving)} changes, either {other} or {name} must change with it; "
                        f"say which variables stay put, as in fixed={held}"
                    )
        return tuple(held)


@dataclass(frozen=True, eq=False)
class Lines:
    """Chosen states, sorted so that each line is a run in which one variable rises and the held ones stay put."""

    axes: Axes
    along: str
    held: tuple[str, ...]
    states: Indices
    numbers: Indices  # each position's line
    starts: Indices

    @classmethod
    def of(cls, axes: Axes, chosen: Mask, along: str, held: tuple[str, ...]) -> Lines:
        states = np.flatnonzero(chosen)
        numbers = combined((axes.ranks(name)[states] for name in held), len(states))
        order = np.lexsort([axes.ranks(along)[states], numbers])
        return cls(axes, along, held, states[order], numbers[order], offsets(np.bincount(numbers)))

    @property
    def ranks(self) -> Indices:
        return self.axes.ranks(self.along)[self.states]

    def windows(self, length: int) -> list[Indices]:
        """Give the first, second, ... states of all runs of so many neighbours."""
        count = max(len(self.states) - length + 1, 0)
        firsts = np.flatnonzero(self.numbers[:count] == self.numbers[length - 1 :])  # both ends are on one line
        return [self.states[firsts + step] for step in range(length)]

    def level(self, position: int, name: str | None = None) -> Any:
        """Give a variable's value at a position; None at position -1."""
        if position < 0:
            return None
        column = core(self.axes.space).columns[name or self.along]
        return plain(column[self.states[position]])

    def row(self, position: int, findings: dict[str, Any], held: Sequence[str] | None = None) -> dict[str, Any]:
        """Set findings beside the held variables, renaming any that a variable's name would hide."""
        row = {name: self.level(position, name) for name in (self.held if held is None else held)}
        return row | {distinct_name(name, row): finding for name, finding in findings.items()}

    def first(self, marked: Mask) -> Indices:
        """Give each line's first marked position, or -1."""
        found = np.minimum.reduceat(np.where(marked, np.arange(len(marked)), len(marked)), self.starts[:-1])
        return np.where(found < len(marked), found, -1)

    def last(self, marked: Mask) -> Indices:
        return np.maximum.reduceat(np.where(marked, np.arange(len(marked)), -1), self.starts[:-1])
