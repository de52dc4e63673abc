"""Numbers for people to read. Messages and machine output keep more digits."""

import math
from collections.abc import Sequence

MONEY_DECIMALS = 2
DIGITS, FEWEST_DIGITS = 6, 3


def amount(number: float, decimals: int = MONEY_DECIMALS) -> str:
    """Show so many decimals, or more if three significant digits need them.

    >>> amount(1235.441), amount(-6.10771), amount(0.0034620)
    ('1,235.44', '-6.11', '0.00346')
    """
    if number and not 1e-6 <= abs(number) < 1e15:
        return f"{number:.{FEWEST_DIGITS}g}"
    return f"{number + 0.0:,.{max(decimals, _decimals(number, FEWEST_DIGITS), 0)}f}"


def amounts(numbers: Sequence[float]) -> list[str]:
    """Show numbers that stand together with the same decimals: those that give the largest six digits.

    >>> amounts([1235.441, -6.10771, 20]), amounts([0.5, 1200])
    (['1,235.44', '-6.11', '20.00'], ['0.5', '1,200'])
    """
    decimals = _decimals(max(filter(math.isfinite, map(abs, numbers)), default=0), DIGITS)
    texts = [amount(number, decimals) for number in numbers]
    if len(texts) == 1 or all(number == round(number, max(decimals - 1, 0)) for number in numbers):
        return [text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text for text in texts]
    return texts


def percent(share: float) -> str:
    """Show three digits, without rounding a share to nothing or to all."""
    if share < 1e-6 or 0.9995 < share < 1:
        return "under 0.0001%" if share < 0.5 else "over 99.9%"
    return f"{100 * share:.3g}%"


def _decimals(number: float, digits: int) -> int:
    return digits - 1 - math.floor(math.log10(abs(number) or 1))
