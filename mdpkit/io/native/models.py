"""Models and chains in mdpkit's own file. Loading checks them again, but changes no number."""

import math
from typing import Any

import numpy as np

from mdpkit.chains import MarkovChain
from mdpkit.chains.core import Activity
from mdpkit.chains.markov_chain import assemble_chain
from mdpkit.chains.validation import SUM_TOLERANCE, Describe, check_entries
from mdpkit.cores import core
from mdpkit.io.limits import check_limit
from mdpkit.io.native.archive import Archive, expect
from mdpkit.io.native.spaces import dump_space, load_space
from mdpkit.linalg.arrays import Floats, Indices, Matrix, csr, row_totals
from mdpkit.linalg.pairs import PairMatrix
from mdpkit.models import CTMDP, MDP, Model
from mdpkit.models.layout import Layout
from mdpkit.models.ledger import Event, Ledger, Switch
from mdpkit.models.model import assemble, checked_sense
from mdpkit.states import Space


def dump_model(model: Model) -> dict[str, Any]:
    ledger = core(model).ledger
    return {
        "time": "continuous" if isinstance(model, CTMDP) else "discrete",
        "sense": model.sense,
        "clock_rate": core(model).clock_rate,
        "states": dump_space(model.states),
        "actions": dump_space(model.actions),
        "pair_starts": core(model).layout.starts,
        "pair_actions": core(model).layout.pair_actions,
        "matrix": _dump_matrix(core(model).pairs.matrix),
        "flows": [{"name": name, "amount": amount} for name, amount in ledger.flows.items()],
        "events": [
            {"name": event.name, "rate": event.rate, "target": event.target, "amount": event.amount}
            for event in ledger.events
        ],
        "switches": [{"name": item.name, "active": item.active, "amount": item.amount} for item in ledger.switches],
        "dwell": ledger.dwell,
        "decision_rate": ledger.decision_rate,
    }


def load_model(node: dict[str, Any], archive: Archive) -> Model:
    states, actions = load_space(node["states"], archive, "state"), load_space(node["actions"], archive, "action")
    starts = archive.offsets(node["pair_starts"], len(states)).astype(np.int64)
    layout = Layout(states, actions, starts, archive.indices(node["pair_actions"], int(starts[-1]), len(actions)))
    _expect_ascending(layout.pair_actions, starts, "the actions of a state")
    continuous, clock_rate = _is_continuous(node), node["clock_rate"]
    expect(clock_rate is None or (0 < clock_rate < math.inf and not continuous), f"its clock rate is {clock_rate!r}")
    pairs = _load_matrix(node["matrix"], archive, starts, states, layout.describe, continuous)
    ledger = _load_ledger(node, archive, pairs.pair_count, len(states))
    return assemble(CTMDP if continuous else MDP, layout, pairs, ledger, checked_sense(node["sense"]), clock_rate)


def dump_chain(chain: MarkovChain) -> dict[str, Any]:
    activity = core(chain).activity
    return {
        "time": chain.time,
        "states": dump_space(chain.states),
        "matrix": _dump_matrix(core(chain).pairs.matrix),
        "parts": [{"name": name, "amount": amount} for name, amount in activity.parts.items()],
        "events": [{"name": name, "rate": rate} for name, rate in activity.rates.items()],
        "dwell": activity.dwell,
        "actions": None if activity.actions is None else dump_space(activity.actions),
        "policy": activity.policy,
        "decision_rate": np.broadcast_to(activity.decision_rate, len(chain.states)).astype(np.float64),
    }


def load_chain(node: dict[str, Any], archive: Archive) -> MarkovChain:
    states, continuous = load_space(node["states"], archive, "state"), _is_continuous(node)
    count = len(states)
    pairs = _load_matrix(node["matrix"], archive, np.arange(count + 1), states, core(states).describe, continuous)
    actions = None if node["actions"] is None else load_space(node["actions"], archive, "action")
    activity = Activity(
        parts={item["name"]: archive.floats(item["amount"], count) for item in node["parts"]},
        rates={item["name"]: archive.floats(item["rate"], count) for item in node["events"]},
        dwell=None if node["dwell"] is None else archive.indices(node["dwell"], count, count),
        actions=actions,
        policy=None if actions is None else archive.indices(node["policy"], count, len(actions)),
        decision_rate=archive.floats(node["decision_rate"], count),
    )
    return assemble_chain(pairs, states, continuous, activity)


def _is_continuous(node: dict[str, Any]) -> bool:
    expect(node["time"] in ("discrete", "continuous"), f"its time is {node['time']!r}")
    return bool(node["time"] == "continuous")


def _dump_matrix(matrix: Matrix) -> dict[str, Any]:
    matrix = matrix if matrix.has_sorted_indices else matrix.sorted_indices()
    return {"data": matrix.data, "indices": matrix.indices, "indptr": matrix.indptr}


def _load_matrix(
    node: dict[str, Any], archive: Archive, starts: Indices, states: Space, describe: Describe, continuous: bool
) -> PairMatrix:
    indptr = archive.offsets(node["indptr"], int(starts[-1]))
    size = int(indptr[-1])
    check_limit("its matrix", "transitions", size)
    indices = archive.indices(node["indices"], size, len(states))
    _expect_ascending(indices, indptr, "the columns of a row")
    pairs = PairMatrix(csr(archive.array(node["data"], "f", size), indices, indptr, len(states)), starts)
    check_entries(pairs.matrix, "rate" if continuous else "probability", describe, states)
    if not continuous:
        misses = np.abs(row_totals(pairs.matrix, pairs.matrix.data) - 1)
        expect(misses.max() <= SUM_TOLERANCE, f"probabilities of {describe(int(misses.argmax()))} do not sum to 1")
    return pairs


def _expect_ascending(values: Indices, starts: Indices, what: str) -> None:
    rises = np.ones(len(values) + 1, bool)
    rises[1:-1] = values[1:] > values[:-1]
    rises[starts] = True
    expect(rises.all(), f"{what} do not ascend")


def _load_ledger(node: dict[str, Any], archive: Archive, pairs: int, states: int) -> Ledger:
    def amount(item: dict[str, Any]) -> Floats | None:
        return None if item["amount"] is None else archive.floats(item["amount"], pairs)

    def rate(name: str) -> Floats:
        values = archive.floats(name, pairs)
        expect(values.min() >= 0, f"{name} holds a negative rate")
        return values

    flows = {item["name"]: archive.floats(item["amount"], pairs) for item in node["flows"]}
    events = tuple(
        Event(item["name"], rate(item["rate"]), archive.indices(item["target"], pairs, states), amount(item))
        for item in node["events"]
    )
    switches = tuple(
        Switch(item["name"], archive.array(item["active"], "b", pairs), amount(item)) for item in node["switches"]
    )
    if not switches:
        return Ledger(flows, events)
    return Ledger(flows, events, switches, archive.indices(node["dwell"], pairs, states), rate(node["decision_rate"]))
