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
from mdpkit.linalg.operators.bellman import scores
from mdpkit.linalg.operators.mixing import Mix
from mdpkit.models import MDP, Model
from mdpkit.runtime.copying import added_field, restore_read_only, without_caches
from mdpkit.solvers.core import Limited, SolutionCore
from mdpkit.solvers.engine.monitor import Step
from mdpkit.solvers.limits.question import Limit
from mdpkit.solvers.objectives import objective_of
from mdpkit.solvers.objectives.base import Criterion
from mdpkit.solvers.operators import operator_of
from mdpkit.solvers.policies import policy_rows

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

SHOWN_DRAWS = 5


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution(Result):
    """A policy, what it earns, and how far that can be from the truth. Made by `solve` and `evaluate`.

    Attributes
    ----------
    model : MDP or CTMDP
    criterion : Average, Discounted, FiniteHorizon, Total or Reach
    values : (S,) array
        Each state's value. For `Average` these are relative values, of which only differences matter.
        For `FiniteHorizon` they are those of the first period.
    policy : (S,) array
        Each state's action index; `action` gives labels. Where the policy is randomized, the likeliest action.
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
    times : (periods + 1,) array or None
        For a horizon in continuous time: 0, each time at which the policy changes, and the end. The periods are the
        intervals between these.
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
    times: Floats | None = added_field(None)
    _mix: Mix | None = added_field(None)
    _limited: Limited | None = added_field(None)

    _prints_table: ClassVar[bool] = False
    __setstate__ = restore_read_only

    def __getstate__(self) -> dict[str, Any]:
        return without_caches(self) | {"criterion": self._core.objective.picklable_criterion()}

    @property
    def gains(self) -> Floats:
        """The long-run average from each start state: per unit of time, or per step in discrete time."""
        if self._gains is None:
            raise ModelError(f"only Average() has a gain, and this solution is for {self.criterion}: read .values")
        return self._gains

    @property
    def gain(self) -> float:
        """The long-run average, where it is the same from every start."""
        gains = self.gains
        describe = core(self.model.states).describe
        low = int(gains.argmin())
        high = int(gains.argmax())
        if gains[low] < gains[high]:
            raise ModelError(
                f"the gain depends on the start: {gains[low]:.10g} from {describe(low)}, "
                f"{gains[high]:.10g} from {describe(high)}; read .gains, which has one for each state"
            )
        return float(gains[0])

    @property
    def probabilities(self) -> Floats:
        """The (S, A) chances with which each action is drawn at a decision."""
        rows = self._core.rows if self._mix is None else self._mix.rows
        layout = core(self.model).layout
        owners = np.searchsorted(layout.starts, rows, side="right") - 1
        table = np.zeros((len(self.values), len(self.model.actions)))
        table[owners, layout.pair_actions[rows]] = 1.0 if self._mix is None else self._mix.weights
        return table

    @property
    def prices(self) -> dict[str, float]:
        """For each limit, the change of the optimum for each unit that the limit is raised; 0 where it is slack."""
        prices: dict[str, float] = {}
        for limit, _, price in self._limits():
            prices[limit.name] = prices.get(limit.name, 0.0) + price
        return prices

    @property
    def attained(self) -> dict[str, float]:
        """For each limit, what its quantity comes to under the policy."""
        return {limit.name: reached for limit, reached, _ in self._limits()}

    @cached_property
    def deterministic(self) -> Solution | None:
        """The best deterministic policy found that keeps the limits, evaluated; None if none was found.

        A solution that is not randomized gives itself.
        """
        if self._mix is None:
            return self
        if self._limited is None or self._limited.deterministic is None:
            return None
        found: Solution = self._limited.evaluate(self.model, self._limited.deterministic, self.criterion)
        return found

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
        require_plain(self, "advantages()")
        model = self.model
        rows = self._core.rows
        operator = self._core.objective.operator()
        if isinstance(model, MDP) and model.periods:
            model = model.in_period(0)
            rows = policy_rows(model, self.policy)
            operator = operator_of(model, operator.discount)
        inside = core(model)
        sign = inside.sign
        owners = inside.layout.owners
        later = self.values if self.period_values is None else self.period_values[1]
        residuals = operator.equation.residuals(sign * later)
        advantages = residuals - residuals[rows][owners]
        if self._gains is not None and np.ptp(self._gains) > 0:
            climbs = scores(inside.pairs, np.zeros(len(owners)), 1.0, sign * self._gains)
            changes = np.abs(climbs) > 4 * self.error_bound * inside.pairs.outflow
            advantages[changes] = np.copysign(np.inf, climbs[changes])
        return inside.table(sign * advantages + 0.0)

    @cached_property
    def chain(self) -> MarkovChain:
        """The Markov chain that the policy induces, in the model's own time."""
        if self._core.objective.has_plan:
            raise ModelError(
                "a finite-horizon policy changes from period to period, so it has no chain or steady state"
            )
        return core(self.model).chain(self._mix or self._core.rows)

    def steady_state(
        self, start: Any = None, *, truncated: Iterable[str] | None = None, time_limit: float | None = None
    ) -> SteadyState:
        """Give the long-run statistics under the policy; see `MarkovChain.steady_state`."""
        start = self._limited.start if start is None and self._limited else start
        return self.chain.steady_state(start, truncated=truncated, time_limit=time_limit)

    def to_frame(self) -> pd.DataFrame:
        """Give each state's variables, action and value; for `FiniteHorizon`, in each period.

        A randomized policy has a row for each action that a state may draw, with its probability.
        """
        policy = self.policy
        values = self.values
        states = None  # the state of each row of the table, where that is not a row for each state
        columns: dict[str, Any] = {}
        chances = []
        if self.period_policies is not None and self.period_values is not None:
            policy = self.period_policies.ravel()
            values = self.period_values[:-1].ravel()
            periods, states = np.divmod(np.arange(len(policy)), len(self.values))
            columns["period"] = periods
            if self.times is not None:
                columns["from_time"] = self.times[periods]
                columns["to_time"] = self.times[periods + 1]
        elif self._mix is not None:
            states = self._mix.owners
            policy = core(self.model).layout.actions_of(self._mix.rows)
            values = values[states]
            chances = [("probability", self._mix.weights)]
        actions = [(name, column[policy]) for name, column in self.model.actions.variables.items()]
        results = [("value", values)]
        if self._gains is not None:
            results.append(("gain", self._gains if states is None else self._gains[states]))
        for name, column in (*actions, *chances, *results):
            columns[f"{name}_" if name in columns else name] = column
        return core(self.model.states).frame(columns, states)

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
        ``kind="probability"``
            The chance of drawing an `action`, given by its label; by default the last. Options: `x`, `y`, `at`.
        """
        return super().plot(ax, **options)

    def _summary(self) -> list[str]:
        title = self._core.objective.title(is_optimized=self._is_optimized)
        done = "Solved" if self._is_optimized else "Given policy evaluated"
        states = counted(len(self.values), "state")
        return [
            f"{title}: {self._amount()} (error at most {self.error_bound:.1e})",
            f"{done} on {states} by {self.method} in {counted(self.iterations, 'iteration')}",
        ]

    def _amount(self) -> str:
        outcome = self._core.outcome
        low = f"{outcome.min():.10g}"
        high = f"{outcome.max():.10g}"
        if low == high:
            return low
        if self._limited and self._limited.start is not None:
            return f"{self._limited.start @ outcome:.10g} from the start"
        return f"{low} to {high}, depending on the start"

    def _footnotes(self) -> list[str]:
        lines = []
        for limit, reached, price in self._limits():
            effect = f"each unit more changes the optimum by {price:+.6g}" if price else "the limit costs nothing"
            lines.append(f"Limit: {limit}. It comes to {reached:.10g}, and {effect}")
        limited = self._limited
        if self._mix is not None:
            lines += _describe_draws(self.model, self._mix)
            if limited and limited.deterministic is None:
                lines.append("No deterministic policy was found that keeps the limits")
            elif limited:
                lines.append(f"The best deterministic policy found that keeps the limits gives up {limited.loss:.6g}")
        if self.times is not None:
            lines.append(f"The policy changes {counted(len(self.times) - 2, 'time')}; see times and period_policies")
        return lines

    def _limits(self) -> list[tuple[Limit, float, float]]:
        """Give each limit with what its quantity comes to, and its price."""
        limited = self._limited
        return list(zip(limited.limits, limited.attained, limited.prices, strict=True)) if limited else []

    @cached_property
    def _core(self) -> SolutionCore:
        objective = objective_of(self.model, self.criterion)
        outcome = self.values if self._gains is None else self._gains
        if self._mix is not None:
            obstacle = "its policy is randomized"
        elif self._limited is not None:
            obstacle = "it was found under limits"
        else:
            obstacle = objective.obstacle(outcome, self.error_bound)
        rows = policy_rows(self.model, self.policy)
        return SolutionCore(
            objective, rows, self._gains, outcome, self._is_optimized, self._mix, self._limited, obstacle
        )

    def _index(self, state: Any, variables: dict[str, Any]) -> int:
        if variables and state is not None:
            raise ModelError("name the state by its label or by its variables, not both")
        return self.model.states.index(variables or state)


def require_plain(solution: Solution, what: str) -> None:
    """Refuse work that rests on the optimality equation, for a solution that does not satisfy it."""
    inside = core(solution)
    if not inside.obstacle:
        return
    message = f"{what} does not take this solution: {inside.obstacle}"
    if inside.mix or inside.limited:
        message += "; evaluate(model, solution.policy) gives its likeliest actions as a plain policy"
    raise ModelError(message)


def _describe_draws(model: Model, mix: Mix) -> list[str]:
    actions = core(model).layout.actions_of(mix.rows)
    drawing = np.flatnonzero(np.diff(mix.starts) > 1)
    lines = []
    for state in drawing[:SHOWN_DRAWS]:
        choices = ", ".join(
            f"{core(model.actions).describe(actions[choice])} with chance {mix.weights[choice]:.6g}"
            for choice in range(mix.starts[state], mix.starts[state + 1])
        )
        lines.append(f"In {core(model.states).describe(state)}, draw at each decision: {choices}")
    if len(drawing) > SHOWN_DRAWS:
        lines.append(f"It draws in {counted(len(drawing), 'state')} in all")
    return lines
