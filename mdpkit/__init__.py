"""Markov decision processes on sparse linear algebra, with an error bound on every answer."""

from mdpkit import gallery, rental
from mdpkit.analysis import (
    Comparison,
    CrossCheck,
    Sensitivity,
    Simulation,
    Structure,
    Sweep,
    Verdict,
    compare,
    cross_check,
    sensitivity,
    simulate,
    sweep,
)
from mdpkit.chains import MarkovChain, SteadyState
from mdpkit.errors import ConvergenceError, MdpkitError, ModelError, TruncationWarning
from mdpkit.io import read, read_scenarios, write
from mdpkit.models import CTMDP, MDP, EventModel, Model
from mdpkit.plot import report
from mdpkit.solvers import Average, Discounted, FiniteHorizon, Solution, Step, Total, evaluate, solve
from mdpkit.states import Space

__version__ = "0.1.0"

__all__ = [
    "CTMDP",
    "MDP",
    "Average",
    "Comparison",
    "ConvergenceError",
    "CrossCheck",
    "Discounted",
    "EventModel",
    "FiniteHorizon",
    "MarkovChain",
    "MdpkitError",
    "Model",
    "ModelError",
    "Sensitivity",
    "Simulation",
    "Solution",
    "Space",
    "SteadyState",
    "Step",
    "Structure",
    "Sweep",
    "Total",
    "TruncationWarning",
    "Verdict",
    "compare",
    "cross_check",
    "evaluate",
    "gallery",
    "read",
    "read_scenarios",
    "rental",
    "report",
    "sensitivity",
    "simulate",
    "solve",
    "sweep",
    "write",
]
