"""Models without a limit give the answers of closed forms, and a user's own cut is never passed over in silence."""

import math
import pickle
import warnings

import numpy as np
import pytest
from scipy import stats

import mdpkit as mk
from mdpkit.runtime import memory
from mdpkit.runtime.deadline import OutOfTimeError


def queue(arrivals=0.9, speeds=(1.0,), costs=(0.0,), holding=lambda jobs: jobs, patience=0.0, jobs=None, **options):
    is_cut = isinstance(jobs, range)
    model = mk.EventModel({"jobs": jobs or mk.Unbounded(low=0)}, {"gear": range(len(speeds))}, "min", **options)
    has_room = (lambda s: s.jobs < jobs[-1]) if is_cut else True
    model.event("arrival", rate=arrivals, when=has_room, to=lambda s: {"jobs": s.jobs + 1})
    model.event(
        "service",
        rate=lambda s, a: np.take(speeds, a.gear) + patience * s.jobs,
        when=lambda s: s.jobs > 0,
        to=lambda s: {"jobs": s.jobs - 1},
    )
    model.flow("holding", lambda s: holding(s.jobs))
    model.flow("power", lambda s, a: np.take(costs, a.gear))
    return model.build()


def geared(**options):
    return queue(**{"arrivals": 0.99, "speeds": (0.5, 0.8, 1), "costs": (0, 20, 60)} | options)


def two_classes(arrivals, limit=None, **options):
    values = mk.Unbounded(low=0) if limit is None else range(limit + 1)
    model = mk.EventModel({"x": values, "y": values}, {"serve": ["x", "y"]}, "min", **options)
    has_room = True if limit is None else lambda s: s.x + s.y < limit
    for name in "xy":
        model.event("arrival", rate=arrivals, when=has_room, to=lambda s, name=name: {name: s[name] + 1})
        model.event(
            "service",
            rate=1,
            when=lambda s, a, name=name: (a.serve == name) & (s[name] > 0),
            to=lambda s, name=name: {name: s[name] - 1},
        )
    model.flow("holding", lambda s: 2 * s.x + s.y)
    return model.build()


def make_to_stock(stock, **options):
    low, high = (
        (stock[0], stock[-1]) if isinstance(stock, range) else (-math.inf, getattr(stock, "high", None) or math.inf)
    )
    model = mk.EventModel({"stock": stock}, sense="min", **options)
    model.event("demand", rate=0.9, when=lambda s: s.stock > low, to=lambda s: {"stock": s.stock - 1})
    model.event(
        "made",
        choose={"on": [0, 1]},
        rate=lambda s, a: a.on,
        when=lambda s: s.stock < high,
        to=lambda s: {"stock": s.stock + 1},
    )
    model.flow("stock", lambda s: np.maximum(s.stock, -9 * s.stock))
    return model.build()


def assert_near(solution, truth):
    assert solution.gain == pytest.approx(truth, rel=2e-8)
    assert abs(solution.gain - truth) <= solution.error_bound + solution.cut_error + 1e-13 * abs(truth)


@pytest.mark.parametrize(
    ("load", "holding"),
    [
        (0.5, lambda x: x),
        (0.995, lambda x: x),
        (0.9, lambda x: x**3.0),
        (0.9, np.sqrt),
        (0.3, lambda x: 2.0**x),
        (0.8, lambda x: x > 30),
    ],
)
def test_one_server_with_any_costs(load, holding):
    jobs = np.arange(int(60 / (1 - load)))
    solution = mk.solve(queue(load, holding=holding))
    assert_near(solution, ((1 - load) * load**jobs) @ holding(jobs))
    steady = solution.steady_state()
    assert steady.mean("jobs") == pytest.approx(load / (1 - load), rel=1e-7)
    assert steady.gain == pytest.approx(solution.gain)


def test_rates_that_grow_with_the_state():
    solution = mk.solve(queue(500, speeds=(0,), patience=1))
    assert_near(solution, 500)
    assert solution.steady_state().probability(lambda s: s.jobs <= 480) == pytest.approx(stats.poisson(500).cdf(480))


