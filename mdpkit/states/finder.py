"""Find many states at once by their variables."""

from collections.abc import Iterable, Mapping

import numpy as np

from mdpkit.linalg.arrays import Array, Indices
from mdpkit.states.lattice import Lattice, search
from mdpkit.states.space import Space


class Finder:
    """The `names` are variables that tell the states apart."""

    def __init__(self, states: Space, names: Iterable[str]) -> None:
        columns = {name: states.variables[name] for name in names}
        self._lattice = Lattice("state", {name: _levels(column) for name, column in columns.items()})
        codes = self._lattice.encode(self._places(columns))
        self._order = np.argsort(codes)
        self._codes = codes[self._order]

    def find(self, columns: Mapping[str, Array]) -> Indices:
        """Give each point's state, or -1."""
        places = self._places(columns)
        found = search(self._codes, self._lattice.encode(places))
        exists = np.all([found >= 0, *(place >= 0 for place in places.values())], axis=0)
        return np.where(exists, self._order[found], -1)

    def _places(self, columns: Mapping[str, Array]) -> dict[str, Indices]:
        return {name: axis.locate(np.asarray(columns[name])) for name, axis in self._lattice.axes.items()}


def _levels(column: Array) -> Iterable[object]:
    if column.dtype.kind == "i":
        return range(column.min(), column.max() + 1)
    return list(dict.fromkeys(column.tolist()))
