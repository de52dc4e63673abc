"""The time limit of the work in hand. Long loops call `check_deadline`, which also lets Ctrl-C through."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from mdpkit.errors import ModelError, require_number

_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)


class OutOfTimeError(Exception):
    """The deadline has passed. Whoever set it turns this into a result or a message."""


def moment_after(time_limit: float | None) -> float:
    if time_limit is None:
        return math.inf
    require_number("time_limit", time_limit)
    if not time_limit > 0:
        raise ModelError(f"time_limit must be positive, not {time_limit}")
    return time.monotonic() + time_limit


@contextmanager
def deadline(moment: float) -> Iterator[None]:
    """Stop work inside the block at this moment of ``time.monotonic``; infinity lifts an outer limit."""
    token = _deadline.set(moment)
    try:
        yield
    finally:
        _deadline.reset(token)


def seconds_left() -> float:
    return _deadline.get() - time.monotonic()


def check_deadline() -> None:
    if seconds_left() <= 0:
        raise OutOfTimeError
