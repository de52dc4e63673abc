import numpy as np
import pytest

import mdpkit as mk
from mdpkit.analysis import Structure
from tests.analysis.examples import rental, service_rates

TRIANGLE = {"x": np.triu_indices(6)[0], "y": 5 - np.triu_indices(6)[1]}


def having(function, variables=TRIANGLE, criterion=None, sense="max", **options):
    """Give a model whose values are the function, plus a constant: every state moves to one drawn at random."""
    columns = {name: np.array(column) for name, column in variables.items()}
    amounts = function(*columns.values()) + np.zeros(len(columns["x"]))
    model = mk.MDP.from_arrays([np.full((len(amounts),) * 2, 1 / len(amounts))], amounts, None, sense, states=columns)
    return Structure(mk.solve(model, criterion), **options)


@pytest.mark.parametrize("criterion", [mk.Average(), mk.Discounted(0.95), mk.FiniteHorizon(3)])
@pytest.mark.parametrize("sense", ["max", "min"])
def test_margins_are_the_differences(criterion, sense):
    check = having(lambda x, y: x**2 - 3 * y**2 + 0.5 * x * y, criterion=criterion, sense=sense)
    for verdict, margin in [
        (check.increasing("x"), 1),
        (check.decreasing("x"), -9),
        (check.decreasing("y"), 1),
        (check.convex("x"), 2),
        (check.concave("x"), -2),
        (check.concave("y"), 6),
        (check.convex("y"), -6),
        (check.supermodular("x", "y"), 0.5),
        (check.submodular("x", "y"), -0.5),
    ]:
        assert verdict.status == ("holds" if margin > 0 else "fails")
        assert abs(verdict.margin - margin) <= verdict.uncertainty < 1e-9


def test_a_plane_has_every_weak_structure_in_spite_of_rounding():
    check = having(lambda x, y: 0.1 * x + 0.7 * y)
    assert all([check.convex("x"), check.concave("x"), check.submodular("x", "y"), check.supermodular("x", "y")])
    steps = having(lambda x: 3 * (x - 1000), {"x": 1000 + 0.1 * np.arange(9)})
    assert all([steps.convex("x"), steps.concave("x")])


def test_one_small_dent_is_found():
    dented = lambda x, y: x + y + 1e-9 * ((x == 2) & (y == 1))  # noqa: E731
    assert having(dented).convex("x").states == [(2, 1)]
    assert sorted(having(dented).supermodular("x", "y").states) == [(1, 1), (2, 0)]
    assert having(dented, exclude=(2, 1)).convex("x")
    assert having(dented, tolerance=1e-8).convex("x")
    assert having(dented, tolerance=1e-20).convex("x", where={"y": 0}).status == "undecided"


def test_uneven_steps_and_shuffled_states():
    check = having(np.sqrt, {"x": [100, 0, 10, 1, 1000]})
    assert check.concave("x")
    assert check.convex("x").status == "fails"


def test_a_derived_flag_does_not_cut_a_line():
    variables = {"x": [0, 1, 2] * 2, "y": [0, 0, 0, 1, 1, 1], "busy": [False, True, True] * 2}
    verdict = having(lambda x, y, busy: x - 5 * busy, variables).increasing("x")
    assert verdict.states == [(0, 0, False), (0, 1, False)]
    assert verdict.claim.endswith("at fixed y")


def test_queue_cost_is_convex_away_from_the_buffer():
    solution = mk.solve(service_rates(200))
    assert min(Structure(solution).convex("jobs").states) > 190
    assert Structure(solution, exclude=lambda s: s.jobs > 190).convex("jobs")


def test_inequalities_of_the_rental_model():
    solution = mk.solve(rental(return_cost=40), mk.Discounted(rate=0.05))
    gaps = [solution.value((stock + 5, 30 - stock, 1)) - solution.value((stock, 30 - stock, 0)) for stock in range(31)]

    def within(low, high):
        def rule(v, s):
            gap = v(stock=s.stock + 5, expanded=1) - v()
            return (low <= gap) & (gap <= high)

        return Structure(solution).inequality(rule, where={"expanded": 0})

    assert within(-41, 40 + 1e-6)
    assert within(-41, 10).margin == pytest.approx(0, abs=1e-7)
    assert [state[0] for state in within(-41, 0).states][::-1] == np.flatnonzero(np.array(gaps) > 0).tolist()
    assert within(-41, 0).margin == pytest.approx(-max(gaps))


def test_terms_that_are_missing_skip_a_state_unless_they_have_no_weight():
    check = having(lambda x: x**2, {"x": range(5)})
    assert check.inequality(lambda v, s: v(x=s.x - 1) <= v()).checked.tolist() == [False, True, True, True, True]
    weighted = check.inequality(lambda v, s: s.x * (v() - v(x=s.x - 1)) / 2 >= -1)
    assert weighted.to_frame()["slack"].tolist() == pytest.approx([1, 1.5, 4, 8.5, 15])
    assert check.inequality(lambda v, s: np.minimum(v(), v(x=2) + 1) <= v(x=2)).states == [3, 4]
    assert check.inequality(lambda v, s: np.maximum(v(), v(x=2)) <= v()).states == [0, 1]


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (lambda v, s: v() >= 0, "only differences"),
        (lambda v, s: np.maximum(v(), 0) >= v(), "only differences"),
        (lambda v, s: 0 <= v(x=1) - v() <= 3, "not a chain"),
        (lambda v, s: v() * v() >= 0, "cannot apply multiply"),
        (lambda v, s: v(x=1) > v(), "<= or >="),
        (lambda v, s: v(x=1) - v(), "must compare"),
        (lambda v, s: v(z=1) >= v(), "unknown state variable 'z'"),
        (lambda v, s: v(s.x + 1) >= v(), "name the variables"),
        (lambda v, s: v(x=1) - v() <= 1 / s.x, r"state \(x=0\) is inf"),
        (lambda v: v(x=1) >= v(), "two arguments"),
    ],
)
def test_bad_inequalities(rule, message):
    with pytest.raises(mk.ModelError, match=message):
        having(lambda x: x, {"x": range(3)}).inequality(rule)


def test_an_inequality_shifts_a_vector():
    model = mk.EventModel({"queue": mk.Vector(range(3), 2), "total": lambda s: s.queue.sum(axis=1)}, sense="min")
    model.flow("holding", lambda s: s.queue @ [1, 3])
    structure = mk.Structure(mk.solve(model.build(), mk.Discounted(rate=1)))  # the values are the flows
    assert structure.inequality(lambda v, s: v(queue=s.queue + np.array([0, 1])) - v() >= 2.9)
    assert not structure.inequality(lambda v, s: v(queue=s.queue + np.array([1, 0])) - v() >= 1.1)
    assert structure.inequality(lambda v, s: v(queue=[s.queue[:, 0] + 1, s.queue[:, 1] - 1]) <= v() - 1.9)
    with pytest.raises(mk.ModelError, match="3 positions for 'queue'"):
        structure.inequality(lambda v, s: v(queue=[0, 0, 0]) <= v())
