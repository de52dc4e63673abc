"""A model and a criterion, reduced to the one form that every algorithm works on.

The *residual* of a pair is its score less ``decay * value``. Algorithms look for values
whose best residual is the same in every state, so they drive the residuals' *span*, the largest less the smallest, to
zero (Puterman, section 6.6). That common residual is the gain; or, divided by the decay, the offset of the discounted
values; or zero, if some values are known.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from mdpkit.cores import core
from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import EPSILON, Floats, Indices, Mask, largest
from mdpkit.linalg.operators.bellman import backup, scores
from mdpkit.linalg.operators.enclosure import precise_residuals
from mdpkit.linalg.operators.pairs import PairMatrix
from mdpkit.linalg.systems.system import Classes
from mdpkit.models import Model
from mdpkit.runtime.deadline import check_deadline
from mdpkit.solvers.criteria import Criterion, Discounted, FiniteHorizon, Total
from mdpkit.solvers.improvement import improved
from mdpkit.solvers.stopping import ends_of, stopped
from mdpkit.solvers.tolerance import Tolerance

# Residuals within this many times their rounding noise are as equal as float64 can make them.
NOISE_FLOOR = 16


@dataclass(frozen=True, eq=False)
class Start:
    values: Floats
    rows: Indices | None = None
    # A hint only: changes of value smaller than this are not worth another pass.
    negligible: Tolerance = field(default_factory=lambda: Tolerance(EPSILON, 0))


@dataclass(frozen=True, eq=False)
class Iterate:
    """Values, a pair for each state, and what one Bellman backup says of them."""

    values: Floats
    rows: Indices
    residuals: Floats  # of those pairs
    greedy: Indices
    leads: Floats  # by how much the greedy pairs' residuals are higher
    low: float  # the lowest of `residuals`
    high: float  # the highest residual of any pair
    noise: float  # what rounding the values does to a residual
    gains: Floats | None = None  # what has been taken off the residuals, where each class has a gain of its own
    horizon: float = 0.0  # for a total: a guess at the time for which residuals add up
    method: str = ""  # where it differs from the method asked for
    reason: str = ""

    @property
    def span(self) -> float:
        return self.high - self.low

    @property
    def is_at_noise(self) -> bool:
        return not self.span > NOISE_FLOOR * self.noise

    def improved(self) -> Iterate:
        """Take the greedy pair wherever it is better by more than rounding."""
        rows = improved(self.rows, self.greedy, self.leads, 2 * self.noise)
        taken = self.leads * (rows != self.rows)
        residuals = self.residuals + taken
        return replace(self, rows=rows, residuals=residuals, leads=self.leads - taken, low=float(residuals.min()))


@dataclass(frozen=True, eq=False)
class Problem:
    """Always a maximization."""

    pairs: PairMatrix
    rewards: Floats
    scale: float = 1.0
    decay: float = 0.0
    ends: int = 0  # so many states at the end have known values, and one empty pair each
    blocks: Indices | None = None  # where blocks begin, if the states are in the order of several
    classes: Classes = field(default_factory=Classes)  # for the average: sets without links between them
    reward_errors: Floats | None = None

    @classmethod
    def of(cls, model: Model, criterion: Criterion) -> Problem:
        inside = core(model)
        cls.check_time(criterion, continuous=inside.continuous)
        pairs, rewards, scale, decay = inside.pairs, inside.rewards, inside.scale, 0.0
        if isinstance(criterion, Total):
            _refuse_unpaid_switches(model, ends_of(model, criterion))
        elif isinstance(criterion, Discounted) and criterion.rate is not None:
            (pairs, rewards), decay = inside.discounted(criterion.rate), float(criterion.rate)
        elif (
            isinstance(criterion, Discounted | FiniteHorizon) and criterion.factor is not None and not inside.continuous
        ):
            scale, decay = float(criterion.factor), 1 - float(criterion.factor)
        rewards = rewards if model.sense == "max" else -rewards
        if ends := ends_of(model, criterion):
            pairs, rewards = stopped(model, pairs, rewards, ends[1])
        return cls(pairs, rewards, scale, decay)

    @staticmethod
    def check_time(criterion: Criterion, *, continuous: bool) -> None:
        if isinstance(criterion, FiniteHorizon) and criterion.time is not None and not continuous:
            raise ModelError("this model runs in discrete time, so give a number of periods: FiniteHorizon(12)")
        if isinstance(criterion, FiniteHorizon) and criterion.time is None and continuous:
            raise ModelError(
                "FiniteHorizon counts steps, and this model runs in continuous time, where the result would depend on "
                "the clock rate: use FiniteHorizon(time=...) or Discounted(rate=...)"
            )
        if isinstance(criterion, Discounted) and continuous and criterion.rate is None:
            raise ModelError("this model runs in continuous time, so give a discount rate: Discounted(rate=...)")
        if isinstance(criterion, Discounted) and not continuous and criterion.factor is None:
            raise ModelError("this model runs in discrete time, so give a discount factor: Discounted(0.95)")

    @property
    def is_average(self) -> bool:
        return self.decay == 0 and not self.ends

    @property
    def is_total(self) -> bool:
        return self.decay == 0 and self.ends > 0

    @property
    def free(self) -> int:
        """How many states have values that are still to be found."""
        return self.pairs.state_count - self.ends

    @cached_property
    def clock(self) -> float:
        """The fastest rate at which any pair leaves its state."""
        return self.scale * float(self.pairs.fastest.max()) or self.decay or 1.0

    def residuals(self, values: Floats) -> Floats:
        result = scores(self.pairs, self.rewards, self.scale, values)
        if self.decay:
            result -= self.decay * (values if len(values) == len(result) else values[self.pairs.owners])
        return result

    def noise(self, values: Floats, scores: Floats) -> float:
        """Give what rounding does to a residual."""
        return EPSILON * (largest(scores) + (self.clock + self.decay) * largest(values))

    def backup(self, values: Floats, rows: Indices | None = None) -> Iterate:
        """Apply the Bellman operator once, leaving the policy as it is."""
        check_deadline()
        rows = self.pairs.starts[:-1] if rows is None else rows
        best, greedy, residuals = backup(self.pairs, self.rewards, self.scale, values, rows)
        noise, leads, gains = self.noise(values, best), best - residuals, None
        if self.classes.labels is not None:
            gains = best - self.classes.centre(best.copy())
        if self.decay or gains is not None:
            losses = self.decay * values if gains is None else gains
            best -= losses
            residuals -= losses
        return Iterate(values, rows, residuals, greedy, leads, float(residuals.min()), float(best.max()), noise, gains)

    def restricted(self, rows: Indices) -> Problem:
        """Give the problem in which each state has only the given pair."""
        if self.pairs.pair_count == len(rows):
            return self
        errors = None if self.reward_errors is None else self.reward_errors[rows]
        return replace(self, pairs=self.pairs.choose(rows), rewards=self.rewards[rows], reward_errors=errors)

    def part(self, states: Indices, values: Floats, numbers: Indices, kept: Mask | None = None) -> Part:
        """Give the problem of some states, in which all others keep the given values; see `PairMatrix.part`."""
        pairs, originals, rows = self.pairs.part(states, numbers, kept)
        rewards = np.append(self.rewards[rows], self.decay * values[originals[len(states) :]])
        return Part(Problem(pairs, rewards, self.scale, self.decay, len(originals) - len(states)), originals, rows)

    def shaped(self, values: Floats) -> Problem:
        """Give the problem whose solution is what `values` still lack. It has the same gains and best policies."""
        rewards, errors = precise_residuals(self.pairs, self.rewards, self.scale, self.decay, values)
        rewards[len(rewards) - self.ends :] = errors[len(rewards) - self.ends :] = 0
        return replace(
            self, rewards=rewards, reward_errors=errors if self.reward_errors is None else errors + self.reward_errors
        )


@dataclass(frozen=True, eq=False)
class Part:
    """A problem cut out of a larger one."""

    problem: Problem
    states: Indices  # the original of each state
    rows: Indices  # the original of each pair, but those of the ends

    def start(self, whole: Start) -> Start:
        """Carry a start over. A pair that the part lacks gives way to one of the same state."""
        rows, starts, free = None, self.problem.pairs.starts, self.problem.free
        if whole.rows is not None:
            rows = starts[:-1].copy()
            taken = np.flatnonzero(self.rows == np.repeat(whole.rows[self.states[:free]], np.diff(starts[: free + 1])))
            rows[np.searchsorted(starts, taken, side="right") - 1] = taken
        return replace(whole, values=whole.values[self.states], rows=rows)


def _refuse_unpaid_switches(model: Model, ends: tuple[Mask, Mask] | None) -> None:
    """A switch's amount is spread over the stay that follows, which fails if that stay has no end."""
    if core(model).has_events and (ledger := core(model).ledger).decision_rate is not None:
        unpaid = np.flatnonzero((ledger.decision_rate == 0) & (ledger.switch_amounts() != 0))
        if ends and ledger.dwell is not None:
            unpaid = unpaid[~(ends[1][ledger.dwell[unpaid]] | ends[1][core(model).layout.owners[unpaid]])]
        if len(unpaid):
            raise ModelError(
                f"{core(model).layout.describe(unpaid[0])} pays for a switch that no event ever follows; "
                "Total() can count that only if it leads to a final state, where no action makes a difference"
            )


# An algorithm yields iterates for as long as it makes progress. When to stop is not its business.
Algorithm: TypeAlias = Callable[[Problem, Start], Iterator[Iterate]]
