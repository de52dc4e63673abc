"""Seeded random models, each written both with choices at events and with ordinary actions."""

from dataclasses import dataclass
from itertools import permutations
from types import SimpleNamespace

import numpy as np

import mdpkit as mk

COSTS = [
    lambda x, k: x,
    lambda x, k: x,
    lambda x, k: 0.1 * x**2,
    lambda x, k: np.maximum(x - k, 0),
    lambda x, k: abs(x - k),
    lambda x, k: np.minimum(x, k + 1),
    lambda x, k: np.sqrt(abs(x)),
    lambda x, k: abs(x) ** 1.5,
    lambda x, k: np.where(x > k, 2.0, 0.0),
    lambda x, k: -x,
    lambda x, k: 1.2**x,
    lambda x, k: np.array([0, 1, 3, 4.5])[np.clip(x, 0, 3)],
]
PACES = [
    *[lambda x, k: 1] * 5,
    lambda x, k: np.maximum(x, 0),
    lambda x, k: np.clip(x, 0, k + 1),
    lambda x, k: np.maximum(k + 2 - x, 0),
    lambda x, k: np.where(x > k, 2, 1),
]


@dataclass
class Event:
    name: str
    moves: list  # for each option, the step in each variable
    speeds: list
    amounts: list
    flows: list | None
    pace: object
    sizes: dict | None  # the distribution of a factor on the step


