"""Catch rules that were written in a loop, and would all see the loop variable's last value."""

import dis
import reprlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import lru_cache, partial
from types import CodeType, FunctionType

import numpy as np

from mdpkit.errors import warn


class LateBinding:
    """A change after all rules were given is on purpose. A change between two rules that read the variable is not."""

    def __init__(self) -> None:
        self._first: dict[tuple[int, str], object] = {}
        self._changed: dict[str, tuple[object, object]] = {}

    def note(self, *rules: object) -> None:
        for rule in rules:
            for home, name, value in _variables(rule, set()):
                if not _is_same(first := self._first.setdefault((home, name), value), value):
                    self._changed[name] = first, value

    def report(self) -> None:
        """Warn, and begin afresh: between two builds, variables are changed on purpose."""
        changed, self._first, self._changed = self._changed, {}, {}
        for name, (first, last) in changed.items():
            warn(
                f"{name!r} went from {reprlib.repr(first)} to {reprlib.repr(last)} between rules that read it, "
                f"and they all see its last value; to give each its own, write lambda s, {name}={name}: ..."
            )


def _variables(rule: object, seen: set[int]) -> Iterator[tuple[int, str, object]]:
    """Give the outer variables that a rule reads, itself or through its neighbours, and where each one lives."""
    if isinstance(rule, Mapping | partial):
        for part in rule.values() if isinstance(rule, Mapping) else [rule.func]:
            yield from _variables(part, seen)
    if not isinstance(rule, FunctionType) or id(rule) in seen:
        return
    seen.add(id(rule))
    module = rule.__globals__
    found = [(id(module), name, module[name]) for name in _global_names(rule.__code__) if name in module]
    for name, cell in zip(rule.__code__.co_freevars, rule.__closure__ or (), strict=True):
        with suppress(ValueError):  # not assigned yet
            found.append((id(cell), name, cell.cell_contents))
    for variable in found:
        yield variable
        if isinstance(helper := variable[2], FunctionType) and helper.__globals__ is module:
            yield from _variables(helper, seen)


@lru_cache(maxsize=1024)
def _global_names(code: CodeType) -> tuple[str, ...]:
    names = [step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL"]
    inner = (name for each in code.co_consts if isinstance(each, CodeType) for name in _global_names(each))
    return (*names, *inner)


def _is_same(first: object, second: object) -> bool:
    if first is second:
        return True
    if isinstance(first, FunctionType) and isinstance(second, FunctionType):  # a helper that the loop defines anew
        cells = [list(map(id, each.__closure__ or ())) for each in (first, second)]
        return first.__code__ is second.__code__ and cells[0] == cells[1] and _is_same(*map(_defaults, (first, second)))
    try:
        return np.array_equal(first, second)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return False


def _defaults(function: FunctionType) -> list[int]:
    return [id(value) for value in (*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values())]
