"""What can happen in each state under a policy, what it pays, and a random walk through it."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from mdpkit.chains import MarkovChain
from mdpkit.cores import core
from mdpkit.display import Progress
from mdpkit.linalg.arrays import Array, Floats, Indices, Mask, csr, offsets, run_of_each
from mdpkit.linalg.operators.mixing import Mix
from mdpkit.runtime.memory import require_memory
from mdpkit.solvers import Solution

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

    @classmethod
    def of(cls, source: Solution | MarkovChain) -> Process:
        """Under a randomized policy, the process's states are the policy's choices."""
        chain = source.chain if isinstance(source, Solution) else source
        draws, count = core(chain).activity.draws, len(chain.states)
        if isinstance(source, Solution) and core(source.model).has_events:
            process = _from_events(source)
        else:
            process = _from_matrix(chain)
        process = process if draws is None else process.drawing(draws.chances)
        if (depth := core(chain).layers.depth) == 1:
            return process
        size = count if draws is None else len(draws.chances.rows)
        arrivals: dict[str, Any] = {"starts": np.arange(size + 1), "weights": np.ones(size), "targets": np.arange(size)}
        return LayeredProcess(**vars(process) | arrivals, inner=process, depth=depth)

    def drawing(self, chances: Mix) -> Process:
        """Split each move that calls for a decision among the choices of the state that it leads to."""
        later = len(self.starts) - 1 - len(chances.rows)  # the states of later layers
        starts = np.append(chances.starts, chances.starts[-1] + np.arange(1, later + 1))
        weights, targets = np.append(chances.weights, np.ones(later)), np.where(self.decides, self.targets, 0)
        lengths = np.where(self.decides, np.diff(starts)[targets], 1)
        moves, firsts = np.repeat(np.arange(len(targets)), lengths), offsets(lengths)
        drawn = starts[targets[moves]] + np.arange(len(moves)) - firsts[moves]
        decides = self.decides[moves]

        def split(terms: Mapping[str, Sequence[Term]]) -> dict[str, list[Term]]:
            return {
                name: [Term(per, amounts[moves] if per == "move" else amounts) for per, amounts in each]
                for name, each in terms.items()
            }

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
        return (not self.continuous or self.durations is not None) and np.diff(self.starts)[recurrent].max() == 1

    def walk(self, start: int, duration: float | None, generator: np.random.Generator) -> tuple[Indices, Floats]:
        """Give the moves made and the time of each, up to the first at or past `duration`.

        The time of the last is infinite if the process comes to rest.
        """
        owners = run_of_each(self.starts)
        totals = np.bincount(owners, self.weights)[owners]
        shares = np.divide(self.weights, totals, out=np.ones(len(totals)), where=totals > 0)
        # Indexing a memoryview gives plain numbers, which makes the loop several times faster.
        ladder, starts, targets = np.append(0, np.cumsum(shares)).data, self.starts.data, self.targets.data
        moves: list[Indices] = []
        times, state, now = [], start, 0.0
        while now < (duration or math.inf) and (duration or len(moves) * CHUNK < DEFAULT_MOVES):
            chunk = []
            for draw in generator.random(CHUNK).tolist():
                first = starts[state]
                move = bisect_right(ladder, ladder[first] + draw, first + 1, starts[state + 1]) - 1
                chunk.append(move)
                state = targets[move]
            moves.append(np.array(chunk))
            with np.errstate(divide="ignore", over="ignore"):
                stays = generator.exponential(size=CHUNK) / totals[moves[-1]] if self.continuous else np.ones(CHUNK)
                times.append(now + np.cumsum(stays if self.durations is None else self.durations[moves[-1]]))
            now = float(times[-1][-1])
            if duration:
                expected = len(moves) * CHUNK * duration / now
                require_memory(BYTES_PER_MOVE * expected, f"a duration of {duration:g}, about {expected:.2g} events,")
                Progress.report(f"{min(now / duration, 1):.0%} of the duration")
        clock = np.concatenate(times)
        count = np.searchsorted(clock, duration or math.inf) + 1
        return np.concatenate(moves)[:count], clock[:count]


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


def _from_events(solution: Solution) -> Process:
    ledger, rows, continuous = core(solution.model).ledger, core(solution).rows, core(solution.model).continuous
    mix = core(solution).mix
    rows, own = (rows, np.arange(len(rows))) if mix is None else (mix.rows, mix.owners)
    dwell = own if ledger.dwell is None else ledger.dwell[rows]
    # One column for each event, and a last one for passing on without any.
    weights = np.column_stack([*(event.rate[rows] for event in ledger.events), np.zeros(len(rows))])
    targets = np.column_stack([*(event.target[rows] for event in ledger.events), dwell])
    decides = (targets != dwell[:, None]) | (not continuous)
    if continuous:
        stuck = ~(decides & (weights > 0)).any(axis=1) & (dwell != own)
        if ledger.decision_rate is not None:
            weights[:, -1] = stuck * ledger.decision_rate[rows]
        decides[:, -1] = stuck
    else:
        weights[:, -1] = np.maximum(1 - weights.sum(axis=1), 0)
    possible = weights > 0
    possible[:, -1] |= ~possible.any(axis=1)
    owners, events = np.nonzero(possible)

    parts: dict[str, list[Term]] = defaultdict(list)
    counts: dict[str, list[Term]] = defaultdict(list)
    for name, flow in ledger.flows.items():
        parts[name].append(Term("time", flow[rows]))
    paid = np.zeros(len(events))
    for number, event in enumerate(ledger.events):
        if event.amount is not None:
            fires = events == number
            paid[fires] = event.amount[rows[owners[fires]]]
    for name in dict.fromkeys(event.name for event in ledger.events):
        fires = np.array([*(event.name == name for event in ledger.events), False])[events]
        counts[name].append(Term("move", fires))
        if any(event.name == name and event.amount is not None for event in ledger.events):
            parts[name].append(Term("move", fires * paid))
    for switch in ledger.switches:
        counts[switch.name].append(Term("decision", switch.active[rows]))
        if switch.amount is not None:
            parts[switch.name].append(Term("decision", switch.amount[rows]))
    return Process(
        continuous,
        offsets(possible.sum(axis=1)),
        weights[possible],
        np.where(decides, targets, own[:, None])[possible],
        decides[possible],
        events,
        [*(event.name for event in ledger.events), ""],
        [(switch.name, switch.active[rows]) for switch in ledger.switches],
        dict(parts),
        dict(counts),
        Term("decision", np.ones(len(rows))),
    )


def _from_matrix(chain: MarkovChain) -> Process:
    """Without events, amounts paid at jumps are known only by their mean, so everything accrues with time."""
    activity = core(chain).activity
    pairs = (core(chain).layers if activity.draws is None else activity.draws.choices).pairs
    matrix, durations, size = (
        pairs.matrix,
        None,
        len(chain.states) if activity.draws is None else len(activity.draws.chances.rows),
    )
    if core(chain).continuous and (activity.durations is not None or activity.draws is not None):
        # A decision that leads back to its own state is no entry of the rates.
        again = activity.decision_rate - pairs.outflow
        again = np.where(again > 1e-14 * pairs.outflow, again, 0)
        matrix = matrix + csr(again, pairs.owners, np.arange(size + 1), pairs.state_count)
    if activity.durations is not None:
        durations = np.repeat(activity.durations, np.diff(matrix.indptr))
    lengths = np.diff(matrix.indptr)
    resting = np.flatnonzero(lengths == 0)
    weights = np.insert(matrix.data, matrix.indptr[resting], 0)
    return Process(
        core(chain).continuous,
        offsets(np.maximum(lengths, 1)),
        weights,
        np.insert(matrix.indices, matrix.indptr[resting], pairs.owners[resting]),
        np.ones(len(weights), bool),
        np.zeros(len(weights), np.int8),
        [""],
        [],
        {name: [Term("time", part)] for name, part in activity.parts.items()},
        {name: [Term("time", rate)] for name, rate in activity.rates.items()},
        Term("time", np.broadcast_to(activity.decision_rate, size)),
        durations,
    )
