"""Choices at events written out as an ordinary model, whose size is the sum of the options.

Every term gets a clock that is at least as fast as its fastest option (uniformization; Lippman 1975). When one rings,
the process moves to a *node* of that term, where the option is chosen. The option then makes its move with the chance
of its rate over the clock's, and otherwise the process goes back.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy.sparse as sp

from mdpkit.linalg.arrays import Floats, Indices, csr, offsets, runs
from mdpkit.linalg.operators.bellman import first_best, scores
from mdpkit.linalg.operators.mixing import Mix
from mdpkit.linalg.operators.pairs import PairMatrix
from mdpkit.linalg.operators.terms import Terms
from mdpkit.runtime.memory import require_memory
from mdpkit.solvers.engine.iterate import Start
from mdpkit.solvers.engine.problem import Problem
from mdpkit.solvers.operators.form import Form

# The clocks are this much faster than they must be, so that one rings even for a term that pays but never moves.
SPARE_SPEED = 1.25
BYTES_PER_OPTION = 250.0


@dataclass(frozen=True, eq=False)
class ChoiceForm(Form):
    """The model's pairs come first, and then the options in their own order. Node t is state S + t."""

    terms: Terms

    layers_of: ClassVar[str] = "the choices"

    @classmethod
    def of(cls, terms: Terms, rewards: Floats, rate: float) -> ChoiceForm:
        options = terms.options
        require_memory(BYTES_PER_OPTION * options.pair_count, f"writing out {options.pair_count:,} options as states")
        needed = terms.fastest.sum(axis=1, keepdims=True)
        speed = SPARE_SPEED * float(needed.max()) or rate or 1.0
        clocks = (terms.fastest + (speed - needed) / terms.width).ravel()
        clock_of_option = clocks[terms.by_term.owners]

        count = options.state_count
        size = count + len(clocks)
        pair_count = len(needed)
        to_nodes = csr(clocks / speed, np.arange(count, size), terms.width * np.arange(pair_count + 1), size)
        moves = options.moves
        onward = csr(moves.data / np.repeat(clock_of_option, np.diff(moves.indptr)), moves.indices, moves.indptr, size)
        back = csr(1 - options.outflow / clock_of_option, options.owners, np.arange(options.pair_count + 1), size)
        stacked = sp.vstack([to_nodes, onward + back], format="csr")
        starts = np.append(terms.pair_starts[:-1], pair_count + terms.term_starts)
        pairs = PairMatrix(csr(stacked.data, stacked.indices, stacked.indptr, size), starts)

        # A move takes the time 1 / speed, and a visit to a node earns reward / clock.
        paid = np.append(np.zeros(pair_count), rewards * (speed / clock_of_option))
        # Two moves are discounted as one tick is: (speed / (speed + decay))^2 = speed / (speed + rate)
        decay = speed * math.expm1(math.log1p(rate / speed) / 2)
        return cls(Problem(pairs, paid, speed, decay), np.array([0, count, size]), terms)

    def start(self, start: Start, gain: float = 0.0) -> Start:
        problem = self.problem
        count = self.bounds[1]
        values = np.append(start.values, np.zeros(problem.pairs.state_count - count))
        # With the nodes at zero, score = reward + speed P v. A node's equation is score - (speed + decay) u = gain / 2.
        merits = scores(problem.pairs, problem.rewards, problem.scale, values)
        rows = first_best(problem.pairs, merits)
        if start.rows is not None:
            rows[:count] = self.terms.pairs_of(start.rows)
            rows[count + self.terms.by_term.owners[start.rows]] = self._pair_count + start.rows
        values[count:] = (merits[rows[count:]] - gain / 2) / (problem.scale + problem.decay)
        return Start(values, None if start.rows is None else rows)

    def own_rows(self, rows: Indices) -> Indices:
        count = self.bounds[1]
        return self.terms.table(rows[count:] - self._pair_count)[rows[:count]]

    def own_shares(self, shares: Mix) -> Mix:
        """A joint action's share is the product of its pair's and its options'."""
        own = super().own_shares(shares)
        owners = own.owners
        pairs = own.rows
        weights = own.weights
        joints = np.empty((len(pairs), 0), np.int64)
        for term in range(self.terms.width):
            nodes = self.bounds[1] + pairs * self.terms.width + term
            drawn = runs(shares.starts, nodes)
            so_far = np.repeat(np.arange(len(nodes)), shares.starts[nodes + 1] - shares.starts[nodes])
            owners = owners[so_far]
            pairs = pairs[so_far]
            weights = weights[so_far] * shares.weights[drawn]
            joints = np.column_stack([joints[so_far], shares.rows[drawn] - self._pair_count])
        return Mix(offsets(np.bincount(owners)), joints, weights)

    @property
    def _pair_count(self) -> int:
        return int(self.terms.pair_starts[-1])
