"""A model as a plain list of transitions: the form that tables, PRISM files and Gymnasium share."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from mdpkit.chains import MarkovChain
from mdpkit.chains.validation import check_finite, checked_weights
from mdpkit.cores import core
from mdpkit.errors import ModelError, unknown_name, warn
from mdpkit.linalg.arrays import Floats, Indices, Mask, Matrix, csr, offsets, run_of_each
from mdpkit.linalg.operators.pairs import PairMatrix
from mdpkit.models import CTMDP, MDP, Model
from mdpkit.models.layout import Layout
from mdpkit.models.ledger import Ledger
from mdpkit.models.model import assemble, checked_sense
from mdpkit.models.timed import TimedCore
from mdpkit.states import Space


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Put the file's name before a complaint from the core, which knows only states and actions."""
    try:
        yield
    except ModelError as error:
        raise ModelError(f"{source}: {error}") from None


@dataclass(frozen=True, eq=False)
class Transitions:
    """Entry ``i`` leads from ``origin[i]`` under ``action[i]`` to ``target[i]``. Repeated entries add up."""

    states: Space
    actions: Space
    origin: Indices
    action: Indices
    target: Indices
    weight: Floats
    continuous: bool

    @classmethod
    def of(cls, thing: Model | MarkovChain) -> "Transitions":
        """List a model's entries by state, action and target. A pair that goes nowhere gets an entry to itself."""
        if isinstance(thing, Model):
            pairs = core(thing).pairs
            actions = thing.actions
            pair_actions = core(thing).layout.pair_actions
            continuous = isinstance(thing, CTMDP)
        else:
            pairs = core(thing).pairs
            actions = only_action()
            pair_actions = np.zeros(len(thing.states), np.intp)
            continuous = core(thing).continuous
        idle = np.diff(pairs.matrix.indptr) == 0
        loops = csr(np.ones(idle.sum()), pairs.owners[idle], offsets(idle), pairs.state_count)
        matrix = (pairs.matrix + loops).sorted_indices()
        pair = run_of_each(matrix.indptr)
        return cls(
            thing.states, actions, pairs.owners[pair], pair_actions[pair], matrix.indices, matrix.data, continuous
        )

    @cached_property
    def _pairs(self) -> tuple[Indices, Indices]:
        keys, pair = np.unique(self.origin.astype(np.int64) * len(self.actions) + self.action, return_inverse=True)
        return keys, pair

    @property
    def pair(self) -> Indices:
        """The state-action pair of each entry, numbered as the model numbers them."""
        return self._pairs[1]

    @property
    def pair_states(self) -> Indices:
        return self._pairs[0] // len(self.actions)

    @property
    def pair_actions(self) -> Indices:
        return self._pairs[0] % len(self.actions)

    def totals(self, values: Floats) -> Floats:
        """Add up one value for each entry, pair by pair."""
        return np.bincount(self.pair, values).astype(np.float64, copy=False)

    def by_pair(self, values: Floats) -> Floats:
        """Give the value that all entries of each pair share."""
        shared = np.zeros(len(self.pair_states))
        shared[self.pair] = values
        return shared

    def expected(self, amounts: Floats) -> Floats:
        """Turn amounts paid on transitions into each pair's amount per step, or per unit of time."""
        with np.errstate(all="ignore"):  # what overflows is refused later, by name
            if self.continuous:
                return self.totals(np.maximum(self.weight, 0) * amounts)
            # r = b + sum of p (amount - b) / sum of p, for any b.
            # Measuring from one of the pair's own amounts keeps an amount that all its entries share exact.
            base = self.by_pair(amounts)
            total = self.totals(self.weight)
            return base + self.totals(self.weight * (amounts - base[self.pair])) / np.where(total > 0, total, 1)

    def chain(self, parts: Mapping[str, Floats]) -> MarkovChain:
        make = MarkovChain.from_rates if self.continuous else MarkovChain
        return make(self._matrix(self.origin, len(self.states)), states=self.states, rewards=parts)

    def model(
        self, parts: Mapping[str, Floats], sense: str, measures: Mapping[str, Floats] | None = None
    ) -> MDP | CTMDP:
        """Make the model whose pairs earn these amounts. Unlike ``from_arrays`` it needs no states x actions table."""
        starts = offsets(np.bincount(self.pair_states, minlength=len(self.states)))
        layout = Layout(self.states, self.actions, starts, self.pair_actions)
        pairs = PairMatrix(self._matrix(self.pair, len(self.pair_states)), starts)
        hint = "leave out an action that is not allowed"
        pairs = checked_weights(pairs, layout.describe, self.states, continuous=self.continuous, if_empty=hint)
        for name, amounts in (*parts.items(), *(measures or {}).items()):
            check_finite(amounts, name, layout.describe)
        ledger = Ledger(dict(parts), measures=measures or None)
        if self.continuous:
            return assemble(CTMDP, layout, pairs, ledger, checked_sense(sense))
        return assemble(MDP, layout, pairs, ledger, checked_sense(sense))

    def with_structures(
        self,
        source: object,
        structures: Mapping[str, Floats],
        *,
        has_choices: bool,
        rewards: str | None,
        sense: str | None,
    ) -> MDP | CTMDP | MarkovChain:
        """A chain keeps each of a model checker's reward structures as a part; an MDP has all but one as measures."""
        with naming(source):
            if rewards is not None and not (isinstance(rewards, str) and rewards in structures):
                raise ModelError(unknown_name("reward structure", rewards, structures))
            if not has_choices:
                return self.chain(structures if rewards is None else {rewards: structures[rewards]})
            name = rewards or next(iter(structures), "")
            if rewards is None and len(structures) > 1:
                warn(
                    f"{source}: took the first of the reward structures {list(structures)}; "
                    "choose with the rewards option"
                )
            parts = {name: structures[name]} if name else {}
            measures = {key: each for key, each in structures.items() if key != name}
            usual_sense = "min" if name == "cost" else "max"
            return self.model(parts, sense or usual_sense, measures)

    def _matrix(self, rows: Indices, height: int) -> Matrix:
        matrix = sp.csr_array((self.weight, (rows, self.target)), shape=(height, len(self.states)))
        matrix.eliminate_zeros()
        return csr(matrix.data, matrix.indices, matrix.indptr, len(self.states))


