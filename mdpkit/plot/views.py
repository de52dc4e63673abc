"""Which figures each kind of result has."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from matplotlib.axes import Axes

from mdpkit.analysis import Comparison, CrossCheck, Sensitivity, Simulation, Verdict
from mdpkit.analysis.sweeps import Monotonicity, Sweep
from mdpkit.chains import SteadyState
from mdpkit.display import Result
from mdpkit.errors import ModelError, unknown_name
from mdpkit.plot import comparisons, long_run, plans, rental_studies, solutions, studies, sweeps, verdicts
from mdpkit.plot.style import FIGURE_SIZE
from mdpkit.rental import (
    ConjectureSearch,
    Plan,
    ProfitCurve,
    ReproducedTable,
    SamplePath,
    StableRange,
    Staircase,
    TheoryCheck,
)
from mdpkit.solvers import Solution

# The first view of each is its default. A view takes the axes, the result and its own keyword options.
VIEWS: Mapping[type, Mapping[str, Callable[..., None]]] = {
    Solution: {"policy": solutions.policy, "values": solutions.values, "convergence": solutions.convergence},
    SteadyState: {"distribution": long_run.distribution, "parts": long_run.parts},
    Simulation: {"path": long_run.path, "distribution": long_run.distribution, "parts": long_run.parts},
    Comparison: {"convergence": comparisons.convergence, "seconds": comparisons.seconds},
    CrossCheck: {"difference": comparisons.difference},
    Verdict: {"verdict": verdicts.verdict},
    Sensitivity: {"gain": studies.gain, "staircase": studies.staircase},
    Sweep: {"column": sweeps.column},
    Monotonicity: {"trend": sweeps.trend},
    Plan: {"profit": plans.profit, "path": plans.path, "parts": plans.parts},
    ProfitCurve: {"profit": plans.curve},
    SamplePath: {"path": plans.stock},
    Staircase: {"staircase": rental_studies.staircase, "profit": rental_studies.best_profit},
    StableRange: {"range": rental_studies.stable},
    TheoryCheck: {"margins": rental_studies.margins},
    ConjectureSearch: {"tally": rental_studies.tally},
    ReproducedTable: {"profit": plans.printed_profits, "return_point": plans.printed_return_points},
}


def draw(result: Result, ax: Axes | None, options: dict[str, Any]) -> Axes:
    view = _choose(result, options)
    if ax is not None:
        if not isinstance(ax, Axes):
            hint = f"; to choose a view, write kind={ax!r}" if isinstance(ax, str) else ""
            raise ModelError(f"ax must be one Matplotlib Axes, not {type(ax).__name__}{hint}")
        view(ax, result, **options)
        return ax
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(figsize=FIGURE_SIZE, layout="constrained")
    try:
        view(axes, result, **options)
    except BaseException:
        plt.close(figure)  # or a notebook would show an empty frame under the error
        raise
    return axes


def _choose(result: Result, options: dict[str, Any]) -> Callable[..., None]:
    views = next((VIEWS[base] for base in type(result).__mro__ if base in VIEWS), None)
    if views is None:
        raise ModelError(f"there is no plot for a {type(result).__name__}; use its to_frame()")
    kind = options.pop("kind", next(iter(views)))
    if kind not in list(views):
        raise ModelError(unknown_name("kind of plot", kind, views))
    known = list(inspect.signature(views[kind]).parameters)[2:]
    for name in options:
        if name not in known:
            raise ModelError(unknown_name(f"option of the {kind} plot", name, ["kind", *known]))
    return views[kind]
