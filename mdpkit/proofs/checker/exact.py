"""Fractions and polynomials."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from fractions import Fraction
from functools import cached_property, lru_cache
from itertools import product
from typing import Any, TypeAlias

Number: TypeAlias = int | Fraction
Json: TypeAlias = Any


class Rejected(Exception):
    """Something that the certificate needs is false."""


def require(is_true: object, complaint: str) -> None:
    if not is_true:
        raise Rejected(complaint)


@lru_cache(maxsize=2**16)
def number(text: str) -> Number:
    require(re.fullmatch(r"-?[0-9]+(/[0-9]+)?", text), f"{text!r} is not a fraction")
    return Fraction(text) if "/" in text else int(text)


class Poly:
    """A polynomial: the coefficient of each sorted tuple of symbols."""

    def __init__(self, terms: Mapping[tuple[str, ...], Number]) -> None:
        self.terms = {symbols: factor for symbols, factor in terms.items() if factor}

    @staticmethod
    def of(value: Poly | Number | str) -> Poly:
        if isinstance(value, Poly):
            return value
        return Poly({(value,): 1} if isinstance(value, str) else {(): value})

    @property
    def constant(self) -> Number:
        return self.terms.get((), 0)

    @cached_property
    def symbols(self) -> set[str]:
        return {symbol for symbols in self.terms for symbol in symbols}

    @cached_property
    def text(self) -> str:
        return "+".join("*".join([str(factor), *symbols]) for symbols, factor in sorted(self.terms.items()))

    def __add__(self, other: Poly | Number) -> Poly:
        return self if other == 0 else total((self, Poly.of(other)))

    def __sub__(self, other: Poly | Number) -> Poly:
        return self + other * -1

    def __mul__(self, other: Poly | Number) -> Poly:
        if other == 1:
            return self
        if not isinstance(other, Poly):
            return Poly({symbols: factor * other for symbols, factor in self.terms.items()})
        terms: dict[tuple[str, ...], Number] = {}
        for (left, first), (right, second) in product(self.terms.items(), other.terms.items()):
            symbols = tuple(sorted(left + right))
            terms[symbols] = terms.get(symbols, 0) + first * second
        return Poly(terms)

    def replaced(self, values: Mapping[str, Poly]) -> Poly:
        return total(
            math.prod((values.get(symbol, Poly.of(symbol)) for symbol in symbols), start=Poly.of(factor))
            for symbols, factor in self.terms.items()
        )


@lru_cache(maxsize=2**12)
def affine(poly: Poly, factor: int, shift: int) -> Poly:
    return poly * factor + shift


def total(polys: Iterable[Poly]) -> Poly:
    terms: dict[tuple[str, ...], Number] = {}
    for poly in polys:
        for symbols, factor in poly.terms.items():
            terms[symbols] = terms.get(symbols, 0) + factor
    return Poly(terms)
