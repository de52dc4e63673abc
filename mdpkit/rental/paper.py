"""The parameters and the printed figures of Tables 1 and 2 in Kim and Byun's paper."""

from typing import NamedTuple

from mdpkit.rental.scenario import EXAMPLE, Scenario


class Printed(NamedTuple):
    scenario: Scenario
    profit: float
    batch_size: int
    return_point: int


# Each block varies one parameter of the example: value, profit, batch size, return point.
_BLOCKS = {
    "outside_rent": (
        (0, 1241.124, 13, 15),
        (10, 1222.628, 8, 9),
        (20, 1209.961, 6, 7),
        (30, 1200.534, 5, 6),
        (40, 1193.267, 4, 5),
        (50, 1187.129, 3, 4),
        (60, 1183.296, 3, 4),
    ),
    "expansion_cost": (
        (0, 1201.927, 5, 6),
        (10, 1200.534, 5, 6),
        (100, 1190.442, 5, 7),
        (200, 1183.39, 4, 7),
        (300, 1178.032, 4, 7),
        (400, 1173.515, 4, 8),
    ),
    "lost_sale_cost": (
        (0, 1203.53, 4, 5),
        (100, 1200.534, 5, 6),
        (200, 1197.754, 6, 7),
        (300, 1195.748, 6, 7),
        (400, 1193.742, 6, 7),
        (500, 1192.146, 7, 8),
    ),
    "revenue": (
        (30, 707.654, 4, 5),
        (40, 953.53, 4, 5),
        (50, 1200.534, 5, 6),
        (60, 1447.754, 6, 7),
        (70, 1695.748, 6, 7),
    ),
}
TABLE_1 = tuple(
    Printed(EXAMPLE.replace(**{name: value}), profit, size, point)
    for name, rows in _BLOCKS.items()
    for value, profit, size, point in rows
)
TABLE_1_VARIED = tuple(name for name, rows in _BLOCKS.items() for _ in rows)

_SECOND = EXAMPLE.replace(batch_size=5, revenue=10, lost_sale_cost=10, expansion_cost=500)
TABLE_2 = tuple(
    Printed(_SECOND.replace(outside_rent=rent), profit, 5, point)
    for rent, profit, point in (
        (0, 237.933, 14),
        (0.5, 236.982, 12),
        (1, 236.156, 11),
        (1.5, 235.386, 10),
        (2, 234.69, 10),
        (2.5, 233.994, 10),
        (3, 233.346, 9),
        (3.5, 232.73, 9),
        (4, 232.113, 9),
        (4.5, 231.497, 9),
    )
)


def clock_rate(scenario: Scenario) -> float:
    """Give the paper's uniformization rate, gamma."""
    items = scenario.fleet_size + (scenario.batch_size or 0)
    return scenario.arrival_rate + items * scenario.service_rate


def as_computed(scenario: Scenario) -> Scenario:
    """Divide the two one-off costs by the clock rate, which is what makes Table 2 come out as printed."""
    rate = clock_rate(scenario)
    return scenario.replace(
        lost_sale_cost=scenario.lost_sale_cost / rate, expansion_cost=scenario.expansion_cost / rate
    )
