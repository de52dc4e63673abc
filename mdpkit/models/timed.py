"""The core of a semi-Markov model, in which each decision takes some time (Puterman, chapter 11).

Dividing a pair's probabilities and amounts by its mean duration gives a model in continuous time with the same gains,
totals and shares of time (Schweitzer 1971). That is the form which the rest of mdpkit sees.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mdpkit.chains.markov_chain import MarkovChain, assemble_chain
from mdpkit.cores import core
from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import Floats, Indices, csr
from mdpkit.linalg.pairs import PairMatrix
from mdpkit.models.core import ModelCore
from mdpkit.models.ledger import Ledger


class TimedCore(ModelCore):
    """`decisions` has the probabilities and the amounts paid once a decision; `flows` are per unit of time."""

    has_events = False

    def __init__(self, decisions: ModelCore, flows: Mapping[str, Floats], durations: Floats, *, fixed: bool) -> None:
        for pair in np.flatnonzero(~((durations > 0) & (durations < np.inf)))[:1]:
            raise ModelError(
                f"the duration of {decisions.layout.describe(pair)} is {durations[pair]:g}; it must be positive and "
                "finite. Make what takes no time a switch, or a part of the decision that follows"
            )
        self.decisions, self.flows, self.durations, self.fixed = decisions, flows, durations, fixed
        every, parts = slice(None), dict(flows)
        for name, amount in decisions.ledger.parts(every).items():
            parts[name] = parts.get(name, 0.0) + amount / durations
        counts = {name: count / durations for name, count in decisions.ledger.rates(every).items()}
        ledger = Ledger(parts, dwell=decisions.dwell, counts=counts)
        super().__init__(decisions.layout, self._rates(1 / durations), ledger, decisions.sense, continuous=True)

    def discounted(self, rate: float) -> tuple[PairMatrix, Floats]:
        """Give the rates and reward rates that have the same values under this discount."""
        if not self.fixed:
            raise ModelError(
                "under a discount the values depend on how the durations vary, and this model has only their means: "
                "use Average() or Total(), or say that they are fixed, with duration(..., fixed=True) or "
                "fixed_durations=True"
            )
        pace = rate / -np.expm1(-rate * self.durations)
        rewards = sum(self.flows.values(), pace * self.decisions.rewards)
        return self._rates(pace * np.exp(-rate * self.durations)), rewards

    def per_step(self) -> tuple[PairMatrix, Floats]:
        return self.decisions.pairs, self.rewards * self.durations

    def chain(self, rows: Indices) -> MarkovChain:
        chain = core(super().chain(rows))
        activity = replace(chain.activity, decision_rate=1 / self.durations[rows], durations=self.durations[rows])
        return assemble_chain(chain.pairs, chain.states, True, activity)

    def rescaled(self, factors: Mapping[str, float]) -> TimedCore:
        flows = {name: flow * factors.get(name, 1.0) for name, flow in self.flows.items()}
        return TimedCore(self.decisions.rescaled(factors), flows, self.durations, fixed=self.fixed)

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
