"""Solutions in mdpkit's own file. The names in the file are fixed here, whatever the classes come to be called."""

from typing import Any, NamedTuple

import numpy as np

from mdpkit.cores import core
from mdpkit.io.native.archive import Archive, expect
from mdpkit.io.native.models import dump_model, load_model
from mdpkit.io.native.spaces import dump_value, load_value
from mdpkit.linalg.arrays import Floats, Mask, read_only
from mdpkit.linalg.operators.mixing import Mix
from mdpkit.models import Model
from mdpkit.solvers import Criterion, Solution, Step, evaluate
from mdpkit.solvers.core import Limited
from mdpkit.solvers.limits.question import Limit
from mdpkit.solvers.objectives import OBJECTIVES, objective_of
from mdpkit.solvers.policies import policy_rows


def dump_solution(solution: Solution) -> dict[str, Any]:
    history = np.array(solution.history, np.float64).reshape(-1, 3)
    objective = core(solution).objective
    mix = core(solution).mix
    limited = core(solution).limited
    added: dict[str, Any] = {}
    if mix is not None:
        added["choices"] = {"starts": mix.starts, "pairs": mix.rows, "probabilities": mix.weights}
    if limited is not None:
        rows = zip(limited.limits, limited.attained, limited.prices, strict=True)
        added["limits"] = [limit._asdict() | {"attained": figure, "price": price} for limit, figure, price in rows]
        added |= {"start": limited.start, "deterministic": limited.deterministic, "loss": dump_value(limited.loss)}
    if solution.times is not None:
        added["times"] = solution.times.tolist()
    return added | {
        "model": dump_model(solution.model),
        "criterion": {"name": objective.name} | objective.stored(),
        "values": (solution.values if solution.period_values is None else solution.period_values).ravel(),
        "policy": (solution.policy if solution.period_policies is None else solution.period_policies).ravel(),
        "gains": core(solution).gains,
        "error_bound": dump_value(solution.error_bound),
        "optimized": core(solution).is_optimized,
        "method": solution.method,
        "reason": solution.reason,
        "iterations": int(solution.iterations),
        "history": {
            "count": len(history),
            "iteration": history[:, 0].astype(np.int64),
            "seconds": history[:, 1],
            "error": history[:, 2],
        },
    }


def load_solution(node: dict[str, Any], archive: Archive) -> Solution:
    model = load_model(node["model"], archive)
    count = len(model.states)
    criterion = _load_criterion(node["criterion"], _StateArrays(archive, count))
    objective = objective_of(model, criterion)
    periods = objective.periods or 0
    times = None
    if objective.has_plan and not periods:
        times = read_only(np.array(node["times"], float))
        expect(len(times) > 1 and bool((np.diff(times) >= 0).all()), "its times do not ascend")
        periods = len(times) - 1
    values = read_only(archive.array(node["values"], "f", (periods + 1) * count)).reshape(-1, count)
    policies = read_only(archive.indices(node["policy"], (periods or 1) * count, len(model.actions))).reshape(-1, count)
    for policy in policies:
        policy_rows(model, policy)  # refuses an action that its state does not allow
    error_bound = float(load_value(node["error_bound"]))
    expect(not error_bound < 0, "its error bound is negative")
    history = node["history"]
    steps = [
        archive.array(history[name], "if", history["count"]).tolist() for name in ("iteration", "seconds", "error")
    ]
    return Solution(
        model=model,
        criterion=criterion,
        values=values[0],
        policy=policies[0],
        error_bound=error_bound,
        method=str(node["method"]),
        reason=str(node["reason"]),
        iterations=int(node["iterations"]),
        history=tuple(map(Step, *steps)),
        period_values=values if periods else None,
        period_policies=policies if periods else None,
        _gains=read_only(archive.array(node["gains"], "f", count)) if objective.has_gain else None,
        _is_optimized=bool(node["optimized"]),
        times=times,
        _mix=_load_mix(node["choices"], archive, model) if "choices" in node else None,
        _limited=_load_limited(node, archive, model) if "limits" in node else None,
    )


def _load_mix(node: dict[str, Any], archive: Archive, model: Model) -> Mix:
    layout = core(model).layout
    starts = archive.offsets(node["starts"], len(model.states))
    rows = archive.indices(node["pairs"], int(starts[-1]), len(layout.pair_actions)).astype(np.int64)
    mix = Mix(starts.astype(np.int64), rows, archive.floats(node["probabilities"], len(rows)))
    is_owned = np.array_equal(np.searchsorted(layout.starts, rows, side="right") - 1, mix.owners)
    totals = np.bincount(mix.owners, mix.weights, len(model.states))
    expect(is_owned and mix.weights.min() > 0 and np.allclose(totals, 1), "its choices are no policy")
    return mix


def _load_limited(node: dict[str, Any], archive: Archive, model: Model) -> Limited:
    count = len(model.states)
    items = node["limits"]
    return Limited(
        [Limit(str(item["name"]), float(item["sign"]), float(item["level"])) for item in items],
        [float(item["attained"]) for item in items],
        [float(item["price"]) for item in items],
        node["start"] and archive.floats(node["start"], count),
        node["deterministic"] and archive.indices(node["deterministic"], count, len(model.actions)),
        float(load_value(node["loss"])),
        evaluate,
    )


class _StateArrays(NamedTuple):
    archive: Archive
    state_count: int

    def numbers(self, node: Any) -> Floats:
        return self.archive.floats(node, self.state_count)

    def mask(self, node: Any) -> Mask | None:
        return self.archive.array(node, "b", self.state_count) if node else None


def _load_criterion(node: dict[str, Any], arrays: _StateArrays) -> Criterion:
    stored = dict(node)
    name = stored.pop("name")
    for kind in OBJECTIVES:
        if kind.name == name:
            return kind.restored(stored, arrays)
    raise ValueError(f"its criterion is {name!r}")
