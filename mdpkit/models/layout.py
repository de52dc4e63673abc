"""Which actions each state allows, and how a pair is named in a message."""

from dataclasses import dataclass

import numpy as np

from mdpkit.cores import core
from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import Indices, Mask, index_type, offsets, read_only
from mdpkit.states import Space

ONLY_ACTION = "wait"  # what a model described without actions does


@dataclass(frozen=True, eq=False)
class Layout:
    """Pairs ``starts[s]:starts[s + 1]`` belong to state s; their actions ascend."""

    states: Space
    actions: Space
    starts: Indices
    pair_actions: Indices

    def __post_init__(self) -> None:
        idle = np.flatnonzero(np.diff(self.starts) == 0)
        if len(idle):
            raise ModelError(f"{core(self.states).describe(idle[0])} has no allowed action")

    @classmethod
    def of(cls, states: Space, actions: Space, allowed: Mask) -> "Layout":
        every_action = np.broadcast_to(np.arange(len(actions), dtype=index_type(len(actions))), allowed.shape)
        return cls(states, actions, offsets(allowed.sum(axis=1)), every_action[allowed])

    def actions_of(self, rows: Indices) -> Indices:
        """Give the action index of some pairs."""
        return read_only(self.pair_actions[rows].astype(np.int64))

    def describe(self, pair: int) -> str:
        state = core(self.states).describe(int(np.searchsorted(self.starts, pair, side="right")) - 1)
        return f"{core(self.actions).describe(self.pair_actions[pair])} in {state}" if self._has_actions() else state

    def locate(self, pair: int) -> str:
        """Say where something happens: ``under action 'cut' in state 3``, or ``in state 3``."""
        return f"{'under' if self._has_actions() else 'in'} {self.describe(pair)}"

    def _has_actions(self) -> bool:
        return len(self.actions) > 1 or self.actions.label(0) != ONLY_ACTION
