"""The sample path of a simulated run."""

from typing import Any

import numpy as np

from mdpkit.analysis.simulation.process import Process
from mdpkit.chains.core import Activity
from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import Floats, Indices


class Path:
    """Stay k begins at ``begins[k]``, follows a decision in ``visits[k]``, and is ended by move k."""

    def __init__(self, process: Process, activity: Activity, first: int, moves: Indices, times: Floats) -> None:
        self.process, self._activity, self._moves = process, activity, moves
        self.begins, self.visits = np.append(0, times[:-1]), np.append(first, process.targets[moves[:-1]])
        self.decided = np.append(True, process.decides[moves[:-1]])

    def steps(self, until: float | None) -> tuple[Floats, Indices, Any, Indices]:
        """Give the path's times, states, event names and stays."""
        if until is not None and not until >= 0:
            raise ModelError(f"until must be a time from 0 up, not {until!r}")
        process, dwell, draws = self.process, self._activity.dwell, self._activity.draws
        count = len(self.begins) if until is None else int(np.searchsorted(self.begins, until, "right"))
        visits, decided = self.visits[:count], self.decided[:count]
        before = visits if draws is None else draws.chances.owners[visits]
        after = before if dwell is None else dwell[visits]
        names = np.array(process.event_names, object)[process.events[self._moves[: count - 1]]]
        # A chain knows where its switches lead, but not their names.
        switches = np.full(count, "", object)
        for name, active in process.switches:
            made = active[visits]
            switches[made] = np.where(switches[made] == "", name, switches[made] + f", {name}")
        shown = np.column_stack([np.ones(count, bool), decided & ((switches != "") | (after != before))])
        stays = np.nonzero(shown)[0]
        states = np.column_stack([np.where(decided, before, after), after])[shown]
        events = np.column_stack([np.append(np.array(["start"], object), names), switches])[shown]
        return self.begins[stays], states, events, stays
