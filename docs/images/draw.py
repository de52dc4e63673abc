"""Draw the pictures of the front page, the README and the concepts page: `python docs/images/draw.py [FOLDER]`.

The models come from the examples on those pages, so a picture shows the numbers that the reader sees.
"""

import re
import sys
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, FancyArrowPatch
from numpy.typing import NDArray
from PIL import Image

import mdpkit as mk

HERE = Path(__file__).parent
INK = "#333333"
RUN: dict[str, Any] = {"color": "#0072B2", "linestyle": "-"}
REPAIR: dict[str, Any] = {"color": "#D55E00", "linestyle": "--"}
# The states stand in a row, this far apart.
SPACING = 3.0
RADIUS = 0.5
WEEKS = 12


def examples_of(page: str) -> dict[str, Any]:
    """Run a page's Python blocks, and give the names that they define."""
    names: dict[str, Any] = {}
    text = (HERE.parent / page).read_text(encoding="utf-8")
    for block in re.findall(r"^```python\n(.*?)^```$", text, re.MULTILINE | re.DOTALL):
        exec(block, names)
    return names


def on_rim(state: int, degrees: float) -> tuple[float, float]:
    angle = np.radians(degrees)
    return SPACING * state + RADIUS * np.cos(angle), RADIUS * np.sin(angle)


def draw_transition(ax: Axes, origin: int, target: int, weight: float, style: dict[str, Any]) -> None:
    """Loops lie above the row. Running goes straight, and repairs bend below."""
    if origin == target:
        start = on_rim(origin, 120)
        end = on_rim(origin, 60)
        bend = -2.0
    elif style is RUN:
        start = on_rim(origin, 0)
        end = on_rim(target, 180)
        bend = 0.0
    else:
        direction = np.sign(target - origin)
        slant = 50 if abs(target - origin) == 1 else 10
        start = on_rim(origin, -90 + direction * slant)
        end = on_rim(target, -90 - direction * slant)
        bend = 0.25 * direction
    curve = f"arc3,rad={bend}"
    ax.add_patch(FancyArrowPatch(start, end, connectionstyle=curve, arrowstyle="-|>", mutation_scale=16, **style))
    middle = (start[0] + end[0]) / 2
    apex = start[1] - bend * (end[0] - start[0]) / 2
    ax.text(middle, apex + 0.06, str(Fraction(weight)), color=style["color"], ha="center", va="bottom")


def draw_diagram(ax: Axes, title: str, states: list[str], weights: NDArray[np.float64]) -> None:
    for state, name in enumerate(states):
        ax.add_patch(Circle((SPACING * state, 0), RADIUS, facecolor="#F2F2F2", edgecolor=INK))
        ax.text(SPACING * state, 0, name, ha="center", va="center")
    for action, style, matrix in zip(("run", "repair"), (RUN, REPAIR), weights, strict=True):
        ax.plot([], [], label=action, **style)
        for origin, target in np.argwhere(matrix):
            draw_transition(ax, origin, target, matrix[origin, target], style)
    ax.set(xlim=(-0.7, 2 * SPACING + 0.9), ylim=(-1.4, 1.3 if weights[0].trace() else 0.6), aspect="equal")
    ax.set_title(title, loc="left", fontsize="medium", fontweight="bold")
    ax.legend(loc="lower right", frameon=False)
    ax.set_axis_off()


def machine_diagram(page: dict[str, Any]) -> Figure:
    figure = Figure(figsize=(6.5, 2.6), layout="constrained")
    draw_diagram(figure.subplots(), "Probabilities from one week to the next", page["names"]["states"], page["p"])
    return figure


def uniformization(page: dict[str, Any]) -> Figure:
    uniform = page["continuous"].uniformize()
    probabilities = np.array([matrix.toarray() for matrix in uniform.transitions])
    states = page["names"]["states"]
    figure = Figure(figsize=(6.5, 4.6), layout="constrained")
    before, after = figure.subplots(2, height_ratios=(2.0, 2.7))
    draw_diagram(before, "Before: rates per month", states, page["q"])
    draw_diagram(after, f"After: probabilities at each of {uniform.clock_rate:g} ticks a month", states, probabilities)
    return figure


def gain_and_bias(page: dict[str, Any]) -> Figure:
    machine = page["machine"]
    best = mk.solve(machine)
    weeks = np.arange(WEEKS + 1)
    horizon = mk.evaluate(machine, best.policy, mk.FiniteHorizon(WEEKS))
    sums = np.asarray(horizon.period_values)[::-1]  # by the number of weeks left
    # The offsets are the relative values, shifted to have a mean of zero in the long run.
    bias = best.values - best.chain.stationary() @ best.values
    lines = best.gain * weeks[:, None] + bias

    figure = Figure(figsize=(6.5, 3.8), layout="constrained")
    ax = figure.subplots()
    for state, (colour, marker) in enumerate([("#0072B2", "o"), ("#D55E00", "s"), ("#009E73", "^")]):
        label = f"starting {machine.states.label(state)}"
        ax.plot(weeks, sums[:, state], color=colour, marker=marker, markersize=4, label=label)
        ax.plot(weeks, lines[:, state], color=colour, linestyle=":")
    ax.plot([], [], color=INK, linestyle=":", label="weeks \N{MULTIPLICATION SIGN} gain + bias")

    for upper, lower in zip(lines[-1, :-1], lines[-1, 1:], strict=True):
        arrow = {"arrowstyle": "<->", "color": INK, "shrinkA": 0, "shrinkB": 0}
        ax.annotate("", (WEEKS + 0.3, upper), (WEEKS + 0.3, lower), arrowprops=arrow)
        ax.text(WEEKS + 0.5, (upper + lower) / 2, f"biases differ\nby {upper - lower:.0f}", va="center")
    low, high = lines[[8, 11], -1] - 2
    ax.plot([8, 11, 11], [low, low, high], color=INK, linewidth=1)
    ax.text(8, low - 1.5, f"slope: the gain, {best.gain:.0f} a week", va="top")

    ax.set(xlabel="weeks", ylabel="expected sum of rewards", xlim=(0, WEEKS + 3), xticks=weeks[::2])
    ax.set_title("The gain is the slope, and the bias is the offset", loc="left", fontsize="medium", fontweight="bold")
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False)
    return figure


def queue_policy(page: dict[str, Any]) -> Figure:
    figure = Figure(figsize=(6.5, 2.7), layout="constrained")
    page["solution"].plot(figure.subplots()).set_xlim(0, 40)
    return figure


def save(figure: Figure, path: Path) -> None:
    figure.savefig(path, dpi=110)
    with Image.open(path) as picture:
        # A palette makes the file much smaller.
        picture.convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def main(folder: Path) -> None:
    concepts = examples_of("concepts.md")
    pictures = {
        "machine": machine_diagram(concepts),
        "gain-and-bias": gain_and_bias(concepts),
        "uniformization": uniformization(concepts),
        "queue-policy": queue_policy(examples_of("index.md")),
    }
    for name, figure in pictures.items():
        save(figure, folder / f"{name}.png")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else HERE)
