"""Long-run statistics of a chain or a policy."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from mdpkit.chains.validation import check_finite
from mdpkit.display import Result
from mdpkit.errors import AccuracyWarning, ModelError, TruncationWarning, counted, require_number, unknown_name
from mdpkit.linalg.arrays import Array, Floats, Indices, read_only
from mdpkit.linalg.copying import restore_read_only
from mdpkit.states import Space
from mdpkit.states.variables import Rule, Variables, numbers

if TYPE_CHECKING:
    import pandas as pd

EDGE_MASS_LIMIT = 1e-6
# A probability is resolved if its error is at most this share of it.
RESOLVED_SHARE = 0.01


@dataclass(frozen=True, eq=False)
class Activity:
    """What goes on after the decision in each state."""

    parts: Mapping[str, Floats]  # reward per unit of time
    rates: Mapping[str, Floats] = field(default_factory=dict)  # events and switches per unit of time
    dwell: Indices | None = None  # the state switched into
    actions: Space | None = None
    policy: Indices | None = None
    decision_rate: Floats | float = 1.0

    def credit(self, weights: Floats) -> Floats:
        """Move the time that follows a switch to the state switched into."""
        return weights if self.dwell is None else np.bincount(self.dwell, weights, len(weights)).astype(float)


class SteadyState(Result):
    """Long-run averages over time. Get one from ``solution.steady_state()`` or ``chain.steady_state()``.

    A *quantity* is the name of a state variable, a function of ``s`` or of ``s, a``, or an array over the states.

    Attributes
    ----------
    states : Space
    distribution : (S,) array
        The share of time in each state; time after a switch counts for the state switched into.
    parts : dict of str to float
        Each named part of the reward, per unit of time (per step in discrete time).
    gain : float
        The sum of the parts.
    error_bound : float
        A limit on the errors of all the states' probabilities together, and so on that of any `probability`. A mean
        is off by at most this times the quantity's largest size.
    """

    states: Space
    distribution: Floats
    parts: dict[str, float]
    gain: float
    error_bound: float

    _prints_table = False
    __setstate__ = restore_read_only

    def __init__(
        self, states: Space, weights: Floats, activity: Activity, continuous: bool, errors: Floats | None = None
    ) -> None:
        self._weights, self._activity, self._continuous = weights, activity, continuous
        self._errors = np.zeros(len(weights)) if errors is None else errors
        self.error_bound = float(self._errors.sum())
        self.states = states
        self.distribution = read_only(activity.credit(self._weights))
        self.parts = {name: self._average(part) for name, part in activity.parts.items()}
        self.gain = math.fsum(self.parts.values())

    def mean(self, quantity: Rule) -> float:
        """Give the time average of a quantity."""
        return self._average(self._values(quantity))

    def variance(self, quantity: Rule) -> float:
        """Give the variance of a quantity at a random time."""
        values = self._values(quantity)
        return self._average((values - self._average(values)) ** 2)

    def quantile(self, quantity: Rule, level: float) -> float:
        """Give the least value that the quantity stays at or below for the share `level` of the time."""
        require_number("level", level)
        if not 0 <= level <= 1:
            raise ModelError(f"level must be between 0 and 1, not {level}")
        visited = self._weights > 0
        values, groups = np.unique(self._values(quantity)[visited], return_inverse=True)
        # Summed from the top, so that a far tail keeps its digits.
        above = np.append(np.cumsum(np.bincount(groups, self._weights[visited])[:0:-1])[::-1], 0)
        return float(values[np.argmax(above <= (1 - level) * (1 + 1e-12))])

    def probability(self, which: Rule) -> float:
        """Give the share of time in a named set, a state, a list of states, or where a condition holds.

        Warns if it is too small to have been resolved.
        """
        probability, error = self._share(which)
        if error > RESOLVED_SHARE * probability:
            warnings.warn(
                f"this probability is below what was resolved: it is {probability:.3g} give or take {error:.1e}",
                AccuracyWarning,
                stacklevel=2,
            )
        return probability

    def rate(self, name: Any) -> float:
        """Give how often an event or switch happens, or an action is chosen, per unit of time (or per step)."""
        activity = self._activity
        if isinstance(name, str) and name in activity.rates:
            return self._average(activity.rates[name])
        actions = activity.actions
        if actions is None or activity.policy is None or (isinstance(name, str) and name not in list(actions)):
            raise ModelError(unknown_name("event or action", name, [*activity.rates, *(actions or ())]))
        return self._average(actions.select(name)[activity.policy] * activity.decision_rate)

    def marginal(self, *variables: str) -> pd.Series:
        """Give the distribution of one or more state variables, as a pandas Series indexed by their values."""
        import pandas as pd

        if not variables:
            raise ModelError(f"name at least one of the variables {', '.join(self.states.variables)}")
        keys = [pd.Series(self.states._view()[name], name=name) for name in variables]
        is_ordered = all(key.dtype.kind in "biuf" for key in keys)
        return pd.Series(self.distribution, name="probability").groupby(keys, sort=is_ordered, dropna=False).sum()

    def to_frame(self) -> pd.DataFrame:
        """Give each state's variables and its probability."""
        return self.states._frame({"probability": self.distribution})

    def _summary(self) -> list[str]:
        unit = "per unit of time" if self._continuous else "per step"
        lines = [f"Steady state of {counted(len(self.states), 'state')}"]
        for name in self.states._measurable():
            lines.append(f"  {name}: mean {self.mean(name):.6g}, standard deviation {self.variance(name) ** 0.5:.6g}")
        for name in self.states.sets:
            probability, error = self._share(name)
            amount = (
                f"at most {probability + error:.1e}" if error > RESOLVED_SHARE * probability else f"{probability:.10g}"
            )
            lines.append(f"  probability of {name}: {amount}")
        lines += [f"  {name}: {self.rate(name):.6g} times {unit}" for name in self._activity.rates]
        if self.parts:
            lines.append(f"Amounts {unit}: {self.gain:.10g} in all")
            lines += [f"  {name}: {part:.10g}" for name, part in self.parts.items()]
        return lines

    def _warn_of_truncation(self, variables: Iterable[str]) -> None:
        for name in [variables] if isinstance(variables, str) else variables:
            values = self._values(name)
            edge = self.states.variables[name].max()
            mass = self._average(values == edge)
            if mass > EDGE_MASS_LIMIT:
                message = (
                    f"{name} is at its cut-off of {edge} for {mass:.2g} of the time, so results depend on the "
                    "cut-off; raise it"
                )
                warnings.warn(message, TruncationWarning, stacklevel=4)

    def _share(self, which: Rule) -> tuple[float, float]:
        chosen = self.states._select(which, *self._views())
        return min(self._average(chosen), 1.0), float(self._errors[chosen].sum())

    def _average(self, values: Array) -> float:
        return float((self._weights * values).sum())

    def _views(self) -> tuple[Variables, Variables | None]:
        activity = self._activity
        actions = None if activity.actions is None else activity.actions._view(activity.policy)
        return self.states._view(activity.dwell), actions

    def _values(self, quantity: Rule) -> Floats:
        states, actions = self._views()
        if isinstance(quantity, str):
            is_action = actions is not None and quantity in actions._columns and quantity not in states._columns
            name = quantity
            quantity = (lambda s, a: a[name]) if is_action else lambda s: s[name]
            (actions if actions is not None and is_action else states)[name]  # refuses an unknown name
        elif not callable(quantity) and self._activity.dwell is not None:
            quantity = numbers(quantity, "the quantity", self.states._view())[self._activity.dwell]
        values = np.where(self._weights > 0, numbers(quantity, "the quantity", states, actions), 0)
        check_finite(values, "the quantity", self.states._describe)
        return values
