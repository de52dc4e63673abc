"""Classic models, ready to solve and short enough to copy as the start of your own."""

from collections.abc import Callable, Mapping
from types import MappingProxyType

from mdpkit.gallery.networks import parallel_queues, priority_scheduling, tandem_queues
from mdpkit.gallery.queues import admission_control, service_rate_control
from mdpkit.gallery.renewal import forest, machine_replacement
from mdpkit.gallery.stocks import cash_management, inventory
from mdpkit.models import Model

_BUILDERS: tuple[Callable[..., Model], ...] = (
    admission_control,
    service_rate_control,
    parallel_queues,
    priority_scheduling,
    tandem_queues,
    inventory,
    cash_management,
    machine_replacement,
    forest,
)
# Each model by its name, as the command line spells it.
MODELS: Mapping[str, Callable[..., Model]] = MappingProxyType({build.__name__: build for build in _BUILDERS})

__all__ = [
    "MODELS",
    "admission_control",
    "cash_management",
    "forest",
    "inventory",
    "machine_replacement",
    "parallel_queues",
    "priority_scheduling",
    "service_rate_control",
    "tandem_queues",
]
