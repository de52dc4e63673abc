"""Figures of a plan: profit against batch size, the stock over time, and the paper's tables."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes

from mdpkit.display.numbers import amount
from mdpkit.plot.long_run import draw_amounts
from mdpkit.plot.style import COLOURS, FILLS, INK, describe, legend, line, whole_ticks
from mdpkit.rental.curves import ProfitCurve, SamplePath, profit_curve, sample_path
from mdpkit.rental.plan import Plan
from mdpkit.rental.reproduction import ReproducedTable

PROFIT = "profit per unit of time"


def profit(ax: Axes, plan: Plan, *, batch_sizes: Iterable[int] | None = None) -> None:
    curve(ax, profit_curve(plan, batch_sizes))


def curve(ax: Axes, result: ProfitCurve) -> None:
    plan = result.plan
    entries = [
        (line(ax, result.batch_sizes, result.profits), "best for each size"),
        (ax.axhline(plan.baseline_profit, color=INK, linestyle="--", linewidth=1), "never expanding"),
    ]
    if plan.batch_size in result.batch_sizes.tolist():
        star = line(ax, [plan.batch_size], [plan.profit], 1, marker="*", markersize=15, linestyle="")
        entries.append((star, f"this plan: {plan.batch_size:,}"))
    # Where no size pays, the differences are rounding noise, which must not fill the figure.
    if len(result.profits) and np.ptp([*result.profits, plan.baseline_profit]) < 1e-6 * abs(plan.profit):
        ax.set_ylim(plan.profit - 0.01 * abs(plan.profit), plan.profit + 0.01 * abs(plan.profit))
    legend(ax, entries)
    whole_ticks(ax.xaxis)
    ax.ticklabel_format(axis="y", useOffset=False)
    describe(ax, "Profit against batch size", "batch size (items)", PROFIT)


def path(ax: Axes, plan: Plan, *, duration: float | None = None, seed: int | None = 0) -> None:
    run = sample_path(plan, duration, seed=seed)
    stock(ax, run)
    # Expansions come in bursts, and a long quiet spell before the first would squeeze them into a corner.
    hired = run.times[run.events == "expansion"]
    if duration is None and len(hired):
        ax.set_xlim(left=max(hired[0] - (run.duration - hired[0]) / 2, 0))


def stock(ax: Axes, run: SamplePath) -> None:
    plan = run.plan
    times = np.append(run.times, run.duration)
    levels = np.append(run.stock, run.stock[-1])
    entries = [(line(ax, times, levels, drawstyle="steps-post", marker="", linewidth=1.1), "stock")]
    hire = "batch ordered" if plan.scenario.delivery_time else "batch hired"
    for event, label, marker, colour in (
        ("expansion", hire, "^", COLOURS[2]),
        ("return", "batch handed back", "v", COLOURS[1]),
        ("lost_sale", "customer lost", "x", COLOURS[3]),
    ):
        made = np.flatnonzero(run.events == event)
        if len(made):
            look = {"marker": marker, "color": colour, "markersize": 7, "linestyle": "", "zorder": 3}
            entries.append((line(ax, times[made], levels[made - 1], **look), label))
    if plan.return_point is not None:
        limit = ax.axhline(plan.return_point, color=INK, linestyle="--", linewidth=0.9)
        entries.append((limit, f"return point: {plan.return_point:,}"))
    changes = np.flatnonzero(np.diff(run.expanded > 0, prepend=False, append=False))
    if len(changes):
        spans = [(begin, end - begin) for begin, end in times[changes].reshape(-1, 2)]
        bands = ax.broken_barh(spans, (0, 1), transform=ax.get_xaxis_transform(), color=FILLS[0][0], linewidth=0)
        entries.append((bands, "hired items in hand"))
    top = max(levels.max(), plan.return_point or 1)
    ax.set(xlim=(0, run.duration), ylim=(-0.05 * top, 1.05 * top))
    legend(ax, entries)
    whole_ticks(ax.yaxis)
    describe(ax, "The stock over time", "time", "items in stock")


def parts(ax: Axes, plan: Plan) -> None:
    bars = [*((name.replace("_", " "), part) for name, part in plan.parts.items()), ("profit", plan.profit)]
    draw_amounts(ax, bars, [amount(part) for _, part in bars])
    describe(ax, "Where the profit comes from", "per unit of time")


def printed_profits(ax: Axes, table: ReproducedTable) -> None:
    _beside_printed(ax, table, "profit", PROFIT)


def printed_return_points(ax: Axes, table: ReproducedTable) -> None:
    _beside_printed(ax, table, "return_point", "return point")
    whole_ticks(ax.yaxis)


def _beside_printed(ax: Axes, table: ReproducedTable, column: str, label: str) -> None:
    varied = {row["varied"] for row in table.rows}
    if len(varied) == 1:
        key = "value"
        name = varied.pop().replace("_", " ")
    else:
        key = name = "example"
    places = [row[key] for row in table.rows]
    ours = [row[column] for row in table.rows]
    printed = [row[f"printed_{column}"] for row in table.rows]
    computed = "computed" if any(value is not None for value in ours) else "computed: there is none"
    entries = [
        (line(ax, places, printed, 1, linestyle="", fillstyle="none", markersize=9), "printed"),
        (line(ax, places, ours, linestyle=""), computed),
    ]
    if key == "example":
        whole_ticks(ax.xaxis)
    legend(ax, entries)
    describe(ax, table.title, name, label)
