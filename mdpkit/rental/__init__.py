"""A rental fleet that can hire a batch of extra items and hand it back (after Kim and Byun)."""

from mdpkit.rental.model import build_model
from mdpkit.rental.scenario import EXAMPLE, Scenario

__all__ = ["EXAMPLE", "Scenario", "build_model"]
