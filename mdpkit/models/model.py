"""The immutable models that solvers work on."""

from __future__ import annotations

import math
from collections.abc import Mapping
from numbers import Integral
from os import PathLike
from typing import Any, Literal, Self, TypeAlias, TypeVar

import numpy as np

from mdpkit.chains import MarkovChain
from mdpkit.cores import core, wrap
from mdpkit.errors import ModelError, counted, require_number, unknown_name
from mdpkit.linalg.arrays import EPSILON, Floats, Mask, Matrix, csr, offsets
from mdpkit.linalg.operators.pairs import PairMatrix
from mdpkit.models.core import ModelCore, Sense
from mdpkit.models.from_arrays import Packed, is_stack, pack_arrays
from mdpkit.models.from_pairs import pack_pairs
from mdpkit.models.layout import ONLY_ACTION, Layout
from mdpkit.models.ledger import Ledger
from mdpkit.models.steps.periods import PeriodCore
from mdpkit.models.timed import TimedCore
from mdpkit.runtime.memory import require_memory
from mdpkit.states import Space
from mdpkit.states.space import Labels

Kind = TypeVar("Kind", bound="Model")
Axes: TypeAlias = Literal["ass", "sas", "ssa"]


def checked_sense(sense: str) -> Sense:
    if sense not in ("max", "min"):
        raise ModelError(f"sense must be 'max' for rewards or 'min' for costs, not {sense!r}")
    return "max" if sense == "max" else "min"


class Model:
    """What `MDP` and `CTMDP` share. Make one with ``from_arrays``, `EventModel` or `read`."""

    _core: ModelCore

    def __init__(self, *_: Any, **__: Any) -> None:
        raise TypeError("make a model with MDP.from_arrays(...), CTMDP.from_arrays(...) or EventModel(...).build()")

    @property
    def states(self) -> Space:
        """The states: their variables, labels and count."""
        return self._core.layout.states

    @property
    def actions(self) -> Space:
        """The actions: their variables, labels and count."""
        return self._core.actions

    @property
    def sense(self) -> Sense:
        """``"max"`` if amounts are rewards, ``"min"`` if they are costs."""
        return self._core.sense

    @property
    def allowed(self) -> Mask:
        """A boolean (S, A) array: which actions each state allows."""
        if isinstance(self._core, PeriodCore):
            self._core.refuse()
        layout = self._core.multiplied_out.layout
        table = np.zeros((len(layout.states), len(layout.actions)), bool)
        table[layout.owners, layout.pair_actions] = True
        return table

    @property
    def parts(self) -> tuple[str, ...]:
        """The names of the parts that add up to the reward."""
        return self._core.part_names

    @property
    def measures(self) -> tuple[str, ...]:
        """The names of the quantities that are counted, but are no part of the reward."""
        return self._core.measure_names

    def rescaled(self, factors: Mapping[str, float]) -> Self:
        """Give the same model with some named parts of the reward multiplied by factors."""
        for name, factor in factors.items():
            require_number(f"the factor of {name!r}", factor)
            if name not in self.parts:
                raise ModelError(unknown_name("reward part", name, self.parts))
        return wrap(type(self), self._core.rescaled(factors))

    def __repr__(self) -> str:
        inside = self._core
        clock = f"clock rate {inside.clock_rate:g}" if inside.clock_rate else ""
        facts = [
            inside.state_count,
            counted(len(self.actions), "action"),
            inside.size,
            f"sense={inside.sense!r}",
            clock,
        ]
        return f"{type(self).__name__}({', '.join(filter(None, facts))})"

    def _per_action(self) -> list[Matrix]:
        inside = self._core.multiplied_out
        pairs, _ = inside.per_step()
        count = len(inside.layout.actions)
        require_memory(4.0 * count * len(self.states), f"a matrix for each of {count:,} actions")
        by_action = np.argsort(inside.layout.pair_actions, kind="stable")
        matrices = []
        for rows in np.split(by_action, offsets(np.bincount(inside.layout.pair_actions, minlength=count))[1:-1]):
            block = pairs.matrix[rows]
            lengths = np.zeros(len(self.states), np.int64)
            lengths[pairs.owners[rows]] = np.diff(block.indptr)
            matrices.append(csr(block.data, block.indices, offsets(lengths), len(self.states)))
        return matrices


