"""A certificate is checked on its own, and no change to it makes the checker accept something false."""

import copy
import json
import random
import shutil
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import pytest

import mdpkit as mk
from mdpkit.proofs import checker
from mdpkit.proofs.checker.exact import Rejected
from mdpkit.proofs.checker.verifying import check, digest
from tests.proofs import papers


def model():
    return papers.admission(12, patience=0.2, holding=lambda s: s.jobs**1.5)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("proof") / "proof.json"
    mk.Proof(model(), also=[lambda v, s: v(jobs=s.jobs + 2) - v() >= -3]).save(path)
    return path


@pytest.fixture
def certificate(path):
    return json.loads(path.read_text())


def assert_rejected(certificate):
    """The digest is renewed, so that only the mathematics stands in the way."""
    with pytest.raises(Rejected):
        check(certificate | {"digest": digest(certificate)})


def places(thing, route=()):
    yield route, thing
    if isinstance(thing, dict | list):
        for key, inner in thing.items() if isinstance(thing, dict) else enumerate(thing):
            yield from places(inner, (*route, key))


def changed(certificate, route, value=None):
    """Replace one part, or leave it out."""
    result = holder = copy.deepcopy(certificate)
    for key in route[:-1]:
        holder = holder[key]
    if value is None:
        del holder[route[-1]]
    else:
        holder[route[-1]] = value
    return result


def test_a_certificate_says_what_it_proves(path):
    assert mk.Proof.check(path, model()) == [
        "increasing in jobs",
        "convex in jobs",
        "v(jobs+2) - v(jobs) >= -3",
        "the level of a best option of arrival (admit=0: 0; admit=1: 1) never falls as jobs falls",
    ]
    with pytest.raises(mk.ModelError, match="another model"):
        mk.Proof.check(path, papers.admission(12))


def test_the_checker_needs_only_python(path, tmp_path):
    shutil.copytree(Path(checker.__file__).parent, tmp_path / "checker")
    command = [sys.executable, "-S", "-E", "-m", "checker", path]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "convex in jobs" in done.stdout


@pytest.mark.parametrize("text", ["", "[]", "{}", "null", '{"format": "mdpkit proof 1"}', "[" * 100_000])
def test_other_files_are_refused(text, tmp_path):
    (tmp_path / "file").write_text(text)
    with pytest.raises(mk.ModelError, match="no valid certificate"):
        mk.Proof.check(tmp_path / "file")


def test_any_edit_is_noticed(certificate):
    with pytest.raises(Rejected, match="changed"):
        check(changed(certificate, ("model", "terms", 0, "name"), "another"))


def test_no_lemma_region_case_or_row_can_be_left_out(certificate):
    routes = [
        route
        for route, _ in places(certificate)
        if route[:1] in [("kept",), ("defined",)] or (route[:1] == ("policies",) and len(route) > 2)
    ]
    shallow = [route for route in routes if len(route) <= 4]
    deep = [route for route in routes if {"cases", "parts"} & {*route[-3:-1]}]
    for route in shallow + random.Random(0).sample(deep, 80):
        assert_rejected(changed(certificate, route))


def test_no_weight_can_be_changed(certificate):
    rows = [(route, row) for route, row in places(certificate) if route[-3:-2] == ("cases",)]
    shared = [(route, row) for route, row in rows if route[-1] > 0]
    for route, row in random.Random(0).sample(shared, 30):
        for weight in (Fraction(row[0]) + Fraction(1, 10**30), -Fraction(row[0])):
            assert_rejected(changed(certificate, (*route, 0), str(weight)))


@pytest.mark.parametrize("rows", [[], [["0", "one"]], [["1", "one"], ["-1", "one"]], [["1", "tight"]]])
def test_empty_refutations(certificate, rows):
    route = next(route for route, _ in places(certificate) if route[-2:-1] == ("cases",))
    assert_rejected(changed(certificate, route, rows))


@pytest.mark.parametrize(
    ("route", "value"),
    [
        (("inequalities", "0", "shape"), "decreasing"),
        (("inequalities", "2", "shape"), "concave"),
        (("inequalities", "0"), None),  # on which convexity rests
        (("inequalities", "9"), {"shape": "concave", "along": [0]}),
        (("inequalities", "4", "bound"), "-3"),
        (("model", "sense"), "max"),
        (("model", "time"), "discrete"),
        (("model", "variables", 0, "high"), 13),
        (("model", "variables", 0, "low"), -1),
        (("model", "terms", 0, "options", 0, "flow"), ["curve", "power", "1/2", ["variable", 0]]),
        (("model", "terms", 2, "options", 0, "moves", 0, "rate"), ["number", "-1"]),
        (("policies", 0, "steps"), [[0, 1]]),
        (("policies", 0, "steps"), []),
        (("policies", 0, "levels"), [1, 0]),
        (("policies", 0, "term"), 0),
        (("kept", "2", 1, 0), {"cases": []}),
        (("kept", "2", 1, 0), {"split": ["t0", 0], "parts": [{"cases": []}] * 2}),
        (("kept", "2", 1, 0), {"split": ["t0", 99], "parts": [{"cases": []}] * 2}),
    ],
)
def test_a_proof_of_one_thing_is_none_of_another(certificate, route, value):
    assert_rejected(changed(certificate, route, value))


def test_a_title_cannot_be_smuggled_in(certificate):
    forged = copy.deepcopy(certificate)
    forged["policies"][0] |= {"shape": "concave", "along": [0]}
    assert check(forged | {"digest": digest(forged)}) == check(certificate)


def test_an_inequality_cannot_be_used_outside_the_states(certificate):
    """With jobs=-1 and jobs=0, "increasing" would be a fact about a state that does not exist."""
    route = next(route for route, _ in places(certificate["kept"], ("kept",)) if route[-2:-1] == ("cases",))
    forged = changed(certificate, route, [["1", ["0", [[["-1"]]]]]])
    with pytest.raises(Rejected, match="outside the states"):
        check(forged | {"digest": digest(forged)})
