"""Control of a single queue."""

from collections.abc import Sequence

from mdpkit.gallery.building import built
from mdpkit.gallery.checks import require_alike, require_counts
from mdpkit.gallery.room import Room
from mdpkit.models import CTMDP, MDP, EventModel
from mdpkit.states import Unbounded


@built
def admission_control(
    *,
    arrival_rate: float = 0.9,
    service_rate: float = 1.0,
    reward: float = 20.0,
    holding_cost: float = 1.0,
    buffer: int | None = 30,
) -> EventModel[CTMDP]:
    """Naor's queue: admit a job for a reward, or turn it away to spare the wait. The best policy is a threshold.

    Parameters
    ----------
    arrival_rate, service_rate : float
        Jobs per unit of time.
    reward : float
        Per job admitted.
    holding_cost : float
        Per job present per unit of time.
    buffer : int or None
        The cut-off on the number of jobs; None for no limit.

    Examples
    --------
    >>> from mdpkit import solve
    >>> solution = solve(admission_control())
    >>> solution.action(jobs=5), solution.action(jobs=6)
    ('admit', 'reject')
    """
    room = Room("buffer", buffer)
    queue = EventModel({"jobs": room.values}, ["admit", "reject"], truncated=room.cuts("jobs"))
    queue.allow(lambda s, a: (a.action == "reject") | (s.jobs < room.most))
    queue.event(
        "admission",
        rate=arrival_rate,
        when=lambda s, a: a.action == "admit",
        to=lambda s: {"jobs": s.jobs + 1},
        amount=reward,
    )
    queue.event("rejection", rate=arrival_rate, when=lambda s, a: a.action == "reject")
    queue.event("service", rate=service_rate, when=lambda s: s.jobs > 0, to=lambda s: {"jobs": s.jobs - 1})
    queue.flow("holding", lambda s: -holding_cost * s.jobs)
    return queue


@built
def service_rate_control(
    *,
    arrival_probability: float = 0.2,
    service_probability: float = 0.2,
    speeds: Sequence[float] = (1, 2, 3),
    delay_cost: float = 1.0,
    speed_cost: float = 5.0,
    buffer: int | None = 50,
) -> EventModel[MDP]:
    """Puterman and Chan's queue in discrete time: pay to serve faster. The best speed rises with the queue.

    Parameters
    ----------
    arrival_probability : float
        Per step. At most one job arrives or leaves in a step.
    service_probability : float
        Per step at speed 1, and in proportion at the others.
    speeds : sequence of float
    delay_cost, speed_cost : float
        A step costs ``delay_cost * jobs**2 + speed_cost * speed**3``, even when the queue is empty.
    buffer : int or None
        The cut-off on the number of jobs; None for no limit.
    """
    room = Room("buffer", buffer)
    queue = EventModel({"jobs": room.values}, {"speed": speeds}, "min", time="discrete", truncated=room.cuts("jobs"))
    queue.event(
        "arrival", probability=arrival_probability, when=lambda s: s.jobs < room.most, to=lambda s: {"jobs": s.jobs + 1}
    )
    queue.event(
        "service",
        probability=lambda s, a: service_probability * a.speed,
        when=lambda s: s.jobs > 0,
        to=lambda s: {"jobs": s.jobs - 1},
    )
    queue.flow("delay", lambda s: delay_cost * s.jobs**2)
    queue.flow("effort", lambda s, a: speed_cost * a.speed**3)
    return queue


@built
def loss_system(
    *,
    servers: int = 10,
    service_rate: float = 1.0,
    arrival_rates: Sequence[float] = (3.0,) * 5,
    rewards: Sequence[float] = (10.0, 7.75, 5.5, 3.25, 1.0),
) -> EventModel[CTMDP]:
    """Servers without a waiting room (Miller 1969). Each class is admitted below its own number of busy servers.

    The events ``arrival1``, ``arrival2`` and so on each choose ``admit``.

    Parameters
    ----------
    servers : int
    service_rate : float
        Jobs per unit of time at a busy server.
    arrival_rates : sequence of float
        Jobs per unit of time, for each class.
    rewards : sequence of float
        Per job admitted, for each class.
    """
    require_counts(servers=servers)
    require_alike(arrival_rates=arrival_rates, rewards=rewards)
    system = EventModel({"busy": range(servers + 1)})
    system.event("service", rate=lambda s: service_rate * s.busy, to=lambda s: {"busy": s.busy - 1})
    for number, (rate, reward) in enumerate(zip(arrival_rates, rewards, strict=True), 1):
        system.event(
            f"arrival{number}",
            rate=rate,
            choose={"admit": [0, 1]},
            allow=lambda s, a: s.busy + a.admit <= servers,
            to=lambda s, a: {"busy": s.busy + a.admit},
            amount=lambda s, a, reward=reward: reward * a.admit,
        )
    return system


@built
def slow_server(
    *, arrival_rate: float = 0.95, fast_rate: float = 0.9, slow_rate: float = 0.1, holding_cost: float = 1.0
) -> EventModel[CTMDP]:
    """One queue for a fast and a slow server (Lin and Kumar 1984). The slow one is used from a threshold up.

    The fast server works whenever it can, and a job stays with its server. ``jobs`` counts those that wait or are at
    the fast server, without a limit. The action ``use`` gives a waiting job to the slow one, and ``slow`` is then 1.

    Parameters
    ----------
    arrival_rate, fast_rate, slow_rate : float
        Jobs per unit of time.
    holding_cost : float
        Per job present per unit of time.
    """
    queue = EventModel({"jobs": Unbounded(low=0), "slow": [0, 1]}, {"use": [0, 1]}, "min")
    queue.allow(lambda s, a: (a.use == 0) | ((s.slow == 0) & (s.jobs > 1)))
    queue.switch("assignment", when=lambda s, a: a.use == 1, to=lambda s: {"jobs": s.jobs - 1, "slow": 1})
    queue.event("arrival", rate=arrival_rate, to=lambda s: {"jobs": s.jobs + 1})
    queue.event("fast_service", rate=fast_rate, when=lambda s: s.jobs > 0, to=lambda s: {"jobs": s.jobs - 1})
    queue.event("slow_service", rate=slow_rate, when=lambda s: s.slow == 1, to={"slow": 0})
    queue.flow("holding", lambda s: holding_cost * (s.jobs + s.slow))
    return queue
