"""Which states a figure shows. Of a model without a limit: trusted ones, as far out as something happens."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from numbers import Real
from typing import Any

import numpy as np

from mdpkit.cores import core
from mdpkit.errors import ConvergenceError, ModelError, unknown_name
from mdpkit.linalg.arrays import Array, Floats, Indices, Mask
from mdpkit.solvers import Solution
from mdpkit.states import Space
from mdpkit.states.cuts import next_along, trusted

# The lowest and highest value to show of some variables.
Window = Mapping[str, Any] | None

# Around what matters, so many values are shown on each side, or this share of its width.
LEAST_MARGIN = 8
MARGIN = 0.3
# Changes of policy that go beyond this share of a plane's trusted values are taken for a curve without an end.
ENDLESS = 1 / 3
# Where such a curve is followed, this share of the time may be left out on each side.
RARE = 0.01


def shown_states(solution: Solution, window: Window, held: Any = None, focus: int | None = None) -> Mask:
    """Mark the states to draw. The default window spares the variables that are `held`, and takes in the `focus`."""
    states = solution.model.states
    ends = _usual_ends(solution, focus)
    if isinstance(held, Mapping):
        ends = {name: pair for name, pair in ends.items() if name not in held}
    shown = trusted(states)
    for name, (low, high) in (ends | _given_ends(states, window)).items():
        column = states.variables[name]
        shown = shown & (low <= column) & (column <= high)
    if not shown.any():
        raise ModelError(f"no {'' if trusted(states).all() else 'trusted '}state is in window={window}")
    return shown


def _given_ends(states: Space, window: Window) -> dict[str, tuple[float, float]]:
    if not isinstance(window, Mapping | None):
        raise ModelError(f"window must give the ends of variables, as in window={{'jobs': (0, 50)}}, not {window!r}")
    numeric = core(states).measurable()
    ends = {}
    for name, given in (window or {}).items():
        if name not in numeric:
            raise ModelError(unknown_name("numeric state variable", name, numeric))
        pair = (min(given), max(given)) if isinstance(given, range) and given else given
        if not (isinstance(pair, tuple | list) and len(pair) == 2 and all(isinstance(end, Real) for end in pair)):
            raise ModelError(f"the window of {name!r} must be its lowest and highest value, not {given!r}")
        ends[name] = (float(pair[0]), float(pair[1]))
    return ends


def _usual_ends(solution: Solution, focus: int | None) -> dict[str, tuple[float, float]]:
    """Give ends for each variable that the solver has cut: around the policy's changes, or else its usual values."""
    states = solution.model.states
    inside = trusted(states)
    columns = {name: states.variables[name] for name in core(states).measurable()}
    cut = {name: column for name, column in columns.items() if _width(column[inside]) < _width(column)}
    decisions = core(solution).indices
    if core(solution).objective.has_plan:
        decisions = np.moveaxis(decisions, 0, 1)
    shares = cache(lambda: _shares(solution))
    ends = {}
    for name, column in cut.items():
        places = column[_changes(states, name, decisions.reshape(len(states), -1))]
        if not len(places) or (len(cut) > 1 and _width(places) > ENDLESS * _width(column[inside])):
            places = _usual_values(column, shares())
        if focus is not None:
            places = np.append(places, column[focus])
        places = np.append(places, _own_ends(column, inside))
        margin = max(LEAST_MARGIN, MARGIN * _width(places))
        ends[name] = (places.min() - margin, places.max() + margin)
    return ends


def _width(values: Array) -> float:
    return float(values.max()) - float(values.min())


def _own_ends(column: Array, inside: Mask) -> Array:
    return np.intersect1d([column.min(), column.max()], column[inside])


def _changes(states: Space, name: str, decisions: Indices) -> Indices:
    """Give the trusted states whose trusted neighbour along a variable decides otherwise."""
    inside = trusted(states)
    neighbours = next_along(states, name)
    rows = np.flatnonzero((neighbours >= 0) & inside & inside[neighbours])
    return np.asarray(rows[(decisions[rows] != decisions[neighbours[rows]]).any(axis=1)])


def _shares(solution: Solution) -> Floats:
    """Give the long-run shares of the trusted states. Failing those, all goes to the start or the state nearest 0."""
    states = solution.model.states
    inside = trusted(states)
    home = core(states).start
    if home is None:
        distances = sum(np.abs(states.variables[name].astype(float)) for name in core(states).measurable())
        home = int(np.argmin(np.where(inside, distances, np.inf)))
    at_home: Floats = (np.arange(len(states)) == home).astype(float)
    if not core(solution).objective.has_long_run:
        return at_home
    try:
        shares = core(solution.chain).long_run.limit(at_home).probabilities * inside
    except ConvergenceError:
        return at_home
    return shares if shares.sum() > 1 - RARE else at_home


def _usual_values(column: Array, shares: Floats) -> Array:
    return np.asarray(np.quantile(column.astype(float), [RARE, 1 - RARE], weights=shares, method="inverted_cdf"))
