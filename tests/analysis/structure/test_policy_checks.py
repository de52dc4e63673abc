import numpy as np
import pytest

import mdpkit as mk
from mdpkit import gallery
from mdpkit.analysis import Structure
from tests.analysis.examples import forest, rental, service_rates


def one_shot(rewards, **labels):
    """Every action leads to the first state, so the rewards are the action values."""
    size, count = np.shape(rewards)
    return mk.MDP.from_arrays([np.eye(size)[[0] * size]] * count, rewards, **labels)


@pytest.mark.parametrize("criterion", [mk.Average(), mk.Discounted(rate=0.05)])
@pytest.mark.parametrize("uniformized", [False, True])
def test_rental_along_a_derived_variable(criterion, uniformized):
    check = Structure(mk.solve(rental().uniformize(40) if uniformized else rental(), criterion))
    assert check.threshold("return", along="stock", where={"expanded": 1}).threshold == 6
    assert check.threshold("expand", along="stock").thresholds == [
        {"expanded": 0, "threshold": 0},
        {"expanded": 1, "threshold": None},
    ]
    assert check.hysteresis("expanded", along="stock").thresholds == [{"up": 0, "down": 6}]
    assert check.hysteresis("expanded", along="rented").thresholds == [{"up": 30, "down": 29}]
    assert check.takes("keep", where=lambda s: (s.expanded == 0) & (s.stock > 0))
    assert check.takes("keep", where={"expanded": 0}).states == [(0, 30, 0)]
    assert check.threshold("return", along="stock", side="below").status == "fails"


def test_margin_is_the_smallest_advantage():
    solution = mk.solve(service_rates(), rtol=1e-12)
    verdict = Structure(solution).monotone_policy(along="jobs")
    assert verdict.to_frame().to_numpy().tolist() == [[1, 0, 2], [2, 3, 8], [3, 9, 50]]
    assert verdict.margin == pytest.approx(np.sort(solution.advantages(), axis=1)[:, 1].min(), abs=1e-7)
    assert verdict.uncertainty < 1e-7


def test_a_rough_solve_gives_the_same_verdict():
    rough = mk.solve(service_rates(), method="relative_value_iteration", rtol=50)
    assert rough.action(9) != 3 or rough.action(3) != 2 or rough.action(50) != 3
    assert Structure(rough).threshold(3, along="jobs").threshold == 9


def test_truncation_breaks_a_structure_until_it_is_excluded():
    solution = mk.solve(gallery.priority_scheduling(buffer=24))
    both_waiting = lambda s: (s.class1 > 0) & (s.class2 > 0)  # noqa: E731
    verdict = Structure(solution).takes(1, where=both_waiting)
    assert verdict.status == "fails"
    assert "cut-off" in repr(verdict)
    assert Structure(solution, exclude=lambda s: (s.class1 > 10) | (s.class2 > 10)).takes(1, where=both_waiting)


def test_equal_queues_join_the_shorter_one():
    solution = mk.solve(gallery.parallel_queues(service_rates=(1, 1), buffer=25))
    check = Structure(solution, exclude=lambda s: np.maximum(s.queue1, s.queue2) > 8)
    verdict = check.switching_curve(2, along="queue1", across="queue2")
    assert "above a threshold in queue1 that is increasing in queue2" in verdict.claim
    assert all((row["threshold"] or row["queue2"]) - row["queue2"] in (0, 1) for row in verdict.thresholds)
    assert abs(verdict.margin) <= verdict.uncertainty < 1e-9
    assert check.takes(1, where=lambda s: s.queue1 <= s.queue2)
    assert check.takes(2, where=lambda s: s.queue1 >= s.queue2)
    assert check.switching_curve(2, along="queue1", across="queue2", direction="decreasing").status == "fails"


