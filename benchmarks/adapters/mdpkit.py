"""mdpkit from bare arrays, with no hints."""

from typing import Any

from benchmarks.adapters.base import Adapter, Answer, Setting
from benchmarks.reference import RTOL
from benchmarks.workloads import Arrays


class Mdpkit(Adapter):
    package = "mdpkit"
    compiles = True

    @staticmethod
    def all_settings(discount: float | None) -> list[Setting]:
        return [{}]

    def load(self, arrays: Arrays) -> Any:
        return self.library.MDP.from_arrays(arrays.transitions, arrays.rewards)

    def solve(self, model: Any, tolerance: float) -> Any:
        criterion = self.library.Average() if self.discount is None else self.library.Discounted(self.discount)
        return self.library.solve(model, criterion, rtol=RTOL)

    def read(self, result: Any) -> Answer:
        gain = result.gain if self.discount is None else None
        return Answer(gain, result.values, str(result.method), float(result.error_bound))
