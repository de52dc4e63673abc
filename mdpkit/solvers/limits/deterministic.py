"""Search for a good deterministic policy that keeps the limits. Finding the best is NP-hard (Feinberg 2000).

The search starts from the policies that the optimum mixes, and changes one state's action at a time. Each policy's
advantages predict what such a change does to its figures, and the most promising changes are evaluated.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from mdpkit.errors import ConvergenceError
from mdpkit.linalg.arrays import Floats, Indices
from mdpkit.linalg.graphs.paths import closed_classes
from mdpkit.linalg.operators.bellman import scores
from mdpkit.linalg.operators.mixing import Mix
from mdpkit.linalg.systems.accurate import AccurateSolver
from mdpkit.linalg.systems.system import System
from mdpkit.solvers.limits.generation import Generation, Mixture
from mdpkit.solvers.limits.lagrangian import Column, Lagrangian

MOST_ROUNDINGS = 64
# So many policies have their changes tried, but no more than have this many entries together.
MOST_STEPS, MOST_ENTRIES = 12, 200_000
# Exceeding a limit counts by its price times each of these, so that both safe and bold changes are tried.
PENALTIES = (2.0, 20.0, 1e6)


def best_deterministic(
    lagrangian: Lagrangian, generation: Generation, mixture: Mixture, optimum: Column | None
) -> Column | None:
    if optimum and not optimum.policy.is_random:
        return optimum
    tried = [*lagrangian.columns, *map(lagrangian.deterministic, _roundings(optimum.policy) if optimum else ())]
    prices = np.maximum(mixture.prices * generation.scales, 1e3 * generation.wanted(mixture.ceiling))

    def merit(figures: Floats, penalty: float) -> Floats:
        return np.asarray(figures[..., 0] - penalty * (np.maximum(generation.excesses(figures), 0) @ prices))

    pairs, waiting = lagrangian.problem.pairs, list(tried)
    seen = {column.policy.rows.tobytes() for column in tried}
    for penalty in itertools.islice(
        itertools.cycle(PENALTIES), min(MOST_STEPS, MOST_ENTRIES // (pairs.matrix.nnz + 1))
    ):
        if not waiting:
            break
        column = waiting.pop(int(merit(np.array([each.figures for each in waiting]), penalty).argmax()))
        if (changes := _changes(lagrangian, column)) is None:
            continue
        useful = np.flatnonzero(np.abs(changes[:, 1:] / generation.scales).max(axis=1) > 1e-6)
        for each in PENALTIES if len(useful) else ():
            for pair in useful[np.argsort(-merit(column.figures + changes[useful], each))][: 2 * MOST_STEPS]:
                rows = column.policy.rows.copy()
                rows[pairs.owners[pair]] = pair
                if rows.tobytes() not in seen:
                    seen.add(rows.tobytes())
                    tried.append(lagrangian.deterministic(rows))
                    waiting.append(tried[-1])
                    break
    kept = sorted((each for each in tried if generation.keeps(each.figures)), key=lambda each: -each.figures[0])
    return next(
        (each for each in kept if lagrangian.has_start or not closed_classes(lagrangian.chain(each.policy)).max()), None
    )


def _changes(lagrangian: Lagrangian, column: Column) -> Floats | None:
    """Predict how taking each pair changes the figures, if the time spent in its state stays as it is."""
    problem, rows, chain = lagrangian.problem, column.policy.rows, lagrangian.chain(column.policy)
    amounts, free, owners = lagrangian.amounts, np.ones(len(rows), bool), problem.pairs.owners
    values = np.zeros((len(amounts), len(rows)))
    if not problem.decay:
        if closed_classes(chain).max():
            return None
        free[column.occupation.argmax()] = False
    gains = 0 * column.figures if problem.decay else column.figures / column.occupation.sum()
    if problem.scale:
        solver = AccurateSolver(System.within(chain, free, problem.decay / problem.scale))
        try:
            values[:, free] = [solver.solve(each[free] / problem.scale) for each in amounts[:, rows] - gains[:, None]]
        except ConvergenceError:
            return None
    if not np.isfinite(values).all():
        return None
    found = np.array([scores(problem.pairs, *each) for each in zip(amounts, itertools.repeat(problem.scale), values)])
    return np.asarray((found - found[:, rows[owners]]) * column.occupation[owners]).T


def _roundings(policy: Mix) -> Iterator[Indices]:
    """Give the deterministic policies that take one of each state's choices."""
    drawing = np.flatnonzero(np.diff(policy.starts) > 1)
    options = (policy.rows[policy.starts[state] : policy.starts[state + 1]] for state in drawing)
    for chosen in itertools.islice(itertools.product(*options), MOST_ROUNDINGS):
        rows = policy.rows[policy.starts[:-1]]
        rows[drawing] = chosen
        yield rows
