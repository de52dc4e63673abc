"""Solve a model without a limit: move the cut outwards until the answer stands still.

A side grows on its own while the steady state reaches it. Then all sides grow together, and the two solutions are
compared. What still differs between them is reported as the error of the cut. It is an estimate: rules are arbitrary
functions, and may do anything beyond the widest cut that was tried.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NoReturn, TypeAlias

import numpy as np

from mdpkit.cores import core, wrap
from mdpkit.display import Progress
from mdpkit.errors import ConvergenceError, LimitError, ModelError
from mdpkit.linalg.arrays import Floats, read_only
from mdpkit.models import Model
from mdpkit.models.core import ModelCore
from mdpkit.models.cuts.core import UnboundedCore
from mdpkit.models.cuts.overflow import warn_of_overflow
from mdpkit.models.edge import no_tolls
from mdpkit.runtime.deadline import OutOfTimeError
from mdpkit.solvers.cuts.agreement import Agreement, agreement
from mdpkit.solvers.cuts.sizes import is_affordable, is_large, is_worth_widening, require_room
from mdpkit.solvers.cuts.tails import Tail, tails_of
from mdpkit.solvers.cuts.thresholds import next_threshold
from mdpkit.solvers.cuts.tolls import HIGHEST_POWER, Slopes
from mdpkit.solvers.cuts.trial import Trial
from mdpkit.solvers.engine.tolerance import Tolerance
from mdpkit.solvers.objectives import objective_class, objective_of
from mdpkit.solvers.objectives.base import Criterion, Objective
from mdpkit.solvers.solution import Solution
from mdpkit.states.box import Box, Side
from mdpkit.states.cuts import OUTERMOST, TOLL, UNTRUSTED

# Solves a finite model, from some values if there are any.
FiniteSolver: TypeAlias = Callable[[Objective[Any], Floats | None], Solution]

# The cut that a solution is compared with is wider by this factor.
WIDER = 1.25
# After a comparison that fails, it has at least so many times the states.
LATER_VOLUME = 1.6
# Tails whose weights are within this factor of each other grow together.
ALIKE = 1.3
# A side grows by at most this factor at once.
STRIDE = 4
# So many comparisons may fail before a large cut is given up.
MOST_COMPARISONS = 8
# However seldom they occur, so many values of each variable are trusted: in a model with one, two or three of them.
GENEROUS = {1: 200, 2: 31, 3: 5}
# The trusted region leaves out at most this share of the time.
RARE = 1e-3


def _require_cuttable(criterion: Criterion) -> None:
    kind = objective_class(criterion)
    if not (kind.has_long_run or kind.has_plan):
        raise ModelError(
            f"{criterion} does not take a model without a limit: its answer depends on whether the process can escape "
            "for ever, which no finite cut shows. Give the variable a range, and say what happens at its end"
        )
    if kind.gives_probability:
        raise ModelError(
            f"{criterion} does not take a model without a limit, since its target may lie beyond every cut that is "
            "tried. Give the variable a range that holds the target"
        )


def solve_unbounded(
    model: Model, objective: Objective[Any], solve_finite: FiniteSolver, tolerance: Tolerance
) -> Solution:
    """The objective is that of the model's first cut."""
    _require_cuttable(objective.criterion)
    growth = None
    try:
        growth = _Growth(model, objective, solve_finite, tolerance)
        return growth.run()
    except OutOfTimeError:  # between two solves
        reached = None if growth is None else growth.unfinished()
        raise ConvergenceError("the cut was still growing when it reached the time limit", reached) from None


