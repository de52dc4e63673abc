"""Models in mdpkit's own file. Loading checks them again, but changes no number."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mdpkit.cores import core, wrap
from mdpkit.io.native.archive import Archive, dump_named, expect, expect_ascending
from mdpkit.io.native.ledgers import dump_ledger, load_ledger
from mdpkit.io.native.matrices import dump_matrix, is_continuous, load_matrix
from mdpkit.io.native.menus import dump_menu, with_menus
from mdpkit.io.native.spaces import dump_space, load_space
from mdpkit.io.native.steps import dump_steps, load_steps
from mdpkit.linalg.arrays import Floats
from mdpkit.models import CTMDP, MDP, Model
from mdpkit.models.choices.core import ChoiceCore
from mdpkit.models.core import ModelCore, Sense
from mdpkit.models.layout import Layout
from mdpkit.models.ledger import Ledger
from mdpkit.models.model import checked_sense
from mdpkit.models.steps.core import StepCore
from mdpkit.models.steps.periods import PeriodCore
from mdpkit.models.timed import TimedCore
from mdpkit.runtime.memory import require_memory
from mdpkit.states import Space


def dump_model(model: Model) -> dict[str, Any]:
    return _dump_core(core(model))


def load_model(node: dict[str, Any], archive: Archive) -> Model:
    inside = _load_core(node, archive)
    has_rates = "durations" not in node and is_continuous(node)
    return wrap(CTMDP if has_rates else MDP, inside)


def _dump_core(model: ModelCore) -> dict[str, Any]:
    if isinstance(model, TimedCore):
        return _dump_timed(model)
    if isinstance(model, ChoiceCore):
        return _dump_core(model.base) | {"menus": [dump_menu(menu) for menu in model.menus]}
    head: dict[str, Any] = {
        "time": "continuous" if model.continuous and not model.clock_rate else "discrete",
        "sense": model.sense,
        "clock_rate": model.clock_rate,
        "states": dump_space(model.layout.states),
        "actions": dump_space(model.layout.actions),
    }
    if isinstance(model, StepCore):
        return head | {"by_period": False, "runs": [dump_steps(model.steps)]}
    if isinstance(model, PeriodCore):
        return head | {"by_period": True, "runs": _dump_periods(model)}
    return head | _dump_pairs(model)


def _dump_timed(model: TimedCore) -> dict[str, Any]:
    return {
        "decisions": _dump_core(model.decisions),
        "durations": model.durations,
        "fixed": model.fixed,
        "flows": dump_named(model.flows.flows),
        **_if_any("measures", model.flows.measures),
    }


def _dump_periods(model: PeriodCore) -> list[dict[str, Any]]:
    """A model gives its runs of periods from the last to the first."""
    runs = []
    for first, steps in model.runs(model.periods):
        require_memory(6.0 * steps.stored * first / steps.period_count, "writing out every period")
        runs.append(dump_steps(steps))
    return runs[::-1]


def _dump_pairs(model: ModelCore) -> dict[str, Any]:
    ledger = model.ledger
    return {
        **_if_any("measures", ledger.measures),
        **_if_any("counts", ledger.counts),
        "pair_starts": model.layout.starts,
        "pair_actions": model.layout.pair_actions,
        "matrix": dump_matrix(model.pairs.matrix),
        **dump_ledger(ledger),
    }


def _if_any(key: str, amounts: Mapping[str, Floats] | None) -> dict[str, Any]:
    """Even an empty key would make the file one of a later version."""
    return {key: dump_named(amounts)} if amounts else {}


def _load_core(node: dict[str, Any], archive: Archive) -> ModelCore:
    if "durations" in node:
        return _load_timed(node, archive)
    states = load_space(node["states"], archive, "state")
    actions = load_space(node["actions"], archive, "action")
    sense = checked_sense(node["sense"])
    load = _load_stepwise if "runs" in node else _load_pairs
    base = load(node, archive, states, actions, sense)
    return with_menus(base, node["menus"], archive) if "menus" in node else base


def _load_timed(node: dict[str, Any], archive: Archive) -> TimedCore:
    decisions = _load_core(node["decisions"], archive)
    expect(not decisions.continuous, "it has durations in continuous time")
    count = len(decisions.layout.pair_actions)
    flows = archive.named(node["flows"], count)
    measures = archive.named(node.get("measures", ()), count) or None
    durations = archive.floats(node["durations"], count)
    return TimedCore(decisions, Ledger(flows, measures=measures), durations, fixed=bool(node["fixed"]))


def _load_stepwise(node: dict[str, Any], archive: Archive, states: Space, actions: Space, sense: Sense) -> ModelCore:
    runs = [load_steps(run, archive, len(states), len(actions)) for run in node["runs"]]
    expect(runs and not is_continuous(node), "it has no steps, or has them in continuous time")
    if node["by_period"]:
        return PeriodCore(states, actions, [*runs], sense)
    expect(len(runs) == runs[0].period_count == 1, "it has several periods")
    return StepCore(states, actions, runs[0], sense)


def _load_pairs(node: dict[str, Any], archive: Archive, states: Space, actions: Space, sense: Sense) -> ModelCore:
    starts = archive.offsets(node["pair_starts"], len(states)).astype(np.int64)
    pair_actions = archive.indices(node["pair_actions"], int(starts[-1]), len(actions))
    layout = Layout(states, actions, starts, pair_actions)
    expect_ascending(layout.pair_actions, starts, "the actions of a state")
    continuous = is_continuous(node)
    clock_rate = node["clock_rate"]
    expect(clock_rate is None or (0 < clock_rate < math.inf and not continuous), f"its clock rate is {clock_rate!r}")
    pairs = load_matrix(node["matrix"], archive, starts, states, layout.describe, continuous=continuous)
    ledger = replace(
        load_ledger(node, archive, pairs.pair_count, len(states)),
        counts=archive.named(node.get("counts", ()), pairs.pair_count) or None,
        measures=archive.named(node.get("measures", ()), pairs.pair_count) or None,
    )
    return ModelCore(layout, pairs, ledger, sense, continuous=continuous, clock_rate=clock_rate)
