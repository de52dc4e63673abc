"""Machines that make to stock, one item at a time."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mdpkit.gallery.building import built
from mdpkit.gallery.checks import require_alike
from mdpkit.gallery.room import Room
from mdpkit.models import CTMDP, EventModel
from mdpkit.states import Unbounded


@built
def make_to_stock(
    *, demand_rate: float = 0.9, production_rate: float = 1.0, holding_cost: float = 1.0, backlog_cost: float = 9.0
) -> EventModel[CTMDP]:
    """A machine is on or off, and demand waits for it. The best policy is a base stock: make while below it.

    The event ``production`` chooses ``on``. A negative ``stock`` is a backlog, and neither has a limit.

    Parameters
    ----------
    demand_rate, production_rate : float
        Items per unit of time.
    holding_cost, backlog_cost : float
        Per item in stock, or owed, per unit of time.

    Examples
    --------
    >>> from mdpkit import solve
    >>> solution = solve(make_to_stock())
    >>> solution.choice("production", stock=20), solution.choice("production", stock=21)
    (1, 0)
    """
    plant = EventModel({"stock": Unbounded()}, sense="min")
    plant.event("demand", rate=demand_rate, to=lambda s: {"stock": s.stock - 1})
    plant.event(
        "production",
        choose={"on": [0, 1]},
        rate=lambda s, a: production_rate * a.on,
        to=lambda s: {"stock": s.stock + 1},
    )
    plant.flow("holding", lambda s: holding_cost * np.maximum(s.stock, 0))
    plant.flow("backlog", lambda s: backlog_cost * np.maximum(-s.stock, 0))
    return plant


@built
def stock_rationing(
    *,
    demand_rates: Sequence[float] = (0.18,) * 5,
    lost_sale_costs: Sequence[float] = (200.0, 151.25, 102.5, 53.75, 5.0),
    production_rate: float = 1.0,
    holding_cost: float = 1.0,
    capacity: int | None = 40,
) -> EventModel[CTMDP]:
    """One stock serves several classes of demand (Ha 1997). Make up to a base stock, and ration by class.

    The event ``production`` chooses ``on``, and ``demand1``, ``demand2`` and so on each choose ``serve``.

    Parameters
    ----------
    demand_rates : sequence of float
        Items per unit of time, for each class.
    lost_sale_costs : sequence of float
        Per demand that is refused or finds no stock, for each class.
    production_rate : float
        Items per unit of time while the machine is on.
    holding_cost : float
        Per item per unit of time.
    capacity : int or None
        The cut-off on the stock; None for no limit.
    """
    require_alike(demand_rates=demand_rates, lost_sale_costs=lost_sale_costs)
    room = Room("capacity", capacity)
    plant = EventModel({"stock": room.values}, sense="min", truncated=room.cuts("stock"))
    _add_machine(plant, "production", "stock", production_rate, room)
    _add_demands(plant, ["stock"], demand_rates, lost_sale_costs)
    plant.flow("holding", lambda s: holding_cost * s.stock)
    return plant


@built
def assemble_to_order(
    *,
    demand_rates: Sequence[float] = (0.08,) * 10,
    lost_sale_costs: Sequence[float] = (100.0, 90.0, 80.0, 70.0, 60.0, 50.0, 40.0, 30.0, 20.0, 10.0),
    production_rates: Sequence[float] = (1.0, 1.1, 1.2),
    holding_costs: Sequence[float] = (1.0, 1.5, 2.0),
    capacity: int | None = 15,
) -> EventModel[CTMDP]:
    """A demand needs one of each component (Benjaafar and ElHafsi 2006). Each base stock rises with the other stocks.

    The events ``production1``, ``production2`` and so on choose ``on``, and ``demand1`` and so on choose ``serve``.

    Parameters
    ----------
    demand_rates : sequence of float
        Demands per unit of time, for each class.
    lost_sale_costs : sequence of float
        Per demand that is refused or lacks a component, for each class.
    production_rates : sequence of float
        Items per unit of time while its machine is on, for each component.
    holding_costs : sequence of float
        Per item per unit of time, for each component.
    capacity : int or None
        The cut-off on each stock; None for no limit.
    """
    require_alike(demand_rates=demand_rates, lost_sale_costs=lost_sale_costs)
    require_alike(production_rates=production_rates, holding_costs=holding_costs)
    room = Room("capacity", capacity)
    stocks = [f"stock{number}" for number in range(1, len(production_rates) + 1)]
    plant = EventModel(dict.fromkeys(stocks, room.values), sense="min", truncated=room.cuts(*stocks))
    for number, rate in enumerate(production_rates, 1):
        _add_machine(plant, f"production{number}", f"stock{number}", rate, room)
    _add_demands(plant, stocks, demand_rates, lost_sale_costs)
    plant.flow("holding", lambda s: sum(cost * s[stock] for stock, cost in zip(stocks, holding_costs, strict=True)))
    return plant


def _add_machine(plant: EventModel[CTMDP], name: str, stock: str, rate: float, room: Room) -> None:
    plant.event(
        name,
        choose={"on": [0, 1]},
        allow=lambda s, a: s[stock] + a.on <= room.most,
        rate=lambda s, a: rate * a.on,
        to=lambda s: {stock: s[stock] + 1},
    )


def _add_demands(plant: EventModel[CTMDP], stocks: list[str], rates: Sequence[float], costs: Sequence[float]) -> None:
    """A demand that is served takes one item from each of the stocks."""

    def scarcest(s: Any) -> Any:
        return np.min([s[stock] for stock in stocks], axis=0)

    for number, (rate, cost) in enumerate(zip(rates, costs, strict=True), 1):
        plant.event(
            f"demand{number}",
            rate=rate,
            choose={"serve": [0, 1]},
            allow=lambda s, a: a.serve <= scarcest(s),
            to=lambda s, a: {stock: s[stock] - a.serve for stock in stocks},
            amount=lambda s, a, cost=cost: cost * (1 - a.serve),
        )
