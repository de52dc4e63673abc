"""What a limit costs, how a family of rules fares, and how long a wait lasts."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from mdpkit.analysis import BestRule, TradeOff
from mdpkit.chains import PassageTime
from mdpkit.cores import core
from mdpkit.plot import sweeps
from mdpkit.plot.style import INK, describe, legend, line, whole_ticks


def curve(ax: Axes, result: TradeOff, *, log: bool = False) -> None:
    unlimited = result.values[-1 if result.side == "at_most" else 0]
    entries = [
        (line(ax, result.levels, result.values, marker=""), "best, if need be randomized"),
        (line(ax, result.levels, result.values, 1, linestyle=""), "deterministic"),
        (ax.axhline(unlimited, color=INK, linestyle="--", linewidth=1), "without the limit"),
    ]
    if log:
        ax.set_xscale("log", nonpositive="mask")
    ax.ticklabel_format(axis="y", useOffset=False)
    legend(ax, entries)
    noun = "reward" if result.model.sense == "max" else "cost"
    side = result.side.replace("_", " ")
    describe(ax, f"Best {noun} against the limit on {result.name}", f"{result.name} {side}", noun)


def parameters(ax: Axes, result: BestRule, *, x: str | None = None, y: str = "gap") -> None:
    sweeps.column(ax, core(result), x=x, y=y)
    best = ", ".join(f"{name}={value}" for name, value in result.parameters.items())
    title = f"{ax.get_title('left')}; the best rule has {best}"
    # The sweep's title has its dollar signs escaped already.
    describe(ax, title.replace(r"\$", "$"), ax.get_xlabel(), ax.get_ylabel())
    if box := ax.get_legend():
        for text in box.get_texts():
            if text.get_text() == "failed":
                text.set_text("does not count")


def passage(ax: Axes, result: PassageTime, *, until: float | None = None) -> None:
    times = result.to_frame()["time"].to_numpy() if until is None else np.linspace(0, until, 101)
    is_discrete = result.time == "discrete"
    if is_discrete:
        times = np.unique(times.round())
    line(ax, times, result.cdf(times), marker="", drawstyle="steps-post" if is_discrete else "default")
    if is_discrete:
        whole_ticks(ax.xaxis)
    ax.set_ylim(0, 1.02)
    clock = "steps" if is_discrete else "time"
    describe(ax, "Time until the target is reached", clock, "probability of having reached it")
