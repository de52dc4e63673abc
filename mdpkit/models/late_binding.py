"""Catch rules that were written in a loop or a comprehension, and would all see the loop variable's last value."""

import dis
import inspect
import reprlib
from collections.abc import Iterable, Iterator, Mapping, ValuesView
from contextlib import suppress
from functools import lru_cache, partial
from itertools import takewhile
from types import CodeType, FunctionType
from typing import Any, NamedTuple

import numpy as np

from mdpkit.errors import warn

_STORES = ("STORE_DEREF", "STORE_GLOBAL", "STORE_NAME")


class _Variable(NamedTuple):
    home: int  # the id of the module or the cell that holds it
    name: str
    value: object
    reader: FunctionType


class _Loop(NamedTuple):
    """A ``for`` in some code, whose instructions run from `first` to `last`."""

    first: int
    last: int
    assigned: set[tuple[str, bool]]  # each name, and whether a cell holds it
    made: set[CodeType]  # the code of the functions that it makes, at any depth


class LateBinding:
    """A change after all rules were given is on purpose. A change between two rules that read the variable is not.

    Rules that are first collected, and given once their loop has ended, show no change. They are *twins*: functions
    with the same code that share a variable. For those, the code that made them tells whether a loop assigned it.
    """

    def __init__(self) -> None:
        self._first: dict[tuple[int, str], object] = {}
        self._readers: dict[tuple[int, str, CodeType], set[FunctionType]] = {}
        self._complaints: dict[str, str] = {}

    def note(self, *rules: object) -> None:
        for rule in rules:
            for variable in _variables(rule, set()):
                self._note(variable)

    def report(self) -> None:
        """Warn, and begin afresh: between two builds, variables are changed on purpose."""
        complaints = self._complaints
        self._first = {}
        self._readers = {}
        self._complaints = {}
        for name, complaint in complaints.items():
            warn(
                f"{name!r} {complaint}, and they all see its last value; to give each its own, write "
                f"lambda s, {name}={name}: ..."
            )

    def _note(self, variable: _Variable) -> None:
        home, name, value, reader = variable
        first = self._first.setdefault((home, name), value)
        twins = self._readers.setdefault((home, name, reader.__code__), set())
        is_second = len(twins) == 1 and reader not in twins  # one look at the code serves all twins
        twins.add(reader)
        if not _is_same(first, value):
            self._complaints[name] = (
                f"went from {reprlib.repr(first)} to {reprlib.repr(value)} between rules that read it"
            )
        elif is_second and name not in self._complaints and _is_left_by_loop(name, reader):
            self._complaints[name] = f"ended at {reprlib.repr(value)} in the loop that made the rules that read it"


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
            for helper in _functions_in(variable.value):
                if helper.__globals__ is rule.__globals__:
                    yield from _variables(helper, seen)


def _functions_in(value: object) -> list[FunctionType]:
    """Give a function, or those of a list or a dict. One that begins with data is not searched, as it may be long."""
    if isinstance(value, dict):
        value = value.values()
    items: Iterable[Any] = value if isinstance(value, list | tuple | ValuesView) else [value]
    return list(takewhile(inspect.isfunction, items))


def _read_by(function: FunctionType) -> list[_Variable]:
    module = function.__globals__
    names = _global_names(function.__code__)
    found = [_Variable(id(module), name, module[name], function) for name in names if name in module]
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not assigned yet
            found.append(_Variable(id(cell), name, cell.cell_contents, function))
    return found


@lru_cache(maxsize=1024)
def _global_names(code: CodeType) -> tuple[str, ...]:
    steps = (step for each in _within(code) for step in dis.get_instructions(each))
    return tuple(step.argval for step in steps if step.opname == "LOAD_GLOBAL")


def _is_left_by_loop(name: str, function: FunctionType) -> bool:
    """Tell whether a loop that has ended both made the function and assigned this variable of it."""
    code = function.__code__
    in_cell = name in code.co_freevars
    running = _running(function.__globals__)
    roots = {*running, *_outermost(function)}
    loops = [(owner, loop) for root in roots for owner, loop in _loops(root) if code in loop.made]
    if not loops:  # as for a notebook's earlier cell. Outside functions, only a comprehension has variables in cells.
        return in_cell and "<locals>" not in code.co_qualname and name != "__class__"
    assigning = [(owner, loop) for owner, loop in loops if (name, in_cell) in loop.assigned]
    return bool(assigning) and not any(loop.first <= running.get(owner, -1) < loop.last for owner, loop in assigning)


def _running(module: dict[str, object]) -> dict[CodeType, int]:
    """Give the code of a module that is being run, and the instruction at which each stands."""
    running: dict[CodeType, int] = {}
    frame = inspect.currentframe()
    while frame:
        if frame.f_globals is module:
            running.setdefault(frame.f_code, frame.f_lasti)
        frame = frame.f_back
    return running


def _outermost(function: FunctionType) -> list[CodeType]:
    """Give the code of the module's function or method in which this one was written, if there is one."""
    first, *attributes = function.__code__.co_qualname.partition(".<locals>")[0].split(".")
    found = function.__globals__.get(first)
    for attribute in attributes:
        found = getattr(found, attribute, None)
    code = getattr(inspect.unwrap(found), "__code__", None) if callable(found) else None
    return [code] if code else []


@lru_cache(maxsize=64)
def _loops(code: CodeType) -> list[tuple[CodeType, _Loop]]:
    """Give the loops in some code and in all that is written inside it, each with the code that holds it."""
    loops = []
    for owner in _within(code):
        steps = list(dis.get_instructions(owner))
        for head in steps:
            if head.opname == "FOR_ITER":
                body = [step for step in steps if head.offset < step.offset < head.argval]
                assigned = {(step.argval, step.opname == "STORE_DEREF") for step in body if step.opname in _STORES}
                made = {each for step in body if isinstance(step.argval, CodeType) for each in _within(step.argval)}
                loops.append((owner, _Loop(head.offset, head.argval, assigned, made)))
    return loops


def _within(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _within(constant)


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
