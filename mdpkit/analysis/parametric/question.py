"""Check what `sensitivity` is asked, and find what one unit of the coefficient earns."""

import math
from numbers import Real
from typing import Any

import numpy as np

from mdpkit.cores import core
from mdpkit.errors import ModelError, unknown_name
from mdpkit.linalg.arrays import Floats, largest
from mdpkit.models.model import Model, require_model
from mdpkit.solvers import Solution, solve
from mdpkit.solvers.objectives import objective_of
from mdpkit.solvers.solution import require_plain


def check_arguments(solution: Solution, coefficient: float, max_breakpoints: int) -> None:
    if not isinstance(solution, Solution):
        hint = "; solve it first" if isinstance(solution, Model) else ""
        raise ModelError(f"sensitivity needs a Solution, not {type(solution).__name__}{hint}")
    require_plain(solution, "sensitivity")
    if core(solution).objective.has_plan:
        raise ModelError(
            "sensitivity follows one policy for all periods, and a FiniteHorizon plan has one for each: use sweep()"
        )
    if not (isinstance(coefficient, Real) and math.isfinite(coefficient)):
        raise ModelError(f"the coefficient must be a finite number, not {coefficient!r}")
    if not (isinstance(max_breakpoints, Real) and max_breakpoints >= 1):
        raise ModelError(f"max_breakpoints must be at least 1, not {max_breakpoints!r}")


def checked_interval(between: Any) -> tuple[float, float] | None:
    if between is None:
        return None
    ends = list(between) if np.iterable(between) else []
    if not (len(ends) == 2 and all(isinstance(end, Real) for end in ends) and float(ends[0]) < float(ends[1])):
        raise ModelError(f"between must be two numbers, the lower first, not {between!r}")
    return float(ends[0]), float(ends[1])


def unit_rewards(solution: Solution, part: str, coefficient: float, unit: Model | None) -> Floats:
    """Give what each pair earns from the part at a coefficient of 1, in the solvers' terms."""

    def alone(model: Model) -> Floats:
        if part not in model.parts:
            raise ModelError(unknown_name("reward part", part, model.parts))
        only = model.rescaled({name: 0 for name in model.parts if name != part})
        return objective_of(only, solution.criterion).operator().problem.rewards

    model = solution.model
    present = alone(model)
    if unit is None:
        if coefficient == 0 and present.any():
            raise ModelError(f"the coefficient cannot be 0, since the part {part!r} is not zero in this model")
        if not present.any():
            raise ModelError(
                f"the part {part!r} is zero everywhere, which does not tell what it would charge for: pass "
                "coefficient=0 and unit=, the same model built with a coefficient of 1"
            )
        return present / coefficient
    require_model(unit)
    if not _moves_alike(model, unit):
        raise ModelError("unit must have the same states, actions, transitions and sense as the solution's model")
    rewards = alone(unit)
    strays = np.flatnonzero(np.abs(present - coefficient * rewards) > 1e-9 * largest(present))
    if len(strays):
        raise ModelError(
            f"the part {part!r} is not {coefficient:.10g} times that of unit, under "
            f"{core(model).layout.describe(strays[0])}: give the current coefficient, and build unit with 1"
        )
    return rewards


def _moves_alike(model: Model, other: Model) -> bool:
    ours = core(model)
    theirs = core(other)
    if not (
        model.sense == other.sense
        and ours.continuous == theirs.continuous
        and np.array_equal(ours.layout.starts, theirs.layout.starts)
        and np.array_equal(ours.layout.pair_actions, theirs.layout.pair_actions)
    ):
        return False
    our_moves = ours.pairs.moves * ours.scale
    their_moves = theirs.pairs.moves * theirs.scale
    differs = abs(our_moves - their_moves) > 1e-12 * our_moves
    return not differs.nnz


def refuse_if_beaten(given: Solution, start: int | None) -> None:
    model = given.model
    best = solve(model, given.criterion)
    losses = core(model).sign * (core(best).outcome - core(given).outcome)
    state = int(losses.argmax()) if start is None else start
    if losses[state] > best.error_bound + given.error_bound:
        raise ModelError(
            f"the policy is not optimal to begin with: it loses {losses[state]:.6g} from "
            f"{core(model.states).describe(state)}; pass the result of solve()"
        )
