"""Criteria, algorithms, error bounds and the solution."""

from mdpkit.solvers.criteria import Average, Criterion, Discounted, FiniteHorizon, Reach, Total
from mdpkit.solvers.monitor import Step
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
