"""The room for a queue or a stock, where None means no limit."""

import math

from mdpkit.gallery.checks import require_counts
from mdpkit.states import Unbounded


class Room:
    """Counts from 0 up to `most`. The limit comes with the name of its parameter, for a message."""

    def __init__(self, name: str, limit: int | None) -> None:
        if limit is not None:
            require_counts(1, **{name: limit})
        self.most = math.inf if limit is None else limit
        self.values = Unbounded(low=0) if limit is None else range(limit + 1)

    def cuts(self, *variables: str) -> list[str]:
        """Give what to declare as ``truncated=``."""
        return [] if self.most == math.inf else list(variables)
