"""Numbers for people to read. Messages and machine output keep more digits."""

import math
from collections.abc import Sequence

MONEY_DECIMALS = 2
DIGITS = 6
FEWEST_DIGITS = 3


def amount(number: float, decimals: int = MONEY_DECIMALS) -> str:
    """Show so many decimals, or more if three significant digits need them.

    >>> amount(1235.441), amount(-6.10771), amount(0.0034620)
    ('1,235.44', '-6.11', '0.00346')
    """
    if number and not 1e-6 <= abs(number) < 1e15:
        return f"{number:.{FEWEST_DIGITS}g}"
    shown = max(decimals, _decimals(number, FEWEST_DIGITS), 0)
    return f"{number + 0.0:,.{shown}f}"  # adding zero turns -0.0 into 0.0


def amounts(numbers: Sequence[float]) -> list[str]:
    """Show numbers that stand together with the same decimals: those that give the largest six digits.

    >>> amounts([1235.441, -6.10771, 20]), amounts([0.5, 1200])
    (['1,235.44', '-6.11', '20.00'], ['0.5', '1,200'])
    """
    largest = max((abs(number) for number in numbers if math.isfinite(number)), default=0)
    decimals = _decimals(largest, DIGITS)
    texts = [amount(number, decimals) for number in numbers]
    fewer = max(decimals - 1, 0)
    if len(texts) == 1 or all(number == round(number, fewer) for number in numbers):
        return [_without_trailing_zeros(text) for text in texts]
    return texts


def percent(share: float) -> str:
    """Show three digits, without rounding a share to nothing or to all."""
    if share < 1e-6:
        return "under 0.0001%"
    if 0.9995 < share < 1:
        return "over 99.9%"
    return f"{100 * share:.3g}%"


def _without_trailing_zeros(text: str) -> str:
    if "." not in text or "e" in text:
        return text
    return text.rstrip("0").rstrip(".")


def _decimals(number: float, digits: int) -> int:
    """Give the decimals that show so many significant digits."""
    return digits - 1 - math.floor(math.log10(abs(number) or 1))
