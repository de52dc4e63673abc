"""Count the work that the engine does, so that tests of speed need no clock."""

from contextlib import contextmanager

import numpy as np
import pytest

from mdpkit.linalg import work
from mdpkit.linalg.kernels import Kernel, bellman, minimum_degree
from mdpkit.linalg.operators.pairs import PairMatrix
from mdpkit.linalg.systems.direct.band_elimination import BandElimination
from mdpkit.linalg.systems.direct.elimination import Elimination
from mdpkit.linalg.systems.direct.factorization import Factorizer


class OverBudgetError(Exception):
    pass


class Effort:
    def __init__(self, budget):
        self.work, self.kernel_calls, self.longest_call, self._budget = 0.0, 0, 0.0, budget

    def add(self, amount):
        self.work, self.longest_call = self.work + amount + work.CALL, max(self.longest_call, amount)
        if self.work > self._budget:
            raise OverBudgetError


def _size(argument):
    return max(map(_size, argument), default=0) if isinstance(argument, tuple) else getattr(argument, "size", 0)


def _work_of(kernel, arguments):
    name = kernel._function.__name__
    if kernel is bellman.gauss_seidel:
        return _size(arguments) * min(arguments[5][1] - arguments[5][0], 10 if len(arguments[0]) > 2 else np.inf)
    if kernel is minimum_degree.eliminate_states:
        return work.ORDERING_STEP * arguments[-1]
    if name in ("dot", "add_multiple"):
        return work.VECTOR * len(arguments[0])
    if name == "eliminate" or (isinstance(arguments[0], int) and (arguments[0] or not arguments[1])):
        return 0  # counted as a whole, or with its first piece
    return _size(arguments)


@contextmanager
def counting(budget=np.inf):
    effort = Effort(budget)

    def before(patch, owner, name, amount):
        original = getattr(owner, name)
        patch.setattr(owner, name, lambda *arguments: effort.add(amount(*arguments)) or original(*arguments))

    def call(kernel, *arguments):
        effort.kernel_calls += 1
        return _work_of(kernel, arguments)

    with pytest.MonkeyPatch.context() as patch:
        before(patch, Kernel, "__call__", call)
        before(patch, Elimination, "__init__", lambda _, fill: fill.work)
        before(patch, BandElimination, "__init__", lambda _, band: band.work + work.CALL * band.size)
        before(
            patch,
            Factorizer,
            "factorize",
            lambda factorizer, system: min(factorizer.work, work.LOADING_NUMBA) / 2 + 20 * system.pass_work,
        )
        before(patch, PairMatrix, "differences", lambda pairs, _: 4 * pairs.matrix.nnz + 5 * work.CALL)
        yield effort
