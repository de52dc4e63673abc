"""Put the pieces together: the policy, what it attains, its prices and its bound."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mdpkit.cores import core
from mdpkit.linalg.arrays import Floats, Indices
from mdpkit.linalg.operators.mixing import Mix
from mdpkit.solvers.engine.failures import Failure, GiveUpError
from mdpkit.solvers.engine.iterate import Start
from mdpkit.solvers.limits.deterministic import best_deterministic
from mdpkit.solvers.limits.generation import Generation
from mdpkit.solvers.limits.lagrangian import Lagrangian
from mdpkit.solvers.limits.nearby import nearby_mixture
from mdpkit.solvers.limits.question import Limit
from mdpkit.solvers.limits.vertex import Vertex
from mdpkit.solvers.objectives.stationary import StationaryObjective
from mdpkit.solvers.strategies.job import Job


class Optimum(NamedTuple):
    """All rewards are to be maximized."""

    policy: Mix | None  # the chances at each decision; None if no stationary policy attains the figures
    figures: Floats
    prices: Floats
    gap: float
    allowed: float  # the error that the tolerance allows in the reward
    deterministic: Indices | None  # the actions of the best deterministic policy found that keeps the limits
    loss: float  # what that gives up
    columns: int
    method: str  # that of the solves at the prices, where it differs from the method asked for


def optimum(
    objective: StationaryObjective[Any], limits: Sequence[Limit], start: Floats | None, first: Start, job: Job
) -> Optimum:
    lagrangian = Lagrangian(objective, job, [limit.name for limit in limits], start, first)
    generation = Generation(lagrangian, limits, job.tolerance)
    mixture = generation.run()
    vertex = Vertex(lagrangian, generation, mixture)
    allowed = generation.wanted(mixture.ceiling)
    least = mixture.reward - allowed / 2
    if not vertex.is_split and (nearer := nearby_mixture(lagrangian, generation, mixture)):
        mixture = nearer
        vertex = Vertex(lagrangian, generation, mixture)
    found = next(
        (each for each in vertex.candidates() if generation.keeps(each.figures) and each.reward >= least), None
    )
    if found is None and not vertex.is_split:
        raise GiveUpError(Failure.ROUNDING)
    if found and lagrangian.lacks_start(found.policy):
        raise lagrangian.needing_start()

    model = objective.model
    if found:
        policy = core(model).chances_of_shares(lagrangian.form.own_shares(found.policy), objective.discount.rate)
        figures = found.figures
        error = found.errors[0]
    else:
        policy = None
        figures = mixture.figures
        error = max(column.errors[0] for column in mixture.columns)
    # A limit that is exceeded by rounding flatters the reward by its price.
    overshoot = mixture.prices @ (np.maximum(generation.excesses(figures), 0) * generation.scales)
    gap = float(abs(mixture.ceiling - figures[0]) + overshoot + error)

    actions = None
    loss = math.nan
    if best := best_deterministic(lagrangian, generation, mixture, found):
        actions = core(model).indices_of(lagrangian.form.own_rows(best.policy.rows))
        loss = max(float(figures[0]) - best.reward, 0.0)
    return Optimum(
        policy, figures, mixture.prices, gap, allowed, actions, loss, len(lagrangian.columns), lagrangian.method
    )
