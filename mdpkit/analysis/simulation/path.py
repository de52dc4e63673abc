"""The sample path of a simulated run."""

from typing import Any

import numpy as np

from mdpkit.analysis.simulation.process import Process
from mdpkit.chains.core import Activity
from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import Array, Floats, Indices


class Path:
    """Stay k begins at ``begins[k]``, follows a decision in ``visits[k]``, and is ended by move k."""

    def __init__(self, process: Process, activity: Activity, first: int, moves: Indices, times: Floats) -> None:
        self.process = process
        self._activity = activity
        self._moves = moves
        self.begins = np.append(0, times[:-1])
        self.visits = np.append(first, process.targets[moves[:-1]])
        self.decided = np.append(True, process.decides[moves[:-1]])

    def steps(self, until: float | None) -> tuple[Floats, Indices, Any, Indices]:
        """Give the path's times, states, event names and stays."""
        if until is not None and not until >= 0:
            raise ModelError(f"until must be a time from 0 up, not {until!r}")
        dwell = self._activity.dwell
        draws = self._activity.draws
        count = len(self.begins) if until is None else int(np.searchsorted(self.begins, until, "right"))
        visits = self.visits[:count]
        decided = self.decided[:count]
        # The state of each stay, before and after the switches of its decision.
        before = visits if draws is None else draws.chances.owners[visits]
        after = before if dwell is None else dwell[visits]
        switches = self._switch_names(visits)
        # A chain knows where its switches lead, but not their names.
        has_switched = decided & ((switches != "") | (after != before))
        # Each stay has a row for the event that began it, and a second one if it has switched.
        shown = np.column_stack([np.ones(count, bool), has_switched])
        stays = np.nonzero(shown)[0]
        states = np.column_stack([np.where(decided, before, after), after])[shown]
        events = np.column_stack([self._event_names(count), switches])[shown]
        return self.begins[stays], states, events, stays

    def _event_names(self, count: int) -> Array:
        """Name the event that began each of the first so many stays."""
        events = self.process.events[self._moves[: count - 1]]
        return np.append(np.array(["start"], object), np.array(self.process.event_names, object)[events])

    def _switch_names(self, visits: Indices) -> Array:
        names = np.full(len(visits), "", object)
        for name, active in self.process.switches:
            made = active[visits]
            names[made] = np.where(names[made] == "", name, names[made] + f", {name}")
        return names
