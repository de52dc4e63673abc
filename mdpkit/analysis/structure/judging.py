"""Turn enclosures of values and action values into a verdict: holds, fails or undecided."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mdpkit.analysis.structure.evidence import NOT_UNIQUE, Evidence
from mdpkit.analysis.structure.shapes import Fit, Shape
from mdpkit.analysis.structure.verdict import Status, Verdict
from mdpkit.cores import core
from mdpkit.errors import ConvergenceError, ModelError, counted
from mdpkit.linalg.arrays import EPSILON, Floats, Indices, Mask, best_of_each, largest
from mdpkit.runtime.memory import require_memory
from mdpkit.solvers import Total, evaluate

NOTHING = "the chosen states leave nothing to compare"
LOOPING = "tied actions fit, but the policy made of them can stay in a loop and does not earn the optimum"


class Reading(NamedTuple):
    """One way in which a policy can have a structure, such as rising rather than falling."""

    claim: str
    shape: Shape
    thresholds: Callable[[Indices], list[dict[str, Any]]]  # from the level chosen at each position


@dataclass(frozen=True, eq=False)
class Judge:
    evidence: Evidence
    tolerance: float | None
    variables: tuple[str, ...] = ()

    def inequalities(self, claim: str, states: Indices, slacks: Floats, errors: Floats) -> Verdict:
        """Judge slacks that should not be negative, each credited to a state."""
        if not len(states):
            return self.verdict("undecided", claim, NOTHING, states)
        if not np.isfinite(self.evidence.errors).all():
            return self.verdict("undecided", claim, NOT_UNIQUE, states)
        fails = slacks + errors < -(self.tolerance or 0)
        is_open = ~(slacks - errors >= -self._allowance(self.evidence.value_resolution))
        margin, room = float(slacks.min()), np.full(len(self.evidence.values), np.nan)
        np.fmin.at(room, states, slacks)
        uncertainty = margin - float((slacks - errors).min())
        status: Status = "fails" if fails.any() else "undecided" if is_open.any() else "holds"
        broken = states[fails if fails.any() else is_open]
        reason = _reason(status, margin, uncertainty, f"{len(states):,} comparison{'s' * (len(states) > 1)}")
        return self.verdict(status, claim, reason, states, broken, margin=margin, uncertainty=uncertainty, _slacks=room)

    def policy(self, states: Indices, levels: Indices, count: int, readings: Sequence[Reading]) -> Verdict:
        """Judge whether an optimal policy fits a reading; `levels` has one of `count` for each pair."""
        evidence, model = self.evidence, self.evidence.solution.model
        require_memory(80.0 * count * len(evidence.values), f"a table of {count:,} choices in each state")
        low, high = (self._by_level(scores, states, levels, count) for scores in (evidence.low, evidence.high))
        with np.errstate(invalid="ignore"):
            least = np.nan_to_num(low - _best_other(high), nan=-np.inf, posinf=np.inf, neginf=-np.inf)
            most = np.nan_to_num(high - _best_other(low), nan=np.inf, posinf=np.inf, neginf=-np.inf)
        is_open = high > -np.inf
        least[is_open & np.isneginf(_best_other(high))], most[~is_open] = np.inf, -np.inf
        possible = most >= -(self.tolerance or 0)
        certain = possible & (least >= -self._allowance(evidence.score_resolution))
        own = levels[evidence.rows[states], None] == np.arange(count)
        # The solution's own policy is the preferred witness, and the first reading the preferred one.
        for usable in (certain & own, certain):
            for reading in readings:
                if not (fit := _fitted(reading.shape, usable)).broken.any():
                    margin, uncertainty = _margin(reading.shape, least, most)
                    return self._holding(states, levels, reading, fit, margin, uncertainty)
        fits = [_fitted(reading.shape, possible) for reading in readings]
        nearest = min(range(len(fits)), key=lambda place: int(fits[place].broken.sum()))
        (claim, shape, _), broken = readings[nearest], fits[nearest].broken
        margin, uncertainty = _margin(shape, least, most)
        status: Status = "fails" if broken.any() else "undecided"
        reason = _reason(status, margin, uncertainty, counted(len(states), "state"))
        if not evidence.is_unique and any(not _fitted(each.shape, is_open).broken.any() for each in readings):
            status, reason = "undecided", NOT_UNIQUE
        faults = states[broken if broken.any() else _fitted(shape, certain).broken]
        policy = core(model).layout.actions_of(evidence.rows)
        return self.verdict(
            status, claim, reason, states, faults, margin=margin, uncertainty=uncertainty, policy=policy
        )

    def verdict(
        self, status: Status, claim: str, reason: str, checked: Indices, broken: Indices | None = None, **rest: Any
    ) -> Verdict:
        evidence = self.evidence
        masks = np.zeros((2, len(evidence.values)), bool)
        masks[0, checked], masks[1, checked[:0] if broken is None else broken] = True, True
        return Verdict(
            status=status,
            claim=claim,
            reason=reason,
            checked=masks[0],
            broken=masks[1],
            values=evidence.values,
            recurrent=evidence.recurrent,
            variables=self.variables,
            solution=evidence.solution,
            **rest,
        )

    def _allowance(self, resolution: float) -> float:
        return resolution if self.tolerance is None else self.tolerance

    def _by_level(self, scores: Floats, states: Indices, levels: Indices, count: int) -> Floats:
        table = np.full((len(self.evidence.values), count), -np.inf)
        np.maximum.at(table, (core(self.evidence.solution.model).layout.owners, levels), scores)
        return table[states]

    def _holding(
        self, states: Indices, levels: Indices, reading: Reading, fit: Fit, margin: float, uncertainty: float
    ) -> Verdict:
        evidence, model = self.evidence, self.evidence.solution.model
        wanted = levels[evidence.rows]
        wanted[states] = fit.levels
        owners = core(model).layout.owners
        best = best_of_each(np.where(levels == wanted[owners], evidence.low, -np.inf), owners)
        rows = np.where(wanted == levels[evidence.rows], evidence.rows, best)
        policy, changed = core(model).layout.actions_of(rows), np.flatnonzero(rows != evidence.rows)
        figures: dict[str, Any] = {"margin": margin, "uncertainty": uncertainty, "policy": policy}
        may_loop = isinstance(evidence.solution.criterion, Total) or not evidence.is_unique
        if len(changed) and may_loop and not self._collects(policy):
            return self.verdict("undecided", reading.claim, LOOPING, states, changed, **figures)
        reason = _reason("holds", margin, uncertainty, f"{len(states):,} state{'s' * (len(states) > 1)}")
        if len(changed):
            reason += f"; the solution's policy lacks it, and .policy breaks ties differently in {len(changed):,}"
        return self.verdict(
            "holds", reading.claim, reason, states, thresholds=reading.thresholds(fit.levels), **figures
        )

    def _collects(self, policy: Indices) -> bool:
        """Without a discount, actions that are each optimal can form a loop that is not."""
        evidence, solution = self.evidence, self.evidence.solution
        resolution = evidence.value_resolution if isinstance(solution.criterion, Total) else evidence.score_resolution
        try:
            earned = evaluate(solution.model, policy, solution.criterion)
        except (ModelError, ConvergenceError):
            return False
        allowed = earned.error_bound + solution.error_bound + self._allowance(resolution)
        return largest(core(earned).outcome - core(solution).outcome) <= allowed


def _best_other(table: Floats) -> Floats:
    """Give, for each entry, the highest of the others in its row."""
    is_top = table.argmax(axis=1)[:, None] == np.arange(table.shape[1])
    second = np.where(is_top, -np.inf, table).max(axis=1)
    return np.asarray(np.where(is_top, second[:, None], table.max(axis=1)[:, None]))


def _fitted(shape: Shape, usable: Mask) -> Fit:
    is_empty = np.asarray(~usable.any(axis=1))
    return Fit(np.zeros(len(usable), np.int64), is_empty) if is_empty.any() else shape(usable)


def _margin(shape: Shape, least: Floats, most: Floats) -> tuple[float, float]:
    """Enclose the smallest lead of a chosen level, under the policy of this shape that makes it largest."""
    floor, ceiling = _best_lead(shape, least), _best_lead(shape, most)
    if floor == ceiling:
        return floor, 0.0
    if math.isinf(floor) or math.isinf(ceiling):
        return math.nan, math.inf
    return (floor + ceiling) / 2, (ceiling - floor) / 2 + EPSILON * abs(floor)


def _best_lead(shape: Shape, leads: Floats) -> float:
    top = float(leads.max(axis=1).min())
    if not shape(leads >= top).broken.any():
        return top
    candidates = np.unique(leads[leads < top])
    fitting, failing = 0, len(candidates)
    while failing - fitting > 1:
        middle = (fitting + failing) // 2
        fitting, failing = (fitting, middle) if shape(leads >= candidates[middle]).broken.any() else (middle, failing)
    fits = len(candidates) and not shape(leads >= candidates[fitting]).broken.any()
    return float(candidates[fitting]) if fits else -math.inf


def _reason(status: Status, margin: float, uncertainty: float, scope: str) -> str:
    if math.isinf(margin):
        return f"{scope}; " + ("no other choice is open" if margin > 0 else "the choices that are open rule it out")
    if status == "undecided":
        return f"{scope}; the accuracy cannot decide: margin {margin:.2g}, uncertain by {uncertainty:.1e}"
    if abs(margin) <= uncertainty and status == "holds":
        return f"{scope}; margin 0, a tie to within {abs(margin) + uncertainty:.1e}"
    forgiven = ", within the tolerance" if status == "holds" and margin < 0 else ""
    return f"{scope}; margin {margin:.4g}{forgiven} (error at most {uncertainty:.1e})"