def test_the_policy_and_its_structure_have_no_edge():
    solution = mk.solve(geared())
    assert solution.gain == pytest.approx(158.3206413, abs=1e-7)
    assert solution.to_frame()["gear"].tolist()[:4] == [0, 1, 2, 2]
    assert solution.to_frame()["gear"].is_monotonic_increasing
    assert mk.Structure(solution).convex("jobs") and mk.Structure(solution).monotone_policy(along="jobs")
    assert "on the cut model; the cut adds an estimated" in str(solution)


def test_a_threshold_far_beyond_the_steady_state_is_found():
    options = {"arrivals": 0.4, "speeds": (0.5, 0.8), "costs": (0, 20), "holding": lambda jobs: jobs / 100}
    finite = mk.solve(queue(**options, jobs=range(3000)))
    threshold = mk.Structure(mk.solve(queue(**options))).threshold(1, along="jobs").threshold
    assert threshold == np.argmax(finite.policy) > 600


def test_questions_beyond_the_trusted_region_say_so():
    solution = mk.solve(queue(0.5))
    last = solution.to_frame()["jobs"].max()
    assert solution.value(last) - solution.value(0) == pytest.approx(last * (last + 1), rel=1e-8)
    for jobs in (last + 1, 10**6):
        with pytest.raises(mk.ModelError, match=rf"beyond the trusted region, .* jobs up to {last}; .*cover="):
            solution.action(jobs=jobs)
    with pytest.raises(mk.ModelError, match="unknown state -1"):
        solution.action(-1)
    with pytest.raises(mk.ModelError, match="beyond the trusted region"):
        mk.Structure(solution).convex("jobs", where=lambda s: s.jobs > last)
    with pytest.warns(mk.AccuracyWarning):
        solution.steady_state().probability(lambda s: s.jobs > 10**4)
    for model in (queue(0.5, jobs=mk.Unbounded(low=0, cover=5000)), queue(0.5, start=5000)):
        assert mk.solve(model).action(5000) == 0


@pytest.mark.parametrize("rate", [1, 0.01])
@pytest.mark.parametrize("load", [0.6, 1.5])
def test_under_a_discount_even_an_unstable_queue(load, rate):
    solution = mk.solve(queue(load), mk.Discounted(rate=rate))
    # v(x) = x / rate + (load - 1) / rate^2 + c z^x, where z is the smaller root of load z^2 - (load + 1 + rate) z + 1
    total = load + 1 + rate
    root = (total - math.sqrt(total**2 - 4 * load)) / (2 * load)
    frame = solution.to_frame()
    truth = frame["jobs"] / rate + (load - 1) / rate**2 + root ** (frame["jobs"] + 1) / (1 - root) / rate
    assert len(frame) > 100
    assert np.abs(frame["value"] - truth).max() <= solution.error_bound + solution.cut_error + 1e-10
    if load > 1:
        with pytest.warns(mk.TruncationWarning, match="may have no steady state"):
            solution.steady_state()
    else:
        assert solution.steady_state().mean("jobs") == pytest.approx(1.5)


def test_coupled_queues_follow_the_c_mu_rule():
    solution = mk.solve(two_classes(0.4))
    assert_near(solution, 0.4 / 0.6 + 0.8 / 0.2)
    assert mk.Structure(solution).takes("x", where=lambda s: s.x > 0)
    assert solution.action(x=30, y=30) == "x"


def test_a_vector_of_queues_in_series():
    line = mk.EventModel({"jobs": mk.Vector(mk.Unbounded(low=0), 2)}, sense="min")
    line.event("arrival", rate=0.5, to=lambda s: {"jobs": s.jobs + np.array([1, 0])})
    line.event("first", rate=1, when=lambda s: s.jobs[:, 0] > 0, to=lambda s: {"jobs": s.jobs + np.array([-1, 1])})
    line.event("second", rate=0.75, when=lambda s: s.jobs[:, 1] > 0, to=lambda s: {"jobs": s.jobs - np.array([0, 1])})
    line.flow("holding", lambda s: s.jobs.sum(axis=1))
    assert_near(mk.solve(line.build()), 1 + 2)


