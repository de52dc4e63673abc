"""Solutions in mdpkit's own file. The names in the file are fixed here, whatever the classes come to be called."""

from typing import Any

import numpy as np

from mdpkit.cores import core
from mdpkit.io.native.archive import Archive, expect
from mdpkit.io.native.models import dump_model, load_model
from mdpkit.io.native.spaces import dump_value, load_value
from mdpkit.linalg.arrays import read_only
from mdpkit.models import Model
from mdpkit.solvers import Average, Criterion, Discounted, FiniteHorizon, Solution, Step, Total
from mdpkit.solvers.policies import policy_rows
from mdpkit.states.variables import numbers


def dump_solution(solution: Solution) -> dict[str, Any]:
    history = np.array(solution.history, np.float64).reshape(-1, 3)
    return {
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
    periods = criterion.periods if isinstance(criterion, FiniteHorizon) else 0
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
    )


def _dump_criterion(criterion: Criterion, model: Model) -> dict[str, Any]:
    match criterion:
        case Average():
            return {"name": "average"}
        case Total():
            return {"name": "total"}
        case Discounted(factor=factor, rate=rate):
            return {"name": "discounted", "factor": _float(factor), "rate": _float(rate)}
        case FiniteHorizon(periods=periods, terminal=terminal, factor=factor):
            # A function cannot be stored, but its value in each state can.
            paid = numbers(terminal, "terminal", core(model.states).view())
            return {"name": "finite_horizon", "periods": int(periods), "terminal": paid, "factor": float(factor)}


def _load_criterion(node: dict[str, Any], archive: Archive, model: Model) -> Criterion:
    match node["name"]:
        case "average":
            return Average()
        case "total":
            return Total()
        case "discounted":
            return Discounted(node["factor"], rate=node["rate"])
        case "finite_horizon":
            paid = archive.floats(node["terminal"], len(model.states))
            return FiniteHorizon(node["periods"], paid if np.ptp(paid) else float(paid[0]), factor=node["factor"])
    raise ValueError(f"its criterion is {node['name']!r}")


def _float(number: float | None) -> float | None:
    return None if number is None else float(number)
