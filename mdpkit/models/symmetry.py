"""Check that the rules treat alike the positions of a vector that is declared interchangeable."""

from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np

from mdpkit.cores import core
from mdpkit.errors import ModelError, warn
from mdpkit.linalg.arrays import Array, Floats, Indices
from mdpkit.states import Space
from mdpkit.states.vectors import positions

SAMPLE_SIZE = 32

# From some states, the variables that rules are to see in them, and a value for every state,
# to the score of each pair and where each state's pairs begin.
Scorer: TypeAlias = Callable[[Indices, Mapping[str, Array], Floats], tuple[Floats, Indices]]


def check_symmetry(vector: str, states: Space, score: Scorer) -> None:
    if not _is_symmetric(vector, states, score):
        warn(
            f"the positions of {vector!r} are declared interchangeable, but the rules treat them differently. The "
            "model is right only if that is meant for positions which are always in ascending order"
        )


def _is_symmetric(vector: str, states: Space, score: Scorer) -> bool:
    """Shuffle the vector in some states. For any values, the best and the worst action must score as before."""
    generator = np.random.default_rng(0)
    sample = generator.integers(len(states), size=SAMPLE_SIZE)
    values = generator.random(len(states))
    in_order = {name: column[sample] for name, column in core(states).columns.items()}
    shuffled = _shuffled(in_order, vector, generator)

    def extremes(shown: Mapping[str, Array]) -> Floats:
        scores, starts = score(sample, shown, values)
        worst = np.minimum.reduceat(scores, starts[:-1])
        best = np.maximum.reduceat(scores, starts[:-1])
        return np.array([worst, best])

    try:
        return np.allclose(extremes(in_order), extremes(shuffled), rtol=1e-9, atol=1e-9)
    except ModelError:
        return False


def _shuffled(columns: dict[str, Array], vector: str, generator: np.random.Generator) -> dict[str, Array]:
    names = positions(vector, columns)
    table = np.column_stack([columns[name] for name in names])
    table = generator.permuted(table, axis=1)
    return columns | dict(zip(names, table.T, strict=True))
