"""Choose a linear solver from the measured structure of the system, and another when it stalls."""

from collections.abc import Callable
from enum import Enum

from mdpkit.linalg.arrays import Floats
from mdpkit.linalg.elimination import Elimination, is_affordable
from mdpkit.linalg.factorization import BandedLU, SparseLU
from mdpkit.linalg.memory import fits_in_memory
from mdpkit.linalg.ordering import Band, predicted_work
from mdpkit.linalg.pairs import PairMatrix
from mdpkit.linalg.system import LinearSolver, StalledError, System

# Multiplications for each state below which elimination beats multigrid.
BANDED_WORK_PER_STATE, SPARSE_WORK_PER_STATE = 400, 400
# Totals below which a direct solver is done before Numba has loaded.
QUICK_BANDED_WORK, QUICK_SPARSE_WORK = 1e7, 3e8
LAST_RESORT_WORK = 3e12


class Kind(Enum):
    BANDED = "banded LU"
    ELIMINATION = "subtraction-free banded elimination"
    SPARSE = "sparse LU"
    MULTIGRID = "aggregation multigrid"


def _is_narrow(band: Band) -> bool:
    return band.work <= max(BANDED_WORK_PER_STATE * band.size, QUICK_BANDED_WORK)


class AdaptiveSolver:
    """Solves a sequence of like systems, keeping what it has measured about them.

    `family` holds every link that any of the systems may have, so that one ordering can serve them all.
    """

    def __init__(self, family: PairMatrix | None = None) -> None:
        self._family = family
        self._band: Band | None = None
        self._kinds: list[Kind] = []
        self._stalled: list[Kind] = []
        self._solver: LinearSolver | None = None
        self._is_stale = True
        self._widest = 0
        self._finding = ""

    @property
    def is_direct(self) -> bool:
        return self._kind is not Kind.MULTIGRID

    @property
    def reason(self) -> str:
        stalls = "".join(f", after {kind.value} stalled" for kind in self._stalled)
        return f"{self._kind.value} ({self._finding}){stalls}"

    def load(self, system: System, band: Band | None = None) -> None:
        """Make `system` the one to solve."""
        self._system, self._is_stale = system, True
        if self._band is None:
            self._choose(band or Band.narrowest(system.chain))
        elif self.is_direct:
            self._band = Band.of(system.chain, self._band.ordering)
            if self._band.width > self._widest:
                self._choose(self._wider_band())

    def solve(self, right_side: Floats, tolerance: float, transposed: bool = False) -> Floats:
        while True:
            try:
                if self._is_stale or self._solver is None:
                    self._solver, self._is_stale = self._prepare(), False
                return self._solver.solve(right_side, tolerance, transposed)
            except StalledError:
                if not self.fall_back():
                    raise

    def fall_back(self) -> bool:
        """Give up on the current kind of solver, if there is another."""
        if len([kind for kind in self._kinds if kind not in self._stalled]) < 2:
            return False
        self._stalled.append(self._kind)
        self.load(self._system)
        return True

    @property
    def _kind(self) -> Kind:
        return next((kind for kind in self._kinds if kind not in self._stalled), self._kinds[-1])

    def _wider_band(self) -> Band:
        family, self._family = self._family, None
        if family is not None:
            shared = Band.narrowest(family)
            if _is_narrow(shared):
                self._widest = shared.width
                return Band.of(self._system.chain, shared.ordering)
        return Band.narrowest(self._system.chain)

    def _choose(self, band: Band) -> None:
        chain = self._system.chain
        self._band, self._solver = band, None
        self._widest = max(self._widest, 2 * band.width)
        quick = not chain.is_large
        elimination = [Kind.ELIMINATION] if is_affordable(band) else []
        is_dense = band.size * band.width <= 20 * len(band.rows) and bool(elimination)
        if _is_narrow(band) or is_dense:
            self._finding = f"the band is {band.width:,} wide"
            lapack = [Kind.BANDED] if quick or band.width > 32 else []
            self._kinds = [*lapack, *elimination]
            return
        work = predicted_work(chain, band)
        self._finding = f"the band is {band.width:,} wide and an LU would take up to {work:.0e} operations"
        if work <= max(SPARSE_WORK_PER_STATE * band.size, QUICK_SPARSE_WORK * quick):
            self._kinds = [Kind.SPARSE, *elimination, Kind.MULTIGRID]
        else:
            # A fill-reducing order needs a fraction of the envelope, whose size follows from the work.
            feasible = work <= LAST_RESORT_WORK and fits_in_memory(4 * (work * band.size) ** 0.5)
            self._kinds = [Kind.MULTIGRID, *([Kind.SPARSE] if feasible else []), *elimination]

    def _prepare(self) -> LinearSolver:
        assert self._band is not None
        if self._kind is Kind.MULTIGRID:
            from mdpkit.linalg.multigrid import Multigrid

            previous = self._solver if isinstance(self._solver, Multigrid) else None
            return Multigrid(self._system, self._band, previous)
        self._solver = None  # free the old factors first
        direct: dict[Kind, Callable[[System, Band], LinearSolver]] = {
            Kind.BANDED: BandedLU,
            Kind.ELIMINATION: Elimination,
            Kind.SPARSE: SparseLU,
        }
        return direct[self._kind](self._system, self._band)
