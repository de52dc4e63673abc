"""Say where an argument breaks down, and show the values that break it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

from mdpkit.proofs.checker.exact import Poly
from mdpkit.proofs.checker.regions import Point
from mdpkit.proofs.finding import Finding
from mdpkit.proofs.search import Unproved
from mdpkit.proofs.theory import Theory

SHOWN_VALUES = 12
SHOWN_TERMS = 5
ROUNDING = Fraction(1, 10**14)


def broken_inequality(theory: Theory, key: str, claim: str) -> Finding:
    (term, failure), *others = theory.all_breaks(key)
    name = theory.model["terms"][term]["name"]
    place = theory.equation.coordinates.describe(failure.patch.first)
    inequality = repr(theory.candidates[key].name)
    if failure.why:
        reason = f"{name!r} is not known to keep {inequality} near {place}: {failure.why}."
    else:
        reason = f"{name!r} breaks {inequality} at {place}: {_effect(theory, key, term, failure)}."
    if others:
        names = [repr(theory.model["terms"][other]["name"]) for other, _ in others]
        reason += f" It is not kept by {', '.join(names[:SHOWN_TERMS])}{' ...' * (len(names) > SHOWN_TERMS)} either."
    return _finding(theory, claim, reason, term, failure)


def broken_policy(theory: Theory, term: int, failure: Unproved, claim: str) -> Finding:
    place = theory.equation.coordinates.describe(failure.patch.first)
    if failure.why:
        return _finding(theory, claim, f"Near {place}, {failure.why}.", term, failure)
    values = _listed(theory, "v", _values(failure)) or "any values"
    reason = f"The inequalities proved allow {values}, for which the best choice goes against it at {place}."
    lost = next((key for key in theory.breaks if _is_curvature(theory, key)), None)
    if lost is not None and not any(_is_curvature(theory, key) for key in theory.kept):
        cause = broken_inequality(theory, lost, claim)
        return replace(cause, reason=f"{cause.reason} {reason}")
    return _finding(theory, claim, reason, term, failure)


def _is_curvature(theory: Theory, key: str) -> bool:
    usual = "convex" if theory.model["sense"] == "min" else "concave"
    return bool(theory.candidates[key].stated.get("shape") == usual)


def _finding(theory: Theory, claim: str, reason: str, term: int, failure: Unproved) -> Finding:
    labels = theory.equation.coordinates.labels
    return Finding(
        status="open",
        claim=claim,
        reason=reason,
        term=theory.model["terms"][term]["name"],
        state=dict(labels(failure.patch.first)),
        values=[(dict(labels(state)), _rounded(value)) for state, value in _values(failure)],
    )


def _effect(theory: Theory, key: str, term: int, failure: Unproved) -> str:
    patch = failure.patch
    stated = theory.model["terms"][term]
    best = min if theory.model["sense"] == "min" else max
    numbers = {symbol: Poly.of(value) for symbol, value in failure.numbers.items()}
    points = theory.inequalities[key].at(patch, patch.state)
    results = [
        (_state(point), best(score.replaced(numbers).constant for score in patch.scores(stated, point).values()))
        for _, point in points
    ]
    gives = _listed(theory, "G", sorted(results))
    shares = [Fraction(weight * result) for (weight, _), (_, result) in zip(points, results, strict=True)]
    if 0 < -sum(shares, Fraction()) < ROUNDING * max(shares):
        gives += ", which miss it only in the last digits; if that is a table's rounding, write it as a formula"
    if not any(option["moves"] for option in stated["options"]):
        return f"it adds {gives}"
    return f"from {_listed(theory, 'v', _values(failure))} it makes the changes {gives}"


def _values(failure: Unproved) -> list[tuple[tuple[int, ...], Fraction]]:
    """Only differences count, so the first value is shown as 0."""
    points = failure.patch.points
    values = sorted((_state(points[symbol]), value) for symbol, value in failure.numbers.items() if symbol in points)
    return [(state, value - values[0][1]) for state, value in values]


def _state(point: Point) -> tuple[int, ...]:
    return tuple(int(place.constant) for place in point)


def _rounded(value: Fraction | int) -> float:
    return float(max(-1e308, min(value, 1e308)))


def _listed(theory: Theory, letter: str, values: Sequence[tuple[tuple[int, ...], Fraction | int]]) -> str:
    labels = theory.equation.coordinates.labels
    # Enough digits to tell apart the values that differ.
    distinct = {_rounded(value) for _, value in values}
    digits = next((each for each in (6, 12) if len({f"{value:.{each}g}" for value in distinct}) == len(distinct)), 17)
    words = [
        f"{letter}({', '.join(map(repr, labels(state).values()))}) = {_rounded(value):.{digits}g}"
        for state, value in values[:SHOWN_VALUES]
    ]
    return ", ".join(words + ["..."] * (len(values) > SHOWN_VALUES))
