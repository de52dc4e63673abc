"""Build and solve standard problems from their description, each in a process of its own."""

import json
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.runner import rounded
from benchmarks.trial import peak_memory

# The gallery model, its parameters, and the discount factor.
PROBLEMS: dict[str, tuple[str, dict[str, Any], float | None]] = {
    "car rental": ("car_rental", {}, 0.9),
    "lost sales, lead time 4": ("lost_sales", {"lead_time": 4, "lost_sale_cost": 9}, None),
    "perishable, life 3": ("perishable", {"life": 3, "lead_time": 2}, 0.99),
    "perishable, life 4": ("perishable", {"life": 4, "lead_time": 2}, 0.99),
    "perishable, life 5": ("perishable", {"life": 5, "lead_time": 2}, 0.99),
    "two perishables, life 2": ("two_perishables", {}, None),
    "two perishables, life 3": (
        "two_perishables",
        {"life": 3, "mean_demands": (7, 3), "largest_orders": (20, 4)},
        None,
    ),
    "closed network, 20 jobs at 8 servers": (
        "closed_network",
        {"jobs": 20, "service_rates": 1 + np.arange(8) / 10},
        None,
    ),
    "seats, 1,000 periods": ("seats", {}, None),
}
BY_HAND = "seats by a NumPy loop, for comparison"


def rows() -> list[dict[str, Any]]:
    command, root = [sys.executable, "-m", "benchmarks.builder"], Path(__file__).parent.parent
    return [json.loads(subprocess.check_output([*command, name], cwd=root)) for name in (*PROBLEMS, BY_HAND)]


def seats_by_hand(capacity: int = 200, periods: int = 1000) -> float:
    fares, rank = np.array([100.0, 170, 260, 400]), (np.arange(4) + 0.5) / 4
    times = (np.arange(periods)[:, None] + 0.5) / periods
    chances, values = 0.75 * capacity / periods * (rank * times + (1 - rank) * (1 - times)), np.zeros(capacity + 1)
    for chance in chances[::-1]:
        values[1:] += chance @ np.maximum(fares[:, None] - np.diff(values), 0)
    return float(values[-1])


def _measure(name: str) -> dict[str, Any]:
    import mdpkit as mk

    def once() -> tuple[float, float, int, float]:
        start = time.perf_counter()
        if name == BY_HAND:
            figure = seats_by_hand()
            return time.perf_counter() - start, 0.0, 201, figure
        kind, parameters, factor = PROBLEMS[name]
        model = mk.gallery.MODELS[kind](**parameters)
        built = time.perf_counter()
        solution = mk.solve(model, factor and mk.Discounted(factor))
        is_average, first = isinstance(solution.criterion, mk.Average), model.states.start
        figure = solution.gain if is_average else solution.values[0] if first is None else solution.value(first)
        return time.perf_counter() - start, built - start, len(model.states), figure

    mk.solve(mk.gallery.perishable(life=3, lead_time=2))  # loads the kernels
    runs = [once()]
    while sum(run[0] for run in runs) < 3 and len(runs) < 5:
        runs.append(once())
    seconds, building, states, figure = min(runs)
    return {
        "Problem": name,
        "States": f"{states:,}",
        "Build and solve": f"{rounded(seconds)} s",
        "Of that, building": f"{rounded(building)} s" if building else "-",
        "Peak memory": f"{peak_memory() / 2**30:.2f} GiB",
        "Result": f"{figure:.8g}",
    }


if __name__ == "__main__":
    print(json.dumps(_measure(sys.argv[1])))
