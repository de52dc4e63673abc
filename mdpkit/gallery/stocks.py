"""Stocks of goods and of cash, adjusted at a fixed cost."""

import math
from typing import Any

import numpy as np

from mdpkit.errors import ModelError
from mdpkit.gallery.building import built
from mdpkit.gallery.checks import require_counts, require_positive
from mdpkit.gallery.room import Room
from mdpkit.models import CTMDP, MDP, EventModel
from mdpkit.states import Unbounded


@built
def inventory(
    *,
    mean_demand: float = 10.0,
    order_cost: float = 64.0,
    holding_cost: float = 1.0,
    backlog_cost: float = 9.0,
    capacity: int | None = 70,
    backlog_limit: int | None = 20,
) -> EventModel[MDP]:
    """Periodic review with Poisson demand and backorders. The best policy is (s, S): at or below s, order up to S.

    An order arrives at once, so the steady state's ``stock`` is the level after ordering.

    Parameters
    ----------
    mean_demand : float
        Items per period.
    order_cost : float
        Per order, whatever its size.
    holding_cost, backlog_cost : float
        Per item left over, or owed, at the end of a period.
    capacity : int or None
        The cut-off on the stock. None takes a level that no best order exceeds.
    backlog_limit : int or None
        The most that is carried over as owed. At this backlog an order must be placed. None means no limit; an action
        is then not a quantity, but whether to ``order`` (0 or 1) and up to which ``level``.
    """
    from scipy.stats import poisson

    demand = poisson(mean_demand)

    def left_over(stock: Any) -> Any:
        # E max(y - D, 0) = y F(y) - mean F(y - 1), for a Poisson demand D
        return stock * demand.cdf(stock) - mean_demand * demand.cdf(stock - 1)

    def owed(stock: Any) -> Any:
        return left_over(stock) + mean_demand - stock

    if capacity is None:
        require_positive(mean_demand=mean_demand, holding_cost=holding_cost)
        # No best order goes to a level at which holding alone costs more than a modest level and another order.
        modest = math.ceil(mean_demand)
        alternative = holding_cost * left_over(modest) + backlog_cost * owed(modest) + order_cost
        capacity = modest + math.ceil(alternative / holding_cost)
    require_counts(capacity=capacity)
    if not 0 < mean_demand <= capacity:
        raise ModelError(f"mean_demand must be above 0 and at most the capacity of {capacity}, not {mean_demand!r}")
    most_owed = Room("backlog_limit", backlog_limit).most
    if backlog_limit is None:
        shop = _ordering_by_level(capacity, order_cost)
    else:
        shop = _ordering_by_quantity(capacity, backlog_limit, order_cost)
    shop.event(
        "demand",
        probability=1,
        draw={"demand": demand},
        when=lambda s, a, w: w.demand > 0,
        to=lambda s, a, w: {"stock": np.maximum(s.stock - w.demand, -most_owed)},
    )
    shop.flow("holding", lambda s: holding_cost * left_over(s.stock))
    shop.flow("backlog", lambda s: backlog_cost * owed(s.stock))
    return shop


def _ordering_by_quantity(capacity: int, backlog_limit: int, order_cost: float) -> EventModel[MDP]:
    stocks = range(-backlog_limit, capacity + 1)
    shop = EventModel({"stock": stocks}, {"order": range(len(stocks))}, "min", time="discrete", truncated=["stock"])
    shop.allow(lambda s, a: (s.stock + a.order > -backlog_limit) & (s.stock + a.order <= capacity))
    shop.switch(
        "ordering", when=lambda s, a: a.order > 0, to=lambda s, a: {"stock": s.stock + a.order}, amount=order_cost
    )
    return shop


def _ordering_by_level(capacity: int, order_cost: float) -> EventModel[MDP]:
    """An endless backlog would need endless quantities. The levels are few: no best order leaves a backlog."""
    actions = {"order": [0, 1], "level": range(capacity + 1)}
    shop = EventModel({"stock": Unbounded(high=capacity)}, actions, "min", time="discrete", truncated=["stock"])
    shop.allow(lambda s, a: np.where(a.order == 1, a.level > s.stock, a.level == 0))
    shop.switch("ordering", when=lambda s, a: a.order == 1, to=lambda s, a: {"stock": a.level}, amount=order_cost)
    return shop


@built
def cash_management(
    *,
    receipt_rate: float = 4.0,
    payment_rate: float = 4.0,
    interest: float = 0.3,
    transfer_cost: float = 50.0,
    commission: float = 0.0,
    shortfall_cost: float = 200.0,
    ceiling: int = 60,
) -> EventModel[CTMDP]:
    """Miller and Orr's cash balance: idle cash earns nothing, and moving it costs. The best policy is a band.

    Cash is counted in units of one receipt or payment. A positive ``transfer`` raises cash; a negative one invests it.

    Parameters
    ----------
    receipt_rate, payment_rate : float
        Per unit of time.
    interest : float
        Forgone per unit of cash per unit of time.
    transfer_cost, commission : float
        Per transfer, and per unit transferred.
    shortfall_cost : float
        Per payment that finds no cash, and is forgone.
    ceiling : int
        The cut-off on the cash.
    """
    require_counts(ceiling=ceiling)
    firm = EventModel(
        {"cash": range(ceiling + 1)}, {"transfer": range(-ceiling, ceiling + 1)}, "min", truncated=["cash"]
    )
    firm.allow(lambda s, a: (s.cash + a.transfer >= 0) & (s.cash + a.transfer <= ceiling))
    firm.switch(
        "transfer",
        when=lambda s, a: a.transfer != 0,
        to=lambda s, a: {"cash": s.cash + a.transfer},
        amount=lambda s, a: transfer_cost + commission * abs(a.transfer),
    )
    firm.event("receipt", rate=receipt_rate, when=lambda s: s.cash < ceiling, to=lambda s: {"cash": s.cash + 1})
    firm.event("payment", rate=payment_rate, when=lambda s: s.cash > 0, to=lambda s: {"cash": s.cash - 1})
    firm.event("shortfall", rate=payment_rate, when=lambda s: s.cash == 0, amount=shortfall_cost)
    firm.flow("interest", lambda s: interest * s.cash)
    return firm
