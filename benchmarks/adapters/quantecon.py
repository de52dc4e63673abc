"""QuantEcon's DiscreteDP in its sparse state-action form. It has no average-reward criterion."""

from typing import Any

import numpy as np

from benchmarks.adapters.base import Adapter, Answer, Setting
from benchmarks.workloads import Arrays, by_state


def _modified(sweeps: int) -> Setting:
    return {"method": "mpi", "k": sweeps}


class QuantEcon(Adapter):
    package = "quantecon"
    compiles = True

    @staticmethod
    def all_settings(discount: float | None) -> list[Setting]:
        if discount is None:
            return []
        return [*map(_modified, (100, 50, 200, 500, 20, 10, 5, 2)), {"method": "pi"}, {"method": "vi"}]

    @classmethod
    def best_settings(cls, family: str, discount: float | None) -> list[Setting]:
        if discount is None:
            return []
        if family == "rental":  # elsewhere the exact evaluation, a sparse LU, loses
            return [{"method": "pi"}]
        if family == "garnet":
            return [_modified(3), _modified(5)]
        return [_modified(100)] if discount <= 0.99 else [_modified(200), _modified(500)]

    def load(self, arrays: Arrays) -> Any:
        state, action = np.divmod(np.arange(arrays.rewards.size), len(arrays.transitions))
        pairs = by_state(arrays.transitions)
        return self.library.markov.DiscreteDP(arrays.rewards.ravel(), pairs, self.discount, state, action)

    def solve(self, model: Any, tolerance: float) -> Any:
        # The default cap of 250 iterations would end the solve early without a word.
        return model.solve(epsilon=tolerance, max_iter=10**9, **self.setting)

    def read(self, result: Any) -> Answer:
        return Answer(values=result.v)
