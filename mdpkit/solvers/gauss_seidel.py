"""Gauss-Seidel value iteration (Puterman, section 6.3.3), block by block. One pass solves all that is acyclic."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mdpkit.linalg.arrays import EPSILON, Floats, Indices, largest
from mdpkit.linalg.kernels import bellman as loops
from mdpkit.linalg.kernels import frozen, parts, unsigned
from mdpkit.runtime.threads import pieces
from mdpkit.solvers.problem import Iterate, Problem, Start
from mdpkit.solvers.tolerance import Tolerance

# Policy iteration costs about this many passes, so blocks that need more are left to it.
MOST_PASSES = 150
# Passes over a large block before their progress is first judged, which lets news cross it; and between two looks.
FIRST_PASSES, PASSES_PER_LOOK = 32, 4


def suits(problem: Problem) -> bool:
    """Without the compiler, only a single pass is quicker than the other methods."""
    if problem.blocks is None:
        return False
    if not problem.pairs.is_large:
        return len(problem.blocks) > problem.free
    return problem.ends > 0 or len(problem.blocks) > 2


def gauss_seidel(problem: Problem, start: Start) -> Iterator[Iterate]:
    """Yield iterates for as long as the passes promise to finish sooner than policy iteration would."""
    assert problem.blocks is not None
    values, rows = start.values, problem.pairs.starts[:-1] if start.rows is None else start.rows
    passes = PASSES_PER_LOOK if len(problem.blocks) == 2 and problem.free > 1 else MOST_PASSES
    values, rows, negligible, earlier = values.copy(), rows.copy(), start.negligible, math.inf
    reason = "one backward pass" if len(problem.blocks) > problem.free else "Gauss-Seidel passes"
    for done in itertools.count(passes, passes):
        change = relax(problem, values, rows, range(passes), negligible)
        goal = max(negligible.at(size := largest(values)), EPSILON * size)
        contraction, earlier = min((change / earlier) ** (1 / passes), 1.0), change
        left = max(MOST_PASSES - done, PASSES_PER_LOOK)
        is_slow = passes == MOST_PASSES or (done >= FIRST_PASSES and not change * contraction**left <= goal)
        if change <= goal or is_slow or done >= 2 * MOST_PASSES:
            iterate = problem.backup(values.copy(), rows.copy()).improved()
            horizon = 4 / problem.clock / max(1 - contraction, 1 / MOST_PASSES)
            yield replace(iterate, horizon=horizon, method="value_iteration", reason=reason)
            if not 0 < change <= goal or iterate.is_at_noise:
                return
            negligible, earlier = negligible.times(1e-3), math.inf


def relax(
    problem: Problem,
    values: Floats,
    rows: Indices,
    passes: range,
    negligible: Tolerance,
    level: float = 0.0,
    least: float = -math.inf,
) -> float:
    """Change values and pairs in place, and give the largest change left in a block; see the kernel."""
    pairs, blocks = problem.pairs, np.array([0, problem.free]) if problem.blocks is None else problem.blocks
    # A pair costs Python as much as three entries, and a state as much as five.
    kernel = loops.gauss_seidel.sized(
        math.inf if pairs.is_large else pairs.matrix.nnz + 3 * pairs.pair_count + 5 * problem.free
    )
    model = unsigned(pairs.starts), parts(pairs.matrix), (frozen(problem.rewards), problem.scale, values)
    equation, limits = (problem.decay, level, least), (negligible.atol, max(negligible.rtol, EPSILON))

    def run(part: Indices, first: int, last: int, is_fresh: bool = False) -> float:
        return float(kernel(part, *model, equation, (first, last, *map(float, limits)), is_fresh, unsigned(rows)))

    if len(blocks) > 2 or len(parts_of_block := pieces(problem.free, len(passes) * pairs.matrix.nnz)) == 1:
        return run(blocks, passes.start, passes.stop, not values[: problem.free].any())
    # A huge block is cut up, so that Ctrl-C and time limits are heard.
    changes = [
        max(run(np.array(piece), number, number + 1) for piece in parts_of_block[:: -1 if number % 2 else 1])
        for number in passes
    ]
    return changes[-1]
