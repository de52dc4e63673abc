"""The front door of exact sensitivity: check the question, walk both ways, and cut the answer into pieces."""

import math
from collections.abc import Iterator
from itertools import tee
from typing import Any

import numpy as np

from mdpkit.analysis.parametric.affine import EndlessError, Evaluation
from mdpkit.analysis.parametric.family import Family
from mdpkit.analysis.parametric.question import check_arguments, checked_interval, refuse_if_beaten, unit_rewards
from mdpkit.analysis.parametric.result import Piece, Sensitivity
from mdpkit.analysis.parametric.walk import Stretch, is_same, walk
from mdpkit.cores import core
from mdpkit.display import Progress
from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import read_only
from mdpkit.models.model import Model
from mdpkit.runtime.memory import require_memory
from mdpkit.solvers import Solution, Total
from mdpkit.solvers.problem import Problem


def sensitivity(
    solution: Solution,
    part: str,
    *,
    coefficient: float = 1.0,
    between: tuple[float, float] | None = None,
    unit: Model | None = None,
    start: Any = None,
    max_breakpoints: int = 10_000,
    progress: bool | None = None,
) -> Sensitivity:
    """Find exactly how far one price or cost can move before the best policy changes, and what comes after.

    Parameters
    ----------
    solution : Solution
        An optimal one, for `Average`, `Discounted` or `Total`.
    part : str
        One of ``solution.model.parts``. The whole part is taken to be proportional to the coefficient.
    coefficient : float
        The value that the model was built with, which gives the answers its units. By default they are multiples
        of the part as it is now.
    between : (float, float), optional
        The interval in which to find all breakpoints; an end may be infinite. By default, the range over which the
        policy stays optimal.
    unit : MDP or CTMDP, optional
        The same model built with a coefficient of 1. Needed where the coefficient is 0, since a part that is zero
        everywhere does not tell what it would charge for.
    start : label, optional
        The state whose gain or value counts. By default the model's start, or all states if it has none.
    max_breakpoints : int
        The most to pass in either direction. Each costs about one evaluation of a policy.
    progress : bool, optional
        As for `solve`.

    Examples
    --------
    >>> from mdpkit import MDP, solve
    >>> model = MDP.from_arrays([[[1]], [[1]]], {"sales": [[10, 16]], "wages": [[-4, -8]]})
    >>> sensitivity(solve(model), "wages", coefficient=4).range
    (-inf, 6.0)
    """
    check_arguments(solution, coefficient, max_breakpoints)
    model, coefficient, interval = solution.model, float(coefficient), checked_interval(between)
    start = model.states.start if start is None else start
    index = None if start is None else model.states.index(start)
    direction = unit_rewards(solution, part, coefficient, unit)
    rest = Problem.of(model.rescaled({part: 0}), solution.criterion)
    family = Family(rest, direction, isinstance(solution.criterion, Total), index)
    if not core(solution).is_optimized:
        refuse_if_beaten(solution, index)
    # A relative value may overflow; `Family` looks out for that.
    with Progress("sensitivity", progress), np.errstate(all="ignore"):
        current = _best_at(family, solution, coefficient)
        (down, down_again), (up, up_again) = map(tee, _walks(family, current, coefficient, max_breakpoints))
        below, above = _until_kink(down), _until_kink(up)
        optimal, strict = (below[-1].end, above[-1].end), (below[0].end, above[0].end)
        low, high = interval or optimal
        if interval:
            if (origin := min(max(coefficient, low), high)) != coefficient:
                down_again, up_again = _walks(family, _best_at(family, solution, origin), origin, max_breakpoints)
            below, above = _until(down_again, low, -1), _until(up_again, high, 1)
    return Sensitivity(
        solution=solution,
        part=part,
        coefficient=coefficient,
        start=None if index is None else model.states.label(index),
        policy=core(model).layout.actions_of(family.model_rows(current)),
        range=optimal,
        strict_range=strict,
        pieces=_pieces(model, index, below, above, low, high),
    )


def _best_at(family: Family, solution: Solution, coefficient: float) -> Evaluation:
    try:
        return family.settle(family.evaluate(core(solution).rows), coefficient)
    except EndlessError:
        raise ModelError(
            f"at a coefficient of {coefficient:.10g} it is best never to end, so the total is unbounded there or "
            "right next to it; study coefficients at which the process ends, or use Discounted(...)"
        ) from None


def _walks(family: Family, evaluation: Evaluation, origin: float, most: int) -> list[Iterator[Stretch]]:
    def limited(direction: int) -> Iterator[Stretch]:
        for count, stretch in enumerate(walk(family, evaluation, origin, direction), 1):
            yield stretch
            if count > most:
                raise ModelError(
                    f"there are more than {most:,} breakpoints between {origin:.10g} and {stretch.end:.10g}; "
                    "narrow between= or raise max_breakpoints"
                )
            require_memory(3.0 * count * (stretch.rows.nbytes + stretch.worth.nbytes), f"keeping {count:,} policies")

    return [limited(-1), limited(1)]


def _until_kink(stretches: Iterator[Stretch]) -> list[Stretch]:
    taken = [next(stretches)]
    while not taken[-1].ends_in_kink:
        taken.append(next(stretches))
    return taken


def _until(stretches: Iterator[Stretch], end: float, direction: int) -> list[Stretch]:
    taken = []
    for stretch in stretches:
        taken.append(stretch)
        is_reached = is_same(stretch.end, end)
        if stretch.is_last and math.isfinite(stretch.end) and (is_reached or direction * stretch.end < direction * end):
            raise ModelError(
                f"{'above' if direction > 0 else 'below'} a coefficient of {stretch.end:.10g} it is best never to "
                "end, and the total is unbounded; let between= stop short of that"
            )
        if is_reached or direction * stretch.end > direction * end:
            break
    return taken


def _pieces(
    model: Model, start: int | None, below: list[Stretch], above: list[Stretch], low: float, high: float
) -> tuple[Piece, ...]:
    """Join the two walks, which share their first policy, and drop policies that are best at a single point."""
    borders = [*below[-2::-1], *above[:-1]]
    ends = [low, *(stretch.end for stretch in borders), high]
    kinks = [False, *(stretch.ends_in_kink for stretch in borders)]
    pieces: list[Piece] = []
    is_kink, count = False, len(model.states)
    for number, stretch in enumerate([*below[::-1], *above[1:]]):
        is_kink = bool(pieces) and (is_kink or kinks[number])
        is_needed = is_same(low, high) and number == len(below) - 1
        if is_same(ends[number], ends[number + 1]) and not is_needed:
            continue
        lines = np.broadcast_to(core(model).sign * stretch.worth + 0.0, (2, count))
        is_one_line = start is not None or stretch.worth.shape[1] == 1
        pieces.append(
            Piece(
                low=pieces[-1].high if pieces else low,
                high=high if is_same(ends[number + 1], high) else ends[number + 1],
                policy=core(model).layout.actions_of(stretch.rows),
                intercepts=lines[0],
                slopes=lines[1],
                visited=read_only(stretch.visited),
                is_kink=is_kink,
                _core=(float(lines[0, start or 0]), float(lines[1, start or 0])) if is_one_line else None,
            )
        )
        is_kink = False
    return tuple(pieces)
