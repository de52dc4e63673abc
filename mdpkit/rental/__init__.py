"""A rental fleet that can hire a batch of extra items and hand it back (after Kim and Byun)."""

from mdpkit.rental.model import build_model
from mdpkit.rental.plan import Plan
from mdpkit.rental.planning import best_plan, stepwise_plan
from mdpkit.rental.reproduction import ReproducedTable, reproduce
from mdpkit.rental.rules import Rule
from mdpkit.rental.scenario import EXAMPLE, Scenario
from mdpkit.rental.search import BatchSearch
from mdpkit.rental.views import ProfitCurve, SamplePath, profit_curve, sample_path

__all__ = [
    "EXAMPLE",
    "BatchSearch",
    "Plan",
    "ProfitCurve",
    "ReproducedTable",
    "Rule",
    "SamplePath",
    "Scenario",
    "best_plan",
    "build_model",
    "profit_curve",
    "reproduce",
    "sample_path",
    "stepwise_plan",
]
