"""Nothing that is proved may fail on a solved instance, whatever the rates."""

import os

import numpy as np
import pytest

import mdpkit as mk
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
