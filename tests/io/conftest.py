import numpy as np
import pytest

import mdpkit as mk


@pytest.fixture(scope="session")
def random_model():
    def make(seed, kind=mk.MDP, **labels):
        """Five states and three actions, some not allowed. Every action may lead to state 0."""
        random = np.random.default_rng(seed)
        weights = random.random((3, 5, 5)) * (random.random((3, 5, 5)) < 0.6)
        weights[:, :, 0] += 0.1
        allowed = random.random((5, 3)) < 0.7
        allowed[np.arange(5), np.arange(5) % 3] = True
        if kind is mk.MDP:
            weights /= weights.sum(axis=2, keepdims=True)
        return kind.from_arrays(weights, random.random((5, 3)), allowed, ["max", "min"][seed % 2], **labels)

    return make


@pytest.fixture(scope="session")
def workshop():
    """A model with everything that one can have: flows, paid events, a switch, mixed labels, a start and a cut-off."""
    shop = mk.EventModel(
        states={"jobs": range(4), "mode": ["=off", ("on", 1)]},
        actions={"boost": [False, True]},
        sense="min",
        start={"jobs": 1, "mode": "=off"},
        truncated=["jobs"],
    )
    modes = np.array(["=off", None], object)
    modes[1] = ("on", 1)
    shop.switch(
        "toggle",
        when=lambda s, a: a.boost == (s.mode == "=off"),
        to=lambda s, a: {"mode": modes[1 * a.boost]},
        amount=0.25,
    )
    shop.event("arrival", rate=0.01, when=lambda s: s.jobs < 3, to=lambda s: {"jobs": s.jobs + 1})
    shop.event(
        "service",
        rate=lambda s, a: 1 + 4 * a.boost,
        when=lambda s: s.jobs > 0,
        to=lambda s: {"jobs": s.jobs - 1},
        amount=-2,
    )
    shop.flow("waiting", lambda s: 9 * s.jobs)
    shop.flow("power", lambda s, a: 3 * a.boost)
    return shop.build()


@pytest.fixture
def read(saved):
    return lambda text, **options: mk.read(saved(text.replace(" / ", "\n")), **options)
