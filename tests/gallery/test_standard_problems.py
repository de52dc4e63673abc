"""The field's standard problems, against published figures and separate calculations."""

import itertools

import numpy as np
import pytest
from scipy import integrate, stats

import mdpkit as mk
from benchmarks.builder import seats_by_hand
from mdpkit import gallery


@pytest.mark.parametrize(
    ("penalty", "costs"), [(4, [4.04071, 4.39530, 4.59872, 4.72853]), (9, [5.43822, 6.09364, 6.53137, 6.83594])]
)
def test_lost_sales(penalty, costs):
    models = (gallery.lost_sales(lead_time=lead_time, lost_sale_cost=penalty) for lead_time in range(1, 5))
    assert [mk.solve(model).gain for model in models] == pytest.approx(costs, abs=5e-6)


def test_car_rental():
    solution = mk.solve(gallery.car_rental(), mk.Discounted(0.9))
    assert solution.value((0, 0)) == pytest.approx(421.4140634, abs=1e-7)
    assert solution.value((20, 20)) == pytest.approx(636.989607, abs=1e-6)
    assert (solution.action(cars1=20, cars2=0), solution.action(cars1=0, cars2=20)) == (5, -4)


@pytest.mark.parametrize(
    ("options", "states", "cost"),
    [
        ({}, 121, 1603.597427),
        ({"oldest_first": True}, 121, 1510.470056),
        ({"life": 3, "lead_time": 2}, 14641, 1576.912034),
    ],
)
def test_perishable_stock(options, states, cost):
    solution = mk.solve(gallery.perishable(**options), mk.Discounted(0.99), rtol=1e-10)
    assert (len(solution.values), solution.values[0]) == (states, pytest.approx(cost, abs=1e-6))


def test_two_perishable_products():
    solution = mk.solve(gallery.two_perishables())
    assert (len(solution.values), solution.gain) == (14641, pytest.approx(4.5032, abs=1e-4))


def test_closed_network_has_buzens_throughput():
    rates, constants = 1 + np.arange(5) / 10, np.ones(1 + 12)
    constants[1:] = 0
    for rate, jobs in itertools.product(rates, range(1, 13)):
        constants[jobs] += constants[jobs - 1] / rate
    solution = mk.solve(gallery.closed_network(jobs=12, service_rates=rates))
    assert (len(solution.values), solution.gain) == (1820, pytest.approx(constants[11] / constants[12], rel=1e-8))


def test_seats():
    assert mk.solve(gallery.seats()).value(200) == pytest.approx(seats_by_hand(), rel=1e-12)


def test_age_replacement():
    life, solution = stats.weibull_min(2.5, scale=1000), mk.solve(gallery.age_replacement())
    costs = {age: (1 + 4 * life.cdf(age)) / integrate.quad(life.sf, 0, age)[0] for age in range(490, 497)}
    assert solution.action("new") == min(costs, key=costs.get) == 493
    assert solution.gain == pytest.approx(costs[493], rel=1e-9) == pytest.approx(0.00346204, abs=5e-9)
