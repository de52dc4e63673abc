"""All that an `EventModel` has been told, which is its core."""

from dataclasses import dataclass

from mdpkit.models.core import Sense
from mdpkit.models.description import Description
from mdpkit.states.outline import Outline
from mdpkit.states.variables import Rule


@dataclass(frozen=True)
class Blueprint:
    outline: Outline
    description: Description
    sense: Sense
    duration: tuple[Rule, bool] | None  # the mean, and whether it is fixed
