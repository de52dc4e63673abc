import warnings

import numpy as np
import pytest

import mdpkit as mk


def ward(rule):
    model = mk.EventModel({"beds": range(4), "overflow": range(3)}, ["admit", "divert"])
    model.flow("cost", rule)
    return model.build()


@pytest.mark.parametrize(
    "rule",
    [
        lambda s: (s.beds > 0) & s.overflow < 2,
        lambda s: s.beds < 3 & (s.overflow < 2),
        lambda s, a: 5 * (s.beds == 3 | (a.action == "admit")),
    ],
)
def test_missing_parentheses_are_refused(rule):
    with pytest.raises(mk.ModelError, match="flow 'cost' lacks parentheses"):
        ward(rule)


@pytest.mark.parametrize(
    ("rule", "count"),
    [
        (lambda s: (s.beds > 0) & (s.overflow < 2), 12),
        (lambda s: (s.beds & 2) == 2, 12),
        (lambda s: s.overflow == (s.beds | 1), 4),
        (lambda s: np.sum([(s.beds > 0) | (s.overflow > 0)], axis=0) > 0, 22),
    ],
)
def test_sound_uses_of_and_and_or_pass(rule, count):
    assert ward(rule).reward_rates.sum() == count


@pytest.mark.parametrize("rule", [lambda s, a: a.action == "admitt", lambda s, a: a["action"] != "admitt"])
def test_a_misspelled_label_warns_at_the_rule(rule):
    with pytest.warns(UserWarning, match="unknown action 'admitt'; did you mean 'admit'") as caught:
        ward(rule)
    assert caught[0].filename == __file__


def test_a_label_that_when_hides_is_no_misspelling():
    model = mk.EventModel({"beds": range(2)}, ["admit", "divert"])
    model.event("call", when=lambda s, a: a.action == "admit", rate=lambda s, a: 1 + (a.action == "divert"), amount=1)
    with warnings.catch_warnings(action="error"):
        assert model.build().reward_rates.tolist() == [[1, 0], [1, 0]]


def test_and_in_a_rule_does_not_advise_any():
    with pytest.raises(mk.ModelError, match=r"ambiguous\. It gets all states at once"):
        ward(lambda s: s.beds > 0 and s.overflow > 0)


def test_a_chain_of_comparisons_made_by_missing_parentheses_is_explained():
    with pytest.raises(mk.ModelError, match="keeping the parentheses"):
        ward(lambda s: s.beds > 0 & s.overflow < 2)


def test_a_model_without_actions_names_none():
    model = mk.EventModel({"beds": range(4)})
    model.event("arrival", rate=1, to=lambda s: {"beds": s.beds + 1})
    with pytest.raises(mk.ModelError, match=r"state space: in state \(beds=3\) it sets beds=4"):
        model.build()


def test_one_of_a_kind_is_singular():
    model = mk.MDP.from_arrays([[[1]]], [1])
    assert repr(model) == "MDP(1 state, 1 action, 1 entry, sense='max')"
    assert repr(model.actions).startswith("Space(1 action;")


@pytest.mark.parametrize(
    ("mistake", "advice"),
    [
        (lambda: mk.solve(mk.gallery.forest), "call it first"),
        (lambda: mk.solve("ward.mdpkit"), r"read\(path\) first"),
        (lambda: mk.evaluate(mk.solve(mk.gallery.forest()), "wait"), r"pass its \.model"),
        (lambda: mk.solve(mk.gallery.forest(), mk.Average), "Average lacks its parentheses"),
        (lambda: mk.write("ward.mdpkit", mk.gallery.forest()), r"the order is write\(result, path\)"),
        (lambda: mk.write(mk.EventModel({"beds": range(2)}), "ward.mdpkit"), r"build\(\) first"),
        (lambda: mk.read("ward.py"), "save the model from there"),
    ],
)
def test_the_missing_step_is_named(mistake, advice):
    with pytest.raises(mk.ModelError, match=advice):
        mistake()
