"""What to do with a model or a solution: compare, check, simulate and vary."""

from mdpkit.analysis.compare import compare
from mdpkit.analysis.comparison import Comparison, MethodRun
from mdpkit.analysis.cross_check import CrossCheck, cross_check
from mdpkit.analysis.parametric import Piece, Sensitivity, sensitivity
from mdpkit.analysis.simulation import Estimate, Simulation, simulate
from mdpkit.analysis.structure import Structure, Verdict

__all__ = [
    "Comparison",
    "CrossCheck",
    "Estimate",
    "MethodRun",
    "Piece",
    "Sensitivity",
    "Simulation",
    "Structure",
    "Verdict",
    "compare",
    "cross_check",
    "sensitivity",
    "simulate",
]
