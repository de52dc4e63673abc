"""Solutions in mdpkit's own file. The names in the file are fixed here, whatever the classes come to be called."""

from typing import Any

import numpy as np

from mdpkit.cores import core
from mdpkit.io.native.archive import Archive, expect
from mdpkit.io.native.models import dump_model, load_model
from mdpkit.io.native.spaces import dump_value, load_value
from mdpkit.linalg.arrays import read_only
from mdpkit.linalg.operators.mixing import Mix
from mdpkit.models import Model
from mdpkit.solvers import Average, Criterion, Discounted, FiniteHorizon, Reach, Solution, Step, Total, evaluate
from mdpkit.solvers.core import Limited
from mdpkit.solvers.limits.question import Limit
from mdpkit.solvers.policies import policy_rows
from mdpkit.states.variables import numbers


def dump_solution(solution: Solution) -> dict[str, Any]:
    history = np.array(solution.history, np.float64).reshape(-1, 3)
    mix, limited, added = core(solution).mix, core(solution).limited, dict[str, Any]()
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
        "criterion": _dump_criterion(solution.criterion, solution.model),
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
    criterion, count = _load_criterion(node["criterion"], archive, model), len(model.states)
    times = read_only(np.array(node["times"], float)) if getattr(criterion, "time", None) else None
    expect(times is None or (len(times) > 1 and (np.diff(times) >= 0).all()), "its times do not ascend")
    periods = (getattr(criterion, "periods", None) or 0) if times is None else len(times) - 1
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
        _gains=read_only(archive.array(node["gains"], "f", count)) if isinstance(criterion, Average) else None,
        _is_optimized=bool(node["optimized"]),
        times=times,
        _mix=_load_mix(node["choices"], archive, model) if "choices" in node else None,
        _limited=_load_limited(node, archive, model) if "limits" in node else None,
    )


def _load_mix(node: dict[str, Any], archive: Archive, model: Model) -> Mix:
    starts, layout = archive.offsets(node["starts"], len(model.states)), core(model).layout
    rows = archive.indices(node["pairs"], int(starts[-1]), len(layout.pair_actions)).astype(np.int64)
    mix = Mix(starts.astype(np.int64), rows, archive.floats(node["probabilities"], len(rows)))
    is_owned = np.array_equal(np.searchsorted(layout.starts, rows, side="right") - 1, mix.owners)
    totals = np.bincount(mix.owners, mix.weights, len(model.states))
    expect(is_owned and mix.weights.min() > 0 and np.allclose(totals, 1), "its choices are no policy")
    return mix


def _load_limited(node: dict[str, Any], archive: Archive, model: Model) -> Limited:
    count, items = len(model.states), node["limits"]
    return Limited(
        [Limit(str(item["name"]), float(item["sign"]), float(item["level"])) for item in items],
        [float(item["attained"]) for item in items],
        [float(item["price"]) for item in items],
        node["start"] and archive.floats(node["start"], count),
        node["deterministic"] and archive.indices(node["deterministic"], count, len(model.actions)),
        float(load_value(node["loss"])),
        evaluate,
    )


def _dump_criterion(criterion: Criterion, model: Model) -> dict[str, Any]:
    match criterion:
        case Average():
            return {"name": "average"}
        case Total(until=until):
            return {"name": "total"} | ({} if until is None else {"target_states": model.states.select(until)})
        case Reach(target=target, avoid=avoid, sense=sense):
            avoided = None if avoid is None else model.states.select(avoid)
            return {"name": "reach", "target_states": model.states.select(target), "avoid": avoided, "sense": sense}
        case Discounted(factor=factor, rate=rate):
            return {"name": "discounted", "factor": _float(factor), "rate": _float(rate)}
        case FiniteHorizon(periods=periods, terminal=terminal, factor=factor, time=time):
            # A function cannot be stored, but its value in each state can.
            paid = numbers(terminal, "terminal", core(model.states).view())
            if periods is None:
                return {"name": "finite_horizon", "time": _float(time), "terminal": paid}
            return {"name": "finite_horizon", "periods": int(periods), "terminal": paid, "factor": float(factor)}


def _load_criterion(node: dict[str, Any], archive: Archive, model: Model) -> Criterion:
    def states(key: str) -> Any:
        return node.get(key) and archive.array(node[key], "b", len(model.states))

    match node["name"]:
        case "average":
            return Average()
        case "total":
            return Total(states("target_states"))
        case "reach":
            return Reach(states("target_states"), states("avoid"), sense=node["sense"])
        case "discounted":
            return Discounted(node["factor"], rate=node["rate"])
        case "finite_horizon":
            paid = archive.floats(node["terminal"], len(model.states))
            terminal = paid if np.ptp(paid) else float(paid[0])
            if "time" in node:
                return FiniteHorizon(terminal=terminal, time=node["time"])
            return FiniteHorizon(node["periods"], terminal, factor=node["factor"])
    raise ValueError(f"its criterion is {node['name']!r}")


def _float(number: float | None) -> float | None:
    return None if number is None else float(number)
