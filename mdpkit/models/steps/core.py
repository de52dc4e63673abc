"""The core of a model made of steps. Its matrix is worked out only for whoever asks."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from mdpkit.chains.core import Activity
from mdpkit.chains.markov_chain import MarkovChain, assemble_chain
from mdpkit.errors import counted
from mdpkit.linalg.arrays import Floats, Indices, read_only
from mdpkit.linalg.copying import without_caches
from mdpkit.linalg.layers import Unfolding
from mdpkit.linalg.pairs import PairMatrix
from mdpkit.linalg.steps import Steps
from mdpkit.models.core import ModelCore, Sense
from mdpkit.models.layout import Layout
from mdpkit.models.ledger import Ledger
from mdpkit.states import Space


class StepCore(ModelCore):
    clock_rate = dwell = None
    continuous = has_events = False
    __getstate__ = without_caches

    def __init__(self, states: Space, actions: Space, steps: Steps, sense: Sense) -> None:
        self.layout, self.steps, self.sense = Layout(states, actions, steps.starts, steps.pair_actions), steps, sense

    @cached_property
    def pairs(self) -> PairMatrix:  # type: ignore[override]
        return Unfolding(self.steps).layers.product

    @cached_property
    def rewards(self) -> Floats:  # type: ignore[override]
        return read_only(self.steps.scores(np.zeros(self.steps.state_count), 1.0))

    @cached_property
    def ledger(self) -> Ledger:  # type: ignore[override]
        unfolding = Unfolding(self.steps)
        return Ledger(
            unfolding.named(lambda charge: charge.amounts), counts=unfolding.named(lambda charge: charge.counts)
        )

    @property
    def part_names(self) -> tuple[str, ...]:
        return part_names(self.steps)

    @property
    def size(self) -> str:
        entries = sum(stage.matrix.nnz for stage in self.steps.stages)
        return f"{counted(len(self.steps.stages), 'step')} of {counted(entries, 'entry', 'entries')}"

    def rewards_of(self, rows: Indices) -> Floats:
        return self.steps.backup(np.zeros(len(rows)), 1.0, rows).current

    def chain(self, rows: Indices) -> MarkovChain:
        unfolding, layout = Unfolding(self.steps, rows), self.layout
        parts, rates = unfolding.named(lambda charge: charge.amounts), unfolding.named(lambda charge: charge.counts)
        activity = Activity(parts, rates, None, layout.actions, layout.actions_of(rows))
        return assemble_chain(unfolding.layers, layout.states, False, activity)

    def rescaled(self, factors: Mapping[str, float]) -> StepCore:
        return StepCore(self.layout.states, self.layout.actions, self.steps.weighted(factors), self.sense)


def part_names(steps: Steps) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for stage in steps.stages for charge in stage.charges for name in charge.amounts))
