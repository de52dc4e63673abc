"""The result of `sensitivity`."""

from __future__ import annotations

import bisect
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from mdpkit.cores import core
from mdpkit.display import Result
from mdpkit.errors import ModelError, counted
from mdpkit.linalg.arrays import Floats, Indices, Mask
from mdpkit.models.choices.core import ChoiceCore
from mdpkit.runtime.copying import added_field, restore_read_only
from mdpkit.solvers import Solution
from mdpkit.states.cuts import is_cut_by_solver, trusted, trusted_region

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

NAMED_CHANGES = 2


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Piece:
    """An interval of the coefficient on which one policy is best in every (trusted) state.

    Attributes
    ----------
    low, high : float
    policy : (S,) array
        Each state's action index. Where events have choices, it is followed by those of their options.
    intercepts, slopes : (S,) array
        The gain (for `Average`) or the value from each state is ``intercepts + slopes * coefficient``.
    visited : boolean (S,) array
        The states that the policy reaches from the start; for `Average`, those it keeps coming back to.
    is_kink : bool
        Whether the gain or value changes its slope at `low`. False for the first piece, and where the policy
        differs from the previous one only in states that do not count.
    """

    low: float
    high: float
    policy: Indices
    intercepts: Floats
    slopes: Floats
    visited: Mask
    is_kink: bool
    _core: tuple[float, float] | None  # the one intercept and slope that stand for all, if there are such

    __setstate__ = restore_read_only

    @property
    def intercept(self) -> float:
        """The entry of `intercepts` for the start state, or the one that all states share."""
        return self._one_line()[0]

    @property
    def slope(self) -> float:
        """The entry of `slopes` for the start state, or the one that all states share."""
        return self._one_line()[1]

    def __repr__(self) -> str:
        line = "" if self._core is None else f", intercept {self.intercept:.10g}, slope {self.slope:.10g}"
        return f"Piece({self.low:.10g} to {self.high:.10g}{line})"

    def _one_line(self) -> tuple[float, float]:
        if self._core is None:
            raise ModelError(
                "the result depends on the start state: pass start= to sensitivity, or read .intercepts and .slopes"
            )
        return self._core


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sensitivity(Result):
    """How the best policy depends on the coefficient of one part of the reward. Made by `sensitivity`.

    Attributes
    ----------
    solution : Solution
    part : str
    coefficient : float
        The current value. Every other coefficient here is in the same units.
    start : label or None
        The state whose gain or value counts; None for all states.
    policy : (S,) array
        The solution's policy, mended in any state where the solver's tolerance left a slightly worse action.
    range : (float, float)
        Where that policy stays optimal: no other has a better gain or value. The ends may be infinite.
    strict_range : (float, float)
        Where, in addition, its action stays best in the states that it never visits.
    pieces : tuple of Piece
        In ascending order. They cover the interval asked for, or else `range`.
    cut_short : (bool, bool)
        For a model without a limit, whether each end of `range` is only as far as the solution's cut can tell.
    """

    solution: Solution
    part: str
    coefficient: float
    start: object
    policy: Indices
    range: tuple[float, float]
    strict_range: tuple[float, float]
    pieces: tuple[Piece, ...]
    cut_short: tuple[bool, bool] = added_field((False, False))

    __setstate__ = restore_read_only

    @property
    def breakpoints(self) -> Floats:
        """The coefficients at which the best action changes in any (trusted) state."""
        return np.array([piece.low for piece in self.pieces[1:]], float)

    @property
    def kinks(self) -> Floats:
        """The breakpoints at which the gain or value changes its slope."""
        return np.array([piece.low for piece in self.pieces if piece.is_kink], float)

    def piece_at(self, coefficient: float) -> Piece:
        """Give the piece that holds a coefficient; at a breakpoint, the one above."""
        low = self.pieces[0].low
        high = self.pieces[-1].high
        if not low <= coefficient <= high:
            raise ModelError(f"{coefficient:.10g} is outside the interval studied, {low:.10g} to {high:.10g}")
        return self.pieces[bisect.bisect_right(self.pieces, coefficient, key=lambda piece: piece.low) - 1]

    def to_frame(self) -> pd.DataFrame:
        """Give a row for each piece. The intercept and slope are missing where they depend on the start."""
        import pandas as pd

        pieces = self.pieces
        return pd.DataFrame(
            {
                "low": [piece.low for piece in pieces],
                "high": [piece.high for piece in pieces],
                "intercept": [piece.intercept if core(piece) else math.nan for piece in pieces],
                "slope": [piece.slope if core(piece) else math.nan for piece in pieces],
                "is_kink": [piece.is_kink for piece in pieces],
                "change": ["", *map(self._change, pieces[:-1], pieces[1:])],
            }
        )

    def _change(self, before: Piece, after: Piece) -> str:
        model = self.solution.model
        changed = self._differing(before.policy, after.policy)
        visited_first = np.argsort(~after.visited[changed], kind="stable")
        named = changed[visited_first[:NAMED_CHANGES]]
        words = [
            f"{self._news(before.policy[state], after.policy[state])} in {core(model.states).describe(state)}"
            for state in named
        ]
        if len(changed) > len(named):
            words.append(f"{len(changed) - len(named):,} more")
        return "; ".join(words)

    def _differing(self, one: Indices, other: Indices) -> Indices:
        """Give the trusted states in which two policies differ."""
        differs = (one != other).reshape(len(one), -1).any(axis=1)
        return np.flatnonzero(differs & trusted(self.solution.model.states))

    def _news(self, before: Any, after: Any) -> str:
        """Name a state's new action, or those of its decisions that are new."""
        model = core(self.solution.model)
        if not isinstance(model, ChoiceCore):
            return core(model.actions).describe(after)
        columns = model.columns_of(np.array([before, after]))
        return ", ".join(f"{name}={pair.item(1)!r}" for name, pair in columns.items() if pair[0] != pair[1])

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw on `ax`, or on a new figure, and return the axes.

        ``kind="gain"``, the default
            The best gain or value against the coefficient.
        ``kind="staircase"``
            One number for each piece. Options: `y`, a function of the piece, by default its slope; `label`, for the
            axis.
        """
        return super().plot(ax, **options)

    def _summary(self) -> list[str]:
        lines = [
            f"The policy stays optimal while the coefficient of {self.part!r} (now {self.coefficient:.10g}) is "
            + _in_words(*self.range)
        ]
        if self.strict_range != self.range:
            lines.append(f"Its actions in the states it never visits stay best {_in_words(*self.strict_range)}")
        if mended := len(self._differing(self.policy, core(self.solution).indices)):
            lines.append(f"It was first mended in {mended:,} of the states, with no effect beyond the error bound")
        if count := len(self.breakpoints):
            noun = core(self.solution).objective.noun
            lines.append(f"{counted(count, 'breakpoint')}; the {noun} has a kink at {len(self.kinks):,}")
        if is_cut_by_solver(self.solution.model.states):
            lines.append(f"This covers the trusted region of {trusted_region(self.solution.model.states)}")
        for side, end, is_cut_short in zip(("below", "above"), self.range, self.cut_short, strict=True):
            if is_cut_short:
                lines.append(f"Whether it stays optimal {side} {end:.10g} is more than this solution's cut can tell")
        return lines


def _in_words(low: float, high: float) -> str:
    if math.isinf(low):
        return "at any value" if math.isinf(high) else f"at most {high:.10g}"
    if math.isinf(high):
        return f"at least {low:.10g}"
    return f"exactly {low:.10g}" if low == high else f"between {low:.10g} and {high:.10g}"
