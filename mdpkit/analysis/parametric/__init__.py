"""Exact sensitivity of the best policy to the coefficient of one part of the reward."""

from mdpkit.analysis.parametric.result import Piece, Sensitivity
from mdpkit.analysis.parametric.sensitivity import sensitivity

__all__ = ["Piece", "Sensitivity", "sensitivity"]
