"""Transition matrices in mdpkit's own file."""

from typing import Any

import numpy as np

from mdpkit.chains.validation import SUM_TOLERANCE, Describe, check_entries
from mdpkit.io.limits import check_limit
from mdpkit.io.native.archive import Archive, expect, expect_ascending
from mdpkit.linalg.arrays import Indices, Matrix, csr, row_totals
from mdpkit.linalg.operators.pairs import PairMatrix
from mdpkit.states import Space


def is_continuous(node: dict[str, Any]) -> bool:
    expect(node["time"] in ("discrete", "continuous"), f"its time is {node['time']!r}")
    return bool(node["time"] == "continuous")


def dump_matrix(matrix: Matrix) -> dict[str, Any]:
    matrix = matrix if matrix.has_sorted_indices else matrix.sorted_indices()
    return {"data": matrix.data, "indices": matrix.indices, "indptr": matrix.indptr}


def load_matrix(
    node: dict[str, Any], archive: Archive, starts: Indices, states: Space, describe: Describe, *, continuous: bool
) -> PairMatrix:
    indptr = archive.offsets(node["indptr"], int(starts[-1]))
    size = int(indptr[-1])
    check_limit("its matrix", "transitions", size)
    indices = archive.indices(node["indices"], size, len(states))
    expect_ascending(indices, indptr, "the columns of a row")
    data = archive.array(node["data"], "f", size)
    pairs = PairMatrix(csr(data, indices, indptr, len(states)), starts)
    check_entries(pairs.matrix, "rate" if continuous else "probability", describe, states)
    if not continuous:
        misses = np.abs(row_totals(pairs.matrix, pairs.matrix.data) - 1)
        expect(misses.max() <= SUM_TOLERANCE, f"probabilities of {describe(int(misses.argmax()))} do not sum to 1")
    return pairs
