"""The arrays that a user's function receives, and the checks on what it gives back."""

from __future__ import annotations

import inspect
import sys
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np

from mdpkit.errors import ModelError, unknown_name
from mdpkit.linalg.arrays import Array, Floats, Indices, Mask, read_only
from mdpkit.runtime.memory import require_memory
from mdpkit.states.matching import Members, as_vector, in_order, is_dict, is_series
from mdpkit.states.slips import LabelArray, lacks_parentheses
from mdpkit.states.vectors import positions

# A constant, or a function of the states ``s`` or of the states and actions ``s, a``.
Rule: TypeAlias = Any


def as_column(values: Iterable[Any]) -> Array:
    """Hold labels in an array without changing any: 1 stays a number beside "a", and a tuple stays whole."""
    if isinstance(values, range):
        if values[sys.maxsize :]:  # len would overflow
            raise ModelError(f"{values!r} has too many values to count")
        require_memory(8.0 * len(values), f"the values of {values!r}")
        return np.arange(values.start, values.stop, values.step)
    if isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype.kind in "biuf":
        return _widened(values)
    items = [tuple(item) if isinstance(item, np.ndarray) else plain(item) for item in values]
    if set(map(type, items)) in ({bool}, {int}, {float}, {int, float}):
        array = np.array(items)
        if array.dtype.kind in "bif" and array.tolist() == items:
            return _widened(array)
    return np.fromiter(items, object, len(items))


def _widened(values: Array) -> Array:
    """Narrow types would wrap round silently in a user's arithmetic."""
    return values.astype({"i": np.int64, "u": np.int64, "f": np.float64, "b": bool}[values.dtype.kind])


def plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


class Variables:
    """The variables of some `rows` of a space, gathered when first asked for."""

    def __init__(
        self, kind: str, columns: Mapping[str, Array], rows: Indices | None = None, space: Members | None = None
    ) -> None:
        self.kind = kind
        self.columns = columns
        self.rows = rows
        self.space = space
        self._gathered: dict[str, Array] = {}

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())) if self.rows is None else self.rows)

    def __getitem__(self, name: str) -> Array:
        if name not in self._gathered:
            if name in self.columns:
                values = self.gather(name)
            elif names := positions(name, self.columns):
                values = np.array([self.gather(each) for each in names]).T
            else:
                hint = "; only the rules and policies of a model with periods= have it" if name == "period" else ""
                known = dict.fromkeys(str(each).partition("[")[0] for each in self.columns)
                raise ModelError(unknown_name(f"{self.kind} variable", name, known) + hint)
            self._gathered[name] = read_only(values)
        return self._gathered[name]

    def gather(self, name: str) -> Array:
        column = self.columns[name]
        return column.view() if self.rows is None else column[self.rows]

    def by_number(self) -> Variables | None:
        """Give the indices in place of a DataFrame's labels that are text, unless that text spells other numbers."""
        if not (self.space and self.space.takes_numbers and self.columns[self.kind].dtype == object):
            return None
        if self.space.spelled_numbers is not None:
            return None
        return Variables(self.kind, {self.kind: np.arange(len(self.space))}, self.rows)

    def compared_numbers(self, name: str) -> Array | None:
        """Give what a comparison of text with a whole number is about: the numbers that it spells, or the indices."""
        if self.space and list(self.space.columns) == [name] and self.space.spelled_numbers is not None:
            return self.space.spelled_numbers[slice(None) if self.rows is None else self.rows]
        numbered = self.by_number()
        return None if numbered is None else numbered[name]


class _Argument:
    """The ``s`` or ``a`` of a user's function. It has no public attribute, so a variable may have any name."""

    def __init__(self, source: Variables) -> None:
        self._source = source

    def __len__(self) -> int:
        return len(self._source)

    def __getitem__(self, name: str) -> Array:
        values = self._source[name]
        if values.dtype != object or not len(self._source.columns.get(name, ())):
            return values
        return LabelArray.of(name, values, self._source.columns[name], self._source.compared_numbers(name))

    def __getattr__(self, name: str) -> Array:
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]

    def _misused(self, *_: object) -> Any:
        kind = self._source.kind
        name = next(iter(self._source.columns), "name")
        raise ModelError(f"the {kind} is a set of named variables, not a value: use one, as in {kind[0]}.{name}")

    # Left alone, ``a == "replace"`` would be False everywhere and give a wrong model without a word.
    __eq__ = __ne__ = __lt__ = __le__ = __gt__ = __ge__ = __bool__ = __iter__ = __array__ = _misused
    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __truediv__ = __pow__ = __neg__ = _misused


