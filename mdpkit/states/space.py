"""An ordered set of states or actions, described by named variables."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

from numpy.typing import ArrayLike

from mdpkit.cores import core
from mdpkit.errors import ModelError, counted
from mdpkit.linalg.arrays import Array, Mask
from mdpkit.states.core import SpaceCore
from mdpkit.states.variables import Rule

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

    def __init__(
        self,
        variables: Mapping[str, Iterable[Any]],
        *,
        sets: Mapping[str, ArrayLike] | None = None,
        start: Any = None,
        truncated: Iterable[str] = (),
        kind: str = "state",
    ) -> None:
        self._core = SpaceCore(variables, sets, start, truncated, kind)

    @property
    def variables(self) -> dict[str, Array]:
        """Each variable's values, by index."""
        return dict(self._core.columns)

    @property
    def sets(self) -> dict[str, Mask]:
        """The named sets, as boolean arrays."""
        return dict(self._core.sets)

    @property
    def start(self) -> Any:
        """The label of the start state, or None."""
        return None if self._core.start is None else self.label(self._core.start)

    @property
    def truncated(self) -> tuple[str, ...]:
        """The variables whose largest value is an artificial cut-off."""
        return self._core.truncated

    def __len__(self) -> int:
        return len(self._core)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._core)

    def __repr__(self) -> str:
        return f"Space({counted(len(self), self._core.kind)}; variables {list(self._core.columns)})"

    def label(self, index: int) -> Any:
        """Give the label at an index."""
        return self._core.label(index)

    def index(self, label: Any) -> int:
        """Give the index of a label. A dict may leave out variables that the others determine."""
        return self._core.index(label)

    def select(self, which: Rule) -> Mask:
        """Give a boolean array for a set's name, a label, a list of labels, a condition or a boolean array.

        A dict selects every state that has the values in it.
        """
        return self._core.select(which)

    def to_frame(self) -> pd.DataFrame:
        """Give the variables as a DataFrame, one row for each index."""
        return self._core.frame({})


def as_space(labels: Labels, count: int | None, kind: str) -> Space:
    """Accept whatever users give as labels; without any, the labels are 0, 1, 2, ..."""
    if not isinstance(labels, Space):
        if labels is not None and (isinstance(labels, str) or not isinstance(labels, Iterable)):
            raise ModelError(f"{kind}s must list a label for each {kind}, not {labels!r}")
        labels = range(count or 0) if labels is None else labels
        labels = Space(labels if isinstance(labels, Mapping) else {kind: labels}, kind=kind)
    if count is not None and len(labels) != count:
        raise ModelError(f"got {len(labels)} {kind} labels for {count} {kind}s")
    return labels


def space_of_frame(labels: Iterable[Any], kind: str) -> Space:
    """Take the labels of a DataFrame. Callers who know its rows by number can go on using those."""
    labels = list(dict.fromkeys(labels))
    if set(labels) == set(range(len(labels))):
        return as_space(None, len(labels), kind)
    space = Space({kind: labels}, kind=kind)
    core(space).takes_numbers = True
    return space
