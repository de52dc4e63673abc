"""Published answers, and inputs that other tools get wrong."""

import tracemalloc

import mdptoolbox.example
import numpy as np
import pytest
import scipy.sparse as sp

import mdpkit as mk
from benchmarks import workloads
from mdpkit.solvers.solving import fitting_methods

AVERAGE_METHODS = ["auto", *fitting_methods(mk.Average())]
DISCOUNTED_METHODS = ["auto", *fitting_methods(mk.Discounted(0.9))]


def swap(chance):
    return mk.MDP.from_arrays([[[1 - chance, chance], [chance, 1 - chance]]], [1, 0])


@pytest.mark.parametrize("method", DISCOUNTED_METHODS)
@pytest.mark.parametrize(
    ("example", "factor", "values"),
    [
        (mdptoolbox.example.forest, 0.9, [26.244, 29.484, 33.484]),
        (mdptoolbox.example.forest, 0.96, [74.6496, 78.1056, 82.1056]),
        (mdptoolbox.example.small, 0.9, [42.4418604651163, 36.0465116279070]),
    ],
)
def test_published_discounted_values(example, factor, values, method):
    solution = mk.solve(mk.MDP.from_arrays(*example()), mk.Discounted(factor), method)
    assert solution.values == pytest.approx(values, abs=solution.error_bound + 1e-13)
    assert solution.error_bound <= 1e-8 * max(values)


@pytest.mark.parametrize("method", AVERAGE_METHODS)
def test_published_gains(method):
    for arrays, gain in [
        (mdptoolbox.example.forest(), 3.24),
        (mdptoolbox.example.forest(S=10), 1.549681956),
        (mdptoolbox.example.small(), 35 / 9),
    ]:
        assert mk.solve(mk.MDP.from_arrays(*arrays), method=method).gain == pytest.approx(gain, rel=1e-8)


@pytest.mark.parametrize("buffer", [50, 200, 1000])
def test_service_rate_control_of_puterman_and_chan(buffer):
    queue = mk.EventModel({"jobs": range(buffer + 1)}, {"level": [1, 2, 3]}, "min", time="discrete")
    queue.event("arrival", probability=0.2, when=lambda s: s.jobs < buffer, to=lambda s: {"jobs": s.jobs + 1})
    queue.event(
        "service", probability=lambda s, a: a.level / 5, when=lambda s: s.jobs > 0, to=lambda s: {"jobs": s.jobs - 1}
    )
    queue.flow("cost", lambda s, a: s.jobs**2 + 5 * a.level**3)
    solution = mk.solve(queue.build())
    assert solution.gain == pytest.approx(19.4247, abs=5e-5)
    assert [solution.action(jobs) for jobs in range(40)] == [1] * 3 + [2] * 6 + [3] * 31


@pytest.mark.parametrize("method", AVERAGE_METHODS)
def test_howards_taxi(method):
    sixteenths = [
        [[8, 4, 4], [8, 0, 8], [4, 4, 8]],
        [[1, 12, 3], [1, 14, 1], [2, 12, 2]],
        [[4, 2, 10], [0, 0, 0], [12, 1, 3]],
    ]
    fares = [
        [[10, 4, 8], [14, 0, 18], [10, 2, 8]],
        [[8, 2, 4], [8, 16, 8], [6, 4, 2]],
        [[4, 6, 4], [0, 0, 0], [4, 0, 8]],
    ]
    allowed = [[1, 1, 1], [1, 1, 0], [1, 1, 1]]
    solution = mk.solve(mk.MDP.from_arrays(np.array(sixteenths) / 16, fares, allowed), method=method)
    assert solution.gain == pytest.approx(1588 / 119, abs=solution.error_bound + 1e-14)
    assert solution.policy.tolist() == [1, 1, 1]


@pytest.mark.parametrize(
    ("arrays", "gain", "digit", "choice"),
    [
        (lambda: workloads.rental(2000), 98637.01684, 1e-5, "banded LU"),
        (lambda: workloads.tandem(199, 2), -10.291962517, 1e-9, "multigrid"),
        (lambda: workloads.tandem(45, 3), -19.674849, 1e-6, "multigrid"),
        (lambda: workloads.garnet(100_000), 0.913490, 1e-6, "mixes fast"),
    ],
    ids=["rental", "tandem2", "tandem3", "garnet"],
)
def test_benchmark_workloads(arrays, gain, digit, choice):
    solution = mk.solve(mk.MDP.from_arrays(*arrays()))
    assert solution.gain == pytest.approx(gain, abs=digit + solution.error_bound)
    assert choice in solution.reason


