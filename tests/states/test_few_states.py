import itertools
import warnings

import numpy as np
import pytest
from scipy.sparse.csgraph import breadth_first_order

import mdpkit as mk
from mdpkit.linalg.distinct import distinct
from mdpkit.runtime import memory
from mdpkit.states import exploration
from tests.models.stepwise import describe


@pytest.mark.parametrize("values", [range(4), [5, 1, 3, -2], range(6, 0, -2)])
@pytest.mark.parametrize("total", [None, 10, 8])
@pytest.mark.parametrize("interchangeable", [False, True])
def test_a_vector_has_exactly_its_combinations(values, total, interchangeable):
    every = (
        itertools.combinations_with_replacement(values, 4) if interchangeable else itertools.product(values, repeat=4)
    )
    vector = mk.Vector(values, 4, total=total, interchangeable=interchangeable)
    states = mk.EventModel({"v": vector, "mode": ["a", "b"]}).build().states
    assert list(states) == [(*row, mode) for row in every if total in (None, sum(row)) for mode in "ab"]


def routing(count, *, interchangeable, speeds=None, by_switch=False, room=3):
    unit, vector = np.eye(count, dtype=int), mk.Vector(range(room + 1), count, interchangeable=interchangeable)
    farm = mk.EventModel(
        {"queue": vector, "new": [0, 1]} if by_switch else {"queue": vector}, {"to": range(count)}, "min"
    )

    def joined(s, a):
        return {"queue": np.minimum(s.queue + unit[a.to], room)}

    if by_switch:  # the server that gets the job also works faster
        farm.switch("route", when=lambda s: s.new == 1, to=lambda s, a: joined(s, a) | {"new": 0})
        farm.event("arrival", rate=0.8 * count, to={"new": 1})
    else:
        farm.event("arrival", rate=0.8 * count, to=joined)
    for place, speed in enumerate(speeds or [1] * count):
        farm.event(
            "service",
            rate=lambda s, a, place=place, speed=speed: speed + by_switch * (a.to == place),
            to=lambda s, place=place: {f"queue[{place}]": np.maximum(s.queue[:, place] - 1, 0)},
        )
    farm.flow("waiting", lambda s: (s.queue**2).sum(axis=1) + 30 * (s.queue == room).sum(axis=1))
    return farm.build()


@pytest.mark.parametrize("by_switch", [False, True])
def test_interchangeable_queues_have_the_gain_of_the_full_model(by_switch):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        few, full = (routing(4, interchangeable=each, by_switch=by_switch) for each in (True, False))
    assert (len(few.states), len(full.states)) == (35 * (1 + by_switch), 256 * (1 + by_switch))
    assert mk.solve(few).gain == pytest.approx(mk.solve(full).gain, rel=1e-8)


def test_twelve_like_queues_and_a_false_claim_of_symmetry():
    assert len(routing(12, interchangeable=True, room=5).states) == 6188
    with pytest.warns(UserWarning, match="treat them differently"):
        routing(3, interchangeable=True, speeds=[1, 1, 2])


def test_interchangeable_positions_keep_their_places_within_a_period():
    def build(interchangeable):
        fleet = mk.EventModel(
            {"wear": mk.Vector(range(4), 3, interchangeable=interchangeable)}, {"fix": range(3)}, "min", time="discrete"
        )
        fleet.step("repair", to=lambda s, a: {"wear": s.wear * (np.arange(3) != a.fix[:, None])})
        for place in range(3):
            fleet.step(
                "use",
                draw={
                    "hit": lambda s, a, place=place: {1: 0.6 - 0.5 * (a.fix == place), 0: 0.4 + 0.5 * (a.fix == place)}
                },
                to=lambda s, a, w, name=f"wear[{place}]": {name: np.minimum(s[name] + w.hit, 3)},
            )
        fleet.flow("running", lambda s: (s.wear**2).sum(axis=1))
        return mk.solve(fleet.build())

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert build(True).gain == pytest.approx(build(False).gain, rel=1e-8)
    assert build(True).action(wear=(0, 1, 3)) == 2


@pytest.mark.parametrize("seed", range(20))
def test_reachable_states_of_steps_are_those_of_the_full_graph(seed):
    builder, arrays = describe(seed, start=(0, 1, 2), reachable=True)
    model, (transitions, *rest) = builder.build(), arrays()
    reached = np.sort(breadth_first_order(transitions.sum(axis=0), 5, return_predecessors=False))
    assert [9 * x + 3 * y + z for x, y, z in model.states] == reached.tolist()
    truth = mk.solve(mk.MDP.from_arrays(transitions, *rest), mk.Discounted(0.9)).values[reached]
    assert mk.solve(model, mk.Discounted(0.9)).values == pytest.approx(truth, abs=1e-7)


