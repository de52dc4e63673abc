"""The problem that `sensitivity` walks on, and the part of it that the answer is about.

Choices at events are written out as layers, where each choice is a state of its own. A choice under an action that is
not taken is *hidden*, and so is a state beyond the trusted region of a cut. Both are optimized, and neither reported.
"""

import numpy as np

from mdpkit.cores import core
from mdpkit.linalg.arrays import Floats, Indices, Mask
from mdpkit.models import Model
from mdpkit.models.choices.core import ChoiceCore
from mdpkit.solvers import Criterion, Solution
from mdpkit.solvers.engine.iterate import Start
from mdpkit.solvers.objectives import objective_of
from mdpkit.solvers.operators.form import Form
from mdpkit.states.cuts import TOLL, near_the_cut, trusted


def form_of(model: Model, criterion: Criterion) -> Form:
    operator = objective_of(model, criterion).operator()
    if isinstance(core(model), ChoiceCore):
        return operator.form()
    return Form(operator.problem, np.array([0, len(model.states)]))


def rewards_of_part(model: Model, criterion: Criterion, part: str) -> Floats:
    """Give what each pair of the model's form earns from one part."""
    return form_of(model.rescaled({name: 0 for name in model.parts if name != part}), criterion).problem.rewards


class Scope:
    """The rewards are those of `form`, plus the coefficient times `unit`. `start` is the state that counts, if any."""

    def __init__(self, solution: Solution, part: str, coefficient: float, unit: Floats, start: int | None) -> None:
        self.solution = solution
        self.start = start
        self.unit = unit
        rest = {part: 0.0}
        # The tolls at a cut stand for costs further out, so the part's share of them moves with the coefficient.
        if share := _share_near_the_cut(solution, part):
            self.unit = unit + share / coefficient * rewards_of_part(solution.model, solution.criterion, TOLL)
            rest[TOLL] = 1 - share
        self.form = form_of(solution.model.rescaled(rest), solution.criterion)
        self.trusted = trusted(solution.model.states)
        self.counted = self.padded(self.trusted if start is None else np.arange(len(self.trusted)) == start)

    @property
    def first_rows(self) -> Indices:
        """The solution's policy, in all layers."""
        own = core(self.solution)
        sign = own.objective.sign
        gain = 0.0 if own.gains is None else sign * float(own.gains[0])
        rows = self.form.start(Start(sign * self.solution.values, own.rows), gain).rows
        assert rows is not None
        return rows

    def padded(self, states: Mask) -> Mask:
        return np.pad(states, (0, self.form.bounds[-1] - len(states)))

    def shown(self, rows: Indices) -> Mask:
        """Mark the states that a policy does not hide."""
        shown = self.padded(self.trusted)
        model = core(self.solution.model)
        if isinstance(model, ChoiceCore):
            joints = self.form.own_rows(rows)[self.trusted]
            shown[len(self.trusted) + model.terms.by_term.owners[joints]] = True
        return shown

    def indices(self, rows: Indices) -> Indices:
        """Give a policy as users see it."""
        return core(self.solution.model).indices_of(self.form.own_rows(rows))

    def own_worth(self, worth: Floats) -> Floats:
        """Give the model's gains or values, from those of all layers. A layer's gain is a share of the whole."""
        factor = self.form.depth if core(self.solution).objective.has_gain else 1
        return factor * worth[:, : len(self.trusted)]


def _share_near_the_cut(solution: Solution, part: str) -> float:
    """Give the part's share of what the policy earns and pays near the solver's cut, or 0 if there is no toll."""
    model = core(solution.model)
    near = near_the_cut(solution.model.states)
    if TOLL not in model.part_names or not near.any():
        return 0.0
    whole = model.rescaled({TOLL: 0}).rewards_of(core(solution).rows)[near]
    rest = model.rescaled({TOLL: 0, part: 0}).rewards_of(core(solution).rows)[near]
    own = float(np.abs(whole - rest).sum())
    return own and own / (own + float(np.abs(rest).sum()))
