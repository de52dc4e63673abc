"""Transitions with what a table says of each, and the steps that make a whole model of them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from mdpkit.chains import MarkovChain
from mdpkit.chains.frames import warn_of_absorbing
from mdpkit.cores import core, wrap
from mdpkit.errors import ModelError, warn
from mdpkit.io.columns import signed_parts
from mdpkit.io.transitions import Transitions, naming
from mdpkit.linalg.arrays import Array, Floats, Indices, Mask
from mdpkit.models import CTMDP, MDP
from mdpkit.models.ledger import Ledger
from mdpkit.models.timed import TimedCore
from mdpkit.states import Space

TERMINATED = "terminated"


@dataclass(frozen=True, eq=False)
class Listing:
    """Each array has an entry for each transition. Amounts and durations are those of the transition's pair."""

    source: str
    moves: Transitions
    is_given: Mask  # not added for a state without a row
    is_done: Mask
    parts: Mapping[str, Floats] = field(default_factory=dict)
    measures: Mapping[str, Floats] = field(default_factory=dict)
    durations: Floats | None = None
    fixed_durations: bool = False

    @classmethod
    def of(cls, source: str, moves: Transitions) -> "Listing":
        return cls(source, moves, np.ones(len(moves.origin), bool), np.zeros(len(moves.origin), bool))

    def with_parts(self, parts: Mapping[str, Floats]) -> "Listing":
        """Add parts that have an amount for each pair."""
        for name in set(parts) & set(self.parts):
            raise ModelError(f"{self.source}: two tables give the {name}; keep one")
        return replace(self, parts={**self.parts, **{name: part[self.moves.pair] for name, part in parts.items()}})

    def with_ends(self) -> "Listing":
        """Make the states absorbing that no row leads out of. That needs a warning, unless the table says they end."""
        moves = self.moves
        size = len(moves.states)
        is_move = moves.weight > 0
        is_idle = np.bincount(moves.origin[is_move | moves.continuous], minlength=size) == 0
        is_entered = np.bincount(moves.target[is_move], minlength=size) > 0
        goes_on = np.bincount(moves.target[is_move & ~self.is_done], minlength=size) > 0
        unsaid = np.flatnonzero(is_idle & (goes_on | ~is_entered))
        if len(unsaid):
            warn_of_absorbing(moves.states, unsaid, is_entered, self.source)
        # Rows of zeros keep their amounts, and turn into the loop.
        is_empty = is_idle[moves.origin]
        shares = 1 / moves.totals(np.ones(len(is_empty)))[moves.pair]
        target = np.where(is_empty, moves.origin, moves.target)
        looped = replace(self, moves=replace(moves, target=target, weight=np.where(is_empty, shares, moves.weight)))
        rowless = np.flatnonzero(np.bincount(moves.origin, minlength=size) == 0)
        return _with_loops(looped, rowless, np.zeros(len(rowless), np.intp))

    def without_untried(self) -> "Listing":
        """Rule out the actions whose counts are all 0 in a state."""
        moves = self.moves
        is_tried = moves.totals(moves.weight)[moves.pair] > 0
        if is_tried.all():
            return self
        first = is_tried.argmin()
        action = core(moves.actions).describe(moves.action[first])
        state = core(moves.states).describe(moves.origin[first])
        warn(f"{self.source}: an action is ruled out where all its counts are 0, as {action} is in {state}")
        return _mapped(self, lambda values, _: values[is_tried])

    def terminated(self) -> "Listing":
        """Let nothing follow a transition that is done. It leads to an added state, unless its own earns nothing."""
        moves = self.moves
        if not self.is_done.any():
            return self
        size = len(moves.states)
        is_lively = (moves.origin != moves.target) & (moves.weight > 0)
        for amounts in (*self.parts.values(), *self.measures.values()):
            is_lively |= amounts != 0
        is_resting = np.bincount(moves.origin[is_lively], minlength=size) == 0
        is_cut = self.is_done & ~is_resting[moves.target] & (moves.weight >= 0)
        labels = list(moves.states)
        if is_cut.any():
            labels.append(_new_label(labels))
        target = np.where(is_cut, size, moves.target)
        states = Space({"state": labels}, sets={TERMINATED: np.isin(np.arange(len(labels)), target[self.is_done])})
        cut = replace(self, moves=replace(moves, states=states, target=target))
        actions = np.arange(len(moves.actions) if is_cut.any() else 0)
        return _with_loops(cut, np.full(len(actions), size), actions)

    def build(self, sense: str | None, *, has_actions: bool) -> MDP | CTMDP | MarkovChain:
        parts, usual_sense = signed_parts({name: self.moves.by_pair(part) for name, part in self.parts.items()})
        measures = {name: self.moves.by_pair(measure) for name, measure in self.measures.items()}
        with naming(self.source):
            if self.durations is not None and (self.durations != 1).any():
                model = self._timed(parts, measures, self.durations, sense or usual_sense)
                return model if has_actions else core(model).chain(np.arange(len(model.states)))
            return self.moves.model(parts, sense or usual_sense, measures) if has_actions else self.moves.chain(parts)

    def _timed(self, parts: dict[str, Floats], measures: dict[str, Floats], durations: Floats, sense: str) -> MDP:
        """Make the semi-Markov model, in which a rate and a measure go on for as long as the decision lasts."""
        flows = {name: part for name, part in parts.items() if name.endswith("_rate")}
        decisions = self.moves.model({name: part for name, part in parts.items() if name not in flows}, sense)
        ledger = Ledger(flows, measures=measures or None)
        return wrap(MDP, TimedCore(core(decisions), ledger, self.moves.by_pair(durations), fixed=self.fixed_durations))


def _with_loops(listing: Listing, states: Indices, actions: Indices) -> Listing:
    """Add pairs that stay where they are, and earn nothing."""
    if not len(states):
        return listing
    weight = 0 if listing.moves.continuous else 1
    added = {"origin": states, "action": actions, "target": states, "weight": weight, "durations": 1}
    return _mapped(
        listing, lambda values, name: np.append(values, np.full(len(states), added.get(name, 0), values.dtype))
    )


def _mapped(listing: Listing, change: Callable[[Array, str], Array]) -> Listing:
    """Change all arrays alike. The function also gets the name of each one's field."""
    moves = listing.moves
    return replace(
        listing,
        moves=replace(
            moves,
            origin=change(moves.origin, "origin"),
            action=change(moves.action, "action"),
            target=change(moves.target, "target"),
            weight=change(moves.weight, "weight"),
        ),
        is_given=change(listing.is_given, "is_given"),
        is_done=change(listing.is_done, "is_done"),
        parts={name: change(part, "parts") for name, part in listing.parts.items()},
        measures={name: change(measure, "measures") for name, measure in listing.measures.items()},
        durations=None if listing.durations is None else change(listing.durations, "durations"),
    )


def _new_label(labels: list[object]) -> object:
    numbers = [label for label in labels if isinstance(label, int)]
    if len(numbers) == len(labels):
        return max(numbers) + 1
    label = TERMINATED
    while label in labels:
        label += "_"
    return label
