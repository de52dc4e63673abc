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
from mdpkit.models.layout import Layout
from mdpkit.models.ledger import Ledger


class TimedCore(ModelCore):
    """`decisions` has the probabilities and the amounts paid once a decision; `flows` are per unit of time."""

    durations: Floats
    has_events = False

    def __init__(self, decisions: ModelCore, flows: Ledger, durations: Floats, *, fixed: bool) -> None:
        _check_durations(durations, decisions.layout)
        self.decisions = decisions
        self.flows = flows
        self.durations = durations
        self.fixed = fixed
        ledger = _per_unit_of_time(decisions, flows, durations)
        # q(j | s, a) = p(j | s, a) / tau(s, a), where tau is the duration
        rates = self._rates(1 / durations)
        super().__init__(decisions.layout, rates, ledger, decisions.sense, continuous=True)

    def discounted(self, rate: float) -> tuple[PairMatrix, Floats]:
        """Give the rates and reward rates that have the same values under this discount."""
        if not self.fixed:
            raise ModelError(
                "under a discount the values depend on how the durations vary, and this model has only their means: "
                "use Average() or Total(), or say that they are fixed, with duration(..., fixed=True) or "
                "fixed_durations=True"
            )
        # v = r + (flow / pace) + exp(-rate tau) P v, multiplied through by pace = rate / (1 - exp(-rate tau))
        pace = self.paces(rate)
        rewards = sum(self.flows.flows.values(), pace * self.decisions.rewards)
        return self._rates(pace * np.exp(-rate * self.durations)), rewards

    def per_step(self) -> tuple[PairMatrix, Floats]:
        return self.decisions.pairs, self.rewards * self.durations

    def paces(self, rate: float) -> Floats:
        if not rate:
            return 1 / self.durations
        return rate / -np.expm1(-rate * self.durations)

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
        """Multiply each pair's probabilities of moving by its pace."""
        pairs = self.decisions.pairs
        moves = pairs.moves
        data = moves.data * np.repeat(pace, np.diff(moves.indptr))
        rates = csr(data, moves.indices.copy(), moves.indptr.copy(), moves.shape[1])
        rates.eliminate_zeros()
        return PairMatrix(rates, pairs.starts)


def _check_durations(durations: Floats, layout: Layout) -> None:
    is_valid = (durations > 0) & (durations < np.inf)
    if not is_valid.all():
        pair = int(np.argmin(is_valid))
        raise ModelError(
            f"the duration of {layout.describe(pair)} is {durations[pair]:g}; it must be positive and "
            "finite. Make what takes no time a switch, or a part of the decision that follows"
        )


def _per_unit_of_time(decisions: ModelCore, flows: Ledger, durations: Floats) -> Ledger:
    """Spread what happens once a decision over its duration, and add the flows."""
    once = decisions.ledger
    every_pair = slice(None)
    parts = dict(flows.flows)
    for name, amount in once.parts(every_pair).items():
        parts[name] = parts.get(name, 0.0) + amount / durations
    counts = {name: count / durations for name, count in once.rates(every_pair).items()}
    measures = {name: measure / durations for name, measure in (once.measures or {}).items()}
    measures |= flows.measures or {}
    return Ledger(parts, dwell=decisions.dwell, counts=counts, measures=measures or None)
