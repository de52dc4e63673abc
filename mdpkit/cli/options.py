"""The flags that several commands share, so that each has one name and one meaning."""

import math
from collections.abc import Mapping
from typing import Annotated, Any

import typer

from mdpkit.errors import ModelError, unknown_name


def number(text: str) -> float:
    """Read a finite number; one without a fraction comes as an int, however it is spelled."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        hint = "; write a decimal point, and no thousands separator" if "," in text else ""
        raise typer.BadParameter(f"{text!r} is not a finite number{hint}")
    return int(value) if value.is_integer() and abs(value) <= 2**53 else value


def count(text: str) -> int:
    value = number(text)
    if value % 1:
        raise typer.BadParameter(f"{text!r} is not a whole number")
    return int(value)


def option(name: str, metavar: str | None, meaning: str) -> Any:
    """The placeholder in the help also says how the value is read."""
    parser = {"N": count, "X": number, "RATE": number, "FACTOR": number, "SECONDS": number}.get(metavar or "")
    return typer.Option(flag(name), metavar=metavar, help=meaning, show_default=False, parser=parser)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def given(**values: Any) -> dict[str, Any]:
    """Keep the flags that were typed, so that the library's defaults hold for the others."""
    return {name: value for name, value in values.items() if value is not None and value is not False}


def refuse(flags: Mapping[str, Any], reason: str) -> None:
    """Refuse flags that would otherwise be ignored."""
    if flags:
        first = next(iter(flags))
        raise ModelError(f"{flag(first)} {reason}")


def assignments(option_name: str, texts: list[str] | None, known: list[str]) -> dict[str, str]:
    """Split each NAME=TEXT of a repeatable flag. Hyphens in a name count as underscores."""
    named: dict[str, str] = {}
    for text in texts or ():
        typed, _, value = (part.strip() for part in text.partition("="))
        name = typed.replace("-", "_")
        if not (name and value):
            raise ModelError(f"{flag(option_name)} needs a name, '=' and a value, not {text!r}")
        if name not in known:
            raise ModelError(f"{flag(option_name)}: {unknown_name('parameter', typed, known)}")
        if name in named:
            raise ModelError(f"{flag(option_name)} names {name} twice")
        named[name] = value
    return named


Json = Annotated[bool, option("json", None, "Print strict JSON, and nothing else.")]
Output = Annotated[str | None, option("output", "FILE", "Also write the results: .csv, .tsv, .xlsx or .json.")]
Report = Annotated[str | None, option("report", "FILE.html", "Also write a page with the decision, plots and checks.")]

Encoding = Annotated[str | None, option("encoding", "NAME", "The code page of a file not in Unicode, such as cp1251.")]
Decimal = Annotated[str | None, option("decimal", ".|,", "The decimal mark of a table.")]
Sheet = Annotated[str | None, option("sheet", "NAME", "The sheet of a workbook.")]
Time = Annotated[str | None, option("time", "KIND", "discrete (the file holds probabilities) or continuous (rates).")]
Rewards = Annotated[
    str | None, option("rewards", "NAME", "A second table with the amounts, or a .tra file's structure.")
]
Sense = Annotated[str | None, option("sense", "max|min", "Whether the file's amounts are rewards or costs.")]
Normalize = Annotated[bool, option("normalize", None, "Rescale rows to sum to 1, as counts and rounded figures need.")]

Source = Annotated[str, typer.Argument(metavar="MODEL", help="A file, or a name from the gallery.", show_default=False)]
Settings = Annotated[list[str] | None, option("set", "NAME=VALUE", "A parameter of a gallery model. Repeatable.")]
Discount = Annotated[float | None, option("discount", "FACTOR", "Discount by this factor a step, such as 0.95.")]
DiscountRate = Annotated[float | None, option("discount_rate", "RATE", "Discount at this rate, in continuous time.")]
Horizon = Annotated[int | None, option("horizon", "N", "Add up the rewards of so many steps.")]
Total = Annotated[bool, option("total", None, "Add up all rewards until the process ends.")]
HorizonTime = Annotated[float | None, option("horizon_time", "X", "Add up the rewards of so much continuous time.")]
Until = Annotated[str | None, option("until", "STATES", "Add up the rewards until these states: a label or a set.")]
Reach = Annotated[str | None, option("reach", "STATES", "The probability of reaching these states: a label or a set.")]
Avoid = Annotated[str | None, option("avoid", "STATES", "For --reach: coming to these states first is a failure.")]
Rtol = Annotated[float | None, option("rtol", "X", "The relative error allowed; 1e-8 by default.")]
