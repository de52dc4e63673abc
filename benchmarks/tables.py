"""Markdown tables of the results."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from benchmarks.adapters import ADAPTERS
from benchmarks.results import Results
from benchmarks.runner import Case, Record, outcome, rounded

MISSING = "-"


def markdown(rows: Iterable[Mapping[str, Any]]) -> str:
    """A table with a column for each key; nothing if there are no rows."""
    rows = list(rows)
    columns = list(dict.fromkeys(column for row in rows for column in row))
    lines = [columns, ["---"] * len(columns), *([row.get(column, MISSING) for column in columns] for row in rows)]
    return (
        "\n".join(f"| {' | '.join(str(cell).replace('|', '/') for cell in line)} |" for line in lines) if rows else ""
    )


def _number(record: Record, key: str, unit: str = "", per: float = 1) -> str:
    return MISSING if record.get(key) is None else f"{rounded(record[key] / per)} {unit}".strip()


def _small(record: Record, key: str) -> str:
    return MISSING if record.get(key) is None else f"{record[key]:.1e}"


def _states(records: Mapping[str, Record]) -> str:
    return next((f"{record['states']:,}" for record in records.values() if "states" in record), MISSING)


def least_time(record: Record) -> float | None:
    """Seconds to a right answer, or the limit that the solve overran; None if the trial shows neither."""
    if record.get("status") == "solved":
        return float(record["solve"])
    return record["limit"] if record.get("status") == "out of time" and record["stage"] == "solve" else None


def speed_up(records: Mapping[str, Record]) -> tuple[float, bool] | None:
    """The fastest peer's time over mdpkit's, and whether that is only a lower bound because the peer was stopped."""
    ours = records.get("mdpkit", {})
    peers = [record for solver, record in records.items() if solver != "mdpkit" and least_time(record)]
    if ours.get("status") != "solved" or not peers:
        return None
    fastest = min(peers, key=least_time)
    return least_time(fastest) / ours["solve"], fastest["status"] != "solved"


def ratio_text(ratio: float, at_least: bool) -> str:
    return f"{'> ' * at_least}{rounded(ratio)}x"


def _agreement(records: Mapping[str, Record]) -> str:
    wrong = [solver for solver, record in records.items() if record["status"] == "wrong"]
    errors = [record["error"] for record in records.values() if record["status"] == "solved"]
    return f"NO: {', '.join(wrong)}" if wrong else f"yes, to {max(errors):.1e}" if errors else MISSING


def _measured(results: Results, cases: Sequence[Case]) -> list[tuple[Case, dict[str, Record]]]:
    return [(case, records) for case in cases if (records := results.records(case))]


def _label(case: Case) -> dict[str, Any]:
    return {"Workload": case.workload} | ({} if case.discount is None else {"Discount": case.discount})


def comparison(results: Results, cases: Sequence[Case]) -> str:
    """Solve times side by side, with mdpkit's speed-up over the fastest peer."""
    measured = _measured(results, cases)
    solvers = [solver for solver in ADAPTERS if any(solver in records for _, records in measured)]
    rows = []
    for case, records in measured:
        row = _label(case) | {"States": _states(records)}
        row |= {solver: outcome(records[solver]) if solver in records else MISSING for solver in solvers}
        found = speed_up(records)
        row["Speed-up"] = ratio_text(*found) if found else MISSING
        rows.append(row | {"Answers agree": _agreement(records)})
    return markdown(rows)


def details(results: Results, cases: Sequence[Case]) -> str:
    """Each solver's best setting, load time, peak memory and error."""
    return markdown(
        _label(case)
        | {
            "Solver": solver,
            "Setting": record.get("method") or record["setting"],
            "Load": _number(record, "load", "s"),
            "Solve": outcome(record),
            "Peak memory": _number(record, "memory", "MiB", 2**20),
            "Relative error": _small(record, "error"),
        }
        for case, records in _measured(results, cases)
        for solver, record in records.items()
        if "load" in record
    )


def growth(results: Results, ladders: Mapping[str, Sequence[Case]]) -> str:
    """Solve times at sizes ten times apart, each with its multiple of the one before."""
    rows = []
    for family, cases in ladders.items():
        for solver in ADAPTERS:
            steps = [results.records(case).get(solver) for case in cases]
            if sum(record is not None for record in steps) < 2:
                continue
            row = {"Family": family, "Solver": solver}
            for size, record, before in zip(("A tenth", "Standard", "Tenfold"), steps, [None, *steps], strict=False):
                row[size] = outcome(record) if record else MISSING
                if record and before and record["status"] == before["status"] == "solved":
                    row[size] += f" ({rounded(record['solve'] / before['solve'])}x)"
            rows.append(row)
    return markdown(rows)


def scale(results: Results, cases: Sequence[Case]) -> str:
    """mdpkit alone. The checked error is the Bellman residual of its bias, worked out again in plain SciPy."""
    return markdown(
        {
            "Workload": case.workload,
            "States": _states(records),
            "Load": _number(record, "load", "s"),
            "Solve": outcome(record),
            "Steady state": _number(record, "steady_state", "s"),
            "Peak memory": _number(record, "memory", "GiB", 2**30),
            "Of that, the input": _number(record, "input", "GiB", 2**30),
            "Gain": f"{record['gain']:.8g}" if "gain" in record else MISSING,
            "Error bound": _small(record, "error_bound"),
            "Checked relative error": _small(record, "error"),
            "Method": record.get("method", MISSING),
        }
        for case, records in _measured(results, cases)
        for record in records.values()
    )
