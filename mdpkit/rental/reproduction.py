"""The paper's two tables, computed afresh and set beside the printed figures."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from mdpkit.display import Progress, Result
from mdpkit.rental.paper import TABLE_1, TABLE_1_VARIED, TABLE_2, Printed, as_computed, clock_rate
from mdpkit.rental.plan import Plan
from mdpkit.rental.planning import best_plan
from mdpkit.rental.scenario import Scenario
from mdpkit.rental.solving import solve_size

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

# The paper stops its iteration at 0.001 and prints three decimals.
PRINTED_ACCURACY = 0.002


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ReproducedTable(Result):
    """One table of the paper beside what its parameters give.

    Attributes
    ----------
    title : str
    rows : tuple of dict
        Plain values, the same keys in each row. Those that start with ``printed_`` are the paper's.
    plans : tuple of Plan
        The plan behind each row.
    notes : tuple of str
        What agrees, what does not, and why.
    """

    title: str
    rows: tuple[dict[str, Any], ...]
    plans: tuple[Plan, ...]
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """Give the title, rows and notes as plain values that `json.dumps` takes."""
        return {"title": self.title, "rows": [dict(row) for row in self.rows], "notes": list(self.notes)}

    def to_frame(self) -> pd.DataFrame:
        """Give the rows; a return point is missing where no batch is handed back."""
        import pandas as pd

        return pd.DataFrame(self.rows).astype({"return_point": "Int64"})

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw on `ax`, or on a new figure, and return the axes.

        ``kind="profit"``, the default
            The printed and the computed profits.
        ``kind="return_point"``
            The printed and the computed return points.
        """
        return super().plot(ax, **options)

    def _summary(self) -> list[str]:
        return [self.title, *self.notes]


def reproduce() -> dict[str, ReproducedTable]:
    """Compute the paper's tables: ``"table1"``, ``"table2"`` as stated, and ``"table2_rescaled"`` as printed."""
    with Progress("reproducing the paper"):
        return {"table1": _first(), "table2": _second(), "table2_rescaled": _second_rescaled()}


def _first() -> ReproducedTable:
    solved = {scenario: best_plan(scenario) for scenario in {printed.scenario for printed in TABLE_1}}
    plans = tuple(solved[printed.scenario] for printed in TABLE_1)
    rows = tuple(map(_row, range(1, len(plans) + 1), TABLE_1_VARIED, TABLE_1, plans))
    notes = [_tally(rows)]
    for row, plan in zip(rows, plans, strict=True):
        if not row["agrees"]:
            notes.append(_mismatch(row, plan.scenario))
    sizes = [row["batch_size"] for row in rows if row["varied"] == "expansion_cost"]
    if sizes[-1] < sizes[0]:
        notes.append(
            "The paper's text has the best batch size rising with the expansion cost. In its own table, as here, "
            f"it falls from {sizes[0]} to {sizes[-1]}."
        )
    return ReproducedTable(
        title="Table 1: best batch size and return point", rows=rows, plans=plans, notes=tuple(notes)
    )


def _second() -> ReproducedTable:
    rows, plans = _rent_rows([printed.scenario for printed in TABLE_2])
    notes = [_tally(rows)]
    for kind, words in (("never_return", "the batch is never handed back"), ("never_expand", "it is never hired")):
        rents = [row["value"] for row in rows if row["kind"] == kind]
        if rents:
            notes.append(f"At an outside rent of {rents[0]:g} to {rents[-1]:g}, {words}, so there is no return point.")
    return ReproducedTable(title="Table 2, with its parameters as stated", rows=rows, plans=plans, notes=tuple(notes))


def _second_rescaled() -> ReproducedTable:
    rows, plans = _rent_rows([as_computed(printed.scenario) for printed in TABLE_2])
    note = (
        "Here the lost-sale cost and the expansion cost are both divided by the uniformization rate, "
        f"{clock_rate(TABLE_2[0].scenario):g}. The paper does not mention that step."
    )
    return ReproducedTable(title="Table 2, with its costs rescaled", rows=rows, plans=plans, notes=(_tally(rows), note))


def _rent_rows(scenarios: list[Scenario]) -> tuple[tuple[dict[str, Any], ...], tuple[Plan, ...]]:
    plans = tuple(map(best_plan, scenarios))
    rows = tuple(_row(place + 1, "outside_rent", TABLE_2[place], plan) for place, plan in enumerate(plans))
    return rows, plans


def _row(number: int, varied: str, printed: Printed, plan: Plan) -> dict[str, Any]:
    row = {
        "example": number,
        "varied": varied,
        "value": getattr(printed.scenario, varied),
        "profit": plan.profit,
        "printed_profit": printed.profit,
        "batch_size": plan.batch_size,
        "printed_batch_size": printed.batch_size,
        "return_point": plan.return_point,
        "printed_return_point": printed.return_point,
        "kind": plan.kind,
    }
    return row | {"agrees": _has_printed_plan(row) and _has_printed_profit(row)}


def _has_printed_plan(row: dict[str, Any]) -> bool:
    return all(row[name] == row[f"printed_{name}"] for name in ("batch_size", "return_point"))


def _has_printed_profit(row: dict[str, Any]) -> bool:
    return bool(abs(row["profit"] - row["printed_profit"]) <= PRINTED_ACCURACY)


def _tally(rows: tuple[dict[str, Any], ...]) -> str:
    plans = sum(map(_has_printed_plan, rows))
    profits = sum(map(_has_printed_profit, rows))
    return (
        f"Of {len(rows)} rows, {plans} have the printed batch size and return point, "
        f"and {profits} the printed profit to within {PRINTED_ACCURACY}."
    )


def _mismatch(row: dict[str, Any], scenario: Scenario) -> str:
    size = row["printed_batch_size"]
    printed = row["printed_profit"]
    line = (
        f"Example {row['example']} prints {printed:.3f}, but a batch of {row['batch_size']} earns {row['profit']:.3f}."
    )
    for other in (size - 1, size + 1):
        if abs(solve_size(scenario, other).profit - printed) <= PRINTED_ACCURACY:
            return f"{line} The printed figure is the profit with a batch of {other}."
    return line
