"""Options, limits, refusals and hard numerical cases of solve and evaluate."""

import pickle
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp

import mdpkit as mk
from benchmarks import workloads
from mdpkit.cores import core
from mdpkit.linalg.systems.system import Classes
from mdpkit.solvers.algorithms.linear_programming import optimal_basis
from mdpkit.solvers.engine.answer import Answer
from mdpkit.solvers.engine.monitor import Monitor
from mdpkit.solvers.engine.tolerance import Tolerance
from mdpkit.solvers.objectives import objective_of
from mdpkit.solvers.solving import fitting_methods
from mdpkit.solvers.strategies import long_arithmetic
from tests.solvers.exact import awkward_arrays, best, distance, earned


@pytest.fixture(scope="module")
def queue():
    return mk.MDP.from_arrays(*workloads.tandem(9, 2))


def walk(up):
    """A walk on a line that stays put at its ends."""
    states = np.arange(len(up))
    targets = np.r_[np.minimum(states + 1, states[-1]), np.maximum(states - 1, 0)]
    return sp.csr_array((np.r_[up, 1 - up], (np.tile(states, 2), targets)))


def test_limits_raise_with_the_best_result_so_far(queue):
    truth = mk.solve(queue).gain
    with pytest.raises(mk.ConvergenceError, match="max_iterations=50") as caught:
        mk.solve(queue, method="relative_value_iteration", max_iterations=50)
    result = pickle.loads(pickle.dumps(caught.value)).result
    assert result.iterations == len(result.history) == 50
    assert 1e-6 < abs(result.gain - truth) <= result.error_bound
    for method in ("policy_iteration", "linear_programming"):
        with pytest.raises(mk.ConvergenceError, match="time limit"):
            mk.solve(mk.MDP.from_arrays(*workloads.tandem(20, 2)), method=method, time_limit=1e-9)


def test_callback_sees_every_step_and_may_interrupt(queue):
    steps = []
    assert mk.solve(queue, callback=steps.append).history == tuple(steps)
    assert [step.iteration for step in steps] == list(range(1, len(steps) + 1))

    def interrupt(step):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        mk.solve(queue, callback=interrupt)


def test_progress_is_shown_on_request_and_erased(queue, capsys):
    mk.solve(queue)
    assert capsys.readouterr().err == ""
    mk.solve(queue, progress=True)
    shown = capsys.readouterr().err
    assert "solving: iteration 1," in shown and shown.endswith(" \r")


@pytest.mark.parametrize("criterion", [mk.Average(), mk.Discounted(0.99)], ids=repr)
def test_warm_starts_save_the_work(queue, criterion):
    cold = mk.solve(queue, criterion, "policy_iteration")
    assert cold.iterations > 2
    assert mk.solve(queue, criterion, initial_policy=cold.policy).iterations == 1
    for method in fitting_methods(criterion):
        assert mk.solve(queue, criterion, method, warm_start=cold).iterations == 1


@pytest.mark.parametrize("criterion", [mk.Average(), mk.Discounted(0.9)], ids=repr)
def test_unreachable_tolerance_is_reported(queue, criterion):
    for method in ["auto", *fitting_methods(criterion)]:
        with pytest.raises(mk.ConvergenceError, match="float64") as caught:
            mk.solve(queue, criterion, method, rtol=1e-20)
        assert caught.value.result.error_bound < 1e-11
        assert caught.value.result.iterations < 10_000


@pytest.mark.parametrize("method", ["auto", *fitting_methods(mk.Average())])
def test_gain_of_zero(method):
    solution = mk.solve(mk.MDP.from_arrays([[[0.7, 0.3], [0.1, 0.9]]], [0.3, -0.1]), method=method)
    assert abs(solution.gain) <= solution.error_bound < 1e-14


def test_tiny_gain_keeps_its_digits():
    size = 20
    solution = mk.solve(mk.MDP.from_arrays([walk(np.full(size, 0.25))], np.arange(size) == size - 1))
    assert solution.gain == pytest.approx(2 / (3**size - 1), rel=1e-8)


def test_blocks_coupled_by_1e_14():
    rates = np.array([[[0, 1, 0, 0], [2, 0, 1e-14, 0], [0, 0, 0, 3], [2e-14, 0, 1, 0]]] * 2)
    rates[1, 1, 2] = 5e-14
    rewards = np.array([[1, 1], [2, 1.9], [7, 7], [3, 3]])
    solution = mk.solve(mk.CTMDP.from_arrays(rates, rewards))
    assert distance(solution.gains, best(rates, rewards, np.ones((4, 2)), mk.Average())) <= solution.error_bound < 1e-7
    assert solution.policy[1] == 1


def test_wells_too_deep_for_float64():
    up = np.r_[np.full(100, 0.25), np.full(99, 0.75)]
    weights = [Fraction(1)]
    for state in range(len(up) - 1):
        weights.append(weights[-1] * Fraction(up[state]) / (1 - Fraction(up[state + 1])))
    solution = mk.solve(mk.MDP.from_arrays([walk(up)], np.arange(len(up))))
    exact = sum(state * weight for state, weight in enumerate(weights)) / sum(weights)
    assert abs(Fraction(solution.gain) - exact) <= solution.error_bound < 1e-10
    assert "long numbers" in solution.reason


