"""The states of a model as a user declared them, before any is listed."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mdpkit.linalg.arrays import Array
from mdpkit.states.space import Space
from mdpkit.states.unbounded import Unbounded
from mdpkit.states.variables import Rule
from mdpkit.states.vectors import flattened, positions


@dataclass(frozen=True)
class Outline:
    """The arguments of `EventModel` that have the same names."""

    variables: Mapping[str, Any]
    where: Rule
    start: Any
    truncated: Any
    reachable: bool

    @property
    def unbounded(self) -> dict[str, Unbounded]:
        """The variables without a limit, with a vector's positions one by one."""
        return {name: values for name, values in flattened(self.variables).items() if isinstance(values, Unbounded)}

    def space(self, columns: Mapping[str, Array], start: Any) -> Space:
        truncated = [self.truncated] if isinstance(self.truncated, str) else self.truncated
        names: list[str] = []
        for name in truncated or ():
            names += positions(name, columns) or [name]  # a vector stands for all its positions
        return Space(columns, start=start, truncated=names)
