"""Models and chains in mdpkit's own file. Loading checks them again, but changes no number."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mdpkit.chains import MarkovChain
from mdpkit.chains.core import Activity
from mdpkit.chains.markov_chain import assemble_chain
from mdpkit.chains.validation import SUM_TOLERANCE, Describe, check_entries
from mdpkit.cores import core, wrap
from mdpkit.errors import ModelError
from mdpkit.io.limits import check_limit
from mdpkit.io.native.archive import Archive, expect, expect_ascending
from mdpkit.io.native.spaces import dump_space, load_space
from mdpkit.io.native.steps import dump_steps, load_steps
from mdpkit.linalg.arrays import Floats, Indices, Matrix, csr, row_totals
from mdpkit.linalg.operators.layers import Layers
from mdpkit.linalg.operators.pairs import PairMatrix
from mdpkit.models import CTMDP, MDP, Model
from mdpkit.models.core import ModelCore
from mdpkit.models.layout import Layout
from mdpkit.models.ledger import Event, Ledger, Switch
from mdpkit.models.model import checked_sense
from mdpkit.models.steps.core import StepCore
from mdpkit.models.steps.periods import PeriodCore
from mdpkit.models.timed import TimedCore
from mdpkit.runtime.memory import require_memory
from mdpkit.states import Space
from mdpkit.states.space import as_space


def dump_model(model: Model) -> dict[str, Any]:
    return _dump_core(core(model))


def load_model(node: dict[str, Any], archive: Archive) -> Model:
    inside = _load_core(node, archive)
    return wrap(CTMDP if "durations" not in node and _is_continuous(node) else MDP, inside)


def _dump_core(model: ModelCore) -> dict[str, Any]:
    if isinstance(model, TimedCore):
        timing: dict[str, Any] = {
            "durations": model.durations,
            "fixed": model.fixed,
            "flows": _named(model.flows.flows),
        }
        timing |= _measures(model.flows.measures)
        return {"decisions": _dump_core(model.decisions), **timing}
    layout = model.layout
    head: dict[str, Any] = {
        "time": "continuous" if model.continuous and not model.clock_rate else "discrete",
        "sense": model.sense,
        "clock_rate": model.clock_rate,
        "states": dump_space(layout.states),
        "actions": dump_space(layout.actions),
    }
    if isinstance(model, StepCore):
        return head | {"by_period": False, "runs": [dump_steps(model.steps)]}
    if isinstance(model, PeriodCore):
        runs: list[dict[str, Any]] = []
        for first, steps in model.runs(model.periods):
            require_memory(6.0 * steps.stored * first / steps.period_count, "writing out every period")
            runs.insert(0, dump_steps(steps))
        return head | {"by_period": True, "runs": runs}
    ledger = model.ledger
    head |= _measures(ledger.measures) | ({"counts": _named(ledger.counts)} if ledger.counts else {})
    return head | {
        "pair_starts": layout.starts,
        "pair_actions": layout.pair_actions,
        "matrix": _dump_matrix(model.pairs.matrix),
        "flows": _named(ledger.flows),
        "events": [
            {"name": event.name, "rate": event.rate, "target": event.target, "amount": event.amount}
            for event in ledger.events
        ],
        "switches": [{"name": item.name, "active": item.active, "amount": item.amount} for item in ledger.switches],
        "dwell": ledger.dwell,
        "decision_rate": ledger.decision_rate,
    }


def _named(amounts: Mapping[str, Floats]) -> list[dict[str, Any]]:
    return [{"name": name, "amount": amount} for name, amount in amounts.items()]


def _measures(measures: Mapping[str, Floats] | None) -> dict[str, Any]:
    return {"measures": _named(measures)} if measures else {}


def _load_named(node: dict[str, Any], key: str, archive: Archive, count: int) -> dict[str, Floats] | None:
    return {item["name"]: archive.floats(item["amount"], count) for item in node.get(key, ())} or None


def _load_core(node: dict[str, Any], archive: Archive) -> ModelCore:
    if "durations" in node:
        decisions = _load_core(node["decisions"], archive)
        expect(not decisions.continuous, "it has durations in continuous time")
        count = len(decisions.layout.pair_actions)
        flows = {item["name"]: archive.floats(item["amount"], count) for item in node["flows"]}
        return TimedCore(
            decisions,
            Ledger(flows, measures=_load_named(node, "measures", archive, count)),
            archive.floats(node["durations"], count),
            fixed=bool(node["fixed"]),
        )
    states, actions = load_space(node["states"], archive, "state"), load_space(node["actions"], archive, "action")
    sense = checked_sense(node["sense"])
    if "runs" in node:
        runs = [load_steps(run, archive, len(states), len(actions)) for run in node["runs"]]
        expect(runs and not _is_continuous(node), "it has no steps, or has them in continuous time")
        if node["by_period"]:
            return PeriodCore(states, actions, [*runs], sense)
        expect(len(runs) == runs[0].period_count == 1, "it has several periods")
        return StepCore(states, actions, runs[0], sense)
    starts = archive.offsets(node["pair_starts"], len(states)).astype(np.int64)
    layout = Layout(states, actions, starts, archive.indices(node["pair_actions"], int(starts[-1]), len(actions)))
    expect_ascending(layout.pair_actions, starts, "the actions of a state")
    continuous, clock_rate = _is_continuous(node), node["clock_rate"]
    expect(clock_rate is None or (0 < clock_rate < math.inf and not continuous), f"its clock rate is {clock_rate!r}")
    pairs = _load_matrix(node["matrix"], archive, starts, states, layout.describe, continuous)
    ledger = _load_ledger(node, archive, pairs.pair_count, len(states))
    counts, measures = (_load_named(node, key, archive, pairs.pair_count) for key in ("counts", "measures"))
    ledger = replace(ledger, counts=counts, measures=measures)
    return ModelCore(layout, pairs, ledger, sense, continuous=continuous, clock_rate=clock_rate)


def dump_chain(chain: MarkovChain) -> dict[str, Any]:
    activity, layers = core(chain).activity, core(chain).layers
    added: dict[str, Any] = {} if activity.durations is None else {"durations": activity.durations}
    if activity.draws is not None:
        raise ModelError("the chain of a randomized policy is not saved alone: save the solution, which has it")
    added |= _measures(activity.measures)
    added |= {"layers": layers.bounds.tolist()} if layers.depth > 1 else {}
    return added | {
        "time": chain.time,
        "states": dump_space(chain.states),
        "matrix": _dump_matrix(layers.pairs.matrix),
        "parts": _named(activity.parts),
        "events": [{"name": name, "rate": rate} for name, rate in activity.rates.items()],
        "dwell": activity.dwell,
        "actions": None if activity.actions is None else dump_space(activity.actions),
        "policy": activity.policy,
        "decision_rate": np.broadcast_to(activity.decision_rate, len(chain.states)).astype(np.float64),
    }


def load_chain(node: dict[str, Any], archive: Archive) -> MarkovChain:
    states, continuous = load_space(node["states"], archive, "state"), _is_continuous(node)
    count = len(states)
    pairs: PairMatrix | Layers
    if "layers" in node:
        pairs = _load_layers(node, archive, count)
    else:
        pairs = _load_matrix(node["matrix"], archive, np.arange(count + 1), states, core(states).describe, continuous)
    durations = archive.floats(node["durations"], count) if "durations" in node else None
    expect(durations is None or (continuous and durations.min() > 0), "its durations are not positive times")
    actions = None if node["actions"] is None else load_space(node["actions"], archive, "action")
    activity = Activity(
        parts={item["name"]: archive.floats(item["amount"], count) for item in node["parts"]},
        rates={item["name"]: archive.floats(item["rate"], count) for item in node["events"]},
        dwell=None if node["dwell"] is None else archive.indices(node["dwell"], count, count),
        actions=actions,
        policy=None if actions is None else archive.indices(node["policy"], count, len(actions)),
        decision_rate=archive.floats(node["decision_rate"], count),
        durations=durations,
        measures=_load_named(node, "measures", archive, count),
    )
    return assemble_chain(pairs, states, continuous, activity)


def _load_layers(node: dict[str, Any], archive: Archive, count: int) -> Layers:
    bounds = np.array(node["layers"], np.int64)
    expect(bounds[:2].tolist() == [0, count] and np.diff(bounds).min() > 0, "its layers do not ascend")
    check_limit("its layers", "states", size := int(bounds[-1]))
    nodes = as_space(None, size, "state")
    layers = Layers(
        _load_matrix(node["matrix"], archive, np.arange(size + 1), nodes, core(nodes).describe, False), bounds
    )
    for number in range(layers.depth):
        targets, (first, last) = layers.layer(number).indices, bounds[(number + 1) % layers.depth :][:2]
        expect(first <= targets.min() <= targets.max() < last, "a layer does not lead to the next")
    return layers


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
    expect_ascending(indices, indptr, "the columns of a row")
    pairs = PairMatrix(csr(archive.array(node["data"], "f", size), indices, indptr, len(states)), starts)
    check_entries(pairs.matrix, "rate" if continuous else "probability", describe, states)
    if not continuous:
        misses = np.abs(row_totals(pairs.matrix, pairs.matrix.data) - 1)
        expect(misses.max() <= SUM_TOLERANCE, f"probabilities of {describe(int(misses.argmax()))} do not sum to 1")
    return pairs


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
