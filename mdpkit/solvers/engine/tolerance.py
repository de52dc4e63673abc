"""How accurate a result must be."""

import math
from dataclasses import dataclass

from mdpkit.errors import ModelError, require_number


@dataclass(frozen=True)
class Tolerance:
    rtol: float
    atol: float

    def __post_init__(self) -> None:
        require_number("rtol", self.rtol)
        require_number("atol", self.atol)
        if not (0 <= self.rtol < math.inf and 0 <= self.atol < math.inf and self.rtol + self.atol > 0):
            raise ModelError(
                f"rtol and atol must be finite, not negative and not both zero: got {self.rtol}, {self.atol}"
            )

    @classmethod
    def absolute(cls, error: float) -> "Tolerance":
        return cls(0, max(error, math.ulp(0)))

    def at(self, size: float) -> float:
        return max(self.atol, self.rtol * size)

    def allows(self, error: float, size: float) -> bool:
        return error <= self.at(size) < math.inf

    def times(self, share: float) -> "Tolerance":
        return Tolerance(share * self.rtol, max(share * self.atol, math.ulp(0)))
