"""Numbers as people type them and spreadsheets show them."""

import math
import re
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

from mdpkit.display.spreadsheets import PLAIN as PLAIN

_CURRENCY = (
    r"[A-Z]{0,2}[$¢£¤¥₠-₿฿￥￦円元원]|kr\.?|zł|Kč|Ft|lei|Fr\.|Rs\.?"
    r"|USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|CNY|KRW|INR|SEK|NOK|DKK|PLN|CZK|HUF|BRL|MXN|ZAR|SGD|HKD|TRY"
)
_DRESSED = re.compile(
    rf"(?P<sign>[-+]?) ?(?P<before>{_CURRENCY})? ?(?P<inner>[-+(]?)(?P<digits>[\d.,][\d.,' ]*?)"
    rf"(?:[eE](?P<power>[-+]?\d{{1,4}}))? ?(?P<percent>%?) ?(?P<after>{_CURRENCY})?(?P<last>[-)]?)"
)
_FRACTION = re.compile(r"([-+]?\d{1,300}) ?/ ?(\d{1,300})")
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u2019\xa0\u202f\u2009\uff05\uff0e\uff0c\uff0d\uff04", "--'   %.,-$")
_DIGITS = {
    mark: re.compile(rf"(?:\d*|[1-9]\d{{0,2}}([{group}' ])(?:\d{{2,3}}\1)*\d{{3}})(?:[{mark}]\d*)?")
    for mark, group in (".,", ",.")
}
# One mark with three digits after it may set off either thousands or decimals.
TWO_READINGS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def readings(text: str, percent: bool = False) -> tuple[dict[str, float], str | None]:
    """Give the value of ``text`` under each decimal mark that makes sense of it, and its currency.

    >>> readings("(1.234,50 €)")
    ({',': -1234.5}, '€')
    >>> readings("1,500")
    ({'.': 1500.0, ',': 1.5}, None)
    """
    text = text.translate(_TYPOGRAPHY).removeprefix("'")
    fraction = _FRACTION.fullmatch(text)
    if fraction and int(fraction[2]):
        value = int(fraction[1]) / int(fraction[2])
        return dict.fromkeys(".,", value / 100 if percent else value), None
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1].strip()
    match = _DRESSED.fullmatch(text) if len(text) < 400 else None
    if not match or not any(map(str.isdigit, match["digits"])):
        return {}, None
    sign = match["sign"] + match["inner"] + match["last"]
    if sign not in ("", "+", "-", "()"):
        return {}, None
    power = int(match["power"] or 0) - (2 if percent or match["percent"] else 0)
    minus = "-" if sign in ("-", "()") else ""
    values = {}
    for mark, pattern in _DIGITS.items():
        grouped = pattern.fullmatch(match["digits"])
        # Nobody sets off thousands in a number that has an exponent.
        if grouped and not (grouped[1] and match["power"]):
            digits = re.sub(rf"[^\d{mark}]", "", match["digits"]).replace(",", ".")
            # Scaling the text, not the float, makes 10.1% the very same number as 0.101.
            values[mark] = float(f"{minus}{digits}e{power}")
    return values, match["before"] or match["after"]


class NumberReader:
    """Reads the numbers of one table, whose other cells settle what ``1,500`` means.

    Parameters
    ----------
    decimal : {".", ",", None}
        The mark that the user named.
    texts : callable
        Gives every text in the table's numeric columns.
    point_is_usual : bool
        Whether ``1.500`` has a decimal point when no other cell shows the mark.
    """

    def __init__(self, decimal: str | None, texts: Callable[[], Iterable[str]], point_is_usual: bool) -> None:
        self._decimal = decimal
        self._texts = texts
        self._point_is_usual = point_is_usual
        self._currency: str | None = None

    def read_at_once(self, cells: list[Any]) -> list[float]:
        """Read cells as programs write them, a few times faster; give no values if any needs a closer look."""
        if self._decimal == "," or set(map(type, cells)) != {str}:
            return []
        text = "\n".join(["", *cells, ""])
        doubtful = not self._decimal and re.search(rf"\n{TWO_READINGS.pattern}\n", text)
        if doubtful or re.search(r"[^-+0-9.eE\n]", text):
            return []
        try:
            values = list(map(float, cells))
        except ValueError:
            return []
        return values if all(map(math.isfinite, values)) else []

    def read(self, cell: object, percent: bool = False) -> float:
        """Give a cell's value, NaN for a blank. Raises ValueError with the cause."""
        if cell == "":
            return math.nan
        if isinstance(cell, str):
            value = self._read_text(cell, percent)
        elif isinstance(cell, int | float) and not isinstance(cell, bool):
            value = float(cell) if abs(cell) < 1e308 else math.inf
            if percent:
                value /= 100
        else:
            raise ValueError(f"{cell!r} is not a number")
        if not math.isfinite(value):
            raise ValueError(f"{cell!r} is not a finite number")
        return value

    def _read_text(self, text: str, percent: bool) -> float:
        if not (percent or self._decimal) and PLAIN.fullmatch(text) and not TWO_READINGS.fullmatch(text):
            return float(text.replace(",", "."))
        values, currency = readings(text, percent)
        if not values:
            raise ValueError(f"{text[:60]!r} is not a number")
        if currency and self._currency and currency != self._currency:
            raise ValueError(f"{text!r} is in {currency}, but other cells are in {self._currency}")
        self._currency = self._currency or currency
        if self._decimal:
            if self._decimal not in values:
                raise ValueError(f"{text!r} is not a number with the decimal mark {self._decimal!r}")
            return values[self._decimal]
        if len(set(values.values())) == 1:
            return next(iter(values.values()))
        marks = self._marks_shown
        if not marks and self._point_is_usual and "." in text:
            marks = {"."}
        if len(marks) != 1:
            raise ValueError(
                f"{text!r} could be {values['.']:g} or {values[',']:g}; set the decimal option to '.' or ','"
            )
        return values[next(iter(marks))]

    @cached_property
    def _marks_shown(self) -> set[str]:
        marks: set[str] = set()
        for text in self._texts():
            if PLAIN.fullmatch(text):
                if not TWO_READINGS.fullmatch(text):
                    marks.update(mark for mark in ".," if mark in text)
            else:
                values, _ = readings(text)
                if len(values) == 1:
                    marks.update(values)
        return marks
