"""Control of several queues at once."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np

from mdpkit.errors import ModelError
from mdpkit.gallery.checks import require_counts, require_pairs
from mdpkit.models import CTMDP, EventModel
from mdpkit.states import Vector


def parallel_queues(
    *,
    arrival_rate: float = 1.0,
    service_rates: Sequence[float] = (1.0, 0.6),
    holding_costs: Sequence[float] = (1.0, 1.0),
    buffer: int = 30,
) -> CTMDP:
    """Route each job to one of two queues. The best policy is a switching curve; between equals, the shorter queue.

    Parameters
    ----------
    arrival_rate : float
        Jobs per unit of time.
    service_rates : two floats
        Jobs per unit of time at each queue.
    holding_costs : two floats
        Per job per unit of time at each queue.
    buffer : int
        The cut-off on each queue. A job is lost only when both are full.
    """
    require_counts(buffer=buffer)
    require_pairs(service_rates=service_rates, holding_costs=holding_costs)
    names = ["queue1", "queue2"]
    queues = EventModel(dict.fromkeys(names, range(buffer + 1)), {"route": [1, 2]}, "min", truncated=names)
    queues.allow(lambda s, a: (np.where(a.route == 1, s.queue1, s.queue2) < buffer) | (s.queue1 == s.queue2))
    queues.event(
        "arrival",
        rate=arrival_rate,
        when=lambda s: s.queue1 + s.queue2 < 2 * buffer,
        to=lambda s, a: {"queue1": s.queue1 + (a.route == 1), "queue2": s.queue2 + (a.route == 2)},
    )
    queues.event("service1", rate=service_rates[0], when=lambda s: s.queue1 > 0, to=lambda s: {"queue1": s.queue1 - 1})
    queues.event("service2", rate=service_rates[1], when=lambda s: s.queue2 > 0, to=lambda s: {"queue2": s.queue2 - 1})
    queues.flow("holding", lambda s: holding_costs[0] * s.queue1 + holding_costs[1] * s.queue2)
    return queues.build()


def priority_scheduling(
    *,
    arrival_rates: Sequence[float] = (0.4, 0.3),
    service_rates: Sequence[float] = (2.0, 1.0),
    holding_costs: Sequence[float] = (1.0, 1.5),
    buffer: int = 30,
) -> CTMDP:
    """One server, two classes of job, preemption allowed. Serve the larger holding cost times service rate: c-mu.

    Parameters
    ----------
    arrival_rates, service_rates : two floats
        Jobs per unit of time, for each class.
    holding_costs : two floats
        Per job per unit of time, for each class.
    buffer : int
        The cut-off on each class. Close to it, letting arrivals be lost can beat the c-mu rule.
    """
    require_counts(buffer=buffer)
    require_pairs(arrival_rates=arrival_rates, service_rates=service_rates, holding_costs=holding_costs)
    names = ["class1", "class2"]
    server = EventModel(dict.fromkeys(names, range(buffer + 1)), {"serve": [1, 2]}, "min", truncated=names)

    def add_class(number: int, jobs: str) -> None:
        server.event(
            f"arrival{number}",
            rate=arrival_rates[number - 1],
            when=lambda s: s[jobs] < buffer,
            to=lambda s: {jobs: s[jobs] + 1},
        )
        server.event(
            f"service{number}",
            rate=service_rates[number - 1],
            when=lambda s, a: (a.serve == number) & (s[jobs] > 0),
            to=lambda s: {jobs: s[jobs] - 1},
        )
        server.flow(f"holding{number}", lambda s: holding_costs[number - 1] * s[jobs])

    add_class(1, "class1")
    add_class(2, "class2")
    return server.build()


def tandem_queues(
    *,
    buffer: int = 30,
    stations: int = 2,
    arrival_rate: float = 1.0,
    speeds: Mapping[float, float] = MappingProxyType({0.7: 0.0, 1.05: 4.0, 1.6: 16.0}),
    holding_cost: float = 0.1,
    loss_cost: float = 200.0,
) -> CTMDP:
    """Queues in series, each with a choice of speed. It has ``(buffer + 1) ** stations`` states.

    Parameters
    ----------
    buffer : int
        The room at each station. A station stops while the next is full; a job that finds the first full is lost.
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
    require_counts(buffer=buffer, stations=stations)
    if not isinstance(speeds, Mapping):
        raise ModelError(f"speeds must give each speed's cost, as in {{0.7: 0, 1.6: 16}}, not {speeds!r}")
    numbers = range(1, stations + 1)
    line = EventModel(
        {f"queue{k}": range(buffer + 1) for k in numbers}, {f"speed{k}": list(speeds) for k in numbers}, "min"
    )
    line.event("arrival", rate=arrival_rate, when=lambda s: s.queue1 < buffer, to=lambda s: {"queue1": s.queue1 + 1})
    line.event("loss", rate=arrival_rate, when=lambda s: s.queue1 == buffer, amount=loss_cost)

    def add_station(k: int) -> None:
        here = f"queue{k}"
        onward = f"queue{k + 1}"
        is_last = k == stations

        def can_serve(s: Any) -> Any:
            has_job = s[here] > 0
            return has_job if is_last else has_job & (s[onward] < buffer)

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
    return line.build()


def closed_network(*, jobs: int = 10, service_rates: Sequence[float] = (1.0, 1.1, 1.2, 1.3)) -> CTMDP:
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
    return network.build()
