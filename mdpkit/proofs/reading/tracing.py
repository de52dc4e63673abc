"""Turn one rule into formulas, by calling it with symbols for the state."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from typing import Any, Literal, TypeAlias

import numpy as np

from mdpkit.errors import ModelError, unknown_name
from mdpkit.linalg.arrays import Array
from mdpkit.proofs.reading import formulas as f
from mdpkit.proofs.reading.cells import DTYPES, Cell
from mdpkit.proofs.reading.coordinates import Coordinate, Coordinates
from mdpkit.proofs.reading.formulas import Formula, Unreadable
from mdpkit.proofs.reading.runs import Run, tabulated
from mdpkit.proofs.reading.symbols import Symbols, cells_of, row_of
from mdpkit.states.grid import check_settable
from mdpkit.states.slips import lacks_parentheses
from mdpkit.states.variables import Rule, required_arguments
from mdpkit.states.vectors import positions

Kind: TypeAlias = Literal["number", "condition", "amount", "to"]
# The action and the draws that a rule is given, each as columns of one row.
Given: TypeAlias = Sequence[Mapping[str, Array]]


class Argument:
    """The ``s``, ``a`` or ``w`` of a rule."""

    def __init__(self, read: Callable[[str], Any]) -> None:
        self._read = read

    def __getitem__(self, name: str) -> Any:
        return self._read(name)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return self._read(name)

    def __len__(self) -> int:
        return 1

    def _misused(self, *_: object) -> Any:
        raise ModelError("s, a and w are sets of named variables, not values: use one, as in s.name")

    __eq__ = __ne__ = __bool__ = __iter__ = __array__ = _misused


class Tracer:
    def __init__(self, coordinates: Coordinates) -> None:
        self.coordinates = coordinates
        self.decisions_read: set[str] = set()

    def start(self, given: Sequence[int] = ()) -> Run:
        ends = [coordinate.ends for coordinate in self.coordinates.free]
        return Run(ends, given, is_compared_everywhere=self.coordinates.is_listed)

    def formulas(self, rule: Rule, what: str, kind: Kind, given: Given) -> list[Formula]:
        """Give one formula, or for `to` one for each coordinate."""

        def work(run: Run) -> list[Formula]:
            others = zip(("action", "drawn"), given, strict=False)
            arguments = [self.states(run), *(Argument(partial(self._given, *each)) for each in others)]
            if kind == "to":
                return self._target(run, rule, arguments)
            result = _called(rule, arguments)
            if kind == "amount" and isinstance(result, Mapping):
                named = (_single(run, _called(part, arguments)).formula for part in result.values())
                return [reduce(f.add, named, f.ZERO)]
            cell = _single(run, result)
            return [_as_condition(cell) if kind == "condition" else cell.formula]

        try:
            return tabulated(self.start, work, len(self.coordinates.free) if kind == "to" else 1)
        except Unreadable as error:
            raise Unreadable(f"{what} cannot be read: {error}") from None
        except ModelError as error:
            raise ModelError(f"{what}: {error}") from None

    def states(self, run: Run) -> Argument:
        return Argument(partial(self._state, run))

    def places(self, run: Run, changes: Mapping[str, Any]) -> dict[int, Formula]:
        """Give the coordinates that some new values stand for."""
        declared = self.coordinates.declared
        flat: dict[str, Any] = {}
        for name, value in changes.items():
            names = positions(name, declared)
            flat |= dict(zip(names, _by_position(value, len(names)), strict=True)) if names else {name: value}
        check_settable("state", flat, declared, self.coordinates.names)
        return {
            place: _place(run, coordinate, _single(run, flat[coordinate.name]))
            for place, coordinate in enumerate(self.coordinates.free)
            if coordinate.name in flat
        }

    def _state(self, run: Run, name: str) -> Any:
        declared = self.coordinates.declared
        if name in self.coordinates.names:
            return _variable(run, self.coordinates.names.index(name), self.coordinates)
        if name in declared:
            return row_of(run, [_single(run, _called(declared[name], [self.states(run)]))])[:, 0]
        if names := positions(name, declared):
            return row_of(run, [_single(run, self._state(run, each)) for each in names])
        raise ModelError(unknown_name("state variable", name, declared))

    def _given(self, kind: str, columns: Mapping[str, Array], name: str) -> Array:
        names = [name] if name in columns else positions(name, columns)
        if not names:
            raise ModelError(unknown_name(f"{kind} variable", name, columns))
        if kind == "action":
            self.decisions_read.update(names)
        return columns[name].copy() if name in columns else np.array([columns[each] for each in names]).T

    def _target(self, run: Run, rule: Rule, arguments: Sequence[Argument]) -> list[Formula]:
        changes = {} if rule is None else _called(rule, arguments)
        if not isinstance(changes, Mapping):
            raise ModelError("it must give a dict of the variables that change")
        places = self.places(run, {name: _called(value, arguments) for name, value in changes.items()})
        return [places.get(place, ("variable", place)) for place in range(len(self.coordinates.free))]


def _called(rule: Rule, arguments: Sequence[Argument]) -> Any:
    if not callable(rule):
        return rule
    wanted = required_arguments(rule)
    if wanted > len(arguments):
        raise ModelError(f"it takes {wanted} arguments; write it as lambda {', '.join('saw'[: len(arguments)])}: ...")
    if inspect.isfunction(rule) and lacks_parentheses(rule.__code__):
        raise ModelError("it lacks parentheses: & and | bind more tightly than a comparison")
    return rule(*arguments[:wanted])


def _variable(run: Run, place: int, coordinates: Coordinates) -> Any:
    coordinate = coordinates.free[place]
    rank = ("variable", place)
    labels = coordinate.labels
    if labels is None:
        return row_of(run, [Cell(rank, np.dtype(np.int64))])[:, 0]
    if labels.dtype.type not in DTYPES.values():
        return labels[[run.choose(rank)]]
    cells = [Cell.of(label) for label in labels]
    formula = f.table(rank, 0, [cell.formula for cell in cells])
    is_exact = all(cell.is_exact for cell in cells)
    return row_of(run, [Cell(formula, labels.dtype, replay=lambda: labels[run.choose(rank)], is_exact=is_exact)])[:, 0]


def _single(run: Run, result: Any) -> Cell:
    if result is None:
        raise ModelError("it gave None; a function must return its result")
    cells = cells_of(result)
    if cells.shape not in ((), (1,)):
        run.give_up("it gives an array that was not worked out from the state")
    return Cell.of(cells.flat[0])


def _as_condition(cell: Cell) -> Formula:
    if cell.dtype.kind == "b":
        return cell.formula
    is_zero = f.if_at_least(f.ZERO, f.size(cell.formula), f.ZERO, f.undefined("a condition is not True or False"))
    return f.if_at_least(f.ZERO, f.size(f.subtract(cell.formula, f.ONE)), f.ONE, is_zero)


def _by_position(value: Any, count: int) -> Sequence[Any]:
    if isinstance(value, list | tuple):
        return value
    if type(value) is not Symbols:
        value = np.asarray(value)
    return [value] * count if not value.ndim else list(value.T)


def _place(run: Run, coordinate: Coordinate, cell: Cell) -> Formula:
    if coordinate.labels is None:
        return cell.formula
    return f.constant(int(coordinate.places(np.reshape(cell.actual(run), 1))[0]))
