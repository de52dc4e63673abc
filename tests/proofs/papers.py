"""Models of the queueing literature, with or without a limit on their variables."""

import numpy as np

import mdpkit as mk


def values(limit):
    return mk.Unbounded(low=0) if limit is None else range(limit + 1)


def fits(amount, limit):
    return amount <= (np.inf if limit is None else limit)


def leave(name):
    return {"when": lambda s: s[name] > 0, "to": lambda s: {name: s[name] - 1}}


def admission(limit=None, *, holding=lambda s: s.jobs, patience=0, batch=1, service=1.3, sense="min"):
    sign = 1 if sense == "min" else -1
    queue = mk.EventModel({"jobs": values(limit)}, sense=sense)
    queue.event(
        "arrival",
        rate=1.0,
        choose={"admit": [0, 1]},
        allow=lambda s, a: fits(s.jobs + batch * a.admit, limit),
        to=lambda s, a: {"jobs": s.jobs + batch * a.admit},
        amount=lambda s, a: sign * 10 * (1 - a.admit),
    )
    queue.event("service", rate=service, **leave("jobs"))
    if patience:
        queue.event("abandonment", rate=lambda s: patience * s.jobs, to=lambda s: {"jobs": s.jobs - 1})
    queue.flow("holding", holding if sign > 0 else lambda s: -holding(s))
    return queue


def speed(speeds=(0.5, 0.8, 1.2)):
    queue = mk.EventModel({"jobs": values(None)}, sense="min")
    queue.event("arrival", rate=0.99, to=lambda s: {"jobs": s.jobs + 1})
    queue.event(
        "service",
        rate=lambda s, a: a.speed,
        choose={"speed": speeds},
        flow=lambda s, a: 20 * a.speed**2,
        **leave("jobs"),
    )
    queue.flow("holding", lambda s: s.jobs)
    return queue


def make(model, name, rate, limit):
    model.event(
        f"make {name}",
        rate=lambda s, a: rate * a.on,
        choose={"on": [0, 1]},
        when=lambda s: fits(s[name] + 1, limit),
        to=lambda s: {name: s[name] + 1},
    )


def demand(model, name, rate, cost, parts):
    model.event(
        name,
        rate=rate,
        choose={"serve": [0, 1]},
        allow=lambda s, a: np.all(np.column_stack([a.serve <= s[part] for part in parts]), axis=1),
        to=lambda s, a: {part: s[part] - a.serve for part in parts},
        amount=lambda s, a: cost * (1 - a.serve),
    )


def rationing(limit=None, classes=5):
    shop = mk.EventModel({"stock": values(limit)}, sense="min")
    make(shop, "stock", 1, limit)
    for k in range(classes):
        demand(shop, f"class {k}", 0.9 / classes, 200 - 195 * k / (classes - 1), ["stock"])
    shop.flow("holding", lambda s: s.stock)
    return shop


def routing():
    queues = mk.EventModel({"x": values(None), "y": values(None)}, sense="min")
    queues.event(
        "arrival",
        rate=1.5,
        choose={"queue": ["x", "y"]},
        to=lambda s, a: {"x": s.x + (a.queue == "x"), "y": s.y + (a.queue == "y")},
    )
    queues.event("service x", rate=1, **leave("x"))
    queues.event("service y", rate=1.5, **leave("y"))
    queues.flow("holding", lambda s: s.x + 2 * s.y)
    return queues


def assembly(limit=None, parts="xy", classes=3):
    shop = mk.EventModel({part: values(limit) for part in parts}, sense="min")
    for j, part in enumerate(parts):
        make(shop, part, 1 + 0.1 * j, limit)
    for k in range(classes):
        demand(shop, f"class {k}", 0.8 / classes, 100 - 90 * k / (classes - 1), parts)
    shop.flow("holding", lambda s: sum((1 + 0.5 * j) * s[part] for j, part in enumerate(parts)))
    return shop
