"""The result of a check of structure."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Literal, TypeAlias

import numpy as np

from mdpkit.analysis.structure.lines import distinct_name
from mdpkit.cores import core
from mdpkit.display import Result
from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import Floats, Indices, Mask
from mdpkit.solvers import Solution

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

Status: TypeAlias = Literal["holds", "fails", "undecided"]
SHOWN_STATES = 3
SHOWN_THRESHOLDS = 8


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Verdict(Result):
    """Whether a policy or its values have a structure. Made by `Structure`; true only if the structure holds.

    Attributes
    ----------
    status : {"holds", "fails", "undecided"}
    claim, reason : str
        What was checked, and what was found.
    margin : float
        The room to spare at the tightest place: zero at a tie, negative where the structure fails. For a policy it is
        in the units of `Solution.advantages`, and otherwise in those of the values.
    uncertainty : float
        A limit on the error of the margin.
    thresholds : list of dict
        For a policy structure that holds, a row for each line of states, with the variables that stay put on it.
    policy : (S,) array or None
        For a check of the policy, action indices. If the structure holds, this policy is optimal and has it.
    values : (S,) array
        The values that were judged.
    checked, broken : (S,) boolean arrays
        The states looked at, and those at which the structure fails or cannot be decided.
    recurrent : (S,) boolean array or None
        The states that the solution's policy keeps visiting; None for `FiniteHorizon` and `Total`.
    variables : tuple of str
        The state variables along which the check ran.
    solution : Solution
        The solution, carried on to full precision.
    """

    status: Status
    claim: str
    reason: str
    margin: float = math.nan
    uncertainty: float = math.nan
    thresholds: list[dict[str, Any]] = field(default_factory=list)
    policy: Indices | None = None
    values: Floats
    checked: Mask
    broken: Mask
    recurrent: Mask | None
    variables: tuple[str, ...]
    solution: Solution
    _slacks: Floats | None = None  # for a check of values, the room at each state
    _threshold_name: str | None = None

    _prints_table: ClassVar[bool] = False

    def __bool__(self) -> bool:
        return self.status == "holds"

    @property
    def states(self) -> list[Any]:
        """The labels of the states at which the structure fails or cannot be decided."""
        return [self.solution.model.states.label(index) for index in np.flatnonzero(self.broken).tolist()]

    @property
    def threshold(self) -> Any:
        """The threshold of a check on one line of states; None if the action is never taken."""
        if not self:
            raise ModelError(f"there is no threshold, since the verdict is {self.status!r}: {self.reason}")
        if self._threshold_name is None or len(self.thresholds) != 1:
            raise ModelError("this verdict has no single threshold: read .thresholds, or pick one line with where=")
        return self.thresholds[0][self._threshold_name]

    def to_frame(self) -> pd.DataFrame:
        """Give the thresholds if there are any; else the states at fault; else all the states checked."""
        import pandas as pd

        if self.thresholds:
            return pd.DataFrame(self.thresholds)
        model = self.solution.model
        rows = np.flatnonzero(self.broken if self.broken.any() else self.checked)
        columns = {"value": self.values[rows]}
        if self.policy is not None:
            columns = {name: column[self.policy[rows]] for name, column in model.actions.variables.items()}
        for name, column in (("slack", self._slacks), ("recurrent", self.recurrent)):
            if column is not None:
                columns[distinct_name(name, columns)] = column[rows]  # type: ignore[assignment]
        return core(model.states).frame(columns, rows)

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw on `ax`, or on a new figure, and return the axes.

        ``kind="verdict"``
            The policy or the values, with the thresholds and the states at fault. Options: `x`, `y`, `at`, `action`
            and `window`, as for `Solution.plot`.
        """
        return super().plot(ax, **options)

    def _summary(self) -> list[str]:
        lines = [f"{self.status.capitalize()}: {self.claim}", f"  {self.reason}"]
        for row in self.thresholds[:SHOWN_THRESHOLDS]:
            lines.append("  " + ", ".join(f"{name} {'never' if item is None else item}" for name, item in row.items()))
        if len(self.thresholds) > SHOWN_THRESHOLDS:
            lines.append(f"  ... and {len(self.thresholds) - SHOWN_THRESHOLDS:,} more in .thresholds")
        if self.broken.any():
            lines += self._faults()
        return lines

    def _faults(self) -> list[str]:
        space = self.solution.model.states
        faults = np.flatnonzero(self.broken).tolist()
        named = ", ".join(core(space).describe(index) for index in faults[:SHOWN_STATES])
        more = f" and {len(faults) - SHOWN_STATES:,} more" if len(faults) > SHOWN_STATES else ""
        lines = [f"  at {named}{more}"]
        if self.recurrent is not None:
            count = int(self.recurrent[faults].sum())
            lines.append(f"  recurrent: {count:,} of these; never visited in the long run: {len(faults) - count:,}")
        for name in space.truncated:
            column = space.variables[name].astype(float)
            if (column[faults] >= column.max() - np.ptp(column) / 2).all():
                lines.append(f"  all are in the upper half of {name}, whose cut-off may be the cause: see exclude=")
        return lines
