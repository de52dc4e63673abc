"""Where the solutions on two cuts agree. There the wider one is trusted to be that of the model without a limit."""

from typing import NamedTuple

import numpy as np

from mdpkit.cores import core
from mdpkit.linalg.arrays import Floats, Indices, Mask, largest
from mdpkit.solvers.cuts.trial import Trial
from mdpkit.solvers.engine.tolerance import Tolerance
from mdpkit.states.box import Box

# Relative values carry no bound, and may differ by this many times the tolerance.
RELATIVE_VALUES = 100
# A result near zero counts as this share of the largest in the box that must be trusted.
LEAST_SIZE = 1e-4


class Agreement(NamedTuple):
    trusted: Mask  # over the states of the wider cut
    change: float  # of the gains or values in those states
    differs: Mask  # the states that cost others the trust


def agreement(narrow: Trial, wide: Trial, needed: Box, tolerance: Tolerance) -> Agreement:
    """The tolerance is relative to the result at the start, since values far out can be very much larger."""
    twins = narrow.finder.find(wide.columns)
    before = narrow.solution
    after = wide.solution
    changes = np.abs(core(after).outcome - core(before).outcome[twins])
    if core(after).objective.periods:
        assert after.period_values is not None and before.period_values is not None
        for later, earlier in zip(after.period_values, before.period_values, strict=True):
            changes = np.maximum(changes, np.abs(later - earlier[twins]))
    outcome = core(after).outcome
    size = max(abs(outcome[wide.home]), LEAST_SIZE * largest(outcome[~needed.is_beyond(wide.columns)]))
    agrees = changes <= tolerance.at(size) + core(before).widest_bound + core(after).widest_bound
    if core(after).objective.has_gain:
        agrees &= _relative_values_agree(narrow, wide, twins, tolerance)
    # A state that only the wider cut can reach says nothing about its neighbours.
    differs = np.where(twins >= 0, ~agrees, narrow.box.is_beyond(wide.columns))
    trusted = (twins >= 0) & ~_at_or_beyond(wide, differs)
    return Agreement(trusted, float(changes[trusted].max(initial=0)), differs)


def _relative_values_agree(narrow: Trial, wide: Trial, twins: Indices, tolerance: Tolerance) -> Mask:
    busiest = int(np.argmax(narrow.shares))
    before: Floats = narrow.solution.values - narrow.solution.values[busiest]
    after = wide.solution.values - wide.solution.values[np.argmax(twins == busiest)]
    gain = largest(wide.solution.gains)
    # Where the values are flat, what one stay earns gives the scale.
    one_stay = gain / core(wide.solution).objective.operator().equation.clock
    typical = max(float(narrow.shares @ np.abs(before)), float(np.quantile(np.abs(before), 0.01)), one_stay)
    share = RELATIVE_VALUES * (min(tolerance.at(gain) / gain, 1e-5) if gain else 1e-8)
    return np.asarray(np.abs(after - before[twins]) <= share * (np.abs(after) + typical))


def _at_or_beyond(trial: Trial, marked: Mask) -> Mask:
    """Mark all states that lie at least as far out as a marked one, in every variable without a limit."""
    ranges = trial.box.ranges
    places = tuple(trial.columns[name] - values.start for name, values in ranges.items())
    table = np.zeros([len(values) for values in ranges.values()], bool)
    table[tuple(place[marked] for place in places)] = True
    for side in trial.box.sides:
        for name in side.columns:
            lines = np.moveaxis(table, list(ranges).index(name), 0)
            outwards = lines[side.anchor - ranges[name].start :: side.direction]
            outwards[:] = np.logical_or.accumulate(outwards)
    return np.asarray(table[places])
