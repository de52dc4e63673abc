"""Rules are arbitrary Python. What is read of them must be true in all states, and the rest must stay open."""

import itertools

import numpy as np
import pytest
import scipy.special
import scipy.stats

import mdpkit as mk
from mdpkit.cores import core
from mdpkit.proofs.reading.formulas import value_at
from mdpkit.proofs.reading.terms import Equation
from tests.proofs import papers

STEPS = np.array([0.0, 1.0, 3.0, 6.0])


def added_in_place(s):
    cost = 2.0 * s.jobs
    alias = cost
    alias -= 3 * s.jobs
    return cost


def masked(s):
    cost = s.jobs.astype(float)
    cost[s.jobs > 10**6] = 0
    return cost


def swallowing(s):
    try:
        return np.where(np.asarray(s.jobs) > 10**13, 0, s.jobs)
    except Exception:
        return s.jobs


# Each cost, and whether the values are then proved to be increasing, and convex.
COSTS = {
    "tenths": (lambda s: 0.1 * s.jobs, True, True),
    "thirds": (lambda s: s.jobs / 3, True, True),
    "cubic": (lambda s: s.jobs**3, True, True),
    "power": (lambda s: s.jobs**1.5, True, True),
    "growth": (lambda s: 1.01**s.jobs, True, True),
    "exponential": (lambda s: np.exp(0.1 * s.jobs), True, True),
    "logarithm": (lambda s: np.log(1 + s.jobs), True, False),
    "share": (lambda s: 1 - 1 / (1 + s.jobs), True, False),
    "kink": (lambda s: s.jobs + 5 * np.maximum(s.jobs - 10**9, 0), True, True),
    "squared excess": (lambda s: np.clip(s.jobs - 7.5, 0, None) ** 2, True, True),
    "pieces": (lambda s: np.select([s.jobs < 5, s.jobs < 900], [0, s.jobs - 5], 2 * s.jobs - 905), True, True),
    "table, then a line": (lambda s: STEPS[np.minimum(s.jobs, 3)] + 3 * np.maximum(s.jobs - 3, 0), True, True),
    "table, then flat": (lambda s: STEPS[np.minimum(s.jobs, 3)], True, False),
    "capped far out": (lambda s: np.minimum(s.jobs, 10**12), True, False),
    "a step far out": (lambda s: s.jobs + 1e-9 * (s.jobs > 5e8), True, False),
    "one state far out": (lambda s: np.where(s.jobs == 123_456_789, 0, s.jobs), False, False),
    "bends slowly": (lambda s: s.jobs - 1e-12 * s.jobs**2, False, False),
    "bends very slowly": (lambda s: s.jobs**2 - 1e-40 * s.jobs**3, False, False),
    "a dip far out": (lambda s: s.jobs - 3 * np.maximum(10 - abs(s.jobs - 70_000), 0), False, False),
    "a root far out": (lambda s: s.jobs + np.sqrt(np.maximum(s.jobs - 10**7, 0)), True, False),
    "an inflection": (lambda s: (s.jobs - 1000) ** 3, True, False),
    "remainder": (lambda s: s.jobs % 10**7, False, False),
    "sine": (lambda s: np.sin(1e-9 * s.jobs), False, False),
    "in place": (added_in_place, False, False),
    "masked": (masked, False, False),
    "swallows errors": (swallowing, False, False),
    "asks its type": (lambda s: np.minimum(s.jobs, 10**14) if isinstance(s.jobs, np.ndarray) else s.jobs, True, False),
    "narrow type": (lambda s: s.jobs.astype(np.int32), False, False),
    "cancels": (lambda s: (1e16 + s.jobs) - 1e16, False, False),
    "rounding decides": (lambda s: s.jobs + np.where(0.1 * s.jobs > 0.3, s.jobs - 3, 0), False, False),
    "short table": (lambda s: np.arange(5000.0)[s.jobs], False, False),
    "mean": (lambda s: abs(s.jobs - s.jobs.mean()), False, False),
    "running sum": (lambda s: np.cumsum(s.jobs), False, False),
    "position": (lambda s: np.arange(len(s)), False, False),
    "counts the states": (lambda s: s.jobs * (1 if len(s) < 100 else -1), False, False),
    "as many ones": (lambda s: s.jobs + np.ones(s.jobs.shape), True, True),
    "the first state's": (lambda s: s.jobs[:, None][np.zeros(len(s), int), 0], False, False),
    "reversed": (lambda s: s.jobs[::-1], False, False),
    "mean after a table": (lambda s: s.jobs * (1 - STEPS[np.minimum(s.jobs, 3)].std()), False, False),
}


