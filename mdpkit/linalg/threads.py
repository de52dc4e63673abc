"""Run a kernel on slices of the states, in threads.

A plain thread pool over kernels that release the GIL survives fork() and calls from several threads, which
Numba's own OpenMP and workqueue layers do not. No slice reads what another writes, so the count changes no result.
"""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

import numpy as np

# Less work than this is done before a thread has woken.
ENTRIES_PER_THREAD = 250_000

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


def in_slices(kernel: Callable[..., None], count: int, entries: int, *arguments: Any) -> None:
    """Call ``kernel([first, last], *arguments)`` on slices that cover ``range(count)``."""
    slices = max(1, min(thread_count(), entries // ENTRIES_PER_THREAD))
    cuts = np.array([count * number // slices for number in range(slices + 1)], np.uint64)
    others = [_pool(os.getpid()).submit(kernel, cuts[k : k + 2], *arguments) for k in range(1, slices)]
    kernel(cuts[:2], *arguments)
    for other in others:
        other.result()


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Keep one pool for each process, since a forked child inherits no threads."""
    return ThreadPoolExecutor(max_workers=256, thread_name_prefix="mdpkit")
