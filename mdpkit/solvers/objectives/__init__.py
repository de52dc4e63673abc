"""What "best" means. Each file has a criterion, which a user writes, and its `Objective`, which does the work."""

from typing import Any

from mdpkit.errors import ModelError
from mdpkit.models import Model
from mdpkit.solvers.objectives.average import AverageObjective
from mdpkit.solvers.objectives.base import Criterion, Objective
from mdpkit.solvers.objectives.discounted import DiscountedObjective
from mdpkit.solvers.objectives.horizon import HorizonObjective
from mdpkit.solvers.objectives.reach import ReachObjective, ReachWithinObjective
from mdpkit.solvers.objectives.total import TotalObjective

OBJECTIVES: list[type[Objective[Any]]] = [
    AverageObjective,
    DiscountedObjective,
    HorizonObjective,
    TotalObjective,
    ReachObjective,
    ReachWithinObjective,
]


def objective_of(model: Model, criterion: Criterion) -> Objective[Any]:
    return objective_class(criterion)(model, criterion)


def objective_class(criterion: object) -> type[Objective[Any]]:
    for kind in OBJECTIVES:
        if kind.takes(criterion):
            return kind
    *others, last = dict.fromkeys(kind.example for kind in OBJECTIVES)
    examples = f"{', '.join(others)} or {last}"
    if isinstance(criterion, type) and issubclass(criterion, Criterion):
        raise ModelError(f"the criterion {criterion.__name__} lacks its parentheses; write {examples}")
    hint = "; to choose an algorithm, write method=..." if isinstance(criterion, str) else ""
    raise ModelError(f"the criterion must be {examples}, not {criterion!r}{hint}")
