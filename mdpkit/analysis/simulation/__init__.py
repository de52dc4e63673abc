"""Simulation of a policy or a chain, with confidence intervals."""

from mdpkit.analysis.simulation.intervals import Estimate
from mdpkit.analysis.simulation.result import Simulation
from mdpkit.analysis.simulation.simulate import simulate

__all__ = ["Estimate", "Simulation", "simulate"]
