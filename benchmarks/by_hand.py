"""Relative value iteration in plain NumPy, written for one model, as a paper's author would.

Each choice is a minimum inside its event, and all states are handled at once. The plain loop goes through the classes
one by one, as the equation does. The tuned one folds them into a single matrix product. The iteration stops when
the least and the largest residual, between which the gain lies, are within `rtol` of each other (Odoni 1969).
"""

from collections.abc import Callable, Sequence

import numpy as np

from benchmarks.workloads import Vector


def _iterate(residuals_of: Callable[[Vector], Vector], shape: tuple[int, ...], clock: float, rtol: float) -> float:
    values = np.zeros(shape)
    while True:
        for _ in range(10):  # a test for the end costs a good part of a backup, so it is made seldom
            residuals = residuals_of(values)
            values += residuals / clock
        values -= values.flat[0]
        least = residuals.min()
        largest = residuals.max()
        if largest - least <= rtol * abs(least):
            return float(least + largest) / 2


def _demands(rates: Vector, costs: Vector, savings: Vector, tuned: bool) -> Vector:
    """Each class is served or refused, whichever costs less."""
    if tuned:
        return rates @ np.minimum(costs[:, None], savings)
    return sum(rate * np.minimum(cost, savings) for rate, cost in zip(rates, costs, strict=True))


def stock_rationing(
    demand_rates: Vector, lost_sale_costs: Vector, rtol: float, tuned: bool, capacity: int = 40
) -> float:
    flows = np.arange(capacity + 1.0)
    flows[0] += demand_rates @ lost_sale_costs

    def residuals_of(values: Vector) -> Vector:
        savings = values[:-1] - values[1:]  # of one more item
        residuals = flows.copy()
        residuals[:-1] -= np.maximum(savings, 0)
        residuals[1:] += _demands(demand_rates, lost_sale_costs, savings, tuned)
        return residuals

    return _iterate(residuals_of, flows.shape, 1 + demand_rates.sum(), rtol)


def assemble_to_order(
    demand_rates: Vector,
    lost_sale_costs: Vector,
    rtol: float,
    tuned: bool,
    production_rates: Sequence[float] = (1.0, 1.1, 1.2),
    holding_costs: Sequence[float] = (1.0, 1.5, 2.0),
    capacity: int = 15,
) -> float:
    """The values are one flat array, in which a component's next item is a stride away: that is faster than a cube."""
    shape = (capacity + 1,) * len(production_rates)
    stocks = np.indices(shape).reshape(len(shape), -1)
    strides = (capacity + 1) ** np.arange(len(shape))[::-1]
    machines = [
        (stride, rate * (stock[:-stride] < capacity))
        for stride, rate, stock in zip(strides, production_rates, stocks, strict=True)
    ]
    kit = strides.sum()
    has_kit = stocks.min(axis=0) > 0
    can_serve = has_kit[kit:].astype(float)
    flows = np.array(holding_costs) @ stocks + ~has_kit * (demand_rates @ lost_sale_costs)

    def residuals_of(values: Vector) -> Vector:
        residuals = flows.copy()
        for stride, rates in machines:
            residuals[:-stride] += rates * np.minimum(values[stride:] - values[:-stride], 0)
        savings = values[:-kit] - values[kit:]  # of one more of each component
        residuals[kit:] += can_serve * _demands(demand_rates, lost_sale_costs, savings, tuned)
        return residuals

    return _iterate(residuals_of, flows.shape, sum(production_rates) + demand_rates.sum(), rtol)
