"""Read the limits that a user asks for."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from mdpkit.chains.core import distribution_of
from mdpkit.cores import core, wrap
from mdpkit.errors import ModelError, require_number, unknown_name, warn
from mdpkit.linalg.arrays import Floats
from mdpkit.models import Model
from mdpkit.solvers.objectives.base import Objective
from mdpkit.solvers.objectives.stationary import StationaryObjective


class Limit(NamedTuple):
    name: str
    sign: float  # 1 for at most, -1 for at least
    level: float

    def __str__(self) -> str:
        return f"{self.name} at {'most' if self.sign > 0 else 'least'} {self.level:.10g}"


def read_limits(at_most: Mapping[str, float] | None, at_least: Mapping[str, float] | None) -> list[Limit]:
    limits = []
    for option, sign, given in (("at_most", 1.0, at_most), ("at_least", -1.0, at_least)):
        if not isinstance(given, Mapping | None):
            raise ModelError(f"{option} must name what it limits, as in {option}={{'power': 2.0}}")
        for name, level in (given or {}).items():
            require_number(f"the limit on {name!r}", level)
            if not math.isfinite(level):
                raise ModelError(f"the limit on {name!r} must be finite, not {level}")
            limits.append(Limit(name, sign, float(level)))
    return limits


def quantity_model(model: Model, name: str) -> Model:
    """Give the model whose reward is a measure, an event's rate or a part. The name may say which, as in "part: x"."""
    inside = core(model)
    known = {"measure": inside.measure_names, "rate": inside.event_names, "part": inside.part_names}
    kinds = [kind for kind, names in known.items() if name in names]
    prefix, _, rest = (part.strip() for part in str(name).partition(":"))
    if not kinds and rest in known.get(prefix, ()):
        kinds = [prefix]
        name = rest
    if not kinds:
        names = dict.fromkeys(each for names in known.values() for each in names)
        raise ModelError(unknown_name("measure, event or part", name, names))
    if len(kinds) > 1:
        warn(
            f"{name!r} names both a {kinds[0]} and a {kinds[1]}, and is taken as the {kinds[0]}; "
            f"write '{kinds[0]}: {name}' or '{kinds[1]}: {name}' to say which"
        )
    return wrap(type(model), inside.only(kinds[0], name))


def limitable(objective: Objective[Any]) -> StationaryObjective[Any]:
    if not (objective.has_long_run and isinstance(objective, StationaryObjective)):
        raise ModelError(f"limits are for Average() and Discounted(...), not for {objective.criterion}")
    return objective


def start_for(objective: Objective[Any], start: Any) -> Floats | None:
    """Give the distribution that limits refer to. A gain needs none if the long run does not depend on it."""
    states = objective.model.states
    if objective.has_gain and start is None and states.start is None:
        return None
    return distribution_of(states, start, "under a discount, a limit holds from one start")
