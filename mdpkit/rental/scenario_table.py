"""Read rental scenarios from a table, one a row."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Mapping
from dataclasses import MISSING, dataclass, fields
from typing import Any

from mdpkit.errors import ModelError, unknown_name
from mdpkit.io.limits import check_limit
from mdpkit.io.tables.headers import Headers
from mdpkit.io.tables.reader import read_table
from mdpkit.io.tables.table import Table
from mdpkit.rental.scenario import Scenario

_ALIASES = {
    "name": ["scenario", "scenario name", "case", "example"],
    "fleet_size": ["N"],
    "batch_size": ["Q"],
    "revenue": ["p"],
    "holding_cost": ["c_h"],
    "lost_sale_cost": ["c_L", "lost sales cost"],
    "outside_rent": ["c_k"],
    "expansion_cost": ["c_S"],
    "return_cost": ["c_R"],
    "arrival_rate": ["lambda", "λ"],
    "service_rate": ["mu", "μ"],
}
_PARAMETERS = [field.name for field in fields(Scenario)]
_REQUIRED = [field.name for field in fields(Scenario) if field.default is MISSING]


@dataclass(frozen=True)
class ScenarioRow:
    """One row of a scenario table.

    Attributes
    ----------
    name : str
        As typed; ``"row 5"`` if the row has none.
    scenario : mdpkit.rental.Scenario
    notes : dict of str to str
        The cells of the columns that are not parameters, by header.
    """

    name: str
    scenario: Scenario
    notes: dict[str, str]


def read_scenarios(
    source: Any,
    *,
    defaults: Mapping[str, Any] | Scenario | None = None,
    overrides: Mapping[str, Any] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> list[ScenarioRow]:
    """Read rental scenarios from a table whose columns are `Scenario`'s fields, or the paper's symbols for them.

    Parameters
    ----------
    source : path or DataFrame
    defaults : dict or Scenario, optional
        Values for missing columns and blank cells.
    overrides : dict, optional
        Values that replace those in the table. In both, None counts as left out.
    encoding, decimal, sheet
        As for `read`.

    Examples
    --------
    >>> import pandas as pd
    >>> from mdpkit.rental import EXAMPLE
    >>> (row,) = read_scenarios(pd.DataFrame({"name": ["busy"], "λ": ["3,5"], "by": ["sales"]}), defaults=EXAMPLE)
    >>> row.name, row.scenario.arrival_rate, row.notes
    ('busy', 3.5, {'by': 'sales'})
    """
    defaults = _given(defaults.to_dict() if isinstance(defaults, Scenario) else defaults)
    overrides = _given(overrides)
    headers = Headers({name: _ALIASES.get(name, []) for name in ["name", *_PARAMETERS]})
    table = read_table(source, headers, encoding=encoding, decimal=decimal, sheet=sheet)
    needed = [name for name in _REQUIRED if name not in defaults | overrides]
    table.check_columns([[name] for name in needed], _PARAMETERS)
    check_limit(table.source, "scenarios", len(table))
    numbers = table.numbers([name for name in _PARAMETERS if name not in overrides])
    defaulted = [name for name in defaults if name in _REQUIRED and name not in {*numbers, *overrides}]
    _warn_of_unused_numbers(table, defaulted)

    rows = []
    for row in range(len(table)):
        cells = _filled_cells(numbers, row)
        values = defaults | cells | overrides
        for name in numbers:
            if name in _REQUIRED and name not in values:
                raise table.error(row, name, "the cell is blank")
        try:
            scenario = Scenario.from_dict(values)
        except ModelError as error:
            name = str(error).split()[0]
            if name in _PARAMETERS and name not in cells:
                raise  # the caller's value, not the table's
            raise table.error(row, name, str(error)) from None
        rows.append(ScenarioRow(_name(table, row, bool(cells)), scenario, _notes(table, row)))
    return rows


def _given(values: Mapping[str, Any] | None) -> dict[str, Any]:
    values = values or {}
    for name in values:
        if name not in _PARAMETERS:
            raise ModelError(unknown_name("rental parameter", name, _PARAMETERS))
    return {name: value for name, value in values.items() if value is not None}


def _filled_cells(numbers: Mapping[str, Any], row: int) -> dict[str, float]:
    cells: dict[str, float] = {}
    for name, column in numbers.items():
        cell = float(column[row])
        if not math.isnan(cell):
            cells[name] = int(cell) if cell.is_integer() else cell
    return cells


def _warn_of_unused_numbers(table: Table, defaulted: list[str]) -> None:
    """A default would otherwise hide a parameter under a name too far off to be suggested."""
    unused = [note.header for note in table.notes if note.holds_numbers()]
    if unused and defaulted:
        warnings.warn(
            f"{table.source}: columns {unused} are taken as notes, and defaults used for {', '.join(defaulted)}",
            stacklevel=3,
        )


def _name(table: Table, row: int, has_values: bool) -> str:
    column = table.columns.get("name")
    name = column.text(row) if column else ""
    is_last_of_several = row > 0 and row == len(table) - 1
    is_total = is_last_of_several and re.fullmatch(r"(grand )?totals?:?|sum", name, re.IGNORECASE)
    if is_total or not has_values:
        doubt = "looks like a total" if is_total else "gives no parameter"
        warnings.warn(f"{table.source}, row {table.row_number(row)} {doubt}, but is read as a scenario", stacklevel=3)
    return name or f"row {table.row_number(row)}"


def _notes(table: Table, row: int) -> dict[str, str]:
    notes: dict[str, str] = {}
    for column in table.notes:
        header = column.header
        while header in notes:
            header += "_"
        notes[header] = column.text(row)
    return notes
