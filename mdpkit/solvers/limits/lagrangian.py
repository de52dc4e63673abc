"""The two things that column generation asks of the engine: the best policy at some prices, and a policy's figures.

The *figures* of a policy are its reward and then each limited quantity, from the start. All are linear in its
*occupation*: the share of time in each pair or, under a discount, the discounted time.
"""

from __future__ import annotations

import copy
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mdpkit.chains.long_run import LongRun, visits
from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import Floats, Indices, Mask, span
from mdpkit.linalg.graphs.paths import closed_classes
from mdpkit.linalg.operators.mixing import Mix
from mdpkit.linalg.operators.pairs import PairMatrix
from mdpkit.linalg.stationary.guesses import Precedents
from mdpkit.solvers.engine.answer import Answer
from mdpkit.solvers.engine.failures import GiveUpError
from mdpkit.solvers.engine.iterate import Start
from mdpkit.solvers.engine.problem import Problem
from mdpkit.solvers.engine.tolerance import Tolerance
from mdpkit.solvers.limits.question import quantity_model
from mdpkit.solvers.objectives.stationary import StationaryObjective
from mdpkit.solvers.operators import operator_of
from mdpkit.solvers.strategies.job import Job

# A limit counts as kept if it is exceeded by no more than this share of its scale.
SLACK = 1e-9


class Column(NamedTuple):
    """A policy whose weights are shares of time, with the time that it spends in each state, and its figures."""

    policy: Mix
    occupation: Floats
    figures: Floats
    errors: Floats  # of the figures

    @property
    def reward(self) -> float:
        return float(self.figures[0])


class Priced(NamedTuple):
    """The best policy for a weighted sum of the figures."""

    column: Column
    ceiling: float  # no policy's sum exceeds this


class Lagrangian:
    """`amounts` has a row for each figure, with what each pair adds to it. `columns` are the policies found so far.

    The first solve begins from `first`. `method` names the algorithm that finished the latest.
    """

    def __init__(
        self,
        objective: StationaryObjective[Any],
        job: Job,
        names: Sequence[str],
        start: Floats | None,
        first: Start | None = None,
    ) -> None:
        self._objective = objective
        self._job = job
        self.form = objective.operator().form()
        self.problem = self.form.problem
        quantities = [operator_of(quantity_model(objective.model, name), objective.discount) for name in names]
        self.amounts = np.array([self.problem.rewards, *(each.form().problem.rewards for each in quantities)])
        self.has_start = start is not None
        known = np.ones(1) if start is None else start  # without a start, any state will do
        self.start = np.pad(known, (0, self.problem.pairs.state_count - len(known)))
        self._moves_per_period = 1 if self.problem.decay else self.form.depth
        self._solved: deque[tuple[Floats, Start]] = deque(maxlen=4)  # the latest weights, with their solutions
        self._precedents: Precedents | None = Precedents()
        self._first = Start(np.zeros(len(self.start))) if first is None else self.form.start(first)
        self._kept: Mask | None = None
        self.columns: list[Column] = []
        self.method = ""

    def among(self, kept: Mask) -> Lagrangian:
        """Begin a search of its own among the policies that take only some pairs."""
        twin = copy.copy(self)
        vars(twin).update(_kept=kept, _solved=deque(maxlen=self._solved.maxlen), columns=[])
        return twin

    def best(self, weights: Floats, tolerance: Tolerance) -> Priced:
        problem = replace(self.problem, rewards=weights @ self.amounts)
        job = self._job.aiming_at(self.form.tolerance(tolerance))
        answer = self._solve(problem, self._guess(weights), job)
        self.method = answer.method
        is_usable = answer.wants_digits and answer.bound < np.inf  # its bound goes into the ceiling
        if answer.failure and not is_usable:
            raise GiveUpError(answer.failure)
        if not self.has_start and span(answer.outcome) > 2 * answer.bound:
            raise self.needing_start()
        self._solved.append((weights, Start(answer.values, answer.rows)))
        column = self.deterministic(answer.rows)
        if not any(column is known for known in self.columns):
            self.columns.append(column)
        return Priced(column, self._moves_per_period * (float(self.start @ answer.outcome) + answer.bound))

    def deterministic(self, rows: Indices) -> Column:
        for column in self.columns:
            if np.array_equal(column.policy.rows, rows):
                return column
        return self.column(Mix(np.arange(len(rows) + 1), rows, np.ones(len(rows))))

    def column(self, policy: Mix) -> Column:
        chain = self.chain(policy)
        problem = self.problem
        if problem.decay:
            everywhere = np.ones(chain.state_count, bool)
            found = visits(chain, everywhere, self.start, problem.scale, problem.decay, self._precedents)
        else:
            found = LongRun(chain, self._precedents).limit(self.start)
        occupation = self._moves_per_period * found.probabilities
        amounts = self.amounts[:, policy.rows] * policy.weights
        sizes = np.abs(amounts) @ occupation[policy.owners]
        errors = np.abs(amounts) @ (self._moves_per_period * found.errors)[policy.owners]
        if self._precedents and (errors > SLACK * sizes).any():
            self._precedents = None  # some figure rests on rare states, which only the slower way resolves
            return self.column(policy)
        return Column(policy, occupation, amounts @ occupation[policy.owners], errors)

    def with_transients(self, column: Column) -> Floats:
        """Give the occupation, with the expected time in each transient state in place of its zero."""
        chain = self.chain(column.policy)
        return column.occupation + visits(chain, ~LongRun(chain).recurrent, self.start).probabilities

    def chain(self, policy: Mix) -> PairMatrix:
        choices = self.problem.pairs.choose(policy.rows)
        return policy.averaged(replace(choices, starts=policy.starts)) if policy.is_random else choices

    def lacks_start(self, policy: Mix) -> bool:
        """Tell whether the policy's figures depend on a start that was not given."""
        return not self.has_start and bool(closed_classes(self.chain(policy)).max() > 0)

    def needing_start(self) -> ModelError:
        first = self._objective.model.states.label(0)
        return ModelError(
            f"the long run depends on the start, so the limits do too: pass start=, such as start={first!r}"
        )

    def _solve(self, problem: Problem, start: Start, job: Job) -> Answer:
        if self._kept is None:
            return self._objective.solve(problem, start, job)
        part = problem.part(np.arange(len(start.values)), start.values, self._kept)
        answer = self._objective.solve(part.problem, part.start(start), job)
        return replace(answer, rows=part.original_rows(answer.rows))

    def _guess(self, weights: Floats) -> Start:
        """Start from the solution for the nearest weights."""
        if not self._solved:
            return self._first
        scale = np.abs(self.columns[0].figures) + np.abs(self.columns[-1].figures)
        return min(self._solved, key=lambda solved: np.abs(solved[0] - weights) @ scale)[1]
