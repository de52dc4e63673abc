"""What the rest of mdpkit may know of a `Model`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Literal, TypeAlias

import numpy as np

from mdpkit.chains.core import Activity
from mdpkit.chains.markov_chain import MarkovChain, assemble_chain
from mdpkit.chains.validation import check_finite
from mdpkit.errors import counted
from mdpkit.linalg.arrays import Floats, Indices, read_only
from mdpkit.linalg.copying import restore_read_only
from mdpkit.linalg.pairs import PairMatrix
from mdpkit.models.layout import Layout
from mdpkit.models.ledger import Ledger

Sense: TypeAlias = Literal["max", "min"]


class ModelCore:
    """A model numbers its allowed state-action *pairs*, state by state, and a policy is the `rows` of its pairs.

    What needs only one policy goes through `chain` and `rewards_of`. Only what needs every pair at once reads `pairs`,
    `ledger` and `rewards`, so a model may work those out when it is asked.

    Attributes
    ----------
    layout : Layout
        The states, the actions and the numbering of the pairs.
    pairs : PairMatrix
        Probabilities, or rates divided by `scale`.
    ledger : Ledger
        The named parts of the reward.
    rewards : array
        Their sum for each pair; per unit of time in continuous time, even after uniformization.
    continuous : bool
        Whether results are per unit of time, as they are after uniformization too.
    """

    periods: int | None = None  # how many there are, if the data change with the period
    __setstate__ = restore_read_only

    def __init__(
        self,
        layout: Layout,
        pairs: PairMatrix,
        ledger: Ledger,
        sense: Sense,
        *,
        continuous: bool,
        clock_rate: float | None = None,
    ) -> None:
        self.layout, self.pairs, self.sense, self.clock_rate = layout, pairs, sense, clock_rate
        with np.errstate(all="ignore"):
            self.ledger, self.rewards = ledger, read_only(ledger.total(pairs.pair_count))
        self.continuous = continuous or clock_rate is not None
        check_finite(self.rewards, "the whole reward", layout.describe)

    @property
    def scale(self) -> float:
        """The factor that turns the stored weights into rates."""
        return self.clock_rate or 1.0

    @property
    def sign(self) -> float:
        """The factor that turns the amounts into rewards."""
        return 1.0 if self.sense == "max" else -1.0

    @property
    def dwell(self) -> Indices | None:
        """The state in which each pair spends its time, if the model has switches."""
        return self.ledger.dwell

    @property
    def has_events(self) -> bool:
        """Whether the ledger says what happens, and not only what that pays on average."""
        return bool(self.ledger.events or self.ledger.switches)

    @property
    def part_names(self) -> tuple[str, ...]:
        return self.ledger.part_names

    @property
    def size(self) -> str:
        return counted(self.per_step()[0].matrix.nnz, "entry", "entries")

    def per_step(self) -> tuple[PairMatrix, Floats]:
        """Give the matrix and the rewards as users see them."""
        return self.pairs, self.rewards / self.scale if self.clock_rate else self.rewards

    def discounted(self, rate: float) -> tuple[PairMatrix, Floats]:
        """Give the matrix and the rewards to use under a discount rate."""
        # A switch is paid at once, not spread over the stay that follows; this term takes the discount off it.
        return self.pairs, self.rewards + rate * self.ledger.switch_amounts()

    def rewards_of(self, rows: Indices) -> Floats:
        return self.rewards[rows]

    def chain(self, rows: Indices) -> MarkovChain:
        """Give the chain of a policy, in the model's own time."""
        pairs, ledger = self.pairs.choose(rows), self.ledger
        if self.clock_rate:
            pairs = PairMatrix.of_chain(pairs.moves * self.clock_rate)
        decision_rate = pairs.outflow if self.continuous else 1.0
        activity = Activity(
            ledger.parts(rows),
            ledger.rates(rows),
            None if ledger.dwell is None else ledger.dwell[rows],
            self.layout.actions,
            self.layout.actions_of(rows),
            decision_rate if ledger.decision_rate is None else ledger.decision_rate[rows],
        )
        return assemble_chain(pairs, self.layout.states, self.continuous, activity)

    def rescaled(self, factors: Mapping[str, float]) -> ModelCore:
        parts = self.layout, self.pairs, self.ledger.rescaled(factors), self.sense
        return ModelCore(*parts, continuous=self.continuous, clock_rate=self.clock_rate)

    def table(self, values: Floats, fill: float | None = None) -> Floats:
        """Spread a value for each pair over an (S, A) table; by default a missing pair is infinitely bad."""
        layout = self.layout
        table = np.full((len(layout.states), len(layout.actions)), -self.sign * np.inf if fill is None else fill)
        table[layout.owners, layout.pair_actions] = values
        return table
