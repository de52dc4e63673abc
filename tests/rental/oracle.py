"""The base rental model by hand, sharing nothing with mdpkit: balance equations in 40 digits, and plain iteration."""

from decimal import Context, Decimal, localcontext

import numpy as np


def erlang_b(servers, load):
    blocked = 1.0
    for count in range(1, servers + 1):
        blocked = load * blocked / (count + load * blocked)
    return blocked


def fixed_profit(scenario, hired):
    items = scenario.fleet_size + hired
    lost = erlang_b(items, scenario.load)
    rented = scenario.load * (1 - lost)
    costs = scenario.holding_cost * (items - rented) + scenario.outside_rent * hired
    return scenario.revenue * rented - costs - scenario.lost_sale_cost * scenario.arrival_rate * lost


def threshold_profit(scenario, size, return_point):
    """Hire at stock 0 and return at `return_point`, above `size`. Times are those spent in one cycle."""
    with localcontext(Context(prec=40)):
        given = {name: Decimal(value) for name, value in scenario.to_dict().items() if value is not None}
        fleet, up, down = scenario.fleet_size, given["arrival_rate"], given["service_rate"]
        floor = fleet + size - return_point
        without, within = {fleet: Decimal(0)}, {floor: Decimal(0)}
        for rented in reversed(range(fleet)):
            without[rented] = ((rented >= floor) + (rented + 1) * down * without[rented + 1]) / up
        for rented in range(floor, fleet + size):
            within[rented + 1] = ((rented < fleet) + up * within[rented]) / ((rented + 1) * down)
        earned = -given["expansion_cost"] - given["return_cost"] - given["lost_sale_cost"] * up * within[fleet + size]
        for hired, times in ((0, without), (size, within)):
            for rented, time in times.items():
                costs = given["holding_cost"] * (fleet + hired - rented) + given["outside_rent"] * hired
                earned += time * (given["revenue"] * rented - costs)
        return float(earned / (sum(without.values()) + sum(within.values())))


def best_for_size(scenario, size):
    """Give the best profit and its return point by trying every threshold; None for a fixed fleet."""
    fixed = max(fixed_profit(scenario, 0), fixed_profit(scenario, size))
    points = range(size + 1, scenario.fleet_size + size + 1)
    profit, point = max(((threshold_profit(scenario, size, point), point) for point in points), default=(fixed, None))
    return (profit, point) if profit > fixed + 2e-9 * abs(fixed) else (fixed, None)


def best_overall(scenario, largest):
    """Give the best profit, batch size and return point; the size is None if nothing beats never expanding."""
    found = {None: (fixed_profit(scenario, 0), None)}
    found |= {size: best_for_size(scenario, size) for size in range(1, largest + 1)}
    top = max(profit for profit, _ in found.values())
    size = next(size for size, (profit, _) in found.items() if profit >= top - 2e-9 * abs(top))
    return found[size][0], size, found[size][1]


def discounted_values(scenario, rate):
    """Iterate the paper's optimality equation. Give J and T_U J, each without and with the batch, by number rented."""
    fleet, size = scenario.fleet_size, scenario.batch_size
    up, down = scenario.arrival_rate, scenario.service_rate
    clock = up + (fleet + size) * down

    def wait(values, hired):
        rented = np.arange(len(values))
        stock = fleet + hired - rented
        income = scenario.revenue * rented - scenario.holding_cost * stock - scenario.outside_rent * hired
        income = income - up * scenario.lost_sale_cost * (stock == 0)
        ahead = up * values[np.minimum(rented + 1, rented[-1])] + rented * down * values[np.maximum(rented - 1, 0)]
        return (income + ahead + (fleet + size - rented) * down * values) / (rate + clock)

    without, within = np.zeros(fleet + 1), np.zeros(fleet + size + 1)
    for _ in range(int(36 * (1 + clock / rate))):
        waiting = wait(without, 0), wait(within, size)
        without, within = np.maximum(waiting[0], waiting[1][: fleet + 1] - scenario.expansion_cost), waiting[1].copy()
        within[: fleet + 1] = np.maximum(within[: fleet + 1], waiting[0] - scenario.return_cost)
    return (without, within), waiting