@pytest.mark.parametrize("method", AVERAGE_METHODS)
@pytest.mark.parametrize("chance", [1, 1e-4, 1e-14])
def test_periodic_and_slow_swaps(chance, method):
    assert mk.solve(swap(chance), method=method).gain == pytest.approx(0.5, rel=1e-8)


def test_two_absorbing_states():
    solution = mk.solve(swap(0))
    assert solution.gains.tolist() == [1, 0]
    with pytest.raises(mk.ModelError, match=r"0 from state 1, 1 from state 0; read \.gains"):
        _ = solution.gain
    with pytest.raises(mk.ModelError, match="2 closed classes"):
        solution.steady_state()
    assert [solution.steady_state(start).distribution.tolist() for start in (0, 1)] == [[1, 0], [0, 1]]


@pytest.mark.parametrize("reward", [0, 7])
def test_equal_rewards_and_identical_actions_settle_at_once(reward):
    matrix = np.random.default_rng(0).dirichlet(np.ones(6), 6)
    model = mk.MDP.from_arrays([matrix] * 3, np.full((6, 3), reward))
    for criterion in (mk.Average(), mk.Discounted(0.5)):
        for method in fitting_methods(criterion):
            solution = mk.solve(model, criterion, method)
            assert solution.iterations == 1
            assert solution.policy.tolist() == [0] * 6 or method == "linear_programming"
    assert mk.solve(model).gain == reward


@pytest.mark.parametrize("method", DISCOUNTED_METHODS)
def test_extreme_discounts(method):
    with pytest.raises(mk.ModelError, match=r"Average.*Total"):
        mk.Discounted(1)
    assert mk.solve(swap(1), mk.Discounted(0), method).values == pytest.approx([1, 0], abs=1e-8)
    factor = 0.999999
    exact = np.array([1, factor]) / ((1 - factor) * (1 + factor))
    assert mk.solve(swap(1), mk.Discounted(factor), method).values == pytest.approx(exact, rel=1e-8)


def grid_world(side, where=None):
    world = mk.EventModel({"x": range(side), "y": range(side)}, ["north", "east", "south", "west"], time="discrete")

    def move(s, a):
        x = np.clip(s.x + (a.action == "east") - (a.action == "west"), 0, side - 1)
        return {"x": x, "y": np.clip(s.y + (a.action == "north") - (a.action == "south"), 0, side - 1)}

    world.event("move", probability=1, when=lambda s: (s.x + s.y > 0) & (True if where is None else where(s)), to=move)
    world.flow("step", lambda s: -1 * (s.x + s.y > 0))
    return world.build()


@pytest.mark.parametrize("method", ["auto", *fitting_methods(mk.Total())])
def test_grid_world_without_discount(method):
    solution = mk.solve(grid_world(12), mk.Total(), method)
    variables = solution.model.states.variables
    assert solution.values == pytest.approx(-variables["x"] - variables["y"], abs=solution.error_bound)
    with pytest.raises(mk.ModelError, match=r"total from state \(x=2, y=3\) is unbounded"):
        mk.solve(grid_world(5, lambda s: (s.x != 2) | (s.y != 3)), mk.Total(), method)


@pytest.mark.parametrize("method", ["auto", *fitting_methods(mk.Total())])
def test_free_loop_tied_with_the_way_out(method):
    loop, leave = [[0, 1, 0], [1, 0, 0], [0, 0, 1]], [[1, 0, 0], [0, 0, 1], [0, 0, 1]]
    model = mk.MDP.from_arrays([loop, leave], [[0, 0], [0, 5], [0, 0]])
    solution = mk.solve(model, mk.Total(), method)
    assert solution.values == pytest.approx([5, 5, 0])
    assert solution.policy[:2].tolist() == [0, 1]


def test_unavailable_actions():
    transitions = [[[0, 1], [1, 0]], [[1, 0], [0, 0]]]
    by_mask = mk.MDP.from_arrays(transitions, [[0, 1], [4, np.nan]], [[True, True], [True, False]])
    by_reward = mk.MDP.from_arrays(transitions, [[0, 1], [4, -np.inf]])
    assert mk.solve(by_mask).gain == mk.solve(by_reward).gain == pytest.approx(2)
    with pytest.raises(mk.ModelError, match=r"action 1 in state 1 sum to 0, not 1.*`allowed`"):
        mk.MDP.from_arrays(transitions, [[0, 1], [4, 0]])