def test_ruin_that_takes_astronomically_long():
    matrix = walk(np.r_[np.full(100, 0.75), 0.5, np.full(100, 0.25)]).tolil()
    matrix[0], matrix[200] = np.eye(201)[0], np.eye(201)[200]
    total = mk.solve(mk.MDP.from_arrays([matrix], np.eye(201)[199] * 0.25), mk.Total())
    average = mk.solve(mk.MDP.from_arrays([matrix], np.eye(201)[200]))
    assert total.values[100] == pytest.approx(0.5, abs=total.error_bound) and total.error_bound < 1e-8
    assert average.gains[[0, 100, 200]] == pytest.approx([0, 0.5, 1], abs=average.error_bound)


def test_long_numbers_agree_with_enumeration():
    for seed in range(60):
        rates, rewards, allowed = awkward_arrays(np.random.default_rng(seed), stiff=True)
        model = mk.CTMDP.from_arrays(rates, rewards, allowed)
        problem = objective_of(model, mk.Average()).operator().problem
        problem = replace(problem, classes=Classes(np.arange(len(allowed))))  # any state may have a gain of its own
        first = Answer(np.zeros(len(allowed)), problem.pairs.starts[:-1], None, np.inf)
        result = long_arithmetic.solve_with_long_numbers(problem, first, Tolerance(0, 1e-300), Monitor())
        truth = best(rates, rewards, allowed, mk.Average())
        assert distance(result.gains, truth) <= result.bound + 1e-45
        assert (
            distance(earned(rates, rewards, core(model).layout.pair_actions[result.rows], mk.Average()), truth)
            <= result.bound + 1e-45
        )


@pytest.mark.parametrize(
    ("transitions", "rewards", "gain"),
    [
        ([[[0, 1], [1, 0]], np.eye(2), np.eye(2)], [[1, 5, 2], [0, 1, 4]], 5),
        (
            [
                [[0, 0, 1, 0], [0, 1, 0, 0], [0, 0.5, 0, 0.5], [0, 0, 0, 1]],
                [[0.5, 0, 0, 0.5], [0.5, 0, 0.5, 0], [1, 0, 0, 0], [1, 0, 0, 0]],
            ],
            [[2, 1], [2, 2], [0, 0], [1, 0]],
            2,
        ),
    ],
)
def test_split_policies_on_the_way(transitions, rewards, gain):
    solution = mk.solve(mk.MDP.from_arrays(transitions, rewards), method="policy_iteration", max_iterations=10)
    assert solution.gain == pytest.approx(gain)


def test_multichain_bias_solves_the_evaluation_equations():
    matrix = np.array([[0, 1, 0, 0], [1, 0, 0, 0], [0, 0, 1, 0], [0.25, 0, 0.25, 0.5]])
    rewards = np.array([1, 3, 7, 0])
    solution = mk.solve(mk.MDP.from_arrays([matrix], rewards))
    assert solution.gains == pytest.approx([2, 2, 7, 4.5])
    assert solution.gains + solution.values == pytest.approx(rewards + matrix @ solution.values)


@pytest.mark.parametrize("criterion", [mk.Average(), mk.Discounted(0.9)], ids=repr)
def test_the_linear_program_alone_finds_the_best_policy(criterion):
    for seed in range(60):
        weights, rewards, allowed = awkward_arrays(np.random.default_rng(seed))
        if isinstance(criterion, mk.Average):  # the program is only given states that communicate
            weights[0], allowed[:, 0] = np.roll(np.eye(len(allowed)), 1, axis=1), True
        model = mk.MDP.from_arrays(weights, rewards, allowed)
        problem = objective_of(model, criterion).operator().problem
        policy = core(model).layout.pair_actions[optimal_basis(problem, np.zeros(len(allowed)))]
        loss = distance(earned(weights, rewards, policy, criterion), best(weights, rewards, allowed, criterion))
        assert loss <= 1e-12 * np.abs(rewards).max()


def test_advantages_are_action_values_less_the_chosen_one():
    transitions, rewards = workloads.garnet(30, actions=3, successors=4)
    solution = mk.solve(mk.MDP.from_arrays(transitions, rewards, sense="min"), mk.Discounted(0.8))
    expected = rewards + 0.8 * np.column_stack([matrix @ solution.values for matrix in transitions])
    assert solution.advantages() == pytest.approx(expected - solution.values[:, None], abs=1e-9)


