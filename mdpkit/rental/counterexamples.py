"""A seeded search of random instances for counterexamples to the paper's conjectures."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from mdpkit.display import Progress, Result
from mdpkit.errors import counted
from mdpkit.rental.scenario import Scenario, whole_number
from mdpkit.rental.trials.conjectures import (
    STATEMENTS,
    Trial,
    try_average_threshold,
    try_shape,
    try_theorem,
    try_trends,
)
from mdpkit.rental.trials.instances import random_instance, under_assumption

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

FACTORS = (1.2, 1.5, 2.0, 4.0)


@dataclass(frozen=True, kw_only=True)
class Counterexample:
    """An instance on which a conjecture fails, and how. The discount rate is None for the average profit."""

    scenario: Scenario
    discount_rate: float | None
    objection: str


@dataclass(frozen=True, kw_only=True)
class Conjecture:
    """A conjecture, the number of instances that decided it, and those against it, the smallest fleet first."""

    name: str
    statement: str
    tried: int
    counterexamples: tuple[Counterexample, ...]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ConjectureSearch(Result):
    """What `search_counterexamples` found; ``search["one_peak"]`` gives one `Conjecture`."""

    instances: int
    seed: int
    conjectures: dict[str, Conjecture]

    def __getitem__(self, name: str) -> Conjecture:
        return self.conjectures[name]

    def to_dict(self) -> dict[str, Any]:
        """Give plain values that `json.dumps` takes."""
        found = [asdict(conjecture) for conjecture in self.conjectures.values()]
        return {"instances": self.instances, "seed": self.seed, "conjectures": found}

    def to_frame(self) -> pd.DataFrame:
        """Give a row for each conjecture, with the number of instances that tried it and that broke it."""
        import pandas as pd

        rows = [
            (item.name, item.tried, len(item.counterexamples), item.statement) for item in self.conjectures.values()
        ]
        return pd.DataFrame(rows, columns=["name", "tried", "broken", "statement"])

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw on `ax`, or on a new figure, and return the axes.

        ``kind="tally"``
            How many trials broke each statement.
        """
        return super().plot(ax, **options)

    def _summary(self) -> list[str]:
        broken = sum(1 for conjecture in self.conjectures.values() if conjecture.counterexamples)
        return [
            f"{counted(self.instances, 'random instance')} (seed {self.seed}): "
            f"counterexamples to {broken} of {len(self.conjectures)} statements"
        ]


def search_counterexamples(instances: int = 200, *, seed: int = 0) -> ConjectureSearch:
    """Try the paper's theorem and conjectures on random instances, at about a second each.

    An instance counts against a statement only beyond the error bounds. One that cannot decide it is no trial; nor,
    for a shape or a trend, is one in which hiring never pays. A longer search with the same seed starts with the
    same instances.
    """
    instances = whole_number("instances", instances, 1)
    seed = whole_number("seed", seed, 0)
    generator = np.random.default_rng(seed)
    tried = dict.fromkeys(STATEMENTS, 0)
    found: dict[str, list[Counterexample]] = {name: [] for name in STATEMENTS}
    with Progress("searching for counterexamples") as progress:
        for number in range(1, instances + 1):
            progress.update(f"instance {number:,} of {instances:,}")
            for trial in _try_one_instance(generator):
                tried[trial.conjecture] += 1
                if trial.objection:
                    example = Counterexample(
                        scenario=trial.scenario, discount_rate=trial.discount_rate, objection=trial.objection
                    )
                    found[trial.conjecture].append(example)
    conjectures = {
        name: Conjecture(
            name=name,
            statement=statement,
            tried=tried[name],
            counterexamples=tuple(sorted(found[name], key=lambda example: example.scenario.fleet_size)),
        )
        for name, statement in STATEMENTS.items()
    }
    return ConjectureSearch(instances=instances, seed=seed, conjectures=conjectures)


def _try_one_instance(generator: np.random.Generator) -> Iterator[Trial]:
    scenario, rate = random_instance(generator)
    assumed = under_assumption(scenario, rate, generator)
    factor = float(generator.choice(FACTORS))
    yield from try_theorem(assumed, rate)
    yield from try_theorem(scenario, rate)
    yield from try_average_threshold(scenario)
    yield from try_shape(scenario)
    yield from try_trends(scenario, factor)
