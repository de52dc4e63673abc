"""The options of one event."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mdpkit.cores import core
from mdpkit.linalg.arrays import Floats, Indices, Mask
from mdpkit.linalg.operators.pairs import PairMatrix
from mdpkit.models.ledger import Ledger
from mdpkit.states import Space


@dataclass(frozen=True, eq=False)
class Menu:
    """A row for each option that each of the model's pairs allows. Every pair allows at least one."""

    event: str
    options: Space
    starts: Indices  # where each pair's rows begin
    labels: Indices  # each row's index among the options; they ascend within a pair
    rates: PairMatrix
    ledger: Ledger

    @property
    def rewards(self) -> Floats:
        with np.errstate(all="ignore"):
            return self.ledger.total(len(self.labels))

    @property
    def variable_names(self) -> list[str]:
        """What the variables of the choice are called beside those of other events."""
        return [f"{self.event}.{variable}" for variable in self.options.variables]

    @property
    def option_names(self) -> list[str]:
        """What the event's firings under each option are called."""
        return [option_name(self.event, self.options, option) for option in range(len(self.options))]

    def busy_pairs(self) -> Mask:
        """Mark the pairs in which some option fires or pays."""
        amounts = [*self.ledger.flows.values(), *(event.rate for event in self.ledger.events)]
        return np.logical_or.reduceat(np.any(amounts, axis=0), self.starts[:-1])

    def firings(self, option: int, rows: Indices | slice) -> Floats:
        """Give the rate of the event in the rows that have this option, and zero in the others."""
        rate = sum(event.rate[rows] for event in self.ledger.events)
        return np.where(self.labels[rows] == option, rate, 0.0)


def option_name(event: str, options: Space, option: int) -> str:
    """Write ``gold (serve=1)``."""
    values = ", ".join(f"{name}={column[option]}" for name, column in core(options).columns.items())
    return f"{event} ({values})"
