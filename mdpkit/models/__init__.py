"""Decision processes in discrete and continuous time, from arrays or from events."""

from mdpkit.models.event_model import EventModel
from mdpkit.models.model import CTMDP, MDP, Model

__all__ = ["CTMDP", "MDP", "EventModel", "Model"]
