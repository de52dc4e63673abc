"""How far a price or cost can move before the plan changes, and which plans follow, found exactly.

A plan's profit is a straight line in any money parameter, and the best profit is the upper envelope of all such lines
over all batch sizes. So a plan that is best at two values is best between them, and two plans that are both best
where their lines cross have no other in between.
"""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

from mdpkit.display import Progress, Result
from mdpkit.errors import ModelError, counted, unknown_name
from mdpkit.rental.envelope import Envelope, Line
from mdpkit.rental.paper import TABLE_2, as_computed
from mdpkit.rental.plan import Plan
from mdpkit.rental.planning import require_plan
from mdpkit.rental.scenario import MONEY, Scenario, number, require_scenario

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StableRange(Result):
    """The values of one parameter, now at `value`, for which a plan stays best. Made by `stable_range`.

    `low` is at least 0, and `high` may be infinite.
    """

    parameter: str
    value: float
    low: float
    high: float

    _prints_table: ClassVar[bool] = False

    @property
    def explanation(self) -> str:
        """The range as a sentence."""
        name = _in_words(self.parameter)
        if self.low == 0 and self.high == math.inf:
            return f"This plan stays best whatever the {name}."
        digits = _digits_to_tell_apart(self.low, self.high)
        if digits is None:
            return f"This plan is best only at the present {name}, {self.value:.10g}, where it ties with another."
        low = _rounded(self.low, digits)
        high = _rounded(self.high, digits)
        span = f"at least {low}" if self.high == math.inf else f"between {low} and {high}"
        return f"This plan stays best while the {name} is {span}."

    def to_dict(self) -> dict[str, Any]:
        """Give plain values that `json.dumps` takes; `high` is None where there is no limit."""
        return asdict(self) | {"high": self.high if self.high < math.inf else None, "explanation": self.explanation}

    def to_frame(self) -> pd.DataFrame:
        """Give the range as one row."""
        import pandas as pd

        return pd.DataFrame([asdict(self)])

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw on `ax`, or on a new figure, and return the axes.

        ``kind="range"``
            The values of the parameter for which the plan stays best.
        """
        return super().plot(ax, **options)

    def _summary(self) -> list[str]:
        return [self.explanation]


@dataclass(frozen=True, kw_only=True)
class Stair:
    """A stretch of a parameter over which one plan is best. Its profit runs straight from one end to the other."""

    low: float
    high: float
    kind: str
    batch_size: int | None
    expansion_point: int | None
    return_point: int | None
    profit_low: float
    profit_high: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Staircase(Result):
    """Every best plan over an interval of one parameter, in ascending order. Made by `staircase`."""

    scenario: Scenario
    parameter: str
    steps: tuple[Stair, ...]

    @property
    def breakpoints(self) -> list[float]:
        """The values at which the plan changes."""
        return [step.low for step in self.steps[1:]]

    def to_frame(self) -> pd.DataFrame:
        """Give a row for each step."""
        import pandas as pd

        counts = dict.fromkeys(("batch_size", "expansion_point", "return_point"), "Int64")
        return pd.DataFrame(map(asdict, self.steps)).astype(counts)

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw on `ax`, or on a new figure, and return the axes.

        ``kind="staircase"``, the default
            The plan against the parameter. Option: `y`, one or a list of ``"return_point"``, ``"batch_size"`` and
            ``"expansion_point"``.
        ``kind="profit"``
            The best profit against the parameter.
        """
        return super().plot(ax, **options)

    def _summary(self) -> list[str]:
        span = f"{self.steps[0].low:.10g} to {self.steps[-1].high:.10g}"
        changes = counted(len(self.breakpoints), "time")
        return [f"As the {_in_words(self.parameter)} goes from {span}, the best plan changes {changes}"]


def stable_range(plan: Plan, parameter: str = "outside_rent") -> StableRange:
    """Find the values of a money parameter for which the plan stays best, the others being as they are.

    If the plan's batch size was searched for, every size in that range competes.

    Examples
    --------
    >>> from mdpkit.rental import EXAMPLE, best_plan
    >>> stable_range(best_plan(EXAMPLE))
    This plan stays best while the outside rent is between 26.2 and 35.56.
    """
    require_plan(plan)
    search = plan.search
    limit = None if search is None or search.is_complete else search.largest
    envelope = Envelope(plan.scenario, _checked(parameter), limit)
    line = envelope.line(plan)
    value = getattr(plan.scenario, parameter)
    if search and search.method == "stepwise":
        best = envelope.best_at(value)
        if best.beats(line, value):
            raise ModelError(
                f"the plan is not the best to begin with: a batch of {best.plan.batch_size} earns more; use best_plan"
            )
    with Progress("finding the range"):
        low, high = envelope.stretch(line)
    return StableRange(parameter=parameter, value=value, low=low, high=high)


def staircase(
    scenario: Scenario, parameter: str, low: float, high: float, *, max_batch_size: int | None = None
) -> Staircase:
    """Find every value of a money parameter from `low` to `high` at which the best plan changes.

    The batch size changes too, unless the scenario gives it; `max_batch_size` is as for `best_plan`.
    """
    require_scenario(scenario)
    envelope = Envelope(scenario, _checked(parameter), max_batch_size)
    low = number("low", low, 0)
    high = number("high", high, 0)
    if low >= high:
        raise ModelError(f"low must be below high, not {low:g} and {high:g}")
    steps: list[Stair] = []
    with Progress("finding the breakpoints"):
        for start, end, line in envelope.pieces(low, high):
            step = _stair(start, end, line)
            if steps and _is_same_plan(steps[-1], step, line):
                before = steps.pop()
                step = replace(step, low=before.low, profit_low=before.profit_low)
            steps.append(step)
    return Staircase(scenario=scenario, parameter=parameter, steps=tuple(steps))


def figure_3() -> Staircase:
    """Give the paper's Figure 3 exactly: the return point against the outside rent, with Table 2's rescaled costs."""
    first = TABLE_2[0].scenario
    last = TABLE_2[-1].scenario
    return staircase(as_computed(first), "outside_rent", first.outside_rent, last.outside_rent)


def _stair(low: float, high: float, line: Line) -> Stair:
    return Stair(
        low=low,
        high=high,
        kind=line.plan.kind,
        batch_size=line.plan.batch_size,
        expansion_point=line.plan.expansion_point,
        return_point=line.plan.return_point,
        profit_low=line.at(low),
        profit_high=line.at(high),
    )


def _is_same_plan(before: Stair, step: Stair, line: Line) -> bool:
    names = ("kind", "batch_size", "expansion_point", "return_point")
    is_straight = abs(line.at(before.low) - before.profit_low) <= 2 * line.margin(before.low)
    return is_straight and all(getattr(before, name) == getattr(step, name) for name in names)


def _checked(parameter: str) -> str:
    if parameter not in MONEY:
        raise ModelError(unknown_name("money parameter", parameter, MONEY))
    return parameter


def _digits_to_tell_apart(low: float, high: float) -> int | None:
    for digits in range(4, 13):
        if f"{low:.{digits}g}" != f"{high:.{digits}g}":
            return digits
    return None


def _rounded(value: float, digits: int) -> str:
    """Keep so many digits, but write 12,350 rather than 1.235e+04."""
    kept = float(f"{value:.{digits}g}")
    return f"{kept:,.12g}"


def _in_words(parameter: str) -> str:
    return parameter.replace("lost_sale", "lost-sale").replace("_", " ")
