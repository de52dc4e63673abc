"""The one kind of linear system that mdpkit solves."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mdpkit.linalg import work
from mdpkit.linalg.arrays import (
    Floats,
    Indices,
    Mask,
    Matrix,
    best_of_each,
    csr,
    group_totals,
    keep_entries,
    largest,
    row_totals,
    run_of_each,
)
from mdpkit.linalg.blocks import Blocks
from mdpkit.linalg.kernels import Parts, frozen, parts, unsigned
from mdpkit.linalg.kernels import rows as loops
from mdpkit.linalg.operators.bellman import scores
from mdpkit.linalg.operators.pairs import PairMatrix

# A constant this many times the differences in a solution is worth a second solve to be rid of.
LARGE_OFFSET = 10


@dataclass(frozen=True, eq=False)
class Classes:
    """Sets of states without links between them; `labels` is None if all states form one."""

    labels: Indices | None = None

    def centre(self, vector: Floats) -> Floats:
        """Take off each class's mean, in place."""
        if self.labels is None:
            vector -= vector.mean()
        else:
            vector -= (np.bincount(self.labels, vector) / self._sizes)[self.labels]
        return vector

    def highest(self, vector: Floats) -> Indices:
        """Give the state with the highest entry in each class; indexing with it gives one number for each state."""
        return (
            np.argmax(vector, keepdims=True) if self.labels is None else best_of_each(vector, self.labels)[self.labels]
        )

    def totals(self, vector: Floats) -> Floats:
        """Give each state the sum over its class."""
        return vector.sum(keepdims=True) if self.labels is None else group_totals(vector, self.labels)[self.labels]

    def reordered(self, order: Indices) -> Classes:
        return self if self.labels is None else Classes(self.labels[order])

    @cached_property
    def _sizes(self) -> Indices:
        assert self.labels is not None
        return np.bincount(self.labels)