@pytest.mark.parametrize("stock", [mk.Unbounded(), mk.Unbounded(high=40), mk.Unbounded(high=900)], ids=str)
def test_either_end_or_both(stock):
    model = make_to_stock(stock)
    solution = mk.solve(model)
    # The shortfall below the base stock is the length of a queue with one server.
    shortfall = np.arange(2000)
    truth = (0.1 * 0.9**shortfall) @ np.maximum(21 - shortfall, 9 * (shortfall - 21))
    assert_near(solution, truth)
    assert mk.Structure(solution).threshold(1, along="stock").threshold == 20
    assert_near(mk.evaluate(model, lambda s: {"made": s.stock < 21}), truth)
    assert_near(mk.evaluate(model, solution), truth)


@pytest.mark.parametrize("options", [{}, {"start": 0, "reachable": True}])
def test_discrete_time_with_steps(options):
    shop = mk.EventModel({"stock": mk.Unbounded()}, {"order": range(12)}, "min", time="discrete", **options)
    shop.step("order", to=lambda s, a: {"stock": s.stock + a.order})
    shop.step("sales", draw={"demand": stats.binom(8, 0.5)}, to=lambda s, a, w: {"stock": s.stock - w.demand})
    shop.step("count", amount=lambda s: np.maximum(s.stock, -4 * s.stock))
    demand = np.arange(9)
    newsvendor = min(stats.binom(8, 0.5).pmf(demand) @ np.maximum(y - demand, 4 * (demand - y)) for y in range(9))
    assert_near(mk.solve(shop.build()), newsvendor)
    plan = mk.solve(shop.build(), mk.FiniteHorizon(30))
    assert plan.value(0) == pytest.approx(30 * newsvendor)


def test_a_batch_larger_than_the_first_cuts_is_not_overlooked():
    shop = mk.EventModel({"stock": mk.Unbounded(low=0)}, {"order": [0, 2000]}, "min")
    shop.switch("order", when=lambda s, a: a.order > 0, to=lambda s, a: {"stock": s.stock + a.order}, amount=1500)
    shop.event("demand", rate=1, to=lambda s: {"stock": np.maximum(s.stock - 1, 0)}, amount=lambda s: s.stock == 0)
    shop.flow("holding", lambda s: 1e-4 * s.stock)
    assert_near(mk.solve(shop.build()), 1500 / 2000 + 1e-4 * 1000.5)


def test_a_horizon_in_time_and_a_limit():
    criterion = mk.FiniteHorizon(time=5)
    assert mk.solve(geared(), criterion).value(3) == pytest.approx(mk.solve(geared(jobs=range(99)), criterion).value(3))
    limited = mk.solve(geared(arrivals=0.7), at_most={"holding": 3})
    finite = mk.solve(geared(arrivals=0.7, jobs=range(300)), at_most={"holding": 3})
    assert limited.gain == pytest.approx(finite.gain, rel=1e-7)


@pytest.mark.parametrize("arrivals", [1.0, 1.3])
def test_an_unstable_system_is_refused(arrivals):
    with pytest.raises(mk.ModelError, match=r"unstable in 'jobs'.* no policy keeps it stable"):
        mk.solve(geared(arrivals=arrivals))
    with pytest.raises(mk.ModelError, match="this policy does not keep it stable"):
        mk.evaluate(geared(), 1)


def test_a_cut_that_would_not_fit_is_refused(monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 2**27)
    with pytest.raises(mk.ModelError, match=r"a cut that is wide enough, with x from 0 to .* would need"):
        mk.solve(two_classes(0.499))


def test_rules_stay_as_they_were_at_build():
    models = []
    for price in (1, 2):
        models.append(queue(0.5, holding=lambda jobs: price * jobs))  # noqa: B023
    copies = pickle.loads(pickle.dumps(models))
    assert [mk.solve(model).gain for model in (*models, *copies)] == pytest.approx([1, 2, 1, 2])
    assert mk.solve(models[0].rescaled({"holding": 5})).gain == pytest.approx(5)


def test_what_has_no_meaning_is_refused():
    model = queue()
    assert repr(model) == "CTMDP(no limit on jobs, 1 action, sense='min')"
    assert model.parts == ("holding", "power")
    for question in (lambda: model.states, lambda: model.rates, model.uniformize):
        with pytest.raises(mk.ModelError, match=r"needs a finite model, .* solve\(model\).model"):
            question()
    for criterion in (mk.Reach(0), mk.Total(until=0), mk.Reach(10**6)):
        with pytest.raises(mk.ModelError, match="escape for ever"):
            mk.solve(model, criterion)
    for make, words in [
        (lambda: mk.Unbounded(0, 5), r"write range\(0, 6\)"),
        (lambda: mk.Unbounded(low=0.5), "whole number"),
        (lambda: mk.Unbounded(low=0, cover=-3), "no value of this variable"),
        (lambda: mk.EventModel({"x": [0]}, {"a": mk.Unbounded()}), "only a state variable"),
        (lambda: queue(truncated=["jobs"]), "leave it out of truncated="),
        (lambda: make_to_stock(mk.Unbounded(low=0)), r"'demand' leaves the state space: in state \(stock=0\)"),
    ]:
        with pytest.raises(mk.ModelError, match=words):
            make()


