"""Run pymdptoolbox on a model, steering round what it cannot take, and say how accurate its answer is."""

import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from mdpkit.analysis.toolbox_solvers import UNLIMITED, Change, PeerSolver, UnsuitedError, solver_for
from mdpkit.cores import core, wrap
from mdpkit.display import Progress
from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import Floats, Indices, Matrix, best_of_each, csr, largest, run_of_each
from mdpkit.models import CTMDP
from mdpkit.models.choices.core import ChoiceCore
from mdpkit.models.core import ModelCore
from mdpkit.runtime.memory import fits_in_memory
from mdpkit.solvers import Step
from mdpkit.solvers.engine.failures import GiveUpError
from mdpkit.solvers.engine.monitor import Monitor
from mdpkit.solvers.engine.problem import Problem
from mdpkit.solvers.objectives.base import Objective
from mdpkit.solvers.operators import operator_of

# Its input check builds dense S x S arrays for each action, and cannot be interrupted.
MOST_STATES = 5_000
MOST_CELLS = 250_000_000
BYTES_PER_CELL = 26
# It also checks and multiplies a matrix for each action in turn, and choices at events can combine to any number.
MOST_COMBINATIONS = 2_048
# An answer that rounding leaves less accurate than this share, and than was asked for, confirms too little.
COARSEST = 1e-6
# Its tolerance is absolute, so a smaller result counts as this share of the rewards.
SMALLEST_SIZE = 1e-4
MULTICHAIN = "the gain depends on the start state (the model is multichain), which pymdptoolbox cannot handle"


class _Matrix(sp.csr_matrix):  # type: ignore[misc]
    """pymdptoolbox asks whether all entries are at least 0, at which SciPy would warn. Silencing that is not safe in
    threads, as warning filters belong to the whole process."""

    def __ge__(self, other: float) -> Any:
        return np.append(self.data, 0) >= other


@dataclass(frozen=True, eq=False)
class ToolboxRun:
    """An answer in the model's own sense and units, shaped like `outcome` and `indices` of a solution's core."""

    outcome: Floats
    plan: Indices
    error: float
    iterations: int
    seconds: float
    history: tuple[Step, ...]
    failure: str  # why it did not finish


def beyond_reach(objective: Objective[Any], outcome: Floats) -> str:
    """Say why pymdptoolbox cannot find this known gain or value of every state, if it cannot."""
    if not np.isfinite(outcome).all():
        return "some totals are infinite, which pymdptoolbox cannot find"
    return MULTICHAIN if objective.has_gain and np.ptp(outcome) > 0 else ""


def check_limits(rtol: float, time_limit: float) -> None:
    if not (isinstance(rtol, int | float) and 0 < rtol < 1):
        raise ModelError(f"rtol must be above 0 and below 1, not {rtol!r}")
    if not (isinstance(time_limit, int | float) and time_limit > 0):
        raise ModelError(f"time_limit must be a positive number of seconds, not {time_limit!r}")


def run_toolbox(objective: Objective[Any], rtol: float, time_limit: float, rows: Indices | None = None) -> ToolboxRun:
    """Solve the model or, given a row for each state, evaluate that policy."""
    from mdptoolbox import mdp
    from mdptoolbox.error import Error

    kind = solver_for(objective)
    problem, rows = _problem(objective, rows)
    peer = kind(objective, problem, rtol)
    options = peer.options()
    slots = _slots(problem)
    matrix = _probabilities(problem, peer.pace)
    transitions = [_Matrix(matrix[column]) for column in slots.T]
    rewards = peer.step * problem.rewards[slots]
    watch = _Watch(peer, time_limit, least_size=SMALLEST_SIZE * largest(rewards.max(axis=1)))
    without_own_limit = type("Solver", (getattr(mdp, peer.name),), {"_boundIter": lambda *_: None})
    with np.errstate(all="ignore"):
        try:
            solver = without_own_limit(transitions, rewards, **options)
            solver.discount = peer.pace / (peer.pace + problem.decay)
            watch.run(solver)
        except (Error, np.linalg.LinAlgError, MemoryError) as error:
            raise UnsuitedError(f"pymdptoolbox gave up: {type(error).__name__}: {error}") from None

    inside = core(objective.model)
    outcome = np.atleast_2d(np.array(solver.V).T)[0]  # of the first period, if there are several
    if objective.has_gain:
        outcome = np.full(len(outcome), solver.average_reward / peer.step)
    pairs = slots[np.arange(len(slots)), np.array(solver.policy).T]
    return ToolboxRun(
        outcome=inside.sign * outcome + 0.0,
        plan=inside.indices_of(pairs if rows is None else rows[pairs]),
        error=peer.error,
        iterations=watch.monitor.iterations,
        seconds=watch.seconds,
        history=watch.monitor.history,
        failure=watch.failure,
    )


