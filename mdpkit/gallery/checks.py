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


def require_alike(**rows: Sequence[float]) -> None:
    """Each holds one number for each of the same things, such as the classes of demand."""
    for name, row in rows.items():
        if isinstance(row, str) or not hasattr(row, "__len__") or not len(row):
            raise ModelError(f"{name} must be one or more numbers, not {row!r}")
    lengths = [len(row) for row in rows.values()]
    if len(set(lengths)) > 1:
        raise ModelError(f"{' and '.join(rows)} must be equally long, not {' and '.join(map(str, lengths))}")