def test_a_finite_model_has_no_cut_error():
    solution = mk.solve(queue(jobs=range(30)))
    assert solution.cut_error == 0 and "cut" not in str(solution)


@pytest.mark.parametrize(
    ("make", "words", "truth"),
    [
        (lambda: geared(jobs=range(31), truncated="jobs"), "jobs off at 30", 158.3206413),
        (lambda: geared(jobs=range(1001), truncated="jobs"), "jobs off at 1000", 158.3206413),
        (lambda: make_to_stock(range(-10, 41), truncated="stock"), "stock off at -10", 21.84770902),
        (lambda: make_to_stock(range(-300, 16), truncated="stock"), "stock off at 15", 21.84770902),
        (lambda: two_classes(0.4, 40, where=lambda s: s.x + s.y <= 40, truncated=["x", "y"]), "off at 40", 14 / 3),
    ],
)
def test_a_cut_that_matters_warns(make, words, truth):
    with pytest.warns(mk.TruncationWarning, match=words):
        solution = mk.solve(make())
    assert solution.cut_error > abs(solution.gain - truth) / 100
    assert f"the cut adds an estimated {solution.cut_error:.1e}" in str(solution)


@pytest.mark.parametrize(
    "criterion", [mk.Discounted(rate=0.01), mk.FiniteHorizon(time=100), mk.Total(until=0)], ids=str
)
def test_under_other_criteria_too(criterion):
    with pytest.warns(mk.TruncationWarning, match=r"value of .* from state \(jobs=5\)"):
        mk.solve(queue(0.8, jobs=range(12), truncated="jobs", start=5), criterion)
    with warnings.catch_warnings(action="error"):
        mk.solve(queue(0.8, jobs=range(200), truncated="jobs", start=5), criterion)


def test_a_policy_that_keeps_away_from_the_edge_warns():
    shop = mk.EventModel({"jobs": range(31)}, ["admit", "reject"], truncated="jobs")
    shop.event(
        "arrival",
        rate=1,
        when=lambda s, a: (a.action == "admit") & (s.jobs < 30),
        to={"jobs": lambda s: s.jobs + 1},
        amount=1,
    )
    shop.event("service", rate=1, when=lambda s: s.jobs > 0, to=lambda s: {"jobs": s.jobs - 1})
    shop.flow("overflow", lambda s: -1e3 * (s.jobs >= 29))
    with pytest.warns(mk.TruncationWarning):
        assert mk.solve(shop.build()).steady_state().probability(lambda s: s.jobs >= 29) == 0


def test_an_ample_cut_and_a_variable_that_follows_another_do_not_warn():
    pool = mk.EventModel(
        {"busy": range(60), "jobs": range(60)}, where=lambda s: s.busy <= s.jobs, truncated=["busy", "jobs"]
    )
    pool.event("arrival", rate=1, when=lambda s: s.jobs < 59, to=lambda s: {"jobs": s.jobs + 1})
    pool.event("start", rate=lambda s: s.jobs - s.busy, to=lambda s: {"busy": s.busy + 1})
    pool.event("end", rate=lambda s: s.busy, to=lambda s: {"busy": s.busy - 1, "jobs": s.jobs - 1})
    pool.flow("holding", lambda s: s.jobs)
    with warnings.catch_warnings(action="error"):
        for model in (
            pool.build(),
            geared(jobs=range(4001), truncated="jobs"),
            make_to_stock(range(-300, 41), truncated="stock"),
        ):
            solution = mk.solve(model)
            solution.steady_state()
            assert solution.cut_error < 1e-6