class RandomModel:
    def __init__(self, seed, *, is_finite=True):
        self.random = random = np.random.default_rng(seed)
        self.names = ["x", "y"][: random.integers(1, 3)]
        self.sense = str(random.choice(["min", "max"]))
        self.sign = 1 if self.sense == "min" else -1
        self.lows = {name: int(random.choice([0, 0, 0, -2])) for name in self.names}
        self.highs = {name: int(random.integers(2, 7)) if is_finite else None for name in self.names}
        self.room = int(random.integers(3, 7)) if is_finite and random.random() < 0.2 else None
        self.costs = [self._function(COSTS) for _ in range(len(self.names) + random.integers(2))]
        self.events = [self._event(f"e{place}") for place in range(random.integers(2, 5))]

    def _function(self, menu):
        shape = menu[self.random.integers(len(menu))]
        knee = int(self.random.integers(4))
        read = [self.names, *([name] for name in self.names)][self.random.integers(len(self.names) + 1)]
        return lambda s: shape(sum(s[name] for name in read), knee)

    def _step(self):
        steps = [[1], [-1], [1], [-1], [2]]
        if len(self.names) == 2:
            steps = [[1, 0], [0, 1], [-1, 0], [0, -1]] * 3 + [[-1, 1], [1, 1], [-1, -1]]
        return steps[self.random.integers(len(steps))]

    def _event(self, name):
        random = self.random
        step = self._step()
        stay = [0] * len(step)
        moves = [[step], [step], [stay, step], [stay, step], [step] * 3, [stay, step, self._step()]][random.integers(6)]
        has_speeds = moves == [step] * 3
        return Event(
            name,
            moves,
            speeds=np.sort(random.integers(4, size=3)) if has_speeds else np.ones(len(moves)),
            amounts=random.integers(-1, 8, len(moves)) * (random.random() < 0.7) * (len(moves) > 1),
            flows=np.sort(random.integers(9, size=3)) if has_speeds and random.random() < 0.8 else None,
            pace=self._function(PACES),
            sizes={1: 0.75, 2: 0.25} if random.random() < 0.1 else None,
        )

    def fits(self, places):
        inside = True if self.room is None else sum(places[name] for name in self.names) <= self.room
        for name in self.names:
            inside = inside & (places[name] >= self.lows[name])
            if self.highs[name] is not None:
                inside = inside & (places[name] <= self.highs[name])
        return inside

    def target(self, event, s, option, size):
        return {name: s[name] + size * np.array(event.moves)[option, place] for place, name in enumerate(self.names)}

    def rules(self, event, scale, option):
        """`option` reads the event's choice from ``a``. Only a choice to move is forbidden at an edge."""
        largest = max(event.sizes or [1])
        can_stay = not any(event.moves[0])

        def has_room(s, a):
            return self.fits(self.target(event, s, option(a), largest))

        return {
            "rate": lambda s, a: scale * event.speeds[option(a)] * event.pace(s),
            "when": True if can_stay else has_room,
            "to": lambda s, a, w: self.target(event, s, option(a), w.size),
            "amount": lambda s, a: self.sign * event.amounts[option(a)],
            "draw": {"size": event.sizes or {1: 1.0}},
            "allow": has_room if can_stay else None,
            "flow": None if event.flows is None else lambda s, a: self.sign * scale * event.flows[option(a)],
        }

    @property
    def choosing(self):
        return [event for event in self.events if len(event.moves) > 1]

    def scales(self, seed=None):
        count = len(self.events) + len(self.costs)
        return np.ones(count) if seed is None else np.exp(np.random.default_rng(seed).uniform(-2, 2, count))

    def describe(self, *, as_actions, scales=None):
        scales = self.scales() if scales is None else scales
        states = {
            name: mk.Unbounded(low=self.lows[name]) if high is None else range(self.lows[name], high + 1)
            for name, high in self.highs.items()
        }
        actions = {event.name: range(len(event.moves)) for event in self.choosing} if as_actions else None
        model = mk.EventModel(states, actions or None, self.sense, where=None if self.room is None else self.fits)
        for event, scale in zip(self.events, scales, strict=False):
            chooses = len(event.moves) > 1
            rules = self.rules(event, scale, lambda a, name=event.name, chooses=chooses: a[name] if chooses else 0)
            if chooses and not as_actions:
                model.event(event.name, choose={event.name: range(len(event.moves))}, **rules)
                continue
            if allow := rules.pop("allow"):
                model.allow(allow)
            if flow := rules.pop("flow"):
                model.flow(f"effort at {event.name}", flow)
            model.event(event.name, **rules)
        for place, (cost, scale) in enumerate(zip(self.costs, scales[len(self.events) :], strict=True)):
            model.flow(f"cost {place}", lambda s, cost=cost, scale=scale: self.sign * scale * cost(s))
        return model

    def value_questions(self):
        yield from ((word, [name]) for word in ("increasing", "decreasing", "convex", "concave") for name in self.names)
        yield from ((word, self.names) for word in ("supermodular", "submodular") if len(self.names) == 2)

    def policy_questions(self, event):
        """Give each method with its arguments."""
        directions = ("increasing", "decreasing")
        for along in self.names:
            yield from (("monotone_policy", {"along": along, "of": event.name, "direction": way}) for way in directions)
        for action in ({event.name: option} for option in range(len(event.moves))):
            yield "takes", {"action": action, "where": lambda s: s.x > 0}
            for side in ("above", "below"):
                yield from (("threshold", {"action": action, "along": along, "side": side}) for along in self.names)
                for along, across in permutations(self.names, 2):
                    common = {"action": action, "along": along, "across": across, "side": side}
                    yield from (("switching_curve", common | {"direction": way}) for way in directions)

    def horizon_values(self, scales, periods, size):
        """Make some steps of value iteration in plain NumPy, on a block so large that its edge cannot be felt."""
        extent = size + 4 * periods
        grids = np.meshgrid(*(np.arange(extent) + self.lows[name] for name in self.names), indexing="ij")
        s = dict(zip(self.names, grids, strict=True))
        flow = sum(scale * cost(s) for cost, scale in zip(self.costs, scales[len(self.events) :], strict=True))
        pairs = list(zip(self.events, scales, strict=False))
        clock = 4 * sum(scale * 3 * np.max(event.pace(s)) for event, scale in pairs) + 1
        costs = np.zeros(grids[0].shape)
        for _ in range(periods):
            changes = [self._best(event, scale, s, costs) for event, scale in pairs]
            costs = costs + (flow + sum(changes)) / clock
        return self.sign * costs[(slice(size),) * len(self.names)]

    def _best(self, event, scale, s, costs):
        scores = []
        for option in range(len(event.moves)):
            rules = SimpleNamespace(**self.rules(event, scale, lambda a: a))
            change = event.amounts[option]
            for size, chance in (event.sizes or {1: 1.0}).items():
                target = self.target(event, s, option, size)
                places = [np.clip(target[name] - self.lows[name], 0, len(costs) - 1) for name in self.names]
                change = change + chance * (costs[tuple(places)] - costs)
            fires = rules.when is True or rules.when(s, option)
            score = fires * rules.rate(s, option) * change + (self.sign * rules.flow(s, option) if rules.flow else 0)
            scores.append(np.where(rules.allow(s, option), score, np.inf) if rules.allow else score)
        return np.min(scores, axis=0)