@pytest.mark.parametrize("stations", [4, 30])
def test_exploring_a_grid_too_large_for_any_number(stations):
    ring = mk.EventModel(
        {"queue": mk.Vector(range(10**9), stations), "busy": lambda s: (s.queue > 0).sum(axis=1)},
        start={"queue": [2] + [0] * (stations - 1)},
        reachable=True,
    )
    for place in range(stations):
        here, onward = f"queue[{place}]", f"queue[{(place + 1) % stations}]"
        ring.event(
            "service",
            rate=1,
            when=lambda s, here=here: s[here] > 0,
            to=lambda s, here=here, onward=onward: {here: s[here] - 1, onward: s[onward] + 1},
        )
    steady = mk.solve(ring.build()).steady_state()
    assert len(steady.states) == stations * (stations + 1) // 2 and steady.states.start[0] == 2
    assert steady.mean("busy") == pytest.approx(2 * stations / (stations + 1))


def unlimited(count, **options):
    lines = mk.EventModel({"queue": mk.Vector(range(10**9), count)}, start={"queue": 0}, reachable=True, **options)
    for unit in np.eye(count, dtype=int):
        lines.event("arrival", rate=1, to=lambda s, unit=unit: {"queue": s.queue + unit})
    return lines


def test_an_exploration_stops_early_and_says_how_far_it_got(monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 2.0**27)
    with pytest.raises(mk.ModelError, match=r"stopped at \d{3},\d{3} states.*the last found was state \(queue\[0\]="):
        unlimited(4).build()
    monkeypatch.setattr(exploration, "MOST_ROUNDS", 50)
    with pytest.raises(mk.ModelError, match=r"stopped at 51 states.*after 50 rounds"):
        unlimited(1).build()
    with pytest.raises(mk.ModelError, match=r"leaves the state space: in state \(queue\[0\]=3\)"):
        unlimited(1, where=lambda s: s.queue[:, 0] < 4).build()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: mk.EventModel({"x": range(3)}, reachable=True), "needs a start"),
        (lambda: mk.EventModel({"x": range(3)}, reachable=True, start=7).build(), "the start 7 is not a state"),
        (
            lambda: mk.EventModel({"x": range(3), "y": [1]}, reachable=True, start={"x": 0}).build(),
            "gives every variable",
        ),
        (lambda: mk.EventModel({"v": mk.Vector(range(21), 9)}), "reachable=True"),
        (lambda: mk.EventModel({"v": mk.Vector(range(3), 2, total=9)}), "no state meets"),
        (lambda: mk.EventModel({"v": mk.Vector(range(3), 2)}, start={"v": (1, 2, 3)}), "3 positions for 'v'"),
        (lambda: mk.Vector(range(3), 0), "from 1 to"),
    ],
)
def test_mistakes(make, message):
    with pytest.raises(mk.ModelError, match=message):
        make()


def test_distinct_rows_of_any_kind():
    generator = np.random.default_rng(0)
    few = [generator.choice([-128, 0, 127], 500).astype(np.int8), generator.choice([0.5, 2], 500)]
    wide = [generator.integers(2, size=500) * 2**23 for _ in range(4)]
    for columns in (few, [*wide, np.array([*"ab"] * 250, object)], []):
        numbers, examples = distinct(columns, 500)
        assert all((column[examples][numbers] == column).all() for column in columns)
        assert len(examples) == max(len(set(zip(*columns, strict=True))), 1)


def test_the_marginal_of_a_vector_is_over_its_positions():
    coins = mk.EventModel({"v": mk.Vector([0, 1], 2)}, time="discrete")
    coins.step("toss", draw={"d": [0.25, 0.75]}, to=lambda s, a, w: {"v": [w.d, s.v[:, 0]]})
    assert mk.solve(coins.build()).steady_state().marginal("v")[1, 1] == pytest.approx(0.75**2)


@pytest.mark.parametrize(
    ("states", "options", "message"),
    [
        ({"x": range(10**30)}, {}, "'x' has too many values.*Unbounded"),
        ({"x": range(10**30)}, {"start": 0, "reachable": True}, "'x' has too many values"),
        ({"x": itertools.count()}, {}, "'x' has too many values"),
        ({"x": mk.Vector(range(10**30), 2, total=3)}, {}, "too many values"),
        ({"x": [0]}, {"actions": range(10**30)}, "'action' has too many values"),
        ({"x": range(10**30, 10**30 + 2)}, {"start": 10**30, "reachable": True}, "64 bits"),
        ({"x": range(10**15), "y": range(10**15)}, {}, r"about 10\^30 states is beyond"),
        ({"x": range(10**18)}, {}, r"about 10\^18 states is beyond"),
        ({"x": mk.Vector(range(10**17), 2, total=3)}, {}, r"about 10\^17 states is beyond"),
    ],
)
def test_variables_beyond_any_machine(states, options, message):
    with pytest.raises(mk.ModelError, match=message):
        mk.EventModel(states, **options).build()
