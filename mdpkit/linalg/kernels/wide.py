"""Numbers that neither underflow nor overflow. The complex number ``m + e j`` stands for ``m * UNIT**e``."""

import numpy as np

from mdpkit.linalg.arrays import Array, Floats
from mdpkit.linalg.kernels import called

BITS = 480
UNIT = 2.0**BITS
# Mantissas are kept within these limits, so that the product of two is still a plain number.
HIGHEST = 2.0 ** (BITS // 2)
LOWEST = 2.0 ** -(BITS // 2)


def widened(numbers: Floats) -> Array:
    exponents = (np.frexp(numbers)[1] + BITS // 2) // BITS
    wide = np.empty(len(numbers), complex)
    wide.real = np.ldexp(numbers, -BITS * exponents)
    wide.imag = exponents
    return wide


def narrowed(wide: Array, unit: Array | complex = 1 + 0j) -> Floats:
    """Give plain numbers, as multiples of a wide one."""
    shifts = BITS * np.clip(wide.imag - unit.imag, -5, 5).astype(np.int32)  # any further is zero or infinite too
    with np.errstate(over="ignore"):
        numbers: Floats = np.ldexp(wide.real / unit.real, shifts)
    return numbers


def magnitudes(wide: Array) -> Floats:
    """Give about the logarithm to base two."""
    return np.where(wide.real != 0, np.frexp(wide.real)[1] + BITS * wide.imag, -np.inf)


@called
def normal(mantissa: float, exponent: float) -> complex:
    if abs(mantissa) >= HIGHEST:
        return complex(mantissa / UNIT, exponent + 1)
    if abs(mantissa) < LOWEST:
        return complex(mantissa * UNIT, exponent - 1)
    return complex(mantissa, exponent)


@called
def at_exponent(number: complex, exponent: float) -> float:
    """Give the mantissa that the number has with a higher exponent."""
    gap = exponent - number.imag
    if gap <= 0:
        factor = 1.0
    elif gap == 1:
        factor = 1 / UNIT
    elif gap == 2:
        factor = 1 / UNIT / UNIT
    else:
        factor = 0.0
    return number.real * factor


@called
def plus_product(total: complex, first: complex, second: complex) -> complex:
    term = normal(first.real * second.real, first.imag + second.imag)
    if term.real == 0:
        return total
    if total.real == 0:
        return term
    exponent = total.imag if total.imag > term.imag else term.imag
    return normal(at_exponent(total, exponent) + at_exponent(term, exponent), exponent)


@called
def quotient(first: complex, second: complex) -> complex:
    return normal(first.real / second.real, first.imag - second.imag)


@called
def total(numbers: Array, begin: int, end: int, first: complex) -> complex:
    """Add a run of numbers to the first, with Kahan's compensation."""
    exponent = first.imag if first.real else -np.inf
    for place in range(begin, end):
        if numbers[place].real and numbers[place].imag > exponent:
            exponent = numbers[place].imag
    if exponent == -np.inf:
        return 0j
    result = at_exponent(first, exponent)
    excess = 0.0
    for place in range(begin, end):
        term = at_exponent(numbers[place], exponent) - excess
        rounded = result + term
        excess = (rounded - result) - term
        result = rounded
    return normal(result, exponent)
