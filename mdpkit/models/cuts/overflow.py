"""NumPy's whole numbers wrap around in silence, and a cut may go far enough out for a power such as ``2**s.jobs``."""

from collections.abc import Iterable, Mapping

import numpy as np

from mdpkit.cores import core
from mdpkit.errors import AccuracyWarning, ModelError, warn
from mdpkit.states import Space
from mdpkit.states.variables import Rule, Variables, apply_rule


def warn_of_overflow(flows: Mapping[str, Rule], states: Space, actions: Space, unbounded: Iterable[str]) -> None:
    """Run each flow with whole numbers and with floats, under the last action, and compare."""
    columns = core(states).columns
    whole = Variables("state", columns)
    real = Variables("state", {**columns, **{name: columns[name].astype(float) for name in unbounded}})
    action = core(actions).view(np.full(len(states), len(actions) - 1))
    for name, rule in flows.items():
        try:
            given = np.asarray(apply_rule(rule, name, whole, action), float)
            meant = np.asarray(apply_rule(rule, name, real, action), float)
        except (ModelError, LookupError, TypeError, ValueError):  # it needs whole numbers, or another action
            continue
        differs = ~np.isclose(given, meant, equal_nan=True)
        if differs.any():
            warn(
                f"flow {name!r} overflows NumPy's whole numbers in {core(states).describe(int(np.argmax(differs)))}, "
                "so the results may be wrong; write its powers with floats, as in 2.0**s.x or s.x**4.0",
                AccuracyWarning,
            )