def test_inventory_has_the_s_and_s_of_its_policy():
    solution = mk.solve(gallery.inventory(mean_demand=4, capacity=35))
    frame = solution.to_frame().query("order > 0")
    (target,) = set(frame["stock"] + frame["order"])
    assert Structure(solution).order_up_to(along="stock").thresholds == [{"s": frame["stock"].max(), "S": target}]
    assert Structure(solution).monotone_policy(along="stock", of=lambda s, a: s.stock + a.order).status == "fails"


def test_hysteresis_read_from_the_transitions():
    """Turning the server on or off costs 10, so it runs until the queue is empty and waits for several jobs."""
    model = mk.EventModel({"jobs": range(31), "on": [False, True]}, {"run": [False, True]}, "min", time="discrete")
    model.event("arrival", probability=0.3, to=lambda s, a: {"jobs": np.minimum(s.jobs + 1, 30), "on": a.run})
    model.event("other", probability=0.7, to=lambda s, a: {"jobs": np.maximum(s.jobs - a.run, 0), "on": a.run})
    model.flow("cost", lambda s, a: 0.5 * s.jobs + 6 * a.run + 10 * (a.run != s.on))
    solution = mk.solve(model.build())
    up = min(jobs for jobs in range(31) if solution.action((jobs, False)))
    assert up > 1
    assert Structure(solution).hysteresis("on", along="jobs").thresholds == [{"up": up, "down": 0}]


def test_names_the_exception_and_whether_it_is_visited():
    solution = mk.solve(one_shot([[1, 0], [0, 2], [0, 2], [0, 2], [0.25, 0]]))
    verdict = Structure(solution).threshold(1, along="state", side="above")
    assert (verdict.status, verdict.states, verdict.margin) == ("fails", [4], pytest.approx(-0.25))
    assert verdict.to_frame().to_dict("records") == [{"state": 4, "action": 0, "recurrent": False}]
    with pytest.raises(mk.ModelError, match="no threshold"):
        _ = verdict.threshold
    assert Structure(solution, exclude=[4]).threshold(1, along="state").threshold == 1
    assert Structure(solution, tolerance=0.3).threshold(1, along="state").threshold == 1
    assert Structure(solution, tolerance=0.2).threshold(1, along="state").status == "fails"


def test_recurrent_only():
    coin = [[0.5, 0.5, 0]] * 3
    solution = mk.solve(mk.MDP.from_arrays([coin, coin], [[1, 0], [0, 1], [1, 0]]))
    assert Structure(solution).threshold(1, along="state").status == "fails"
    assert Structure(solution, recurrent_only=True).threshold(1, along="state").threshold == 1


def test_a_tiny_real_difference_is_not_a_tie():
    verdict = Structure(mk.solve(one_shot([[1, 0], [1, 1 + 1e-11], [1, 0]]))).threshold(1, along="state")
    assert verdict.status == "fails"
    assert verdict.margin == pytest.approx(-1e-11, rel=1e-3)


def test_undecided_where_rounding_hides_the_answer():
    """State 3 is left once in 1e15 steps, so its value, and the worth of going there, are barely known."""
    stay = np.array([[1, 0, 0, 0], [1, 0, 0, 0], [1, 0, 0, 0], [1e-15, 0, 0, 1 - 1e-15]])
    go = stay.copy()
    go[1] = [0, 0, 0, 1]
    model = mk.MDP.from_arrays([stay, go], [[1, 0], [1, 1.01], [1, 0], [1, 0]])
    verdict = Structure(mk.solve(model)).threshold(1, along="state")
    assert verdict.status == "undecided"
    assert not verdict
    assert verdict.uncertainty > abs(verdict.margin)


def test_relative_values_that_are_not_unique_refute_nothing():
    """Staying pays 1 everywhere, and a move costs only once."""
    model = mk.MDP.from_arrays([np.eye(3), np.eye(3)[[1, 2, 0]]], [[1, 0]] * 3)
    check = Structure(mk.solve(model))
    assert check.takes(0)
    assert check.takes(1, where=[0]).status == "undecided"
    assert check.increasing("state").status == "undecided"


