"""The time until a chain first comes to some states."""

from __future__ import annotations

import math
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

from mdpkit.chains import transient
from mdpkit.chains.core import ChainCore
from mdpkit.chains.validation import as_floats
from mdpkit.display import Result
from mdpkit.errors import ModelError, require_number
from mdpkit.linalg.arrays import Floats, Mask, keep_entries
from mdpkit.linalg.operators.pairs import PairMatrix

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

SHOWN_LEVELS = (0.5, 0.9, 0.99)
SHOWN_TIMES = 101
QUANTILE_RTOL = 1e-11


class PassageTime(Result):
    """The distribution of the time, or the number of steps, until a target is first reached.

    Made by `MarkovChain.passage_time`. A start inside the target counts as a time of 0.

    Attributes
    ----------
    mean : float
        Infinite if the target may never be reached.
    probability : float
        The chance that it is ever reached.
    time : {"discrete", "continuous"}
    """

    mean: float
    probability: float
    time: str

    _prints_table = False

    def __init__(self, chain: ChainCore, targets: Mask, start: Floats) -> None:
        layers = chain.layers
        self.time = "continuous" if chain.continuous else "discrete"
        later_layers = (0, layers.pairs.state_count - len(start))
        self._targets = np.pad(targets, later_layers)
        self._start = np.pad(start, later_layers)
        self._depth = layers.depth
        matrix = layers.pairs.matrix
        self._stopped = PairMatrix.of_chain(keep_entries(matrix, np.repeat(~self._targets, np.diff(matrix.indptr))))
        is_start = start > 0
        self.mean = float(start[is_start] @ chain.long_run.hitting_times(targets)[is_start])
        chances = chain.long_run.hitting_probabilities(targets)
        self.probability = 1.0 if (chances[is_start] == 1).all() else float(start @ chances)

    def cdf(self, time: Any) -> Any:
        """Give the probability that the target has been reached by a time, or by each of an array of times."""
        times = as_floats(time, "time")
        if np.isnan(times).any():
            raise ModelError("time must be a number, not nan")
        known = np.floor(times) if self.time == "discrete" else times
        moments, places = np.unique(known, return_inverse=True)
        results = np.where(moments < 0, 0.0, self.probability)
        spread = self._start
        now = 0.0
        for place in np.flatnonzero((moments >= 0) & (moments < math.inf)):
            spread = self._advanced(spread, moments[place] - now)
            now = moments[place]
            results[place] = min(self._arrived(spread), self.probability)
        return results[places].reshape(times.shape) if times.ndim else float(results[0])

    def quantile(self, level: float) -> float:
        """Give the least time by which the target is reached with probability `level`; infinite if there is none."""
        require_number("level", level)
        if not 0 <= level < 1:
            raise ModelError(f"level must be at least 0 and below 1, not {level}")
        level *= 1 - 1e-14  # a level that the distribution meets exactly must not be missed by rounding
        if self._arrived(self._start) >= level:
            return 0.0
        if level >= self.probability * (1 - 1e-13):
            return math.inf
        return self._time_to_reach(level)

    def to_frame(self) -> pd.DataFrame:
        """Give the distribution function at evenly spaced times, until 99% of what is ever reached has been."""
        import pandas as pd

        times = np.linspace(0, self.quantile(0.99 * self.probability) or 1, SHOWN_TIMES)
        times = np.unique(times.round()) if self.time == "discrete" else times
        return pd.DataFrame({"time": times, "probability": self.cdf(times)})

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw on `ax`, or on a new figure, and return the axes.

        ``kind="distribution"``
            The probability of having reached the target, against time. Option: `until`, the last time shown.
        """
        return super().plot(ax, **options)

    def _summary(self) -> list[str]:
        unit = "steps" if self.time == "discrete" else "units of time"
        lines = [f"Time until the target is reached: {self.mean:.6g} {unit} on average"]
        if self.probability < 1:
            lines.append(f"  it is reached with probability {self.probability:.10g}")
        levels = [level for level in SHOWN_LEVELS if level < self.probability]
        return lines + [f"  with probability {level:g} within {self.quantile(level):.6g}" for level in levels]

    @cached_property
    def _absorbing(self) -> Any:
        return sp.csr_array(self._stopped.matrix + sp.diags_array(self._targets.astype(float)))

    def _time_to_reach(self, level: float) -> float:
        """Double the step until cdf(now) < level <= cdf(now + step), then halve it while keeping that true."""
        is_discrete = self.time == "discrete"
        spread = self._start
        now = 0.0
        step = 1.0 if is_discrete else 1 / float(self._stopped.outflow.max())
        later = self._advanced(spread, step)
        while self._arrived(later) < level:
            spread = later
            now += step
            step *= 2
            later = self._advanced(spread, step)
        while step > (1 if is_discrete else QUANTILE_RTOL * now):
            step /= 2
            later = self._advanced(spread, step)
            if self._arrived(later) < level:
                spread = later
                now += step
        return now + step

    def _arrived(self, spread: Floats) -> float:
        return float(spread[self._targets].sum())

    def _advanced(self, spread: Floats, time: float) -> Floats:
        if self.time == "continuous":
            return transient.after_time(self._stopped, spread, time)
        return transient.after_steps(self._absorbing, spread, int(time) * self._depth)