def only_action() -> Space:
    """The actions of a chain, when it is treated as a model without choices."""
    return Space({"action": [0]}, kind="action")


def labelled_states(variables: Mapping[str, Any], sets: Mapping[str, Mask]) -> Space:
    """Make a model checker's states. A single one labelled "init" is the start."""
    starts = np.flatnonzero(sets.get("init", []))
    start = {name: values[starts[0]] for name, values in variables.items()} if len(starts) == 1 else None
    return Space(variables, sets=sets, start=start)


def named_actions(owners: Indices, names: Sequence[str]) -> tuple[Space, Indices]:
    """Label a model checker's choices, which come state by state, by the names of their actions."""
    labels = []
    taken: dict[str, int] = {}
    previous = -1
    for state, name in zip(owners.tolist(), names, strict=True):
        if state != previous:
            previous = state
            taken = {}
        label = name or "(unnamed)"
        taken[label] = taken.get(label, 0) + 1
        # One state may offer the same action twice. No name holds a space, so these cannot clash.
        labels.append(label if taken[label] == 1 else f"{label} {taken[label]}")
    index = {label: position for position, label in enumerate(sorted(set(labels)))}
    return Space({"action": list(index)}, kind="action"), np.array([index[label] for label in labels])


def losses(thing: Model | MarkovChain) -> list[str]:
    """Name what changes a model's answers when only its transitions and their rewards are written."""
    if isinstance(core(thing), TimedCore):
        raise ModelError("only a .mdpkit file can hold the durations of a semi-Markov model")
    if isinstance(thing, MarkovChain) and core(thing).activity.draws is not None:
        raise ModelError("the chain of a randomized policy is not saved alone: save the solution, which has it")
    lost = []
    if isinstance(thing, MarkovChain) and core(thing).activity.durations is not None:
        lost.append("the durations (their means stay, but they become exponential)")
    if isinstance(thing, MDP) and thing.clock_rate:
        lost.append(f"the clock rate {thing.clock_rate:g} (results will be per step)")
    dwell = core(thing).dwell if isinstance(thing, Model) else core(thing).activity.dwell
    if dwell is not None:
        lost.append("the instant switches (the gain stays, but the steady state and discounted values do not)")
    return lost


def total_reward(thing: Model | MarkovChain) -> dict[str, Floats]:
    """Give each pair's amount per step or per unit of time, as "reward" or "cost"; nothing for a chain without any."""
    if isinstance(thing, Model):
        return {"reward" if thing.sense == "max" else "cost": core(thing).rewards / core(thing).scale}
    parts = core(thing).activity.parts
    if not parts:
        return {}
    name = "cost" if list(parts) == ["cost"] else "reward"
    return {name: np.sum(list(parts.values()), axis=0)}
