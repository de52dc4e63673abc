"""Families of models as plain arrays, so that every solver gets the same input.

Continuous-time families come uniformized with their rewards left as rates, so a gain is per unit of time.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Vector = NDArray[np.float64]


class Arrays(NamedTuple):
    """One matrix of probabilities for each action, and (states, actions) rewards to maximize."""

    transitions: list[sparse.csr_matrix]
    rewards: Vector


def _banded_chain(rates: dict[int, Vector], clock: float) -> sparse.csr_matrix:
    """Uniformize a chain that jumps from state s to s + offset at ``rates[offset][s]``."""
    bands = {offset: rates[offset] / clock for offset in sorted(rates)}
    bands[0] = np.clip(1 - sum(bands.values()), 0, None)
    diagonals = [band[-offset:] if offset <= 0 else band[:-offset] for offset, band in bands.items()]
    matrix = sparse.diags(diagonals, list(bands), format="csr")
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix


def rental(
    fleet: int, *, load: float = 1.0, return_rate: float = 0.1, rent: float = 50.0, switch_cost: float = 10.0
) -> Arrays:
    """A fleet that may hire, and give back, a batch of sqrt(fleet) units: long, thin and slow to mix.

    Action 1 switches at once; where the batch cannot be given back it does what action 0 does.
    """
    batch = round(np.sqrt(fleet))
    demand = load * fleet * return_rate
    clock = demand + (fleet + batch) * return_rate
    owned = np.repeat([fleet, fleet + batch], [fleet + 1, fleet + batch + 1])
    hired = owned > fleet
    state = np.arange(owned.size)
    out = state - hired * (fleet + 1)
    idle = owned - out
    wait = _banded_chain({1: demand * (idle > 0), -1: return_rate * out}, clock)
    profit = rent * out - idle - 30 * batch * hired - 100 * demand * (idle == 0)
    switched = np.select([~hired, out <= fleet], [out + fleet + 1, out], default=state)
    return Arrays([wait, wait[switched]], np.column_stack([profit, profit[switched] - switch_cost * clock * ~hired]))


def tandem(
    buffer: int,
    stations: int,
    *,
    cost_of_speed: dict[float, float] | None = None,
    holding: float = 0.1,
    penalty: float = 200.0,
) -> Arrays:
    """Queues in series, fed at rate 1, each with a choice of speed: a grid with ``stations`` dimensions."""
    if cost_of_speed is None:
        cost_of_speed = {0.7: 0, 1.05: 4, 1.6: 16} if stations == 2 else {0.7: 0, 1.6: 16}
    size = (buffer + 1) ** stations
    steps = [(buffer + 1) ** power for power in reversed(range(stations))]
    jobs = [np.arange(size, dtype=np.int32) // step % (buffer + 1) for step in steps]
    # A station works if it has a job and the next one has room for it.
    working = [(here > 0) & (after < buffer) for here, after in itertools.pairwise(jobs)] + [jobs[-1] > 0]
    offsets = [after - here for here, after in itertools.pairwise([*steps, 0])]
    delay = holding * sum(place * count for place, count in enumerate(jobs, 1)) + penalty * (jobs[0] == buffer)
    clock = 1 + max(cost_of_speed) * stations

    actions = list(itertools.product(cost_of_speed, repeat=stations))
    arrays = Arrays([], np.empty((size, len(actions))))
    for action, speeds in enumerate(actions):
        rates: dict[int, Vector] = defaultdict(lambda: np.zeros(size))
        rates[steps[0]] += jobs[0] < buffer
        for offset, speed, works in zip(offsets, speeds, working, strict=True):
            rates[offset] += speed * works
        arrays.transitions.append(_banded_chain(rates, clock))
        arrays.rewards[:, action] = -delay - sum(cost_of_speed[speed] for speed in speeds)
    return arrays


def garnet(size: int, *, actions: int = 10, successors: int = 10, seed: int = 0) -> Arrays:
    """Random successors: the chain mixes in a few steps, and a sparse LU fills in completely."""
    random = np.random.default_rng(seed)

    def draw() -> sparse.csr_matrix:
        shares = random.random((size, successors))
        shares /= shares.sum(axis=1)[:, None]
        targets = random.integers(size, size=shares.size)
        matrix = sparse.csr_matrix((shares.reshape(-1), targets, successors * np.arange(size + 1)), shape=(size, size))
        matrix.sum_duplicates()
        return matrix

    return Arrays([draw() for _ in range(actions)], random.random((size, actions)))


def shuffled(arrays: Arrays, seed: int = 1) -> Arrays:
    """The same model with its states in random order, so that no solver can lean on the numbering."""
    order = np.random.default_rng(seed).permutation(len(arrays.rewards))
    return Arrays([matrix[order][:, order].sorted_indices() for matrix in arrays.transitions], arrays.rewards[order])


def by_state(transitions: Sequence[sparse.csr_matrix]) -> sparse.csr_matrix:
    """One matrix with a row for each state-action pair, grouped by state."""
    stacked = sparse.vstack(transitions, format="csr")
    return stacked[np.arange(stacked.shape[0]).reshape(len(transitions), -1).T.ravel()]


@dataclass(frozen=True)
class Family:
    """The members of one kind of model, by name."""

    tenth: str
    standard: str
    variation: str
    tenfold: str


FAMILIES = {
    "rental": Family("rental(200)", "rental(2000)", "rental(3000) varied", "rental(20_000)"),
    "tandem 2": Family("tandem(62, 2)", "tandem(199, 2)", "tandem(169, 2) varied", "tandem(631, 2)"),
    "tandem 3": Family("tandem(20, 3)", "tandem(45, 3)", "tandem(39, 3) varied", "tandem(99, 3)"),
    "garnet": Family("garnet(10_000)", "garnet(100_000)", "garnet(150_000) varied", "garnet(1_000_000)"),
}


class Workload(NamedTuple):
    """A named model: its key in ``FAMILIES`` and how to make it."""

    family: str
    build: Callable[[], Arrays]


WORKLOADS = {
    **{
        f"rental({fleet:{'_' if fleet > 9999 else ''}})": Workload("rental", lambda fleet=fleet: rental(fleet))
        for fleet in (200, 2000, 20_000, 1_000_000, 5_000_000)
    },
    **{
        f"tandem({buffer}, {stations})": Workload(f"tandem {stations}", lambda b=buffer, s=stations: tandem(b, s))
        for stations, buffers in {2: (62, 199, 631, 999, 3161), 3: (20, 45, 99, 214)}.items()
        for buffer in buffers
    },
    **{
        f"garnet({size:_})": Workload("garnet", lambda size=size: garnet(size)) for size in (10_000, 100_000, 1_000_000)
    },
    # Another size, other rates and costs, and shuffled states: these show whether a solver is tuned to its input.
    "rental(3000) varied": Workload(
        "rental", lambda: shuffled(rental(3000, load=0.99, return_rate=0.25, rent=70, switch_cost=25))
    ),
    "tandem(169, 2) varied": Workload(
        "tandem 2",
        lambda: shuffled(tandem(169, 2, cost_of_speed={0.6: 0, 1.1: 5, 1.5: 13}, holding=0.06, penalty=120)),
    ),
    "tandem(39, 3) varied": Workload(
        "tandem 3", lambda: shuffled(tandem(39, 3, cost_of_speed={0.8: 1, 1.45: 11}, holding=0.15, penalty=300))
    ),
    "garnet(150_000) varied": Workload("garnet", lambda: shuffled(garnet(150_000, actions=6, successors=5, seed=7))),
}