@dataclass(frozen=True, eq=False)
class System:
    """The equations ``leak[i] * x[i] + sum(weight[i, j] * (x[i] - x[j])) = b[i]``.

    The *leak* is the rate at which the chain is discounted or leaves for states whose values are known. Discounted
    values, the bias, hitting times and absorption all have this form. Every state must be able to reach a leak.

    With `classes` the leak is the same in all states. A constant added to b in one class then only adds a constant
    to x there, so solvers ignore such constants, as they must for the bias when the gain is unknown.
    """

    matrix: Matrix  # no entries on the diagonal
    leak: Floats
    diagonal: Floats  # the leak plus the weights
    middle: Indices | None = None  # for the kernels: in each row, entries before this one lie left of the diagonal
    classes: Classes | None = None
    is_transposed: bool = False  # then `matrix` holds the weights into each state, and x is a row vector

    @classmethod
    def of(
        cls,
        matrix: Matrix,
        rows: Indices,
        numbers: Indices,
        leak: Floats,
        *,
        scale: float = 1.0,
        compiled: bool,
    ) -> System:
        """Take the given rows, and renumber the columns; those numbered -1 become a leak. `leak` is changed."""
        size, kind = len(rows), matrix.indptr.dtype
        if not compiled:
            chosen = matrix[rows]
            chosen = csr(scale * chosen.data, numbers[chosen.indices], chosen.indptr, size)
            if (is_lost := chosen.indices < 0).any():
                leak += row_totals(chosen, chosen.data * is_lost)
            chosen = keep_entries(chosen, ~is_lost & (chosen.indices != run_of_each(chosen.indptr)))
            return cls(chosen, leak, leak + row_totals(chosen, chosen.data))
        indptr, middle, diagonal = np.empty(size + 1, kind), np.empty(size, kind), np.empty(size)
        source, chosen = parts(matrix), frozen(unsigned(rows))
        room = loops.place_rows(source[0], chosen, unsigned(indptr))
        indices, data = np.empty(room, kind), np.empty(room)
        copy, numbers = (unsigned(indptr), unsigned(indices), data), numbers.astype(kind, copy=False)
        count = loops.split_rows(source, chosen, numbers, scale, copy, unsigned(middle), leak, diagonal)
        return cls(csr(data[:count], indices[:count], indptr, size), leak, diagonal, middle)

    @classmethod
    def within(cls, chain: PairMatrix, inside: Mask, decay: float = 0.0) -> System:
        """Give the system of some of a chain's states; moves to the others leak."""
        states, numbers = np.flatnonzero(inside), np.where(inside, np.cumsum(inside) - 1, -1)
        return cls.of(chain.matrix, states, numbers, np.full(len(states), decay), compiled=chain.is_large)

    @classmethod
    def transposed(cls, matrix: Matrix, leak: Floats, outflow: Floats) -> System:
        """Give the transposed system of a square matrix of weights."""
        incoming, size = matrix.T.tocsr(), len(leak)
        indptr, middle, states = np.empty_like(incoming.indptr), np.empty(size, incoming.indptr.dtype), np.arange(size)
        # Its rows are sorted, so the diagonal can be dropped in place, which matters for a dense chain.
        copy, rest = (unsigned(indptr), *parts(incoming)[1:]), (unsigned(middle), np.zeros(size), np.empty(size))
        count = loops.split_rows(
            parts(incoming), frozen(unsigned(states)), states.astype(indptr.dtype), 1.0, copy, *rest
        )
        moves = csr(incoming.data[:count], incoming.indices[:count], indptr, size)
        return cls(moves, leak, leak + outflow, middle, is_transposed=True)

    @classmethod
    def empty(cls) -> System:
        nothing = np.zeros(0, np.int32)
        return cls(csr(np.zeros(0), nothing, np.zeros(1, np.int32), 0), np.zeros(0), np.zeros(0), nothing)

    @property
    def size(self) -> int:
        return len(self.leak)

    @property
    def is_compiled(self) -> bool:
        return self.middle is not None

    @property
    def pass_work(self) -> float:
        return work.of_pass(self.size, self.matrix.nnz)

    @cached_property
    def blocks(self) -> Blocks:
        return Blocks.of(self.matrix.indptr, self.matrix.indices, self.is_compiled)

    @cached_property
    def triangles(self) -> tuple[Parts, Indices, Floats]:
        """What the Gauss-Seidel kernels take."""
        assert self.middle is not None
        return parts(self.matrix), unsigned(self.middle), 1 / self.diagonal

    def part(self, states: Indices) -> System:
        """Give the system of the listed states, in that order and fit for the kernels."""
        numbers = np.full(self.size, -1, self.matrix.indices.dtype)
        numbers[states] = np.arange(len(states))
        system = System.of(self.matrix, states, numbers, self.leak[states], compiled=True)
        if self.is_transposed:
            system = replace(system, leak=self.leak[states], diagonal=self.diagonal[states], is_transposed=True)
        return replace(system, classes=self.classes and self.classes.reordered(states))

    def compiled(self) -> System:
        return self if self.is_compiled else self.part(np.arange(self.size))

    def centre(self, vector: Floats) -> Floats:
        """Take out of a residual, in place, the constants that do not count."""
        return vector if self.classes is None else self.classes.centre(vector)

    def multiply(self, vector: Floats) -> Floats:
        """Work with differences, so that a large constant in the vector costs no digits."""
        if self.is_transposed:
            return np.asarray(self.diagonal * vector - self.matrix @ vector)
        return scores(PairMatrix.of_chain(self.matrix, self.is_compiled), self.leak * vector, -1.0, vector)

    def solve_with(self, factors: Callable[[Floats], Floats], right_side: Floats) -> Floats:
        """Apply a direct solver. Where constants do not count, keep them from using up the highest states' digits."""
        solution = factors(right_side)
        if self.classes is not None:
            top = self.classes.highest(solution)
            if largest(solution[top]) > LARGE_OFFSET * largest(solution - solution[top]):
                solution = factors(right_side - self.leak * solution[top])
        return solution
