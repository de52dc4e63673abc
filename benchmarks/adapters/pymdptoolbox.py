"""pymdptoolbox: the textbook algorithms on NumPy and SciPy."""

import warnings
from typing import Any

import numpy as np

from benchmarks.adapters.base import Adapter, Answer, Setting
from benchmarks.workloads import Arrays


class Pymdptoolbox(Adapter):
    package = "mdptoolbox"
    most_states = 7000  # its input check takes about 26 bytes times the square of the states, even for sparse input

    @staticmethod
    def all_settings(discount: float | None) -> list[Setting]:
        # Its other discounted methods stop on the span and return values that are still offset.
        return [{"method": "RelativeValueIteration" if discount is None else "PolicyIteration"}]

    def load(self, arrays: Arrays) -> Any:
        method = getattr(self.library.mdp, self.setting["method"])
        criterion = {} if self.discount is None else {"discount": self.discount}
        with warnings.catch_warnings(action="ignore"):
            return method(arrays.transitions, arrays.rewards, max_iter=10**9, **criterion)

    def solve(self, model: Any, tolerance: float) -> Any:
        model.epsilon = tolerance
        model.run()
        return model

    def read(self, result: Any) -> Answer:
        return Answer(gain=result.average_reward if self.discount is None else None, values=np.array(result.V))
