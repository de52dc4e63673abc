"""How many threads the kernels may use. No state's result depends on another's, so the count changes none."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)


def thread_count() -> int:
    """Give the cores this process may use, or what NUMBA_NUM_THREADS or `limit_threads` allows."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, _limit.get() or int(os.environ.get("NUMBA_NUM_THREADS") or cores))


@contextmanager
def limit_threads(count: int) -> Iterator[None]:
    token = _limit.set(count)
    try:
        yield
    finally:
        _limit.reset(token)