def test_an_action_that_lowers_the_gain_is_refuted():
    model = mk.MDP.from_arrays([np.eye(3)[[0, 0, 2]], np.eye(3)[[0, 2, 2]]], [[1, 1], [0, 100], [0, 0]])
    check = Structure(mk.solve(model))
    assert check.takes(0)
    assert check.takes(1).states == [1]
    assert check.takes(1).status == "fails"


def test_a_tied_loop_is_no_witness_for_a_total():
    model = mk.MDP.from_arrays([np.eye(2), [[0, 1], [0, 1]]], [[0, 1], [0, 0]])
    check = Structure(mk.solve(model, mk.Total()))
    assert check.takes(1)
    assert check.takes(0).status == "undecided"


def test_each_period_of_a_plan():
    solution = mk.solve(forest(), mk.FiniteHorizon(4))
    assert Structure(solution).takes(0)
    assert Structure(solution, period=3).threshold(1, along="state", side="above").status == "fails"
    assert Structure(solution, period=3).threshold(1, along="state").threshold == 1  # by the tie in state 0
    assert Structure(solution, period=3).takes(0).states == [1]


def test_a_given_policy_is_checked_as_it_is():
    assert Structure(mk.evaluate(forest(), [0, 1, 1])).threshold(1, along="state").threshold == 1
    assert Structure(mk.evaluate(forest(), [0, 1, 0])).threshold(1, along="state").status == "fails"


def test_labels_keep_their_order_and_stay_text():
    model = one_shot([[1, 0], [0, 1], [0, 1]], states={"wear": ["new", "<b>", "broken"]}, actions=["run", "fix"])
    verdict = Structure(mk.solve(model)).monotone_policy(along="wear", direction="increasing")
    assert verdict.thresholds[1] == {"action": "fix", "from": "<b>", "to": "broken"}
    assert "<b>" not in verdict._repr_html_()


def test_nothing_to_compare_is_not_a_pass():
    check = Structure(mk.solve(rental()))
    for verdict in (
        check.threshold("return", along="stock", fixed=["rented", "expanded"]),
        check.takes("keep", where=lambda s: s.stock < 0),
        check.order_up_to(along="stock", quantity=lambda s, a: a.action == "expand", where=[]),
        check.convex("stock", where=[]),
        check.submodular("stock", "rented"),
        check.submodular("stock", "expanded", where=[]),
    ):
        assert verdict.status == "undecided"
        assert "nothing to compare" in repr(verdict)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda check: check.threshold("retrun", along="stock"), "did you mean 'return'"),
        (lambda check: check.threshold("return", along="stok"), "did you mean 'stock'"),
        (lambda check: check.threshold("return", along="stock", side="up"), "not 'up'"),
        (lambda check: check.threshold("return", along="expanded"), "either stock or rented"),
        (lambda check: check.threshold("return", along="stock", fixed=[]), "do not single out"),
        (lambda check: check.threshold("return", along="stock").threshold, "no single threshold"),
        (lambda check: check.threshold(lambda a: a.action == "keep", along="stock"), "lambda s, a"),
        (lambda check: check.switching_curve("return", along="stock", across="stock"), "named twice"),
        (lambda check: check.hysteresis("rented", along="stock"), "two values"),
        (lambda check: check.hysteresis("expanded", along="stock", to="action"), "'keep', which is not a value"),
        (lambda check: check.order_up_to(along="stock"), "not a number"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(mk.ModelError, match=message):
        call(Structure(mk.solve(rental(6, 2))))


@pytest.mark.parametrize("options", [{"period": 1}, {"tolerance": -1}, {"recurrent_only": True}])
def test_bad_options(options):
    with pytest.raises(mk.ModelError, match=next(iter(options))):
        Structure(mk.solve(forest(), mk.FiniteHorizon(1)), **options)
