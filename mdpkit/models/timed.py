"""The core of a semi-Markov model, in which each decision takes some time (Puterman, chapter 11).

Dividing a pair's probabilities and amounts by its mean duration gives a model in continuous time with the same gains,
totals and shares of time (Schweitzer 1971). That is the form which the rest of mdpkit sees.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mdpkit.chains.core import Activity
from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import Floats, Indices, csr
from mdpkit.linalg.operators.layers import Layers
from mdpkit.linalg.operators.pairs import PairMatrix
from mdpkit.models.core import ModelCore
from mdpkit.models.ledger import Ledger


class TimedCore(ModelCore):
    """`decisions` has the probabilities and the amounts paid once a decision; `flows` are per unit of time."""

    durations: Floats
    has_events = False

    def __init__(self, decisions: ModelCore, flows: Ledger, durations: Floats, *, fixed: bool) -> None:
        for pair in np.flatnonzero(~((durations > 0) & (durations < np.inf)))[:1]:
            raise ModelError(
                f"the duration of {decisions.layout.describe(pair)} is {durations[pair]:g}; it must be positive and "
                "finite. Make what takes no time a switch, or a part of the decision that follows"
            )
        self.decisions, self.flows, self.durations, self.fixed = decisions, flows, durations, fixed
        every, parts = slice(None), dict(flows.flows)
        for name, amount in decisions.ledger.parts(every).items():
            parts[name] = parts.get(name, 0.0) + amount / durations
        counts = {name: count / durations for name, count in decisions.ledger.rates(every).items()}
        measures = {name: each / durations for name, each in (decisions.ledger.measures or {}).items()}
        measures |= flows.measures or {}
        ledger = Ledger(parts, dwell=decisions.dwell, counts=counts, measures=measures or None)
        super().__init__(decisions.layout, self._rates(1 / durations), ledger, decisions.sense, continuous=True)

    def discounted(self, rate: float) -> tuple[PairMatrix, Floats]:
        """Give the rates and reward rates that have the same values under this discount."""
        if not self.fixed:
            raise ModelError(
                "under a discount the values depend on how the durations vary, and this model has only their means: "
                "use Average() or Total(), or say that they are fixed, with duration(..., fixed=True) or "
                "fixed_durations=True"
            )
        pace = self.paces(rate)
        rewards = sum(self.flows.flows.values(), pace * self.decisions.rewards)
        return self._rates(pace * np.exp(-rate * self.durations)), rewards

    def per_step(self) -> tuple[PairMatrix, Floats]:
        return self.decisions.pairs, self.rewards * self.durations

    def paces(self, rate: float) -> Floats:
        return rate / -np.expm1(-rate * self.durations) if rate else 1 / self.durations

    def switch_amounts(self) -> Floats | float:
        return self.decisions.switch_amounts()

    def choices(self, rows: Indices, starts: Indices) -> tuple[Layers, Activity]:
        layers, activity = super().choices(rows, starts)
        return layers, replace(activity, decision_rate=1 / self.durations[rows], durations=self.durations[rows])

    def only(self, kind: str, name: str) -> TimedCore:
        flows = self.flows.only(kind, name)
        return TimedCore(self.decisions.only(kind, name), flows, self.durations, fixed=self.fixed)

    def rescaled(self, factors: Mapping[str, float]) -> TimedCore:
        return TimedCore(
            self.decisions.rescaled(factors), self.flows.rescaled(factors), self.durations, fixed=self.fixed
        )

    def _rates(self, pace: Floats) -> PairMatrix:
        pairs = self.decisions.pairs
        moves = pairs.moves
        rates = csr(
            moves.data * np.repeat(pace, np.diff(moves.indptr)),
            moves.indices.copy(),
            moves.indptr.copy(),
            moves.shape[1],
        )
        rates.eliminate_zeros()
        return PairMatrix(rates, pairs.starts)
