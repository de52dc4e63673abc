"""The result of solving a model or evaluating a policy."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from mdpkit.chains import MarkovChain, SteadyState
from mdpkit.cores import core
from mdpkit.display import Result
from mdpkit.errors import ModelError, counted
from mdpkit.linalg.arrays import Floats, Indices
from mdpkit.linalg.bellman import scores
from mdpkit.linalg.copying import restore_read_only, without_caches
from mdpkit.models import MDP, Model
from mdpkit.models.steps.core import StepCore
from mdpkit.solvers.core import SolutionCore
from mdpkit.solvers.criteria import Criterion, FiniteHorizon
from mdpkit.solvers.monitor import Step
from mdpkit.solvers.policies import policy_rows
from mdpkit.solvers.problem import Problem
from mdpkit.solvers.stepwise import factor_of

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution(Result):
    """A policy, what it earns, and how far that can be from the truth. Made by `solve` and `evaluate`.

    Attributes
    ----------
    model : MDP or CTMDP
    criterion : Average, Discounted, FiniteHorizon or Total
    values : (S,) array
        Each state's value. For `Average` these are relative values, of which only differences matter.
        For `FiniteHorizon` they are those of the first period.
    policy : (S,) array
        Each state's action index; `action` gives labels.
    error_bound : float
        A limit on the error of every gain (for `Average`) or value (otherwise). After `solve` it also limits what
        the policy loses against the best one.
    method, reason : str
        The algorithm that finished the work, and how it went about it.
    iterations : int
    history : tuple of Step
    period_values : (periods + 1, S) array or None
    period_policies : (periods, S) array or None
        For `FiniteHorizon`: the whole plan.
    """

    model: Model
    criterion: Criterion
    values: Floats
    policy: Indices
    error_bound: float
    method: str
    reason: str
    iterations: int
    history: tuple[Step, ...]
    period_values: Floats | None = None
    period_policies: Indices | None = None
    _gains: Floats | None = None
    _is_optimized: bool = True  # False for a policy of the user's

    _prints_table: ClassVar[bool] = False
    __getstate__ = without_caches
    __setstate__ = restore_read_only

    @property
    def gains(self) -> Floats:
        """The long-run average from each start state: per unit of time, or per step in discrete time."""
        if self._gains is None:
            raise ModelError(f"only Average() has a gain, and this solution is for {self.criterion}: read .values")
        return self._gains

    @property
    def gain(self) -> float:
        """The long-run average, where it is the same from every start."""
        gains, states = self.gains, self.model.states
        low, high = int(gains.argmin()), int(gains.argmax())
        if gains[low] < gains[high]:
            raise ModelError(
                f"the gain depends on the start: {gains[low]:.10g} from {core(states).describe(low)}, "
                f"{gains[high]:.10g} from {core(states).describe(high)}; read .gains, which has one for each state"
            )
        return float(gains[0])

    def action(self, state: Any = None, /, **variables: Any) -> Any:
        """Give the label of the action taken in a state, named by its label or as in ``action(jobs=3)``."""
        return self.model.actions.label(self.policy[self._index(state, variables)])

    def value(self, state: Any = None, /, **variables: Any) -> float:
        """Give the value of a state, named as for `action`."""
        return float(self.values[self._index(state, variables)])

    def advantages(self) -> Floats:
        """Give, as an (S, A) array, how much more each action earns (or costs) than the policy's, judged by the values.

        In discrete time these are the action values less that of the policy's action; in continuous time they are
        per unit of time. An action that is not allowed, or that changes the gain, has an infinite entry.
        """
        model, rows = self.model, self._core.rows
        if isinstance(model, MDP) and model.periods:
            model = model.in_period(0)
            rows = policy_rows(model, self.policy)
        inside, sign = core(model), core(model).sign
        owners, later = (
            inside.layout.owners,
            sign * (self.values if self.period_values is None else self.period_values[1]),
        )
        if isinstance(inside, StepCore):
            residuals = inside.steps.scores(factor_of(self.criterion) * (later - later.mean()), sign)
        else:
            residuals = Problem.of(model, self.criterion).residuals(later)
        advantages = residuals - residuals[rows][owners]
        if self._gains is not None and np.ptp(self._gains) > 0:
            climbs = scores(inside.pairs, np.zeros(len(owners)), 1.0, sign * self._gains)
            changes = np.abs(climbs) > 4 * self.error_bound * inside.pairs.outflow
            advantages[changes] = np.copysign(np.inf, climbs[changes])
        return inside.table(sign * advantages + 0.0)

    @cached_property
    def chain(self) -> MarkovChain:
        """The Markov chain that the policy induces, in the model's own time."""
        if isinstance(self.criterion, FiniteHorizon):
            raise ModelError(
                "a finite-horizon policy changes from period to period, so it has no chain or steady state"
            )
        return core(self.model).chain(self._core.rows)

    def steady_state(
        self, start: Any = None, *, truncated: Iterable[str] | None = None, time_limit: float | None = None
    ) -> SteadyState:
        """Give the long-run statistics under the policy; see `MarkovChain.steady_state`."""
        return self.chain.steady_state(start, truncated=truncated, time_limit=time_limit)

    def to_frame(self) -> pd.DataFrame:
        """Give each state's variables, action and value; for `FiniteHorizon`, in each period."""
        policy, values, rows, size = self.policy, self.values, None, len(self.values)
        columns: dict[str, Any] = {}
        if self.period_policies is not None and self.period_values is not None:
            policy, values = self.period_policies.ravel(), self.period_values[:-1].ravel()
            columns["period"], rows = np.divmod(np.arange(len(policy)), size)
        extras = [(name, column[policy]) for name, column in self.model.actions.variables.items()]
        extras += [("value", values)] + ([] if self._gains is None else [("gain", self._gains)])
        for name, column in extras:
            columns[name + "_" * (name in columns)] = column
        return core(self.model.states).frame(columns, rows)

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw on `ax`, or on a new figure, and return the axes.

        ``kind="policy"``, the default
            The action in each state. Options: `x` and `y` name the state variables on the axes, `at` is a dict that
            holds the others fixed, `action` picks one of several action variables, and `period` picks one of a finite
            horizon.
        ``kind="values"``
            The value of each state. Options: `x`, `y`, `at`, `period`.
        ``kind="convergence"``
            The solver's estimate of its error. Option: `x`, either ``"iterations"`` or ``"seconds"``.
        """
        return super().plot(ax, **options)

    def _summary(self) -> list[str]:
        noun = "reward" if self.model.sense == "max" else "cost"
        numbers = self.values if self._gains is None else self._gains
        low, high = f"{numbers.min():.10g}", f"{numbers.max():.10g}"
        amount = low if low == high else f"{low} to {high}, depending on the start"
        if self._gains is None:
            headline = f"Expected {noun} under {self.criterion}: {amount}"
        else:
            headline = f"Average {noun} {'per unit of time' if core(self.model).continuous else 'per step'}: {amount}"
        return [
            f"{headline} (error at most {self.error_bound:.1e})",
            f"{'Solved' if self._is_optimized else 'Given policy evaluated'} on {counted(len(self.values), 'state')} "
            f"by {self.method} in {counted(self.iterations, 'iteration')}",
        ]

    @cached_property
    def _core(self) -> SolutionCore:
        outcome = self.values if self._gains is None else self._gains
        return SolutionCore(policy_rows(self.model, self.policy), self._gains, outcome, self._is_optimized)

    def _index(self, state: Any, variables: dict[str, Any]) -> int:
        if variables and state is not None:
            raise ModelError("name the state by its label or by its variables, not both")
        return self.model.states.index(variables or state)
