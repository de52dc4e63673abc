"""What a move beyond the cut should pay, judged by the values on a smaller cut.

The right toll is the rise of the costs to go, which is not known. One that is too low lures the policy to the edge from
far away, and bends the values everywhere. One that is too high matters only where the process is likely to get to the
edge. So the slope of the values is read well inside the smaller cut, is carried outwards, and is then doubled.
"""

from collections.abc import Mapping

import numpy as np

from mdpkit.cores import core
from mdpkit.linalg.arrays import Array, Floats
from mdpkit.solvers.cuts.trial import Trial
from mdpkit.states.box import Box, Side

MARKUP = 2.0
# Slopes are taken to grow at least linearly, as in a queue with linear costs, and at most by this power.
HIGHEST_POWER = 4.0


class Slopes:
    """The slopes of a trial's costs to go, carried outwards."""

    def __init__(self, trial: Trial) -> None:
        solution = trial.solution
        self._sign = core(solution.model).sign
        self._finder = trial.finder
        self._costs = -self._sign * trial.priced_values
        box = trial.box
        columns = trial.columns
        best = int(np.argmin(self._costs))
        # Costs rise from the best state, so distances count from there.
        self._centres = {side: int(np.clip(side.distances(columns)[best], 0, extent // 2)) for side, extent in box}
        self._inner = box.resized((self._centres[side] + extent) / 2 for side, extent in box)
        self._steepest: dict[Side, float] = {}
        self._powers: dict[Side, float] = {}
        for side, extent in self._inner:
            self._measure(side, extent, columns)

    def tolls(self, box: Box, points: Mapping[str, Array]) -> Floats:
        """Give the amount, in the model's own sense, for the way from the edge of a box to each point."""
        return -self._sign * MARKUP * self._rise(box, points)

    def values(self, points: Mapping[str, Array]) -> Floats:
        """Give steep values to start from on a larger cut."""
        nearest = self._finder.find(self._inner.clamped(points))
        costs = np.where(nearest >= 0, self._costs[nearest], self._costs.max())
        return -self._sign * (costs + self._rise(self._inner, points))

    def _rise(self, box: Box, points: Mapping[str, Array]) -> Floats:
        inside = self._inner.clamped(points)
        growth = np.ones(len(next(iter(points.values()))))
        for side, extent in self._inner:
            centre = self._centres[side]
            further = np.maximum((side.distances(points) - centre) / (extent - centre), 1)
            growth = np.maximum(growth, further ** min(self._powers[side], HIGHEST_POWER))
        rise = np.zeros(len(growth))
        for side, extent in box:
            for name in side.columns:
                excess = side.excess(points[name], extent)
                if excess.any():
                    slopes = self._slopes(side, name, inside)
                    rise += excess * growth * np.where(np.isnan(slopes), self._steepest[side], slopes)
        return rise

    def _measure(self, side: Side, extent: int, columns: Mapping[str, Array]) -> None:
        """Compare the slopes at the inner box's face with those half as far out."""
        name = side.columns[-1 if side.direction > 0 else 0]  # the farthest, if the positions are kept in order
        on_face = (side.distance(columns[name]) > extent - side.stride) & ~self._inner.is_beyond(columns)
        face = {each: column[on_face] for each, column in columns.items()}
        halfway = face[name] - side.direction * side.excess(face[name], (self._centres[side] + extent + 1) // 2)
        outer = self._slopes(side, name, face)
        with np.errstate(all="ignore"):
            ratios = outer / self._slopes(side, name, face | {name: halfway})
        ratios = ratios[np.isfinite(ratios)]
        self._steepest[side] = float(np.nanmax(outer, initial=0))
        self._powers[side] = float(np.log2(max(np.median(ratios), 2))) if len(ratios) else 1.0

    def _slopes(self, side: Side, name: str, points: Mapping[str, Array]) -> Floats:
        """Give the rise of the costs for each step outwards; never negative, and NaN where a state is lacking."""
        # Over several steps, since batches make the values jagged.
        steps = side.stride * np.maximum((side.distance(points[name]) - self._centres[side]) // (4 * side.stride), 1)
        here = self._finder.find(points)
        behind = self._finder.find({**points, name: points[name] - side.direction * steps})
        slopes = np.maximum(self._costs[here] - self._costs[behind], 0) / steps
        return np.where((here >= 0) & (behind >= 0), slopes, np.nan)
