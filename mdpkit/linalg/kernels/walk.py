"""A random walk, to find states that a chain visits often."""

from mdpkit.linalg.arrays import Array, Floats
from mdpkit.linalg.kernels import kernel


@kernel
def count_visits(
    indptr: Array, indices: Array, data: Floats, outflow: Floats, state: int, draws: Floats, visits: Floats
) -> None:
    """Jump once for each uniform draw, counting the second half of the walk."""
    for step in range(len(draws)):
        remaining = draws[step] * outflow[state]
        for entry in range(indptr[state], indptr[state + 1]):
            remaining -= data[entry]
            if remaining <= 0:
                state = indices[entry]
                break
        if 2 * step >= len(draws):
            visits[state] += 1
