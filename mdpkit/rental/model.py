"""The rental business as a continuous-time decision process."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mdpkit.errors import ModelError
from mdpkit.models import CTMDP, EventModel
from mdpkit.rental.building.phases import Phase, fit_phases
from mdpkit.rental.building.size import require_small
from mdpkit.rental.scenario import MONEY, Scenario, require_scenario

ACTIONS = ("keep", "expand", "return")
KEEP, EXPAND, RETURN = range(3)
PART_OF = dict(zip(MONEY, ("revenue", "holding", "lost_sale", "outside_rent", "expansion", "return"), strict=True))


def build_model(scenario: Scenario) -> CTMDP:
    """Give the decision process of a scenario that has a batch size.

    A state is ``(stock, rented, expanded)``, where `expanded` counts the batches in hand. The options add
    ``on_order``, ``arrival_phase`` and ``rented_in_phase_2``, ... The actions are ``"keep"``, ``"expand"`` and
    ``"return"``. The reward's parts are revenue, holding, outside_rent, lost_sale, expansion and return.

    Examples
    --------
    >>> from mdpkit.rental import EXAMPLE
    >>> len(build_model(EXAMPLE.replace(batch_size=5)).states)
    67
    """
    require_scenario(scenario)
    if scenario.batch_size is None:
        raise ModelError("a model needs a batch_size: give the scenario one, or let best_plan search for it")
    return assemble(scenario, scenario.batch_size, scenario.batch_size, range(scenario.max_batches + 1))


def assemble(scenario: Scenario, smallest: int, largest: int, levels: range) -> CTMDP:
    """Build the model of one batch size, or one that earns at least as much as any size in a range does.

    The latter has the room of the largest batch, pays for the smallest (or for the items in use, if those are more),
    and may turn customers away once the smallest would be used up. So it can copy every policy of every size in the
    range, at no greater cost.

    `levels` are the numbers of batches that may be in hand.
    """
    require_small(scenario, largest, levels)
    fleet = scenario.fleet_size
    is_delayed = scenario.delivery_time > 0
    is_range = smallest < largest
    arrivals = fit_phases(scenario.arrival_rate, scenario.arrival_cv)
    rentals = fit_phases(scenario.service_rate, scenario.rental_cv)
    later = [f"rented_in_phase_{number}" for number in range(2, len(rentals) + 1)]
    counts = range(fleet + largest * levels[-1] + 1)
    states: dict[str, Any] = {
        "stock": lambda s: fleet + largest * s.expanded - s.rented,
        "rented": counts,
        "expanded": levels,
    }
    if is_delayed:
        states["on_order"] = range(len(levels))
    if len(arrivals) > 1:
        states["arrival_phase"] = range(1, len(arrivals) + 1)
    states |= dict.fromkeys(later, counts)

    def committed(s: Any) -> Any:
        return s.expanded + s.on_order if is_delayed else s.expanded

    def hired(s: Any) -> Any:
        return np.maximum(smallest * s.expanded, s.rented - fleet)

    def is_served(s: Any, a: Any) -> Any:
        if not is_range:
            return s.stock > 0
        smallest_has_stock = s.rented < fleet + smallest * s.expanded
        return (s.stock > 0) & (a.admit | smallest_has_stock)

    model = EventModel(
        states,
        {"admit": (True, False), "action": ACTIONS} if is_range else ACTIONS,
        where=lambda s: (s.stock >= 0) & (committed(s) <= levels[-1]) & (_in_first_phase(s, later) >= 0),
        start={name: values[0] for name, values in states.items() if name != "stock"},
    )
    model.allow(lambda s, a: (a.action != "expand") | (committed(s) < levels[-1]))
    model.allow(lambda s, a: (a.action != "return") | ((s.expanded > levels[0]) & (s.stock >= largest)))
    if is_range:
        model.allow(lambda s, a: a.admit | (s.rented >= fleet))

    model.flow("revenue", lambda s: scenario.revenue * s.rented)
    model.flow("holding", lambda s: -scenario.holding_cost * (fleet + hired(s) - s.rented))
    model.flow("outside_rent", lambda s: -scenario.outside_rent * hired(s))

    ordered = "on_order" if is_delayed else "expanded"
    model.switch(
        "expansion",
        when=lambda s, a: a.action == "expand",
        to=lambda s: {ordered: s[ordered] + 1},
        amount=-scenario.expansion_cost,
    )
    model.switch(
        "return",
        when=lambda s, a: a.action == "return",
        to=lambda s: {"expanded": s.expanded - 1},
        amount=-scenario.return_cost,
    )
    if is_delayed:
        model.event(
            "delivery",
            rate=lambda s: s.on_order / scenario.delivery_time,
            to=lambda s: {"on_order": s.on_order - 1, "expanded": s.expanded + 1},
        )
    _add_arrivals(model, arrivals, is_served, scenario.lost_sale_cost)
    for place, phase in enumerate(rentals):
        _add_rental_phase(model, phase, place, later)
    built: CTMDP = model.build()
    return built


def _in_first_phase(s: Any, later: list[str]) -> Any:
    return s.rented - sum(s[name] for name in later)


def _add_arrivals(
    model: EventModel[CTMDP], phases: list[Phase], is_served: Callable[[Any, Any], Any], lost_sale_cost: float
) -> None:
    finish, advance = np.array(phases).T
    has_phases = len(phases) > 1
    restart = {"arrival_phase": 1} if has_phases else {}

    def arrival_rate(s: Any) -> Any:
        return finish[s.arrival_phase - 1] if has_phases else finish[0]

    model.event("rental", rate=arrival_rate, when=is_served, to=lambda s: {"rented": s.rented + 1} | restart)
    model.event("lost_sale", rate=arrival_rate, when=lambda s, a: ~is_served(s, a), to=restart, amount=-lost_sale_cost)
    if has_phases:
        model.event(
            "arrival_ages",
            rate=lambda s: advance[s.arrival_phase - 1],
            to=lambda s: {"arrival_phase": s.arrival_phase + 1},
        )


def _add_rental_phase(model: EventModel[CTMDP], phase: Phase, place: int, later: list[str]) -> None:
    """The first phase has no variable of its own: it holds the rented items that are in no `later` phase."""

    def count(s: Any) -> Any:
        return s[later[place - 1]] if place else _in_first_phase(s, later)

    def leave(s: Any) -> dict[str, Any]:
        return {later[place - 1]: count(s) - 1} if place else {}

    if phase.finish:
        model.event(
            "rental_ends", rate=lambda s: phase.finish * count(s), to=lambda s: leave(s) | {"rented": s.rented - 1}
        )
    if phase.advance:
        model.event(
            "rental_ages",
            rate=lambda s: phase.advance * count(s),
            to=lambda s: leave(s) | {later[place]: s[later[place]] + 1},
        )