def in_lots(lot, **options):
    model = mk.EventModel({"work": mk.Unbounded(low=0)}, sense="min", **options)
    model.event("arrival", rate=0.9, to=lambda s: {"work": s.work + lot})
    model.event("service", rate=1, when=lambda s: s.work >= lot, to=lambda s: {"work": s.work - lot})
    model.flow("holding", lambda s: s.work)
    return model.build()


@pytest.mark.parametrize("lot", [2, 25])
def test_a_variable_that_moves_in_lots_keeps_its_remainder(lot):
    model = in_lots(lot, start=0, reachable=True)
    solution = mk.solve(model, time_limit=30)
    assert_near(solution, 9 * lot)
    assert_near(mk.evaluate(model, solution), 9 * lot)
    assert mk.solve(in_lots(lot)).gains[:lot] == pytest.approx(9 * lot + np.arange(lot))


def test_an_unstable_class_is_named():
    model = mk.EventModel({"jobs": mk.Unbounded(low=0), "load": [0.5, 1.1]}, sense="min")
    model.event("arrival", rate=lambda s: s.load, to=lambda s: {"jobs": s.jobs + 1})
    model.event("service", rate=1, when=lambda s: s.jobs > 0, to=lambda s: {"jobs": s.jobs - 1})
    model.flow("holding", lambda s: s.jobs)
    with pytest.raises(mk.ConvergenceError, match=r"state \(jobs=0, load=1.1\) does not stand still"):
        mk.solve(model.build())


def test_a_cut_that_is_all_trusted_is_worded_plainly():
    assert str(mk.solve(queue(0, start=5, reachable=True))).endswith("Trusted in 6 states")


def test_a_flow_that_overflows_whole_numbers_warns():
    with pytest.warns(mk.AccuracyWarning, match=r"'holding' overflows .* \(jobs=63\)"):
        mk.solve(queue(0.4, holding=lambda jobs: 2**jobs))


def lost_sales(demand):
    model = mk.EventModel({"stock": mk.Unbounded(low=0)}, sense="min")
    model.event("made", choose={"on": [0, 1]}, rate=lambda s, a: a.on, to=lambda s: {"stock": s.stock + 1})
    model.event("demand", rate=demand, when=lambda s: s.stock > 0, to=lambda s: {"stock": s.stock - 1})
    model.flow("holding", lambda s: s.stock)
    model.measure("out", lambda s: s.stock == 0)
    return model.build()


def test_a_limit_that_a_small_cut_cannot_keep():
    # A base stock of 30 keeps just this limit.
    shares = 0.9 ** -np.arange(31.0)
    shares /= shares.sum()
    assert mk.solve(lost_sales(0.9), at_most={"out": shares[0]}).gain == pytest.approx(shares @ np.arange(31))
    with pytest.raises(mk.LimitError) as refusal:
        mk.solve(lost_sales(1.2), at_most={"out": 0.01})
    assert refusal.value.attainable["out"] == pytest.approx(1 - 1 / 1.2)


def test_a_limited_queue_is_not_parked_at_the_edge():
    model = mk.EventModel({"jobs": mk.Unbounded(low=0)}, {"speed": [0.5, 1]}, "min")
    model.event("arrival", rate=0.7, to=lambda s: {"jobs": s.jobs + 1})
    model.event("service", rate=lambda s, a: a.speed, when=lambda s: s.jobs > 0, to=lambda s: {"jobs": s.jobs - 1})
    model.flow("power", lambda s, a: a.speed)
    model.measure("length", lambda s: s.jobs)
    # The best policies speed up at a threshold, and the limit is what a threshold of 26 comes to.
    jobs = np.arange(300)
    speeds = np.where(jobs < 26, 0.5, 1)
    shares = np.cumprod(0.7 / speeds)
    shares /= shares.sum()
    solution = mk.solve(model.build(), at_most={"length": shares @ jobs}, time_limit=60)
    assert solution.gain == pytest.approx(shares @ speeds, rel=1e-7)
    assert len(solution.model.states) < 1000


def test_limits_hold_from_a_start_beyond_the_first_cut():
    criterion = mk.Discounted(rate=1)
    limited = mk.solve(queue(0.5), criterion, at_most={"holding": 1000}, start=100)
    assert limited.value(100) == pytest.approx(99.5)


