"""MDPSolver: value and (modified) policy iteration in C++, threaded with OpenMP."""

import itertools
from typing import Any

import numpy as np

from benchmarks.adapters.base import Adapter, Answer, Setting
from benchmarks.workloads import Arrays, by_state


def _modified(sweeps: int, **options: Any) -> Setting:
    return {"algorithm": "mpi", "parIterLim": sweeps, **options}


class MDPSolver(Adapter):
    package = "mdpsolver"

    @staticmethod
    def all_settings(discount: float | None) -> list[Setting]:
        methods = [*map(_modified, (100, 1000, 300, 30, 10, 3)), {"algorithm": "pi"}, {"algorithm": "vi"}]
        serial = [{**method, "parallel": False} for method in methods]
        if discount is None:  # the in-place updates do not converge for the average reward
            return methods + serial
        in_place = [
            _modified(100, update="gs"),
            _modified(100, update="sor", SORrelaxation=1.1),
            {"algorithm": "pi", "update": "gs"},
            {"algorithm": "vi", "update": "gs"},
        ]
        return methods + serial + in_place

    @classmethod
    def best_settings(cls, family: str, discount: float | None) -> list[Setting]:
        if family == "garnet":
            return [_modified(3)]
        threaded = _modified(300 if family == "tandem 2" else 30 if family == "rental" else 100)
        return [threaded] if discount is None else [threaded, _modified(100, update="sor", SORrelaxation=1.1)]

    def load(self, arrays: Arrays) -> Any:
        pairs = by_state(arrays.transitions)
        actions = len(arrays.transitions)

        def nested(entries: list[Any]) -> list[list[Any]]:
            rows = [entries[start:end] for start, end in itertools.pairwise(pairs.indptr.tolist())]
            return [rows[first : first + actions] for first in range(0, len(rows), actions)]

        model = self.library.model()
        model.mdp(
            discount=self.discount or 0.5,  # required, but unused for the average reward
            rewards=arrays.rewards.tolist(),
            tranMatProbs=nested(pairs.data.tolist()),
            tranMatColumns=nested(pairs.indices.tolist()),
        )
        return model

    def solve(self, model: Any, tolerance: float) -> Any:
        criterion = "average" if self.discount is None else "discounted"
        model.solve(criterion=criterion, tolerance=tolerance, makeFinalCheck=False, **self.setting)
        return model

    def read(self, result: Any) -> Answer:
        return Answer(values=np.array(result.getValueVector()))
