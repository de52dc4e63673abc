"""A digest of a function and all that it reads, which is the same in every process and after moving the code."""

import dis
import hashlib
import itertools
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping, Set
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any, Generic

import numpy as np
import scipy.sparse as sp

from mdpkit.chains.core import Activity
from mdpkit.errors import ModelError
from mdpkit.models import EventModel, Model
from mdpkit.runtime.copying import is_cache, is_unused_field, without_caches
from mdpkit.states import Space

# A function that does this to a variable keeps a log in it, and the log is no input.
LOGGING_METHODS = {"append", "add", "extend"}


def fingerprint(thing: Any) -> str:
    digest = hashlib.sha256()
    try:
        for token in _tokens(thing, {}):
            digest.update(len(token).to_bytes(8) + token)
    except RecursionError:
        raise ModelError(
            "the study's inputs are nested too deeply to identify it by them; name it with study="
        ) from None
    return digest.hexdigest()[:32]


def _tokens(thing: Any, open_things: dict[int, int]) -> Iterator[bytes]:
    if thing is None or isinstance(thing, int | float | complex | str | bytes | np.generic):
        yield repr(thing.item() if isinstance(thing, np.generic) else thing).encode(errors="backslashreplace")
    elif isinstance(thing, np.ndarray) and not thing.dtype.hasobject:
        yield from (f"{thing.dtype}{thing.shape}".encode(), thing.tobytes())
    elif id(thing) in open_things:
        yield b"cycle %d" % open_things[id(thing)]
    else:
        open_things[id(thing)] = len(open_things)
        yield type(thing).__qualname__.encode()
        if isinstance(thing, Set):  # its order differs from process to process
            yield from sorted(b"".join(_tokens(item, open_things)) for item in thing)
        else:
            for item in _contents(thing):
                yield from _tokens(item, open_things)
        yield b"end"
        # Code is read once, however many ways lead to it. Whether equal data are one object is an accident.
        if not isinstance(thing, types.FunctionType | type):
            del open_things[id(thing)]


def _contents(thing: Any) -> list[Any]:
    if isinstance(thing, list | tuple):
        return list(thing)
    if isinstance(thing, Mapping):
        return list(thing.items())
    if isinstance(thing, types.CodeType):
        return [thing.co_code, thing.co_consts, thing.co_names, thing.co_varnames]
    if isinstance(thing, types.ModuleType):
        return [thing.__name__]
    if isinstance(thing, types.FunctionType):
        return _function_contents(thing)
    if isinstance(thing, type):
        members = vars(thing).items() if _is_own(thing.__module__) else ()
        kept = [(name, item) for name, item in members if callable(item) or not name.startswith(("__", "_abc"))]
        return [thing.__qualname__, _bases(thing), kept]
    if isinstance(thing, types.MethodType):
        return [thing.__func__, thing.__self__]
    if isinstance(thing, property | cached_property):
        return [thing.fget if isinstance(thing, property) else thing.func]
    if hasattr(type(thing), "__get__") and hasattr(thing, "__wrapped__"):  # cached, compiled or static functions
        return [thing.__wrapped__]
    if sp.issparse(thing):
        entries = thing.tocoo()
        return [thing.shape, entries.coords, entries.data]
    if "pandas" in sys.modules and isinstance(thing, sys.modules["pandas"].DataFrame | sys.modules["pandas"].Series):
        return [[axis.tolist() for axis in thing.axes], thing.to_numpy()]
    try:
        recipe = thing.__reduce_ex__(4)
    except Exception:  # a lock, an open file or the like holds no input
        return []
    if isinstance(recipe, str):
        return [recipe]
    return [_without_caches(thing, part) if isinstance(part, dict | Iterator) else part for part in recipe]


def _without_caches(thing: Any, state: dict[str, Any] | Iterator[Any]) -> list[Any] | None:
    if not isinstance(state, dict):
        return list(state) if state is not thing else []
    if isinstance(thing, Space | Model):
        # Stored digests are those of release 0.1.0, where these held the fields of their cores themselves.
        fields = without_caches(state["_core"]).items()
        return [(f"_{name}", item) for name, item in fields if name != "continuous"]
    if isinstance(thing, EventModel):  # its grid says the same
        state = {name: item for name, item in state.items() if name != "_variables"}
    if isinstance(thing, Activity):  # release 0.1.0 did not mark them among the rates
        state = {name: item for name, item in state.items() if name != "switches"}
    used = {name: item for name, item in state.items() if not is_unused_field(thing, name)}
    return [(name, item) for name, item in used.items() if not is_cache(thing, str(name))] if used else None


def _bases(kind: type) -> tuple[type, ...]:
    """Being generic is a matter for type checkers, and must not change the digest of one of mdpkit's classes."""
    is_ours = kind.__module__.partition(".")[0] == "mdpkit"
    return (object,) if is_ours and kind.__bases__ == (Generic,) else kind.__bases__


def _function_contents(function: types.FunctionType) -> list[Any]:
    """A library's function counts by its name, and the user's own by its code and the variables that it reads."""
    codes = list(_nested(function.__code__))
    variables: dict[str, Any] = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not assigned yet
            variables[name] = cell.cell_contents
    if not _is_own(function.__globals__.get("__name__")):
        return [function.__module__, function.__qualname__, variables]
    steps = [step for code in codes for step in dis.get_instructions(code)]
    for step in steps:
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in function.__globals__:
            variables.setdefault(step.argval, function.__globals__[step.argval])
    for step, following in itertools.pairwise(steps):
        is_logged = following.opname in ("LOAD_ATTR", "LOAD_METHOD") and following.argval in LOGGING_METHODS
        if step.opname in ("LOAD_GLOBAL", "LOAD_DEREF") and is_logged:
            if isinstance(variables.get(step.argval), list | set):
                del variables[step.argval]
        elif step.opname in ("STORE_GLOBAL", "STORE_DEREF") and step.argval not in function.__code__.co_cellvars:
            variables.pop(step.argval, None)
    names = sorted({name for code in codes for name in code.co_names})
    modules = [item for item in variables.values() if isinstance(item, types.ModuleType) and _is_own(item.__name__)]
    members = [vars(module)[name] for module in modules for name in names if name in vars(module)]
    return [function.__code__, function.__defaults__, function.__kwdefaults__, variables, members]


def _nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _nested(constant)


def _is_own(module_name: str | None) -> bool:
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
    return any(
        f"\n{top.name}{end}" in "\n" + record.read_text(errors="replace")
        for top in tops
        for record in top.parent.glob("*.dist-info/RECORD")
        for end in "/,"
    )
