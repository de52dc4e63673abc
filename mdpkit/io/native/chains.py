"""Chains in mdpkit's own file. Loading checks them again, but changes no number."""

from typing import Any

import numpy as np

from mdpkit.chains import MarkovChain
from mdpkit.chains.core import Activity
from mdpkit.chains.markov_chain import assemble_chain
from mdpkit.cores import core
from mdpkit.errors import ModelError
from mdpkit.io.limits import check_limit
from mdpkit.io.native.archive import Archive, dump_named, expect
from mdpkit.io.native.matrices import dump_matrix, is_continuous, load_matrix
from mdpkit.io.native.spaces import dump_space, load_space
from mdpkit.linalg.operators.layers import Layers
from mdpkit.linalg.operators.pairs import PairMatrix
from mdpkit.states import Space
from mdpkit.states.space import as_space


def dump_chain(chain: MarkovChain) -> dict[str, Any]:
    activity = core(chain).activity
    layers = core(chain).layers
    if activity.draws is not None:
        raise ModelError("the chain of a randomized policy is not saved alone: save the solution, which has it")
    node: dict[str, Any] = {}
    if activity.durations is not None:
        node["durations"] = activity.durations
    if activity.measures:
        node["measures"] = dump_named(activity.measures)
    if layers.depth > 1:
        node["layers"] = layers.bounds.tolist()
    return node | {
        "time": chain.time,
        "states": dump_space(chain.states),
        "matrix": dump_matrix(layers.pairs.matrix),
        "parts": dump_named(activity.parts),
        "events": [{"name": name, "rate": rate} for name, rate in activity.rates.items()],
        "dwell": activity.dwell,
        "actions": None if activity.actions is None else dump_space(activity.actions),
        "policy": activity.policy,
        "decision_rate": np.broadcast_to(activity.decision_rate, len(chain.states)).astype(np.float64),
    }


def load_chain(node: dict[str, Any], archive: Archive) -> MarkovChain:
    states = load_space(node["states"], archive, "state")
    continuous = is_continuous(node)
    stored: PairMatrix | Layers
    if "layers" in node:
        stored = _load_layers(node, archive, len(states))
    else:
        stored = _load_square(node["matrix"], archive, states, continuous=continuous)
    activity = _load_activity(node, archive, len(states), continuous=continuous)
    return assemble_chain(stored, states, continuous, activity)


def _load_square(node: dict[str, Any], archive: Archive, states: Space, *, continuous: bool) -> PairMatrix:
    starts = np.arange(len(states) + 1)
    return load_matrix(node, archive, starts, states, core(states).describe, continuous=continuous)


def _load_layers(node: dict[str, Any], archive: Archive, count: int) -> Layers:
    bounds = np.array(node["layers"], np.int64)
    expect(bounds[:2].tolist() == [0, count] and np.diff(bounds).min() > 0, "its layers do not ascend")
    size = int(bounds[-1])
    check_limit("its layers", "states", size)
    pairs = _load_square(node["matrix"], archive, as_space(None, size, "state"), continuous=False)
    layers = Layers(pairs, bounds)
    for number in range(layers.depth):
        targets = layers.layer(number).indices
        following = (number + 1) % layers.depth
        leads_on = bounds[following] <= targets.min() and targets.max() < bounds[following + 1]
        expect(leads_on, "a layer does not lead to the next")
    return layers


def _load_activity(node: dict[str, Any], archive: Archive, count: int, *, continuous: bool) -> Activity:
    durations = archive.floats(node["durations"], count) if "durations" in node else None
    expect(durations is None or (continuous and durations.min() > 0), "its durations are not positive times")
    actions = None if node["actions"] is None else load_space(node["actions"], archive, "action")
    return Activity(
        parts=archive.named(node["parts"], count),
        rates={item["name"]: archive.floats(item["rate"], count) for item in node["events"]},
        dwell=None if node["dwell"] is None else archive.indices(node["dwell"], count, count),
        actions=actions,
        policy=None if actions is None else archive.indices(node["policy"], count, len(actions)),
        decision_rate=archive.floats(node["decision_rate"], count),
        durations=durations,
        measures=archive.named(node.get("measures", ()), count) or None,
    )
