"""Carry a solution's policy on to all states of a model without a limit."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mdpkit.cores import core
from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import Array
from mdpkit.models import Model
from mdpkit.models.cuts.core import UnboundedCore
from mdpkit.solvers.solution import Solution
from mdpkit.states.cuts import trusted
from mdpkit.states.finder import Finder


def beyond_its_cut(solution: Solution, model: Model) -> Callable[[Any], dict[str, Array]]:
    """Give the rule that does, in a state farther out than any trusted one, what the solution does in the nearest."""
    inside = core(model)
    assert isinstance(inside, UnboundedCore)
    states = solution.model.states
    if core(solution).mix is not None or core(solution).objective.has_plan:
        raise ModelError(
            "a randomized policy or a plan is known only on its own cut: evaluate it on solution.model, or give a rule"
        )
    if not set(inside.free) <= set(states.variables):
        raise ModelError(f"the solution's states lack some of the variables {', '.join(inside.free)}")
    finder = Finder(states, inside.free)
    known = {name: column[trusted(states)] for name, column in states.variables.items()}
    box = inside.first_box.resized(side.distances(known).max() for side in inside.first_box.sides)
    decisions = core(solution.model).columns_of(core(solution).indices)

    def rule(s: Any) -> dict[str, Array]:
        points = {name: np.asarray(s[name]) for name in inside.free}
        nearest = finder.find(box.clamped(points))
        if nearest.min() < 0:
            raise ModelError("the solution says nothing about some states of this model; give the policy as a rule")
        return {name: column[nearest] for name, column in decisions.items()}

    return rule
