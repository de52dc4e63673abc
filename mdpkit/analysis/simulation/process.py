"""What can happen in each state under a policy, what it pays, and a random walk through it."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from mdpkit.display import Progress
from mdpkit.linalg.arrays import Array, Floats, Indices, Mask, offsets, run_of_each
from mdpkit.linalg.operators.mixing import Mix
from mdpkit.runtime.memory import require_memory

DEFAULT_MOVES = 250_000
CHUNK = 10_000
BYTES_PER_MOVE = 100


class Term(NamedTuple):
    """Amounts paid for time in each state, for each decision in it, or for each entry of the table of moves."""

    per: Literal["time", "decision", "move"]
    amounts: Array


@dataclass(frozen=True, eq=False)
class Process:
    """Moves ``starts[s]:starts[s + 1]`` can end a stay that follows a decision in state s; there is at least one."""

    continuous: bool
    starts: Indices
    weights: Floats  # rates or probabilities
    targets: Indices
    decides: Mask  # False for an event that changes nothing, and so calls for no new decision
    events: Indices  # positions in `event_names`
    event_names: Sequence[str]
    switches: Sequence[tuple[str, Mask]]
    parts: Mapping[str, Sequence[Term]]
    counts: Mapping[str, Sequence[Term]]
    decisions: Term
    durations: Floats | None = None  # of the stay after each move's decision, where it is not exponential

    def drawing(self, chances: Mix) -> Process:
        """Split each move that calls for a decision among the choices of the state that it leads to."""
        later = len(self.starts) - 1 - len(chances.rows)  # the states of later layers, which have one choice each
        starts = np.append(chances.starts, chances.starts[-1] + np.arange(1, later + 1))
        weights = np.append(chances.weights, np.ones(later))
        targets = np.where(self.decides, self.targets, 0)
        lengths = np.where(self.decides, np.diff(starts)[targets], 1)
        firsts = offsets(lengths)
        # For each new move, the old one that it is a part of, and the choice that it draws.
        moves = np.repeat(np.arange(len(targets)), lengths)
        drawn = starts[targets[moves]] + np.arange(len(moves)) - firsts[moves]
        decides = self.decides[moves]

        def split_term(term: Term) -> Term:
            return Term("move", term.amounts[moves]) if term.per == "move" else term

        def split(named: Mapping[str, Sequence[Term]]) -> dict[str, list[Term]]:
            return {name: [split_term(term) for term in terms] for name, terms in named.items()}

        return replace(
            self,
            starts=firsts[self.starts],
            weights=self.weights[moves] * np.where(decides, weights[drawn], 1),
            targets=np.where(decides, drawn, run_of_each(self.starts)[moves]),
            decides=decides,
            events=self.events[moves],
            parts=split(self.parts),
            counts=split(self.counts),
            durations=None if self.durations is None else self.durations[moves],
        )

    def is_clockwork(self, recurrent: Mask) -> bool:
        """Tell whether chance has no say in the long run."""
        has_fixed_stays = not self.continuous or self.durations is not None
        return has_fixed_stays and np.diff(self.starts)[recurrent].max() == 1

    def walk(self, start: int, duration: float | None, generator: np.random.Generator) -> tuple[Indices, Floats]:
        """Give the moves made and the time of each, up to the first at or past `duration`.

        The time of the last is infinite if the process comes to rest.
        """
        owners = run_of_each(self.starts)
        totals = np.bincount(owners, self.weights)[owners]
        shares = np.divide(self.weights, totals, out=np.ones(len(totals)), where=totals > 0)
        ladder = np.append(0, np.cumsum(shares))
        end = duration or math.inf
        most_moves = math.inf if duration else DEFAULT_MOVES
        moves: list[Indices] = []
        times: list[Floats] = []
        state = start
        now = 0.0
        while now < end and len(moves) * CHUNK < most_moves:
            chunk = self._draw_moves(ladder, state, generator)
            moves.append(chunk)
            with np.errstate(divide="ignore", over="ignore"):
                times.append(now + np.cumsum(self._draw_stays(chunk, totals, generator)))
            state = int(self.targets[chunk[-1]])
            now = float(times[-1][-1])
            if duration:
                expected = len(moves) * CHUNK * duration / now
                require_memory(BYTES_PER_MOVE * expected, f"a duration of {duration:g}, about {expected:.2g} events,")
                Progress.report(f"{min(now / duration, 1):.0%} of the duration")
        clock = np.concatenate(times)
        count = np.searchsorted(clock, end) + 1
        return np.concatenate(moves)[:count], clock[:count]

    def _draw_moves(self, ladder: Floats, state: int, generator: np.random.Generator) -> Indices:
        """Draw a chunk of consecutive moves. Move m has the probability ``ladder[m + 1] - ladder[m]``."""
        # Indexing a memoryview gives plain numbers, which makes the loop several times faster.
        rungs = ladder.data
        starts = self.starts.data
        targets = self.targets.data
        moves = []
        for draw in generator.random(CHUNK).tolist():
            first = starts[state]
            move = bisect_right(rungs, rungs[first] + draw, first + 1, starts[state + 1]) - 1
            moves.append(move)
            state = targets[move]
        return np.array(moves)

    def _draw_stays(self, moves: Indices, total_rates: Array, generator: np.random.Generator) -> Floats:
        """Draw the time that passes before each move."""
        stays = generator.exponential(size=CHUNK) / total_rates[moves] if self.continuous else np.ones(CHUNK)
        return stays if self.durations is None else self.durations[moves]


@dataclass(frozen=True, eq=False, kw_only=True)
class LayeredProcess(Process):
    """A period takes one move of `inner` for each step. Its own move i is the arrival in state i."""

    inner: Process
    depth: int

    def is_clockwork(self, recurrent: Mask) -> bool:
        return self.inner.is_clockwork(np.ones(len(self.inner.starts) - 1, bool))

    def walk(self, start: int, duration: float | None, generator: np.random.Generator) -> tuple[Indices, Floats]:
        depth = self.depth
        moves, _ = self.inner.walk(start, depth * (duration or DEFAULT_MOVES), generator)
        arrivals = self.inner.targets[moves[depth - 1 :: depth]]
        return arrivals, np.arange(1.0, len(arrivals) + 1)
