"""Models, scenarios and results, from and to files."""

from mdpkit.io.files import read, write
from mdpkit.io.scenarios import ScenarioRow, read_scenarios

__all__ = ["ScenarioRow", "read", "read_scenarios", "write"]
