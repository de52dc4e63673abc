"""The core of a model made of steps. Its matrix is worked out only for whoever asks."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from operator import attrgetter

import numpy as np

from mdpkit.chains.core import Activity
from mdpkit.errors import counted
from mdpkit.linalg.arrays import Floats, Indices, read_only
from mdpkit.linalg.operators.layers import Layers, Unfolding
from mdpkit.linalg.operators.pairs import PairMatrix
from mdpkit.linalg.operators.steps import Charge, Steps
from mdpkit.models.core import ModelCore, Sense
from mdpkit.models.layout import Layout
from mdpkit.models.ledger import Ledger
from mdpkit.runtime.copying import without_caches
from mdpkit.states import Space

TABLES = {"part": attrgetter("amounts"), "rate": attrgetter("counts"), "measure": attrgetter("measures")}


class StepCore(ModelCore):
    clock_rate = dwell = None
    continuous = has_events = False
    __getstate__ = without_caches

    def __init__(self, states: Space, actions: Space, steps: Steps, sense: Sense) -> None:
        self.layout = Layout(states, actions, steps.starts, steps.pair_actions)
        self.steps = steps
        self.sense = sense

    @cached_property
    def pairs(self) -> PairMatrix:  # type: ignore[override]
        return Unfolding(self.steps).layers.product

    @cached_property
    def rewards(self) -> Floats:  # type: ignore[override]
        return read_only(self.steps.scores(np.zeros(self.steps.state_count), 1.0))

    @cached_property
    def ledger(self) -> Ledger:  # type: ignore[override]
        amounts, counts, measures = map(Unfolding(self.steps).named, TABLES.values())
        return Ledger(amounts, counts=counts, measures=measures or None)

    @property
    def part_names(self) -> tuple[str, ...]:
        return self.steps.names(TABLES["part"])

    @property
    def event_names(self) -> tuple[str, ...]:
        return self.steps.names(TABLES["rate"])

    @property
    def measure_names(self) -> tuple[str, ...]:
        return self.steps.names(TABLES["measure"])

    @property
    def size(self) -> str:
        entries = sum(stage.matrix.nnz for stage in self.steps.stages)
        return f"{counted(len(self.steps.stages), 'step')} of {counted(entries, 'entry', 'entries')}"

    @property
    def entry_count(self) -> int:
        return int(self.steps.work)

    def rewards_of(self, rows: Indices) -> Floats:
        return self.steps.backup(np.zeros(len(rows)), 1.0, rows).current

    def choices(self, rows: Indices, starts: Indices) -> tuple[Layers, Activity]:
        unfolding = Unfolding(self.steps, rows, starts)
        parts, rates, measures = map(unfolding.named, TABLES.values())
        actions = self.layout.actions_of(rows)
        return unfolding.layers, Activity(parts, rates, None, self.layout.actions, actions, measures=measures or None)

    def only(self, kind: str, name: str) -> StepCore:
        def paid(charge: Charge) -> dict[str, Floats]:
            table = TABLES[kind](charge)
            return {name: table[name]} if name in table else {}

        steps = self.steps.paying(paid)
        return StepCore(self.layout.states, self.layout.actions, steps, "max")

    def rescaled(self, factors: Mapping[str, float]) -> StepCore:
        return StepCore(self.layout.states, self.layout.actions, self.steps.weighted(factors), self.sense)
