"""Loops on plain arrays, which Numba compiles when one is first called. They check nothing.

Importing this package does not import Numba.
"""

import threading
import traceback
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import numpy as np

from mdpkit.display import Progress
from mdpkit.linalg.arrays import Array, Floats, Matrix
from mdpkit.runtime.deadline import check_deadline
from mdpkit.runtime.threads import in_threads

_Function = TypeVar("_Function", bound=Callable[..., Any])
Parts: TypeAlias = tuple[Array, Array, Floats]  # of a CSR matrix: indptr, indices, data

# An unsigned number plus a signed 1 would be signed again.
ONE: Any = np.uint64(1)
# Python takes this many steps of a loop in less time than Numba needs to load.
INTERPRET_UP_TO_STEPS = 200_000

# Kernels allocate nothing. Counting references to their arrays would make a pass over short rows eight times slower.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
    "_nrt": False,
}
_unregistered: list[tuple[Callable[..., Any], str]] = []
_preparing = threading.Lock()


class Kernel:
    """A function that is compiled at its first call."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._compiled = None

    def __call__(self, *arguments: Any) -> Any:
        check_deadline()
        try:
            compiled = self._compiled or self._prepare(cache=True)
            return compiled(*arguments)
        except Exception as error:
            if not _comes_from_cache(error):
                raise
            # The cache is damaged or the disk is full, and the kernel has not run. Do without the cache.
            return self._prepare(cache=False)(*arguments)

    def in_threads(self, count: int, entries: int, *arguments: Any) -> None:
        """Run a kernel whose first two arguments say which part of ``range(count)`` it is to do."""
        self(0, 0, *arguments)  # compiles in this thread, which can tell the user
        in_threads(lambda first, last: self(first, last, *arguments), count, entries)

    def sized(self, steps: float) -> Callable[..., Any]:
        """Give the kernel, or for a short loop the same code run by Python, so that small models need no compiler."""
        return self if steps > INTERPRET_UP_TO_STEPS else self._interpreted

    def _interpreted(self, *arguments: Any) -> Any:
        return self._function(*_plain(arguments))

    def _prepare(self, *, cache: bool) -> Any:
        import numba
        from numba.extending import register_jitable

        with _preparing:
            while _unregistered:
                helper, inline = _unregistered.pop()
                register_jitable(inline=inline, error_model="numpy")(helper)
            try:
                compiled = numba.njit(self._function, cache=cache, **_OPTIONS)
            except RuntimeError:  # no cache folder can be written, so compile in each process
                compiled = numba.njit(self._function, **_OPTIONS)
            _announce_compilation(compiled)
            self._compiled = compiled
        return compiled


def called(function: _Function) -> _Function:
    """Mark a function that kernels call."""
    _unregistered.append((function, "never"))
    return function


def inlined(function: _Function) -> _Function:
    """Mark one that is called for every row, and that the compiler would find too long to inline."""
    _unregistered.append((function, "always"))
    return function


def unsigned(indices: Array) -> Array:
    """View indices as unsigned, which spares Numba a test for negative ones at every access."""
    return indices.view(f"u{indices.itemsize}")


def frozen(array: Array) -> Array:
    """View an input as read-only. Numba would compile a kernel twice if some callers' arrays were and some not."""
    view = array.view()
    view.flags.writeable = False
    return view


def parts(matrix: Matrix) -> Parts:
    return unsigned(matrix.indptr), unsigned(matrix.indices), matrix.data


def frozen_parts(matrix: Matrix) -> Parts:
    indptr, indices, data = parts(matrix)
    return frozen(indptr), frozen(indices), frozen(data)


def _comes_from_cache(error: Exception) -> bool:
    return any(frame.filename.endswith("caching.py") for frame in traceback.extract_tb(error.__traceback__))


def _plain(argument: Any) -> Any:
    """Python reads a memoryview several times faster than an array."""
    if isinstance(argument, tuple):
        return tuple(map(_plain, argument))
    return argument.data if isinstance(argument, np.ndarray) else argument


def _announce_compilation(compiled: Any) -> None:
    from numba.core import event

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, happening: Any) -> None:
            if happening.data["dispatcher"] is compiled:
                Progress.announce("compiling for this machine, which is needed only once")

        def on_end(self, happening: Any) -> None:
            pass

    event.register("numba:compile", Listener())
