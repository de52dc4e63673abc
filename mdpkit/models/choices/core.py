"""The core of a model whose events have choices of their own. It holds the sum of their options, not the product."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NoReturn

import numpy as np
import scipy.sparse as sp

from mdpkit.chains.core import Activity
from mdpkit.chains.validation import check_finite
from mdpkit.cores import core
from mdpkit.errors import ModelError, counted, unknown_name
from mdpkit.linalg.arrays import Array, Floats, Indices, csr, offsets, read_only, run_of_each
from mdpkit.linalg.distinct import distinct
from mdpkit.linalg.operators.layers import Layers
from mdpkit.linalg.operators.mixing import Mix
from mdpkit.linalg.operators.pairs import COMPILE_ABOVE_ENTRIES, PairMatrix
from mdpkit.linalg.operators.terms import Terms
from mdpkit.models.choices.menu import Menu
from mdpkit.models.core import ModelCore
from mdpkit.models.layout import Layout, describe_pair, has_actions
from mdpkit.models.ledger import Ledger, added
from mdpkit.runtime.copying import without_caches
from mdpkit.runtime.memory import require_memory
from mdpkit.states import Space
from mdpkit.states.lattice import search

# The model is multiplied out only up to so many joint actions in all states together.
MOST_JOINTS = 20_000_000


class ChoiceCore(ModelCore):
    """`base` is the model without the events that choose, and has the pairs. Each of those events has a menu.

    A pair's first term is its row of `base`, and the others are its rows of the menus. The `rows` of a policy are
    joint actions: a row for each state, with an option for each term.
    """

    clock_rate = None
    continuous = has_events = True
    __getstate__ = without_caches

    def __init__(self, base: ModelCore, menus: Sequence[Menu]) -> None:
        self.base = base
        self.menus = tuple(menus)
        self.layout = base.layout
        self.sense = base.sense
        for menu in self.menus:
            check_finite(menu.rewards, f"the reward of event {menu.event!r}", self._describer(menu))

    # The options of all terms, in one numbering

    @cached_property
    def terms(self) -> Terms:
        stacked = sp.vstack([self.base.pairs.matrix, *(menu.rates.matrix for menu in self.menus)], format="csr")
        rows = stacked[self._order]
        term_starts = offsets(self._option_counts.ravel())
        state_starts = term_starts[self.layout.starts * (1 + len(self.menus))]
        matrix = csr(rows.data, rows.indices, rows.indptr, rows.shape[1])
        # Many options make no move, and they cost a backup as much as an entry does.
        is_large = matrix.nnz + matrix.shape[0] > COMPILE_ABOVE_ENTRIES
        return Terms(PairMatrix(matrix, state_starts, is_large), term_starts, self.layout.starts)

    @cached_property
    def labels(self) -> Indices:
        """For each option, the index of its label: among the actions in a first term, and else in its menu."""
        return self._merged([self.layout.pair_actions, *(menu.labels for menu in self.menus)])

    def option_rewards(self, rate: float = 0.0) -> Floats:
        """Give each option's reward per unit of time, for use under a discount rate."""
        _, own = self.base.discounted(rate)
        return self._merged([own, *(menu.rewards for menu in self.menus)])

    def term_of(self, event: object) -> int:
        events = [menu.event for menu in self.menus]
        if event in events:
            return 1 + events.index(event)
        if event in self.base.event_names:
            raise ModelError(f"event {event!r} has no choice of its own")
        raise ModelError(unknown_name("event", event, events))

    def space_of(self, term: int) -> Space:
        return self.menus[term - 1].options if term else self.layout.actions

    def joints_of(self, states: Indices, indices: Indices) -> Indices:
        """Undo `indices_of`, for a joint action in each of some states."""
        terms = self.terms
        layout = self.layout
        actions = indices[:, 0]
        base = max(len(self.space_of(term)) for term in range(terms.width))
        if indices.min() < 0 or any(indices[:, term].max() >= len(self.space_of(term)) for term in range(terms.width)):
            raise ModelError("the policy has an index that is no action or option of this model")
        pairs = search(layout.owners * base + layout.pair_actions, states * base + actions)
        for row in np.flatnonzero(pairs < 0)[:1]:
            taken = describe_pair(core(layout.states).describe(states[row]), layout.actions, actions[row])
            raise ModelError(f"the policy takes {taken}, where it is not allowed")
        own_terms = pairs[:, None] * terms.width + np.arange(terms.width)
        joints = search(terms.by_term.owners * base + self.labels, own_terms * base + indices)
        for row, term in np.argwhere(joints < 0)[:1]:
            menu = self.menus[term - 1]
            raise ModelError(
                f"the policy takes {core(menu.options).describe(indices[row, term])} of event {menu.event!r} for "
                f"{layout.describe(pairs[row])}, where it is not allowed"
            )
        return joints

    # Ordinary models made of some joint actions

    def among(self, joints: Indices, actions: Space | None = None, labels: Indices | None = None) -> ModelCore:
        """Give the ordinary model whose pairs are some joint actions, which are listed by state.

        They have the given `labels` among the `actions`. By default each distinct one is an action.
        """
        if actions is None or labels is None:
            actions, labels = self._joint_actions(joints)
        starts = offsets(np.bincount(self.terms.options.owners[joints[:, 0]], minlength=len(self.layout.states)))
        own, *chosen = self._places[joints].T
        ledgers = [menu.ledger.taking(rows) for menu, rows in zip(self.menus, chosen, strict=True)]
        counts = {
            name: menu.firings(option, rows)
            for menu, rows in zip(self.menus, chosen, strict=True)
            for option, name in enumerate(menu.option_names)
        }
        ledger = replace(added(self.base.ledger.taking(own), ledgers), counts=counts)
        layout = Layout(self.layout.states, actions, starts, labels)
        return ModelCore(layout, PairMatrix(self.terms.summed(joints), starts), ledger, self.sense, continuous=True)

    def columns_of(self, indices: Indices) -> dict[str, Array]:
        actions = self.layout.actions
        columns = {name: column[indices[:, 0]] for name, column in actions.variables.items() if has_actions(actions)}
        for term, menu in enumerate(self.menus, 1):
            for name, column in zip(menu.variable_names, menu.options.variables.values(), strict=True):
                columns[name] = column[indices[:, term]]
        return columns

    @cached_property
    def multiplied_out(self) -> ModelCore:
        count = float(self.terms.joint_counts().sum())
        what = f"multiplying out the choices, to {count:.3g} state-action pairs,"
        if count > MOST_JOINTS:
            raise ModelError(f"{what} is refused above {MOST_JOINTS:,}; solve and evaluate do not need it")
        options = sum(len(menu.options) for menu in self.menus)
        require_memory(count * (80.0 * self.terms.width + 8 * options), what)
        return self.among(self.terms.every_joint())

    # What every core gives

    @property
    def pairs(self) -> PairMatrix:  # type: ignore[override]
        self._refuse()

    @property
    def ledger(self) -> Ledger:  # type: ignore[override]
        self._refuse()

    @property
    def rewards(self) -> Floats:  # type: ignore[override]
        self._refuse()

    @property
    def dwell(self) -> Indices | None:
        return self.base.dwell

    @property
    def part_names(self) -> tuple[str, ...]:
        return _distinct_names([self.base.part_names, *(menu.ledger.part_names for menu in self.menus)])

    @property
    def event_names(self) -> tuple[str, ...]:
        return _distinct_names([self.base.event_names, *([menu.event, *menu.option_names] for menu in self.menus)])

    @property
    def measure_names(self) -> tuple[str, ...]:
        return self.base.measure_names

    @property
    def size(self) -> str:
        options = sum(len(menu.options) for menu in self.menus)
        return f"{counted(len(self.menus), 'choice')} among {counted(options, 'option')}"

    @property
    def entry_count(self) -> int:
        return int(self.terms.options.matrix.nnz) + self.terms.options.pair_count

    @property
    def first_rows(self) -> Indices:
        return self.terms.first_joints

    def indices_of(self, rows: Indices) -> Indices:
        return read_only(self.labels[rows].astype(np.int64))

    def rewards_of(self, rows: Indices) -> Floats:
        return np.asarray(self.option_rewards()[rows].sum(axis=1))

    def paces(self, rate: float) -> Floats:
        """Give each pair's pace under its slowest options."""
        return np.asarray(rate - self.terms.maxima(-self._option_paces).sum(axis=1))

    def switch_amounts(self) -> Floats | float:
        return self.base.switch_amounts()

    def choices(self, rows: Indices, starts: Indices) -> tuple[Layers, Activity]:
        return self.among(rows).choices(np.arange(len(rows)), starts)

    def only(self, kind: str, name: str) -> ChoiceCore:
        def paying_only(menu: Menu) -> Menu:
            ledger = menu.ledger
            if kind == "rate" and name in menu.option_names:
                ledger = replace(ledger, counts={name: menu.firings(menu.option_names.index(name), slice(None))})
            return replace(menu, ledger=replace(ledger.only(kind, name), counts=None))

        return ChoiceCore(self.base.only(kind, name), [paying_only(menu) for menu in self.menus])

    def rescaled(self, factors: Mapping[str, float]) -> ChoiceCore:
        menus = [replace(menu, ledger=menu.ledger.rescaled(factors)) for menu in self.menus]
        return ChoiceCore(self.base.rescaled(factors), menus)

    def _drawn_paces(self, policy: Mix, rate: float) -> Floats:
        drawn = replace(policy, rows=np.arange(len(policy.rows)))
        return self.among(policy.rows)._drawn_paces(drawn, rate)  # noqa: SLF001

    def _refuse(self) -> NoReturn:
        raise ModelError(
            "this needs one action for each state, and the model's events have choices of their own; "
            "model.multiplied_out() gives the same model with an action for each combination"
        )

    @cached_property
    def _option_counts(self) -> Indices:
        """A row for each pair, and a column for each term."""
        one_each = np.ones(len(self.layout.pair_actions), np.int64)
        return np.column_stack([one_each, *(np.diff(menu.starts) for menu in self.menus)])

    @cached_property
    def _places(self) -> Indices:
        """For each option, its row in the base or in its menu."""
        return self._merged([np.arange(count) for count in self._option_counts.sum(axis=0)])

    @cached_property
    def _order(self) -> Indices:
        """For each option, its row if the menus are stacked below the base."""
        counts = self._option_counts
        firsts_stacked = offsets(counts.T.ravel())[:-1].reshape(-1, len(counts)).T.ravel()
        firsts = offsets(counts.ravel())
        return np.repeat(firsts_stacked - firsts[:-1], counts.ravel()) + np.arange(firsts[-1])

    @property
    def _option_paces(self) -> Floats:
        if self.dwell is None:
            return self.terms.options.outflow
        paces = [menu.ledger.decision_rate for menu in self.menus]
        return self._merged([self.base.paces(0.0), *(pace for pace in paces if pace is not None)])

    def _merged(self, by_term: Sequence[Array]) -> Array:
        """Turn an array for the base and one for each menu into one over all options."""
        return np.concatenate(by_term)[self._order]

    def _joint_actions(self, joints: Indices) -> tuple[Space, Indices]:
        labels, examples = distinct(self.labels[joints].T, len(joints))
        return Space(self.columns_of(self.labels[joints[examples]]), kind="action"), labels

    def _describer(self, menu: Menu) -> Callable[[int], str]:
        return lambda row: self.layout.describe(run_of_each(menu.starts)[row])


def _distinct_names(lists: Iterable[Iterable[str]]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for names in lists for name in names))
