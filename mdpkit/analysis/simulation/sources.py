"""Make the process to simulate: from a model's own events where it has them, and otherwise from its chain."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mdpkit.analysis.simulation.process import LayeredProcess, Process, Term
from mdpkit.chains import MarkovChain
from mdpkit.cores import core
from mdpkit.linalg.arrays import Floats, Indices, Mask, csr, offsets
from mdpkit.models.choices.core import ChoiceCore
from mdpkit.models.choices.menu import Menu
from mdpkit.models.ledger import Ledger
from mdpkit.solvers import Solution


class EventTable(NamedTuple):
    """A row for each choice of the policy; a column for each event, and a last one for passing on without any."""

    weights: Floats
    targets: Indices
    decides: Mask


def process_of(source: Solution | MarkovChain) -> Process:
    """Under a randomized policy, the process's states are the policy's choices."""
    chain = source.chain if isinstance(source, Solution) else source
    if isinstance(source, Solution) and core(source.model).has_events:
        process = _from_events(source)
    else:
        process = _from_matrix(chain)
    draws = core(chain).activity.draws
    if draws is not None:
        process = process.drawing(draws.chances)
    depth = core(chain).layers.depth
    if depth == 1:
        return process
    size = _choice_count(chain)
    arrivals: dict[str, Any] = {"starts": np.arange(size + 1), "weights": np.ones(size), "targets": np.arange(size)}
    return LayeredProcess(**vars(process) | arrivals, inner=process, depth=depth)


def _choice_count(chain: MarkovChain) -> int:
    draws = core(chain).activity.draws
    return len(chain.states) if draws is None else len(draws.chances.rows)


def _from_events(solution: Solution) -> Process:
    model = core(solution.model)
    continuous = model.continuous
    mix = core(solution).mix
    rows = core(solution).rows if mix is None else mix.rows
    states = np.arange(len(rows)) if mix is None else mix.owners
    menus: Sequence[Menu] = ()
    if isinstance(model, ChoiceCore):  # the policy's joint actions are the pairs of an ordinary model
        menus = model.menus
        model = model.among(rows)
        rows = np.arange(len(rows))
    ledger = model.ledger
    table = _event_table(ledger, rows, states, continuous)
    possible = table.weights > 0
    possible[:, -1] |= ~possible.any(axis=1)  # every state needs a move
    owners, events = np.nonzero(possible)
    parts, counts = _terms(ledger, rows, owners, events)
    for menu in menus:
        counts |= _by_option(menu, ledger, counts[menu.event], owners)
    return Process(
        continuous=continuous,
        starts=offsets(possible.sum(axis=1)),
        weights=table.weights[possible],
        targets=np.where(table.decides, table.targets, states[:, None])[possible],
        decides=table.decides[possible],
        events=events,
        event_names=[*(event.name for event in ledger.events), ""],
        switches=[(switch.name, switch.active[rows]) for switch in ledger.switches],
        parts=parts,
        counts=counts,
        decisions=Term("decision", np.ones(len(rows))),
    )


def _event_table(ledger: Ledger, rows: Indices, states: Indices, continuous: bool) -> EventTable:
    dwell = states if ledger.dwell is None else ledger.dwell[rows]
    weights = np.column_stack([*(event.rate[rows] for event in ledger.events), np.zeros(len(rows))])
    targets = np.column_stack([*(event.target[rows] for event in ledger.events), dwell])
    if not continuous:
        weights[:, -1] = np.maximum(1 - weights.sum(axis=1), 0)
        return EventTable(weights, targets, decides=np.ones(targets.shape, bool))
    decides = targets != dwell[:, None]
    # After a switch into a state that no event leaves, only passing on leads to the next decision.
    is_stuck = ~(decides & (weights > 0)).any(axis=1) & (dwell != states)
    if ledger.decision_rate is not None:
        weights[:, -1] = np.where(is_stuck, ledger.decision_rate[rows], 0)
    decides[:, -1] = is_stuck
    return EventTable(weights, targets, decides)


def _terms(
    ledger: Ledger, rows: Indices, owners: Indices, events: Indices
) -> tuple[dict[str, list[Term]], dict[str, list[Term]]]:
    """Give, by name, what is paid and what is counted. Move m is event ``events[m]`` after choice ``owners[m]``."""
    parts: dict[str, list[Term]] = defaultdict(list)
    counts: dict[str, list[Term]] = defaultdict(list)
    for name, flow in ledger.flows.items():
        parts[name].append(Term("time", flow[rows]))
    paid = np.zeros(len(events))
    for number, event in enumerate(ledger.events):
        if event.amount is not None:
            fires = events == number
            paid[fires] = event.amount[rows[owners[fires]]]
    for name in dict.fromkeys(event.name for event in ledger.events):  # several events can share a name
        has_name = np.array([*(event.name == name for event in ledger.events), False])
        fires = has_name[events]
        counts[name].append(Term("move", fires))
        if any(event.name == name and event.amount is not None for event in ledger.events):
            parts[name].append(Term("move", fires * paid))
    for switch in ledger.switches:
        counts[switch.name].append(Term("decision", switch.active[rows]))
        if switch.amount is not None:
            parts[switch.name].append(Term("decision", switch.amount[rows]))
    return dict(parts), dict(counts)


def _by_option(menu: Menu, ledger: Ledger, firings: list[Term], owners: Indices) -> dict[str, list[Term]]:
    """Split an event's firings by the option that stands. The ledger knows each option's rate after each choice."""
    rates = ledger.counts or {}
    return {
        name: [Term("move", term.amounts & (rates[name] > 0)[owners]) for term in firings] for name in menu.option_names
    }


def _from_matrix(chain: MarkovChain) -> Process:
    """Without events, amounts paid at jumps are known only by their mean, so everything accrues with time."""
    activity = core(chain).activity
    pairs = (core(chain).layers if activity.draws is None else activity.draws.choices).pairs
    size = _choice_count(chain)
    matrix = pairs.matrix
    if core(chain).continuous and (activity.durations is not None or activity.draws is not None):
        # A decision that leads back to its own state is no entry of the rates.
        again = activity.decision_rate - pairs.outflow
        again = np.where(again > 1e-14 * pairs.outflow, again, 0)
        matrix = matrix + csr(again, pairs.owners, np.arange(size + 1), pairs.state_count)
    lengths = np.diff(matrix.indptr)
    # Every state needs a move, so one that has none gets a move to itself, of weight 0.
    resting = np.flatnonzero(lengths == 0)
    weights = np.insert(matrix.data, matrix.indptr[resting], 0)
    return Process(
        continuous=core(chain).continuous,
        starts=offsets(np.maximum(lengths, 1)),
        weights=weights,
        targets=np.insert(matrix.indices, matrix.indptr[resting], pairs.owners[resting]),
        decides=np.ones(len(weights), bool),
        events=np.zeros(len(weights), np.int8),
        event_names=[""],
        switches=[],
        parts={name: [Term("time", part)] for name, part in activity.parts.items()},
        counts={name: [Term("time", rate)] for name, rate in activity.rates.items()},
        decisions=Term("time", np.broadcast_to(activity.decision_rate, size)),
        durations=None if activity.durations is None else np.repeat(activity.durations, lengths),
    )
