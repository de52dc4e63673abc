"""Catch rules that were written in a loop, and would all see the loop variable's last value."""

import dis
import reprlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import lru_cache, partial
from types import CodeType, FunctionType
from typing import NamedTuple

import numpy as np

from mdpkit.errors import warn


class _Variable(NamedTuple):
    home: int  # the id of the module or the cell that holds it
    name: str
    value: object


class LateBinding:
    """A change after all rules were given is on purpose. A change between two rules that read the variable is not."""

    def __init__(self) -> None:
        self._first: dict[tuple[int, str], object] = {}
        self._changed: dict[str, tuple[object, object]] = {}

    def note(self, *rules: object) -> None:
        for rule in rules:
            for home, name, value in _variables(rule, set()):
                first = self._first.setdefault((home, name), value)
                if not _is_same(first, value):
                    self._changed[name] = first, value

    def report(self) -> None:
        """Warn, and begin afresh: between two builds, variables are changed on purpose."""
        changed = self._changed
        self._first = {}
        self._changed = {}
        for name, (first, last) in changed.items():
            warn(
                f"{name!r} went from {reprlib.repr(first)} to {reprlib.repr(last)} between rules that read it, "
                f"and they all see its last value; to give each its own, write lambda s, {name}={name}: ..."
            )


def _variables(rule: object, seen: set[int]) -> Iterator[_Variable]:
    """Give the outer variables that a rule reads, itself or through the functions of its module that it calls."""
    if isinstance(rule, Mapping):
        for part in rule.values():
            yield from _variables(part, seen)
    elif isinstance(rule, partial):
        yield from _variables(rule.func, seen)
    elif isinstance(rule, FunctionType) and id(rule) not in seen:
        seen.add(id(rule))
        for variable in _read_by(rule):
            yield variable
            if isinstance(variable.value, FunctionType) and variable.value.__globals__ is rule.__globals__:
                yield from _variables(variable.value, seen)


def _read_by(function: FunctionType) -> list[_Variable]:
    module = function.__globals__
    found = [_Variable(id(module), name, module[name]) for name in _global_names(function.__code__) if name in module]
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not assigned yet
            found.append(_Variable(id(cell), name, cell.cell_contents))
    return found


@lru_cache(maxsize=1024)
def _global_names(code: CodeType) -> tuple[str, ...]:
    names = [step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL"]
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            names += _global_names(constant)
    return tuple(names)


def _is_same(first: object, second: object) -> bool:
    if first is second:
        return True
    if isinstance(first, FunctionType) and isinstance(second, FunctionType):  # a helper that the loop defines anew
        return (
            first.__code__ is second.__code__
            and _cells(first) == _cells(second)
            and _defaults(first) == _defaults(second)
        )
    try:
        return np.array_equal(first, second)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return False


def _cells(function: FunctionType) -> list[int]:
    return [id(cell) for cell in function.__closure__ or ()]


def _defaults(function: FunctionType) -> list[int]:
    by_position = function.__defaults__ or ()
    by_keyword = function.__kwdefaults__ or {}
    return [id(value) for value in (*by_position, *by_keyword.values())]
