import numpy as np
import pytest

import mdpkit as mk
from mdpkit import gallery


def tossing():
    """At wear 1 a coin decides on replacing. Wear comes at the rate 0.5, and wear 2 is always replaced."""
    return gallery.machine_replacement(worn_out=2), {0: "keep", 1: {"keep": 0.25, "replace": 0.75}, 2: "replace"}


@pytest.mark.parametrize("clock", [None, 0.5, 40])
def test_a_draw_is_made_at_each_decision_whatever_the_clock(clock):
    model, policy = tossing()
    model = model if clock is None else model.uniformize(clock)
    solution = mk.evaluate(model, policy)
    # A cycle has 2 units of time at wear 0, and with chance 1/4 another 2 at wear 1.
    assert solution.gain == pytest.approx((100 + 0.25 * 2 * 2) / 2.5)
    steady = solution.steady_state()
    assert steady.distribution == pytest.approx([0.8, 0.2, 0]) and steady.rate("replacement") == pytest.approx(0.4)
    assert steady.parts == pytest.approx({"running": 0.4, "replacement": 40})
    later = 0.5 / 0.6  # the discount over one stay
    fresh = later * (75 + 0.25 * (2 / 0.6 + later * 100)) / (1 - later * (0.75 + 0.25 * later))
    assert mk.evaluate(model, policy, mk.Discounted(rate=0.1)).value(0) == pytest.approx(fresh)
    for source in (solution, solution.chain):
        run = mk.simulate(source, 50_000, seed=1, confidence=0.999)
        assert solution.gain in run.gain and 0.2 in run.mean("wear") and 0.4 in run.rate("replace")
    path = mk.simulate(solution, 200, seed=1).path()
    assert set(path["wear"][path["event"] == "replacement"]) == {0} and set(path["action"][path["wear"] == 1]) == {
        "keep",
        "replace",
    }


def test_a_slow_action_takes_more_of_the_time():
    model = mk.CTMDP.from_arrays([[[0, 1], [1, 0]], [[0, 4], [1, 0]]], [[0, 1], [0, 0]])
    solution = mk.evaluate(model, [[0.5, 0.5], [1, 0]])
    assert solution.gain == pytest.approx(0.125 / (0.5 + 0.125 + 1))
    assert solution.chain.hitting_times(1)[0] == pytest.approx(0.625)
    assert solution.gain in mk.simulate(solution, 30_000, seed=0, confidence=0.999).gain
    with pytest.raises(mk.ModelError, match="stays are not exponential"):
        solution.chain.passage_time(1, 0)


def test_every_form_of_a_randomized_policy(tmp_path):
    model, policy = tossing()
    solution = mk.evaluate(model, policy)
    table, frame = solution.probabilities, solution.to_frame()
    assert table.tolist() == [[1, 0], [0.25, 0.75], [0, 1]] and frame["probability"].tolist() == [1, 0.25, 0.75, 1]
    mk.write(solution, tmp_path / "s.mdpkit")
    for form in (table, table.tolist(), frame, solution, lambda s: table[s.wear], mk.read(tmp_path / "s.mdpkit")):
        assert mk.evaluate(model, form).gain == solution.gain
    assert solution.plot().get_legend().get_texts()[-1].get_text() == "drawn at random"
    assert solution.plot(kind="probability").lines[0].get_ydata().tolist() == [0, 0.75, 1]
    for wrong, message in (([[1, 0], [0.5, 0.4], [0, 1]], "sum to 0.9"), ([[0.5, 0.5]] * 3, "where it is not allowed")):
        with pytest.raises(mk.ModelError, match=message):
            mk.evaluate(model, wrong)


@pytest.mark.parametrize(
    "criterion", [mk.Average(), mk.Discounted(0.9), mk.FiniteHorizon(5), mk.Reach((0, 0)), mk.Total((0, 0))], ids=repr
)
def test_in_discrete_time_it_is_the_average_of_the_matrices(criterion):
    model = gallery.car_rental(capacity=3, most_moved=1)
    chances = model.allowed * np.random.default_rng(0).random(model.allowed.shape)
    chances /= chances.sum(axis=1, keepdims=True)
    matrix = sum(each.toarray() * chances[:, [action]] for action, each in enumerate(model.transitions))
    chain = mk.MarkovChain(
        matrix, states=model.states, rewards=(chances * np.where(model.allowed, model.rewards, 0)).sum(axis=1)
    )
    ours, truth = mk.evaluate(model, chances, criterion), mk.solve(chain, criterion)
    assert (
        ours.gain == pytest.approx(truth.gain)
        if criterion == mk.Average()
        else ours.values == pytest.approx(truth.values)
    )
