"""Put the pieces together: the policy, what it attains, its prices and its bound."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mdpkit.cores import core
from mdpkit.linalg.arrays import Floats, Indices
from mdpkit.linalg.graphs.paths import closed_classes
from mdpkit.linalg.operators.mixing import Mix
from mdpkit.solvers.failures import Failure, GiveUpError
from mdpkit.solvers.limits.deterministic import best_deterministic
from mdpkit.solvers.limits.generation import Generation
from mdpkit.solvers.limits.lagrangian import Lagrangian
from mdpkit.solvers.limits.question import Limit
from mdpkit.solvers.limits.vertex import Vertex
from mdpkit.solvers.task import Task
from mdpkit.solvers.tolerance import Tolerance


class Optimum(NamedTuple):
    """All rewards are to be maximized."""

    policy: Mix | None  # the chances at each decision; None if no stationary policy attains the figures
    figures: Floats
    prices: Floats
    gap: float
    deterministic: tuple[Indices, float] | None  # the best found that keeps the limits, with its reward
    columns: int


def optimum(task: Task, limits: Sequence[Limit], start: Floats | None, tolerance: Tolerance) -> Optimum:
    lagrangian = Lagrangian(task, [limit.name for limit in limits], start)
    generation = Generation(lagrangian, limits, tolerance)
    mixture = generation.run()
    vertex, least = Vertex(lagrangian, generation, mixture), mixture.figures[0] - generation.wanted(mixture.ceiling) / 2
    found = next(
        (each for each in vertex.candidates() if generation.keeps(each.figures) and each.figures[0] >= least), None
    )
    if found is None and not vertex.is_split:
        raise GiveUpError(Failure.ROUNDING)
    if found and start is None and closed_classes(lagrangian.chain(found.policy)).max() > 0:
        raise lagrangian.needing_start()

    count, best = len(task.model.states), best_deterministic(lagrangian, generation, mixture, found)
    deterministic = best and (best.policy.rows[:count], float(best.figures[0]))

    figures, policy = found.figures if found else mixture.figures, None
    if found:
        end, inside = found.policy.starts[count], core(task.model)
        policy = Mix(found.policy.starts[: count + 1], found.policy.rows[:end], found.policy.weights[:end])
        policy = inside.chances_of_shares(policy, lagrangian.problem.decay)
    # A limit that is exceeded by rounding flatters the reward by its price.
    overshoot = mixture.prices @ (np.maximum(generation.excesses(figures), 0) * generation.scales)
    errors = found.errors if found else np.max([column.errors for column in mixture.columns], axis=0)
    gap = float(abs(mixture.ceiling - figures[0]) + overshoot + errors[0])
    return Optimum(policy, figures, mixture.prices, gap, deterministic, len(lagrangian.columns))
