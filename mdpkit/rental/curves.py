"""Two ways to look at a plan: against other batch sizes, and at work over time."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from mdpkit.analysis import simulate
from mdpkit.display import Progress, Result
from mdpkit.display.numbers import amount
from mdpkit.errors import ModelError, counted
from mdpkit.rental.plan import Plan
from mdpkit.rental.planning import require_plan
from mdpkit.rental.scenario import whole_number
from mdpkit.rental.solving import RTOL, solve_size

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

CURVE_POINTS = 40
SHOWN_RETURNS = 5
FEWEST_CUSTOMERS = 100
MOST_CUSTOMERS = 2000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ProfitCurve(Result):
    """The best profit per unit of time at each of some batch sizes, in ascending order. Made by `profit_curve`.

    A size that cannot keep the scenario's `max_loss` has a profit of NaN.
    """

    plan: Plan
    batch_sizes: NDArray[np.int64]
    profits: NDArray[np.float64]

    def to_frame(self) -> pd.DataFrame:
        """Give each size's profit, and how much of it is over never expanding."""
        import pandas as pd

        extra = self.profits - self.plan.baseline_profit
        extra[np.abs(extra) <= 2 * RTOL * np.abs(self.profits)] = 0
        return pd.DataFrame({"batch_size": self.batch_sizes, "profit": self.profits, "extra_profit": extra})

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw on `ax`, or on a new figure, and return the axes.

        ``kind="profit"``
            Profit against batch size.
        """
        return super().plot(ax, **options)

    def _summary(self) -> list[str]:
        return [f"Best profit by batch size; never expanding earns {amount(self.plan.baseline_profit)}"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SamplePath(Result):
    """One random stretch of business under a plan. Made by `sample_path`.

    Attributes
    ----------
    plan : Plan
    duration : float
    times, events, stock, rented, expanded : array
        An entry for the start and for each event; its values hold until the next. Hiring (or ordering) and handing
        back are the events ``"expansion"`` and ``"return"``, at the same time as the event that led to them.
    """

    plan: Plan
    duration: float
    times: NDArray[np.float64]
    events: NDArray[Any]
    stock: NDArray[np.int64]
    rented: NDArray[np.int64]
    expanded: NDArray[np.int64]

    _prints_table: ClassVar[bool] = False

    def to_frame(self) -> pd.DataFrame:
        """Give a row for each event."""
        import pandas as pd

        counts = {"stock": self.stock, "rented": self.rented, "expanded": self.expanded}
        return pd.DataFrame({"time": self.times, "event": self.events} | counts)

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw on `ax`, or on a new figure, and return the axes.

        ``kind="path"``
            The stock over time.
        """
        return super().plot(ax, **options)

    def _summary(self) -> list[str]:
        nouns = {"rental": "rental", "lost_sale": "lost customer", "expansion": "expansion", "return": "return"}
        tally = ", ".join(counted(int((self.events == event).sum()), noun) for event, noun in nouns.items())
        return [f"A sample path of {self.duration:.6g} units of time: {tally}"]


def profit_curve(plan: Plan, batch_sizes: Iterable[int] | None = None) -> ProfitCurve:
    """Solve the plan's scenario for other batch sizes; by default about forty at most, up to three times its own.

    Examples
    --------
    >>> from mdpkit.rental import EXAMPLE, best_plan
    >>> profit_curve(best_plan(EXAMPLE), [5, 14]).profits.round(2).tolist()
    [1200.53, 1164.78]
    """
    require_plan(plan)
    if batch_sizes is None:
        batch_sizes = _sizes_around(plan)
    if not isinstance(batch_sizes, Iterable):
        raise ModelError(f"batch_sizes must list some sizes, as range(1, 21) does, not {batch_sizes!r}")
    sizes = sorted({whole_number("batch_size", size, 1) for size in batch_sizes})
    profits = dict(plan.search.profits) if plan.search else {}
    with Progress("profit by batch size") as progress:
        # The largest goes first, so that one which is too large is refused at once.
        for size in reversed(sizes):
            progress.update(f"{size:,}")
            if size not in profits:
                outcome = solve_size(plan.scenario, size)
                profits[size] = outcome.profit if outcome.is_feasible else np.nan
    return ProfitCurve(
        plan=plan, batch_sizes=np.array(sizes, np.int64), profits=np.array([profits[size] for size in sizes], float)
    )


def sample_path(plan: Plan, duration: float | None = None, *, seed: int | None = 0) -> SamplePath:
    """Simulate a plan from its likeliest state; by default for long enough to see a few expansions."""
    require_plan(plan)
    shortest = FEWEST_CUSTOMERS / plan.scenario.arrival_rate
    longest = MOST_CUSTOMERS / plan.scenario.arrival_rate
    likeliest = int(plan.solution.steady_state().distribution.argmax())
    start = plan.solution.model.states.label(likeliest)
    path = simulate(plan.solution, longest if duration is None else duration, seed=seed, start=start).path()
    if duration is None:
        returns = path["time"][path["event"] == "return"].to_numpy()[:SHOWN_RETURNS]
        duration = min(max(1.1 * returns.max(initial=0), shortest), longest)
        path = path[path["time"] <= duration]
    return SamplePath(
        plan=plan,
        duration=float(duration),
        times=path["time"].to_numpy(),
        events=path["event"].to_numpy(object),
        stock=path["stock"].to_numpy(np.int64),
        rented=path["rented"].to_numpy(np.int64),
        expanded=path["expanded"].to_numpy(np.int64),
    )


def _sizes_around(plan: Plan) -> list[int]:
    own = plan.batch_size or 1
    # With phases of the rental time, large batches make very large models.
    largest = max(20, 3 * own) if plan.scenario.rental_cv == 1 else 2 * own
    if plan.search:
        largest = min(largest, plan.search.largest)
    return [own, *np.linspace(1, largest, CURVE_POINTS).round().astype(int).tolist()]
