"""The scenarios that a rental command asks about: from flags, a file and --vary."""

import itertools
import math
from dataclasses import MISSING, dataclass, fields
from decimal import Decimal, DecimalException
from typing import Any

from mdpkit.analysis.sweeps.points import MOST_POINTS
from mdpkit.cli.options import assignments, flag, refuse
from mdpkit.errors import ModelError
from mdpkit.rental import EXAMPLE, Scenario
from mdpkit.rental.scenario_table import ScenarioRow, read_scenarios

PARAMETERS = [field.name for field in fields(Scenario)]


@dataclass(frozen=True)
class Case:
    name: str
    scenario: Scenario
    notes: dict[str, str]
    varied: dict[str, float]

    @property
    def title(self) -> str:
        return ", ".join([self.name, *(f"{name}={value:.10g}" for name, value in self.varied.items())])


def gather(
    source: str | None, example: bool, flags: dict[str, Any], vary: list[str] | None, reading: dict[str, Any]
) -> list[Case]:
    """Flags and --vary win over the file, and the file over the example. The last --vary changes fastest."""
    axes = {name: values_of(name, text) for name, text in assignments("vary", vary, PARAMETERS).items()}
    refuse({name: None for name in axes if name in flags}, "is also named by --vary; give only one of the two")
    overrides = flags | {name: values[0] for name, values in axes.items()}
    if source is None:
        refuse(reading, "applies only to a scenario file")
        rows = [_from_flags(example, overrides)]
    else:
        rows = read_scenarios(source, defaults=EXAMPLE if example else None, overrides=overrides, **reading)
    _refuse_too_many(len(rows) * math.prod(map(len, axes.values())))
    points = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    return [Case(row.name, row.scenario.replace(**point), row.notes, point) for row in rows for point in points]


def values_of(name: str, text: str) -> list[float]:
    """Read numbers and START:STOP:STEP ranges between commas. Decimal steps land on STOP exactly.

    >>> values_of("outside_rent", "0:0.3:0.1,5")
    [0, 0.1, 0.2, 0.3, 5]
    """
    values: list[Decimal] = []
    for item in text.split(","):
        start, stop, step = _steps_of(name, item)
        count = int((stop - start) / step) + 1
        _refuse_too_many(len(values) + count)
        values += [start + step * place for place in range(count)]
    return [int(value) if value == int(value) else float(value) for value in values]


def _steps_of(name: str, item: str) -> tuple[Decimal, Decimal, Decimal]:
    """Read START:STOP:STEP. A single number is a range that stops where it starts."""
    try:
        numbers = [Decimal(part) for part in item.split(":")]
    except DecimalException:
        numbers = []
    fit_floats = all(each.is_finite() and abs(each.adjusted()) < 300 for each in numbers)
    if len(numbers) not in (1, 3) or not fit_floats:
        raise ModelError(f"--vary {name}: {item!r} is neither a number nor START:STOP:STEP")
    if len(numbers) == 1:
        return numbers[0], numbers[0], Decimal(1)
    start, stop, step = numbers
    if not step or (stop - start) * step < 0:
        raise ModelError(f"--vary {name}: steps of {step} do not lead from {start} to {stop}")
    return start, stop, step


def _from_flags(example: bool, values: dict[str, Any]) -> ScenarioRow:
    if example:
        return ScenarioRow("example", EXAMPLE.replace(**values), {})
    missing = [flag(field.name) for field in fields(Scenario) if field.default is MISSING and field.name not in values]
    if missing:
        raise ModelError(f"missing {', '.join(missing)}; give a value, a scenario file, or --example to fill the gaps")
    return ScenarioRow("scenario", Scenario.from_dict(values), {})


def _refuse_too_many(count: int) -> None:
    if count > MOST_POINTS:
        raise ModelError(f"--vary makes more than {MOST_POINTS:,} scenarios; take larger steps")
