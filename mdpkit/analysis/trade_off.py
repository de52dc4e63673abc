"""The best result for every level of one limit.

That curve is concave and piecewise linear, and its corners are deterministic policies. Between two corners, the policy
that is best at the price of their chord is either a new corner or shows that there is none (Eisner and Severance 1976).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from mdpkit.cores import core
from mdpkit.display import Progress, Result
from mdpkit.errors import ConvergenceError, ModelError, counted, require_number
from mdpkit.linalg.arrays import Floats, Indices, read_only
from mdpkit.models import Model
from mdpkit.solvers import Criterion
from mdpkit.solvers.engine.failures import Failure, GiveUpError
from mdpkit.solvers.engine.monitor import Monitor
from mdpkit.solvers.engine.tolerance import Tolerance
from mdpkit.solvers.limits.lagrangian import Column, Lagrangian
from mdpkit.solvers.limits.question import limitable, start_for
from mdpkit.solvers.solving import posed
from mdpkit.solvers.strategies.job import Job

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

MOST_CORNERS = 5000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TradeOff(Result):
    """The best gain or value as a function of one limit. Made by `trade_off`.

    Attributes
    ----------
    model : MDP or CTMDP
    name : str
    side : {"at_most", "at_least"}
    levels, values : array
        The corners of the curve, by ascending level. It is straight between them, and flat once the limit is slack.
    policies : (corners, S) array
        The action indices of the deterministic policy at each corner.
    error_bound : float
        How far the true curve can lie beyond this one.
    """

    model: Model
    name: str
    side: Literal["at_most", "at_least"]
    levels: Floats
    values: Floats
    policies: Indices
    error_bound: float

    def value(self, level: float) -> float:
        """Give the best gain or value under the limit at this level; NaN if no policy keeps it."""
        require_number("level", level)
        if self.side == "at_most":
            return float(np.interp(level, self.levels, self.values, left=np.nan))
        return float(np.interp(level, self.levels, self.values, right=np.nan))

    def to_frame(self) -> pd.DataFrame:
        """Give each corner's level and value, and the price on the stretch from there to the next corner."""
        import pandas as pd

        prices = np.append(np.diff(self.values) / np.diff(self.levels), 0 if self.side == "at_most" else np.nan)
        return pd.DataFrame({"level": self.levels, "value": self.values, "price": prices})

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw on `ax`, or on a new figure, and return the axes.

        ``kind="curve"``
            The best result against the level of the limit. Option: `log` asks for a log scale of the levels.
        """
        return super().plot(ax, **options)

    def _summary(self) -> list[str]:
        noun = "reward" if self.model.sense == "max" else "cost"
        side = self.side.replace("_", " ")
        return [
            f"Best {noun} with {self.name} {side} a level: {counted(len(self.levels), 'corner')} "
            f"(error at most {self.error_bound:.1e})"
        ]


def trade_off(
    model: Model,
    name: str,
    criterion: Criterion | None = None,
    *,
    side: Literal["at_most", "at_least"] = "at_most",
    start: Any = None,
    rtol: float = 1e-8,
    progress: bool | None = None,
) -> TradeOff:
    """Find the best result for every level of a limit, from the tightest that can be kept to where it stops mattering.

    Parameters
    ----------
    model : MDP or CTMDP
    name : str
        A measure, an event or a part, as for `solve`.
    criterion : Average or Discounted, optional
    side : {"at_most", "at_least"}
    start, progress
        As for `solve`.
    rtol : float
        Corners that stand out by less than this share of the values are left out. Each corner costs two solves.

    Raises
    ------
    ConvergenceError
        If a solve on the way misses the tolerance.

    Examples
    --------
    >>> from mdpkit import MDP
    >>> model = MDP.from_arrays([[[1]], [[1]]], [[1, 3]], measures={"fuel": [[0, 4]]})
    >>> trade_off(model, "fuel").value(1)
    1.5
    """
    if side not in ("at_most", "at_least"):
        raise ModelError(f"side must be 'at_most' or 'at_least', not {side!r}")
    objective = limitable(posed(model, criterion))
    model = objective.model
    sign = 1 if side == "at_most" else -1
    job = Job(Tolerance(rtol, 0), monitor=Monitor(10**12))
    lagrangian = Lagrangian(objective, job, [name], start_for(objective, start))
    try:
        with Progress("trade-off", progress):
            corners, bound = _corners(lagrangian, sign, job.tolerance)
    except GiveUpError as stop:
        raise ConvergenceError(f"the curve was not found: {job.monitor.explain(stop.failure)}") from None
    values, levels = np.array([corner.figures for corner in corners[::sign]]).T
    policies = [core(model).layout.actions_of(corner.policy.rows[: len(model.states)]) for corner in corners[::sign]]
    return TradeOff(
        model=model,
        name=name,
        side=side,
        levels=read_only(levels.copy()),
        values=read_only(core(model).sign * values + 0.0),
        policies=read_only(np.array(policies)),
        error_bound=bound,
    )


def _corners(lagrangian: Lagrangian, sign: int, tolerance: Tolerance) -> tuple[list[Column], float]:
    """Give the corners from the tightest limit to the loosest."""
    free, ceiling = lagrangian.best(np.array([1.0, 0]), tolerance.times(1 / 4))
    fine = Tolerance(tolerance.rtol / 100, 1e-13 * abs(free.figures[1]))
    tight, tightest = lagrangian.best(np.array([0.0, -sign]), fine)
    wanted = tolerance.at(max(abs(free.figures[0]), abs(tight.figures[0])) or 1.0)
    largest_level = max(abs(free.figures[1]), abs(tight.figures[1]))
    resolution = 1e-12 * largest_level
    done = [tight]
    waiting = [free]  # corners further on, the nearest last
    bound = max(ceiling - free.figures[0], 0.0)
    _require(bound, wanted)
    _require(tightest + sign * tight.figures[1], tolerance.at(largest_level or 1.0))
    while waiting:
        rise, run = (waiting[-1].figures - done[-1].figures) * [1, sign]
        if run <= resolution:
            done[-1] = max(done[-1], waiting.pop(), key=lambda corner: corner.figures[0])
        elif rise <= wanted:
            waiting.pop()
            if not waiting:
                bound = max(bound, rise)
        else:
            weights = np.array([1, -sign * rise / run])
            column, top = lagrangian.best(weights, Tolerance(0, wanted / 4))
            chord = float(weights @ done[-1].figures)
            unnoticed = max(wanted / 2, abs(weights[1]) * resolution)
            if weights @ column.figures > chord + unnoticed:
                waiting.append(column)
            else:
                done.append(waiting.pop())
                _require(top - chord, 2 * unnoticed)
                bound = max(bound, top - chord)
        if len(done) + len(waiting) > MOST_CORNERS:
            raise ModelError(f"the curve has more than {MOST_CORNERS:,} corners; raise rtol")
        Progress.report(f"{len(done):,} corners")
    return done, bound


def _require(gap: float, allowed: float) -> None:
    """A solve that rounding has stopped still gives a ceiling, but one that may be too far above its policy."""
    if not gap <= allowed:
        raise GiveUpError(Failure.ROUNDING)