def _problem(objective: Objective[Any], rows: Indices | None) -> tuple[Problem, Indices | None]:
    """Also give the model's row for each pair of the problem, unless the two are numbered alike."""
    inside = core(objective.model)
    if inside.periods:
        raise UnsuitedError("the model's data change with the period, which pymdptoolbox cannot handle")
    states = len(objective.model.states)
    _refuse_too_large(states, _most_actions(inside) if rows is None else 1)
    if not fits_in_memory(BYTES_PER_CELL * states**2):
        raise UnsuitedError(f"the dense tables of pymdptoolbox for {states:,} states do not fit in memory")
    if isinstance(inside, ChoiceCore):
        joints = inside.terms.every_joint() if rows is None else rows
        product = wrap(CTMDP, inside.among(joints))
        return operator_of(product, objective.discount, objective.stops).problem, joints
    problem = objective.operator().problem
    return problem if rows is None else problem.restricted(rows), rows


def _most_actions(model: ModelCore) -> int:
    if not isinstance(model, ChoiceCore):
        return int(np.diff(model.layout.starts).max())
    most = float(np.add.reduceat(model.terms.joint_counts(), model.layout.starts[:-1]).max())
    if most > MOST_COMBINATIONS:
        raise UnsuitedError(
            f"the choices at events combine to {most:,.6g} actions in one state: pymdptoolbox needs a matrix for each, "
            f"so the limit is {MOST_COMBINATIONS:,}"
        )
    return int(most)


def _slots(problem: Problem) -> Indices:
    """Give an (S, A) table of pairs. It needs as many actions everywhere, so a state with fewer repeats its last."""
    counts = np.diff(problem.pairs.starts)[:, None]
    return np.asarray(problem.first_rows[:, None] + np.minimum(np.arange(counts.max()), counts - 1))


def _refuse_too_large(states: int, actions: int) -> None:
    if states > MOST_STATES or actions * states**2 > MOST_CELLS:
        raise UnsuitedError(
            f"{states:,} states with up to {actions:,} actions are too many: pymdptoolbox builds dense tables, so the "
            f"limit is {MOST_STATES:,} states, and {MOST_CELLS:,} for actions times states squared"
        )


def _probabilities(problem: Problem, pace: float) -> Matrix:
    """Give each pair's row at `pace` steps per unit of time, summing to 1 as exactly as pymdptoolbox demands."""
    pairs = problem.pairs
    weight = problem.scale / pace
    stay = np.maximum(1 - weight * pairs.outflow, 0)
    matrix = weight * pairs.moves + csr(stay, pairs.owners, np.arange(pairs.pair_count + 1), pairs.state_count)
    heaviest = best_of_each(matrix.data, run_of_each(matrix.indptr))
    for _ in range(2):
        matrix.data[heaviest] += 1 - matrix.sum(axis=1)
    return matrix


class _Watch:
    """Looks on at each Bellman backup of a pymdptoolbox solver, keeps its history and stops it."""

    def __init__(self, peer: PeerSolver, time_limit: float, least_size: float) -> None:
        self._peer = peer
        self._least_size = least_size
        self._overhead = 0.0
        self._started = time.perf_counter()
        self.monitor = Monitor(UNLIMITED, time_limit)
        self.seconds = 0.0
        self.failure = ""

    def run(self, solver: Any) -> None:
        backup = solver._bellmanOperator  # noqa: SLF001 (it has no public hook)

        def watched(values: Floats | None = None) -> tuple[Indices, Floats]:
            policy, backed_up = backup(values)
            started = time.perf_counter()
            before = solver.V if values is None else values
            self._look(solver, Change.of(self.monitor.iterations + 1, before, policy, backed_up))
            self._overhead += time.perf_counter() - started
            return policy, backed_up

        solver._bellmanOperator = watched  # noqa: SLF001
        with Progress("pymdptoolbox"):
            solver.run()
        self.seconds = time.perf_counter() - self._started - self._overhead
        peer = self._peer
        if not (self.failure or peer.error <= max(COARSEST, 2 * peer.rtol) * peer.size):
            self.failure = f"rounding leaves its answer uncertain by {peer.error:.1e}"

    def _look(self, solver: Any, change: Change) -> None:
        peer = self._peer
        is_done = peer.look(solver, change, self._least_size)
        self.monitor.record(change.span if math.isinf(peer.error) else peer.error)
        if not is_done:
            try:
                self.monitor.check_limits()
            except GiveUpError as stop:
                self.failure = self.monitor.explain(stop.failure)
        if self.failure and peer.objective.has_plan:  # half a plan is no answer
            raise UnsuitedError(f"pymdptoolbox did not finish: {self.failure}")
        if is_done or self.failure:
            solver.max_iter = change.number
