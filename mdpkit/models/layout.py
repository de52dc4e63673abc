"""Which actions each state allows, and how a pair is named in a message."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mdpkit.cores import core
from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import Indices, Mask, index_type, offsets, read_only, run_of_each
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

    @cached_property
    def owners(self) -> Indices:
        """The state of each pair."""
        return run_of_each(self.starts)

    def actions_of(self, rows: Indices) -> Indices:
        """Give the action index of some pairs."""
        return read_only(self.pair_actions[rows].astype(np.int64))

    def describe(self, pair: int) -> str:
        owner = int(np.searchsorted(self.starts, pair, side="right")) - 1
        return describe_pair(core(self.states).describe(owner), self.actions, self.pair_actions[pair])


def has_actions(actions: Space) -> bool:
    """Tell whether the user gave the model any."""
    return len(actions) > 1 or actions.label(0) != ONLY_ACTION


def describe_pair(state: str, actions: Space, action: int) -> str:
    return f"{core(actions).describe(action)} in {state}" if has_actions(actions) else state
