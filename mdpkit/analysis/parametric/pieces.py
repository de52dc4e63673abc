"""Join the walk down and the walk up into pieces, in ascending order."""

import numpy as np

from mdpkit.analysis.parametric.result import Piece
from mdpkit.analysis.parametric.scope import Scope
from mdpkit.analysis.parametric.walk import Stretch, is_same
from mdpkit.cores import core
from mdpkit.linalg.arrays import read_only


def pieces_of(scope: Scope, below: list[Stretch], above: list[Stretch], low: float, high: float) -> tuple[Piece, ...]:
    """The two walks share their first policy. Policies that are best at a single point are dropped."""
    stretches = [*reversed(below), *above[1:]]
    shared = len(below) - 1
    # Stretch k lies between ends k and k + 1. Each inner end belongs to the stretch that the walk met first.
    borders = [*reversed(below[:-1]), *above[:-1]]
    ends = [low, *(stretch.end for stretch in borders), high]
    kinks = [False, *(stretch.ends_in_kink for stretch in borders)]

    pieces: list[Piece] = []
    is_kink = False  # since the last piece, so that a dropped stretch passes its kink on
    for number, stretch in enumerate(stretches):
        if pieces and kinks[number]:
            is_kink = True
        end = ends[number + 1]
        is_only_piece = is_same(low, high) and number == shared
        if is_same(ends[number], end) and not is_only_piece:
            continue
        piece_low = pieces[-1].high if pieces else low
        piece_high = high if is_same(end, high) else end
        pieces.append(_piece(scope, stretch, piece_low, piece_high, is_kink))
        is_kink = False
    return tuple(pieces)


def _piece(scope: Scope, stretch: Stretch, low: float, high: float, is_kink: bool) -> Piece:
    model = scope.solution.model
    start = scope.start
    worth = core(model).sign * scope.own_worth(stretch.worth) + 0.0  # adding 0.0 turns -0.0 into 0.0
    intercepts, slopes = np.broadcast_to(worth, (2, len(model.states)))
    is_one_line = start is not None or worth.shape[1] == 1
    state = start or 0
    return Piece(
        low=low,
        high=high,
        policy=scope.indices(stretch.rows),
        intercepts=intercepts,
        slopes=slopes,
        visited=read_only(stretch.visited[: len(model.states)]),
        is_kink=is_kink,
        _core=(float(intercepts[state]), float(slopes[state])) if is_one_line else None,
    )
