"""Named state and action variables: from label to index and back."""

from mdpkit.states.space import Space

__all__ = ["Space"]
