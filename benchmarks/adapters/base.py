"""What the harness needs from a solver."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from benchmarks.workloads import Arrays, Vector

Setting = dict[str, Any]


@dataclass(frozen=True)
class Answer:
    """A solver's result. With values but no gain, the harness works the gain out and does not charge for it."""

    gain: float | None = None
    values: Vector | None = None
    method: str | None = None
    error_bound: float | None = None


class Adapter(ABC):
    """One solver at one setting. ``load`` and ``solve`` are timed; ``read`` is not.

    ``discount`` is None for the average reward. A solver's package is imported in the constructor, so that it is
    neither timed nor loaded into another solver's process.
    """

    package: ClassVar[str]
    compiles: ClassVar[bool] = False
    most_states: ClassVar[float] = float("inf")

    def __init__(self, setting: Setting, discount: float | None) -> None:
        self.setting = setting
        self.discount = discount
        self.library = __import__(self.package)

    @staticmethod
    @abstractmethod
    def all_settings(discount: float | None) -> list[Setting]:
        """Everything worth trying; nothing if the solver is not compared on this criterion."""

    @classmethod
    def best_settings(cls, family: str, discount: float | None) -> list[Setting]:
        """The few of ``all_settings`` that won on this family."""
        return cls.all_settings(discount)

    @abstractmethod
    def load(self, arrays: Arrays) -> Any:
        """Turn the arrays into the solver's own model."""

    @abstractmethod
    def solve(self, model: Any, tolerance: float) -> Any:
        """Solve to ``RTOL``. For solvers that only take an absolute tolerance, ``tolerance`` is its equivalent."""

    @abstractmethod
    def read(self, result: Any) -> Answer:
        """Take the answer out of what ``solve`` returned."""
