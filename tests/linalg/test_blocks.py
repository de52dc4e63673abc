"""Blocks against SciPy's components, on graphs that are one block or nearly so."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from mdpkit.linalg.blocks import Blocks


@pytest.mark.parametrize("kind", [np.int32, np.int64])
@pytest.mark.parametrize("cut", ["nothing", "ways in", "ways out"])
def test_one_state_can_split_a_well_linked_graph(cut, kind):
    for seed in range(30):
        random = np.random.default_rng(seed)
        links, state = random.random((200, 200)) < random.uniform(0.02, 0.3), seed * 199 // 29
        links[:, state] &= cut != "ways in"
        links[state] &= cut != "ways out"
        graph = sp.csr_array(links)
        blocks = Blocks.of(graph.indptr.astype(kind), graph.indices.astype(kind), is_large=True)
        count, labels = connected_components(graph, connection="strong")
        assert blocks.count == count == len(set(zip(labels, blocks.labels, strict=True)))
