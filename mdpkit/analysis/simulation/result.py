"""One simulated run: its path, and its long-run averages with confidence intervals."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

from mdpkit.analysis.simulation.coverage import Missed
from mdpkit.analysis.simulation.intervals import (
    BATCHES,
    SLICES,
    Estimate,
    batch_means,
    count_by_slice,
    ratio_of_means,
    time_by_slice,
)
from mdpkit.analysis.simulation.path import Path
from mdpkit.analysis.simulation.process import Process, Term
from mdpkit.chains import MarkovChain, SteadyState
from mdpkit.cores import core
from mdpkit.display import Result
from mdpkit.errors import ModelError, counted
from mdpkit.linalg.arrays import Floats, Indices, Mask, Matrix, csr, run_of_each
from mdpkit.states import Space
from mdpkit.states.cuts import own_names, shown_parts
from mdpkit.states.variables import Rule

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class Simulation(Result):
    """A run made by `simulate`. It answers as `SteadyState` does, with an `Estimate` in place of a number.

    Attributes
    ----------
    states : Space
    duration, warm_up, confidence : float
    event_count : int
        The events, or the steps, in the whole run.
    gain : Estimate
    parts : dict of str to Estimate
    distribution : (S,) array
        The share of the time after the warm-up that was spent in each state.
    """

    states: Space
    duration: float
    warm_up: float
    confidence: float
    event_count: int
    gain: Estimate
    parts: dict[str, Estimate]
    distribution: Floats

    def __init__(
        self,
        chain: MarkovChain,
        process: Process,
        first: int,
        moves: Indices,
        times: Floats,
        window: tuple[float, float],
        confidence: float,
        recurrent: Mask,
        doubt: str,
    ) -> None:
        self.states = chain.states
        self.confidence = float(confidence)
        self.warm_up, self.duration = map(float, window)
        self.event_count = int((times <= self.duration).sum())
        self._activity = core(chain).activity
        self._process = process
        self._doubt = doubt
        self._seen_by: str | None = None  # the event whose firings stand in for time
        self._core = Path(process, self._activity, first, moves, times)
        size = len(recurrent)
        self._tallies = _tallies(self._core, moves, times, window, size)
        self._recurrent = recurrent
        self._is_clockwork = process.is_clockwork(recurrent)
        shares = self._tallies["time"].sum(axis=0) / (self.duration - self.warm_up)
        self._observed = SteadyState(self.states, shares, self._activity, process.continuous)
        # Reads quantities in the states that the run missed too, to tell a constant from a rare event.
        readable = recurrent | (shares > 0)
        self._reader = SteadyState(self.states, readable.astype(float), self._activity, process.continuous)
        self.distribution = self._observed.distribution
        self._missed = None if doubt else Missed.of(chain, recurrent, self._tallies["time"])
        paid = self._activity.parts
        self.parts = {name: self._estimate(terms, paid.get(name)) for name, terms in process.parts.items()}
        every_term = (term for terms in process.parts.values() for term in terms)
        self.gain = self._estimate(every_term, sum(paid.values(), np.zeros(size)))

    @property
    def measures(self) -> dict[str, Estimate]:
        """The time average of each of the model's measures."""
        measures = self._activity.measures or {}
        return {name: self._estimate([Term("time", each)], each) for name, each in measures.items()}

    def seen_by(self, event: str) -> Simulation:
        """Give the same run as an event finds it when it fires.

        Means and probabilities are then over the firings and not over time, and there are no parts or rates.
        A switch finds the state before it. In a model made of steps it is the state at the start of the period.
        """
        reader = self._reader.seen_by(event)
        firings = self._firings(event)
        if not firings.sum():
            raise ModelError(f"{event!r} never happened after the warm-up; simulate a longer duration")
        shares = firings.sum(axis=0) / firings.sum()
        observed = SteadyState(self.states, shares, core(reader).activity, self._process.continuous)
        seen = copy.copy(self)
        vars(seen).update(
            gain=Estimate(0.0, 0.0),
            parts={},
            distribution=observed.distribution,
            _seen_by=event,
            _process=replace(self._process, parts={}, counts={}),
            _tallies={"time": firings},
            _recurrent=core(reader).weights > 0,
            _observed=observed,
            _reader=reader,
        )
        return seen

    def mean(self, quantity: Rule) -> Estimate:
        """Estimate the time average of a variable, a function of ``s`` or ``s, a``, or an array over the states."""
        values = core(self._reader).values(quantity)
        return self._estimate([Term("time", values)], values)

    def variance(self, quantity: Rule) -> Estimate:
        """Estimate the variance of a quantity at a random time."""
        deviations = core(self._reader).values(quantity) - self.mean(quantity).value
        return self._estimate([Term("time", deviations**2)])

    def probability(self, which: Rule) -> Estimate:
        """Estimate the share of time in a named set, a state, a list of states, or where a condition holds."""
        return self._estimate([Term("time", core(self.states).select(which, *core(self._reader).views()))])

    def rate(self, name: Any, **choice: Any) -> Estimate:
        """Estimate how often an event or switch happens, or an action is chosen, per unit of time (or per step).

        For an event with a choice, ``rate("gold", serve=1)`` counts only its firings under that option.
        """
        if self._seen_by is not None:
            raise ModelError(f"what {self._seen_by!r} finds has no rates; ask the run itself")
        self._reader.rate(name, **choice)  # refuses an unknown name
        activity = self._activity
        if choice and activity.actions is not None:
            option = {f"{name}.{variable}": value for variable, value in choice.items()}
            is_chosen = activity.actions.select(option)[activity.policy]
            return self._estimate(self._only_after(is_chosen, term) for term in self._process.counts[name])
        if activity.actions is None or (isinstance(name, str) and name in self._process.counts):
            return self._estimate(self._process.counts[name])
        is_chosen = activity.actions.select(name)[activity.policy]
        decisions = self._process.decisions
        return self._estimate([Term(decisions.per, decisions.amounts * is_chosen)])

    def quantile(self, quantity: Rule, level: float) -> float:
        """Give the least value that the quantity stayed at or below for the share `level` of the time."""
        return self._observed.quantile(quantity, level)

    def marginal(self, *variables: str) -> pd.Series:
        """Give the observed distribution of one or more state variables."""
        return self._observed.marginal(*variables)

    def path(self, until: float | None = None) -> pd.DataFrame:
        """Give the sample path: a row for the start and for each event, with the state reached and the action taken.

        A switch adds a row at the same time, with its name as the event and the state switched into.
        """
        times, states, events, stays = self._core.steps(until)
        activity = self._activity
        columns = {"time": times, "event": events}
        if activity.actions is not None and activity.policy is not None:
            taken = activity.policy[self._core.visits[stays]]
            for name, column in activity.actions.variables.items():
                heading = f"{name}_" if name in columns else name
                columns[heading] = column[taken]
        frame = core(self.states).frame(columns, states)
        # The state variables come first in the frame. Move the time and the event in front of them.
        count = len(self.states.variables)
        return frame.iloc[:, [count, count + 1, *range(count), *range(count + 2, frame.shape[1])]]

    def to_frame(self) -> pd.DataFrame:
        """Give the gain, its parts, the variables' means, the events' rates and the measures, with intervals."""
        import pandas as pd

        rows = [(name, found.value, found.low, found.high, found.doubt) for name, found in self._figures()]
        return pd.DataFrame(rows, columns=["quantity", "estimate", "low", "high", "doubt"])

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw on `ax`, or on a new figure, and return the axes.

        ``kind="path"``, the default
            State variables over time. Options: `y`, a name or a list of names; `until`, the last time shown.
        ``kind="distribution"``
            The observed distribution of one variable or two. Options: `x` and `y` name them; `log` asks for a log
            scale.
        ``kind="parts"``
            The named parts of the gain, with their confidence intervals.
        """
        return super().plot(ax, **options)

    def _figures(self) -> Iterator[tuple[str, Estimate]]:
        if self.parts:
            yield "gain", self.gain
        parts = shown_parts(self.parts)
        if len(parts) > 1:
            for name, part in parts.items():
                yield f"part: {name}", part
        for name in core(self.states).measurable():
            yield f"mean: {name}", self.mean(name)
        for name in own_names(self.states.sets):
            yield f"probability: {name}", self.probability(name)
        for name in own_names(self._process.counts):
            yield f"rate: {name}", self.rate(name)
        for name, measure in self.measures.items():
            yield f"measure: {name}", measure

    def _summary(self) -> list[str]:
        if self._process.continuous:
            length = f"{self.duration:,.6g} units of time ({counted(self.event_count, 'event')})"
        else:
            length = counted(self.event_count, "step")
        if self._seen_by is not None:
            length += f", as seen by {self._seen_by}"
        return [f"Simulated {length}; {100 * self.confidence:g}% intervals after a warm-up of {self.warm_up:,.6g}"]

    def _estimate(self, terms: Iterable[Term], by_state: Floats | None = None) -> Estimate:
        totals = np.zeros(BATCHES * SLICES)
        is_random = False
        for term in terms:
            totals += self._tallies[term.per] @ term.amounts.astype(float)
            is_random = is_random or self._varies(term)
        if self._seen_by is None:
            slices = totals * len(totals) / (self.duration - self.warm_up)
            estimate = batch_means(slices, self.confidence, is_random=is_random)
        else:
            counts = self._tallies["time"].sum(axis=1)
            estimate = ratio_of_means(totals, counts, self.confidence, is_random=is_random)
        missed = self._missed.doubt(estimate, by_state) if self._missed else ""
        return replace(estimate, doubt=self._doubt or estimate.doubt or missed)

    def _only_after(self, decisions: Mask, term: Term) -> Term:
        counts = decisions[run_of_each(self._process.starts)] if term.per == "move" else decisions
        return Term(term.per, term.amounts * counts)

    def _firings(self, event: str) -> Matrix:
        """Give how often an event fired in each slice, after a decision in each state."""
        slice_count, size = self._tallies["time"].shape
        firings = sp.csr_array((slice_count, size))
        for term in self._process.counts[event]:
            owners = run_of_each(self._process.starts) if term.per == "move" else np.arange(size)
            by_state = csr(term.amounts.astype(float), owners, np.arange(len(owners) + 1), size)
            firings = firings + self._tallies[term.per] @ by_state
        return firings

    def _varies(self, term: Term) -> bool:
        """Tell whether chance has a say in what the term pays in the long run."""
        lasting = np.repeat(self._recurrent, np.diff(self._process.starts)) if term.per == "move" else self._recurrent
        amounts = term.amounts[lasting]
        usual = 0 if self._process.continuous and term.per != "time" else amounts[0]
        return not self._is_clockwork and bool((amounts != usual).any())


def _tallies(path: Path, moves: Indices, times: Floats, window: tuple[float, float], size: int) -> dict[str, Matrix]:
    """Give, for each slice of the window, how much there was of each thing that a `Term` can be paid for."""
    edges = np.linspace(*window, BATCHES * SLICES + 1)
    decided = path.decided
    # On an edge, a move belongs to the slice that it ends, and a decision to the one that it begins.
    return {
        "time": time_by_slice(edges, times, path.visits, size),
        "move": count_by_slice(np.searchsorted(edges, times) - 1, moves, len(path.process.targets)),
        "decision": count_by_slice(
            np.searchsorted(edges, path.begins[decided], "right") - 1, path.visits[decided], size
        ),
    }
