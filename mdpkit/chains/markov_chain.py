"""A Markov chain in discrete or continuous time."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cached_property
from typing import Any, cast

import numpy as np

from mdpkit.chains import transient
from mdpkit.chains.amounts import named_parts, state_amounts, states_named_by
from mdpkit.chains.core import Activity, ChainCore, distribution_of, read_start
from mdpkit.chains.frames import match_matrices
from mdpkit.chains.passage import PassageTime
from mdpkit.chains.remedies import remedy
from mdpkit.chains.sequences import estimate
from mdpkit.chains.steady_state import SteadyState, warn_of_truncation
from mdpkit.chains.validation import as_source, check_finite, checked_weights
from mdpkit.cores import core
from mdpkit.display import Progress
from mdpkit.errors import ConvergenceError, ModelError, counted, require_number
from mdpkit.linalg.arrays import Floats, Indices, Matrix, offsets, run_of_each
from mdpkit.linalg.graphs.paths import communicating_classes, distances_to, submatrix
from mdpkit.linalg.operators.layers import Layers
from mdpkit.linalg.operators.packing import pack
from mdpkit.linalg.operators.pairs import PairMatrix
from mdpkit.linalg.stationary.distribution import Stationary
from mdpkit.runtime.copying import without_caches
from mdpkit.runtime.deadline import OutOfTimeError, deadline, moment_after
from mdpkit.runtime.memory import require_memory
from mdpkit.states import Space
from mdpkit.states.matching import as_vector
from mdpkit.states.space import Labels, as_space
from mdpkit.states.variables import Rule


class MarkovChain:
    """A chain in discrete time; `from_rates` makes one in continuous time.

    Arrays go by the index of the state; arguments and classes use labels. Wherever a method takes `start`, give a
    label; a list, array, dict or Series of probabilities; or a `SteadyState`. With head counts in place of
    probabilities, `transient`, `stationary` and `visits` give expected head counts.

    Parameters
    ----------
    matrix : (S, S) array, sparse matrix, DataFrame or dict of dicts
        Transition probabilities, checked as in `MDP.from_arrays`. A DataFrame or a dict is read by its labels.
    states : sequence of labels, dict of variables, or Space, optional
    rewards : (S,) array, Series or dict by state, or a dict of named ones, optional
        Amounts per step or per unit of time, for the steady state's ``parts`` and ``gain``.
    normalize : bool
        Whether to divide each row by its sum, as counts, percentages and rounded figures need.

    Examples
    --------
    >>> weather = MarkovChain([[0.9, 0.1], [0.3, 0.7]], states=["dry", "wet"])
    >>> weather.stationary()
    array([0.75, 0.25])
    >>> weather.hitting_times("wet")
    array([10.,  0.])
    """

    _pairs: PairMatrix | Layers
    _states: Space
    _continuous: bool
    _activity: Activity

    __getstate__ = without_caches

    def __init__(self, matrix: Any, *, states: Labels = None, rewards: Any = None, normalize: bool = False) -> None:
        self._load(matrix, states, rewards, continuous=False, normalize=normalize)

    @classmethod
    def from_rates(
        cls, rates: Any, *, states: Labels = None, rewards: Any = None, normalize: bool = False
    ) -> MarkovChain:
        """Make a chain from jumps per unit of time. The diagonal may be zero, a self-jump, or minus the row's sum.

        With `normalize` the diagonal is ignored, as suits rates that were rounded.
        """
        chain = object.__new__(cls)
        chain._load(rates, states, rewards, continuous=True, normalize=normalize)
        return chain

    @classmethod
    def from_sequences(
        cls,
        sequences: Any,
        *,
        id: Any = None,
        time: Any = None,
        state: Any = None,
        states: Labels = None,
        rewards: Any = None,
    ) -> MarkovChain:
        """Estimate a chain in discrete time from observed states: each row is its counts of moves over their sum.

        That is the maximum likelihood estimate (Anderson and Goodman 1957). No move is counted from one sequence into
        the next, or across a missing value. A state that is never left is taken as absorbing, with a warning.

        Parameters
        ----------
        sequences : lists of labels, one such list, or a DataFrame
            A DataFrame is a log with a row for each observation, in any order.
        id, time, state : column name or list of them, optional
            The log's columns for who was observed, when, and in which state. Usual names are found without these.
        states, rewards
            As for the constructor. By default numbers go in ascending order, and other labels as they first appear.

        Examples
        --------
        >>> MarkovChain.from_sequences([["dry", "dry", "wet", "dry"], ["wet", "dry"]]).matrix.toarray()
        array([[0.5, 0.5],
               [1. , 0. ]])
        """
        matrix, space = estimate(sequences, {"id": id, "time": time, "state": state}, states)
        return cls(matrix, states=space, rewards=rewards)

    @property
    def states(self) -> Space:
        """The states: their variables, labels and count."""
        return self._states

    @property
    def time(self) -> str:
        """``"discrete"`` or ``"continuous"``."""
        return "continuous" if self._continuous else "discrete"

    @property
    def matrix(self) -> Matrix:
        """A sparse copy of the probabilities, or of the rates with a zero diagonal."""
        return self._core.pairs.matrix.copy()

    def __repr__(self) -> str:
        entries = counted(self._core.layers.pairs.matrix.nnz, "entry", "entries")
        return f"MarkovChain({counted(len(self._states), 'state')}, {entries}, {self.time} time)"

    def communicating_classes(self) -> list[list[Any]]:
        """Give the groups of states that can reach each other."""
        return self._grouped(communicating_classes(self._core.pairs))

    def closed_classes(self) -> list[list[Any]]:
        """Give the classes that cannot be left. All other states are transient."""
        return self._grouped(self._core.long_run.classes)

    def period(self, state: Any = None) -> int:
        """Give a state's period (0 if it is never revisited), or the least common multiple over closed classes."""
        if self._continuous:
            raise ModelError("a chain in continuous time has no period")
        if state is None:
            classes = self._core.long_run.classes
        else:
            classes = communicating_classes(self._core.pairs)
            classes = np.where(classes == classes[self._states.index(state)], 0, -1)
        members = np.flatnonzero(classes >= 0)
        periods = _periods(submatrix(self._core.pairs.graph(), members), classes[members])
        return math.lcm(*periods.tolist())

    def stationary(self, start: Any = None, *, time_limit: float | None = None) -> Floats:
        """Give the long-run share of time in each state. With several closed classes it depends on `start`."""
        heads = 1.0 if start is None else read_start(self._states, start, "").heads
        return heads * self._credited(self._limit(start, time_limit).probabilities)

    def stationary_distributions(self) -> Floats:
        """Give one stationary distribution a row, in the order of `closed_classes`."""
        long_run = self._core.long_run
        self._require_table()
        rows = (long_run.stationary * (long_run.classes == number) for number in range(long_run.class_count))
        return np.array([self._credited(row) for row in rows])

    def absorption_probabilities(self) -> Floats:
        """Give the probability of ending in each closed class (a column) from each state (a row)."""
        self._require_table()
        return np.column_stack([self._core.long_run.extend(unit) for unit in np.eye(self._core.long_run.class_count)])

    def hitting_times(self, target: Rule) -> Floats:
        """Give the mean steps or time from each state until `target` (see `Space.select`); infinite if not certain."""
        return self._core.long_run.hitting_times(self._core.arrived(target))

    def hitting_probabilities(self, target: Rule) -> Floats:
        """Give the probability, from each state, of ever coming to `target`. Zeros and ones are exact."""
        return self._core.long_run.hitting_probabilities(self._core.arrived(target))

    def passage_time(self, target: Rule, start: Any = None) -> PassageTime:
        """Give the distribution of the steps or the time from `start` until `target` is first reached."""
        self._core.require_clock("the distribution of a passage time")
        initial = distribution_of(self._states, start, "a passage time depends on the start")
        return PassageTime(self._core, self._core.arrived(target), initial)

    def transient(self, time: float | Iterable[float], start: Any = None) -> Floats:
        """Give the distribution after so many steps, or so much time; for several times, a row for each."""
        is_several = np.iterable(time) and not isinstance(time, str)
        times = list(cast("Iterable[float]", time)) if is_several else [cast("float", time)]
        for each in times:
            self._check_time(each)
        self._core.require_clock("the transient distribution")
        spread, heads = read_start(self._states, start, "the transient distribution depends on the start")
        size = len(self._states)
        require_memory(8.0 * size * len(times), f"a table of {len(times):,} times by {size:,} states")
        rows = np.empty((len(times), size))
        now: float = 0
        for row in np.argsort(times):
            spread = self._advanced(spread, times[row] - now)
            now = times[row]
            rows[row] = heads * self._credited(spread)
        return rows if is_several else rows[0]

    def visits(self, start: Any = None) -> Floats:
        """Give the expected steps or time in each state, the start included; infinite in a state that recurs.

        A state that cannot be reached has 0. The others are a row of the fundamental matrix (I - Q)^-1.
        """
        initial, heads = read_start(self._states, start, "the visits depend on the start")
        return heads * self._credited(self._core.long_run.visits(initial))

    def steady_state(
        self, start: Any = None, *, truncated: Iterable[str] | None = None, time_limit: float | None = None
    ) -> SteadyState:
        """Give the long-run statistics.

        Warns if a `truncated` variable (by default, those that the states declare) spends real time at its cut.
        Raises `ConvergenceError` after `time_limit` seconds.
        """
        limit = self._limit(start, time_limit)
        weights = self._activity.split(limit.probabilities)
        errors = self._activity.split(limit.errors)
        steady = SteadyState(self._states, weights, self._activity, self._continuous, errors)
        warn_of_truncation(steady, self._states.truncated if truncated is None else truncated)
        return steady

    def _load(self, matrix: Any, states: Labels, rewards: Any, *, continuous: bool, normalize: bool) -> None:
        what = "rates" if continuous else "matrix"
        matched = match_matrices([matrix], [what], states, continuous=continuous, normalize=normalize)
        (matrix,), states, has_row = matched
        source = as_source(matrix, what)
        with Progress("loading"):
            pairs = PairMatrix.of_chain(pack([source], np.ones((source.shape[0], 1), bool)))
        named = {} if rewards is None else named_parts(rewards, "reward")
        if states is None:
            states = states_named_by(list(named.values()), pairs.state_count)
        space = as_space(states, pairs.state_count, "state")
        self._states = space
        self._continuous = continuous
        self._pairs = checked_weights(
            pairs,
            core(space).describe,
            space,
            continuous=continuous,
            normalize=normalize,
            if_empty="an absorbing state leads to itself",
            remedy=lambda: remedy([source], continuous=continuous),
        )
        parts = {name: state_amounts(as_vector(part), name, space, has_row).copy() for name, part in named.items()}
        for name, part in parts.items():
            if part.shape != (len(space),):
                raise ModelError(f"{name} has shape {part.shape}, but must be (S,) = ({len(space)},)")
            check_finite(part, name, core(space).describe)
        self._activity = Activity(parts)

    @cached_property
    def _core(self) -> ChainCore:
        return ChainCore(self._pairs, self._states, self._continuous, self._activity)

    def _limit(self, start: Any, time_limit: float | None) -> Stationary:
        try:
            with deadline(moment_after(time_limit)), Progress("steady state"):
                long_run = self._core.long_run
                if long_run.class_count == 1 and start is None:
                    return long_run.limit(None)
                why = f"the chain has {long_run.class_count:,} closed classes, so the long run depends on the start"
                return long_run.limit(distribution_of(self._states, start, why))
        except OutOfTimeError:
            raise ConvergenceError(
                f"the steady state was not found within the time limit of {time_limit:g} s"
            ) from None

    def _check_time(self, time: float) -> None:
        require_number("time", time)
        if not 0 <= time < math.inf or not (self._continuous or time == int(time)):
            kind = "finite" if self._continuous else "whole"
            raise ModelError(f"time must be a {kind} number from 0 up, not {time}")

    def _advanced(self, spread: Floats, time: float) -> Floats:
        if self._continuous:
            return transient.after_time(self._core.pairs, spread, time)
        layers = self._core.layers
        padded = np.pad(spread, (0, layers.pairs.state_count - len(spread)))
        return transient.after_steps(layers.pairs.matrix, padded, int(time) * layers.depth)[: layers.state_count]

    def _credited(self, weights: Floats) -> Floats:
        return self._activity.credit(self._activity.split(weights))

    def _grouped(self, classes: Indices) -> list[list[Any]]:
        labels = list(self._states)
        members = np.flatnonzero(classes >= 0)
        by_class = members[np.argsort(classes[members], kind="stable")]
        cuts = offsets(np.bincount(classes[members]))[1:-1]
        return [[labels[index] for index in group] for group in np.split(by_class, cuts)]

    def _require_table(self) -> None:
        states = len(self._states)
        classes = self._core.long_run.class_count
        require_memory(24.0 * states * classes, f"a table of {states:,} states by {classes:,} closed classes")


def _periods(graph: Matrix, classes: Indices) -> Indices:
    """Give each class's period: the gcd of d(j) + 1 - d(i) over its edges i -> j, with d the distance to one state."""
    roots = np.zeros(len(classes), bool)
    roots[np.unique(classes, return_index=True)[1]] = True
    distances = distances_to(graph, roots).astype(np.int64)
    sources = run_of_each(graph.indptr)
    periods = np.zeros(classes.max() + 1, np.int64)
    np.gcd.at(periods, classes[sources], distances[graph.indices] + 1 - distances[sources])
    return periods


def assemble_chain(pairs: PairMatrix | Layers, states: Space, continuous: bool, activity: Activity) -> MarkovChain:
    """Make a chain from parts that are already checked."""
    chain = object.__new__(MarkovChain)
    vars(chain).update(_pairs=pairs, _states=states, _continuous=continuous, _activity=activity)
    return chain
