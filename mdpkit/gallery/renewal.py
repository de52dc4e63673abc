"""When to start afresh."""

from typing import Any

import numpy as np

from mdpkit.gallery.building import built
from mdpkit.gallery.checks import require_counts, require_positive
from mdpkit.models import CTMDP, MDP, EventModel


@built
def machine_replacement(
    *, wear_rate: float = 0.5, running_cost: float = 2.0, replacement_cost: float = 100.0, worn_out: int = 15
) -> EventModel[CTMDP]:
    """A machine costs more to run as it wears. The best policy replaces it at a threshold.

    Parameters
    ----------
    wear_rate : float
        Steps of wear per unit of time.
    running_cost : float
        Per step of wear per unit of time.
    replacement_cost : float
        Per replacement, which takes no time.
    worn_out : int
        The wear at which the machine must be replaced.
    """
    require_counts(worn_out=worn_out)
    machine = EventModel({"wear": range(worn_out + 1)}, ["keep", "replace"], "min")
    machine.allow(lambda s, a: np.where(a.action == "keep", s.wear < worn_out, s.wear > 0))
    machine.switch("replacement", when=lambda s, a: a.action == "replace", to={"wear": 0}, amount=replacement_cost)
    machine.event("wear", rate=wear_rate, to=lambda s: {"wear": s.wear + 1})
    machine.flow("running", lambda s: running_cost * s.wear)
    return machine


@built
def forest(
    *, ages: int = 3, fire_probability: float = 0.1, wildlife_reward: float = 4.0, timber_reward: float = 2.0
) -> EventModel[MDP]:
    """The forest of the MDP toolboxes: cut it for timber, or let it age for wildlife and risk a fire.

    Parameters
    ----------
    ages : int
        The number of age classes.
    fire_probability : float
        Per period. Fire, like cutting, sends the forest back to age 0.
    wildlife_reward : float
        Per period of waiting in the oldest class.
    timber_reward : float
        For cutting the oldest class. The youngest yields nothing, and the others 1.
    """
    require_counts(2, ages=ages)
    oldest = ages - 1
    stand = EventModel({"age": range(ages)}, ["wait", "cut"], time="discrete")
    stand.event("fire", probability=fire_probability, when=lambda s, a: a.action == "wait", to={"age": 0})
    stand.event(
        "growth",
        probability=1 - fire_probability,
        when=lambda s, a: a.action == "wait",
        to=lambda s: {"age": np.minimum(s.age + 1, oldest)},
    )
    stand.event(
        "timber",
        probability=1,
        when=lambda s, a: a.action == "cut",
        to={"age": 0},
        amount=lambda s: np.where(s.age == oldest, timber_reward, np.minimum(s.age, 1)),
    )
    stand.flow("wildlife", lambda s, a: wildlife_reward * ((s.age == oldest) & (a.action == "wait")))
    return stand


@built
def age_replacement(
    *,
    shape: float = 2.5,
    scale: float = 1000.0,
    planned_cost: float = 1.0,
    failure_cost: float = 5.0,
    oldest: int = 2000,
) -> EventModel[MDP]:
    """Replace a part at a chosen age, or when it fails. Each decision lasts until then, so the model is semi-Markov.

    Parameters
    ----------
    shape, scale : float
        Of the part's Weibull life.
    planned_cost, failure_cost : float
        Per replacement.
    oldest : int
        The largest age that can be chosen.
    """
    from scipy.special import gamma, gammainc

    require_counts(oldest=oldest)
    require_positive(shape=shape, scale=scale)
    part = EventModel({"part": ["new"]}, {"age": range(1, oldest + 1)}, "min", time="discrete")

    def hazard(a: Any) -> Any:
        """The cumulative hazard H: the part outlives the chosen age with probability exp(-H)."""
        return (a.age / scale) ** shape

    part.event("planned", probability=lambda s, a: np.exp(-hazard(a)), amount=planned_cost)
    part.event("failure", probability=lambda s, a: -np.expm1(-hazard(a)), amount=failure_cost)
    # E min(life, age), the integral of exp(-H) up to the age
    part.duration(lambda s, a: scale * gamma(1 + 1 / shape) * gammainc(1 / shape, hazard(a)))
    return part
