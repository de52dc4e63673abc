"""Studies of many models, in this process or on any number of others."""

from mdpkit.analysis.sweeps.monotonicity import Monotonicity
from mdpkit.analysis.sweeps.result import Sweep
from mdpkit.analysis.sweeps.sweep import sweep

__all__ = ["Monotonicity", "Sweep", "sweep"]
