"""Solve linear systems by whichever method is measured to make the most progress for its work.

None wins everywhere, and the structure of a system predicts the winner poorly. So the method that promises the
cheapest finish takes a turn, and what it achieves corrects its promise. A method that lost goes on, for a longer
turn, once the others have proved as bad. The best solution so far is always kept.
"""

import math

import numpy as np

from mdpkit.linalg.arrays import Floats, largest
from mdpkit.linalg.kernels.iteration import dot
from mdpkit.linalg.systems.direct.factorization import Factorizer
from mdpkit.linalg.systems.iterative import krylov
from mdpkit.linalg.systems.iterative.multigrid import EXCESS_DIFFUSION
from mdpkit.linalg.systems.methods import Attempt, Direct, Iterative, Method, Multilevel
from mdpkit.linalg.systems.system import System

# A solve is left unfinished after this many passes, or this much work if that is more, in which no method has
# halved the residual.
MOST_IDLE_PASSES, MOST_IDLE_WORK = 2000, 2e10
# A loser's price is halved whenever the others have done this many times the work of its last turn, since the
# systems change.
FORGETTING = 50
# On a larger system a method that loses its turn gives up its memory, and so its place.
KEPT_STATES = 2_000_000


class Portfolio:
    """Solves a sequence of like systems, keeping what it has measured about them."""

    def __init__(self, *, eliminates: bool = True) -> None:
        self._factorizer, self._direct = Factorizer(), Direct()
        self._iterative = [
            Iterative("BiCGSTAB with Gauss-Seidel", krylov.bicgstab, price=2, patience=8),
            Multilevel(EXCESS_DIFFUSION, price=8),
            Iterative("Gauss-Seidel", krylov.richardson, price=30, patience=8),  # never breaks down
            Multilevel(0.0, price=40),  # slower, but stable where the first overshoots
        ]
        self._methods: list[Method] = [*self._iterative, *[self._direct] * eliminates]
        self._credit = dict.fromkeys(self._iterative, math.inf)
        self._shares: dict[str, float] = {}
        self._attempt: Attempt | None = None
        self.work = 0.0
        self.is_exact = self.has_stalled = False

    @property
    def reason(self) -> str:
        """Name the methods that did a real share of the work."""
        names = sorted(self._shares, key=self._shares.__getitem__, reverse=True)
        return " and ".join(name for name in names if self._shares[name] >= self._shares[names[0]] / 3) or "inspection"

    def load(self, system: System) -> None:
        """Make `system` the one to solve."""
        self._factors = None if system.is_compiled else self._factorizer.factorize(system)
        self._system, self.has_stalled = system if self._factors else system.compiled(), False
        for method in (*self._iterative, self._direct):
            method.load(self._system)
        if self._factors:
            self._count(self._factors.name, self._factorizer.work)

    def unload(self) -> None:
        """Free the memory of the current system, before the next is built."""
        self.load(System.empty())

    def solve(self, right_side: Floats, reduction: float, most_work: float = math.inf) -> Floats:
        """Shrink the residual by the given factor, or as far as possible; `has_stalled` tells which."""
        system, self.has_stalled, self.is_exact = self._system, False, True
        if self._factors:
            return system.solve_with(self._factors.solve, right_side)
        residual = system.centre(right_side.copy())
        self._scale = largest(residual)
        if not 0 < self._scale < math.inf:
            return np.zeros(system.size)
        residual /= self._scale
        norm = math.sqrt(dot(residual, residual))
        self._attempt = Attempt(None, residual, norm, reduction * norm)
        return self.resume(most_work)

    def resume(self, most_work: float) -> Floats:
        """Go on with a solve that has stalled."""
        attempt, self.has_stalled = self._attempt, False
        assert attempt is not None
        most_idle = max(MOST_IDLE_PASSES * self._system.pass_work, MOST_IDLE_WORK)
        end, idle_since, norm = self.work + most_work, self.work, attempt.norm
        while attempt.distance and not self.has_stalled:
            leader, rival, *_ = self._ranking(attempt)
            allowance = min(end, idle_since + most_idle) - self.work
            work = leader.turn(attempt, rival.cost(attempt.distance) / attempt.distance, allowance)
            self._count(leader.name, work)
            self._forget(leader, work)
            if (
                isinstance(leader, Iterative)
                and attempt.distance
                and self._system.size > KEPT_STATES
                and self._ranking(attempt)[0] is not leader
            ):
                leader.load(self._system)
            if attempt.norm < norm / 2:
                norm, idle_since = attempt.norm, self.work
            self.has_stalled = attempt.distance > 0 and self.work >= min(end, idle_since + most_idle)
        for method in [] if self.has_stalled else self._iterative:
            method.rest()
        self.is_exact, self._attempt = self._direct.factors is not None, attempt if self.has_stalled else None
        return np.zeros(self._system.size) if attempt.solution is None else self._scale * attempt.solution

    def _ranking(self, attempt: Attempt) -> list[Method]:
        return sorted(self._methods, key=lambda method: method.cost(attempt.distance))

    def _count(self, name: str, work: float) -> None:
        self.work += work
        self._shares[name] = self._shares.get(name, 0.0) + work

    def _forget(self, leader: Method, work: float) -> None:
        for method in self._iterative:
            self._credit[method] = FORGETTING * work if method is leader else self._credit[method] - work
            if self._credit[method] < 0:
                method.price, self._credit[method] = method.price / 2, FORGETTING * work
