"""What is known of a region's parameters, and of curves such as the square root."""

from __future__ import annotations

from collections.abc import Sequence
from decimal import Context, Decimal, localcontext
from fractions import Fraction

from .exact import Json, Number, Poly, Rejected, number, require, total
from .regions import Region


def known(region: Region, source: Json) -> Poly:
    """Give a polynomial in the parameters and the curves that is not negative in the region."""
    match source:
        case ["from", name] if name in region.widths:
            return Poly.of(name)
        case ["to", name] if width := region.widths[name]:
            return Poly.of(width) - Poly.of(name)
        case ["above" | "below" as side, name, parameter, argument]:
            value = region.curve(name, parameter, Poly.of(number(argument)))
            near = curve_at(name, number(parameter), number(argument))
            error = near / 10**30
            return value - (near - error) if side == "above" else value * -1 + (near + error)
        case ["curve", name, parameter, arguments]:
            return _curve_fact(region, name, parameter, [read_poly(region, argument) for argument in arguments])
    raise Rejected("a fact has an unknown form")


def curve_at(name: str, parameter: Number, argument: Number) -> Fraction:
    """Give a curve's value to better than 30 digits; `decimal` rounds exp and ln correctly."""
    with localcontext(Context(prec=50)):
        size, x = (Decimal(each.numerator) / each.denominator for each in (parameter, argument))
        if name == "log":
            require(argument == 1 or x > Decimal("1.000000001"), "a logarithm is too near to 0")
            return Fraction(x.ln())
        exponent = size * x.ln() if name == "power" else x * size.ln() if name == "growth" else x
        require(abs(exponent) < 1000 and abs(size) < 10**9 and abs(x) < 10**15, "a curve is too steep")
        return Fraction(exponent.exp())


def _curve_fact(region: Region, name: str, parameter: str, arguments: Sequence[Poly]) -> Poly:
    """With one argument: the curve is not negative. With two: it is monotone. With three: it is convex or concave."""
    values = [region.curve(name, parameter, argument) for argument in arguments]
    if len(arguments) == 1:
        return values[0]
    size = number(parameter)
    before = arguments[1] - arguments[0]
    require(region.holds(before), "the arguments of a curve must ascend")
    if len(arguments) == 2:
        falls = (name == "power" and size < 0) or (name == "growth" and size < 1)
        return (values[1] - values[0]) * (-1 if falls else 1)
    after = arguments[2] - arguments[1]
    require(region.holds(after), "the arguments of a curve must ascend")
    is_concave = name == "log" or (name == "power" and 0 < size < 1)
    return ((values[2] - values[1]) * before - (values[1] - values[0]) * after) * (-1 if is_concave else 1)


def read_poly(region: Region, stated: Json) -> Poly:
    poly = total(Poly({tuple(sorted(symbols)): number(factor)}) for factor, *symbols in stated)
    require(poly.symbols <= region.widths.keys(), "a polynomial has an unknown parameter")
    return poly
