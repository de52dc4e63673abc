import numpy as np
import pytest

import mdpkit as mk
from mdpkit import gallery


def test_the_best_s_and_s_is_the_optimum():
    model = gallery.inventory(mean_demand=4, capacity=35)
    grid = {"low": range(-1, 4), "high": [22, 23, 24, 25, 99]}
    found = mk.best_rule(model, lambda s, low, high: np.where(s.stock <= low, high - s.stock, 0), grid)
    assert (found.parameters, found.gap) == ({"low": 1, "high": 24}, 0)
    assert found.to_frame()["error"].notna().sum() == 5 and "5 of the rules do not count" in repr(found)
    assert "low=1, high=24" in found.plot().get_title("left").replace("\n", " ")


def test_the_gap_of_a_base_stock_rule_and_a_limit():
    model = gallery.lost_sales()

    def rule(s, level):
        return np.maximum(level - s.stock.sum(axis=1), 0)

    members = {level: mk.evaluate(model, lambda s, level=level: rule(s, level)) for level in range(12, 20)}
    found = mk.best_rule(model, rule, {"level": list(members)})
    assert found.value == min(member.gain for member in members.values())
    assert found.value == pytest.approx(4.64, abs=0.005)  # Zipkin's figure
    assert found.gap == pytest.approx(found.value - 4.39530, abs=1e-5)
    limited = mk.best_rule(model, rule, {"level": range(12, 20)}, at_most={"lost_sales": 1.5})
    kept = [level for level, member in members.items() if member.steady_state().parts["lost_sales"] <= 1.5]
    assert limited.parameters["level"] == min(kept) > found.parameters["level"] and limited.optimum > found.optimum


@pytest.mark.parametrize(
    ("rule", "options", "message"),
    [
        (lambda s, other: "wait", {}, "keywords level"),
        (lambda s, level: s.agee, {}, "did you mean 'age'"),
        (lambda s, level: "burn", {}, "none of the 2 rules counts"),
        (lambda s, level: "wait", {"criterion": mk.Discounted(0.9)}, "pass start="),
    ],
)
def test_mistakes(rule, options, message):
    with pytest.raises(mk.ModelError, match=message):
        mk.best_rule(gallery.forest(), rule, {"level": [0, 1]}, **options)


@pytest.mark.parametrize("sense", ["max", "min"])
def test_the_sense_of_a_reach_overrules_the_models(sense):
    moves = [[[0, chance, 1 - chance], [0, 1, 0], [0, 0, 1]] for chance in (0.2, 0.9)]
    model = mk.MDP.from_arrays(moves, np.zeros(3), sense=sense)
    for wanted, best in (("max", 1), ("min", 0)):
        found = mk.best_rule(model, lambda s, k: k, {"k": [0, 1]}, mk.Reach(1, sense=wanted), start=0)
        assert found.parameters == {"k": best} and found.gap == 0


def test_no_rule_keeps_the_limit():
    model = mk.MDP.from_arrays([[[1]]] * 3, [[1, 2, 3]], measures={"fuel": [[0, 2, 4]]})
    with pytest.raises(mk.LimitError, match="the nearest has fuel 2"):
        mk.best_rule(model, lambda s, k: k, {"k": [2, 1]}, at_most={"fuel": 1})
