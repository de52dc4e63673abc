"""Stocks that are reviewed once a period, with random draws in each."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mdpkit.errors import ModelError
from mdpkit.gallery.building import built
from mdpkit.gallery.checks import require_counts, require_pairs, require_positive
from mdpkit.models import MDP, EventModel
from mdpkit.states import Vector


@built
def lost_sales(
    *, lead_time: int = 2, mean_demand: float = 5.0, holding_cost: float = 1.0, lost_sale_cost: float = 4.0
) -> EventModel[MDP]:
    """Orders take some periods to arrive, and demand that the stock cannot meet is lost (Zipkin 2008).

    ``stock[0]`` is on hand, and ``stock[k]`` arrives in k periods. Together with the order they are limited to one
    more than the best base stock with backorders, which no optimal policy exceeds.

    Parameters
    ----------
    lead_time : int
        The periods from an order to its arrival.
    mean_demand : float
        Items per period; the demand is Poisson.
    holding_cost, lost_sale_cost : float
        Per item left at the end of a period, and per sale lost.
    """
    from scipy.stats import poisson

    require_counts(lead_time=lead_time)
    require_positive(mean_demand=mean_demand, holding_cost=holding_cost, lost_sale_cost=lost_sale_cost)
    critical_ratio = lost_sale_cost / (lost_sale_cost + holding_cost)
    base_stock = int(poisson((lead_time + 1) * mean_demand).ppf(critical_ratio))
    limit = base_stock + 1
    shop = EventModel(
        {"stock": Vector(range(limit + 1), lead_time)},
        {"order": range(limit + 1)},
        "min",
        where=lambda s: s.stock.sum(axis=1) <= limit,
        time="discrete",
    )
    shop.allow(lambda s, a: s.stock.sum(axis=1) + a.order <= limit)
    shop.step(
        "sales",
        draw={"demand": poisson(mean_demand)},
        to=lambda s, a, w: {"stock[0]": np.maximum(s["stock[0]"] - w.demand, 0)},
        amount=lambda s, a, w: {
            "holding": holding_cost * np.maximum(s["stock[0]"] - w.demand, 0),
            "lost_sales": lost_sale_cost * np.maximum(w.demand - s["stock[0]"], 0),
        },
    )

    def delivered(s: Any, a: Any) -> dict[str, Any]:
        left, arriving, *later = np.column_stack([s.stock, a.order]).T
        return {"stock": [left + arriving, *later]}

    shop.step("delivery", to=delivered)
    return shop


@built
def car_rental(
    *,
    capacity: int = 20,
    most_moved: int = 5,
    requests: Sequence[float] = (3.0, 4.0),
    returns: Sequence[float] = (3.0, 2.0),
    revenue: float = 10.0,
    moving_cost: float = 2.0,
) -> EventModel[MDP]:
    """Jack moves cars between two sites overnight (Sutton and Barto, example 4.2, which discounts by 0.9).

    A positive ``move`` goes from the first site to the second.

    Parameters
    ----------
    capacity : int
        The cars that a site holds. Any more vanish.
    most_moved : int
        Cars per night.
    requests, returns : two floats
        The mean number at each site in a day; both are Poisson.
    revenue, moving_cost : float
        Per car rented, and per car moved.
    """
    from scipy.stats import poisson

    require_counts(capacity=capacity, most_moved=most_moved)
    require_pairs(requests=requests, returns=returns)
    cars = range(capacity + 1)
    firm = EventModel({"cars1": cars, "cars2": cars}, {"move": range(-most_moved, most_moved + 1)}, time="discrete")
    firm.allow(lambda s, a: (a.move <= s.cars1) & (-a.move <= s.cars2))
    firm.step(
        "moving",
        to=lambda s, a: {
            "cars1": np.minimum(s.cars1 - a.move, capacity),
            "cars2": np.minimum(s.cars2 + a.move, capacity),
        },
        amount=lambda s, a: -moving_cost * abs(a.move),
    )
    for site, asked, returned in zip(("cars1", "cars2"), requests, returns, strict=True):
        firm.step(
            "rentals",
            draw={"asked": poisson(asked)},
            to=lambda s, a, w, site=site: {site: np.maximum(s[site] - w.asked, 0)},
            amount=lambda s, a, w, site=site: revenue * np.minimum(s[site], w.asked),
        )
        firm.step(
            "returns",
            draw={"returned": poisson(returned)},
            to=lambda s, a, w, site=site: {site: np.minimum(s[site] + w.returned, capacity)},
        )
    return firm


@built
def perishable(
    *,
    life: int = 2,
    lead_time: int = 1,
    oldest_first: bool = False,
    largest_order: int = 10,
    mean_demand: float = 4.0,
    demand_cv: float = 0.5,
    order_cost: float = 3.0,
    shortage_cost: float = 5.0,
    waste_cost: float = 7.0,
    holding_cost: float = 1.0,
) -> EventModel[MDP]:
    """Stock that expires, kept by age (De Moor and others 2022, who discount by 0.99).

    ``stock[0]`` is the freshest, and ``due[0]`` is the latest order. With a lead time of 1 there is no ``due``.

    Parameters
    ----------
    life, lead_time : int
        The periods that an item lasts, and those from an order to its arrival.
    oldest_first : bool
        Whether the oldest items are sold first, or the newest.
    largest_order : int
    mean_demand, demand_cv : float
        The mean and the coefficient of variation of a gamma demand, which is rounded to whole items.
    order_cost, shortage_cost, waste_cost, holding_cost : float
        Per item ordered, lacking, expired, and otherwise left at the end of a period.
    """
    from scipy.stats import gamma

    require_counts(life=life, lead_time=lead_time, largest_order=largest_order)
    require_positive(mean_demand=mean_demand, demand_cv=demand_cv)
    sizes = range(largest_order + 1)
    demand = gamma(demand_cv**-2, scale=mean_demand * demand_cv**2)
    # P(k) = F(k + 1/2) - F(k - 1/2), and the last value takes the tail
    midpoints = np.arange(demand.isf(1e-16)) + 0.5
    rounded = np.diff([0, *demand.cdf(midpoints), 1])
    due = {"due": Vector(sizes, lead_time - 1)} if lead_time > 1 else {}
    shop = EventModel(due | {"stock": Vector(sizes, life)}, {"order": sizes}, "min", time="discrete")
    shop.flow("ordering", lambda s, a: order_cost * a.order)

    def left(s: Any, w: Any) -> Any:
        return _after_sales(s.stock, w.demand, oldest_first)

    def costs(s: Any, a: Any, w: Any) -> dict[str, Any]:
        stock = left(s, w)
        short = np.maximum(w.demand - s.stock.sum(axis=1), 0)
        kept = stock[:, :-1].sum(axis=1)
        expired = stock[:, -1]
        return {"shortage": shortage_cost * short, "waste": waste_cost * expired, "holding": holding_cost * kept}

    def delivered(s: Any, a: Any) -> dict[str, Any]:
        if not due:
            return {"stock[0]": a.order}
        return {"stock[0]": s.due[:, -1], "due": [a.order, *s.due.T[:-1]]}

    shop.step("sales", draw={"demand": rounded}, to=lambda s, a, w: {"stock": _aged(left(s, w))}, amount=costs)
    shop.step("delivery", to=delivered)
    return shop


@built
def two_perishables(
    *,
    life: int = 2,
    mean_demands: Sequence[float] = (5.0, 5.0),
    largest_orders: Sequence[int] = (10, 10),
    substitution: float = 0.5,
    price: float = 1.0,
    order_cost: float = 0.5,
) -> EventModel[MDP]:
    """Two products that expire, of which A can stand in for B (Hendrix and others 2019).

    Both are sold oldest first. ``stock_a[0]`` and ``stock_b[0]`` are the freshest: the last period's orders.

    Parameters
    ----------
    life : int
        The periods that an item lasts.
    mean_demands : two floats
        Items of A and of B per period; both demands are Poisson.
    largest_orders : two ints
    substitution : float
        The chance that a customer who finds no B takes an A, if one is left.
    price, order_cost : float
        Per item sold, and per item ordered.
    """
    from scipy.stats import binom, poisson

    require_pairs(mean_demands=mean_demands, largest_orders=largest_orders)
    require_counts(life=life, largest_orders=largest_orders[0])
    require_counts(largest_orders=largest_orders[1])
    sizes_a, sizes_b = (range(largest + 1) for largest in largest_orders)
    shop = EventModel(
        {"stock_a": Vector(sizes_a, life), "stock_b": Vector(sizes_b, life)},
        {"order_a": sizes_a, "order_b": sizes_b},
        time="discrete",
    )
    shop.flow("ordering", lambda s, a: -order_cost * (a.order_a + a.order_b))
    shop.step(
        "sales_b",
        draw={
            "demand": poisson(mean_demands[1]),
            "switched": lambda s, a, w: binom(np.maximum(w.demand - s.stock_b.sum(axis=1), 0), substitution),
        },
        to=lambda s, a, w: {"stock_b": _aged(_after_sales(s.stock_b, w.demand))},
        amount=lambda s, a, w: price * np.minimum(s.stock_b.sum(axis=1), w.demand),
    )
    shop.step(
        "sales_a",
        draw={"demand": poisson(mean_demands[0])},
        to=lambda s, a, w: {"stock_a": _aged(_after_sales(s.stock_a, w.demand + w.switched))},
        amount=lambda s, a, w: price * np.minimum(s.stock_a.sum(axis=1), w.demand + w.switched),
    )
    shop.step("delivery", to=lambda s, a: {"stock_a[0]": a.order_a, "stock_b[0]": a.order_b})
    return shop


@built
def seats(
    *, capacity: int = 200, periods: int = 1000, fares: Sequence[float] = (100.0, 170.0, 260.0, 400.0)
) -> EventModel[MDP]:
    """Sell the seats of one flight. Each period brings at most one request, and the dearer fares are asked for later.

    The action ``lowest`` is the lowest fare that is accepted. In all, 1.5 requests are expected for each seat.

    Parameters
    ----------
    capacity : int
        The seats.
    periods : int
        Until departure; at least four times the capacity.
    fares : sequence of float
        In ascending order.
    """
    require_counts(capacity=capacity)
    require_counts(4 * capacity, periods=periods)
    if not (len(fares) and min(fares) > 0 and (np.diff(fares) > 0).all()):
        raise ModelError(f"fares must be positive and ascending, not {fares!r}")
    # Both run from 0 to 1: the time towards departure, and the rank towards the dearest fare.
    time = (np.arange(periods)[:, None] + 0.5) / periods
    rank = (np.arange(len(fares)) + 0.5) / len(fares)
    chances = 3 * capacity / periods / len(fares) * (rank * time + (1 - rank) * (1 - time))
    # Fare 0 stands for no request.
    table = np.column_stack([1 - chances.sum(axis=1), chances])
    prices = np.array([0, *fares])
    flight = EventModel(
        {"seats": range(capacity + 1)}, {"lowest": fares}, time="discrete", start=capacity, periods=periods
    )
    flight.step("request", draw={"fare": lambda s: table[s.period]})
    flight.step(
        "sale",
        when=lambda s, a, w: (prices[w.fare] >= a.lowest) & (s.seats > 0),
        to=lambda s: {"seats": s.seats - 1},
        amount=lambda s, a, w: prices[w.fare],
    )
    return flight


def _after_sales(stock: Any, demand: Any, oldest_first: bool = True) -> Any:
    """Take the demand from a stock by age, whose first column is the freshest."""
    left = stock.copy("K")
    in_order_of_sale = left.T[::-1] if oldest_first else left.T
    for column in in_order_of_sale:
        sold = np.minimum(column, demand)
        column -= sold
        demand = demand - sold
    return left


def _aged(stock: Any) -> list[Any]:
    return [0, *stock.T[:-1]]
