"""The classic models of queueing control, against known gains and the structure that their papers prove."""

import functools
import warnings

import numpy as np
import pytest

import mdpkit as mk
from benchmarks.classics import PROBLEMS, RTOL
from mdpkit import gallery


@functools.cache
def solved(name):
    problem = PROBLEMS[name]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return mk.solve(gallery.MODELS[problem.model](**problem.parameters))


def threshold(solution, event, option, along, side):
    verdict = mk.Structure(solution, event=event).threshold(option, along=along, side=side)
    assert verdict
    return verdict.threshold


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_gain_is_the_known_one(name):
    assert PROBLEMS[name].is_right(solved(name).gain)


@pytest.mark.parametrize("name", [name for name, problem in PROBLEMS.items() if problem.loop])
@pytest.mark.parametrize("tuned", [False, True])
def test_the_benchmarks_numpy_loops_are_as_accurate(name, tuned):
    problem = PROBLEMS[name]
    assert problem.loop(**problem.parameters, rtol=RTOL, tuned=tuned) == pytest.approx(float(problem.known), rel=RTOL)


def test_a_gain_that_is_wrong_in_the_seventh_digit_is_noticed():
    assert not PROBLEMS["slow server"].is_right(19.59071)
    assert not PROBLEMS["inventory with a cheap backlog"].is_right(14.5980)


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (gallery.stock_rationing, "stock rationing, 5 classes"),
        (gallery.loss_system, "loss system, 5 classes"),
        (gallery.assemble_to_order, "assemble to order, 10 classes"),
    ],
)
def test_the_defaults_are_those_problems(model, name):
    assert PROBLEMS[name].is_right(mk.solve(model()).gain)


@pytest.mark.parametrize("capacity", [40, None])
def test_rationing_has_a_base_stock_and_a_level_for_each_class(capacity):
    solution = mk.solve(gallery.stock_rationing(capacity=capacity))
    assert threshold(solution, "production", 0, "stock", "above") == 8
    assert [threshold(solution, f"demand{number}", 1, "stock", "above") for number in range(1, 6)] == [1, 1, 1, 2, 6]
    assert mk.Structure(solution).convex("stock")


def test_a_cheaper_class_is_rationed_sooner():
    solution = solved("stock rationing, 16 classes")
    levels = [threshold(solution, f"demand{number}", 1, "stock", "above") for number in range(1, 17)]
    assert levels == sorted(levels)
    assert levels[0] == 1 < levels[-1]


def test_the_loss_system_reserves_servers():
    solution = solved("loss system, 5 classes")
    assert [threshold(solution, f"arrival{number}", 0, "busy", "above") for number in range(1, 6)] == [10, 10, 9, 7, 0]
    assert mk.Structure(solution).concave("busy")


def test_a_loss_system_with_one_class_has_erlangs_formula():
    blocked = 1.0
    for servers in range(1, 5):
        blocked = 3 * blocked / (servers + 3 * blocked)
    model = gallery.loss_system(servers=4, service_rate=2, arrival_rates=[6], rewards=[5])
    assert mk.solve(model).gain == pytest.approx(6 * 5 * (1 - blocked), rel=1e-9)


@pytest.mark.parametrize(("own", "other"), [(1, 2), (2, 3), (3, 1)])
def test_each_base_stock_rises_with_the_other_stocks(own, other):
    check = mk.Structure(solved("assemble to order, 10 classes"), event=f"production{own}")
    assert check.switching_curve(0, along=f"stock{own}", across=f"stock{other}", side="above", direction="increasing")


def test_an_assembly_is_rationed_less_as_the_other_stocks_rise():
    solution = solved("assemble to order, 10 classes")
    assert mk.Structure(solution, event="demand1").takes(1, where=lambda s: s.stock1 * s.stock2 * s.stock3 > 0)
    cheapest = mk.Structure(solution, event="demand10")
    assert cheapest.switching_curve(1, along="stock1", across="stock2", side="above", direction="decreasing")


def test_a_job_is_sent_to_a_queue_while_that_is_short():
    solution = solved("routing, 5 streams to 4 queues")
    for number in range(1, 5):
        assert mk.Structure(solution, event="arrival1").threshold(number, along=f"queue{number}", side="below")


def test_one_stream_that_is_never_rejected_is_routed_as_to_parallel_queues():
    parameters = {"service_rates": (1, 0.6), "buffer": None}
    streams = gallery.stream_routing(arrival_rates=[1], routing_costs=(0, 0), rejection_cost=1e3, **parameters)
    solution = mk.solve(gallery.parallel_queues(**parameters))
    assert mk.solve(streams).gain == pytest.approx(solution.gain, rel=1e-7)
    check = mk.Structure(solution)
    assert check.switching_curve(2, along="queue1", across="queue2", side="above", direction="increasing")


