"""Control of several queues at once."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np

from mdpkit.errors import ModelError
from mdpkit.gallery.building import built
from mdpkit.gallery.checks import require_alike, require_counts, require_pairs
from mdpkit.gallery.room import Room
from mdpkit.models import CTMDP, EventModel
from mdpkit.states import Vector


@built
def parallel_queues(
    *,
    arrival_rate: float = 1.0,
    service_rates: Sequence[float] = (1.0, 0.6),
    holding_costs: Sequence[float] = (1.0, 1.0),
    buffer: int | None = 30,
) -> EventModel[CTMDP]:
    """Route each job to one of two queues. The best policy is a switching curve; between equals, the shorter queue.

    Parameters
    ----------
    arrival_rate : float
        Jobs per unit of time.
    service_rates : two floats
        Jobs per unit of time at each queue.
    holding_costs : two floats
        Per job per unit of time at each queue.
    buffer : int or None
        The cut-off on each queue; None for no limit. A job is lost only when both are full.
    """
    room = Room("buffer", buffer)
    require_pairs(service_rates=service_rates, holding_costs=holding_costs)
    names = ["queue1", "queue2"]
    queues = EventModel(dict.fromkeys(names, room.values), {"route": [1, 2]}, "min", truncated=room.cuts(*names))
    queues.allow(lambda s, a: (np.where(a.route == 1, s.queue1, s.queue2) < room.most) | (s.queue1 == s.queue2))
    queues.event(
        "arrival",
        rate=arrival_rate,
        when=lambda s: s.queue1 + s.queue2 < 2 * room.most,
        to=lambda s, a: {"queue1": s.queue1 + (a.route == 1), "queue2": s.queue2 + (a.route == 2)},
    )
    queues.event("service1", rate=service_rates[0], when=lambda s: s.queue1 > 0, to=lambda s: {"queue1": s.queue1 - 1})
    queues.event("service2", rate=service_rates[1], when=lambda s: s.queue2 > 0, to=lambda s: {"queue2": s.queue2 - 1})
    queues.flow("holding", lambda s: holding_costs[0] * s.queue1 + holding_costs[1] * s.queue2)
    return queues


@built
def stream_routing(
    *,
    arrival_rates: Sequence[float] = (1.12,) * 5,
    service_rates: Sequence[float] = (1.0, 1.5, 2.0, 2.5),
    routing_costs: Sequence[float] = (0.0, 0.5, 1.0, 1.5),
    rejection_cost: float = 20.0,
    holding_cost: float = 1.0,
    buffer: int | None = 9,
) -> EventModel[CTMDP]:
    """Several streams of jobs share several queues. Each job is sent to a queue with room, or rejected.

    The events ``arrival1``, ``arrival2`` and so on each choose ``route``: a queue's number, or 0 to reject.

    Parameters
    ----------
    arrival_rates, service_rates : sequence of float
        Jobs per unit of time, for each stream and for each queue.
    routing_costs : sequence of float
        Per job of the first stream that is sent to each queue. For each later stream the list turns left by one place.
    rejection_cost : float
        Per job rejected.
    holding_cost : float
        Per job present per unit of time.
    buffer : int or None
        The room at each queue; None for no limit.
    """
    require_alike(arrival_rates=arrival_rates)
    require_alike(service_rates=service_rates, routing_costs=routing_costs)
    room = Room("buffer", buffer)
    queues = {number: f"queue{number}" for number in range(1, len(service_rates) + 1)}
    network = EventModel(dict.fromkeys(queues.values(), room.values), sense="min")

    def joined(s: Any, a: Any) -> dict[str, Any]:
        return {queue: s[queue] + (a.route == number) for number, queue in queues.items()}

    for stream, rate in enumerate(arrival_rates):
        costs = np.array([rejection_cost, *np.roll(routing_costs, -stream)])
        network.event(
            f"arrival{stream + 1}",
            rate=rate,
            choose={"route": [0, *queues]},
            allow=lambda s, a: np.max(list(joined(s, a).values()), axis=0) <= room.most,
            to=joined,
            amount=lambda s, a, costs=costs: costs[a.route],
        )
    for number, queue in queues.items():
        network.event(
            f"service{number}",
            rate=service_rates[number - 1],
            when=lambda s, queue=queue: s[queue] > 0,
            to=lambda s, queue=queue: {queue: s[queue] - 1},
        )
    network.flow("holding", lambda s: holding_cost * sum(s[queue] for queue in queues.values()))
    return network


@built
def priority_scheduling(
    *,
    arrival_rates: Sequence[float] = (0.4, 0.3),
    service_rates: Sequence[float] = (2.0, 1.0),
    holding_costs: Sequence[float] = (1.0, 1.5),
    buffer: int | None = 30,
    abandonment_rates: Sequence[float] = (0.0, 0.0),
) -> EventModel[CTMDP]:
    """One server, two classes of job, preemption allowed. Serve the larger holding cost times service rate: c-mu.

    Parameters
    ----------
    arrival_rates, service_rates : two floats
        Jobs per unit of time, for each class.
    holding_costs : two floats
        Per job per unit of time, for each class.
    buffer : int or None
        The cut-off on each class; None for no limit. Close to a cut-off, losing arrivals can beat the c-mu rule.
    abandonment_rates : two floats
        The rate at which each job of a class leaves unserved, even while in service. The c-mu rule may then fail.
    """
    room = Room("buffer", buffer)
    require_pairs(arrival_rates=arrival_rates, service_rates=service_rates, holding_costs=holding_costs)
    require_pairs(abandonment_rates=abandonment_rates)
    names = ["class1", "class2"]
    server = EventModel(dict.fromkeys(names, room.values), {"serve": [1, 2]}, "min", truncated=room.cuts(*names))

    def add_class(number: int, jobs: str) -> None:
        server.event(
            f"arrival{number}",
            rate=arrival_rates[number - 1],
            when=lambda s: s[jobs] < room.most,
            to=lambda s: {jobs: s[jobs] + 1},
        )
        server.event(
            f"service{number}",
            rate=service_rates[number - 1],
            when=lambda s, a: (a.serve == number) & (s[jobs] > 0),
            to=lambda s: {jobs: s[jobs] - 1},
        )
        if impatience := abandonment_rates[number - 1]:
            server.event(f"abandonment{number}", rate=lambda s: impatience * s[jobs], to=lambda s: {jobs: s[jobs] - 1})
        server.flow(f"holding{number}", lambda s: holding_costs[number - 1] * s[jobs])

    add_class(1, "class1")
    add_class(2, "class2")
    return server


@built
def tandem_queues(
    *,
    buffer: int | None = 30,
    stations: int = 2,
    arrival_rate: float = 1.0,
    speeds: Mapping[float, float] = MappingProxyType({0.7: 0.0, 1.05: 4.0, 1.6: 16.0}),
    holding_cost: float = 0.1,
    loss_cost: float = 200.0,
) -> EventModel[CTMDP]:
    """Queues in series, each with a choice of speed. It has ``(buffer + 1) ** stations`` states.

    Parameters
    ----------
    buffer : int or None
        The room at each station. A station stops while the next is full; a job that finds the first full is lost.
        None for no limit.
    stations : int
    arrival_rate : float
        Jobs per unit of time.
    speeds : dict of float to float
        Each service rate on offer, and its cost per unit of time, busy or not.
    holding_cost : float
        Per job per unit of time at the first station; twice that at the second, and so on.
    loss_cost : float
        Per job lost.
    """
    room = Room("buffer", buffer)
    require_counts(stations=stations)
    if not isinstance(speeds, Mapping):
        raise ModelError(f"speeds must give each speed's cost, as in {{0.7: 0, 1.6: 16}}, not {speeds!r}")
    numbers = range(1, stations + 1)
    line = EventModel({f"queue{k}": room.values for k in numbers}, {f"speed{k}": list(speeds) for k in numbers}, "min")
    line.event("arrival", rate=arrival_rate, when=lambda s: s.queue1 < room.most, to=lambda s: {"queue1": s.queue1 + 1})
    line.event("loss", rate=arrival_rate, when=lambda s: s.queue1 == room.most, amount=loss_cost)

    def add_station(k: int) -> None:
        here = f"queue{k}"
        onward = f"queue{k + 1}"
        is_last = k == stations

        def can_serve(s: Any) -> Any:
            has_job = s[here] > 0
            return has_job if is_last else has_job & (s[onward] < room.most)

        def served(s: Any) -> dict[str, Any]:
            if is_last:
                return {here: s[here] - 1}
            return {here: s[here] - 1, onward: s[onward] + 1}

        line.event(f"service{k}", rate=lambda s, a: a[f"speed{k}"], when=can_serve, to=served)

    def power(s: Any, a: Any) -> Any:
        return sum(cost * (a[f"speed{k}"] == speed) for k in numbers for speed, cost in speeds.items() if cost)

    for k in numbers:
        add_station(k)
    line.flow("holding", lambda s: holding_cost * sum(k * s[f"queue{k}"] for k in numbers))
    line.flow("power", power)
    return line


@built
def closed_network(*, jobs: int = 10, service_rates: Sequence[float] = (1.0, 1.1, 1.2, 1.3)) -> EventModel[CTMDP]:
    """A fixed number of jobs circle through single servers. Nothing is decided, and the gain is the throughput.

    Parameters
    ----------
    jobs : int
    service_rates : sequence of float
        Jobs per unit of time at each server, in the order in which they are visited.
    """
    require_counts(jobs=jobs)
    require_counts(2, **{"the number of service_rates": len(service_rates)})
    network = EventModel({"queue": Vector(range(jobs + 1), len(service_rates), total=jobs)})
    for place, rate in enumerate(service_rates):
        here = f"queue[{place}]"
        onward = f"queue[{(place + 1) % len(service_rates)}]"
        counts_round = place == 0  # the throughput is counted at the first server
        network.event(
            "round" if counts_round else "service",
            rate=rate,
            when=lambda s, here=here: s[here] > 0,
            to=lambda s, here=here, onward=onward: {here: s[here] - 1, onward: s[onward] + 1},
            amount=1 if counts_round else None,
        )
    return network
