"""Numba kernels on plain arrays. They check nothing, and are imported only when a model is large."""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np

from mdpkit.linalg.arrays import Array, Floats, Matrix

_Function = TypeVar("_Function", bound=Callable[..., Any])

Parts: TypeAlias = tuple[Array, Array, Floats]  # of a CSR matrix: indptr, indices, data

# An unsigned number plus a signed 1 would be signed again.
ONE: Any = np.uint64(1)


def kernel(function: _Function) -> _Function:
    return cast(_Function, _compiled(function))


@cache
def _compiled(function: Callable[..., Any]) -> Any:
    try:
        return numba.njit(function, cache=True, nogil=True, error_model="numpy")
    except RuntimeError:  # no cache folder can be written, so compile in each process
        return numba.njit(function, nogil=True, error_model="numpy")


def unsigned(indices: Array) -> Array:
    """View indices as unsigned, which spares Numba a test for negative ones at every access."""
    return indices.view(f"u{indices.itemsize}")


def parts(matrix: Matrix) -> Parts:
    return unsigned(matrix.indptr), unsigned(matrix.indices), matrix.data
