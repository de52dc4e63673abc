import numpy as np
import pytest

import mdpkit as mk

SPACE = mk.Space({"jobs": [0, 1, 1], "mode": ["off", "off", "on"]}, sets={"busy": [False, True, True]})


def test_labels_keep_their_type():
    labels = [1, "1", (1, 2), "007", 2**70]
    space = mk.Space({"state": labels})
    assert list(space) == labels
    assert [space.index(label) for label in labels] == list(range(5))


def test_narrow_integers_are_widened():
    assert (mk.Space({"x": np.array([200, 0], np.uint8)}).variables["x"] - 201).tolist() == [-1, -201]


@pytest.mark.parametrize(
    "which", ["busy", {"jobs": 1}, [(1, "off"), (1, "on")], lambda s: s.jobs > 0, np.array([False, True, True])]
)
def test_ways_to_select(which):
    assert SPACE.select(which).tolist() == [False, True, True]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: SPACE.index({"jobs": 1}), "2 states match"),
        (lambda: SPACE.index({"jobs": "1"}), "no state matches"),
        (lambda: SPACE.index(1), "one value for each of jobs, mode"),
        (lambda: SPACE.select("bussy"), "did you mean 'busy'"),
        (lambda: mk.Space({"a": [1, 2], "b": [1]}), "'b' has 1 values for 2 states"),
        (lambda: mk.Space({"a": [1]}, truncated=["b"]), "unknown state variable"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(mk.ModelError, match=message):
        call()
