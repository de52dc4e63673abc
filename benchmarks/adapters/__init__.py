"""One adapter for each solver."""

from benchmarks.adapters.base import Adapter
from benchmarks.adapters.mdpkit import Mdpkit
from benchmarks.adapters.mdpsolver import MDPSolver
from benchmarks.adapters.pymdptoolbox import Pymdptoolbox
from benchmarks.adapters.quantecon import QuantEcon
from benchmarks.adapters.storm import Storm

ADAPTERS: dict[str, type[Adapter]] = {
    "mdpkit": Mdpkit,
    "Storm": Storm,
    "MDPSolver": MDPSolver,
    "QuantEcon": QuantEcon,
    "pymdptoolbox": Pymdptoolbox,
}
