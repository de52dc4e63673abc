"""Random draws: from a distribution or a table to every outcome and its probability."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from mdpkit.chains.validation import allowed_miss, as_floats
from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import Array, Floats, Indices, Mask, group_totals, offsets, run_of_each, runs
from mdpkit.linalg.distinct import distinct
from mdpkit.runtime.memory import require_memory
from mdpkit.states.matching import is_series
from mdpkit.states.variables import Rule, Variables, apply_rule, as_column, numbers, plain

# An infinite tail is cut where adding its probability to 1 would change nothing in float64.
TAIL = 2.0**-53
MOST_VALUES = 1_000_000

# From some rows, and what has been drawn for each, to the s, a and w of a rule.
Views: TypeAlias = Callable[[Indices, Mapping[str, Array]], tuple[Variables, Variables, Variables]]
Place: TypeAlias = Callable[[int], str]


class Drawn(NamedTuple):
    """Every outcome of some draws, row by row."""

    rows: Indices
    probabilities: Floats
    values: dict[str, Array]

    def some(self, chosen: Indices | Mask) -> Drawn:
        values = {name: column[chosen] for name, column in self.values.items()}
        return Drawn(self.rows[chosen], self.probabilities[chosen], values)


class DrawnVariables(Variables):
    """The ``w`` of an event. Its labels are not checked, as each call sees only some of them."""

    def __init__(self, drawn: Mapping[str, Array], count: int) -> None:
        super().__init__("drawn", dict.fromkeys(drawn, np.empty(0)), np.arange(count))
        self._drawn = drawn

    def gather(self, name: str) -> Array:
        return self._drawn[name].view()


class _Table(NamedTuple):
    """One distribution or several; `kinds` says which of them each row has, if they differ."""

    starts: Indices
    values: Array
    probabilities: Floats
    kinds: Indices | None


class Draws:
    """The draws of one step or event, in order."""

    def __init__(self, draws: Mapping[str, Rule] | None, what: str) -> None:
        self._draws, self._what = draws or {}, what
        self._constant: dict[str, _Table] = {}

    def outcomes(self, rows: Indices, views: Views, place: Place) -> Drawn:
        """`place` says where a row is, as in "under action 'cut' in state 3"."""
        drawn = Drawn(rows, np.ones(len(rows)), {})
        for name, rule in self._draws.items():
            what = f"draw {name!r} of {self._what}"
            table = self._constant.get(name) or self._table(name, rule, what, drawn, views, place)
            kinds = np.zeros(len(drawn.rows), np.int64) if table.kinds is None else table.kinds
            lengths = np.diff(table.starts)[kinds]
            require_memory(200.0 * lengths.sum(), f"the {lengths.sum():,} outcomes of {what}")
            entries, drawn = runs(table.starts, kinds), drawn.some(np.repeat(np.arange(len(kinds)), lengths))
            drawn.probabilities[:] *= table.probabilities[entries]
            drawn.values[name] = table.values[entries]
        return drawn if drawn.probabilities.all() else drawn.some(drawn.probabilities > 0)

    def _table(self, name: str, rule: Rule, what: str, drawn: Drawn, views: Views, place: Place) -> _Table:
        count, seen = len(drawn.rows), views(drawn.rows, drawn.values)
        is_given = hasattr(rule, "cdf") or hasattr(rule, "rvs") or is_series(rule)
        source = rule if is_given else apply_rule(rule, what, *seen)
        is_constant = source is rule

        def where(row: int) -> str:
            return what if is_constant else f"{what} {place(drawn.rows[row])}"

        if hasattr(source, "xk"):  # scipy.stats.rv_discrete(values=...)
            source = dict(zip(source.xk.tolist(), source.pk, strict=True))
        elif hasattr(getattr(source, "dist", None), "xk"):
            shift = source.support()[0] - source.dist.xk[0]
            source = dict(zip((source.dist.xk + shift).tolist(), source.dist.pk, strict=True))
        if isinstance(source, Mapping) or is_series(source):
            is_constant = is_constant and all(np.isscalar(chance) for _, chance in source.items())
            chances: Any = [
                chance if is_constant else numbers(chance, f"the probability of {value!r} in {what}", *seen)
                for value, chance in source.items()
            ]
            table = _listed(as_column(source.keys()), as_floats(chances, what).T, count, where)
        elif isinstance(source, list | tuple | np.ndarray):
            chances = as_floats(source, what)
            is_constant = is_constant and np.ndim(chances) == 1
            table = _listed(np.arange(np.shape(chances)[-1] if np.ndim(chances) else 0), chances, count, where)
        else:
            table = _from_scipy(source, what, count, where)
        if is_constant and table.kinds is None:
            self._constant[name] = table
        return table


def _listed(values: Array, chances: Any, count: int, where: Place) -> _Table:
    if not len(values) or chances.shape not in ((len(values),), (count, len(values))):
        raise ModelError(f"{where(0)} needs a probability for each value, or a row of them for each state")
    rows = chances.reshape(-1, len(values))
    for row, column in np.argwhere(~((rows >= 0) & (rows < np.inf)))[:1]:
        raise ModelError(f"{where(row)} gives {plain(values[column])!r} the probability {rows[row, column]:g}")
    totals = rows.sum(axis=1)
    for row in np.flatnonzero(np.abs(totals - 1) > allowed_miss(np.array(len(values))))[:1]:
        raise ModelError(f"the probabilities of {where(row)} sum to {totals[row]:.7g}, not 1")
    kinds, columns = np.nonzero(rows)
    starts = offsets(np.bincount(kinds, minlength=len(rows)))
    return _Table(
        starts, values[columns], (rows / totals[:, None])[rows > 0], np.arange(count) if chances.ndim > 1 else None
    )


def _from_scipy(source: Any, what: str, count: int, where: Place) -> _Table:
    _refuse_unsuitable(source, what)
    with np.errstate(all="ignore"):
        if (shape := np.shape(source.support()[0])) not in ((), (count,)):
            raise ModelError(f"{what} has parameters of shape {shape}, not one value or one for each state")
        kinds = examples = np.arange(count if shape else 1)
        if shape and hasattr(source, "dist"):  # rows with the same parameters share the work
            given = [np.broadcast_to(each, count) for each in (*source.args, *source.kwds.values())]
            kinds, examples = distinct(given, count)
            few = [each[examples] for each in given]
            source = source.dist(
                *few[: len(source.args)], **dict(zip(source.kwds, few[len(source.args) :], strict=True))
            )
        if not len(examples):
            return _Table(np.zeros(1, np.int64), np.zeros(0, np.int64), np.zeros(0), kinds)
        low, high = (np.broadcast_to(end, len(examples)).astype(float) for end in source.support())
        for row in np.flatnonzero(~(low <= high))[:1]:
            raise ModelError(f"{where(examples[row])} has parameters that SciPy refuses, such as a negative mean")
        above = source.sf if hasattr(source, "sf") else source.ccdf
        centre = np.where(np.isfinite(low), low, np.where(np.isfinite(high), high, source.median()))
        first = (
            low if np.isfinite(low).all() else np.fmax(low, _cut(lambda k: source.cdf(k - 1), source.pmf, centre, -1))
        )
        last = high if np.isfinite(high).all() else np.fmin(high, _cut(above, source.pmf, centre, 1))
        for row in np.flatnonzero(~(last - first < MOST_VALUES))[:1]:
            raise ModelError(
                f"{where(examples[row])} has more than {MOST_VALUES:,} values that matter; give a table in which the "
                "largest value takes the rest of the probability"
            )
        lengths = (last - first + 1).astype(np.int64)
        require_memory(80.0 * lengths.max() * len(lengths), f"the probabilities of {what}")
        steps = np.arange(lengths.max())[:, None]
        chances = np.where(steps < lengths, source.pmf(first + steps), 0).T
        # The last value kept stands for all beyond it.
        chances[:, 0] += np.where(first > low, np.clip(source.cdf(first - 1), 0, TAIL), 0)
        chances[np.arange(len(last)), lengths - 1] += np.where(last < high, np.clip(above(last), 0, TAIL), 0)
    for row in np.flatnonzero(~(np.abs(chances.sum(axis=1) - 1) < 1e-6))[:1]:
        raise ModelError(f"the probabilities of {where(examples[row])} sum to {chances[row].sum():.7g}, not 1")
    owners, places = np.nonzero(chances)
    starts, values, kept = offsets(np.bincount(owners)), first[owners] + places, chances[owners, places]
    kept /= group_totals(kept, owners)[run_of_each(starts)]
    return _Table(starts, values if (first % 1).any() else values.astype(np.int64), kept, kinds if shape else None)


def _cut(beyond: Callable[[Floats], Floats], chance: Callable[[Floats], Floats], centre: Floats, way: int) -> Floats:
    """Find the nearest value beyond which the tail is negligible, by doubling and then halving."""

    def is_negligible(distance: Floats) -> Mask:
        tail = beyond(centre + way * distance)
        # Some tails are worked out as one less the rest, and never fall below its rounding.
        is_noise = (tail < 1e-12) & (chance(centre + way * (distance + 1)) < TAIL**2 / 1e-12)
        return np.asarray((tail <= TAIL) | is_noise)

    near, far = np.full(len(centre), -1.0), np.full(len(centre), 32.0)
    while not (enough := is_negligible(far)).all():
        if far.max() > MOST_VALUES:
            return np.where(enough, centre + way * far, way * math.inf)
        near, far = np.where(enough, near, far), np.where(enough, far, 2 * far)
    while (far - near > 1).any():
        enough = is_negligible(middle := np.ceil((near + far) / 2))
        near, far = np.where(enough, near, middle), np.where(enough, middle, far)
    return np.asarray(centre + way * far)


def _refuse_unsuitable(source: Any, what: str) -> None:
    if not hasattr(source, "cdf") and not hasattr(source, "pmf"):
        raise ModelError(
            f"{what} must be one of SciPy's discrete distributions, such as scipy.stats.poisson(5), or a table such as "
            f"{{0: 0.7, 1: 0.3}}, not {type(source).__name__}"
        )
    if not hasattr(source, "support"):
        raise ModelError(f"{what} draws several numbers at once; draw one at a time, each given the earlier ones")
    family = getattr(source, "dist", source)
    kinds = [base.__name__ for base in type(family).__mro__]
    if not any("discrete" in kind.lower() for kind in kinds):
        raise ModelError(
            f"{what} is continuous, and the states are not. Round it to the whole numbers 0 to 50 with the table "
            "dict(enumerate(np.diff([0, *distribution.cdf(np.arange(50) + 0.5), 1])))"
        )
    if isinstance(source, type) or (family is source and getattr(source, "numargs", False)):
        raise ModelError(f"{what} lacks its parameters, as in scipy.stats.poisson(5)")
