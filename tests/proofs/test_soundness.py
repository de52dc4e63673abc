"""Nothing that is proved may fail on a solved instance, whatever the rates."""

import os

import numpy as np
import pytest

import mdpkit as mk
from tests.proofs import papers
from tests.proofs.random_models import RandomModel

SEEDS = range(int(os.environ.get("MDPKIT_PROPERTY_MODELS", "5")))


def proved_questions(drawn):
    """Ask everything of the model with choices at events, and some of it of the one with actions, which must agree."""
    shared = mk.Proof(drawn.describe(as_actions=True))
    own = drawn.describe(as_actions=False)
    proved = [(word, names, {}) for word, names in drawn.value_questions() if getattr(shared, word)(*names)]
    for event in drawn.choosing:
        proof = mk.Proof(own, event=event.name)
        for place, (word, options) in enumerate(drawn.policy_questions(event)):
            finding = getattr(proof, word)(**options)
            assert place % 7 or finding.status == getattr(shared, word)(**options).status
            if finding:
                proved.append((word, [], options))
    return proved


@pytest.mark.parametrize("seed", SEEDS)
def test_what_is_proved_holds_in_solved_instances(seed, record_property):
    drawn = RandomModel(seed)
    proved = proved_questions(drawn)
    record_property("proved", len(proved))
    for trial, criterion in enumerate([mk.Discounted(rate=0.05), mk.Discounted(rate=2), mk.Average()]):
        model = drawn.describe(as_actions=True, scales=drawn.scales(trial)).build()
        structure = mk.Structure(mk.solve(model, criterion))
        for word, names, options in proved:
            verdict = getattr(structure, word)(*names, **options)
            # Where the average leaves the values free, Structure decides nothing.
            assert verdict.status in (["holds", "undecided"] if trial == 2 else ["holds"]), (word, names, options)


@pytest.mark.parametrize("seed", [9, 13, 14, 25])
def test_what_is_proved_without_limits_holds_in_solved_instances(seed):
    """These seeds give models of which something is proved, with one variable and with two."""
    drawn = RandomModel(seed, is_finite=False)
    solution = mk.solve(drawn.describe(as_actions=False, scales=drawn.scales(seed)).build(), mk.Discounted(rate=2))
    proved = []
    for event in drawn.choosing:
        proof = mk.Proof(drawn.describe(as_actions=False), event=event.name)
        structure = mk.Structure(solution, event=event.name)
        questions = [(word, names, {}) for word, names in drawn.value_questions()]
        questions += [(word, [], options) for word, options in drawn.policy_questions(event)]
        for word, names, options in questions:
            if getattr(proof, word)(*names, **options):
                assert getattr(structure, word)(*names, **options).status == "holds", (word, names, options)
                proved.append(word)
    assert "threshold" in proved


@pytest.mark.parametrize(
    ("describe", "event", "word", "arguments"),
    [
        (lambda: papers.admission(patience=0.2), "arrival", "threshold", {"action": 1, "along": "jobs"}),
        (papers.speed, "service", "monotone_policy", {"along": "jobs"}),
        (papers.rationing, "class 4", "threshold", {"action": 1, "along": "stock"}),
        (papers.routing, "arrival", "switching_curve", {"action": "y", "along": "x", "across": "y"}),
    ],
)
def test_theorems_hold_for_the_average_without_limits(describe, event, word, arguments):
    finding = getattr(mk.Proof(describe(), event=event), word)(**arguments)
    verdict = getattr(mk.Structure(mk.solve(describe().build()), event=event), word)(**arguments)
    assert (finding.status, verdict.status) == ("proved", "holds")


@pytest.mark.parametrize("seed", SEEDS)
def test_what_is_proved_without_limits_holds_in_value_iteration(seed):
    drawn = RandomModel(seed, is_finite=False)
    proof = mk.Proof(drawn.describe(as_actions=False))
    values = drawn.horizon_values(drawn.scales(seed), periods=12, size=12)
    for word, names in drawn.value_questions():
        if getattr(proof, word)(*names):
            slack = values
            for name in names * (2 if word in ("convex", "concave") else 1):
                slack = np.diff(slack, axis=drawn.names.index(name))
            sign = 1 if word in ("increasing", "convex", "supermodular") else -1
            assert (sign * slack).min() >= -1e-12 * np.abs(values).max(), (word, names)
