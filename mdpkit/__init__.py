"""Markov decision processes on sparse linear algebra, with an error bound on every answer."""

from mdpkit.chains import MarkovChain, SteadyState
from mdpkit.errors import ConvergenceError, MdpkitError, ModelError, TruncationWarning
from mdpkit.models import CTMDP, MDP, EventModel, Model
from mdpkit.solvers import Average, Discounted, FiniteHorizon, Solution, Step, Total, evaluate, solve
from mdpkit.states import Space

__version__ = "0.1.0"

__all__ = [
    "CTMDP",
    "MDP",
    "Average",
    "ConvergenceError",
    "Discounted",
    "EventModel",
    "FiniteHorizon",
    "MarkovChain",
    "MdpkitError",
    "Model",
    "ModelError",
    "Solution",
    "Space",
    "SteadyState",
    "Step",
    "Total",
    "TruncationWarning",
    "evaluate",
    "solve",
]