@pytest.mark.parametrize("criterion", [mk.Average(), mk.Discounted(rate=0.01)], ids=str)
def test_a_policy_that_parks_at_the_edge_warns(criterion):
    with pytest.warns(mk.TruncationWarning, match="jobs off at 20"):
        parked = mk.solve(queue(0.7, (0, 1), (0, 50), jobs=range(21), truncated="jobs"), criterion)
    assert parked.action(20) == 0
    assert parked.cut_error > (parked.value(0) if isinstance(criterion, mk.Discounted) else parked.gain) / 10


def test_a_course_that_the_cut_spoils_warns():
    def plant(highest):
        model = mk.EventModel({"stock": range(highest + 1), "on": [0, 1]}, {"run": [0, 1]}, "min", truncated="stock")
        model.switch(
            "setup", when=lambda s, a: a.run != s.on, to=lambda s, a: {"on": a.run}, amount=lambda s, a: 100 * a.run
        )
        model.event("made", rate=lambda s: 10 * s.on, to=lambda s: {"stock": np.minimum(s.stock + 1, highest)})
        model.event(
            "demand", rate=1, to=lambda s: {"stock": np.maximum(s.stock - 1, 0)}, amount=lambda s: 5 * (s.stock == 0)
        )
        model.flow("running", lambda s: 0.01 * s.stock + 20 * s.on)
        return model.build()

    with pytest.warns(mk.TruncationWarning, match="stock off at 20"):
        assert mk.solve(plant(20)).gain == pytest.approx(5)  # it never produces
    with warnings.catch_warnings(action="error"):
        assert mk.solve(plant(300)).gain < 4


def test_a_cut_at_both_ends_is_judged_from_the_origin():
    with pytest.warns(mk.TruncationWarning, match=r"off at -2 .* from state \(stock=0\)"):
        mk.solve(make_to_stock(range(-2, 200), truncated="stock"), mk.Discounted(rate=1))


def test_flat_values_stand_still():
    shop = mk.gallery.inventory(mean_demand=3, order_cost=0, backlog_cost=99, capacity=71, backlog_limit=None)
    demand = np.arange(60)
    newsvendor = min(stats.poisson(3).pmf(demand) @ np.maximum(y - demand, 99 * (demand - y)) for y in range(20))
    assert_near(mk.solve(shop, time_limit=60), newsvendor)


def test_the_one_end_of_an_unbounded_variable_can_be_a_cut():
    with pytest.warns(mk.TruncationWarning, match="stock off at 15"):
        assert mk.solve(make_to_stock(mk.Unbounded(high=15), truncated="stock")).cut_error > 0.1
    with pytest.warns(mk.TruncationWarning, match="stock off at 25"):
        mk.solve(mk.gallery.inventory(backlog_limit=None, capacity=25))
    with warnings.catch_warnings(action="error"):
        mk.solve(make_to_stock(mk.Unbounded(high=40), truncated="stock")).steady_state()


def test_a_limit_that_is_very_dear():
    model = mk.EventModel({"jobs": range(129)}, sense="min")
    admit = {"choose": {"admit": [0, 1]}, "allow": lambda s, a: s.jobs + a.admit < 129}
    model.event("arrival", rate=0.95, to=lambda s, a: {"jobs": s.jobs + a.admit}, **admit)
    model.event("service", rate=1, when=lambda s: s.jobs > 0, to=lambda s: {"jobs": s.jobs - 1})
    model.flow("holding", lambda s: s.jobs)
    # The optimum mixes two neighbouring thresholds, each of which gives a queue with so many places.
    shares = [0.95 ** np.arange(places + 1) / (0.95 ** np.arange(places + 1)).sum() for places in range(129)]
    served = [1 - each[0] for each in shares]
    truth = np.interp(0.949, served, [each @ np.arange(len(each)) for each in shares])
    assert mk.solve(model.build(), at_least={"service": 0.949}).gain == pytest.approx(truth, rel=1e-7)


def test_the_time_limit_between_two_cuts(monkeypatch):
    def too_late(*_):
        raise OutOfTimeError

    monkeypatch.setattr("mdpkit.solvers.cuts.growth.tails_of", too_late)
    with pytest.raises(mk.ConvergenceError, match="still growing") as caught:
        mk.solve(queue())
    assert caught.value.result.cut_error == math.inf and "the cut has an unknown effect" in str(caught.value.result)