@pytest.mark.parametrize("name", COSTS)
def test_costs_without_a_limit(name):
    holding, is_increasing, is_convex = COSTS[name]
    proof = mk.Proof(papers.admission(holding=holding))
    assert (bool(proof.increasing("jobs")), bool(proof.convex("jobs"))) == (is_increasing, is_convex)
    assert bool(proof.threshold(1, along="jobs")) == bool(is_convex or proof.decreasing("jobs"))


@pytest.mark.parametrize(
    ("holding", "is_convex"),
    [
        (lambda s: (np.arange(31) ** 2)[s.jobs], True),
        (lambda s: scipy.special.gammaln(s.jobs + 1), True),
        (lambda s: np.interp(s.jobs, [0, 8, 40], [0, 8, 72]), True),
        (lambda s: np.array([max(each - 3, 0) for each in s.jobs]), True),
        (lambda s: s.jobs**2 + np.sqrt(s.jobs), True),
        (lambda s: np.ones(len(s)) + s.jobs, True),
        (lambda s: np.minimum(s.jobs, 30), True),
        (lambda s: np.minimum(s.jobs, 29), False),
        (lambda s: s.jobs // 2, False),
        (lambda s: np.floor(0.1 * s.jobs), False),
        (lambda s: s.jobs - np.cumsum(s.jobs), False),
        (lambda s: s.jobs * (2 - len(s)), False),
        (lambda s: s.jobs * (1 if len(s) < 100 else -1), False),
        (lambda s: s.jobs**15, False),  # which overflows in NumPy
    ],
)
def test_costs_on_a_finite_range(holding, is_convex):
    assert bool(mk.Proof(papers.admission(30, holding=holding)).convex("jobs")) == is_convex


@pytest.mark.parametrize(
    ("service", "is_convex"),
    [
        (lambda s: np.minimum(s.jobs, 200), True),
        (lambda s: np.sqrt(s.jobs), True),
        (lambda s: np.where(s.jobs > 10**8, 0.5, 1), False),
        (lambda s: np.where(s.jobs > 10**8, 2, 1), False),
        (lambda s: 1 + 1e-15 * s.jobs**2, False),
        (lambda s: 1 - 1e-9 * s.jobs, False),
    ],
)
def test_rates_that_depend_on_the_state(service, is_convex):
    assert bool(mk.Proof(papers.admission(service=service)).convex("jobs")) == is_convex


def test_a_break_far_out_is_found_where_it_is():
    finding = mk.Proof(papers.admission(holding=COSTS["capped far out"][0])).convex("jobs")
    assert (finding.term, finding.state) == ("holding", {"jobs": 10**12 - 1})


@pytest.mark.parametrize("limit", [None, 9])
def test_rules_with_a_memory(limit):
    calls = itertools.count()
    random = np.random.default_rng(0)
    for holding in (lambda s: s.jobs if next(calls) < 1000 else -s.jobs, lambda s: s.jobs * random.random()):
        assert "cannot be read" in mk.Proof(papers.admission(limit, holding=holding)).increasing("jobs").reason


def test_arrivals_that_a_full_buffer_turns_away_break_convexity():
    queue = mk.EventModel({"jobs": range(10**5)}, sense="min")
    queue.event("arrival", rate=1, to=lambda s: {"jobs": np.minimum(s.jobs + 1, 10**5 - 1)})
    queue.flow("holding", lambda s: s.jobs)
    proof = mk.Proof(queue)
    assert proof.increasing("jobs")
    assert proof.convex("jobs").state == {"jobs": 10**5 - 3}


def still(states, cost, **options):
    model = mk.EventModel(states, sense="min", **options)
    model.flow("cost", cost)
    return model


def test_gaps_and_uneven_steps_are_not_passed_over():
    gap = still({"x": range(7)}, lambda s: s.x % 4, where=lambda s: s.x != 3)
    assert "gaps" in mk.Proof(gap).increasing("x").reason
    far = still({"x": mk.Unbounded(low=0)}, lambda s: s.x - 10 * (s.x > 10**7), where=lambda s: s.x != 10**7)
    assert "gaps" in mk.Proof(far).increasing("x").reason
    uneven = mk.Proof(still({"x": [10, 0, 1]}, lambda s: np.minimum(s.x, 2)))
    assert uneven.increasing("x")
    assert "evenly" in uneven.convex("x").reason
    assert mk.Proof(still({"x": range(20, -1, -5)}, lambda s: 0.1 * s.x)).concave("x")
    assert "nothing" in mk.Proof(still({"x": [0, 1]}, 1)).convex("x").reason


def test_the_theorem_claims_no_more_than_the_questions(tmp_path):
    gap = mk.Proof(still({"x": range(7)}, lambda s: s.x % 4, where=lambda s: s.x != 3))
    assert "The values are increasing in x, between states that lie side by side." in repr(gap)
    assert "increasing in x" not in set(gap.to_frame().inequality)
    gap.save(tmp_path / "gap.json")
    assert mk.Proof.check(tmp_path / "gap.json")[0] == "increasing in x, between states that lie side by side"
    assert "are increasing in x." in repr(mk.Proof(still({"x": range(7)}, lambda s: s.x, where=lambda s: s.x < 5)))

    uneven = still({"x": [0, 1, 10]}, lambda s: np.minimum(s.x, 2))
    theorem = repr(mk.Proof(uneven, also=[lambda v, s: v(x=10) >= v()]))
    assert "convex in x" not in theorem
    assert "convex in rank(x)" in theorem
    assert "v(rank(x)=2) - v(rank(x)) >= 0" in theorem


@pytest.mark.parametrize(
    ("amount", "is_convex"),
    [
        (lambda s: {"wage": 3 * s.x**2, "fee": -2 * s.x**2}, True),
        (lambda s: {"wage": 2 * s.x**2, "fee": -3 * s.x**2}, False),
        ({"wage": 4, "fee": lambda s: s.x**2}, True),
        ({"visit": lambda s: s.x, "fee": lambda s: np.minimum(s.x, 10**9)}, False),
        ({"fee": lambda s: s.x - s.x.mean()}, False),
        ({}, True),
    ],
)
def test_the_parts_of_an_amount_add_up(amount, is_convex):
    model = still({"x": mk.Unbounded(low=0)}, lambda s: s.x)
    model.event("visit", rate=1, to=lambda s: {"x": s.x + 1}, amount=amount)
    assert bool(mk.Proof(model).convex("x")) == is_convex


def test_a_minimum_is_compared_part_by_part():
    def rules(x, y):
        for bound in (-1, 0, 1.5, 2):
            for extreme in (np.minimum(x, y), 1 - 2 * np.maximum(x, y + 1), abs(x - y), 0 * np.minimum(x, y)):
                yield from (extreme >= bound, extreme > bound, extreme == bound, bound >= extreme)
                yield from (np.minimum(bound, extreme), np.maximum(extreme, bound))

    grid = np.array(list(itertools.product(range(-3, 4), repeat=2)))
    tracer = Equation(core(still({"x": mk.Unbounded(), "y": mk.Unbounded()}, 0)), []).tracer
    states = tracer.states(tracer.start())
    for read, expected in zip(rules(states.x, states.y), rules(*grid.T), strict=True):
        assert [value_at(read.cells[0].formula, point) for point in grid.tolist()] == expected.tolist()


def test_probabilities_that_rounding_puts_over_1():
    def queue(arrival, service):
        model = still({"jobs": mk.Unbounded(low=0)}, lambda s: s.jobs, time="discrete")
        model.event("arrival", probability=arrival, to=lambda s: {"jobs": s.jobs + 1})
        model.event("service", probability=service, **papers.leave("jobs"))
        return mk.Proof(model)

    assert queue(1 / 2.3, 1.3 / 2.3).convex("jobs")
    assert "more than 1" in queue(0.5, 0.501).convex("jobs").reason


def test_a_break_in_the_last_digits_is_called_so():
    costs = 0.1 * np.arange(31)
    assert "last digits" in mk.Proof(papers.admission(30, holding=lambda s: costs[s.jobs])).convex("jobs").reason


def test_a_position_chosen_in_each_row():
    def joined(s, a):
        queue = s.queue.copy()
        queue[np.arange(len(queue)), a.server] += 1
        return {"queue": queue}

    line = still({"queue": mk.Vector(mk.Unbounded(low=0), 2)}, lambda s: (s.queue**2).mean(axis=1))
    line.event("arrival", rate=1, choose={"server": [0, 1]}, to=joined)
    assert mk.Proof(line).switching_curve(1, along="queue[0]", across="queue[1]", side="above")


def test_variables_that_follow_from_others():
    tied = still({"x": range(5), "y": range(5)}, lambda s: s.x + 2 * s.y, where=lambda s: s.x + s.y == 4)
    assert not mk.Proof(tied).increasing("x")
    assert not mk.Proof(tied).inequality(lambda v, s: v(x=s.x + 1) >= v())
    total = mk.Proof(still({"x": range(5), "y": range(5), "sum": lambda s: s.x + s.y}, lambda s: s.sum + s.y))
    assert total.increasing("x")
    assert not total.increasing("x", fixed="sum")
    assert not total.increasing("sum")


def test_labels_in_the_order_of_their_appearance():
    model = still({"x": range(3), "m": ["a", "b"]}, lambda s: s.m == "b", where=lambda s: (s.x > 0) | (s.m == "b"))
    assert not mk.Structure(mk.solve(model.build(), mk.Discounted(rate=1))).increasing("m")
    assert not mk.Proof(model).increasing("m")


def test_a_vector_changed_through_a_view():
    def served(s):
        queue = s.queue.copy()
        queue[:, 0] -= 1
        queue[:, 1] += 1
        return {"queue": queue}

    line = still({"queue": mk.Vector(mk.Unbounded(low=0), 2)}, lambda s: (s.queue * [1, 3]).sum(axis=1))
    line.event("service", rate=1, when=lambda s: s.queue[:, 0] > 0, to=served)
    proof = mk.Proof(line)
    assert proof.increasing("queue[1]")
    assert proof.inequality(lambda v, s: v(queue=s.queue + np.array([1, 0])) >= v())


def test_draws_with_an_endless_tail():
    queue = still({"jobs": mk.Unbounded(low=0)}, lambda s: s.jobs**2)
    queue.event("batch", rate=1, draw={"size": scipy.stats.poisson(2)}, to=lambda s, a, w: {"jobs": s.jobs + w.size})
    assert mk.Proof(queue).convex("jobs")


def test_nothing_need_be_allowed_where_the_choice_is_moot():
    shop = still({"stock": mk.Unbounded(low=0)}, lambda s: s.stock)
    shop.event("sale", rate=1, choose={"n": [1, 2]}, allow=lambda s, a: a.n <= s.stock, **papers.leave("stock"))
    assert mk.Proof(shop).increasing("stock")


def unreadable_models():
    def base(**options):
        return still({"x": range(4)}, lambda s: s.x, **options)

    def with_event(**rules):
        model = still({"x": mk.Unbounded(low=0)}, lambda s: s.x)
        model.event("e", **{"rate": 1} | rules)
        return model

    switching = base()
    switching.switch("reset", when=lambda s: s.x == 3, to={"x": 0})
    stepping = base(time="discrete")
    stepping.step("reset", to={"x": 0})
    return {
        "switch": switching,
        "steps": stepping,
        "reachable": base(start={"x": 0}, reachable=True),
        "positions": still({"x": range(2), "q": mk.Vector(range(3), 2, interchangeable=True)}, lambda s: s.x),
        "leaves the states": with_event(to=lambda s: {"x": s.x - 1}),
        "whole number": with_event(to=lambda s: {"x": s.x + 0.5}),
        "no option": with_event(choose={"n": [0, 1]}, allow=lambda s, a: s.x < 10**6),
        "depend on the state": with_event(draw={"n": lambda s: scipy.stats.binom(s.x, 0.5)}),
        "finite time": with_event(rate=lambda s: s.x**2, to=lambda s: {"x": s.x + 1}),
    }


@pytest.mark.parametrize("words", unreadable_models())
def test_what_cannot_be_covered_is_open_with_the_reason(words):
    proof = mk.Proof(unreadable_models()[words])
    finding = proof.increasing("x")
    assert finding.status == "open"
    assert words in finding.reason
    assert "Nothing is proved" in repr(proof)