def apply_rule(rule: Rule, what: str, states: Variables, actions: Variables | None = None, *drawn: Variables) -> Any:
    """Call a user's function once on whole arrays; a constant stands for itself."""
    rule = as_vector(rule)
    if is_series(rule) and states.space is not None and (states.rows is None or len(rule) != len(states)):
        values = in_order(rule, states.space, what)
        return values if states.rows is None else values[states.rows]
    if not callable(rule):
        return rule
    wanted = required_arguments(rule)
    offered = 1 if actions is None else 2 + len(drawn)
    if wanted > offered:
        names = ", ".join(["s", "a", "w"][:offered])
        raise ModelError(f"{what} takes {wanted} arguments; write it as lambda {names}: ...")
    if inspect.isfunction(rule) and lacks_parentheses(rule.__code__):
        raise ModelError(
            f"{what} lacks parentheses: & and | bind more tightly than a comparison, so write (x > 0) & (y == 1), "
            "or (x & 4) == 4 to test a bit"
        )
    views = [_Argument(view) for view in (states, actions, *drawn)[:wanted] if view is not None]
    try:
        # A division by zero is reported afterwards, with the state where it happened.
        with np.errstate(all="ignore"):
            return rule(*views)
    except ModelError as error:
        lacks_w = drawn and wanted == 2 and any(f"action variable {name!r}" in str(error) for name in drawn[0].columns)
        hint = "; to read a draw, write the rule as lambda s, a, w: ..." if lacks_w else ""
        raise ModelError(f"{what}: {error}{hint}") from None
    except (ValueError, TypeError, IndexError) as error:
        if numbered := _by_numbers(states, actions):
            return apply_rule(rule, what, *numbered)
        # NumPy's own advice, any() or all(), would give a wrong model.
        cause = str(error).removesuffix(" Use a.any() or a.all()").rstrip(".")
        raise ModelError(
            f"{what} failed: {cause}. It gets all states at once, as arrays: use np.where, np.minimum "
            "and np.maximum for if, min and max, and (x > 0) & (y > 0), |, ~ for and, or, not, keeping the parentheses"
        ) from error


def spread(result: Any, what: str, count: int) -> Array:
    """Make one value for each of `count` rows out of a scalar or an array."""
    if result is None:
        raise ModelError(f"{what} gave None; a function must return its result")
    refuse_mask(result, what)
    try:
        array = np.asarray(result)
    except ValueError:
        raise ModelError(f"{what} gave rows of unequal length, not one value for each state") from None
    if array.shape not in ((), (count,)):
        raise ModelError(f"{what} gave shape {array.shape}, not one value or one for each of its {count} inputs")
    return np.broadcast_to(array, count)


def refuse_mask(values: Any, what: str) -> None:
    """NumPy would drop the mask, and use whatever lies under it."""
    if np.ma.isMaskedArray(values) and np.ma.is_masked(values):
        raise ModelError(f"{what} has masked entries; say what they stand for, as in .filled(0)")


def numbers(rule: Rule, what: str, states: Variables, actions: Variables | None = None, *drawn: Variables) -> Floats:
    if is_dict(rule) and states.space is not None and actions is None:
        rule = in_order(rule, states.space, what)[slice(None) if states.rows is None else states.rows]
    values = spread(apply_rule(rule, what, states, actions, *drawn), what, len(states))
    if values.dtype.kind not in "biuf":
        strays = [value for value in map(plain, values) if not isinstance(value, int | float)]
        if strays:
            numbered = _by_numbers(states, actions) if callable(rule) else None
            if numbered:
                return numbers(rule, what, *numbered)
            raise ModelError(f"{what} gave {strays[0]!r}, which is not a number")
    if len(values) and values.strides == (0,):
        return np.broadcast_to(np.float64(values[0]), len(values))
    return values.astype(np.float64)


def condition(rule: Rule, what: str, states: Variables, actions: Variables | None = None, *drawn: Variables) -> Mask:
    values = spread(apply_rule(rule, what, states, actions, *drawn), what, len(states))
    if values.dtype != bool:
        strays = values[(values != 0) & (values != 1)]
        if len(strays):
            raise ModelError(f"{what} gave {plain(strays[0])!r}, not True or False; use a comparison such as x == 0")
    return values.astype(bool)


def _by_numbers(states: Variables, actions: Variables | None) -> tuple[Variables, Variables | None] | None:
    """A rule that computes with labels from a DataFrame means their numbers."""
    state_numbers = states.by_number()
    action_numbers = None if actions is None else actions.by_number()
    if state_numbers is None and action_numbers is None:
        return None
    if state_numbers is not None:
        states = state_numbers
    if action_numbers is not None:
        actions = action_numbers
    return states, actions


def required_arguments(function: Callable[..., Any]) -> int:
    if inspect.isfunction(function) and not hasattr(function, "__wrapped__"):  # the usual case, and much faster
        return function.__code__.co_argcount - len(function.__defaults__ or ())
    parameters = inspect.signature(function).parameters.values()
    positional = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
    return sum(item.kind in positional and item.default is item.empty for item in parameters)
