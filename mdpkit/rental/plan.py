"""The answer for a planner: how many to hire, when, when to hand them back, and what that earns."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal

from mdpkit.display import Result
from mdpkit.rental import wording
from mdpkit.rental.rules import Rule
from mdpkit.rental.scenario import Scenario
from mdpkit.rental.search import BatchSearch
from mdpkit.solvers import Solution

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Plan(Result):
    """The best way to run a rental fleet, in the long run. Made by `best_plan` and `stepwise_plan`.

    Attributes
    ----------
    scenario : Scenario
        As it was given.
    kind : {"expand_and_return", "never_expand", "never_return"}
        Where a fleet of fixed size earns as much within the error bound, the plan is that simpler one.
    batch_size : int or None
        None only if it was searched for and no size is worth hiring.
    batches_kept : int
        Batches that are hired once and never handed back.
    profit, error_bound : float
        Money per unit of time, and a limit on its error.
    baseline_profit, baseline_loss_probability : float
        Those of never expanding.
    metrics : dict of str to float
        ``loss_probability`` (share of customers lost), ``mean_rented``, ``mean_stock``, ``mean_hired`` (items),
        ``time_expanded`` (share of time with a batch in hand), ``expansion_rate`` (per unit of time).
    parts : dict of str to float
        The profit, split by its sources.
    rules : tuple of Rule
        Every decision that recurs.
    simple_rules : tuple of Rule
    simple_profit : float or None
        Where the stock alone does not decide: the best thresholds in the stock, and what they earn.
    promise_cost, loss_price : float or None
        With a `max_loss`: the profit given up to keep it, and the profit gained for each unit that it is raised, at
        this batch size.
    shortfall : float
        With a `max_loss`: how much more could be earned by alternating very long spells of different fleets, which
        is no stationary plan. Usually 0.
    search : BatchSearch or None
        None if the batch size was given.
    solution : Solution
        The policy, for `steady_state`, `simulate` and the like. For a fleet of fixed size, that of the fixed fleet.
    """

    scenario: Scenario
    kind: Literal["expand_and_return", "never_expand", "never_return"]
    batch_size: int | None
    batches_kept: int
    profit: float
    error_bound: float
    baseline_profit: float
    baseline_loss_probability: float
    metrics: dict[str, float]
    parts: dict[str, float]
    rules: tuple[Rule, ...]
    simple_rules: tuple[Rule, ...]
    simple_profit: float | None
    search: BatchSearch | None
    solution: Solution
    promise_cost: float | None = None
    loss_price: float | None = None
    shortfall: float = 0.0

    _prints_table: ClassVar[bool] = False

    @property
    def expansion_point(self) -> int | None:
        """The largest stock at which a batch is hired, or ordered; None if that does not recur."""
        return max((rule.stock for rule in self.rules if rule.action == "expand"), default=None)

    @property
    def return_point(self) -> int | None:
        """The smallest stock at which a batch is handed back; None if that does not recur."""
        return min((rule.stock for rule in self.rules if rule.action == "return"), default=None)

    @property
    def is_threshold(self) -> bool:
        """Whether the stock and the batches in hand and on order are all that the plan looks at."""
        return all(rule.is_threshold for rule in self.rules)

    @property
    def extra_profit(self) -> float:
        """The profit over never expanding, per unit of time."""
        return self.profit - self.baseline_profit

    @property
    def explanation(self) -> list[str]:
        """The plan in plain sentences, the decision first."""
        size = self.batch_size or 0
        lost = self.metrics["loss_probability"]
        if self.kind == "never_expand":
            lines = wording.never_expanding(size, self.profit, lost)
        else:
            lines = wording.kept_batches(size, self.batches_kept)
            lines += wording.instructions(self.rules, self.scenario, size)
            lines += wording.worth(self.profit, self.extra_profit, lost, self.baseline_loss_probability)
            lines += wording.pace(self.metrics, self.batches_kept)
        if self.scenario.max_loss is not None and self.promise_cost is not None:
            lines += wording.promise(self.scenario.max_loss, self.promise_cost, self.shortfall, self.loss_price)
        if not self.is_threshold:
            lines += wording.no_threshold(self.scenario, self.solution)
            if self.simple_profit is not None:
                lines += wording.by_stock_alone(
                    self.simple_rules, self.scenario, size, self.profit - self.simple_profit
                )
        if self.search is not None:
            lines += wording.range_searched(self.search)
        return lines

    def to_dict(self, name: str | None = None) -> dict[str, Any]:
        """Give the plan under a name, as plain values that `json.dumps` takes."""
        search = self.search and {key: value for key, value in asdict(self.search).items() if key != "profits"}
        return {
            "name": name,
            **self._headlines(),
            "error_bound": self.error_bound,
            "baseline_profit": self.baseline_profit,
            "baseline_loss_probability": self.baseline_loss_probability,
            "batches_kept": self.batches_kept,
            "metrics": dict(self.metrics),
            "parts": dict(self.parts),
            "rules": [asdict(rule) for rule in self.rules],
            "simple_rules": [asdict(rule) for rule in self.simple_rules],
            "simple_profit": self.simple_profit,
            "promise_cost": self.promise_cost,
            "loss_price": self.loss_price,
            "shortfall": self.shortfall,
            "search": search,
            "scenario": self.scenario.to_dict(),
            "explanation": self.explanation,
        }

    def to_frame(self) -> pd.DataFrame:
        """Give the decision, the profit and the metrics as one row."""
        import pandas as pd

        counts = dict.fromkeys(("batch_size", "return_point", "expansion_point"), "Int64")
        return pd.DataFrame([self._headlines() | self.metrics]).astype(counts)

    def _headlines(self) -> dict[str, Any]:
        names = ("profit", "batch_size", "return_point", "expansion_point", "kind", "is_threshold", "extra_profit")
        return {name: getattr(self, name) for name in names} | {"on_edge": bool(self.search and self.search.on_edge)}

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw on `ax`, or on a new figure, and return the axes.

        ``kind="profit"``, the default
            Profit against batch size. Option: `batch_sizes`, the sizes to solve for.
        ``kind="path"``
            The stock over a simulated stretch of time. Options: `duration`, `seed`.
        ``kind="parts"``
            The revenue and each cost.
        """
        return super().plot(ax, **options)

    def _summary(self) -> list[str]:
        return self.explanation
