import pytest

import mdpkit as mk
from mdpkit.io import read


@pytest.fixture
def make():
    return pytest.importorskip("gymnasium").make


def test_frozen_lake_is_crossed_with_probability_14_in_17(make):
    lake = make("FrozenLake-v1")
    model = read(lake)
    assert (len(model.states), model.states.start) == (17, 0)
    assert mk.solve(model, mk.Total()).value(0) == pytest.approx(14 / 17)
    assert (read(lake.unwrapped.P).rewards == model.rewards).all()


def test_taxi_earns_in_the_environment_what_the_model_says(make):
    taxi = make(max(name for name in pytest.importorskip("gymnasium").registry if name.startswith("Taxi-")))
    solution = mk.solve(read(taxi), mk.Discounted(0.9))
    for seed in range(10):
        state, _ = taxi.reset(seed=seed)
        promised, earned, ended = solution.value(state), [], False
        while not ended and len(earned) < 50:
            state, reward, ended, _, _ = taxi.step(solution.action(state))
            earned.append(reward * 0.9 ** len(earned))
        assert ended
        assert sum(earned) == pytest.approx(promised)


def test_nothing_is_earned_after_termination():
    model = read({"on": {"quit": [(0.5, "on", 1, False), (0.5, "on", 3, True)]}})
    assert mk.solve(model, mk.Total()).values == pytest.approx([4, 0])
    assert model.states.select("terminated").tolist() == [False, True]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (object(), "has a transition table P"),
        ({0: {0: []}}, r"P\[0\]\[0\]"),
        ({0: {0: [(1, 0, 0)]}}, "not .probability, next state"),
        ({0: {0: [(1, 7, 0, False)]}}, "leads to 7"),
        ({0: {0: [(0.5, 0, 0, False)]}}, "sum to 0.5"),
        ([[0.5, 0.5], [1, 0]], "Gymnasium table"),
    ],
)
def test_bad_tables(table, message):
    with pytest.raises(mk.ModelError, match=message):
        read(table)
