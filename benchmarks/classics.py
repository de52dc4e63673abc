"""Build and solve the classic models with choices at events or without a limit, each in a process of its own."""

import json
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks import by_hand
from benchmarks.runner import rounded
from benchmarks.trial import MOST_REPEATS, peak_memory

RTOL = 1e-8  # mdpkit's default, and so the accuracy that NumPy must reach
REPEAT_FOR_SECONDS = 3


class Problem(NamedTuple):
    model: str  # in the gallery
    parameters: dict[str, Any]
    known: str  # the gain from a closed form or a separate solver, with the digits that are known
    loop: Callable[..., float] | None = None  # takes the same parameters

    def is_right(self, gain: float) -> bool:
        """It must have seven digits, or all that are known."""
        half_a_digit = 0.5 * 10.0 ** -len(self.known.partition(".")[2])
        return abs(gain - float(self.known)) <= max(half_a_digit, 5e-8 * abs(gain))


def _demands(classes: int, rate: float, dearest: float, cheapest: float) -> dict[str, Any]:
    return {
        "demand_rates": np.full(classes, rate / classes),
        "lost_sale_costs": np.linspace(dearest, cheapest, classes),
    }


def _rationing(classes: int, known: str, loop: Callable[..., float] | None = None) -> Problem:
    return Problem("stock_rationing", _demands(classes, 0.9, 200, 5), known, loop)


def _loss_system(classes: int, known: str) -> Problem:
    parameters = {"arrival_rates": np.full(classes, 15 / classes), "rewards": np.linspace(10, 1, classes)}
    return Problem("loss_system", parameters, known)


def _one_queue(known: str, **parameters: Any) -> Problem:
    return Problem("tandem_queues", {"stations": 1, "buffer": None, **parameters}, known)


def _two_classes(known: str, **parameters: Any) -> Problem:
    return Problem("priority_scheduling", {"buffer": None, **parameters}, known)


PROBLEMS = {
    "stock rationing, 5 classes": _rationing(5, "8.203058155"),
    "stock rationing, 16 classes": _rationing(16, "9.002694731", by_hand.stock_rationing),
    "stock rationing, 100 classes": _rationing(100, "9.234535401", by_hand.stock_rationing),
    "loss system, 5 classes": _loss_system(5, "58.60883626"),
    "loss system, 100 classes": _loss_system(100, "55.82082596"),
    "assemble to order, 10 classes": Problem(
        "assemble_to_order", _demands(10, 0.8, 100, 10), "18.61609937", by_hand.assemble_to_order
    ),
    "routing, 5 streams to 4 queues": Problem("stream_routing", {}, "8.640565603"),
    "three speeds": _one_queue("5.636182885", speeds={speed: 4 * speed**3 for speed in (0.7, 1.05, 1.6)}),
    "three speeds, load 0.99": _one_queue(
        "158.3206413", arrival_rate=0.99, speeds={0.5: 0, 0.8: 20, 1: 60}, holding_cost=1
    ),
    "slow server": Problem("slow_server", {}, "19.59069893"),
    "two classes, load 0.95": _two_classes(
        "19.9047619", arrival_rates=(0.475, 0.475), service_rates=(1, 1), holding_costs=(2, 1)
    ),
    "two classes that abandon": _two_classes(
        "7.306155664",
        arrival_rates=(2, 2.5),
        service_rates=(3, 3),
        holding_costs=(1.5, 1),
        abandonment_rates=(0.2, 0.25),
    ),
    "make to stock": Problem("make_to_stock", {}, "21.84770902"),
    "inventory with a cheap backlog": Problem("inventory", {"backlog_cost": 0.2, "backlog_limit": None}, "14.5979"),
}


def rows() -> list[dict[str, Any]]:
    command = [sys.executable, "-m", "benchmarks.classics"]
    return [
        json.loads(subprocess.check_output([*command, name], cwd=Path(__file__).parent.parent)) for name in PROBLEMS
    ]


class _Run(NamedTuple):
    seconds: float
    gain: float
    solving: float = 0.0
    states: int = 0


def _by_mdpkit(problem: Problem) -> _Run:
    import mdpkit as mk

    build = mk.gallery.MODELS[problem.model]
    start = time.perf_counter()
    model = build(**problem.parameters)
    built = time.perf_counter()
    solution = mk.solve(model, rtol=RTOL)
    end = time.perf_counter()
    return _Run(end - start, solution.gain, end - built, len(solution.values))


def _by_numpy(problem: Problem, tuned: bool) -> _Run:
    start = time.perf_counter()
    gain = problem.loop(**problem.parameters, rtol=RTOL, tuned=tuned)
    return _Run(time.perf_counter() - start, gain)


def _fastest(run: Callable[[], _Run]) -> _Run:
    runs = [run()]
    while len(runs) < MOST_REPEATS and sum(each.seconds for each in runs) < REPEAT_FOR_SECONDS:
        runs.append(run())
    return min(runs)


def _measure(name: str) -> dict[str, Any]:
    problem = PROBLEMS[name]
    _by_mdpkit(problem)  # compiles or loads the kernels, and is not timed
    memory = peak_memory()
    ours = _fastest(partial(_by_mdpkit, problem))
    row = {
        "Problem": name,
        "States": f"{ours.states:,}",
        "Build and solve": f"{rounded(ours.seconds)} s",
        "Solve alone": f"{rounded(ours.solving)} s",
        "Peak memory": f"{memory / 2**30:.2f} GiB",
        "Gain": f"{ours.gain:.10g}" + ("" if problem.is_right(ours.gain) else ", WRONG"),
        "Known gain": problem.known,
    }
    for column, tuned in (("Plain NumPy loop", False), ("Tuned NumPy loop", True)) if problem.loop else ():
        theirs = _fastest(partial(_by_numpy, problem, tuned))
        row[column] = f"{rounded(theirs.seconds)} s" + ("" if problem.is_right(theirs.gain) else ", WRONG")
    return row


if __name__ == "__main__":
    print(json.dumps(_measure(sys.argv[1])))
