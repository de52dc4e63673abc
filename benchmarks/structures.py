"""Models of the structures that trouble solvers: acyclic parts, rings, hubs, grids, rare events and mixtures of them.

Each function gives one probability matrix for each action and an (S, A) array of rewards to maximize.
"""

import numpy as np
import scipy.sparse as sp

from benchmarks.workloads import Arrays


def chain(size: int, moves: list[tuple]) -> sp.csr_array:
    """Make a matrix from pairs of targets and probabilities, one of each for every state; the rest stays put."""
    states = np.arange(size)
    moves = [(np.broadcast_to(targets, size), np.broadcast_to(chances, size) * 1.0) for targets, chances in moves]
    moves.append((states, np.maximum(1 - sum(chances for _, chances in moves), 0).round(15)))
    targets, chances = map(np.concatenate, zip(*moves, strict=True))
    matrix = sp.csr_array((chances, (np.tile(states, len(moves)), targets)), shape=(size, size))
    matrix.eliminate_zeros()
    return matrix


def sales(periods: int, stock: int) -> Arrays:
    """Acyclic and deep: in each period, set one of three prices for the stock that is left."""
    size = (periods + 1) * (stock + 1)
    states = np.arange(size)
    period, left = np.divmod(states, stock + 1)
    later, is_open = np.where(period < periods, states + stock + 1, states), (period < periods) & (left > 0)
    demand = [is_open * chance * (0.5 + period / periods) * stock / periods for chance in (0.6, 0.35, 0.15)]
    matrices = [chain(size, [(later - is_open, sold), (later, 1 - sold)]) for sold in demand]
    return Arrays(matrices, np.column_stack([price * sold for price, sold in zip((3, 5, 9), demand, strict=True)]))


def ring(size: int) -> Arrays:
    """Nearly periodic: go round, and choose between a short step and a long one that costs more."""
    states = np.arange(size)
    matrices = [chain(size, [((states + step) % size, 0.95), ((states - 1) % size, 0.05)]) for step in (1, 3)]
    scenery = np.sin(states * 14 * np.pi / size)
    return Arrays(matrices, np.column_stack([scenery, scenery - 0.4]))


def wear(size: int) -> Arrays:
    """A hub: wear grows by one or two, and a failure or a replacement leads back to the new machine."""
    states = np.arange(size)
    failure = np.where(states < size - 2, 20 * states**2.0 / size**3, 1)
    worse = [(np.minimum(states + step, size - 1), (1 - failure) / 2) for step in (1, 2)]
    matrices = [chain(size, [(0, failure), *worse]), chain(size, [(0, 1)])]
    return Arrays(matrices, np.column_stack([-8 * failure, -np.ones(size)]))


