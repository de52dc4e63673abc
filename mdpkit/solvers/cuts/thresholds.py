"""Look beyond the trusted region for a change of policy, in a model with one variable without a limit."""

import math

import numpy as np

from mdpkit.cores import core
from mdpkit.linalg.arrays import Floats, Mask, largest
from mdpkit.solvers.cuts.trial import Trial
from mdpkit.solvers.solution import decisions_of
from mdpkit.states.box import Side

# A smaller change of an action's lag than this share of the lag, or of the values, may be rounding.
NOISE = 1e-6


def next_threshold(trial: Trial, trusted: Mask, side: Side) -> float:
    """Estimate the distance at which another action catches up with a policy that has long been the same."""
    solution = trial.solution
    if core(solution).obstacle or not core(solution).is_optimized or core(solution).objective.has_plan:
        return math.inf
    distances = side.distances(trial.columns)
    outermost = int(distances[trusted].max())
    steps = side.stride * (outermost // (4 * side.stride))
    outer = np.flatnonzero(trusted & (distances == outermost))
    points = {name: column[outer] for name, column in trial.columns.items()}
    inner = trial.finder.find(points | {side.columns[0]: points[side.columns[0]] - side.direction * steps})
    outer = outer[inner >= 0]
    inner = inner[inner >= 0]
    decisions = core(solution).indices.reshape(len(distances), -1)
    if not steps or not np.array_equal(decisions[outer], decisions[inner]):
        return math.inf
    rounding = 1e-12 * largest(solution.values[trusted])
    tables = (np.abs(each.advantages()) for each in decisions_of(solution))
    return outermost + steps * min(_catching_up(lags[inner], lags[outer], rounding) for lags in tables)


def _catching_up(before: Floats, after: Floats, rounding: float) -> float:
    """Give after how many more such strides the first of some shrinking lags is gone."""
    with np.errstate(invalid="ignore"):
        shrinks = np.isfinite(before) & (after > rounding) & (before - after > NOISE * after + rounding)
    return float((after[shrinks] / (before - after)[shrinks]).min(initial=math.inf)) if shrinks.any() else math.inf
