"""Compare the reading of each rule with the rule itself, called on arrays as `build` calls it.

The symbols refuse what looks across states, but a rule can leave them, through a table for one. It can also keep a
memory of its own. This catches those.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from mdpkit.analysis.sweeps.fingerprint import fingerprint
from mdpkit.linalg.arrays import Floats, Indices
from mdpkit.models.description import assignments
from mdpkit.models.draws import DrawnVariables
from mdpkit.proofs.checker.exact import Rejected
from mdpkit.proofs.reading.coordinates import Coordinates
from mdpkit.proofs.reading.formulas import Formula, Unreadable, value_at, variables
from mdpkit.proofs.reading.tracing import Given, Kind
from mdpkit.states.variables import Rule, Variables, apply_rule, condition, numbers

ROUNDING = 1e-12
MOST_ROWS = 400_000
LARGE_BATCH = 20_000
# Far out, a rule is not held to numbers that NumPy cannot hold.
FAR = 1000
LARGEST_WHOLE = 2.0**53


@dataclass(eq=False)
class Reading:
    """One rule, and its formulas for each action and draw that it was given."""

    rule: Rule
    what: str
    kind: Kind
    digest: str  # of the rule and all that it reads, before it was first called
    cases: list[tuple[Given, list[Formula]]] = field(default_factory=list)


class Comparer:
    def __init__(self, coordinates: Coordinates, points: Indices) -> None:
        self._coordinates = coordinates
        self._points = points
        self._values: dict[Formula, Floats] = {}

    def compare(self, reading: Reading) -> None:
        if not callable(reading.rule) and not isinstance(reading.rule, Mapping):
            return
        random = np.random.default_rng(0)
        count = len(self._points)
        at_once = max(MOST_ROWS // max(count, 1), 1)
        for first in range(0, len(reading.cases), at_once):
            cases = reading.cases[first : first + at_once]
            expected = np.vstack([np.column_stack(list(map(self._column, formulas))) for _, formulas in cases])
            rows = np.flatnonzero(~np.isnan(expected).any(axis=1))
            # A rule that looks across its states gives itself away when they come in another order or number.
            shuffled = random.permutation(rows)
            given = _stacked([given for given, _ in cases])
            repeated = np.tile(shuffled, LARGE_BATCH // max(len(rows), 1))
            for batch in (rows, shuffled[: len(rows) // 2], shuffled[:7], shuffled[:1], repeated):
                if len(batch):
                    others = _views(given, batch // count)
                    self._match(reading, batch % count, others, expected[batch])
        if fingerprint(reading.rule) != reading.digest:
            raise Unreadable(f"{reading.what} cannot be read: it changes something each time that it is called")

    def _match(self, reading: Reading, rows: Indices, others: Sequence[Variables], expected: Floats) -> None:
        try:
            found = self._called(reading, rows, others)
        except Exception as error:
            raise Unreadable(f"{reading.what} fails on arrays of states: {error}") from None
        # Where a rule is 0 but for rounding, the error is set against its smallest other values.
        sizes = np.abs(expected)
        floor = np.unique(sizes[sizes > 0])[:50].max(initial=0) or 1.0
        is_same = np.abs(found - expected) <= ROUNDING * np.maximum(sizes, floor)
        if not is_same.all():
            row, column = np.argwhere(~is_same)[0]
            state = self._coordinates.describe(self._points[rows[row]].tolist())
            raise Unreadable(
                f"{reading.what} cannot be read: at {state} it gives {found[row, column]:.15g} among other states, "
                f"but {expected[row, column]:.15g} for that state alone in exact arithmetic"
            )

    def _called(self, reading: Reading, rows: Indices, others: Sequence[Variables]) -> Floats:
        states = Variables("state", self._coordinates.columns(self._points), rows)
        if reading.kind == "amount":
            paid = apply_rule(reading.rule, reading.what, states, *others)
            parts = paid.values() if isinstance(paid, Mapping) else [paid]
            amounts = (numbers(part, reading.what, states, *others) for part in parts)
            return sum(amounts, np.zeros(len(rows)))[:, None]
        if reading.kind != "to":
            read = condition if reading.kind == "condition" else numbers
            return np.asarray(read(reading.rule, reading.what, states, *others), float)[:, None]
        changes = assignments(reading.rule, reading.what, states, *others)
        targets = self._points[rows].astype(float)
        for place, coordinate in enumerate(self._coordinates.free):
            if coordinate.name in changes:
                targets[:, place] = coordinate.places(changes[coordinate.name])
        return targets

    def _column(self, formula: Formula) -> Floats:
        """Give a formula's value at each point, or NaN where it has none."""
        if formula not in self._values:
            read = np.isin(np.arange(self._points.shape[1]), variables(formula))
            distinct, places = np.unique(self._points * read, axis=0, return_inverse=True)
            values = [self._value(formula, point) for point in distinct.tolist()]
            self._values[formula] = np.array(values, float)[places.ravel()]
        return self._values[formula]

    def _value(self, formula: Formula, point: Sequence[int]) -> float:
        is_far = not self._coordinates.is_finite and max(map(abs, point)) > FAR
        try:
            return float(value_at(formula, point, LARGEST_WHOLE if is_far else np.inf))
        except (Rejected, OverflowError):
            return np.nan


def _stacked(cases: Sequence[Given]) -> Given:
    kinds = zip(*cases, strict=True)
    return [{name: np.concatenate([columns[name] for columns in alike]) for name in alike[0]} for alike in kinds]


def _views(given: Given, rows: Indices) -> list[Variables]:
    """Give ``a`` and ``w``, as far as there are any. Their labels are not checked, as a call may see only some."""
    return [DrawnVariables({name: column[rows] for name, column in each.items()}, len(rows)) for each in given]
