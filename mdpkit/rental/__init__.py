"""A rental fleet that can hire a batch of extra items and hand it back (after Kim and Byun)."""

from mdpkit.rental.counterexamples import ConjectureSearch, search_counterexamples
from mdpkit.rental.model import build_model
from mdpkit.rental.plan import Plan
from mdpkit.rental.planning import best_plan, stepwise_plan
from mdpkit.rental.ranges import StableRange, Staircase, figure_3, stable_range, staircase
from mdpkit.rental.reproduction import ReproducedTable, reproduce
from mdpkit.rental.scenario import EXAMPLE, Scenario
from mdpkit.rental.theory import TheoryCheck, check_theory
from mdpkit.rental.views import ProfitCurve, SamplePath, profit_curve, sample_path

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
