"""A model and a criterion, reduced to the one form that every algorithm works on.

The *residual* of a pair is its score (see `mdpkit.linalg.sweeps`) less ``decay * value``. Algorithms look for values
whose best residual is the same in every state. That constant is the gain; or, divided by the decay, the offset of
the discounted values; or zero, where a terminal state earns nothing for ever.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import EPSILON, Floats, Indices, Mask, csr, largest, offsets
from mdpkit.linalg.enclosure import precise_residuals
from mdpkit.linalg.pairs import PairMatrix
from mdpkit.linalg.sweeps import bellman, scores
from mdpkit.models import Model
from mdpkit.solvers.criteria import Criterion, Discounted, FiniteHorizon, Total


@dataclass(frozen=True, eq=False)
class Start:
    values: Floats
    rows: Indices | None = None
    deadline: float = math.inf  # on the clock of time.monotonic


@dataclass(frozen=True, eq=False)
class Iterate:
    """Values, and the pair chosen in each state by them."""

    values: Floats
    rows: Indices
    residuals: Floats  # of the chosen pairs
    low: float
    high: float
    gap: float  # the most that choosing anew gained in any state
    noise: float  # what rounding the values does to a residual
    gains: Floats | None = None  # only from an evaluation that tells closed classes apart
    method: str = ""  # where it differs from the method asked for
    reason: str = ""

    @property
    def width(self) -> float:
        return self.high - self.low

    @property
    def is_at_noise(self) -> bool:
        return not self.width > 16 * self.noise


@dataclass(frozen=True, eq=False)
class Problem:
    """Always a maximization."""

    pairs: PairMatrix
    rewards: Floats
    scale: float = 1.0
    decay: float = 0.0
    terminal: int | None = None
    reward_errors: Floats | None = None

    @classmethod
    def of(cls, model: Model, criterion: Criterion) -> Problem:
        rewards = model._rewards if model.sense == "max" else -model._rewards
        if isinstance(criterion, Total):
            _refuse_unpaid_switches(model)
        if not isinstance(criterion, Discounted | FiniteHorizon):
            return cls(model._pairs, rewards, model._scale)
        if criterion.factor is not None and not model._continuous:
            return cls(model._pairs, rewards, float(criterion.factor), 1 - float(criterion.factor))
        if isinstance(criterion, FiniteHorizon):
            raise ModelError(
                "FiniteHorizon counts steps, and this model runs in continuous time, where the result would depend on "
                "the clock rate: use Discounted(rate=...), or write the model in discrete time"
            )
        if criterion.rate is None:
            raise ModelError("this model runs in continuous time, so give a discount rate: Discounted(rate=...)")
        if not model._continuous:
            raise ModelError("this model runs in discrete time, so give a discount factor: Discounted(0.95)")
        # A switch is paid at once, not spread over the stay that follows; this term takes the discount off it.
        at_once = model._sign * criterion.rate * model._ledger.switch_amounts()
        return cls(model._pairs, rewards + at_once, model._scale, float(criterion.rate))

    @property
    def is_average(self) -> bool:
        return self.decay == 0 and self.terminal is None

    @cached_property
    def clock(self) -> float:
        """The fastest rate at which any pair leaves its state."""
        return self.scale * float(self.pairs.outflow.max()) or self.decay or 1.0

    def residuals(self, values: Floats) -> Floats:
        result = scores(self.pairs, self.rewards, self.scale, values)
        if self.decay:
            result -= self.decay * (values if len(values) == len(result) else values[self.pairs.owners])
        return result

    def noise(self, values: Floats, scores: Floats) -> float:
        """Give what rounding does to a residual."""
        return EPSILON * (largest(scores) + (self.clock + self.decay) * largest(values))

    def improve(self, values: Floats, rows: Indices | None, *, hold: bool = False) -> Iterate:
        """Sweep once. A state keeps its pair unless another is better by more than rounding, so ties cannot cycle."""
        rows = self.pairs.starts[:-1] if rows is None else rows
        best, greedy, current = bellman(self.pairs, self.rewards, self.scale, values, rows)
        noise = self.noise(values, best)
        gaps = best - current
        if not hold:
            better = gaps > 2 * noise
            rows, current = np.where(better, greedy, rows), np.where(better, best, current)
        if self.decay:
            losses = self.decay * values
            best -= losses
            current -= losses
        return Iterate(values, rows, current, float(current.min()), float(best.max()), float(gaps.max()), noise)

    def restricted(self, rows: Indices) -> Problem:
        """Give the problem in which each state has only the given pair."""
        errors = None if self.reward_errors is None else self.reward_errors[rows]
        return replace(self, pairs=self.pairs.choose(rows), rewards=self.rewards[rows], reward_errors=errors)

    def within(self, members: Mask, inside: Mask) -> Problem:
        """Give the average-reward problem of some states, with pairs that never lead out of them."""
        rows = self.pairs.matrix[np.flatnonzero(inside)]
        matrix = csr(rows.data, offsets(members)[rows.indices], rows.indptr, int(members.sum()))
        starts = offsets(np.bincount(self.pairs.owners[inside], minlength=len(members))[members])
        errors = None if self.reward_errors is None else self.reward_errors[inside]
        return Problem(PairMatrix(matrix, starts), self.rewards[inside], self.scale, reward_errors=errors)

    def raised_rewards(self) -> Floats:
        """Give numbers that are surely not below the exact rewards."""
        return self.rewards if self.reward_errors is None else self.rewards + 2 * self.reward_errors

    def negated(self) -> Problem:
        return replace(self, rewards=-self.rewards)

    def shaped(self, values: Floats) -> Problem:
        """Give the problem whose solution is what `values` still lack. It has the same gains and best policies."""
        rewards, errors = precise_residuals(self.pairs, self.rewards, self.scale, self.decay, values)
        return replace(
            self, rewards=rewards, reward_errors=errors if self.reward_errors is None else errors + self.reward_errors
        )


def _refuse_unpaid_switches(model: Model) -> None:
    """A switch's amount is spread over the stay that follows, which fails if that stay has no end."""
    ledger = model._ledger
    if ledger.decision_rate is not None:
        unpaid = np.flatnonzero((ledger.decision_rate == 0) & (ledger.switch_amounts() != 0))
        if len(unpaid):
            raise ModelError(
                f"{model._layout.describe(unpaid[0])} pays for a switch that no event ever follows; "
                "Total() can count that only if it leads to a final state, where no action makes a difference"
            )


# An algorithm yields iterates for as long as it makes progress. When to stop is not its business.
Algorithm: TypeAlias = Callable[[Problem, Start], Iterator[Iterate]]
