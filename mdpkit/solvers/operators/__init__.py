"""An `Operator` for each way to hold a model."""

from mdpkit.cores import core
from mdpkit.linalg.arrays import Mask
from mdpkit.models import Model
from mdpkit.solvers.operators.base import Discount, Operator
from mdpkit.solvers.operators.choices import ChoiceOperator
from mdpkit.solvers.operators.matrix import MatrixOperator
from mdpkit.solvers.operators.periods import PeriodOperator
from mdpkit.solvers.operators.steps import StepOperator

# The first that holds a model is taken. Every model can give a matrix, or says why not, so that comes last.
OPERATORS: list[type[Operator]] = [ChoiceOperator, PeriodOperator, StepOperator, MatrixOperator]


def operator_of(model: Model, discount: Discount, stops: Mask | None = None) -> Operator:
    kind = next(kind for kind in OPERATORS if isinstance(core(model), kind.holds))
    return kind(model, discount, stops)
