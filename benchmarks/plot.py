"""The figure of solve times. Solvers differ by shape, so it reads without colour."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from benchmarks.results import Results
from benchmarks.runner import Case
from benchmarks.tables import least_time, ratio_text, speed_up

STYLES = {
    "mdpkit": {"marker": "o", "color": "black"},
    "Storm": {"marker": "s", "color": "#0072B2"},
    "MDPSolver": {"marker": "^", "color": "#D55E00"},
    "QuantEcon": {"marker": "D", "color": "#009E73"},
    "pymdptoolbox": {"marker": "P", "color": "#CC79A7"},
}
STOPPED = "hollow: stopped at the time limit"


def _panel(axes: Axes, results: Results, title: str, cases: Sequence[Case]) -> set[str]:
    """Draw a row for each case, and return what the legend has to explain."""
    shown, notes = set(), []
    for row, case in enumerate(cases):
        records = results.records(case)
        for solver, record in records.items():
            if seconds := least_time(record):
                stopped = record["status"] != "solved"
                axes.plot(seconds, row, markersize=7, fillstyle="none" if stopped else "full", **STYLES[solver])
                shown |= {solver, STOPPED} if stopped else {solver}
        if found := speed_up(records):
            loss = ", slower" if found[0] < 1 and not found[1] else ""
            notes.append(f"{ratio_text(*found)}{loss}")
        else:
            status = records.get("mdpkit", {}).get("status", "not run")
            notes.append("no peer" if status == "solved" else f"mdpkit: {status}")
    names = [case.workload + ("" if case.discount is None else f", {case.discount}") for case in cases]
    axes.set_yticks(range(len(cases)), names)
    axes.set(xscale="log", ylim=(len(cases) - 0.5, -0.5), axisbelow=True)
    axes.set_title(title, loc="left", fontweight="bold")
    axes.text(1.01, 1.02, "Speed-up", transform=axes.transAxes, fontweight="bold")
    axes.secondary_yaxis("right").set_yticks(range(len(cases)), notes)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.tick_params(labelbottom=True)
    axes.grid(color="0.9")
    return shown


def draw(results: Results, panels: dict[str, Sequence[Case]], path: Path) -> None:
    """Save one panel for each title, unless nothing has been measured."""
    measured = {title: found for title, cases in panels.items() if (found := list(filter(results.records, cases)))}
    if not measured:
        return
    heights = [len(cases) for cases in measured.values()]
    figure = Figure(figsize=(9, 1 + 0.6 * len(heights) + 0.27 * sum(heights)), layout="constrained")
    column = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0]
    shown: set[str] = set()
    for axes, (title, cases) in zip(column, measured.items(), strict=True):
        shown |= _panel(axes, results, title, cases)
    column[-1].set_xlabel("Seconds to solve to a relative 1e-6 (log scale; further left is faster)")
    styles = STYLES | {STOPPED: {"marker": "s", "color": "0.4", "fillstyle": "none"}}
    handles = [Line2D([], [], linestyle="", label=name, **style) for name, style in styles.items() if name in shown]
    figure.legend(handles=handles, loc="outside upper center", ncols=6, frameon=False, columnspacing=1, handletextpad=0)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=130)
