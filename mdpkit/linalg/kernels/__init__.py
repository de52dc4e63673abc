"""Numba kernels on plain arrays. They check nothing, and are imported only when a model is large."""

import os
import threading
from collections.abc import Callable
from functools import cache
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np

from mdpkit.linalg.arrays import Array, Floats, Matrix
from mdpkit.linalg.threads import thread_count

_Function = TypeVar("_Function", bound=Callable[..., Any])
Parts: TypeAlias = tuple[Array, Array, Floats]  # of a CSR matrix: indptr, indices, data

# An unsigned number plus a signed 1 would be signed again.
ONE: Any = np.uint64(1)
# Less work than this is done before another thread has started.
ENTRIES_PER_THREAD = 100_000

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_FIRST_PROCESS = os.getpid()
_threads_in_use = threading.Lock()


def kernel(function: _Function) -> _Function:
    return cast(_Function, _compiled(function))


def inlined(function: _Function) -> _Function:
    return cast(_Function, numba.njit(function, inline="always"))


def run_in_threads(function: Callable[..., None], entries: int, *arguments: Any) -> None:
    """Compile and call a function whose loop is a ``prange``."""
    if os.getpid() != _FIRST_PROCESS:
        # GNU OpenMP ends a forked child that uses it, and the cache cannot hold a second version of one function.
        _compiled(function, is_cached=False)(*arguments)
        return
    # Numba's fallback thread pool ends the process if two threads use it at once.
    with _threads_in_use:
        allowed = numba.get_num_threads()
        numba.set_num_threads(max(1, min(allowed, thread_count(), entries // ENTRIES_PER_THREAD)))
        try:
            _compiled(function, parallel=True)(*arguments)
        finally:
            numba.set_num_threads(allowed)


@cache
def _compiled(function: Callable[..., Any], *, parallel: bool = False, is_cached: bool = True) -> Any:
    try:
        return numba.njit(function, cache=is_cached, parallel=parallel, **_OPTIONS)
    except RuntimeError:  # no cache folder can be written, so compile in each process
        return _compiled(function, parallel=parallel, is_cached=False)


def unsigned(indices: Array) -> Array:
    """View indices as unsigned, which spares Numba a test for negative ones at every access."""
    return indices.view(f"u{indices.itemsize}")


def parts(matrix: Matrix) -> Parts:
    return unsigned(matrix.indptr), unsigned(matrix.indices), matrix.data
