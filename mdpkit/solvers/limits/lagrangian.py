"""The two things that column generation asks of the engine: the best policy at some prices, and a policy's figures.

The *figures* of a policy are its reward and then each limited quantity, from the start. All are linear in its
*occupation*: the share of time in each pair or, under a discount, the discounted time.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mdpkit.chains.long_run import LongRun, visits
from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import Floats, Indices, span
from mdpkit.linalg.operators.mixing import Mix
from mdpkit.linalg.operators.pairs import PairMatrix
from mdpkit.linalg.stationary.guesses import Precedents
from mdpkit.solvers.failures import GiveUpError
from mdpkit.solvers.forms import Form
from mdpkit.solvers.limits.question import quantity_model
from mdpkit.solvers.problem import Start
from mdpkit.solvers.task import Task
from mdpkit.solvers.tolerance import Tolerance

# A limit counts as kept if it is exceeded by no more than this share of its scale.
SLACK = 1e-9


class Column(NamedTuple):
    """A policy whose weights are shares of time, with the time that it spends in each state, and its figures."""

    policy: Mix
    occupation: Floats
    figures: Floats
    errors: Floats  # of the figures


class Lagrangian:
    def __init__(self, task: Task, names: Sequence[str], start: Floats | None) -> None:
        self._task, self.form, self.has_start = task, Form.of(task.model, task.criterion), start is not None
        self.problem = self.form.problem
        others = (Form.of(quantity_model(task.model, name), task.criterion).problem.rewards for name in names)
        self.amounts, count = np.array([self.problem.rewards, *others]), self.problem.pairs.state_count
        self.start = 1.0 * (np.arange(count) == 0) if start is None else np.pad(start, (0, count - len(start)))
        self._periods = 1 if self.problem.decay else self.form.layers.depth
        self._solved: list[tuple[Floats, Start]] = []
        self._precedents: Precedents | None = Precedents()
        self.columns: list[Column] = []

    def best(self, weights: Floats, tolerance: Tolerance) -> tuple[Column, float]:
        """Maximize a weighted sum of the figures. Give the policy, and a number that no policy's sum exceeds."""
        problem = replace(self.problem, rewards=weights @ self.amounts)
        answer = self._task.solve(problem, self._guess(weights), self.form.tolerance(tolerance))
        if answer.failure and not (answer.failure.wants_digits and answer.bound < np.inf):
            raise GiveUpError(answer.failure)
        outcome = answer.values if answer.gains is None else answer.gains
        if not self.has_start and span(outcome) > 2 * answer.bound:
            raise self.needing_start()
        self._solved = [*self._solved[-3:], (weights, Start(answer.values, answer.rows))]
        ceiling = self._periods * (float(self.start @ outcome) + answer.bound)
        column = self.deterministic(answer.rows)
        if not any(column is known for known in self.columns):
            self.columns.append(column)
        return column, ceiling

    def deterministic(self, rows: Indices) -> Column:
        known = (column for column in self.columns if np.array_equal(column.policy.rows, rows))
        return next(known, None) or self.column(Mix(np.arange(len(rows) + 1), rows, np.ones(len(rows))))

    def column(self, policy: Mix) -> Column:
        chain, decay = self.chain(policy), self.problem.decay
        if decay:
            found = visits(
                chain, np.ones(chain.state_count, bool), self.start, self.problem.scale, decay, self._precedents
            )
        else:
            found = LongRun(chain, self._precedents).limit(self.start)
        occupation, errors = (self._periods * each for each in found)
        amounts = self.amounts[:, policy.rows] * policy.weights
        sizes, errors = (np.abs(amounts) @ each[policy.owners] for each in (occupation, errors))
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

    def needing_start(self) -> ModelError:
        first = self._task.model.states.label(0)
        return ModelError(
            f"the long run depends on the start, so the limits do too: pass start=, such as start={first!r}"
        )

    def _guess(self, weights: Floats) -> Start:
        if not self._solved:
            return Start(np.zeros(len(self.start)))
        scale = np.abs(self.columns[0].figures) + np.abs(self.columns[-1].figures)
        return min(self._solved, key=lambda solved: np.abs(solved[0] - weights) @ scale)[1]
