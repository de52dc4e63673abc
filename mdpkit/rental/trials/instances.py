"""Random rental scenarios, with figures short enough to quote."""

import math

import numpy as np

from mdpkit.rental.paper import clock_rate
from mdpkit.rental.scenario import Scenario

LARGEST_FLEET = 30


def random_instance(generator: np.random.Generator) -> tuple[Scenario, float]:
    """Draw a scenario with a batch size, and a discount rate. Amounts are scaled so that hiring is a real question."""
    fleet_size = int(generator.integers(1, LARGEST_FLEET + 1))
    service_rate = _draw(generator, 0.02, 2)
    revenue = _draw(generator, 1, 100)
    per_rental = revenue / service_rate
    scenario = Scenario(
        fleet_size=fleet_size,
        batch_size=int(generator.integers(1, fleet_size // 2 + 3)),
        revenue=revenue,
        holding_cost=_draw(generator, 0.005, 0.5, revenue),
        lost_sale_cost=_draw(generator, 0.01, 5, per_rental),
        outside_rent=_draw(generator, 0.01, 2, revenue),
        expansion_cost=_draw(generator, 0.005, 5, per_rental),
        return_cost=_draw(generator, 0.005, 2, per_rental) * int(generator.integers(2)),
        arrival_rate=_draw(generator, 0.4, 1.6, fleet_size * service_rate),
        service_rate=service_rate,
    )
    return scenario, _draw(generator, 0.01, 3, service_rate)


def under_assumption(scenario: Scenario, discount_rate: float, generator: np.random.Generator) -> Scenario:
    """Raise the lost-sale cost and the revenue until Assumption P holds, with some room."""
    idle = (scenario.holding_cost + scenario.outside_rent) * (scenario.batch_size or 0) / discount_rate
    least = (discount_rate + clock_rate(scenario)) * (scenario.expansion_cost + idle)
    lost_sale_cost = _draw(generator, 1.1, 3, least / scenario.arrival_rate)
    revenue = _draw(generator, 1.1, 3, lost_sale_cost * scenario.arrival_rate)
    return scenario.replace(lost_sale_cost=lost_sale_cost, revenue=revenue)


def _draw(generator: np.random.Generator, low: float, high: float, unit: float = 1.0) -> float:
    """Draw evenly on a logarithmic scale, and keep two digits."""
    value = unit * math.exp(generator.uniform(math.log(low), math.log(high)))
    return float(f"{value:.2g}")
