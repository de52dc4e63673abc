"""Random models made of steps, each with its matrices worked out by plain loops over every outcome."""

import itertools
from collections import defaultdict
from types import SimpleNamespace

import numpy as np
from scipy import stats

import mdpkit as mk

NAMES = ("x", "y", "z")


def lookup(generator, names, draw):
    """Give a rule that looks some variables up in a random table. It works on arrays and on single values."""
    table = draw(generator, (4,) * len(names))

    def rule(s, a, w):
        holders = {"a": a, "d": w, "k": w}
        return table[tuple(getattr(holders.get(name, s), name) % 4 for name in names)]

    return rule


def random_steps(generator, extra=()):
    steps, known = [], [*NAMES, "a", *extra]

    def rule(draw):
        return lookup(generator, [name for name in known if generator.random() < 0.4], draw)

    for _ in range(generator.integers(1, 5)):
        step = {"when": rule(lambda g, shape: g.random(shape) < 0.7)} if generator.random() < 0.2 else {}
        if generator.random() < 0.7:
            step["chance"] = rule(lambda g, shape: g.choice([0, 0.2, 0.5, 1], shape))
            known = [*dict.fromkeys([*known, "d"])]
        step["to"] = {
            name: rule(lambda g, shape: g.integers(3, size=shape)) for name in NAMES if generator.random() < 0.4
        }
        step["amount"] = rule(lambda g, shape: g.normal(size=shape))
        if generator.random() < 0.3:
            step["keep"] = {"k": rule(lambda g, shape: g.integers(4, size=shape))}
            known = [*dict.fromkeys([*known, "k"])]
        steps.append(step)
    return steps


def describe(seed, periods=None, **options):
    """Give a builder, and a function from a period to its transitions, rewards and allowed actions."""
    generator, extra = np.random.default_rng(seed), ["period"] * bool(periods)
    steps, sense = random_steps(generator, extra), ("max", "min")[seed % 2]
    is_open = lookup(generator, ["x", "a", *extra], lambda g, shape: g.random(shape) < (0.6, 1)[seed % 3 == 0])
    flow = lookup(
        generator,
        [name for name in ("y", "a", *extra) if generator.random() < 0.5],
        lambda g, shape: g.normal(size=shape),
    )
    builder = mk.EventModel(
        dict.fromkeys(NAMES, range(3)), {"a": range(3)}, sense, time="discrete", periods=periods, **options
    )
    builder.allow(lambda s, a: is_open(s, a, None) | (a.a == s.z))
    builder.flow("flow", lambda s, a: flow(s, a, None))
    for number, step in enumerate(steps):
        rules = {name: rule for name, rule in step.items() if name != "chance"}
        if "chance" in step:
            rules["draw"] = {"d": lambda s, a, w, chance=step["chance"]: stats.binom(2, chance(s, a, w))}
        builder.step(f"step {number}", **rules)

    def arrays(period=0):
        transitions, rewards, allowed = np.zeros((3, 27, 27)), np.zeros((27, 3)), np.zeros((27, 3), bool)
        for (state, values), action in itertools.product(enumerate(itertools.product(range(3), repeat=3)), range(3)):
            s, a = SimpleNamespace(**dict(zip(NAMES, values, strict=True)), period=period), SimpleNamespace(a=action)
            allowed[state, action], rewards[state, action] = is_open(s, a, None) or action == s.z, flow(s, a, None)
            reached = {(*values, 0, 0): 1.0}
            for step in steps:
                reached, paid = advance(step, reached, a, period)
                rewards[state, action] += paid
            for (x, y, z, *_), chance in reached.items():
                transitions[action, state, 9 * x + 3 * y + z] += chance * allowed[state, action]
        return transitions, rewards, allowed, sense

    return builder, arrays


def advance(step, reached, a, period):
    following, paid = defaultdict(float), 0.0
    for values, chance in reached.items():
        s = SimpleNamespace(**dict(zip((*NAMES, "d", "k"), values, strict=True)), period=period)
        p = step["chance"](s, a, s) if "chance" in step else None
        for drawn, share in [(s.d, 1)] if p is None else enumerate([(1 - p) ** 2, 2 * p * (1 - p), p**2]):
            w = SimpleNamespace(d=drawn, k=s.k)
            if "when" in step and not step["when"](s, a, w):
                following[values] += chance * share
                continue
            new = (
                vars(s) | vars(w) | {name: rule(s, a, w) for name, rule in (step["to"] | step.get("keep", {})).items()}
            )
            following[tuple(int(new[name]) for name in (*NAMES, "d", "k"))] += chance * share
            paid += chance * share * step["amount"](s, a, w)
    return following, paid