@pytest.mark.parametrize(("name", "starts"), [("three speeds", [0, 4, 20]), ("three speeds, load 0.99", [0, 1, 2])])
def test_the_speed_rises_and_never_falls_again(name, starts):
    check = mk.Structure(solved(name))
    verdict = check.monotone_policy(along="queue1", direction="increasing")
    assert [run["from"] for run in verdict.thresholds] == starts
    assert check.convex("queue1")


def test_the_slow_server_is_used_from_a_threshold():
    verdict = mk.Structure(solved("slow server")).threshold(1, along="jobs", side="above", where={"slow": 0})
    assert verdict.threshold == 4


@pytest.mark.parametrize("name", ["two classes, load 0.95", "two classes that abandon"])
def test_the_first_class_goes_first(name):
    assert mk.Structure(solved(name)).takes(1, where=lambda s: s.class1 > 0)


@pytest.mark.parametrize(("load", "backlog_cost", "base"), [(0.9, 9, 21), (0.6, 50, 7), (0.3, 0.2, 0)])
def test_make_to_stock_has_the_best_base_stock_of_a_geometric_shortfall(load, backlog_cost, base):
    shortfalls = np.arange(1000)
    shares = (1 - load) * load**shortfalls
    costs = [shares @ np.maximum(level - shortfalls, backlog_cost * (shortfalls - level)) for level in range(60)]
    solution = mk.solve(gallery.make_to_stock(demand_rate=load, backlog_cost=backlog_cost))
    assert solution.gain == pytest.approx(min(costs), rel=1e-7)
    assert threshold(solution, "production", 0, "stock", "above") == np.argmin(costs) == base


def test_a_cheap_backlog_is_allowed_to_grow():
    check = mk.Structure(solved("inventory with a cheap backlog"))
    verdict = check.order_up_to(along="stock", quantity=lambda s, a: a.order * (a.level - s.stock))
    assert verdict.thresholds == [{"s": -63, "S": 19}]


@pytest.mark.parametrize(("order_cost", "backlog_cost"), [(2, 99), (100, 9)])
def test_an_inventory_without_a_capacity_has_room_enough(order_cost, backlog_cost):
    parameters = {"mean_demand": 3, "order_cost": order_cost, "backlog_cost": backlog_cost}
    roomy = mk.solve(gallery.inventory(capacity=200, backlog_limit=60, **parameters))
    free = mk.solve(gallery.inventory(capacity=None, backlog_limit=None, **parameters))
    assert free.gain == pytest.approx(roomy.gain, rel=1e-7)


LIMITS = {
    "admission_control": {"buffer": None},
    "service_rate_control": {"buffer": None},
    "parallel_queues": {"buffer": None},
    "priority_scheduling": {"buffer": None},
    "inventory": {"capacity": None, "backlog_limit": None},
    "cash_management": {"ceiling": 120},
    "stock_rationing": {"capacity": None},
    "assemble_to_order": {"capacity": None},
}


@pytest.mark.parametrize("name", LIMITS)
def test_a_default_cut_off_changes_nothing_and_does_not_warn(name):
    build = gallery.MODELS[name]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        gain = mk.solve(build()).gain
    assert gain == pytest.approx(mk.solve(build(**LIMITS[name])).gain, rel=1e-6)
    assert [str(each.message) for each in caught] == []


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("admission_control", {"reward": 500}),
        ("service_rate_control", {"arrival_probability": 0.39, "speeds": (1, 2)}),
        ("parallel_queues", {"arrival_rate": 1.35}),
        ("priority_scheduling", {"arrival_rates": (0.6, 0.5)}),
        ("inventory", {"backlog_cost": 0.2}),
        ("inventory", {"capacity": 30}),
        ("cash_management", {"interest": 0.02}),
        ("stock_rationing", {"holding_cost": 0.001}),
        ("assemble_to_order", {"capacity": 3}),
    ],
)
def test_a_cut_off_that_changes_the_gain_warns(name, parameters):
    build = gallery.MODELS[name]
    with pytest.warns(mk.TruncationWarning, match="cutting"):
        gain = mk.solve(build(**parameters)).gain
    assert gain != pytest.approx(mk.solve(build(**parameters | LIMITS[name])).gain, rel=1e-6)
