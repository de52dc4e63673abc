"""Criteria, algorithms, error bounds and the solution. docs/architecture.md follows a solve through these folders."""

from mdpkit.solvers.engine.monitor import Step
from mdpkit.solvers.objectives.average import Average
from mdpkit.solvers.objectives.base import Criterion
from mdpkit.solvers.objectives.discounted import Discounted
from mdpkit.solvers.objectives.horizon import FiniteHorizon
from mdpkit.solvers.objectives.reach import Reach
from mdpkit.solvers.objectives.total import Total
from mdpkit.solvers.solution import Solution
from mdpkit.solvers.solving import evaluate, solve

__all__ = [
    "Average",
    "Criterion",
    "Discounted",
    "FiniteHorizon",
    "Reach",
    "Solution",
    "Step",
    "Total",
    "evaluate",
    "solve",
]
