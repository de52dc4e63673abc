"""What to do with a model or a solution: compare, check, simulate and vary."""

from mdpkit.analysis.compare import compare
from mdpkit.analysis.comparison import Comparison, MethodRun
from mdpkit.analysis.cross_check import CrossCheck, cross_check
from mdpkit.analysis.parametric import Piece, Sensitivity, sensitivity
from mdpkit.analysis.simple_rules import BestRule, best_rule
from mdpkit.analysis.simulation import Estimate, Simulation, simulate
from mdpkit.analysis.structure import Structure, Verdict
from mdpkit.analysis.sweeps import Monotonicity, Sweep, sweep
from mdpkit.analysis.trade_off import TradeOff, trade_off

__all__ = [
    "BestRule",
    "Comparison",
    "CrossCheck",
    "Estimate",
    "MethodRun",
    "Monotonicity",
    "Piece",
    "Sensitivity",
    "Simulation",
    "Structure",
    "Sweep",
    "TradeOff",
    "Verdict",
    "best_rule",
    "compare",
    "cross_check",
    "sensitivity",
    "simulate",
    "sweep",
    "trade_off",
]
