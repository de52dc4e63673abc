"""Check a certificate.

A *lemma* cuts the states into regions, on each of which the rules are polynomials. For each region the checker itself
lists the *cases* in which the lemma would be false. The certificate refutes each case by adding up facts, none
negative and one positive, to the zero polynomial (Motzkin's transposition theorem).
"""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Mapping, Sequence
from functools import partial

from .exact import Json, Poly, Rejected, number, require, total
from .facts import known, read_poly
from .lemmas import Case, Fact, Inequality, Lemma, has_no_gaps, is_defined, keeps, rises, takes
from .regions import Region, Undecided
from .statements import worded_policy, worded_values

FORMAT = "mdpkit proof 1"


def refute(region: Region, case: Case, rows: Json, inequalities: Mapping[str, Inequality]) -> None:
    """Each row is a positive weight, times one fact, times any polynomials that are `known` not to be negative."""
    parts = []
    positive = []
    for weight, source, *factors in rows:
        require(number(weight) > 0, "a weight is not positive")
        if isinstance(source, str):
            fact = Fact(Poly.of(1), True) if source == "one" else case[source]
        else:
            key, state = source
            points = inequalities[key].at(region, tuple(read_poly(region, place) for place in state))
            require(points, "an inequality is used outside the states")
            fact = Fact(inequalities[key].slack(region, points))
        parts.append(math.prod((known(region, factor) for factor in factors), start=fact.poly * number(weight)))
        if fact.is_positive and not factors:
            positive.append(source)
    require(positive and not total(parts).terms, "the facts of a case do not add up to a contradiction")
    # The weight of "tight" over that of "broken" is the K of the definition, which must be finite.
    require("broken" in positive or all(row[1] != "tight" for row in rows), "a case gives no bound on the change")


def verify(lemma: Lemma, regions: Sequence[Region], trees: Json, inequalities: Mapping[str, Inequality]) -> None:
    for region, tree in zip(regions, trees, strict=True):
        if "split" in tree:
            verify(lemma, region.split(*tree["split"]), tree["parts"], inequalities)
        else:
            for case, rows in zip(lemma(region), tree["cases"], strict=True):
                refute(region, case, rows, inequalities)


def verify_values(certificate: Json) -> dict[str, Inequality]:
    model = certificate["model"]
    terms = model["terms"]
    require(model["time"] == "continuous" or (model["time"] == "discrete" and len(terms) == 1), "time is not valid")
    for term, trees in zip(terms, certificate["defined"], strict=True):
        verify(partial(is_defined, term), Region.covering(model), trees, {})
    inequalities = {key: Inequality.of(stated, model) for key, stated in certificate["inequalities"].items()}
    for key, inequality in inequalities.items():
        for term, trees in zip(terms, certificate["kept"][key], strict=True):
            verify(partial(keeps, term, inequality), Region.covering(model), trees, inequalities)
    return inequalities


def verify_policy(model: Json, policy: Json, inequalities: Mapping[str, Inequality]) -> None:
    levels = policy["levels"]
    require(len(levels) == len(model["terms"][policy["term"]]["options"]), "each option needs a level")
    require(all(type(level) is int for level in levels), "a level is no whole number")
    if "where" in policy:
        verify(partial(takes, policy), Region.covering(model), policy["takes"], inequalities)
        return
    steps = policy["steps"]
    require(steps and len({variable for variable, _ in steps}) == len(steps), "the steps need distinct variables")
    verify(partial(has_no_gaps, steps), Region.covering(model, len(steps)), policy["gaps"], {})
    for step, trees in zip(steps, policy["rises"], strict=True):
        verify(partial(rises, policy, step), Region.covering(model), trees, inequalities)


def digest(certificate: Json) -> str:
    """This tells of a changed file. Whoever renews it must still get past every lemma."""
    content = {key: value for key, value in certificate.items() if key != "digest"}
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def check(certificate: Json) -> list[str]:
    """Give what a certificate proves of the model that it holds, or raise `Rejected`."""
    try:
        require(certificate["format"] == FORMAT, "the format is unknown")
        require(certificate["digest"] == digest(certificate), "the file was changed after it was written")
        inequalities = verify_values(certificate)
        model = certificate["model"]
        proved = [worded_values(stated, model) for stated in certificate["inequalities"].values()]
        for policy in certificate["policies"]:
            verify_policy(model, policy, inequalities)
            proved.append(worded_policy(policy, model))
        return proved
    except Undecided:
        raise Rejected("a region is not cut finely enough") from None
    except (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
        raise Rejected(f"a part is missing or has the wrong form ({type(error).__name__}: {error})") from None
