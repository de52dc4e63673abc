"""Prove the structure of the best policy from a description, without solving it."""

from mdpkit.proofs.finding import Finding
from mdpkit.proofs.proof import Proof

__all__ = ["Finding", "Proof"]
