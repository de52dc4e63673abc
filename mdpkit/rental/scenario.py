"""The numbers that describe one rental business."""

import math
from collections.abc import Mapping
from dataclasses import MISSING, asdict, dataclass, field, fields
from numbers import Real
from typing import Any, Self

from mdpkit.errors import ModelError, unknown_name

MONEY = ("revenue", "holding_cost", "lost_sale_cost", "outside_rent", "expansion_cost", "return_cost")
# Products and quotients of a few such numbers stay far inside float64.
LARGEST = 1e30
SMALLEST_RATE = 1e-30
# A coefficient of variation c below 1 takes 1 / c**2 phases.
LEAST_VARIATION = 0.1
MOST_VARIATION = 10.0


def _about(meaning: str) -> dict[str, str]:
    return {"help": meaning}


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A company that rents out its own fleet, and can hire a batch of extra items and hand it back.

    Use one unit of money and one unit of time throughout. Each field's ``metadata["help"]`` describes it in a line.

    Parameters
    ----------
    fleet_size : int
        Items that the company owns.
    batch_size : int, optional
        Items hired at once. Left out, the best size is searched for.
    revenue, holding_cost, outside_rent : float
        Per item per unit of time: earned while it is rented out, paid while it is in stock, paid while it is hired.
    lost_sale_cost : float
        Per customer who finds no stock.
    expansion_cost, return_cost : float
        Paid each time a batch is hired, and each time one is handed back.
    arrival_rate : float
        Customers per unit of time.
    service_rate : float
        One over the mean rental time.
    delivery_time : float
        Mean of the exponential time from ordering a batch to having it. Rent runs from delivery.
    max_batches : int
        Most batches hired or on order at the same time.
    arrival_cv, rental_cv : float
        Standard deviation over mean of the time between customers and of the rental time; 1 is exponential.
    max_loss : float, optional
        The largest share of customers that may be lost in the long run, such as 0.005.

    Examples
    --------
    >>> EXAMPLE.replace(outside_rent=-3)
    Traceback (most recent call last):
    mdpkit.errors.ModelError: outside_rent must be at least 0, not -3
    """

    fleet_size: int = field(metadata=_about("items that the company owns"))
    batch_size: int | None = field(default=None, metadata=_about("items hired at once; by default the best size"))
    revenue: float = field(metadata=_about("earned per rented item per unit of time"))
    holding_cost: float = field(metadata=_about("paid per stocked item per unit of time"))
    lost_sale_cost: float = field(metadata=_about("paid per lost customer"))
    outside_rent: float = field(metadata=_about("paid per hired item per unit of time"))
    expansion_cost: float = field(metadata=_about("paid each time a batch is hired"))
    return_cost: float = field(metadata=_about("paid each time a batch is handed back"))
    arrival_rate: float = field(metadata=_about("customers per unit of time"))
    service_rate: float = field(metadata=_about("1 / mean rental time"))
    delivery_time: float = field(default=0.0, metadata=_about("mean time from ordering a batch to having it"))
    max_batches: int = field(default=1, metadata=_about("most batches hired or on order at the same time"))
    arrival_cv: float = field(default=1.0, metadata=_about("coefficient of variation of the time between customers"))
    rental_cv: float = field(default=1.0, metadata=_about("coefficient of variation of the rental time"))
    # "added" keeps the field out of stored digests while it is not used.
    max_loss: float | None = field(
        default=None, metadata=_about("largest share of customers that may be lost, such as 0.005") | {"added": "0.2.0"}
    )

    def __post_init__(self) -> None:
        checked: dict[str, float] = {
            "fleet_size": whole_number("fleet_size", self.fleet_size, 0),
            "max_batches": whole_number("max_batches", self.max_batches, 1),
        }
        if self.batch_size is not None:
            checked["batch_size"] = whole_number("batch_size", self.batch_size, 1)
        if self.max_loss is not None:
            checked["max_loss"] = number("max_loss", self.max_loss, 0, 1)
        for name in (*MONEY, "delivery_time"):
            checked[name] = number(name, getattr(self, name), 0)
        for name in ("arrival_rate", "service_rate"):
            checked[name] = positive_number(name, getattr(self, name))
        if checked["delivery_time"]:
            positive_number("delivery_time", self.delivery_time)
        for name in ("arrival_cv", "rental_cv"):
            checked[name] = number(name, getattr(self, name), LEAST_VARIATION, MOST_VARIATION)
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Self:
        """Make a scenario from named values; None counts as left out. Unknown and missing names are refused."""
        known = {item.name: item for item in fields(cls)}
        for name in values:
            if name not in known:
                raise ModelError(unknown_name("rental parameter", name, known))
        given = {name: value for name, value in values.items() if value is not None}
        missing = [name for name, item in known.items() if item.default is MISSING and name not in given]
        if missing:
            raise ModelError(f"the scenario needs a value for {', '.join(missing)}")
        return cls(**given)

    def to_dict(self) -> dict[str, Any]:
        """Give every parameter by name."""
        return asdict(self)

    def replace(self, **changes: Any) -> Self:
        """Give a copy with some parameters changed; ``batch_size=None`` asks for the search."""
        return self.from_dict(self.to_dict() | changes)

    @property
    def load(self) -> float:
        """The mean number of items that would be rented out if no customer were lost."""
        return self.arrival_rate / self.service_rate


def number(name: str, value: Any, least: float, most: float = LARGEST) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ModelError(f"{name} must be a number, not {value!r}")
    given: Any = value
    if not -math.inf < given < math.inf:
        raise ModelError(f"{name} must be a finite number, not {value}")
    if given < least:
        raise ModelError(f"{name} must be at least {least:g}, not {value}")
    if given > most:
        raise ModelError(f"{name} must be at most {most:g}, not {value}")
    return float(value) + 0.0  # the sum turns -0.0 into 0.0


def positive_number(name: str, value: Any) -> float:
    if number(name, value, -LARGEST) <= 0:
        raise ModelError(f"{name} must be above 0, not {value}")
    return number(name, value, SMALLEST_RATE)


def whole_number(name: str, value: Any, least: int) -> int:
    if not number(name, value, least).is_integer():
        raise ModelError(f"{name} must be a whole number, not {value}")
    return int(value)


def require_scenario(scenario: object) -> None:
    if not isinstance(scenario, Scenario):
        raise ModelError(f"expected a rental Scenario, not {type(scenario).__name__}")


EXAMPLE = Scenario(
    fleet_size=30,
    revenue=50,
    holding_cost=1,
    lost_sale_cost=100,
    outside_rent=30,
    expansion_cost=10,
    return_cost=0,
    arrival_rate=2.5,
    service_rate=0.1,
)
