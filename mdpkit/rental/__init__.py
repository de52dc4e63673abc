"""A rental fleet that can hire a batch of extra items and hand it back (after Kim and Byun)."""

from mdpkit.display.views import provided_by
from mdpkit.rental.counterexamples import ConjectureSearch, search_counterexamples
from mdpkit.rental.curves import ProfitCurve, SamplePath, profit_curve, sample_path
from mdpkit.rental.model import build_model
from mdpkit.rental.plan import Plan
from mdpkit.rental.planning import best_plan, stepwise_plan
from mdpkit.rental.ranges import StableRange, Staircase, figure_3, stable_range, staircase
from mdpkit.rental.reproduction import ReproducedTable, reproduce
from mdpkit.rental.scenario import EXAMPLE, Scenario
from mdpkit.rental.theory import TheoryCheck, check_theory

provided_by("mdpkit.rental.figures.views")

__all__ = [
    "EXAMPLE",
    "ConjectureSearch",
    "Plan",
    "ProfitCurve",
    "ReproducedTable",
    "SamplePath",
    "Scenario",
    "StableRange",
    "Staircase",
    "TheoryCheck",
    "best_plan",
    "build_model",
    "check_theory",
    "figure_3",
    "profit_curve",
    "reproduce",
    "sample_path",
    "search_counterexamples",
    "stable_range",
    "staircase",
    "stepwise_plan",
]
