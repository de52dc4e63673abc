"""What the rest of mdpkit may ask of a criterion. Other code reads these traits, and not the criterion's class."""

import pickle
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Generic, Protocol, TypeAlias, TypeVar

from mdpkit.chains.validation import check_finite
from mdpkit.cores import core
from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import Floats, Indices, Mask
from mdpkit.linalg.operators.mixing import Mix
from mdpkit.models import Model
from mdpkit.solvers.engine.answer import Answer
from mdpkit.solvers.engine.iterate import Start
from mdpkit.solvers.horizons.plan import GivenPlan
from mdpkit.solvers.operators import operator_of
from mdpkit.solvers.operators.base import Discount, Operator
from mdpkit.solvers.strategies.job import Job
from mdpkit.states.variables import Rule, numbers


class Criterion:
    """What a user writes to say what is best. It is plain data, and knows no model."""


OwnCriterion = TypeVar("OwnCriterion", bound=Criterion)
# A policy to evaluate: a pair for each state, chances of several, or pairs for each period.
Given: TypeAlias = Indices | Mix | GivenPlan


class StoredArrays(Protocol):
    """Reads what a file holds for each state."""

    def numbers(self, node: Any) -> Floats: ...

    def mask(self, node: Any) -> Mask | None: ...


class _ArraysAtHand:
    def numbers(self, node: Floats) -> Floats:
        return node

    def mask(self, node: Mask | None) -> Mask | None:
        return node


class Objective(ABC, Generic[OwnCriterion]):
    """A criterion applied to a model. The constructor refuses a model that the criterion does not fit."""

    criterion_class: ClassVar[type[Criterion]]
    name: ClassVar[str]  # in files and in JSON, so it never changes
    example: ClassVar[str]  # for messages
    methods: ClassVar[tuple[str, ...]]  # those that suit it, besides "auto"; `Structure` needs policy iteration

    # The result is a gain for each state, and the values are only relative.
    has_gain: ClassVar[bool] = False
    # The equation has a gain or a discount, and no stops. So the steady state matters, and limits can be put on it.
    has_long_run: ClassVar[bool] = False
    # The policy changes with the time.
    has_plan: ClassVar[bool] = False
    # The values are probabilities, and the rewards play no part.
    gives_probability: ClassVar[bool] = False
    # Nothing is discounted, so a policy earns the values only if it ends, even if all its actions are greedy.
    must_end: ClassVar[bool] = False

    def __init__(self, model: Model, criterion: OwnCriterion) -> None:
        self.model = model
        self.criterion = criterion

    @classmethod
    def takes(cls, criterion: object) -> bool:
        return isinstance(criterion, cls.criterion_class)

    def object_to_no_rewards(self) -> None:
        """Called for a chain without rewards, whose user most likely meant another question."""
        raise ModelError(
            f"this chain has no rewards, so every value under {self.criterion} would be 0. For the time until a target "
            "use chain.hitting_times(target), and for the chance of reaching it Reach(target, within=...); or give "
            "the chain rewards="
        )

    # The standard form

    @property
    def discount(self) -> Discount:
        return Discount()

    @property
    def stops(self) -> Mask | None:
        """The states in which the process ends, if the criterion names any."""
        return None

    @property
    def sign(self) -> float:
        """1 if a higher result is better, and -1 if a lower one is."""
        return core(self.model).sign

    @property
    def periods(self) -> int | None:
        """How many periods a plan has, if that is known before it is made."""
        return None

    @property
    def fading(self) -> float:
        """Roughly the rate, or the share each step, at which the future ceases to count."""
        return self.discount.rate or 1 - self.discount.factor

    def operator(self) -> Operator:
        return operator_of(self.model, self.discount, self.stops)

    def state_rewards(self, rule: Rule, what: str) -> Floats:
        """Read an amount for each state, signed so that more is better."""
        states = core(self.model.states)
        amounts = numbers(rule, what, states.view())
        check_finite(amounts, what, states.describe)
        return core(self.model).sign * amounts

    # Solving

    @abstractmethod
    def answer(self, start: Start, job: Job, given: Given | None = None) -> Answer:
        """Find the best policy, or evaluate the `given` one. The answer's rows then mean nothing."""

    def read_policy(self, policy: Any) -> Given:
        """Read a policy that a user wants evaluated."""
        return operator_of(self.model, self.discount).read_policy(policy)

    def first_period(self, policy: Indices) -> Indices:
        return policy[0] if self.has_plan else policy

    # Reporting

    @property
    def noun(self) -> str:
        """What the error bound is about."""
        return "gain" if self.has_gain else "value"

    @property
    def money(self) -> str:
        return "reward" if self.model.sense == "max" else "cost"

    @property
    def value_label(self) -> str:
        """What the values are, for the axis of a figure."""
        return "expected value" if self.model.sense == "max" else "expected cost"

    def title(self, *, is_optimized: bool) -> str:
        """Name the result, at the start of a printed solution."""
        return f"Expected {self.money} under {self.criterion}"

    def predicate(self, amount: str, number: Callable[[float], str]) -> str:
        """End the sentence "The policy ...", for a report that writes its numbers by `number`."""
        verb = "earns" if self.model.sense == "max" else "costs"
        return f"{verb} {amount} {self.measure(number)}"

    def measure(self, number: Callable[[float], str]) -> str:
        """End the sentence "The policy earns 5 ..."."""
        return "in expectation, all told"

    def obstacle(self, outcome: Floats, bound: float) -> str:
        """Say why a solution's values do not satisfy the optimality equation of the model's rewards, if they do not."""
        return ""

    def settings(self) -> dict[str, Any]:
        """Give the keywords of the criterion's constructor, as plain Python numbers."""
        return {}

    # Files

    def stored(self) -> dict[str, Any]:
        """Give what a file needs to make the criterion again: plain numbers, and arrays over the states."""
        return self.settings()

    @classmethod
    def restored(cls, stored: Mapping[str, Any], arrays: StoredArrays) -> Criterion:
        """Undo `stored`."""
        return cls.criterion_class(**stored)

    def picklable_criterion(self) -> Criterion:
        """A lambda or a local function cannot be pickled, but what it gives in each state can."""
        try:
            pickle.dumps(self.criterion)
        except (pickle.PicklingError, AttributeError, TypeError):
            return self.restored(self.stored(), _ArraysAtHand())
        return self.criterion
