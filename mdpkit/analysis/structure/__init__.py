"""Check the shape of an optimal policy and of its values."""

from mdpkit.analysis.structure.checks import Structure
from mdpkit.analysis.structure.verdict import Verdict

__all__ = ["Structure", "Verdict"]
