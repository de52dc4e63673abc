"""Random models with choices at events, and the same models written with one action variable for each event."""

import numpy as np

import mdpkit as mk


def twins(seed, *, ends=False, switches=None):
    """With `ends`, state 0 is final and every amount is a loss."""
    random = np.random.default_rng([20, seed])
    count = int(random.integers(2, 7))
    modes = int(random.integers(1, 3))
    widths = random.integers(1, 4, random.integers(1, 4))
    sense = "max" if seed % 2 else "min"
    sign = 1 if sense == "max" else -1
    has_switch = modes > 1 and (random.random() < 0.5 if switches is None else switches)

    def money(*shape):
        amounts = random.integers(-3, 4, shape).astype(float)
        if ends:
            amounts = -sign * (np.abs(amounts) + 1)
            amounts[0] = 0
        return amounts

    events = []
    for width in widths:
        shape = count, modes, width
        allowed = random.random(shape) < 0.7
        allowed[..., random.integers(width)] = True
        rates = random.choice([0, 0.5, 1, 30], shape)
        events.append((allowed, rates, random.integers(0, count, shape), money(*shape), money(*shape)))
    flow = money(count, modes)
    price = money(count)
    switched = random.integers(0, count, count)
    drift = 0.2 if ends or has_switch or random.random() < 0.7 else 0.0

    def describe(as_product):
        actions = {"mode": range(modes)}
        if as_product:
            actions |= {f"e{number}.pick": range(width) for number, width in enumerate(widths)}
        model = mk.EventModel({"x": range(count)}, actions, sense)
        model.flow("stay", lambda s, a: flow[s.x, a.mode])
        model.measure("height", lambda s: s.x)
        is_on = (lambda s: s.x > 0) if ends else (lambda s: s.x >= 0)
        model.event("drift", rate=drift, when=is_on, to=lambda s: {"x": (s.x - 1) % count})

        def after_switch(s, a):
            return np.where(has_switch & (a.mode == 1) & is_on(s), switched[s.x], s.x)

        if has_switch:
            model.switch(
                "jump",
                when=lambda s, a: (a.mode == 1) & is_on(s),
                to=lambda s: {"x": switched[s.x]},
                amount=lambda s: price[s.x],
            )
        for number, tables in enumerate(events):
            add_event(model, number, tables, is_on, after_switch if as_product else None)
        return model.build()

    return describe(False), describe(True)


def add_event(model, number, tables, is_on, after_switch):
    allowed, rates, targets, amounts, flows = tables
    name = f"e{number}"
    variable = f"{name}.pick" if after_switch else "pick"

    def reading(table):
        return lambda s, a: table[s.x, a.mode, a[variable]]

    rules = {"rate": reading(rates), "when": is_on, "amount": reading(amounts), "to": {"x": reading(targets)}}
    if number == 1:
        rules["draw"] = {"coin": [0.25, 0.75]}
        rules["to"] = lambda s, a, w: {"x": np.where(w.coin, targets[s.x, a.mode, a[variable]], s.x // 2)}
    if after_switch:
        model.allow(lambda s, a: allowed[after_switch(s, a), a.mode, a[variable]])
        model.flow(name, reading(flows))
        model.event(name, **rules)
    else:
        choose = {"pick": range(rates.shape[2])}
        model.event(name, choose=choose, allow=reading(allowed), flow=reading(flows), **rules)
