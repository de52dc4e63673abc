"""Checks of the values: monotone, convex, submodular, or an inequality of the user's."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mdpkit.analysis.structure.expressions import Inequality, Term
from mdpkit.analysis.structure.lines import Fixed, find, ranked
from mdpkit.analysis.structure.scope import Scope, for_each
from mdpkit.analysis.structure.verdict import Verdict
from mdpkit.chains.validation import check_finite
from mdpkit.cores import core
from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import EPSILON, Floats, Indices, Mask
from mdpkit.states.variables import Rule, apply_rule, spread
from mdpkit.states.vectors import by_position


class ValueChecks(Scope):
    def increasing(self, along: str, *, where: Rule = None, fixed: Fixed = None) -> Verdict:
        """Check that the values never fall as a variable rises. They are costs if the model minimizes."""
        return self._monotone("increasing", 1, along, where, fixed)

    def decreasing(self, along: str, *, where: Rule = None, fixed: Fixed = None) -> Verdict:
        """Check that the values never rise as a variable rises."""
        return self._monotone("decreasing", -1, along, where, fixed)

    def convex(self, along: str, *, where: Rule = None, fixed: Fixed = None) -> Verdict:
        """Check that the slope of the values never falls along a variable, however its values are spaced."""
        return self._curved("convex", 1, along, where, fixed)

    def concave(self, along: str, *, where: Rule = None, fixed: Fixed = None) -> Verdict:
        """Check that the slope of the values never rises along a variable."""
        return self._curved("concave", -1, along, where, fixed)

    def supermodular(self, first: str, second: str, *, where: Rule = None, fixed: Fixed = None) -> Verdict:
        """Check ``v(x+1, y+1) + v(x, y) >= v(x+1, y) + v(x, y+1)`` wherever all four states exist."""
        return self._modular("supermodular", 1, first, second, where, fixed)

    def submodular(self, first: str, second: str, *, where: Rule = None, fixed: Fixed = None) -> Verdict:
        """Check ``v(x+1, y+1) + v(x, y) <= v(x+1, y) + v(x, y+1)`` wherever all four states exist."""
        return self._modular("submodular", -1, first, second, where, fixed)

    def inequality(
        self, rule: Callable[..., Any], *, name: str = "the inequality", where: Rule = None, fixed: Fixed = None
    ) -> Verdict:
        """Check an inequality of your own in every state, such as ``lambda v, s: v(jobs=s.jobs + 1) - v() <= 5``.

        Parameters
        ----------
        rule : function of ``v, s``
            ``v()`` is the value of the state ``s``, and ``v(jobs=...)`` that of the state with some variables set.
            Add and subtract these, scale them, take ``np.maximum`` or ``np.minimum``, compare with ``<=`` or ``>=``,
            and join comparisons with ``&``. A state is skipped if a term's state is missing or excluded.
            Set a `Vector` as a whole, as in ``v(queue=s.queue + [1, 0])``; sort an interchangeable one with
            ``np.sort(..., axis=1)``, since only its sorted form is a state.
        name : str
            What the verdict calls it.
        where : optional
            Limits ``s``, but not the states that the terms refer to.
        fixed : str or sequence of str, optional
        """
        if not callable(rule):
            raise ModelError(f"{name} must be a function, as in lambda v, s: v(jobs=s.jobs + 1) >= v()")
        chosen = self._chosen(where)
        terms = self._stated(rule, name, fixed).slacks
        for term in terms:
            self._check_term(term, chosen & term.exists, name)
        return self._judge().inequalities(
            name,
            np.concatenate([np.flatnonzero(chosen & term.exists) for term in terms]),
            np.concatenate([term.amounts[chosen & term.exists] for term in terms]),
            np.concatenate([term.errors[chosen & term.exists] for term in terms]),
        )

    def _stated(self, rule: Callable[..., Any], name: str, fixed: Fixed) -> Inequality:
        """Call the user's rule with a function ``v`` that gives terms."""
        space = self._model.states

        def value(*unnamed: Any, **changes: Any) -> Term:
            if unnamed:
                raise ModelError(f"name the variables that change, as in v({next(iter(space.variables))}=...)")
            given = by_position(changes, space.variables, "v")
            columns = {key: spread(column, repr(key), len(space)) for key, column in given.items()}
            states = self._axes.shifted(columns, fixed) if changes else np.arange(len(space))
            exists = (states >= 0) & self._included[states]
            return Term.of(self._evidence.values[states], self._evidence.errors[states], exists)

        if len(inspect.signature(rule).parameters) < 2:
            raise ModelError(f"{name} must take two arguments, as in lambda v, s: v(jobs=s.jobs + 1) >= v()")
        result = apply_rule(lambda s: rule(value, s), name, core(space).view())
        if not isinstance(result, Inequality):
            raise ModelError(f"{name} must compare values by <= or >=, but it gave {type(result).__name__}")
        return result

    def _check_term(self, term: Term, counts: Mask, name: str) -> None:
        check_finite(np.where(counts, term.amounts, 0), name, core(self._model.states).describe)
        if core(self._evidence.solution).objective.has_gain and any(end[counts].any() for end in term.drift):
            raise ModelError(
                f"{name} changes when a constant is added to all values, but for Average() only differences of "
                "values have a meaning"
            )

    def _monotone(self, word: str, sign: int, along: str, where: Rule, fixed: Fixed) -> Verdict:
        lines = self._lines(where, fixed, along)
        lower, upper = lines.windows(2)
        return self._differences(word, [along], lines.held, lower, [(sign, upper)])

    def _curved(self, word: str, sign: int, along: str, where: Rule, fixed: Fixed) -> Verdict:
        lines = self._lines(where, fixed, along)
        column = self._model.states.variables[along]
        places = (self._axes.ranks(along) if column.dtype == object else column).astype(float)
        lower, middle, upper = lines.windows(3)
        before = places[middle] - places[lower]
        after = places[upper] - places[middle]
        # Twice the height of the chord above the middle, which on even steps is the second difference.
        terms = [(2 * sign * after / (before + after), lower), (2 * sign * before / (before + after), upper)]
        # Rounding of the places themselves, as in steps of 0.1, tilts the chord.
        rounding = 2 * EPSILON if column.dtype.kind == "f" else 0.0
        tilt = rounding * (np.abs(places[lower]) + np.abs(places[upper])) / np.minimum(before, after)
        return self._differences(word, [along], lines.held, middle, terms, tilt)

    def _modular(self, word: str, sign: int, first: str, second: str, where: Rule, fixed: Fixed) -> Verdict:
        held = self._axes.held([first, second], fixed)
        corner, next_y, next_x, opposite = self._squares(np.flatnonzero(self._chosen(where)), first, second, held)
        terms = [(-sign, next_y), (-sign, next_x), (sign, opposite)]
        return self._differences(word, [first, second], held, corner, terms)

    def _squares(self, states: Indices, first: str, second: str, held: tuple[str, ...]) -> Indices:
        """Give four rows: (x, y), (x, y + 1), (x + 1, y) and (x + 1, y + 1), wherever all are among the states."""
        if not len(states):
            return np.empty((4, 0), np.int64)
        _, x = ranked(self._axes.ranks(first)[states])
        _, y = ranked(self._axes.ranks(second)[states])
        # With a spare row and column, a step over the edge lands on no state.
        width = int(x.max()) + 2
        height = int(y.max()) + 2
        keys = (self._axes.numbers(held)[states] * width + x) * height + y
        places = np.array([find(keys, keys + step) for step in (0, 1, height, height + 1)])
        is_complete = (places >= 0).all(axis=0)
        return np.asarray(states[places[:, is_complete]])

    def _differences(
        self,
        word: str,
        variables: list[str],
        held: tuple[str, ...],
        states: Indices,
        terms: Sequence[tuple[Floats | int, Indices]],
        weight_error: Floats | float = 0.0,
    ) -> Verdict:
        """Judge the sum of ``weight * (value of the other state - value of this one)``."""
        values = self._evidence.values
        errors = self._evidence.errors
        slacks = np.zeros(len(states))
        limits = np.zeros(len(states))
        with np.errstate(invalid="ignore"):
            for weight, others in terms:
                term = weight * (values[others] - values[states])
                rounding = (8 * EPSILON + weight_error) * np.abs(term)
                slacks += term
                limits += np.abs(weight) * (errors[others] + errors[states]) + rounding
        claim = f"the values are {word} in {' and '.join(variables)}{for_each(held)}"
        return self._judge(*variables).inequalities(claim, states, slacks, limits)
