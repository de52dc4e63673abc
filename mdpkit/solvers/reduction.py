"""Merge end components into single states that may stop, leaving a problem that ends."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from mdpkit.linalg.arrays import Floats, Indices, Mask, csr, offsets
from mdpkit.linalg.graphs.paths import routes
from mdpkit.linalg.operators.bellman import first_best
from mdpkit.linalg.operators.pairs import PairMatrix
from mdpkit.solvers.problem import Problem


@dataclass(frozen=True, eq=False)
class Reduction:
    original: PairMatrix
    inside: Mask  # the original pairs that stay in their component
    problem: Problem  # the components come first and the terminal state last
    places: Indices  # each original state's place in `problem`
    origins: Indices  # each of its pairs' original, or -1 for stopping

    @classmethod
    def of(cls, problem: Problem, components: Indices, inside: Mask, stop_values: Floats) -> "Reduction":
        pairs, count = problem.pairs, len(stop_values)
        places = np.where(components >= 0, components, count + np.cumsum(components < 0) - 1)
        terminal = int(places.max()) + 1
        kept = np.flatnonzero(~inside)
        leaving = pairs.matrix[kept]
        pace = 2.0 ** np.round(np.log2(problem.clock / problem.scale))
        stops = csr(
            np.full(count, pace), np.full(count, terminal), np.minimum(np.arange(count + 2), count), terminal + 1
        )
        matrix = sp.vstack(
            [stops, csr(leaving.data, places[leaving.indices], leaving.indptr, terminal + 1)], format="csr"
        )
        owners = np.concatenate([np.arange(count), [terminal], places[pairs.owners[kept]]])
        order = np.argsort(owners, kind="stable")
        rewards = np.concatenate([problem.scale * pace * stop_values, [0], problem.rewards[kept]])[order]
        merged = Problem(
            PairMatrix(matrix[order], offsets(np.bincount(owners)), pairs.is_large), rewards, problem.scale, ends=1
        )
        return cls(pairs, inside, merged, places, np.concatenate([np.full(count + 1, -1), kept])[order])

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
        merged = self.problem.pairs.starts[:-1].copy()
        taken = np.flatnonzero((self.origins >= 0) & (rows[self.original.owners[self.origins]] == self.origins))
        merged[self.problem.pairs.owners[taken]] = taken
        return merged

    def expand_rows(self, rows: Indices, staying: Indices | None = None) -> Indices:
        """Carry a policy back; within a component, all states head for the one that takes the way out.

        In a component that stops they take the `staying` pairs, by default any that stay.
        """
        chosen = self.origins[rows]
        chosen = chosen[chosen >= 0]
        exits = np.zeros(len(self.places), bool)
        exits[self.original.owners[chosen]] = True
        staying = first_best(self.original, self.inside.astype(float)) if staying is None else staying
        expanded = routes(self.original, self.inside, exits, staying).copy()
        expanded[self.original.owners[chosen]] = chosen
        return expanded