class MDP(Model):
    """A Markov decision process in discrete time."""

    @classmethod
    def from_arrays(
        cls,
        transitions: Any,
        rewards: Any,
        allowed: Any = None,
        sense: Sense = "max",
        *,
        states: Labels = None,
        actions: Labels = None,
        axes: Axes | None = None,
        normalize: bool = False,
        durations: Any = None,
        fixed_durations: bool = False,
        measures: Mapping[str, Any] | None = None,
    ) -> MDP:
        """Make a model from one probability matrix for each action. The arrays are copied.

        Parameters
        ----------
        transitions : (A, S, S) array, or a sequence or dict of A square matrices: dense, sparse, DataFrames or dicts
            Rows within 1e-5 of summing to 1 (5e-7 an entry in long rows, at most 1e-3) are rescaled.
        rewards : (S, A) or (S,) array, or A square matrices
            Amount per step, or per transition. A dict of these gives named parts that add up.
            An amount that is infinitely bad, or masked, rules the action out.
        allowed : boolean (S, A) array, optional
            The rows that it rules out are ignored and may be empty.
        sense : {"max", "min"}
            Whether the amounts are rewards or costs.
        states, actions : sequence of labels, dict of variables, or Space, optional
            By default those of any DataFrame or Series among the arguments, or else 0, 1, 2, ...
        axes : {"ass", "sas", "ssa"}, optional
            Where the action stands among the axes of a three-dimensional array: first (the default), in the middle as
            in QuantEcon, or last as in R and MATLAB. The state always comes before the next state.
        normalize : bool
            Whether to divide each row by its sum, as counts, percentages and rounded figures need.
        durations : (S, A) or (S,) array, or A square matrices, optional
            The mean time until the next decision, which makes the model semi-Markov. Rewards are then paid at each
            decision, and results are per unit of time.
        fixed_durations : bool
            Whether the durations are exact, and not only means. A discount rate needs that.
        measures : dict of arrays like the rewards, optional
            Named quantities that are no part of the reward, for limits and for the steady state.

        Examples
        --------
        >>> MDP.from_arrays([[[0, 1], [1, 0]]], [1, 0], states=["day", "night"])
        MDP(2 states, 1 action, 2 entries, sense='max')
        """
        sense = checked_sense(sense)
        if fixed_durations and is_stack(durations):
            raise ModelError("fixed durations must not depend on the next state: give them as an (S, A) array")
        packed = pack_arrays(
            transitions,
            rewards,
            allowed,
            sense,
            states,
            actions,
            axes=axes,
            continuous=False,
            normalize=normalize,
            measures=measures,
            durations=durations,
        )
        return _timed(_unpacked(cls, packed, sense), packed.durations, fixed_durations)

    @classmethod
    def from_pairs(
        cls,
        states: Any,
        actions: Any,
        transitions: Any,
        rewards: Any,
        sense: Sense = "max",
        *,
        normalize: bool = False,
        durations: Any = None,
        fixed_durations: bool = False,
        measures: Mapping[str, Any] | None = None,
    ) -> MDP:
        """Make a model from one row for each allowed state-action pair, in any order. The arrays are copied.

        Parameters
        ----------
        states, actions : (L,) sequences
            Each row's state and action. A state is the number of its column or, with a DataFrame, that column's label.
        transitions : (L, S) array, sparse matrix or DataFrame
        rewards : (L,) or (L, S) array, or a dict of named ones
            Amount per step, or per transition.
        durations : (L,) array, optional
        sense, normalize, fixed_durations, measures
            As for `from_arrays`.

        Examples
        --------
        >>> MDP.from_pairs([0, 0, 1], ["stay", "go", "stay"], [[1, 0], [0, 1], [0, 1]], [1, -1, 2])
        MDP(2 states, 2 actions, 3 entries, sense='max')
        """
        sense = checked_sense(sense)
        if fixed_durations and np.ndim(durations) > 1:
            raise ModelError("fixed durations must not depend on the next state: give one for each row")
        packed = pack_pairs(
            states,
            actions,
            transitions,
            rewards,
            sense,
            continuous=False,
            normalize=normalize,
            measures=measures,
            durations=durations,
        )
        return _timed(_unpacked(cls, packed, sense), packed.durations, fixed_durations)

    @property
    def transitions(self) -> list[Matrix]:
        """A copy of each action's sparse (S, S) probability matrix; a row is empty where the action is not allowed."""
        return self._per_action()

    @property
    def rewards(self) -> Floats:
        """The (S, A) expected amounts per step; infinitely bad where the action is not allowed."""
        _, rewards = self._core.per_step()
        return self._core.table(rewards)

    @property
    def clock_rate(self) -> float | None:
        """Steps per unit of time if the model came from `CTMDP.uniformize`, otherwise None."""
        return self._core.clock_rate

    @property
    def durations(self) -> Floats | None:
        """The (S, A) mean times that decisions take, NaN where not allowed; None unless the model is semi-Markov."""
        return self._core.table(self._core.durations, np.nan) if isinstance(self._core, TimedCore) else None

    @property
    def periods(self) -> int | None:
        """The number of periods if the data change with the period, otherwise None."""
        return self._core.periods

    def in_period(self, period: int) -> MDP:
        """Give the model in which every period is like this one. Periods count from 0."""
        if not isinstance(self._core, PeriodCore):
            return self
        if not (isinstance(period, Integral) and 0 <= period < self._core.periods):
            raise ModelError(f"period must be a whole number from 0 to {self._core.periods - 1}, not {period!r}")
        return wrap(MDP, self._core.in_period(int(period)))


