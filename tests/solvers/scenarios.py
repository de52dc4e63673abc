"""Small pieces of work on which the engine's heuristics matter."""

from functools import cache

import numpy as np
import scipy.sparse as sp

import mdpkit as mk
from benchmarks import structures, workloads
from benchmarks.structures import chain


def lake(side, holes, seed=1):
    """Slippery ice, on which a policy can linger for ages without any loss."""
    states = np.arange(side**2)
    (x, y), goal = np.divmod(states, side), states == states[-1]
    moving = ~goal & (np.random.default_rng(seed).random(len(states)) >= holes)
    ways = [
        np.clip(x + dx, 0, side - 1) * side + np.clip(y + dy, 0, side - 1)
        for dx, dy in ((0, 1), (1, 0), (0, -1), (-1, 0))
    ]
    matrices = [chain(side**2, [(ways[way - turn], moving / 3) for turn in (0, 1, 3)]) for way in range(4)]
    return matrices, np.column_stack([moving * (matrix @ goal) for matrix in matrices])


def corridor(size):
    """Only the far end pays, so every other state starts out indifferent."""
    states = np.arange(size)
    steps = np.maximum(states - 1, 0), np.minimum(states + 1, size - 1)
    return [chain(size, [(step, states < size - 1)]) for step in steps], -1.0 * (states < size - 1)


def queues(size, dimensions, load):
    """The rates of independent queues."""
    one = rates = sp.diags_array([np.full(size - 1, load), np.ones(size - 1)], offsets=[1, -1])
    for _ in range(dimensions - 1):
        rates = sp.kronsum(rates, one)
    return sp.csr_array(rates)


def jammed_line(size):
    """The rates of two queues in series, the first of them flooded: a stiff chain with very steep tails."""
    states = np.arange(size * size)
    first, second = np.divmod(states, size)
    moves = [
        (size, 4.0 * size * (first < size - 1)),
        (1 - size, 1.8 * (first > 0) * (second < size - 1)),
        (-1, 4.0 * (second > 0)),
    ]
    rates = sum(
        sp.csr_array((rate, (states, np.clip(states + step, 0, states[-1]))), (size**2,) * 2) for step, rate in moves
    )
    rates.eliminate_zeros()
    return rates


def solving(make, criterion=None, **options):
    make = cache(make)
    return lambda: mk.solve(mk.MDP.from_arrays(*make()), criterion, **options)


def steady(make):
    make = cache(make)
    return lambda: mk.MarkovChain.from_rates(make()).stationary()


def hitting(make):
    make = cache(make)
    return lambda: mk.MarkovChain.from_rates(make()).hitting_times(0)


def forest():
    model = mk.gallery.forest(ages=3000, fire_probability=1e-4, timber_reward=0)
    return model.transitions, model.rewards


TOTAL = mk.Total()
SCENARIOS = {
    "tandem": solving(lambda: workloads.tandem(89, 2)),
    "tandem 3": solving(lambda: workloads.tandem(19, 3)),
    "tandem discounted": solving(lambda: workloads.tandem(89, 2), mk.Discounted(0.99)),
    "garnet": solving(lambda: workloads.garnet(3000)),
    "rental": solving(lambda: workloads.rental(20_000)),
    "small rental": solving(lambda: workloads.rental(1000)),
    "tiny": solving(lambda: workloads.garnet(20)),
    "seasons": solving(lambda: structures.seasons(60)),
    "frozen seasons": solving(lambda: structures.seasons(20, 3, 1e-15)),
    "ring": solving(lambda: structures.ring(30_000)),
    "wear": solving(lambda: structures.wear(30_000)),
    "shuffled wear": solving(lambda: workloads.shuffled(structures.wear(30_000))),
    "forest": solving(forest),
    "stopping": solving(lambda: structures.stopping(3000), TOTAL),
    "maze": solving(lambda: structures.maze(100), TOTAL),
    "maze average": solving(lambda: structures.maze(100)),
    "sales": solving(lambda: structures.sales(300, 100), TOTAL),
    "small sales": solving(lambda: structures.sales(100, 20), TOTAL),
    "lake": solving(lambda: lake(110, 0.1), TOTAL),
    "small lake": solving(lambda: lake(40, 0.08), TOTAL),
    "corridor": solving(lambda: corridor(3000)),
    "parts": solving(lambda: structures.composition(2, 30_000)),
    "parts total": solving(lambda: structures.composition(3, 30_000, ends=True), TOTAL),
    "parts discounted": solving(lambda: structures.composition(5, 30_000), mk.Discounted(0.9999)),
    "periodic": solving(lambda: ([np.roll(np.eye(6), 1, axis=1)], np.arange(6)), method="relative_value_iteration"),
    "modified": solving(lambda: workloads.tandem(9, 2), method="modified_policy_iteration"),
    "too exact": solving(lambda: workloads.tandem(9, 2), method="relative_value_iteration", rtol=1e-20),
    "too exact policies": solving(lambda: workloads.tandem(9, 2), rtol=1e-20),
    "steady line": steady(lambda: queues(60_000, 1, 0.9)),
    "steady plane": steady(lambda: queues(170, 2, 0.9)),
    "steady cube": steady(lambda: queues(9, 5, 0.8)),
    "steady small cube": steady(lambda: queues(6, 5, 0.3)),
    "steady jam": steady(lambda: jammed_line(190)),
    "hitting plane": hitting(lambda: queues(170, 2, 0.9)),
    "hitting cube": hitting(lambda: queues(9, 5, 0.5)),
}