def test_policy_in_every_form():
    model = mk.gallery.service_rate_control()
    (state,), (action,) = model.states.variables, model.actions.variables
    labels = list(model.actions)
    indices = np.where(model.states.variables[state] > 3, 2, 0)
    for policy in (
        indices,
        indices.tolist(),
        lambda s: np.where(s[state] > 3, labels[2], labels[0]),
        lambda s: {action: np.where(s[state] > 3, labels[2], labels[0])},
        {label: labels[index] for label, index in zip(model.states, indices, strict=True)},
    ):
        assert mk.evaluate(model, policy).policy.tolist() == indices.tolist()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda m: mk.solve(m, method="value_iteration"),
            "does not suit Average.*relative_value_iteration, policy_iteration",
        ),
        (lambda m: mk.solve(m, mk.FiniteHorizon(2), "policy_iteration"), "are auto, value_iteration$"),
        (lambda m: mk.solve(m, method="policy_iter"), "did you mean 'policy_iteration'"),
        (lambda m: mk.solve(m, 0.9), "criterion must be"),
        (lambda m: mk.solve(m, rtol=0), "not both zero"),
        (lambda m: mk.solve(m, max_iterations=0), "must be positive"),
        (lambda m: mk.solve(m, warm_start=[1, 2, 3]), "warm_start gave shape"),
        (lambda m: mk.solve(m, mk.Discounted(rate=0.1)), "discrete time"),
        (lambda m: mk.solve(m, mk.Discounted(0.5)).gain, "only Average"),
        (lambda m: mk.solve(m, mk.FiniteHorizon(2)).steady_state(), "no chain"),
        (lambda m: mk.solve(m, mk.Total()), "from state 0 is unbounded"),
        (lambda m: mk.solve(mk.MDP.from_arrays([[[0, 1], [1, 0]]], [1, -1]), mk.Total()), "cancel"),
        (lambda m: mk.solve(mk.EventModel({"x": [0]})), r"build\(\) first"),
        (lambda m: mk.evaluate(m, [0, 1]), "takes action 1 in state 1, where it is not allowed"),
        (lambda m: mk.evaluate(m, [0]), "one action for each of 2"),
        (lambda m: mk.evaluate(m, {0: 0}), "no action for state 1"),
        (lambda m: mk.Discounted(1.5), "below 1, not 1.5"),
        (lambda m: mk.Discounted(0.5, rate=1), "factor.*or a rate"),
        (lambda m: mk.FiniteHorizon(2.5), "whole number"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(mk.ModelError, match=message):
        call(mk.MDP.from_arrays([[[0, 1], [1, 0]]] * 2, [[1, 2], [0, -np.inf]]))


def test_a_huge_penalty_excuses_no_failure():
    model = mk.MDP.from_arrays([[[1, 0, 0], [0, 1, 0], [1, 0, 0]]], [1, 0, -1e9])
    with pytest.raises(mk.ConvergenceError, match="depends on the start"):
        mk.solve(model, method="relative_value_iteration")
    assert mk.solve(model).gains.tolist() == [1, 0, 1]


@pytest.mark.parametrize("criterion", [mk.Average(), mk.Total()], ids=repr)
def test_frozen_lake_where_a_policy_can_linger_for_ages(criterion):
    side = 32
    states, (x, y) = np.arange(side**2), np.divmod(np.arange(side**2), side)
    goal = 1.0 * (states == states[-1])
    ends = (np.random.default_rng(1).random(len(states)) < 0.1) | (goal == 1)
    steps = [
        sp.eye_array(len(states), format="csr")[
            np.where(ends, states, np.clip(x + right, 0, side - 1) * side + np.clip(y + up, 0, side - 1))
        ]
        for right, up in [(0, 1), (1, 0), (0, -1), (-1, 0)]
    ]
    moves = [0.8 * steps[way] + 0.1 * steps[way - 1] + 0.1 * steps[way - 3] for way in range(4)]
    chances, stacked = goal, sp.vstack(moves)
    for _ in range(20_000):
        chances = (stacked @ chances).reshape(4, -1).max(axis=0)
    is_total = isinstance(criterion, mk.Total)
    rewards = np.column_stack([~ends * (move @ goal) for move in moves]) if is_total else goal
    solution = mk.solve(mk.MDP.from_arrays(moves, rewards), criterion)
    assert (solution.values + goal if is_total else solution.gains) == pytest.approx(chances, abs=2e-8)


@pytest.mark.parametrize("criterion", [mk.Average(), mk.Total(), mk.Discounted(0.9999)], ids=repr)
def test_news_of_a_far_goal_does_not_spread_one_state_an_iteration(criterion):
    size = 3000
    left, right = walk(np.r_[np.zeros(size - 1), 1]), walk(np.ones(size))
    for matrix in (left, right):
        matrix.eliminate_zeros()
    model = mk.MDP.from_arrays([left, right], np.r_[-np.ones(size - 1), 0])
    assert mk.solve(model, criterion, max_iterations=20).policy[:-1].all()


def test_one_action_for_all_states():
    line = mk.gallery.tandem_queues(buffer=3)
    index = line.actions.index((0.7, 1.6))
    for policy in ((0.7, 1.6), {"speed1": 0.7, "speed2": 1.6}, [{"speed1": 0.7, "speed2": 1.6}] * 16):
        assert mk.evaluate(line, policy).policy.tolist() == [index] * 16