class _Growth:
    def __init__(
        self, model: Model, objective: Objective[Any], solve_finite: FiniteSolver, tolerance: Tolerance
    ) -> None:
        inside = core(model)
        assert isinstance(inside, UnboundedCore)
        self._inside = inside
        self._kind = type(model)
        self._solve_finite = solve_finite
        self._tolerance = tolerance
        self._objective = objective
        self._trial = self._feasible(inside.first_box, None)
        self._needed = inside.covered  # the box that must be trusted
        self._least = inside.first_box  # the cut before the steady state has had its say

    def unfinished(self) -> Solution:
        return replace(self._trial.solution, _cut_error=math.inf)

    def run(self) -> Solution:
        self._needed = self._needed.joined(self._generous())
        self._least = _around(self._needed).joined(self._inside.reach).joined(self._trial.box)
        self._move_to(self._least)
        factor = WIDER
        failures = 0
        while True:
            self._cover_steady_state()
            narrow = self._trial
            self._move_to(_scaled(narrow.box, factor))
            found = agreement(narrow, self._trial, self._needed, self._tolerance)
            if not self._is_enough(found, narrow):
                failures += 1
                if failures >= MOST_COMPARISONS and is_large(self._trial):
                    self._give_up(found)
                if not self._rewards_explode():  # a longer stride then costs less than another comparison
                    factor = max(WIDER, LATER_VOLUME ** (1 / len(narrow.box.names)))
            elif further := self._with_next_threshold(found):
                self._needed = further
                self._move_to(_around(further))
            else:
                return self._finished(found)

    def _move_to(self, box: Box) -> None:
        box = box.joined(self._trial.box)
        if box == self._trial.box:
            return
        require_room(self._trial, box)
        Progress.report(str(box))
        self._trial = self._feasible(box, Slopes(self._trial))

    def _feasible(self, box: Box, slopes: Slopes | None) -> Trial:
        """Solve on a cut, or on a wider one if the limits need more room, as a high fill rate needs stock."""
        attainable = None
        while True:
            if slopes is not None:
                built = self._inside.cut(box, partial(slopes.tolls, box))
            else:
                built = self._inside.first if box == self._inside.first_box else self._inside.cut(box, no_tolls)
            values = None if slopes is None else slopes.values(built.layout.states.variables)
            try:
                return self._solved(box, built, values)
            except LimitError as error:
                stands_still = attainable is not None and np.allclose(
                    list(error.attainable.values()), attainable, rtol=1e-8, atol=0
                )
                is_final = stands_still and box.joined(_generous_cut(box)) == box
                if is_final and math.isnan(error.optimum):
                    raise
                if is_final or not is_worth_widening(built):
                    raise LimitError(f"on the cut with {box}, {error}", error.attainable, error.optimum) from None
                attainable = list(error.attainable.values())
            box = _scaled(box, 2 ** (1 / len(box.names)))

    def _solved(self, box: Box, built: ModelCore, values: Floats | None) -> Trial:
        try:
            solution = self._solve_finite(objective_of(wrap(self._kind, built), self._objective.criterion), values)
        except ConvergenceError as error:
            result = error.result and replace(error.result, _cut_error=math.inf)
            raise ConvergenceError(f"on the cut with {box}, {error}", result) from None
        return Trial(box, solution, self._inside.free)

    def _cover_steady_state(self) -> None:
        """Grow the sides that the steady state reaches. Only a gain cannot do without that."""
        if not self._objective.has_long_run:
            return
        grown: list[Side] = []
        while True:
            box = self._trial.box
            tails = tails_of(self._trial, self._negligible())
            heaviest = max(tail.weight for tail in tails)
            piled = [tail for tail in tails if tail.is_piled]
            wanted = box.resized(tail.needed for tail in tails)
            if not heaviest or (not self._objective.has_gain and (piled or not is_affordable(self._trial, wanted))):
                return
            self._refuse_if_unstable(piled)
            # A policy that shuns one edge can drive the process to another, so the heaviest tails go first.
            growing = [tail.side for tail in tails if tail.weight >= heaviest / ALIKE]
            if grown and growing != grown:
                require_room(self._trial, wanted)
            grown = growing
            # The tolls of a cut that is far too small distort its tails, so a long way is made in several strides.
            strides = (
                min(tail.needed, STRIDE * old) if tail.side in growing else old
                for tail, old in zip(tails, box.extents, strict=True)
            )
            self._move_to(box.resized(strides))

    def _is_enough(self, found: Agreement, narrow: Trial) -> bool:
        """The trusted region must hold the needed box and, for a gain, nearly all of the time."""
        if not found.trusted[~self._needed.is_beyond(self._trial.columns)].all():
            return False
        if not self._objective.has_gain:
            return True
        twins = self._trial.finder.find(narrow.columns)
        return bool(narrow.shares[~found.trusted[twins]].sum() <= RARE)

    def _refuse_if_unstable(self, piled: list[Tail]) -> None:
        box = self._trial.box
        least = dict(self._least)
        hopeless = [tail.side for tail in piled if dict(box)[tail.side] >= 2 * least[tail.side]]
        if not (hopeless and is_large(self._trial)):
            return
        names = " and ".join(dict.fromkeys(repr(side.variable) for side in hopeless))
        cause = "this policy does not keep it stable"
        if core(self._trial.solution).is_optimized:
            cause = "no policy keeps it stable, or none that pays"
        raise ModelError(
            f"the system is unstable in {names}: the process piles up at every cut, as far as {box}. So {cause}, and "
            "there is no steady state. If it does settle further out, say how far with Unbounded(cover=...)"
        )

    def _give_up(self, found: Agreement) -> NoReturn:
        trial = self._trial
        nearest = int(np.argmin(np.where(found.differs, trial.distances, np.inf)))
        raise ConvergenceError(
            f"the answer in {core(trial.solution.model.states).describe(nearest)} does not stand still as the cut "
            f"grows, as far as {trial.box}; from there the system may be unstable, or its value infinite",
            replace(trial.solution, _cut_error=math.inf),
        )

    def _with_next_threshold(self, found: Agreement) -> Box | None:
        """Give a larger box to trust, if the policy is about to change beyond the present one."""
        box = self._trial.box
        if len(box.names) > 1:  # a switching curve never ends
            return None
        for place, side in enumerate(box.sides):
            distance = next_threshold(self._trial, found.trusted, side)
            if math.isfinite(distance):
                extents = list(self._needed.extents)
                extents[place] = math.ceil(1.25 * distance)
                if is_affordable(self._trial, _around(box.resized(extents))):
                    return box.resized(extents)
        return None

    def _finished(self, found: Agreement) -> Solution:
        trial = self._trial
        inner = trial.box.resized(0.95 * extent - 1 for extent in trial.box.extents)
        model = trial.solution.model
        warn_of_overflow(self._inside.blueprint.description.flows, model.states, model.actions, trial.box.names)
        sets = core(model.states).sets
        sets[UNTRUSTED] = read_only(~found.trusted)
        sets[OUTERMOST] = read_only(inner.is_beyond(trial.columns))
        return replace(trial.solution, _cut_error=found.change)

    def _generous(self) -> Box:
        """Double the cut while that is cheap and safe, and give the box that it may be trusted in."""
        wanted = _generous_cut(self._trial.box)
        while True:
            box = self._trial.box
            doubled = box.resized(np.minimum(2 * np.array(box.extents), wanted.extents)).joined(box)
            if doubled == box or not is_affordable(self._trial, doubled) or self._rewards_explode():
                return box.resized(extent // 2 - 1 for extent in np.minimum(box.extents, wanted.extents))
            self._move_to(doubled)

    def _rewards_explode(self) -> bool:
        """Rewards that grow faster than any modest power would soon drown the others in their rounding."""
        trial = self._trial
        if self._objective.has_plan:
            sizes = np.abs(trial.solution.values)
        else:
            sizes = np.abs(core(trial.solution.model).rescaled({TOLL: 0}).rewards_of(core(trial.solution).rows))
        half = trial.box.resized(extent // 2 for extent in trial.box.extents)
        inner = sizes[~half.is_beyond(trial.columns)].max(initial=0)
        return bool(0 < 2 ** (HIGHEST_POWER + 2) * inner < sizes.max())

    def _negligible(self) -> float:
        """Give the probability that a cut may leave out."""
        size = float(np.abs(core(self._trial.solution).outcome).max())
        share = self._tolerance.at(size) / size if size else 1e-8
        return min(share, 1e-5) / 100


def _around(needed: Box) -> Box:
    """Give a first guess at a cut on which a box can be trusted."""
    return needed.resized(2 * extent + 2 for extent in needed.extents)


def _generous_cut(box: Box) -> Box:
    return _around(box.resized([GENEROUS.get(len(box.names), 1)] * len(box.sides)))


def _scaled(box: Box, factor: float) -> Box:
    return box.resized(max(factor * extent, extent + 2) for extent in box.extents)
