"""An order of the states in which a Gauss-Seidel pass gives the same result sooner (Anderson and Saad 1989).

The states of a *front* have no links with each other, so the processor works on several at once. Among them, rows of
equal length go together, so it also foresees where each row ends.
"""

import numpy as np

from mdpkit.linalg.arrays import Indices
from mdpkit.linalg.kernels.iteration import number_fronts
from mdpkit.linalg.systems.system import System

# States move only within a stretch of this many, which keeps neighbours near each other in memory.
_STRETCH = 2**12
# The end of a longer row than this costs little beside its entries.
_LONG_ROW = 2**5 - 1
# The order needs a copy of the matrix, which a larger one cannot spare.
_MOST_ENTRIES = 2**24


def by_wavefronts(system: System) -> Indices | None:
    """Of two linked states, the earlier stays the earlier. Give None if a new order would not pay."""
    if system.matrix.nnz > min(_LONG_ROW * system.size, _MOST_ENTRIES):
        return None
    assert system.middle is not None
    fronts = np.zeros(system.size, np.int64)
    number_fronts(system.triangles, _STRETCH, fronts)
    indptr = system.matrix.indptr
    keys = fronts
    for lengths in (system.middle - indptr[:-1], indptr[1:] - system.middle):
        keys = keys * (_LONG_ROW + 1) + np.minimum(lengths, _LONG_ROW)
    # With its place in the stretch each key is unique, so the order does not depend on the machine's way of sorting.
    return np.argsort(keys * _STRETCH + np.arange(system.size) % _STRETCH)
