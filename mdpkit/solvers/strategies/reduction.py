"""Merge end components into single states that may stop, leaving a problem that ends."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from mdpkit.linalg.arrays import Floats, Indices, Mask, csr, offsets
from mdpkit.linalg.graphs.paths import routes
from mdpkit.linalg.operators.bellman import first_best
from mdpkit.linalg.operators.pairs import PairMatrix
from mdpkit.solvers.engine.problem import Problem


@dataclass(frozen=True, eq=False)
class Reduction:
    original: PairMatrix
    inside: Mask  # the original pairs that stay in their component
    problem: Problem  # the components come first and the terminal state last
    places: Indices  # each original state's place in `problem`
    origins: Indices  # each of its pairs' original, or -1 for stopping

    @classmethod
    def of(cls, problem: Problem, components: Indices, inside: Mask, stop_values: Floats) -> Reduction:
        """Each component gets a pair that stops for its value, and keeps the pairs that leave it."""
        pairs = problem.pairs
        count = len(stop_values)
        is_outside = components < 0
        places = np.where(is_outside, count + np.cumsum(is_outside) - 1, components)
        terminal = int(places.max()) + 1

        # A row to the terminal state for each component, and an empty one for that state. A power of two is exact.
        pace = 2.0 ** np.round(np.log2(problem.clock / problem.scale))
        stop_starts = np.minimum(np.arange(count + 2), count)
        stopping = csr(np.full(count, pace), np.full(count, terminal), stop_starts, terminal + 1)
        stop_rewards = problem.scale * pace * stop_values

        kept = np.flatnonzero(~inside)
        leaving = pairs.matrix[kept]
        leaving = csr(leaving.data, places[leaving.indices], leaving.indptr, terminal + 1)

        owners = np.concatenate([np.arange(count), [terminal], places[pairs.owners[kept]]])
        order = np.argsort(owners, kind="stable")
        matrix = sp.vstack([stopping, leaving], format="csr")[order]
        rewards = np.concatenate([stop_rewards, [0], problem.rewards[kept]])[order]
        origins = np.concatenate([np.full(count + 1, -1), kept])[order]
        merged = PairMatrix(matrix, offsets(np.bincount(owners)), pairs.is_large)
        return cls(pairs, inside, Problem(merged, rewards, problem.scale, ends=1), places, origins)

    @property
    def known(self) -> Mask:
        """Marks the terminal state."""
        return np.arange(self.problem.pairs.state_count) >= self.problem.free

    def merge(self, values: Floats) -> Floats:
        merged = np.zeros(self.problem.pairs.state_count)
        merged[self.places] = values
        return merged

    def merge_rows(self, rows: Indices) -> Indices:
        """Carry a policy over; a component takes one of its states' ways out, and stops if they take none."""
        is_taken = rows[self.original.owners[self.origins]] == self.origins
        taken = np.flatnonzero(is_taken & (self.origins >= 0))
        merged = self.problem.first_rows.copy()
        merged[self.problem.pairs.owners[taken]] = taken
        return merged

    def expand_rows(self, rows: Indices, staying: Indices | None = None) -> Indices:
        """Carry a policy back; within a component, all states head for the one that takes the way out.

        In a component that stops they take the `staying` pairs, by default any that stay.
        """
        if staying is None:
            staying = first_best(self.original, self.inside.astype(float))
        chosen = self.origins[rows]
        chosen = chosen[chosen >= 0]
        exits = np.zeros(len(self.places), bool)
        exits[self.original.owners[chosen]] = True
        expanded = routes(self.original, self.inside, exits, staying).copy()
        expanded[self.original.owners[chosen]] = chosen
        return expanded
