"""What the rest of mdpkit may know of a `Model`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np

from mdpkit.chains.core import Activity, Draws
from mdpkit.chains.markov_chain import MarkovChain, assemble_chain
from mdpkit.chains.validation import check_finite
from mdpkit.errors import ModelError, counted
from mdpkit.linalg.arrays import Array, Floats, Indices, read_only
from mdpkit.linalg.operators.layers import Layers
from mdpkit.linalg.operators.mixing import Mix
from mdpkit.linalg.operators.pairs import PairMatrix
from mdpkit.models.layout import Layout
from mdpkit.models.ledger import Ledger
from mdpkit.runtime.copying import restore_read_only
from mdpkit.states import Space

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
    durations: Floats | None = None  # of each pair's decision, in a semi-Markov model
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
        self.layout = layout
        self.pairs = pairs
        self.sense = sense
        self.clock_rate = clock_rate
        self.ledger = ledger
        with np.errstate(all="ignore"):
            self.rewards = read_only(ledger.total(pairs.pair_count))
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
    def actions(self) -> Space:
        return self.layout.actions

    @property
    def state_count(self) -> str:
        return counted(len(self.layout.states), "state")

    @property
    def entry_count(self) -> int:
        """How many numbers a Bellman backup reads."""
        return int(self.pairs.matrix.nnz) + self.pairs.pair_count

    @property
    def multiplied_out(self) -> ModelCore:
        """The same model with one decision in each state, if its events have choices of their own."""
        return self

    @property
    def part_names(self) -> tuple[str, ...]:
        return self.ledger.part_names

    @property
    def event_names(self) -> tuple[str, ...]:
        return self.ledger.event_names

    @property
    def measure_names(self) -> tuple[str, ...]:
        return tuple(self.ledger.measures or ())

    @property
    def size(self) -> str:
        pairs, _ = self.per_step()
        return counted(pairs.matrix.nnz, "entry", "entries")

    def per_step(self) -> tuple[PairMatrix, Floats]:
        """Give the matrix and the rewards as users see them."""
        rewards = self.rewards / self.scale if self.clock_rate else self.rewards
        return self.pairs, rewards

    def discounted(self, rate: float) -> tuple[PairMatrix, Floats]:
        """Give the matrix and the rewards to use under a discount rate."""
        # A switch is paid at once, not spread over the stay that follows; this term takes the discount off it.
        return self.pairs, self.rewards + rate * self.ledger.switch_amounts()

    def indices_of(self, rows: Indices) -> Indices:
        """Give the action index of each row. Under choices at events, it is followed by that of each option."""
        return self.layout.actions_of(rows)

    def columns_of(self, indices: Indices) -> dict[str, Array]:
        """Give the variables that some results of `indices_of` stand for."""
        return {name: column[indices] for name, column in self.actions.variables.items()}

    @property
    def first_rows(self) -> Indices:
        return self.layout.starts[:-1]

    def rewards_of(self, rows: Indices) -> Floats:
        return self.rewards[rows]

    def paces(self, rate: float) -> Floats:
        """Give, in continuous time, how fast each pair's decision is followed by another or discounted away."""
        if self.ledger.decision_rate is None:
            return self.scale * self.pairs.outflow + rate
        return self.ledger.decision_rate + rate

    def switch_amounts(self) -> Floats | float:
        return self.ledger.switch_amounts()

    def shares_of_time(self, policy: Mix, rate: float = 0.0) -> Mix:
        """An action that is drawn holds until the next decision, so a slow one takes up more of the time."""
        return policy.times(1 / self._drawn_paces(policy, rate)) if self.continuous else policy

    def chances_of_shares(self, shares: Mix, rate: float) -> Mix:
        return shares.times(self._drawn_paces(shares, rate)) if self.continuous else shares

    def choices(self, rows: Indices, starts: Indices) -> tuple[Layers, Activity]:
        """Give the rows of some pairs, in the model's own time, and what goes on in each."""
        ledger = self.ledger
        pairs = replace(self.pairs.choose(rows), starts=starts)
        if self.clock_rate:
            pairs = PairMatrix(pairs.moves * self.clock_rate, starts)
        decision_rate: Floats | float = pairs.outflow if self.continuous else 1.0
        if ledger.decision_rate is not None:
            decision_rate = ledger.decision_rate[rows]
        activity = Activity(
            ledger.parts(rows),
            ledger.rates(rows),
            None if ledger.dwell is None else ledger.dwell[rows],
            self.layout.actions,
            self.layout.actions_of(rows),
            decision_rate,
            switches=tuple(switch.name for switch in ledger.switches),
            measures=ledger.measures and {name: measure[rows] for name, measure in ledger.measures.items()},
        )
        return Layers(pairs, np.array([0, len(starts) - 1])), activity

    def chain(self, policy: Indices | Mix) -> MarkovChain:
        if isinstance(policy, Mix):
            choices, activity = self.choices(policy.rows, policy.starts)
            shares = self.shares_of_time(policy)
            layers = Layers(shares.averaged(choices.pairs), choices.bounds)
            activity = replace(activity, draws=Draws(policy, shares, choices))
        else:
            layers, activity = self.choices(policy, np.arange(len(policy) + 1))
        stored = layers if layers.depth > 1 else layers.pairs
        return assemble_chain(stored, self.layout.states, self.continuous, activity)

    def only(self, kind: str, name: str) -> ModelCore:
        """Give the model that maximizes one quantity; see `Ledger.only`."""
        return self._paying(self.ledger.only(kind, name), "max")

    def rescaled(self, factors: Mapping[str, float]) -> ModelCore:
        return self._paying(self.ledger.rescaled(factors), self.sense)

    def table(self, values: Floats, fill: float | None = None) -> Floats:
        """Spread a value for each pair over an (S, A) table; by default a missing pair is infinitely bad."""
        if fill is None:
            fill = -self.sign * np.inf
        layout = self.layout
        table = np.full((len(layout.states), len(layout.actions)), fill)
        table[layout.owners, layout.pair_actions] = values
        return table

    def _paying(self, ledger: Ledger, sense: Sense) -> ModelCore:
        return ModelCore(self.layout, self.pairs, ledger, sense, continuous=self.continuous, clock_rate=self.clock_rate)

    def _drawn_paces(self, policy: Mix, rate: float) -> Floats:
        """Give the pace of each of a policy's pairs; 1 where its state has no other, since it then does not matter."""
        has_several = np.diff(policy.starts) > 1
        paces = np.where(has_several[policy.owners], self.paces(rate)[policy.rows], 1.0)
        endless = policy.rows[paces == 0]
        if len(endless):
            raise ModelError(
                f"{self.layout.describe(endless[0])} is never followed by another decision, so a policy cannot draw "
                "between it and other actions; let it lead to a final state instead"
            )
        return paces
