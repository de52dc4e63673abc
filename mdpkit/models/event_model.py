"""The event builder: describe a model in its own words."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, Literal, TypeVar, cast, overload

from mdpkit.errors import ModelError
from mdpkit.linalg.copying import without_caches
from mdpkit.models.compiler import Compiler, EventRule, SwitchRule
from mdpkit.models.core import Sense
from mdpkit.models.late_binding import LateBinding
from mdpkit.models.layout import ONLY_ACTION
from mdpkit.models.model import CTMDP, MDP, assemble, checked_sense
from mdpkit.states import Space
from mdpkit.states.grid import Grid
from mdpkit.states.variables import Rule

if TYPE_CHECKING:  # Python's own TypeVar takes no default before 3.13
    import typing_extensions

    Built = typing_extensions.TypeVar("Built", bound=CTMDP | MDP, default=Any)
else:
    Built = TypeVar("Built", bound=CTMDP | MDP)


class EventModel(Generic[Built]):
    """A model described by its state variables, events and money.

    Wherever a method takes a *rule*, give a constant or a function ``lambda s, a: ...`` (or ``lambda s: ...``).
    It is called once, with every variable as an array, so write ``&``, ``|`` and ``np.where``, not ``and``, ``or``
    and ``if``. Amounts are rewards when `sense` is ``"max"`` and costs when it is ``"min"``.

    Parameters
    ----------
    states : dict
        Each variable's values, such as ``range(10)``; or a function of ``s`` for one that follows from the others.
    actions : dict or list, optional
        Each action variable's values, in every combination; a list is one variable, ``a.action``.
    sense : {"max", "min"}
    where : function of ``s``, optional
        Which combinations of the state variables exist.
    time : {"continuous", "discrete"}
        In discrete time at most one event happens in a step, and flows are per step.
    start : label, optional
        The state in which the process starts.
    truncated : sequence of str, optional
        Variables cut off only to keep the model finite. The steady state warns if the cut matters.

    Examples
    --------
    >>> queue = EventModel(states={"jobs": range(101)}, actions={"speed": [0.7, 1.6]}, sense="min")
    >>> queue.event("arrival", rate=1.0, when=lambda s: s.jobs < 100, to=lambda s: {"jobs": s.jobs + 1})
    >>> queue.event("service", rate=lambda s, a: a.speed, when=lambda s: s.jobs > 0, to=lambda s: {"jobs": s.jobs - 1})
    >>> queue.flow("holding", lambda s: 0.1 * s.jobs)
    >>> queue.build()
    CTMDP(101 states, 2 actions, 400 entries, sense='min')
    """

    __getstate__ = without_caches

    @overload
    def __init__(
        self: EventModel[CTMDP],
        states: Mapping[str, Any],
        actions: Mapping[str, Any] | Iterable[Any] | None = ...,
        sense: Sense = ...,
        *,
        where: Rule = ...,
        time: Literal["continuous"] = ...,
        start: Any = ...,
        truncated: Iterable[str] = ...,
    ) -> None: ...

    @overload
    def __init__(
        self: EventModel[MDP],
        states: Mapping[str, Any],
        actions: Mapping[str, Any] | Iterable[Any] | None = ...,
        sense: Sense = ...,
        *,
        where: Rule = ...,
        time: Literal["discrete"],
        start: Any = ...,
        truncated: Iterable[str] = ...,
    ) -> None: ...

    @overload
    def __init__(
        self: EventModel[Any],
        states: Mapping[str, Any],
        actions: Mapping[str, Any] | Iterable[Any] | None = ...,
        sense: Sense = ...,
        *,
        where: Rule = ...,
        time: Literal["continuous", "discrete"],
        start: Any = ...,
        truncated: Iterable[str] = ...,
    ) -> None: ...

    def __init__(
        self,
        states: Mapping[str, Any],
        actions: Mapping[str, Any] | Iterable[Any] | None = None,
        sense: Sense = "max",
        *,
        where: Rule = None,
        time: Literal["continuous", "discrete"] = "continuous",
        start: Any = None,
        truncated: Iterable[str] = (),
    ) -> None:
        if not isinstance(states, Mapping):
            raise ModelError("states must name its variables, as in states={'jobs': range(10)}")
        if time not in ("continuous", "discrete"):
            raise ModelError(f"time must be 'continuous' or 'discrete', not {time!r}")
        if not isinstance(actions, Mapping):
            actions = {"action": [ONLY_ACTION] if actions is None else actions}
        self._sense, self._continuous = checked_sense(sense), time == "continuous"
        self._grid = Grid("state", states, where)
        self._states = Space(self._grid.columns, start=start, truncated=truncated)
        self._actions = Space(Grid("action", actions).columns, kind="action")
        self._conditions: list[Rule] = []
        self._flows: dict[str, Rule] = {}
        self._events: list[EventRule] = []
        self._switches: list[SwitchRule] = []

    def allow(self, when: Rule) -> None:
        """Allow an action only in the states where the rule holds. Every such rule must hold."""
        self._conditions.append(when)
        self._late_binding.note(when)

    def flow(self, name: str, amount: Rule) -> None:
        """Add an amount per unit of time."""
        if name in self._flows:
            raise ModelError(f"there is already a flow named {name!r}")
        self._flows[name] = amount
        self._late_binding.note(amount)

    def event(
        self,
        name: str,
        *,
        rate: Rule = None,
        probability: Rule = None,
        when: Rule = True,
        to: Rule = None,
        amount: Rule = None,
    ) -> None:
        """Add something that happens by chance. Events that share a name are reported together.

        Parameters
        ----------
        name : str
        rate : rule
            Firings per unit of time, in a continuous-time model.
        probability : rule
            Chance per step, in a discrete-time model. With the chance that is left, nothing happens.
        when : rule, optional
            Where the event can fire. Its other rules see only those states.
        to : rule, optional
            A dict of the variables that change, with their new values.
        amount : rule, optional
            Paid each time the event fires.
        """
        weight, unwanted = (rate, probability) if self._continuous else (probability, rate)
        if weight is None or unwanted is not None:
            needs = "rate=; for probability= give the model time='discrete'" if self._continuous else "probability="
            raise ModelError(f"event {name!r} needs {needs}")
        self._events.append(EventRule(name, when, to, amount, weight))
        self._late_binding.note(when, to, amount, weight)

    def switch(self, name: str, *, when: Rule, to: Rule, amount: Rule = None) -> None:
        """Add a move that an action makes at once, paying `amount` once.

        Flows and events then see the state switched into, with the same action, and the time counts for that
        state. The next decision comes when an event changes the state (in discrete time, at the next step).
        Switches that apply together all see the state before any of them.
        """
        self._switches.append(SwitchRule(name, when, to, amount))
        self._late_binding.note(when, to, amount)

    def build(self) -> Built:
        """Check the description and compile it to a `CTMDP`, or to an `MDP` in discrete time."""
        self._late_binding.report()
        compiler = Compiler(self._grid, self._states, self._actions, self._continuous)
        parts = compiler.compile(self._conditions, self._flows, self._events, self._switches)
        return cast("Built", assemble(CTMDP if self._continuous else MDP, *parts, self._sense))

    @cached_property
    def _late_binding(self) -> LateBinding:
        return LateBinding()
