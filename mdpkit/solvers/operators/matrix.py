"""A model that is held as one matrix, with a row for each allowed pair."""

from functools import cached_property

import numpy as np

from mdpkit.cores import core
from mdpkit.linalg.arrays import Floats, Indices
from mdpkit.linalg.operators.mixing import Mix
from mdpkit.models.core import ModelCore
from mdpkit.solvers.engine.equation import Equation
from mdpkit.solvers.horizons.induction import MatrixInduction, Period
from mdpkit.solvers.operators.base import Operator
from mdpkit.solvers.operators.form import Form


class MatrixOperator(Operator):
    holds = ModelCore

    @property
    def equation(self) -> Equation:
        return self.problem

    def form(self, policy: Indices | Mix | None = None) -> Form:
        problem = self.problem
        if isinstance(policy, Mix):
            problem = problem.among(policy).averaged(core(self.model).shares_of_time(policy, problem.decay))
        elif policy is not None:
            problem = problem.restricted(policy)
        return Form(problem, bounds=np.array([0, len(self.model.states)]))

    def induct(self, period: int, later: Floats, given: Indices | None) -> Period:
        return self._induction(period, later, given)

    @cached_property
    def _induction(self) -> MatrixInduction:
        return MatrixInduction(self.problem, self.discount.factor)
