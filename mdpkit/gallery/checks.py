"""Refuse the parameters that the event builder never sees."""

from collections.abc import Sequence
from numbers import Integral, Real

from mdpkit.errors import ModelError


def require_counts(least: int = 1, **counts: object) -> None:
    for name, count in counts.items():
        if not isinstance(count, Integral) or int(count) < least:
            raise ModelError(f"{name} must be a whole number from {least} up, not {count!r}")


def require_pairs(**pairs: Sequence[float]) -> None:
    for name, pair in pairs.items():
        if not hasattr(pair, "__len__") or len(pair) != 2:
            raise ModelError(f"{name} must be two numbers, one for each queue, not {pair!r}")


def require_positive(**amounts: object) -> None:
    for name, amount in amounts.items():
        if not isinstance(amount, Real) or not 0 < float(amount) < float("inf"):
            raise ModelError(f"{name} must be a positive number, not {amount!r}")
