"""Among equally good mixtures, find one whose policies spend their time in the same states.

On a long queue, one policy may keep it full and another far from full. The stationary policy that mixes them would
take astronomically long to cross between the two, so its average could be neither observed nor bounded. The search is
then repeated with only the states near one policy's busiest left free to change.
"""

import numpy as np

from mdpkit.errors import ModelError
from mdpkit.linalg.graphs.paths import distances_to
from mdpkit.solvers.engine.failures import GiveUpError
from mdpkit.solvers.limits.generation import Generation, Mixture
from mdpkit.solvers.limits.lagrangian import Column, Lagrangian

# Policies are far apart if they have less than this share of their time in common.
LEAST_OVERLAP = 1e-10
# In moves. It doubles until the mixture is good enough.
FIRST_RADIUS = 16


def nearby_mixture(lagrangian: Lagrangian, generation: Generation, mixture: Mixture) -> Mixture | None:
    """Give None if the mixture's policies are near each other already, or if no nearer ones are as good."""
    # The others keep the limit that this one exceeds by avoiding its states, so they cannot be made to reach them.
    anchor = max(mixture.columns, key=lambda column: generation.excesses(column.figures).max())
    if not _is_apart(anchor, mixture):
        return None
    pairs = lagrangian.problem.pairs
    distances = distances_to(pairs.graph(), anchor.occupation == anchor.occupation.max())
    farthest = distances[np.isfinite(distances)].max()
    least = mixture.reward - generation.wanted(mixture.reward) / 4
    radius = FIRST_RADIUS
    while radius < farthest:
        kept = (distances <= radius)[pairs.owners]
        kept[anchor.policy.rows] = True
        local = _best_mixture(generation.over(lagrangian.among(kept)))
        if local and local.reward >= least:
            lagrangian.columns += local.columns
            return mixture._replace(columns=local.columns, weights=local.weights)
        radius *= 2
    return None


def _is_apart(anchor: Column, mixture: Mixture) -> bool:
    others = [column.occupation for column in mixture.columns if column is not anchor]
    if not others:
        return False
    overlap = np.minimum(anchor.occupation, np.max(others, axis=0)).sum()
    return bool(overlap < LEAST_OVERLAP * anchor.occupation.sum())


def _best_mixture(generation: Generation) -> Mixture | None:
    try:
        return generation.run()
    except ModelError:  # with so few states free, the limits cannot be kept
        return None
    except GiveUpError as stop:
        if stop.failure.is_limit:
            raise
        return None