class CTMDP(Model):
    """A Markov decision process in continuous time."""

    @classmethod
    def from_arrays(
        cls,
        rates: Any,
        reward_rates: Any,
        allowed: Any = None,
        sense: Sense = "max",
        *,
        states: Labels = None,
        actions: Labels = None,
        axes: Axes | None = None,
        normalize: bool = False,
        measures: Mapping[str, Any] | None = None,
    ) -> CTMDP:
        """Make a model from one rate matrix for each action. The arrays are copied.

        Parameters
        ----------
        rates : (A, S, S) array, or sequence of A square matrices, dense or sparse
            Jumps per unit of time. The diagonal may be zero, a self-jump, or minus the row's sum.
        reward_rates : (S, A) or (S,) array, or A square matrices
            Amount per unit of time; or, as matrices, the amount paid at each jump.
            A dict of these gives named parts that add up.
        allowed, sense, states, actions, axes, measures
            As for `MDP.from_arrays`.
        normalize : bool
            Whether to ignore the diagonal, as suits rates that were rounded.
        """
        sense = checked_sense(sense)
        packed = pack_arrays(
            rates,
            reward_rates,
            allowed,
            sense,
            states,
            actions,
            axes=axes,
            continuous=True,
            normalize=normalize,
            measures=measures,
        )
        return _unpacked(cls, packed, sense)

    @classmethod
    def from_pairs(
        cls,
        states: Any,
        actions: Any,
        rates: Any,
        reward_rates: Any,
        sense: Sense = "max",
        *,
        normalize: bool = False,
        measures: Mapping[str, Any] | None = None,
    ) -> CTMDP:
        """Make a model from one row of rates for each allowed state-action pair; see `MDP.from_pairs`."""
        sense = checked_sense(sense)
        packed = pack_pairs(
            states, actions, rates, reward_rates, sense, continuous=True, normalize=normalize, measures=measures
        )
        return _unpacked(cls, packed, sense)

    @property
    def rates(self) -> list[Matrix]:
        """A copy of each action's sparse (S, S) rate matrix, with a zero diagonal."""
        return self._per_action()

    @property
    def reward_rates(self) -> Floats:
        """The (S, A) expected amounts per unit of time; infinitely bad where the action is not allowed."""
        inside = self._core.multiplied_out
        return inside.table(inside.rewards)

    def multiplied_out(self) -> CTMDP:
        """Give the same model with an action for each combination of the choices at its events.

        Those are the actions that `rates`, `reward_rates`, `allowed` and `uniformize` refer to. A model without such
        choices stays as it is.
        """
        return wrap(CTMDP, self._core.multiplied_out)

    def uniformize(self, rate: float | None = None) -> MDP:
        """Give the discrete-time model that takes `rate` steps per unit of time; by default as few as will do.

        Its ``transitions`` and ``rewards`` are per step. It remembers the clock, so solving it gives this model's
        results, per unit of time, whatever the rate.
        """
        inside = self._core.multiplied_out
        pairs = inside.pairs
        busiest = int(np.argmax(pairs.outflow))
        needed = float(pairs.outflow[busiest])
        if rate is None:
            rate = needed or 1.0
        require_number("the uniformization rate", rate)
        if not (math.isfinite(rate) and rate > 0):
            raise ModelError(f"the uniformization rate must be positive and finite, not {rate:g}")
        if rate < needed * (1 - 8 * EPSILON):
            raise ModelError(
                f"the uniformization rate {rate:g} is below the total rate {needed:g} of "
                f"{inside.layout.describe(busiest)}"
            )
        # P = I + Q / rate, where the diagonal of Q is minus the outflow
        stay = np.maximum(1 - pairs.outflow / rate, 0)
        loops = csr(stay, pairs.owners, np.arange(pairs.pair_count + 1), pairs.state_count)
        uniform = PairMatrix(pairs.matrix / rate + loops, pairs.starts)
        return assemble(MDP, inside.layout, uniform, inside.ledger, inside.sense, float(rate))


