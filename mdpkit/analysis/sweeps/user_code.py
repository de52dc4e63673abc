"""Tell the user's own code from a library's, and find what a function reads."""

import dis
import itertools
import sys
import sysconfig
import types
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

# A function that does this to a variable keeps a log in it, and the log is no input.
LOGGING_METHODS = {"append", "add", "extend"}


def function_contents(function: types.FunctionType) -> list[Any]:
    """A library's function counts by its name, and the user's own by its code and the variables that it reads."""
    variables = _closed_over(function)
    if not is_own(function.__globals__.get("__name__")):
        return [function.__module__, function.__qualname__, variables]
    codes = list(_nested(function.__code__))
    steps = [step for code in codes for step in dis.get_instructions(code)]
    for step in steps:
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in function.__globals__:
            variables.setdefault(step.argval, function.__globals__[step.argval])
    _drop_outputs(variables, steps, function.__code__)
    members = _module_members(variables, codes)
    return [function.__code__, function.__defaults__, function.__kwdefaults__, variables, members]


def _closed_over(function: types.FunctionType) -> dict[str, Any]:
    variables = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not assigned yet
            variables[name] = cell.cell_contents
    return variables


def _drop_outputs(variables: dict[str, Any], steps: list[dis.Instruction], code: types.CodeType) -> None:
    """Remove the variables that the code logs to or assigns."""
    for step, following in itertools.pairwise(steps):
        is_logged = following.opname in ("LOAD_ATTR", "LOAD_METHOD") and following.argval in LOGGING_METHODS
        if step.opname in ("LOAD_GLOBAL", "LOAD_DEREF") and is_logged:
            if isinstance(variables.get(step.argval), list | set):
                del variables[step.argval]
        elif step.opname in ("STORE_GLOBAL", "STORE_DEREF") and step.argval not in code.co_cellvars:
            variables.pop(step.argval, None)


def _module_members(variables: dict[str, Any], codes: list[types.CodeType]) -> list[Any]:
    """Give what the code may read from those variables that are the user's own modules."""
    names = sorted({name for code in codes for name in code.co_names})
    modules = [item for item in variables.values() if isinstance(item, types.ModuleType) and is_own(item.__name__)]
    return [vars(module)[name] for module in modules for name in names if name in vars(module)]


def _nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _nested(constant)


def is_own(module_name: str | None) -> bool:
    package = (module_name or "").partition(".")[0]
    if package == "__main__":
        return True
    if package == "mdpkit" or package in sys.stdlib_module_names:
        return False
    path = getattr(sys.modules.get(module_name or ""), "__file__", None) or ""
    return not _is_installed(path, package)


@cache
def _is_installed(path: str, package: str) -> bool:
    """Libraries also live in the user's own site, in a cluster's modules, and wherever ``pip --target`` put them."""
    folders = Path(path).parents
    if path.startswith((sysconfig.get_path("purelib"), sysconfig.get_path("platlib"))):
        return True
    if any(folder.name in ("site-packages", "dist-packages") for folder in folders):
        return True
    tops = [each for each in (Path(path), *folders) if path and each.name.partition(".")[0] == package]
    return any(map(_is_recorded, tops))


def _is_recorded(top: Path) -> bool:
    """Tell whether an installer lists this folder or file among those that it put there."""
    for record in top.parent.glob("*.dist-info/RECORD"):
        lines = record.read_text(errors="replace").split("\n")
        if any(line.startswith((f"{top.name}/", f"{top.name},")) for line in lines):
            return True
    return False
