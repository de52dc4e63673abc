"""How large a rental model would be, and the limits on that."""

import math

from mdpkit.errors import ModelError
from mdpkit.rental.building.phases import fit_phases
from mdpkit.rental.scenario import Scenario

MOST_STATES = 2_000_000
# Each phase of the rental time adds a dimension, and a state then costs far more to solve.
MOST_STATES_WITH_RENTAL_PHASES = 200_000
MOST_GRID_POINTS = 20_000_000
# With very many levels the first ones alone are enough to refuse.
MOST_LEVELS_COUNTED = 10_000


def require_small(scenario: Scenario, size: int, levels: range) -> None:
    """Refuse a model that would take too long or too much memory, before any of it is made."""
    arrival_phases = len(fit_phases(scenario.arrival_rate, scenario.arrival_cv))
    rental_phases = len(fit_phases(scenario.service_rate, scenario.rental_cv))
    most_items = scenario.fleet_size + size * levels[-1]
    level_count = levels.stop - levels.start  # len() overflows on a huge range
    # The grid has an axis for the batches in hand, and another for those on order.
    batch_axes = 2 if scenario.delivery_time > 0 else 1
    points = arrival_phases * level_count**batch_axes * (most_items + 1) ** rental_phases
    states = arrival_phases * _fleet_states(scenario, size, levels, rental_phases)
    limit = MOST_STATES if rental_phases == 1 else MOST_STATES_WITH_RENTAL_PHASES
    if states > limit:
        over = "over " if level_count > MOST_LEVELS_COUNTED else ""
        excess = f"{over}{_rounded(states)} states, and the limit is {limit:,}"
    elif points > MOST_GRID_POINTS:
        excess = f"a grid of {_rounded(points)} points, and the limit is {MOST_GRID_POINTS:,}"
    else:
        return

    causes = [f"up to {_rounded(most_items)} items"]
    if level_count > 2:
        causes.append(f"max_batches {levels[-1]}")
    if arrival_phases > 1:
        causes.append(f"arrival_cv {scenario.arrival_cv:g} in {arrival_phases} phases")
    if rental_phases > 1:
        causes.append(f"rental_cv {scenario.rental_cv:g} in {rental_phases} phases")
    raise ModelError(f"the model is too large: with {', '.join(causes)} it would have {excess}")


def _fleet_states(scenario: Scenario, size: int, levels: range, rental_phases: int) -> int:
    """Count the states for one phase of the arrivals."""
    count = 0
    for level in levels[:MOST_LEVELS_COUNTED]:
        # n items can be spread over the stock and k phases in C(n + k, k) ways.
        spreads = math.comb(scenario.fleet_size + size * level + rental_phases, rental_phases)
        orders = levels[-1] - level + 1 if scenario.delivery_time > 0 else 1
        count += spreads * orders
    return count


def _rounded(count: int) -> str:
    return f"{count:,}" if count < 10**12 else f"about 1e{round(math.log10(count))}"
