"""An ordered set of states or actions, described by named variables."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from itertools import islice
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from mdpkit.errors import ModelError, counted, unknown_name, warn
from mdpkit.linalg.arrays import Array, Indices, Mask, read_only
from mdpkit.linalg.copying import restore_read_only, without_caches
from mdpkit.states.matching import in_order, is_series
from mdpkit.states.variables import Rule, Variables, as_column, condition, plain

if TYPE_CHECKING:
    import pandas as pd

Labels: TypeAlias = "Space | Mapping[str, Iterable[Any]] | Iterable[Any] | None"


class Space:
    """The states, or the actions, of a model.

    A *label* is the value of the only variable, or a tuple (or dict) of the values of several. An *index* is a
    position in the model's arrays. Methods that take the one never accept the other.

    Parameters
    ----------
    variables : mapping of str to sequence
        Each variable's value in every state, in order.
    sets : mapping of str to boolean array, optional
        Named sets of states, for ``steady_state().probability(name)``.
    start : label, optional
        The state in which the process starts, used where the long run depends on it.
    truncated : sequence of str, optional
        Variables whose largest value is an artificial cut-off.
    kind : {"state", "action"}
        What messages call the members.

    Examples
    --------
    >>> space = Space({"stock": [0, 1, 1], "open": [False, False, True]})
    >>> space.index({"stock": 1, "open": True}), space.label(0)
    (2, (0, False))
    """

    # Whether a whole number that is no label counts as an index, as it does where labels were taken from a DataFrame.
    _takes_numbers = False
    __getstate__ = without_caches
    __setstate__ = restore_read_only

    def __init__(
        self,
        variables: Mapping[str, Iterable[Any]],
        *,
        sets: Mapping[str, ArrayLike] | None = None,
        start: Any = None,
        truncated: Iterable[str] = (),
        kind: str = "state",
    ) -> None:
        self._kind = kind
        self._columns = {name: read_only(as_column(values)) for name, values in variables.items()}
        self._sets = {name: read_only(np.array(members, bool)) for name, members in (sets or {}).items()}
        self._truncated = (truncated,) if isinstance(truncated, str) else tuple(truncated or ())
        if not self._columns:
            raise ModelError(f"at least one {kind} variable is needed")
        for name, column in (*self._columns.items(), *self._sets.items()):
            if column.shape != (len(self),):
                raise ModelError(f"{name!r} has {column.size} values for {len(self)} {kind}s")
        for name in self._truncated:
            if self._view()[name].dtype == object:
                raise ModelError(f"truncated variable {name!r} must hold numbers")
        self._refuse_repeats()
        self._start = None if start is None else self.index(start)

    @classmethod
    def _of(cls, labels: Labels, count: int | None, kind: str) -> Space:
        """Accept whatever users give as labels; without any, the labels are 0, 1, 2, ..."""
        if not isinstance(labels, Space):
            if labels is not None and (isinstance(labels, str) or not isinstance(labels, Iterable)):
                raise ModelError(f"{kind}s must list a label for each {kind}, not {labels!r}")
            labels = range(count or 0) if labels is None else labels
            labels = cls(labels if isinstance(labels, Mapping) else {kind: labels}, kind=kind)
        if count is not None and len(labels) != count:
            raise ModelError(f"got {len(labels)} {kind} labels for {count} {kind}s")
        return labels

    @classmethod
    def _named(cls, labels: Iterable[Any], kind: str) -> Space:
        """Take the labels of a DataFrame. Callers who know its rows by number can go on using those."""
        labels = list(dict.fromkeys(labels))
        if set(labels) == set(range(len(labels))):
            return cls._of(None, len(labels), kind)
        space = cls({kind: labels}, kind=kind)
        space._takes_numbers = True
        return space

    @property
    def variables(self) -> dict[str, Array]:
        """Each variable's values, by index."""
        return dict(self._columns)

    @property
    def sets(self) -> dict[str, Mask]:
        """The named sets, as boolean arrays."""
        return dict(self._sets)

    @property
    def start(self) -> Any:
        """The label of the start state, or None."""
        return None if self._start is None else self.label(self._start)

    @property
    def truncated(self) -> tuple[str, ...]:
        """The variables whose largest value is an artificial cut-off."""
        return self._truncated

    def __len__(self) -> int:
        return len(next(iter(self._columns.values())))

    def __iter__(self) -> Iterator[Any]:
        columns = [column.tolist() for column in self._columns.values()]
        return iter(columns[0]) if len(columns) == 1 else zip(*columns, strict=True)

    def __repr__(self) -> str:
        return f"Space({counted(len(self), self._kind)}; variables {list(self._columns)})"

    def label(self, index: int) -> Any:
        """Give the label at an index."""
        values = tuple(plain(column[index]) for column in self._columns.values())
        return values[0] if len(values) == 1 else values

    def index(self, label: Any) -> int:
        """Give the index of a label. A dict may leave out variables that the others determine."""
        if isinstance(label, Mapping):
            matches = np.flatnonzero(self._matching(label))
            if len(matches) != 1:
                count = f"{len(matches)} {self._kind}s match" if len(matches) else f"no {self._kind} matches"
                raise ModelError(f"{count} {dict(label)}; the variables are {', '.join(self._columns)}")
            return int(matches[0])
        key = tuple(label) if isinstance(label, list | np.ndarray) else plain(label)
        if len(self._columns) > 1:
            if not isinstance(key, tuple) or len(key) != len(self._columns):
                raise ModelError(f"{label!r} does not give one value for each of {', '.join(self._columns)}")
            if len(self) > 100_000:  # a look-up table would cost more than the search
                return self.index(dict(zip(self._columns, key, strict=True)))
        if (number := self._as_number(key)) is not None:
            return number
        if key not in self._indices:
            shown = len(self) if isinstance(key, int | float) else min(len(self), 1000)
            raise ModelError(unknown_name(self._kind, key, islice(self, shown)))
        return self._indices[key]

    def select(self, which: Rule) -> Mask:
        """Give a boolean array for a set's name, a label, a list of labels, a condition or a boolean array.

        A dict selects every state that has the values in it.
        """
        return self._select(which, self._view())

    def to_frame(self) -> pd.DataFrame:
        """Give the variables as a DataFrame, one row for each index."""
        return self._frame({})

    def _select(self, which: Rule, states: Variables, actions: Variables | None = None) -> Mask:
        if callable(which):
            return condition(which, "the condition", states, actions)
        if is_series(which):
            which = in_order(which, self, "the boolean Series") if which.dtype.kind == "b" else which.tolist()
        if self._is_mask(which):
            mask = condition(which, "the boolean array", self._view())
        elif isinstance(which, Mapping):
            mask = self._matching(which)
        elif isinstance(which, str) and which in self._sets:
            mask = self._sets[which]
        elif isinstance(which, str) and self._sets and not (len(self._columns) == 1 and which in self._indices):
            raise ModelError(unknown_name("set of states", which, self._sets))
        else:
            mask = np.zeros(len(self), bool)
            several = isinstance(which, list | set | frozenset | range | np.ndarray)
            mask[[self.index(label) for label in (which if several else [which])]] = True
        return mask if states._rows is None else mask[states._rows]

    def _is_mask(self, which: Rule) -> bool:
        """Tell booleans from labels, which Python would let pass for 0 and 1."""
        if isinstance(which, list) and not isinstance(self.label(0), bool):
            return bool(which) and all(isinstance(item, bool | np.bool_) for item in which)
        return isinstance(which, np.ndarray) and which.dtype == bool

    def _matching(self, values: Mapping[str, Any]) -> Mask:
        view, mask = self._view(), np.ones(len(self), bool)
        for name, value in values.items():
            value = value if (number := self._as_number(plain(value))) is None else self.label(number)
            mask &= view[name] == as_column([value]).astype(object if isinstance(value, str | tuple) else None)
        return mask

    def _as_number(self, key: object) -> int | None:
        if not (self._takes_numbers and type(key) is int and 0 <= key < len(self)):
            return None
        if self._indices.get(key, key) != key:
            warn(
                f"{self._kind} {key} is taken as the DataFrame's label, not as a position; pass {self._kind}s= to "
                "state the labels, or the frame's .to_numpy() to go by position"
            )
        return self._indices.get(key, key)

    def _is_counting(self) -> bool:
        """Tell whether the labels are just 0, 1, 2, ..."""
        column, *others = self._columns.values()
        return not others and column.dtype.kind == "i" and np.array_equal(column, np.arange(len(column)))

    def _measurable(self) -> list[str]:
        """Name the variables that have a mean."""
        return [name for name, column in self._columns.items() if column.dtype != object and np.isfinite(column).all()]

    def _view(self, rows: Indices | None = None) -> Variables:
        return Variables(self._kind, self._columns, rows, self)

    def _frame(self, extra: Mapping[str, Any], rows: Indices | None = None) -> pd.DataFrame:
        """Set columns beside the variables, renaming any that a variable's name would hide."""
        import pandas as pd

        columns = {name: column if rows is None else column[rows] for name, column in self._columns.items()}
        for name, values in extra.items():
            while name in columns:
                name += "_"
            columns[name] = values
        return pd.DataFrame(columns)

    def _describe(self, index: int) -> str:
        """Name a member in a message: ``state (age=3)`` or ``action 'repair'``."""
        if list(self._columns) == [self._kind]:
            return f"{self._kind} {self.label(index)!r}"
        values = ", ".join(f"{name}={plain(column[index])!r}" for name, column in self._columns.items())
        return f"{self._kind} ({values})"

    @cached_property
    def _indices(self) -> dict[Any, int]:
        return {label: index for index, label in enumerate(self)}

    def _refuse_repeats(self) -> None:
        columns = list(self._columns.values())
        if any(column.dtype == object for column in columns):
            repeats = [index for index, label in enumerate(self) if self._indices[label] != index]
        else:
            order = np.lexsort(columns[::-1])
            repeats = order[1:][np.logical_and.reduce([np.diff(column[order]) == 0 for column in columns])].tolist()
        if repeats:
            raise ModelError(f"{self._describe(repeats[0])} appears more than once")
