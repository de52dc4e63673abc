"""Named state and action variables: from label to index and back."""

from mdpkit.states.space import Space
from mdpkit.states.unbounded import Unbounded
from mdpkit.states.vectors import Vector

__all__ = ["Space", "Unbounded", "Vector"]
