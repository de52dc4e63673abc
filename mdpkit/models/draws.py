"""Random draws: from a distribution or a table to every outcome and its probability."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import partial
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
    shift: Array | None = None  # added to the values: one number, or one for each row


class _Support(NamedTuple):
    """Each distribution runs from `low` to `high`, and its values from `first` to `last` are kept."""

    low: Floats
    high: Floats
    first: Floats
    last: Floats


class Draws:
    """The draws of one step or event, in order."""

    def __init__(self, draws: Mapping[str, Rule] | None, what: str) -> None:
        self._draws = draws or {}
        self._what = what
        self._constant: dict[str, _Table] = {}

    def outcomes(self, rows: Indices, views: Views, place: Place) -> Drawn:
        """`place` says where a row is, as in "under action 'cut' in state 3"."""
        drawn = Drawn(rows, np.ones(len(rows)), {})
        for name, rule in self._draws.items():
            what = f"draw {name!r} of {self._what}"
            table = self._constant.get(name) or self._table(name, rule, what, drawn, views, place)
            drawn = _branched(drawn, name, table, what)
        return drawn if drawn.probabilities.all() else drawn.some(drawn.probabilities > 0)

    def _table(self, name: str, rule: Rule, what: str, drawn: Drawn, views: Views, place: Place) -> _Table:
        count = len(drawn.rows)
        seen = views(drawn.rows, drawn.values)
        is_given = hasattr(rule, "cdf") or hasattr(rule, "rvs") or is_series(rule)
        source = rule if is_given else apply_rule(rule, what, *seen)
        is_constant = source is rule

        def where(row: int) -> str:
            return what if is_constant else f"{what} {place(drawn.rows[row])}"

        source, loc = _without_loc(source)
        source = _as_dict_if_listed(source)
        if isinstance(source, Mapping) or is_series(source):
            is_constant = is_constant and all(np.isscalar(chance) for _, chance in source.items())
            chances: Any = [
                chance if is_constant else numbers(chance, f"the probability of {value!r} in {what}", *seen)
                for value, chance in source.items()
            ]
            table = _listed(as_column(source.keys()), as_floats(chances, what).T, count, where)
        elif isinstance(source, list | tuple | np.ndarray):
            chances = as_floats(source, what)
            is_constant = is_constant and chances.ndim == 1
            value_count = chances.shape[-1] if chances.ndim else 0
            table = _listed(np.arange(value_count), chances, count, where)
        else:
            table = _from_scipy(source, what, count, where)
        if loc is not None:
            table = table._replace(shift=_checked_shift(loc, what, count, where))
        if is_constant and table.kinds is None and not np.ndim(loc):
            self._constant[name] = table
        return table


def _branched(drawn: Drawn, name: str, table: _Table, what: str) -> Drawn:
    """Follow each outcome so far by each value of one more draw: P(x, y) = P(x) P(y | x)."""
    kinds = np.zeros(len(drawn.rows), np.int64) if table.kinds is None else table.kinds
    lengths = np.diff(table.starts)[kinds]
    require_memory(200.0 * lengths.sum(), f"the {lengths.sum():,} outcomes of {what}")
    entries = runs(table.starts, kinds)
    branched = drawn.some(np.repeat(np.arange(len(kinds)), lengths))
    branched.probabilities[:] *= table.probabilities[entries]
    values = table.values[entries]
    if table.shift is not None:
        values = values + np.repeat(np.broadcast_to(table.shift, len(kinds)), lengths)
    branched.values[name] = values
    return branched


def _without_loc(source: Any) -> tuple[Any, Any]:
    """Part a frozen SciPy distribution from its ``loc``. SciPy finds no chance at loc + k if that sum is rounded."""
    family = getattr(source, "dist", None)
    if family is None or not hasattr(family, "pmf"):
        return source, None
    shapes = source.args[: family.numargs]
    keywords = dict(source.kwds)
    loc = source.args[-1] if len(source.args) > family.numargs else keywords.pop("loc", None)
    return source if loc is None else family(*shapes, **keywords), loc


def _checked_shift(loc: Any, what: str, count: int, where: Place) -> Array:
    shift = as_floats(loc, f"loc of {what}")
    if shift.shape not in ((), (count,)):
        raise ModelError(f"{what} has parameters of shape {shift.shape}, not one value or one for each state")
    invalid = np.flatnonzero(~np.isfinite(np.broadcast_to(shift, count)))
    if len(invalid):
        raise ModelError(f"{where(invalid[0])} has a loc that is not finite")
    return shift if (shift % 1).any() else shift.astype(np.int64)


def _as_dict_if_listed(source: Any) -> Any:
    """Read ``scipy.stats.rv_discrete(values=...)``, frozen or not, as the table that it was made from."""
    family = getattr(source, "dist", source)
    return dict(zip(family.xk.tolist(), family.pk, strict=True)) if hasattr(family, "xk") else source


def _listed(values: Array, chances: Floats, count: int, where: Place) -> _Table:
    """`chances` has a probability for each value, or `count` rows of them."""
    if not len(values) or chances.shape not in ((len(values),), (count, len(values))):
        raise ModelError(f"{where(0)} needs a probability for each value, or a row of them for each state")
    rows = chances.reshape(-1, len(values))
    invalid = np.argwhere(~((rows >= 0) & (rows < np.inf)))
    if len(invalid):
        row, column = invalid[0]
        raise ModelError(f"{where(row)} gives {plain(values[column])!r} the probability {rows[row, column]:g}")
    totals = rows.sum(axis=1)
    misses_one = np.abs(totals - 1) > allowed_miss(np.array(len(values)))
    if misses_one.any():
        row = int(np.argmax(misses_one))
        raise ModelError(f"the probabilities of {where(row)} sum to {totals[row]:.7g}, not 1")

    owners, columns = np.nonzero(rows)
    return _Table(
        starts=offsets(np.bincount(owners, minlength=len(rows))),
        values=values[columns],
        probabilities=(rows / totals[:, None])[rows > 0],
        kinds=np.arange(count) if chances.ndim > 1 else None,
    )


def _from_scipy(source: Any, what: str, count: int, where: Place) -> _Table:
    _refuse_unsuitable(source, what)
    with np.errstate(all="ignore"):
        shape = np.shape(source.support()[0])
        if shape not in ((), (count,)):
            raise ModelError(f"{what} has parameters of shape {shape}, not one value or one for each state")
        kinds = examples = np.arange(count if shape else 1)
        if shape and hasattr(source, "dist"):
            source, kinds, examples = _distinct_parameters(source, count)
        if not len(examples):
            return _Table(np.zeros(1, np.int64), np.zeros(0, np.int64), np.zeros(0), kinds)
        support = _support(source, examples, where)
        chances = _chances(source, support, what)
    sums_to_one = np.abs(chances.sum(axis=1) - 1) < 1e-6
    if not sums_to_one.all():
        kind = int(np.argmin(sums_to_one))
        raise ModelError(f"the probabilities of {where(examples[kind])} sum to {chances[kind].sum():.7g}, not 1")

    owners, places = np.nonzero(chances)
    starts = offsets(np.bincount(owners))
    probabilities = chances[owners, places]
    probabilities /= group_totals(probabilities, owners)[run_of_each(starts)]
    values = support.first[owners] + places
    are_whole = not (support.first % 1).any()
    return _Table(starts, values.astype(np.int64) if are_whole else values, probabilities, kinds if shape else None)


def _distinct_parameters(source: Any, count: int) -> tuple[Any, Indices, Indices]:
    """Let rows with the same parameters share the work.

    Give the distribution with each kind of parameters once, the kind of each row, and a row of each kind.
    """
    args = [np.broadcast_to(value, count) for value in source.args]
    keywords = {name: np.broadcast_to(value, count) for name, value in source.kwds.items()}
    kinds, examples = distinct([*args, *keywords.values()], count)
    args = [value[examples] for value in args]
    keywords = {name: value[examples] for name, value in keywords.items()}
    return source.dist(*args, **keywords), kinds, examples


def _support(source: Any, examples: Indices, where: Place) -> _Support:
    low, high = (np.broadcast_to(end, len(examples)).astype(float) for end in source.support())
    is_valid = low <= high
    if not is_valid.all():
        row = examples[np.argmin(is_valid)]
        raise ModelError(f"{where(row)} has parameters that SciPy refuses, such as a negative mean")

    # The search for a cut begins at a finite end, or at the median if there is none.
    centre = np.where(np.isfinite(high), high, source.median())
    centre = np.where(np.isfinite(low), low, centre)
    first = low
    if not np.isfinite(low).all():
        first = np.fmax(low, _cut(partial(_below, source), source.pmf, centre, way=-1))
    last = high
    if not np.isfinite(high).all():
        last = np.fmin(high, _cut(partial(_above, source), source.pmf, centre, way=1))

    is_short = last - first < MOST_VALUES
    if not is_short.all():
        row = examples[np.argmin(is_short)]
        raise ModelError(
            f"{where(row)} has more than {MOST_VALUES:,} values that matter; give a table in which the "
            "largest value takes the rest of the probability"
        )
    return _Support(low, high, first, last)


def _chances(source: Any, support: _Support, what: str) -> Floats:
    """Give P(X = first + k) in column k, with a row for each distribution."""
    low, high, first, last = support
    lengths = (last - first + 1).astype(np.int64)
    require_memory(80.0 * lengths.max() * len(lengths), f"the probabilities of {what}")
    steps = np.arange(lengths.max())[:, None]
    chances = np.where(steps < lengths, source.pmf(first + steps), 0).T
    # The last value kept stands for all beyond it.
    chances[:, 0] += np.where(first > low, np.clip(_below(source, first), 0, TAIL), 0)
    chances[np.arange(len(last)), lengths - 1] += np.where(last < high, np.clip(_above(source, last), 0, TAIL), 0)
    return chances


def _below(source: Any, value: Floats) -> Any:
    """P(X < value)."""
    return source.cdf(value - 1)


def _above(source: Any, value: Floats) -> Any:
    """P(X > value), which SciPy's two families of distributions name differently."""
    return source.sf(value) if hasattr(source, "sf") else source.ccdf(value)


def _cut(beyond: Callable[[Floats], Floats], chance: Callable[[Floats], Floats], centre: Floats, way: int) -> Floats:
    """Find the nearest value beyond which the tail is negligible, by doubling and then halving."""

    def is_negligible(distance: Floats) -> Mask:
        tail = beyond(centre + way * distance)
        # Some tails are worked out as one less the rest, and never fall below its rounding.
        is_noise = (tail < 1e-12) & (chance(centre + way * (distance + 1)) < TAIL**2 / 1e-12)
        return np.asarray((tail <= TAIL) | is_noise)

    near = np.full(len(centre), -1.0)
    far = np.full(len(centre), 32.0)
    enough = is_negligible(far)
    while not enough.all():
        if far.max() > MOST_VALUES:
            return np.where(enough, centre + way * far, way * math.inf)
        near = np.where(enough, near, far)
        far = np.where(enough, far, 2 * far)
        enough = is_negligible(far)

    # The tail now matters at `near`, and is negligible at `far`.
    while (far - near > 1).any():
        middle = np.ceil((near + far) / 2)
        enough = is_negligible(middle)
        near = np.where(enough, near, middle)
        far = np.where(enough, middle, far)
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
