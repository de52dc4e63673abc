"""Every mistake is named with its state, action and value."""

import numpy as np
import pytest
import scipy.sparse as sp

import mdpkit as mk

STAY = np.eye(2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[[1.5, -0.5], [0, 1]]], [0, 0]), "probability from action 0 in state 0 to state 1 is -0.5"),
        (([STAY, [[1, 0], [np.nan, 1]]], [0, 0]), "from action 1 in state 1 to state 0 is nan"),
        (([STAY], [0, np.nan]), "reward of action 0 in state 1 is nan"),
        (([STAY], [0, np.inf]), "reward of action 0 in state 1 is inf"),
        (([STAY] * 3, np.zeros((3, 2))), r"shape \(3, 2\).*transpose"),
        (([STAY], [[[1, 2, 3]] * 3]), r"shape \(1, 3, 3\)"),
        (([STAY, np.eye(3)], [0, 0]), r"transitions\[1\] has shape \(3, 3\)"),
        ((np.ones((2, 3, 2)) / 2, [0, 0]), "must be a square matrix"),
        ((STAY, [0, 0]), r"pass \[matrix\]"),
        ((sp.csr_array(STAY), [0, 0]), r"pass \[matrix\]"),
        (([], []), "one for each action"),
        (([[[1, 0], [1]]], [0, 0]), "rectangular"),
        (([STAY + 0j], [0, 0]), "complex"),
        (([STAY], ["a", "b"]), "real numbers"),
        (([STAY], [0, 0], [[1, 1]]), r"allowed has shape \(1, 2\)"),
        (([STAY], [0, 0], [[1], [2]]), r"allowed\[1, 0\] is 2"),
        (([STAY], [0, 0], None, "maximize"), "sense must be"),
        (([sp.csr_array(([1.0, 1.0], [0, 7], [0, 1, 2]), shape=(2, 2))], [0, 0]), "well-formed"),
    ],
)
def test_bad_arrays(arguments, message):
    with pytest.raises(mk.ModelError, match=message):
        mk.MDP.from_arrays(*arguments)


def test_a_model_does_not_change_with_what_goes_in_or_out():
    matrix, rewards = sp.csr_array([[0.5, 0.5], [0.5, 0.5]]), np.array([[1.0], [3.0]])
    model = mk.MDP.from_arrays([matrix], rewards)
    matrix.data[:], rewards[:] = 0, 0
    model.transitions[0].data[:], model.rewards[:] = 0, 0
    assert mk.solve(model).steady_state().gain == 2


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (
            lambda m: m.event("arrival", rate=1, to=lambda s: {"jobs": s.jobs + 1}),
            r"'arrival' leaves the state space: under action \(speed=1\) in state \(jobs=3\) it sets jobs=4",
        ),
        (lambda m: m.event("e", rate=1, to=lambda s: {"jobs": s.jobs / 2}), "sets jobs=0.5"),
        (lambda m: m.switch("s", when=True, to={"jobs": -1}), "switch 's' leaves the state space"),
        (lambda m: m.event("e", rate=lambda s, a: a.speed - s.jobs), r"action \(speed=1\) in state \(jobs=2\) is -1"),
        (lambda m: m.flow("f", lambda s: 1 / s.jobs), r"flow 'f' of action \(speed=1\) in state \(jobs=0\) is inf"),
        (lambda m: m.event("e", rate=1, amount=np.nan), "amount of event 'e'.* is nan"),
        (lambda m: m.allow(lambda s: s.jobs != 2), r"state \(jobs=2\) has no allowed action"),
        (lambda m: m.flow("f", lambda s: s.job), "flow 'f': unknown state variable 'job'; did you mean 'jobs'"),
        (lambda m: m.event("e", rate=1, to={"job": 0}), "did you mean 'jobs'"),
        (lambda m: m.event("e", rate=1, to={"free": 0}), "derived"),
        (lambda m: m.event("e", rate=1, to=lambda s: s.jobs), "must give a dict"),
        (lambda m: m.flow("f", lambda s: 1 if s.jobs else 0), "np.where"),
        (lambda m: m.flow("f", lambda s: max(s.jobs, 1)), "np.maximum"),
        (lambda m: m.flow("f", lambda s: None), "must return"),
        (lambda m: m.flow("f", lambda s: s.jobs[:2]), r"shape \(2,\)"),
        (lambda m: m.flow("f", "high"), "not a number"),
        (lambda m: m.allow(lambda s, a: a == 2), r"as in a\.speed"),
        (lambda m: m.event("e", rate=1, when=lambda s: ~s.jobs), "not True or False"),
        (lambda m: m.event("e", probability=1), "needs rate="),
        (lambda m: (m.flow("f", 1), m.flow("f", 2)), "already a flow"),
        (lambda m: [m.switch(name, when=True, to={"jobs": 0}) for name in "ab"], "'a' and 'b' both set 'jobs'"),
    ],
)
def test_bad_events(mistake, message):
    model = mk.EventModel({"jobs": range(4)}, {"speed": [1, 2]})
    if message == "derived":
        model = mk.EventModel({"jobs": range(4), "free": lambda s: 3 - s.jobs})
    with pytest.raises(mk.ModelError, match=message):
        mistake(model)
        model.build()


def test_probabilities_above_one():
    model = mk.EventModel({"x": [0]}, time="discrete")
    model.event("one", probability=0.7)
    model.event("other", probability=0.4)
    with pytest.raises(mk.ModelError, match=r"sum to 1\.1, more than 1"):
        model.build()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: mk.EventModel({"x": 10}), "such as range"),
        (lambda: mk.EventModel({"x": []}), "no values"),
        (lambda: mk.EventModel({"x": [1, 1]}), "more than once"),
        (lambda: mk.EventModel({"x": range(3)}, where=lambda s: s.x > 5), "no state meets"),
        (lambda: mk.EventModel({"x": range(10**6), "y": range(10**6)}), "GiB of memory"),
        (lambda: mk.EventModel({"x": range(10**5)}, {"a": range(10**6)}).build(), "GiB of memory"),
    ],
)
def test_bad_spaces(make, message):
    with pytest.raises(mk.ModelError, match=message):
        make()


def test_builder_matches_a_plain_loop_on_a_constrained_space():
    modes, levels = ["off", "on"], [0.0, 0.1, 0.2, 0.3]
    model = mk.EventModel(
        {"mode": modes, "level": levels}, {"pace": [1, 2]}, where=lambda s: (s.mode == "on") | (s.level < 0.25)
    )
    model.event(
        "fill",
        rate=lambda s, a: a.pace,
        when=lambda s: (s.mode == "on") & (s.level < 0.25),
        to=lambda s: {"level": s.level + 0.1},
    )
    model.event(
        "flip", rate=3, when=lambda s: s.level < 0.25, to=lambda s: {"mode": np.where(s.mode == "on", "off", "on")}
    )
    model.event("drain", rate=lambda s: 1 / s.level, when=lambda s: s.level > 0, to={"level": 0})
    built = model.build()
    states = [(mode, level) for mode in modes for level in levels if (mode, level) != ("off", 0.3)]
    assert list(built.states) == states
    for pace, rates in zip([1, 2], built.rates, strict=True):
        expected = np.zeros((7, 7))
        for index, (mode, level) in enumerate(states):
            if level < 0.25:
                expected[index, states.index((modes[mode == "off"], level))] += 3
                expected[index, index + 1] += pace * (mode == "on")
            if level:
                expected[index, states.index((mode, 0))] += 1 / level
        assert rates.toarray() == pytest.approx(expected)