def assemble(
    kind: type[Kind], layout: Layout, pairs: PairMatrix, ledger: Ledger, sense: Sense, clock_rate: float | None = None
) -> Kind:
    """Make a model from parts that are already checked."""
    continuous = issubclass(kind, CTMDP)
    return wrap(kind, ModelCore(layout, pairs, ledger, sense, continuous=continuous, clock_rate=clock_rate))


def _unpacked(kind: type[Kind], packed: Packed, sense: Sense) -> Kind:
    return assemble(kind, packed.layout, packed.pairs, packed.ledger, sense)


def _timed(model: MDP, durations: Floats | None, fixed: bool) -> MDP:
    if durations is not None:
        return wrap(MDP, TimedCore(core(model), Ledger(), durations, fixed=bool(fixed)))
    if fixed:
        raise ModelError("fixed_durations needs durations")
    return model


def model_of_chain(chain: MarkovChain) -> Model:
    """Give the model in which the chain's moves are the only action."""
    inside = core(chain)
    activity = inside.activity
    if activity.draws is not None or activity.dwell is not None or activity.durations is not None:
        raise ModelError(
            "this chain is that of a policy with switches, durations or random choices, which it does not fully "
            "describe; use evaluate(model, solution, criterion) instead"
        )
    count = len(chain.states)
    actions = Space({"action": [ONLY_ACTION]}, kind="action")
    layout = Layout(chain.states, actions, starts=np.arange(count + 1), pair_actions=np.zeros(count, np.int32))
    ledger = Ledger(dict(activity.parts), counts=dict(activity.rates) or None, measures=activity.measures)
    return assemble(CTMDP if inside.continuous else MDP, layout, inside.pairs, ledger, "max")


def require_model(model: object) -> None:
    if not isinstance(model, Model):
        raise ModelError(f"expected an MDP or a CTMDP, not {type(model).__name__}{_missing_step(model)}")


def _missing_step(given: object) -> str:
    """Word the step that is missing between something and a model, to end a complaint with."""
    if hasattr(given, "build"):
        return "; call its build() first"
    if isinstance(getattr(given, "model", None), Model):
        return "; pass its .model"
    if isinstance(given, str | PathLike):
        return "; to load a file, call read(path) first"
    return "; call it first, with parentheses" if callable(given) else ""