def test_rows_that_nearly_sum_to_one():
    exact = np.random.default_rng(1).dirichlet(np.ones(60), 60)
    for rough in (exact.astype(np.float32), exact.round(6)):
        kept = mk.MDP.from_arrays([rough], np.arange(60)).transitions[0]
        assert kept.sum(axis=1) == pytest.approx(np.ones(60), abs=1e-15)
    with pytest.raises(mk.ModelError, match=r"action 'repair' in state \(age=3\) sum to 0.9, not 1"):
        mk.MDP.from_arrays([[[0.9]]], [0], states={"age": [3]}, actions=["repair"])


def test_every_matrix_type_gives_one_answer_and_is_left_unchanged():
    walk, jump = np.array([[0.5, 0.5, 0], [0, 0.5, 0.5], [1, 0, 0]]), np.array([[0, 0, 1], [1, 0, 0], [0, 1, 0]])
    rewards = np.array([[1, 0], [0, 2], [5, 1]])
    expected = mk.solve(mk.MDP.from_arrays(np.array([walk, jump]), rewards), mk.Discounted(0.9)).values

    def repeated(matrix):
        rows, columns = np.nonzero(matrix)
        return sp.coo_array((np.tile(matrix[rows, columns] / 2, 2), (np.tile(rows, 2), np.tile(columns, 2))))

    forms = [
        np.array,
        np.ndarray.tolist,
        sp.csr_matrix,
        sp.csr_array,
        sp.csc_array,
        sp.lil_matrix,
        sp.dok_array,
        repeated,
    ]
    for first in forms:
        for second in forms:
            given = [first(walk), second(jump)]
            before = [repr(matrix) for matrix in given]
            assert (mk.solve(mk.MDP.from_arrays(given, rewards), mk.Discounted(0.9)).values == expected).all()
            assert [repr(matrix) for matrix in given] == before
    rough = sp.csr_array(walk * 0.999999)
    mk.MDP.from_arrays([rough], [1, 2, 3])
    assert (rough.toarray() == walk * 0.999999).all()


def test_one_reward_a_state_when_states_and_actions_are_as_many():
    assert mk.MDP.from_arrays([np.eye(2)] * 2, [3, 4]).rewards.tolist() == [[3, 3], [4, 4]]


def test_a_large_sparse_model_is_never_made_dense():
    size = 100_000
    cycle = sp.csr_array((np.ones(size), (np.arange(size), (np.arange(size) + 1) % size)))
    tracemalloc.start()
    model = mk.MDP.from_arrays([cycle], [cycle])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < size**2 / 100
    assert mk.solve(model).gain == 1


def test_labels_and_indices_never_mix():
    model = mk.MDP.from_arrays([np.eye(2), [[0, 1], [1, 0]]], [[0, 0], [1, 0]], states=[1, 2], actions=[1, 2])
    solution = mk.solve(model)
    assert solution.policy.tolist() == [1, 0]
    assert [solution.action(1), solution.action(2)] == [2, 1]
    assert solution.steady_state().probability(2) == 1
    assert mk.evaluate(model, {1: 2, 2: 1}).policy.tolist() == [1, 0]
    with pytest.raises(mk.ModelError, match="unknown state 0"):
        solution.action(0)
    with pytest.raises(mk.ModelError, match="action index 2"):
        mk.evaluate(model, [2, 1])


@pytest.mark.parametrize("method", AVERAGE_METHODS)
def test_smallest_models(method):
    single = mk.solve(mk.MDP.from_arrays([[[1]], [[1]]], [[2, 3]]), method=method)
    assert (single.gain, single.policy.tolist(), single.steady_state().distribution.tolist()) == (3, [1], [1])
    assert mk.solve(swap(0.25), method=method).steady_state().distribution.tolist() == [0.5, 0.5]


def test_state_without_action_and_repeated_pair_are_refused_by_name():
    import pandas as pd

    with pytest.raises(mk.ModelError, match="state 'last' has no allowed action"):
        mk.MDP.from_arrays([np.eye(2)], [1, 1], [[True], [False]], states=["first", "last"])
    with pytest.raises(mk.ModelError, match="action 'go' appears more than once"):
        mk.MDP.from_arrays([np.eye(2)] * 2, [1, 1], actions=["go", "go"])
    rows = pd.DataFrame(
        [["a", "go", "a", 1, 0]] * 2, columns=["state", "action", "next_state", "probability", "reward"]
    )
    with pytest.raises(mk.ModelError, match=r"'go'.*'a'|'a'.*'go'"):
        mk.read(rows)
