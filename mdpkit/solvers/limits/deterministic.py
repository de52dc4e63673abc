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
# So many policies have their changes tried,
MOST_STEPS = 12
# but no more than have this many entries together.
MOST_ENTRIES = 200_000
# Exceeding a limit counts by its price times each of these, so that both safe and bold changes are tried.
PENALTIES = (2.0, 20.0, 1e6)


def best_deterministic(
    lagrangian: Lagrangian, generation: Generation, mixture: Mixture, optimum: Column | None
) -> Column | None:
    if optimum and not optimum.policy.is_random:
        return optimum
    first = list(lagrangian.columns)
    if optimum:
        first += map(lagrangian.deterministic, _roundings(optimum.policy))
    tried = _Search(lagrangian, generation, mixture, first).run()
    for column in sorted(tried, key=lambda column: -column.reward):
        if generation.keeps(column.figures) and not lagrangian.lacks_start(column.policy):
            return column
    return None


class _Search:
    def __init__(self, lagrangian: Lagrangian, generation: Generation, mixture: Mixture, first: list[Column]) -> None:
        self._lagrangian = lagrangian
        self._generation = generation
        self._prices = np.maximum(mixture.prices * generation.scales, 1e3 * generation.wanted(mixture.ceiling))
        self._tried = {column.policy.rows.tobytes(): column for column in first}
        self._waiting = list(first)

    def run(self) -> list[Column]:
        """Give all the policies that were evaluated."""
        steps = min(MOST_STEPS, MOST_ENTRIES // (self._lagrangian.problem.pairs.matrix.nnz + 1))
        for penalty in itertools.islice(itertools.cycle(PENALTIES), steps):
            if not self._waiting:
                break
            merits = self._merit(np.array([column.figures for column in self._waiting]), penalty)
            self._try_changes(self._waiting.pop(int(merits.argmax())))
        return list(self._tried.values())

    def _merit(self, figures: Floats, penalty: float) -> Floats:
        fine = np.maximum(self._generation.excesses(figures), 0) @ self._prices
        return np.asarray(figures[..., 0] - penalty * fine)

    def _try_changes(self, column: Column) -> None:
        """Under each penalty, evaluate the most promising change that is new."""
        changes = _changes(self._lagrangian, column)
        if changes is None:
            return
        useful = np.flatnonzero(np.abs(changes[:, 1:] / self._generation.scales).max(axis=1) > 1e-6)
        owners = self._lagrangian.problem.pairs.owners
        for penalty in PENALTIES:
            ranks = np.argsort(-self._merit(column.figures + changes[useful], penalty))
            for pair in useful[ranks[: 2 * MOST_STEPS]]:
                rows = column.policy.rows.copy()
                rows[owners[pair]] = pair
                if rows.tobytes() not in self._tried:
                    changed = self._tried[rows.tobytes()] = self._lagrangian.deterministic(rows)
                    self._waiting.append(changed)
                    break


def _changes(lagrangian: Lagrangian, column: Column) -> Floats | None:
    """Predict how taking each pair changes the figures: by its advantage, times the time spent in its state."""
    values = _values(lagrangian, column)
    if values is None or not np.isfinite(values).all():
        return None
    problem = lagrangian.problem
    owners = problem.pairs.owners
    by_figure = zip(lagrangian.amounts, values, strict=True)
    every = np.array([scores(problem.pairs, amounts, problem.scale, own) for amounts, own in by_figure])
    advantages = every - every[:, column.policy.rows[owners]]
    return np.asarray(advantages * column.occupation[owners]).T


def _values(lagrangian: Lagrangian, column: Column) -> Floats | None:
    """Give the policy's values, or its bias, for each figure; None if they cannot be found."""
    problem = lagrangian.problem
    chain = lagrangian.chain(column.policy)
    amounts = lagrangian.amounts[:, column.policy.rows]
    is_free = np.ones(chain.state_count, bool)
    if not problem.decay:
        if closed_classes(chain).max():
            return None
        is_free[column.occupation.argmax()] = False  # the bias is zero in the busiest state
        gains = column.figures / column.occupation.sum()
        amounts = amounts - gains[:, None]
    values = np.zeros(amounts.shape)
    if problem.scale:
        solver = AccurateSolver(System.within(chain, is_free, problem.decay / problem.scale))
        try:
            values[:, is_free] = [solver.solve(each[is_free] / problem.scale) for each in amounts]
        except ConvergenceError:
            return None
    return values


def _roundings(policy: Mix) -> Iterator[Indices]:
    """Give the deterministic policies that take one of each state's choices."""
    drawing = np.flatnonzero(np.diff(policy.starts) > 1)
    options = (policy.rows[policy.starts[state] : policy.starts[state + 1]] for state in drawing)
    for chosen in itertools.islice(itertools.product(*options), MOST_ROUNDINGS):
        rows = policy.rows[policy.starts[:-1]]
        rows[drawing] = chosen
        yield rows
