"""Control of a single queue."""

from collections.abc import Sequence

from mdpkit.gallery.checks import require_counts
from mdpkit.models import CTMDP, MDP, EventModel


def admission_control(
    *,
    arrival_rate: float = 0.9,
    service_rate: float = 1.0,
    reward: float = 20.0,
    holding_cost: float = 1.0,
    buffer: int = 30,
) -> CTMDP:
    """Naor's queue: admit a job for a reward, or turn it away to spare the wait. The best policy is a threshold.

    Parameters
    ----------
    arrival_rate, service_rate : float
        Jobs per unit of time.
    reward : float
        Per job admitted.
    holding_cost : float
        Per job present per unit of time.
    buffer : int
        The cut-off on the number of jobs.

    Examples
    --------
    >>> from mdpkit import solve
    >>> solution = solve(admission_control())
    >>> solution.action(jobs=5), solution.action(jobs=6)
    ('admit', 'reject')
    """
    require_counts(buffer=buffer)
    queue = EventModel({"jobs": range(buffer + 1)}, ["admit", "reject"], truncated=["jobs"])
    queue.allow(lambda s, a: (a.action == "reject") | (s.jobs < buffer))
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
    return queue.build()


def service_rate_control(
    *,
    arrival_probability: float = 0.2,
    service_probability: float = 0.2,
    speeds: Sequence[float] = (1, 2, 3),
    delay_cost: float = 1.0,
    speed_cost: float = 5.0,
    buffer: int = 50,
) -> MDP:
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
    buffer : int
        The cut-off on the number of jobs.
    """
    require_counts(buffer=buffer)
    queue = EventModel({"jobs": range(buffer + 1)}, {"speed": speeds}, "min", time="discrete", truncated=["jobs"])
    queue.event(
        "arrival", probability=arrival_probability, when=lambda s: s.jobs < buffer, to=lambda s: {"jobs": s.jobs + 1}
    )
    queue.event(
        "service",
        probability=lambda s, a: service_probability * a.speed,
        when=lambda s: s.jobs > 0,
        to=lambda s: {"jobs": s.jobs - 1},
    )
    queue.flow("delay", lambda s: delay_cost * s.jobs**2)
    queue.flow("effort", lambda s, a: speed_cost * a.speed**3)
    return queue.build()
