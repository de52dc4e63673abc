"""Markov chains: classes, stationary and transient distributions, and steady-state statistics."""

from mdpkit.chains.markov_chain import MarkovChain
from mdpkit.chains.passage import PassageTime
from mdpkit.chains.steady_state import SteadyState

__all__ = ["MarkovChain", "PassageTime", "SteadyState"]
