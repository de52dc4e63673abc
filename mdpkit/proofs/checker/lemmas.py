"""What must be shown: for each lemma, the cases in which it would be false.

A *term* G of the optimality equation is the best of some options, each with a flow and some moves:

    G v(x) = best over the allowed options of  flow(x) + sum over moves of rate(x) * (amount(x) + v(to(x)) - v(x))

An *inequality* says that slack(x) = bound + sum_i weight_i v(x_i) >= 0 wherever x and the points x_i are states. A term
*keeps* it if sum_i weight_i G v(x_i) >= -K(x) slack(x), with some K, for every v that meets all the inequalities. Then
so does any positive combination of the terms, and a short step v + G v / clock of value iteration stays among those v.
So does a discount, since v = 0 is among them. In discrete time there is one term, and K must be 1.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import NamedTuple, TypeAlias

from .exact import Json, Number, Poly, affine, number, require, total
from .regions import Point, Region

# The weight of v(x + i e + j f) for each (i, j), where e is a step in the first variable and f one in all the others.
SHAPES = {
    "increasing": {(1, 0): 1, (0, 0): -1},
    "convex": {(2, 0): 1, (0, 0): 1, (1, 0): -2},
    "supermodular": {(1, 1): 1, (0, 0): 1, (1, 0): -1, (0, 1): -1},
    "superconvex": {(2, 0): 1, (0, 1): 1, (1, 0): -1, (1, 1): -1},
    "subconvex": {(2, 1): 1, (0, 0): 1, (1, 0): -1, (1, 1): -1},
    "steeper": {(1, 0): 1, (0, 1): -1},
}
OPPOSITES = {
    "decreasing": "increasing",
    "concave": "convex",
    "submodular": "supermodular",
    "superconcave": "superconvex",
    "subconcave": "subconvex",
}


class Inequality(NamedTuple):
    bound: Number
    # Each point's weight, and for each variable whether it keeps its value (1 or 0) and what is added to that.
    points: list[tuple[Number, list[tuple[int, int]]]]

    @classmethod
    def of(cls, stated: Json, model: Json) -> Inequality:
        places = range(len(model["variables"]))
        if "shape" not in stated:
            points = [(number(weight), [(keeps, shift) for keeps, shift in to]) for weight, to in stated["points"]]
            require(all(type(each) is int for _, to in points for pair in to for each in pair), "a step is not whole")
            require(sum(weight for weight, _ in points) == 0, "an inequality is not about differences")
            require(number(stated["bound"]) >= 0, "values that are all 0 must meet every inequality")
            return cls(number(stated["bound"]), points)
        first, *others = along = stated["along"]
        weights = SHAPES[OPPOSITES.get(stated["shape"], stated["shape"])]
        require(len(set(along) & set(places)) == len(along), "a shape needs distinct variables")
        require(bool(others) == any(j for _, j in weights), "a shape has too many variables, or too few")
        sign = -1 if stated["shape"] in OPPOSITES else 1
        steps = {(i, j): [(1, i * (place == first) + j * (place in others)) for place in places] for i, j in weights}
        return cls(0, [(sign * weight, steps[key]) for key, weight in weights.items()])

    def at(self, region: Region, state: Point) -> list[tuple[Number, Point]]:
        """Give the weights and the points; none if the inequality says nothing here."""
        points = [
            (weight, tuple(affine(place, keeps, shift) for place, (keeps, shift) in zip(state, to, strict=True)))
            for weight, to in self.points
        ]
        return points if region.is_state(state) and all(region.is_state(point) for _, point in points) else []

    def slack(self, region: Region, points: Sequence[tuple[Number, Point]]) -> Poly:
        return total(region.value(point) * weight for weight, point in points) + self.bound


class Fact(NamedTuple):
    """A polynomial that is positive, or at least not negative."""

    poly: Poly
    is_positive: bool = False


Case: TypeAlias = dict[str, Fact]
Lemma: TypeAlias = Callable[[Region], list[Case]]


def is_defined(term: Json, region: Region) -> list[Case]:
    """Lemma: each state allows an option, no rate is negative, and no move leaves the states."""
    if region.is_state(region.state):
        region.scores(term, region.state)
    return []


def keeps(term: Json, inequality: Inequality, region: Region) -> list[Case]:
    """Lemma: the term keeps the inequality. A case fixes the best option at each point where a bound will not do."""
    points = inequality.at(region, region.state)
    if not points:
        return []
    choices = []
    for place, (weight, point) in enumerate(points):
        scores = region.scores(term, point)
        is_listed = weight * _sign(region) > 0 or len(scores) == 1
        bests = list(scores.values()) if is_listed else [Poly.of(f"best{place}")]
        choices.append([(best * weight, _no_better(region, str(place), scores, best)) for best in bests])
    slack = inequality.slack(region, points)
    cases = []
    for chosen in product(*choices):
        case = {name: fact for _, facts in chosen for name, fact in facts.items()}
        change = total(share for share, _ in chosen)
        if region.model["time"] == "continuous":
            cases.append(case | {"tight": Fact(slack * -1), "broken": Fact(change * -1, True)})
        else:
            cases.append(case | {"broken": Fact((slack + change) * -1, True)})
    return cases


def rises(policy: Json, step: Json, region: Region) -> list[Case]:
    """Lemma: the level of the best option does not fall over a step, if ties go to the highest level or the lowest."""
    here = region.state
    there = _moved(here, step, Poly.of(1))
    if not (region.is_state(here) and region.is_state(there)):
        return []
    levels = policy["levels"]
    return [
        first | second
        for option, first in _chosen(policy, region, "here", here).items()
        for other, second in _chosen(policy, region, "there", there).items()
        if levels[other] < levels[option]
    ]


def takes(policy: Json, region: Region) -> list[Case]:
    """Lemma: where a condition holds, the best option has level 1."""
    if not (region.is_state(region.state) and region.is_true(policy["where"], region.state)):
        return []
    chosen = _chosen(policy, region, "here", region.state)
    return [case for option, case in chosen.items() if policy["levels"][option] != 1]


def has_no_gaps(steps: Json, region: Region) -> list[Case]:
    """Lemma: if some of these steps lead from one state to another, one of them can be made first."""
    here = there = region.state[: -len(steps)]
    if not region.is_state(here):
        return []
    for step, distance in zip(steps, region.state[-len(steps) :], strict=True):
        if region.is_state(_moved(here, step, Poly.of(1))) and region.holds(distance - 1):
            return []
        there = _moved(there, step, distance)
    is_elsewhere = region.holds(total(region.state[-len(steps) :]) - 1)
    require(not (is_elsewhere and region.is_state(there)), "there is a gap between two states")
    return []


def _sign(region: Region) -> int:
    return {"min": 1, "max": -1}[region.model["sense"]]


def _moved(point: Point, step: Json, distance: Poly) -> Point:
    variable, direction = step
    require(variable in range(len(point)) and type(direction) is int and abs(direction) == 1, "a step is not valid")
    return tuple(place + distance * direction if each == variable else place for each, place in enumerate(point))


def _no_better(region: Region, name: str, scores: Mapping[int, Poly], best: Poly, beaten: Sequence[int] = ()) -> Case:
    return {f"{name}:{each}": Fact((score - best) * _sign(region), each in beaten) for each, score in scores.items()}


def _chosen(policy: Json, region: Region, name: str, point: Point) -> dict[int, Case]:
    """Give what is known if each option is the one chosen: it beats those that would win a tie."""
    scores = region.scores(region.model["terms"][policy["term"]], point)
    ranks = [level * {"highest": 1, "lowest": -1}[policy["ties"]] for level in policy["levels"]]
    return {
        option: _no_better(region, name, scores, best, [other for other in scores if ranks[other] > ranks[option]])
        for option, best in scores.items()
    }
