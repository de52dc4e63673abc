"""How large a rental model would be, and the limits on that."""

import math

from mdpkit.errors import ModelError
from mdpkit.rental.phases import fit_phases
from mdpkit.rental.scenario import Scenario

MOST_STATES = 2_000_000
# Each phase of the rental time adds a dimension, and a state then costs far more to solve.
MOST_STATES_WITH_RENTAL_PHASES = 200_000
MOST_GRID_POINTS = 20_000_000


def require_small(scenario: Scenario, size: int, levels: range) -> None:
    """Refuse a model that would take too long or too much memory, before any of it is made."""
    arrival_phases = len(fit_phases(scenario.arrival_rate, scenario.arrival_cv))
    rental_phases = len(fit_phases(scenario.service_rate, scenario.rental_cv))
    most_items, level_count = scenario.fleet_size + size * levels[-1], levels.stop - levels.start
    is_delayed = scenario.delivery_time > 0
    points = arrival_phases * level_count ** (1 + is_delayed) * (most_items + 1) ** rental_phases
    limit = MOST_STATES if rental_phases == 1 else MOST_STATES_WITH_RENTAL_PHASES
    # With very many levels the first ones alone are enough to refuse.
    states = arrival_phases * sum(
        math.comb(scenario.fleet_size + size * level + rental_phases, rental_phases)
        * (levels[-1] - level + 1 if is_delayed else 1)
        for level in levels[:10_000]
    )
    if states <= limit and points <= MOST_GRID_POINTS:
        return
    causes = [f"up to {_rounded(most_items)} items"]
    causes += [f"max_batches {levels[-1]}"] * (level_count > 2)
    causes += [f"arrival_cv {scenario.arrival_cv:g} in {arrival_phases} phases"] * (arrival_phases > 1)
    causes += [f"rental_cv {scenario.rental_cv:g} in {rental_phases} phases"] * (rental_phases > 1)
    excess = (
        f"{'over ' * (level_count > 10_000)}{_rounded(states)} states, and the limit is {limit:,}"
        if states > limit
        else f"a grid of {_rounded(points)} points, and the limit is {MOST_GRID_POINTS:,}"
    )
    raise ModelError(f"the model is too large: with {', '.join(causes)} it would have {excess}")


def _rounded(count: int) -> str:
    return f"{count:,}" if count < 10**12 else f"about 1e{round(math.log10(count))}"
