"""Find the states that a start can lead to, by breadth-first search on whole arrays."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mdpkit.display import Progress
from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import Array, Indices
from mdpkit.runtime.memory import available_bytes, fits_in_memory
from mdpkit.states.lattice import Lattice, SparseGrid, search
from mdpkit.states.variables import Variables, as_column, plain
from mdpkit.states.vectors import by_position

# Each round has a fixed cost of about a millisecond, however few states it finds.
MOST_ROUNDS = 100_000


class Explorer:
    """A grid that takes in every state that is moved to. States are numbered as they are found."""

    def __init__(self, lattice: Lattice, start: Any) -> None:
        self._lattice, self._count = lattice, 0
        self._places: dict[str, Indices] = {name: np.zeros(1, np.int64) for name in lattice.axes}
        self.columns: dict[str, Array] = {}
        # The codes found, with their states, in sorted runs that halve in length, so that adding a few is cheap.
        self._runs: list[tuple[Array, Indices]] = []
        if self.move(np.zeros(1, np.int64), self._start(start))[0] < 0:
            raise ModelError(f"the start {start!r} is not a state: it is outside a variable's values, a total or where")

    def __len__(self) -> int:
        return self._count

    def view(self, rows: Indices) -> Variables:
        return Variables("state", self.columns, rows)

    def describe(self, index: int) -> str:
        return f"state ({', '.join(f'{name}={plain(column[index])!r}' for name, column in self.columns.items())})"

    def move(self, origins: Indices, changes: Mapping[str, Array]) -> Indices:
        places, inside = self._lattice.moved(self._places, origins, changes)
        rows, targets = np.flatnonzero(inside), np.full(len(origins), -1)
        codes, firsts, kinds = np.unique(self._lattice.encode(places)[rows], return_index=True, return_inverse=True)
        numbers = np.full(len(codes), -1)
        for known, states in self._runs:
            found = search(known, codes)
            numbers = np.where(found >= 0, states[found], numbers)
        if len(new := np.flatnonzero(numbers < 0)):
            numbers[new] = self._add(codes[new], {name: each[rows[firsts[new]]] for name, each in places.items()})
        targets[rows] = numbers[kinds]
        return targets

    def explore(self, visit: Callable[[Indices], float], batch: int) -> SparseGrid:
        """`visit` makes all moves from some states, and gives the bytes that the model will need for them."""
        done, needed = 0, 0.0
        for _ in range(MOST_ROUNDS):
            states = np.arange(done, min(self._count, done + batch))
            done, needed = done + len(states), needed + visit(states)
            if done == self._count:
                return SparseGrid(self._lattice, {name: each[:done] for name, each in self._places.items()})
            Progress.report(f"{self._count:,} states found")
            if not fits_in_memory(needed * self._count / done):
                raise ModelError(
                    f"{self._how_far(done)}: a model of just these would need more than the "
                    f"{available_bytes() / 2**30:,.1f} GiB of memory available"
                )
        raise ModelError(
            f"{self._how_far(done)}, after {MOST_ROUNDS:,} rounds that each found only a few; cut the variables off "
            "sooner, or leave out reachable=True, which a long, thin model does not need"
        )

    def _how_far(self, done: int) -> str:
        return (
            f"the exploration stopped at {self._count:,} states, of which {self._count - done:,} were still to be "
            f"followed, and the last found was {self.describe(self._count - 1)}"
        )

    def _start(self, start: Any) -> dict[str, Array]:
        names = list(self._lattice.axes)
        if not isinstance(start, Mapping):
            given = start if isinstance(start, tuple | list | np.ndarray) and len(names) > 1 else [start]
            start = dict(zip(names, given, strict=True)) if len(given) == len(names) else {}
        values = by_position(start, names, "start")
        if missing := [name for name in names if name not in values]:
            raise ModelError(
                f"reachable=True needs a start that gives every variable, as in start={{{missing[0]!r}: ...}}"
            )
        return {name: as_column([values[name]]) for name in names}

    def _add(self, codes: Array, places: Mapping[str, Indices]) -> Indices:
        columns = self._lattice.columns(places)
        exists = self._lattice.exists(columns)
        first, last = self._count, self._count + int(exists.sum())
        numbers = np.where(exists, first + np.cumsum(exists) - 1, -1)
        if first == last:
            return numbers
        for table, added in ((self._places, places), (self.columns, columns)):
            for name, column in added.items():
                held = table.get(name, column[:0])
                if len(held) < last or held.dtype != np.result_type(held, column):
                    held = table[name] = np.resize(held, 2 * last).astype(np.result_type(held, column), copy=False)
                held[first:last] = column[exists]
        self._count, codes, states = last, codes[exists], numbers[exists]
        while self._runs and len(self._runs[-1][0]) <= max(2 * len(codes), 1000):
            codes, states = map(np.concatenate, zip(self._runs.pop(), (codes, states), strict=True))
            order = np.argsort(codes, kind="stable")
            codes, states = codes[order], states[order]
        self._runs.append((codes, states))
        return numbers
