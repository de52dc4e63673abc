"""Classic models, ready to solve and short enough to copy as the start of your own."""

from collections.abc import Callable, Mapping
from types import MappingProxyType

from mdpkit.gallery.networks import closed_network, parallel_queues, priority_scheduling, stream_routing, tandem_queues
from mdpkit.gallery.periodic import car_rental, lost_sales, perishable, seats, two_perishables
from mdpkit.gallery.production import assemble_to_order, make_to_stock, stock_rationing
from mdpkit.gallery.queues import admission_control, loss_system, service_rate_control, slow_server
from mdpkit.gallery.renewal import age_replacement, forest, machine_replacement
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
    lost_sales,
    car_rental,
    perishable,
    two_perishables,
    seats,
    closed_network,
    age_replacement,
    loss_system,
    slow_server,
    stream_routing,
    make_to_stock,
    stock_rationing,
    assemble_to_order,
)
# Each model by its name, as the command line spells it.
MODELS: Mapping[str, Callable[..., Model]] = MappingProxyType({build.__name__: build for build in _BUILDERS})

__all__ = [
    "MODELS",
    "admission_control",
    "age_replacement",
    "assemble_to_order",
    "car_rental",
    "cash_management",
    "closed_network",
    "forest",
    "inventory",
    "loss_system",
    "lost_sales",
    "machine_replacement",
    "make_to_stock",
    "parallel_queues",
    "perishable",
    "priority_scheduling",
    "seats",
    "service_rate_control",
    "slow_server",
    "stock_rationing",
    "stream_routing",
    "tandem_queues",
    "two_perishables",
]
