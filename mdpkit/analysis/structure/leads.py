"""How far each choice is ahead of the others in its state, and the margin that this leaves a shape."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mdpkit.analysis.structure.evidence import Evidence
from mdpkit.analysis.structure.shapes import Shape
from mdpkit.cores import core
from mdpkit.linalg.arrays import EPSILON, Floats, Indices, Mask
from mdpkit.runtime.memory import require_memory


class Margin(NamedTuple):
    """The room to spare at the tightest place, and a limit on its error."""

    amount: float
    uncertainty: float


UNKNOWN_MARGIN = Margin(math.nan, math.nan)


class Leads(NamedTuple):
    """Tables with a row for each state checked and a column for each level.

    The *lead* of a level is its best score less the best score of any other level.
    """

    least: Floats
    most: Floats
    is_open: Mask  # the state has an action of this level that is not ruled out

    @classmethod
    def of(cls, evidence: Evidence, states: Indices, levels: Indices, count: int) -> Leads:
        """`levels` has one of `count` for each pair."""
        require_memory(80.0 * count * len(evidence.values), f"a table of {count:,} choices in each state")

        def best_by_level(scores: Floats) -> Floats:
            table = np.full((len(evidence.values), count), -np.inf)
            np.maximum.at(table, (core(evidence.solution.model).layout.owners, levels), scores)
            return table[states]

        low = best_by_level(evidence.low)
        high = best_by_level(evidence.high)
        with np.errstate(invalid="ignore"):
            least = np.nan_to_num(low - _best_other(high), nan=-np.inf, posinf=np.inf, neginf=-np.inf)
            most = np.nan_to_num(high - _best_other(low), nan=np.inf, posinf=np.inf, neginf=-np.inf)
        is_open = high > -np.inf
        is_only_choice = is_open & np.isneginf(_best_other(high))
        least[is_only_choice] = np.inf
        most[~is_open] = -np.inf
        return cls(least, most, is_open)

    def margin(self, shape: Shape) -> Margin:
        """Enclose the smallest lead of a chosen level, under the policy of this shape that makes it largest."""
        floor = _best_lead(shape, self.least)
        ceiling = _best_lead(shape, self.most)
        if floor == ceiling:
            return Margin(floor, 0.0)
        if math.isinf(floor) or math.isinf(ceiling):
            return Margin(math.nan, math.inf)
        return Margin((floor + ceiling) / 2, (ceiling - floor) / 2 + EPSILON * abs(floor))


def _best_other(table: Floats) -> Floats:
    """Give, for each entry, the highest of the others in its row."""
    is_top = table.argmax(axis=1)[:, None] == np.arange(table.shape[1])
    second = np.where(is_top, -np.inf, table).max(axis=1)
    return np.asarray(np.where(is_top, second[:, None], table.max(axis=1)[:, None]))


def _best_lead(shape: Shape, leads: Floats) -> float:
    """Find the highest lead that can be demanded in every state while the shape still fits."""

    def fits(demand: float) -> bool:
        return shape(leads >= demand).is_whole

    top = float(leads.max(axis=1).min())
    if fits(top):
        return top
    candidates = np.unique(leads[leads < top])
    fitting = 0
    failing = len(candidates)
    while failing - fitting > 1:
        middle = (fitting + failing) // 2
        if fits(candidates[middle]):
            fitting = middle
        else:
            failing = middle
    if len(candidates) and fits(candidates[fitting]):
        return float(candidates[fitting])
    return -math.inf
