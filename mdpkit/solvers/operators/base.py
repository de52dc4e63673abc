"""What the engine needs of a model, however that is held."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

from mdpkit.cores import core
from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import Floats, Indices, Mask
from mdpkit.linalg.operators.mixing import Mix
from mdpkit.models import Model
from mdpkit.models.core import ModelCore
from mdpkit.solvers.engine.answer import Answer
from mdpkit.solvers.engine.equation import Equation
from mdpkit.solvers.engine.iterate import Start
from mdpkit.solvers.engine.problem import Problem
from mdpkit.solvers.horizons.induction import Period
from mdpkit.solvers.horizons.rivals import Rivals
from mdpkit.solvers.operators.form import Form
from mdpkit.solvers.operators.stopping import stopped
from mdpkit.solvers.policies import read_policy
from mdpkit.solvers.strategies.job import Job


class Discount(NamedTuple):
    """A factor for each step in discrete time, or a rate in continuous time. The defaults discount nothing."""

    factor: float = 1.0
    rate: float = 0.0


class Operator(ABC):
    """A model's Bellman operator under a discount. The process ends in the `stops`, if there are any."""

    holds: ClassVar[type[ModelCore]]  # the kind of core that it is for

    def __init__(self, model: Model, discount: Discount, stops: Mask | None) -> None:
        if discount.factor != 1 if core(model).continuous else discount.rate:
            raise ModelError("a discount is a factor in discrete time, and a rate in continuous time")
        self.model = model
        self.discount = discount
        self.stops = stops

    @property
    @abstractmethod
    def equation(self) -> Equation:
        """The backups of the model as it is held, and their rounding."""

    @abstractmethod
    def form(self, policy: Indices | Mix | None = None) -> Form:
        """Write out the whole model, or the linear system of one policy, as the smallest matrix that will do."""

    @abstractmethod
    def induct(self, period: int, later: Floats, given: Indices | None) -> Period:
        """Make one step of backward induction, with the `given` pairs if there are any."""

    def rivals(self) -> Rivals:
        """Give what a plan in continuous time chooses among."""
        return Rivals(self.problem)

    def solve_as_held(self, start: Start, job: Job) -> Answer | None:
        """Try for the average or the discounted values without a matrix. None says that this is no use."""
        return None

    def read_policy(self, policy: Any) -> Indices | Mix:
        """Read a user's policy as the rows that this operator takes."""
        return read_policy(self.model, policy)

    def can_write_out(self) -> bool:
        """Tell whether `form` is worth a try after `solve_as_held` has failed."""
        return True

    @cached_property
    def problem(self) -> Problem:
        """The matrix over the model's own states, however large that is."""
        inside = core(self.model)
        factor, rate = self.discount
        if rate:
            problem = Problem(*inside.discounted(rate), inside.scale, decay=rate)
        else:
            problem = Problem(inside.pairs, inside.rewards, inside.scale * factor, decay=1 - factor)
        if self.model.sense == "min":
            problem = replace(problem, rewards=-problem.rewards)
        return problem if self.stops is None else stopped(self.model, problem, self.stops)
