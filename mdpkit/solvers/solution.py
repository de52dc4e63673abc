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
from mdpkit.models.steps.core import StepCore
from mdpkit.runtime.copying import added_field, restore_read_only, without_caches
from mdpkit.solvers.core import Limited, SolutionCore
from mdpkit.solvers.criteria import Criterion, FiniteHorizon, Reach, Total
from mdpkit.solvers.forms import factor_of
from mdpkit.solvers.monitor import Step
from mdpkit.solvers.policies import policy_rows
from mdpkit.solvers.problem import Problem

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

    @property
    def probabilities(self) -> Floats:
        """The (S, A) chances with which each action is drawn at a decision."""
        rows, weights = (self._core.rows, 1.0) if self._mix is None else (self._mix.rows, self._mix.weights)
        layout, table = core(self.model).layout, np.zeros((len(self.values), len(self.model.actions)))
        table[np.searchsorted(layout.starts, rows, side="right") - 1, layout.pair_actions[rows]] = weights
        return table

    @property
    def prices(self) -> dict[str, float]:
        """For each limit, the change of the optimum for each unit that the limit is raised; 0 where it is slack."""
        prices: dict[str, float] = {}
        for limit, price in zip(self._limited.limits, self._limited.prices, strict=True) if self._limited else ():
            prices[limit.name] = prices.get(limit.name, 0.0) + price
        return prices

    @property
    def attained(self) -> dict[str, float]:
        """For each limit, what its quantity comes to under the policy."""
        limited = self._limited
        return dict(zip((limit.name for limit in limited.limits), limited.attained, strict=True)) if limited else {}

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
        model, rows = self.model, self._core.rows
        if isinstance(model, MDP) and model.periods:
            model = model.in_period(0)
            rows = policy_rows(model, self.policy)
        inside, sign = core(model), core(model).sign
        owners, later = (
            inside.layout.owners,
            sign * (self.values if self.period_values is None else self.period_values[1]),
        )
        if isinstance(inside, StepCore) and getattr(self.criterion, "until", None) is None:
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
        policy, values, rows, size = self.policy, self.values, None, len(self.values)
        columns: dict[str, Any] = {}
        if self.period_policies is not None and self.period_values is not None:
            policy, values = self.period_policies.ravel(), self.period_values[:-1].ravel()
            columns["period"], rows = np.divmod(np.arange(len(policy)), size)
            if self.times is not None:
                columns["from_time"], columns["to_time"] = (
                    self.times[columns["period"]],
                    self.times[columns["period"] + 1],
                )
        elif self._mix is not None:
            rows, policy = self._mix.owners, core(self.model).layout.actions_of(self._mix.rows)
            values = values[rows]
        extras = [(name, column[policy]) for name, column in self.model.actions.variables.items()]
        if self._mix is not None and self.period_values is None:
            extras.append(("probability", self._mix.weights))
        extras.append(("value", values))
        if self._gains is not None:
            extras.append(("gain", self._gains if rows is None else self._gains[rows]))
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
        ``kind="probability"``
            The chance of drawing an `action`, given by its label; by default the last. Options: `x`, `y`, `at`.
        """
        return super().plot(ax, **options)

    def _summary(self) -> list[str]:
        noun = "reward" if self.model.sense == "max" else "cost"
        numbers = self.values if self._gains is None else self._gains
        low, high = f"{numbers.min():.10g}", f"{numbers.max():.10g}"
        amount = low if low == high else f"{low} to {high}, depending on the start"
        if self._limited and self._limited.start is not None and low != high:
            amount = f"{self._limited.start @ numbers:.10g} from the start"
        if isinstance(self.criterion, Reach):
            best = "Highest" if (self.criterion.sense or self.model.sense) == "max" else "Lowest"
            has_choice = self._is_optimized and len(self.model.actions) > 1
            headline = f"{f'{best} probability' if has_choice else 'Probability'} under {self.criterion}: {amount}"
        elif self._gains is None:
            headline = f"Expected {noun} under {self.criterion}: {amount}"
        else:
            headline = f"Average {noun} {'per unit of time' if core(self.model).continuous else 'per step'}: {amount}"
        return [
            f"{headline} (error at most {self.error_bound:.1e})",
            f"{'Solved' if self._is_optimized else 'Given policy evaluated'} on {counted(len(self.values), 'state')} "
            f"by {self.method} in {counted(self.iterations, 'iteration')}",
        ]

    def _footnotes(self) -> list[str]:
        lines, limited, layout = [], self._limited, core(self.model).layout
        for limit, reached, price in (
            zip(limited.limits, limited.attained, limited.prices, strict=True) if limited else ()
        ):
            effect = f"each unit more changes the optimum by {price:+.6g}" if price else "the limit costs nothing"
            lines.append(f"Limit: {limit}. It comes to {reached:.10g}, and {effect}")
        if (mix := self._mix) is not None:
            drawing = np.flatnonzero(np.diff(mix.starts) > 1)
            for state in drawing[:SHOWN_DRAWS]:
                choices = range(mix.starts[state], mix.starts[state + 1])
                names = (core(layout.actions).describe(layout.pair_actions[mix.rows[each]]) for each in choices)
                words = ", ".join(
                    f"{name} with chance {mix.weights[each]:.6g}" for name, each in zip(names, choices, strict=True)
                )
                lines.append(f"In {core(layout.states).describe(state)}, draw at each decision: {words}")
            lines += [f"It draws in {counted(len(drawing), 'state')} in all"] * (len(drawing) > SHOWN_DRAWS)
            if limited and limited.deterministic is None:
                lines.append("No deterministic policy was found that keeps the limits")
            elif limited:
                lines.append(f"The best deterministic policy found that keeps the limits gives up {limited.loss:.6g}")
        if self.times is not None:
            lines.append(f"The policy changes {counted(len(self.times) - 2, 'time')}; see times and period_policies")
        return lines

    @cached_property
    def _core(self) -> SolutionCore:
        outcome = self.values if self._gains is None else self._gains
        obstacles = {
            "its policy is randomized": self._mix is not None,
            "it was found under limits": self._limited is not None,
            "its values are probabilities of reaching a target": isinstance(self.criterion, Reach),
            "its horizon is in continuous time": self.times is not None,
            "some of its values are infinite": isinstance(self.criterion, Total)
            and self.error_bound < np.inf == np.abs(outcome).max(),
        }
        obstacle = next((words for words, holds in obstacles.items() if holds), "")
        rows = policy_rows(self.model, self.policy)
        return SolutionCore(rows, self._gains, outcome, self._is_optimized, self._mix, self._limited, obstacle)

    def _index(self, state: Any, variables: dict[str, Any]) -> int:
        if variables and state is not None:
            raise ModelError("name the state by its label or by its variables, not both")
        return self.model.states.index(variables or state)


def require_plain(solution: Solution, what: str) -> None:
    """Refuse work that rests on the optimality equation, for a solution that does not satisfy it."""
    if obstacle := core(solution).obstacle:
        hint = "; evaluate(model, solution.policy) gives its likeliest actions as a plain policy"
        raise ModelError(
            f"{what} does not take this solution: {obstacle}{hint * bool(core(solution).mix or core(solution).limited)}"
        )