def maze(side: int, seed: int = 0) -> Arrays:
    """A grid with slippery moves, patches of mud and a goal in the middle."""
    size, random = side * side, np.random.default_rng(seed)
    states = np.arange(size)
    (x, y), goal = np.divmod(states, side), side * (side // 2) + side // 2
    ways = [
        np.clip(x + dx, 0, side - 1) * side + np.clip(y + dy, 0, side - 1)
        for dx, dy in ((0, 1), (1, 0), (0, -1), (-1, 0))
    ]
    moving = states != goal
    matrices = [
        chain(size, [(ways[way - turn], moving * share) for turn, share in ((0, 0.7), (1, 0.15), (3, 0.15))])
        for way in range(4)
    ]
    cost = moving * (1 + 9 * (random.random(size) < 0.2))
    return Arrays(matrices, np.repeat(-1.0 * cost[:, None], 4, axis=1))


def seasons(buffer: int, count: int = 4, rarity: float = 1e-7) -> Arrays:
    """Rare events: two queues share a server, and their load changes with a season that almost never does."""
    size = count * buffer * buffer
    states = np.arange(size)
    season, first, second = np.unravel_index(states, (count, buffer, buffer))
    load = 0.12 + 0.1 * season / count
    arrivals = [(states + buffer * (first < buffer - 1), load), (states + (second < buffer - 1), load)]
    change = ((states + buffer * buffer) % size, rarity * (1 + season))
    services = [(states - buffer * (first > 0), 0.45), (states - (second > 0), 0.55)]
    cost = -(1.3 * first + second) / buffer
    return Arrays([chain(size, [*arrivals, change, service]) for service in services], np.column_stack([cost, cost]))


def stopping(size: int) -> Arrays:
    """A far threshold: pay to watch a random walk, or stop for a prize that has one kink. The last state is the end."""
    states = np.arange(size)
    walking, last = states < size - 1, size - 2
    watch = chain(size, [(np.minimum(states + 1, last), walking / 2), (np.clip(states - 1, 0, last), walking / 2)])
    prize = np.maximum(states - size // 2, 0) / size
    return Arrays([watch, chain(size, [(size - 1, 1)])], np.column_stack([walking * -1.5 / size**2, walking * prize]))


def composition(seed: int, size: int = 3000, *, ends: bool = False) -> Arrays:
    """Random parts that lead on to later ones, some only rarely, with the states shuffled in half of the seeds.

    With `ends`, every part leads on, all steps cost something, and the last state is a free end.
    """
    random = np.random.default_rng(seed)
    count = int(random.integers(2, 7))
    sides = np.sqrt(random.dirichlet(np.ones(count)) * size).astype(int) + 2
    starts = np.append(0, np.cumsum(sides**2))
    total, actions = int(starts[-1]) + 1, int(random.integers(2, 4))
    blocks: list[list[sp.csr_array]] = [[] for _ in range(actions)]
    for first, side in zip(starts, sides, strict=False):
        kind, after = _PARTS[random.integers(len(_PARTS))], first + side * side
        leaving = random.choice([1e-6, 1e-3, 0.05] if ends or kind is _acyclic else [0, 0, 1e-6, 1e-3, 0.05])
        doors = random.random(side * side) < random.choice([0.02, 1])
        doors[-1] = True
        for action in range(actions):
            inner = chain(side * side, kind(side, random))
            chances = leaving * doors * random.uniform(0.5, 1, side * side)
            onward = np.arange(side * side), random.integers(after, total, side * side)
            rows = sp.csr_array((inner.data, inner.indices + first, inner.indptr), shape=(side * side, total))
            blocks[action].append(
                sp.diags_array(1 - chances) @ rows + sp.csr_array((chances, onward), shape=rows.shape)
            )
    end = sp.eye_array(1, total, k=total - 1)
    rewards = np.vstack(
        [random.random((total - 1, actions)) - (1.01 if ends else 0), np.full(actions, 0 if ends else 0.6)]
    )
    order = random.permutation(total) if seed % 2 else np.arange(total)
    matrices = [sp.csr_array(sp.vstack([*parts, end], format="csr")[order][:, order]) for parts in blocks]
    for matrix in matrices:
        matrix.eliminate_zeros()
    return Arrays(matrices, rewards[order])


def _acyclic(side: int, random: np.random.Generator) -> list[tuple]:
    states = np.arange(side * side)
    return [(np.minimum(states + random.integers(1, 4, len(states)), states[-1]), 0.5) for _ in range(2)]


def _ring(side: int, random: np.random.Generator) -> list[tuple]:
    states, back = np.arange(side * side), random.choice([0, 0.3])
    return [((states + 1) % len(states), 1 - back), ((states - 1) % len(states), back)]


def _hub(side: int, random: np.random.Generator) -> list[tuple]:
    states, home = np.arange(side * side), random.uniform(0.5, 2) / side**2
    return [((states + 1) % len(states), 1 - home), (0, home)]


def _grid(side: int, random: np.random.Generator) -> list[tuple]:
    x, y = np.divmod(np.arange(side * side), side)
    steps = zip(((0, 1), (1, 0), (0, -1), (-1, 0)), random.dirichlet(np.full(4, 30 * side)), strict=True)
    return [(np.clip(x + dx, 0, side - 1) * side + np.clip(y + dy, 0, side - 1), share) for (dx, dy), share in steps]


def _tangle(side: int, random: np.random.Generator) -> list[tuple]:
    states = np.arange(side * side)
    return [((states + 1) % len(states), 0.2), *((random.permutation(states), 0.4) for _ in range(2))]


def _cells(side: int, random: np.random.Generator) -> list[tuple]:
    """Many small cycles in a row."""
    cell, place = np.divmod(np.arange(side * side), side)
    onward = random.choice([1e-4, 0.3]) * random.random(side * side)
    return [(cell * side + (place + 1) % side, 1 - onward), (np.minimum(cell + 1, side - 1) * side + place, onward)]


_PARTS = _acyclic, _ring, _hub, _grid, _tangle, _cells
