"""Checks of the values: monotone, convex, submodular, or an inequality of the user's."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mdpkit.analysis.structure.expressions import Inequality, Term
from mdpkit.analysis.structure.lines import Fixed, find
from mdpkit.analysis.structure.scope import Scope, for_each
from mdpkit.analysis.structure.verdict import Verdict
from mdpkit.chains.validation import check_finite
from mdpkit.cores import core
from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import EPSILON, Floats, Indices
from mdpkit.solvers import Average
from mdpkit.states.variables import Rule, apply_rule, spread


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
        name : str
            What the verdict calls it.
        where : optional
            Limits ``s``, but not the states that the terms refer to.
        fixed : str or sequence of str, optional
        """
        if not callable(rule):
            raise ModelError(f"{name} must be a function, as in lambda v, s: v(jobs=s.jobs + 1) >= v()")
        evidence, space, chosen = self._evidence, self._model.states, self._chosen(where)

        def value(*unnamed: Any, **changes: Any) -> Term:
            if unnamed:
                raise ModelError(f"name the variables that change, as in v({next(iter(space.variables))}=...)")
            columns = {key: spread(column, repr(key), len(space)) for key, column in changes.items()}
            states = self._axes.shifted(columns, fixed) if changes else np.arange(len(space))
            return Term.of(evidence.values[states], evidence.errors[states], (states >= 0) & self._included[states])

        if len(inspect.signature(rule).parameters) < 2:
            raise ModelError(f"{name} must take two arguments, as in lambda v, s: v(jobs=s.jobs + 1) >= v()")
        result = apply_rule(lambda s: rule(value, s), name, core(space).view())
        if not isinstance(result, Inequality):
            raise ModelError(f"{name} must compare values by <= or >=, but it gave {type(result).__name__}")
        found = [(np.flatnonzero(chosen & term.exists), term) for term in result.slacks]
        for states, term in found:
            check_finite(np.where(chosen & term.exists, term.amounts, 0), name, core(space).describe)
            if isinstance(evidence.solution.criterion, Average) and np.any([each[states] for each in term.drift]):
                raise ModelError(
                    f"{name} changes when a constant is added to all values, but for Average() only differences of "
                    "values have a meaning"
                )
        return self._judge().inequalities(
            name,
            np.concatenate([states for states, _ in found]),
            np.concatenate([term.amounts[states] for states, term in found]),
            np.concatenate([term.errors[states] for states, term in found]),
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
        # Twice the height of the chord above the middle, which on even steps is the second difference.
        before, after = places[middle] - places[lower], places[upper] - places[middle]
        terms = [(2 * sign * after / (before + after), lower), (2 * sign * before / (before + after), upper)]
        # Rounding of the places themselves, as in steps of 0.1, tilts the chord.
        tilt = 2 * EPSILON * (np.abs(places[lower]) + np.abs(places[upper])) / np.minimum(before, after)
        return self._differences(word, [along], lines.held, middle, terms, tilt * (column.dtype.kind == "f"))

    def _modular(self, word: str, sign: int, first: str, second: str, where: Rule, fixed: Fixed) -> Verdict:
        held, states = self._axes.held([first, second], fixed), np.flatnonzero(self._chosen(where))
        corners = np.empty((4, 0), np.int64)
        if len(states):
            x, y = (np.unique(self._axes.ranks(name)[states], return_inverse=True)[1] for name in (first, second))
            height = int(y.max()) + 2
            keys = (self._axes.numbers(held)[states] * (int(x.max()) + 2) + x) * height + y
            places = np.array([find(keys, keys + step) for step in (0, 1, height, height + 1)])
            corners = states[places[:, (places >= 0).all(axis=0)]]
        terms = [(-sign, corners[1]), (-sign, corners[2]), (sign, corners[3])]
        return self._differences(word, [first, second], held, corners[0], terms)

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
        values, errors = self._evidence.values, self._evidence.errors
        slacks, limits = np.zeros(len(states)), np.zeros(len(states))
        with np.errstate(invalid="ignore"):
            for weight, others in terms:
                term = weight * (values[others] - values[states])
                slacks += term
                limits += np.abs(weight) * (errors[others] + errors[states]) + (8 * EPSILON + weight_error) * np.abs(
                    term
                )
        claim = f"the values are {word} in {' and '.join(variables)}{for_each(held)}"
        return self._judge(*variables).inequalities(claim, states, slacks, limits)
