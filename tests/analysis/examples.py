"""Small models with known behaviour."""

import numpy as np

import mdpkit as mk


def forest():
    grow = [[0.1, 0.9, 0], [0.1, 0, 0.9], [0.1, 0, 0.9]]
    return mk.MDP.from_arrays([grow, [[1, 0, 0]] * 3], [[0, 0], [0, 1], [4, 2]])


def random_model(seed, *, continuous=False, sense="max", size=8):
    """Dense, with some actions missing."""
    random = np.random.default_rng(seed)
    weights, allowed = random.random((3, size, size)) ** 3, random.random((size, 3)) < 0.6
    allowed[np.arange(size), random.integers(3, size=size)] = True
    rewards = random.normal(size=(size, 3))
    if continuous:
        return mk.CTMDP.from_arrays(7 * weights, rewards, allowed, sense)
    return mk.MDP.from_arrays(weights / weights.sum(axis=2, keepdims=True), rewards, allowed, sense)


def rental(fleet=30, batch=5, return_cost=0):
    model = mk.EventModel(
        states={
            "stock": lambda s: fleet + batch * s.expanded - s.rented,
            "rented": range(fleet + batch + 1),
            "expanded": [0, 1],
        },
        actions=["keep", "expand", "return"],
        where=lambda s: s.stock >= 0,
    )
    model.allow(lambda s, a: (a.action != "expand") | (s.expanded == 0))
    model.allow(lambda s, a: (a.action != "return") | ((s.expanded == 1) & (s.stock >= batch)))
    model.switch("expansion", when=lambda s, a: a.action == "expand", to={"expanded": 1}, amount=-10)
    model.switch("return", when=lambda s, a: a.action == "return", to={"expanded": 0}, amount=-return_cost)
    model.event("rental", rate=2.5, when=lambda s: s.stock > 0, to=lambda s: {"rented": s.rented + 1})
    model.event("lost", rate=2.5, when=lambda s: s.stock == 0, amount=-100)
    model.event("back", rate=lambda s: 0.1 * s.rented, to=lambda s: {"rented": s.rented - 1})
    model.flow("running", lambda s: 50 * s.rented - s.stock - 30 * batch * s.expanded)
    return model.build()


def service_rates(buffer=50):
    """Puterman and Chan's queue: speed 1 up to 2 jobs, 2 up to 8, then 3."""
    model = mk.EventModel({"jobs": range(buffer + 1)}, {"speed": [1, 2, 3]}, "min", time="discrete", truncated=["jobs"])
    model.event("arrival", probability=0.2, when=lambda s: s.jobs < buffer, to=lambda s: {"jobs": s.jobs + 1})
    model.event(
        "service", probability=lambda s, a: 0.2 * a.speed, when=lambda s: s.jobs > 0, to=lambda s: {"jobs": s.jobs - 1}
    )
    model.flow("cost", lambda s, a: s.jobs**2 + 5 * a.speed**3)
    return model.build()


def slow_swap(chance):
    return mk.MDP.from_arrays([[[1 - chance, chance, 0], [chance, 0, 1 - chance], [0, 1, 0]]], [1, 0, 0])


def two_traps():
    return mk.MDP.from_arrays([np.eye(2)], [1, 0])
