"""Rental plans as a planner reads them, and as rows for a spreadsheet."""

from typing import Any

from mdpkit.cli import terminal
from mdpkit.cli.questions import Record
from mdpkit.cli.terminal import Figure, figure
from mdpkit.display import printable
from mdpkit.display.numbers import amount
from mdpkit.rental.wording import METRICS

HEADLINES = ("batch_size", "expansion_point", "return_point", "kind", "batches_kept", "is_threshold", "on_edge")
AMOUNTS = ("profit", "error_bound", "extra_profit", "baseline_profit", "baseline_loss_probability")
SHARES = ("loss_probability", "time_expanded")
HOLDS = {True: "holds", False: "fails", None: "undecided"}


def show_one(record: Record) -> None:
    if record["error"]:
        return
    terminal.say(*record["explanation"])
    if stable := record.get("stable_range"):
        terminal.say(stable["explanation"])
    metrics = record["metrics"]
    values = [_percent(value) if name in SHARES else figure(value, ",.6g") for name, value in metrics.items()]
    terminal.table({"In the long run": [METRICS.get(name, name) for name in metrics], "": values})
    parts = record["parts"] | {"profit": record["profit"]}
    names = [name.replace("_", " ").capitalize() for name in parts]
    terminal.table({"Per unit of time": names, "": list(map(_money, parts.values()))})
    if theory := record.get("theory"):
        _show_theory(theory)
    if record["notes"]:
        terminal.say("", *(f"{header}: {note}" for header, note in record["notes"].items()))


def show_many(records: list[Record], *, named: bool) -> None:
    columns: dict[str, list[Any]] = {}
    if named:
        columns["name"] = [record["name"] for record in records]
    for name in records[0]["varied"]:
        heading = "given\nsize" if name == "batch_size" else name.replace("_", "\n", 1)
        columns[heading] = [record["varied"][name] for record in records]
    keys = len(columns)
    rows = list(map(_cells, records))
    headings = dict.fromkeys(heading for row in rows for heading in row)
    columns |= {heading: [row.get(heading) for row in rows] for heading in headings}
    for header in records[0]["notes"]:
        _add(columns, printable(header), [record["notes"][header] for record in records])
    terminal.table(columns, keys=keys, spaced=False)
    _explain_marks([record for record in records if not record["error"]])


def _explain_marks(solved: list[Record]) -> None:
    if solved:
        terminal.say("", "Profits are per unit of time; the extra profit is over never expanding.")
    if any(not record["is_threshold"] for record in solved):
        terminal.say("~ The stock alone does not decide; run that scenario by itself for the whole plan.")
    if any(record["on_edge"] for record in solved):
        terminal.say("* The largest size searched: a larger --max-batch-size may do better.")
    if any(map(_keeps_and_hires, solved)):
        terminal.say("+ Some batches are also kept for good; run that scenario by itself for the whole plan.")


def flat(record: Record) -> dict[str, Any]:
    """Give the inputs, the results and the notes as one row."""
    row = {"name": record["name"]} | {name: value for name, value in record["scenario"].items() if name != "batch_size"}
    row |= {name: record.get(name) for name in (*HEADLINES, *AMOUNTS)}
    row["batch_size"] = row["batch_size"] or record["scenario"]["batch_size"]
    row |= dict.fromkeys(METRICS) | (record["metrics"] or {})
    if record["scenario"].get("max_loss") is not None:
        row |= {name: record.get(name) for name in ("promise_cost", "loss_price")}
    if "stable_range" in record:
        row |= {f"outside_rent_{end}": (record["stable_range"] or {}).get(end) for end in ("low", "high")}
    if theory := record.get("theory"):
        row |= {claim["name"]: HOLDS[claim["holds"]] for claim in theory["claims"]}
    row["error"] = record["error"]
    for header, note in record["notes"].items():
        _add(row, header, note)
    return row


def _add(columns: dict[str, Any], header: str, content: object) -> None:
    while header in columns:
        header += "_"
    columns[header] = content


def _cells(record: Record) -> dict[str, object]:
    if record["error"]:
        return {"batch\nsize": Figure("failed")}
    cells: dict[str, object] = {
        "batch\nsize": _batch_size(record),
        "hire at\nstock": _stock_level(record, "expansion_point", absent="once" if record["batches_kept"] else "never"),
        "return at\nstock": _stock_level(record, "return_point", absent="never" if record["batches_kept"] else "-"),
        "profit": _money(record["profit"]),
        "extra\nprofit": _money(record["extra_profit"]),
        "customers\nlost": _percent(record["metrics"]["loss_probability"]),
        "time\nexpanded": _percent(record["metrics"]["time_expanded"]),
    }
    if record.get("promise_cost") is not None:
        cells["promise\ncosts"] = _money(record["promise_cost"])
    if stable := record.get("stable_range"):
        cells["best from\nrent"] = figure(stable["low"], ",.6g")
        cells["up to\nrent"] = Figure("any") if stable["high"] is None else figure(stable["high"], ",.6g")
    if theory := record.get("theory"):
        assumption, *claims = theory["claims"]
        cells["Assumption\nP"] = HOLDS[assumption["holds"]]
        cells["claims\nthat fail"] = ", ".join(claim["name"] for claim in claims if claim["holds"] is False) or "none"
    return cells


def _batch_size(record: Record) -> Figure:
    edge = "*" if record["on_edge"] else ""
    kept = "+" if _keeps_and_hires(record) else ""
    return Figure(f"{edge}{kept}{record['batch_size'] or '-'}")


def _keeps_and_hires(record: Record) -> bool:
    """Whether some batches are kept for good while others come and go."""
    return bool(record["batches_kept"] and record["rules"])


def _stock_level(record: Record, name: str, absent: str) -> Figure:
    if record[name] is None:
        return Figure(absent)
    rough = "" if record["is_threshold"] else "~"
    return Figure(f"{rough}{record[name]}")


def _show_theory(theory: Record) -> None:
    claims = theory["claims"]
    accuracy = f"The margins are accurate to within {theory['error_bound']:.1e}."
    terminal.say("", *theory["explanation"], accuracy)
    terminal.table(
        {
            "claim": [claim["name"] for claim in claims],
            "verdict": [HOLDS[claim["holds"]] for claim in claims],
            "margin": [figure(claim["margin"], ".4g") for claim in claims],
            "tightest at\n(stock, rented, expanded)": [
                claim["state"] and str(tuple(claim["state"])) for claim in claims
            ],
        }
    )
    terminal.say("", *(f"{claim['name']}: {claim['statement']}" for claim in claims))


def _money(number: float) -> Figure:
    return Figure(amount(number))


def _percent(share: float) -> Figure:
    return Figure(f"{100 * share:.2f}%" if share == 0 or share >= 1e-4 else "<0.01%")
