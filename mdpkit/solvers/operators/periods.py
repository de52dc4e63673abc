"""A model whose data change with the period. It is held as steps for runs of periods, and has no single equation."""

import numpy as np

from mdpkit.cores import core
from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import Floats, Indices, run_of_each
from mdpkit.linalg.operators.mixing import Mix
from mdpkit.linalg.operators.steps import Steps
from mdpkit.models.steps.periods import PeriodCore
from mdpkit.solvers.engine.equation import Equation
from mdpkit.solvers.horizons.induction import Period
from mdpkit.solvers.operators.base import Operator
from mdpkit.solvers.operators.form import Form
from mdpkit.solvers.operators.steps import induct_through


class PeriodOperator(Operator):
    """The model numbers every action in every state, while a period's own pairs are only those that it allows."""

    holds = PeriodCore
    _run: tuple[int, Steps] | None = None  # the run in use, with its first period

    @property
    def equation(self) -> Equation:
        self._inside.refuse()

    def form(self, policy: Indices | Mix | None = None) -> Form:
        self._inside.refuse()

    def induct(self, period: int, later: Floats, given: Indices | None) -> Period:
        inside = self._inside
        first, steps = self._run_holding(period)
        place = period - first
        if given is not None:
            given = self._own_rows(steps, place, given, period)
        found = induct_through(steps, place, inside.sign, self.discount.factor, later, given)
        return found._replace(rows=inside.layout.starts[:-1] + steps.pair_actions[found.rows])

    @property
    def _inside(self) -> PeriodCore:
        inside = core(self.model)
        assert isinstance(inside, PeriodCore)
        return inside

    def _run_holding(self, period: int) -> tuple[int, Steps]:
        """A run may have to be compiled again, so it is kept while its periods are worked through."""
        if self._run is None or not 0 <= period - self._run[0] < self._run[1].period_count:
            self._run = next(self._inside.runs(period + 1))
        return self._run

    def _own_rows(self, steps: Steps, place: int, rows: Indices, period: int) -> Indices:
        layout = self._inside.layout
        starts = steps.starts[place * len(rows) : (place + 1) * len(rows) + 1]
        allowed = layout.starts[run_of_each(starts)] + steps.pair_actions[starts[0] : starts[-1]]
        forbidden = np.setdiff1d(rows, allowed, assume_unique=True)
        if len(forbidden):
            raise ModelError(
                f"the policy takes {layout.describe(forbidden[0])}, where it is not allowed in period {period}"
            )
        own: Indices = starts[0] + np.searchsorted(allowed, rows)
        return own
