"""Storm, the probabilistic model checker, through stormpy 1.14."""

from typing import Any

import numpy as np

from benchmarks.adapters.base import Adapter, Answer, Setting
from benchmarks.reference import RTOL
from benchmarks.workloads import Arrays, by_state


def _value_iteration(multiplier: str, self_loop: float = 0.001) -> Setting:
    # The self-loop guards against periodic chains, but at its default of 0.125 it slows the mixing.
    return {"lra:aperiodicfactor": self_loop, "multiplier:type": multiplier}


class Storm(Adapter):
    package = "stormpy"

    def __init__(self, setting: Setting, discount: float | None) -> None:
        super().__init__(setting, discount)
        # The long-run options are not exposed in Environment, and a process can set them only once.
        options = {"lra:precision": RTOL, **setting}
        self.library.set_settings([word for name, value in options.items() for word in (f"--{name}", str(value))])

    @staticmethod
    def all_settings(discount: float | None) -> list[Setting]:
        if discount is not None:
            return []
        sweeps = [_value_iteration(kind, loop) for kind in ("native", "vioperator") for loop in (0.001, 0.125)]
        return [*sweeps, {"lra:nondetmethod": "lp"}]

    @classmethod
    def best_settings(cls, family: str, discount: float | None) -> list[Setting]:
        # Linear programming misses the accuracy on rental and is far slower on the grids.
        return [] if discount is not None else [_value_iteration("vioperator" if family == "tandem 2" else "native")]

    def load(self, arrays: Arrays) -> Any:
        storm = self.library
        states, actions = arrays.rewards.shape
        pairs = by_state(arrays.transitions).tocoo()
        builder = storm.SparseMatrixBuilder(states * actions, states, pairs.nnz, True, True, states)
        first_rows = np.arange(0, states * actions, actions)
        builder.add_next_values(pairs.row.tolist(), pairs.col.tolist(), pairs.data.tolist(), first_rows.tolist())
        labels = storm.StateLabeling(states)
        labels.add_label("init")
        labels.add_label_to_state("init", 0)
        # Storm's relative stopping rule needs a positive gain, so a model of costs is posed as a minimum.
        self.sign = -1 if arrays.rewards.max() <= 0 else 1
        self.formula = storm.parse_properties("Rmax=? [LRA]" if self.sign > 0 else "Rmin=? [LRA]")[0]
        amounts = (self.sign * arrays.rewards).ravel().tolist()
        rewards = storm.SparseRewardModel(optional_state_action_reward_vector=amounts)
        return storm.SparseMdp(storm.SparseModelComponents(builder.build(), labels, {"": rewards}))

    def solve(self, model: Any, tolerance: float) -> Any:
        return self.library.model_checking(model, self.formula, only_initial_states=True)

    def read(self, result: Any) -> Answer:
        return Answer(gain=self.sign * result.at(0))
