"""One model in many forms. Each gives the same answer, or a message that names the cause."""

import json
import warnings
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import mdpkit as mk

LABELS = [
    [0, 1, 2, 3, 4],
    [1, 2, 3, 4, 5],
    [5, 10, 20, 50, 100],
    ["1", "2", "3", "4", "5+"],
    ["new", "good", "worn", "very worn", "broken"],
    ["AAA", "AA", "A", "BBB", "BB"],
    ["S", "I", "R", "N", "T"],
    [0.5, 1.0, 1.5, 2.0, 2.5],
]
ACTIONS = ["wait", "repair", "replace"]


def pick(random, options):
    return options[random.integers(len(options))]


def cast(random, labels):
    """Give the labels as another program may have stored them."""
    is_whole = all(isinstance(label, int) for label in labels)
    kinds = [lambda label: label, str, *([float, lambda label: str(float(label))] if is_whole else [])]
    return list(map(pick(random, kinds), labels))


def table(random, values, rows, columns):
    frame = pd.DataFrame(values, index=cast(random, rows), columns=cast(random, columns))
    return frame.iloc[random.permutation(len(rows)), random.permutation(len(columns))]


def stored(random, frame, folder, *, index):
    """Give the frame itself, or a file that holds it."""
    form = pick(random, ["frame", "csv", "european", "xlsx"])
    path = folder / f"{len(list(folder.iterdir()))}.{'xlsx' if form == 'xlsx' else 'csv'}"
    if form == "xlsx":
        frame.to_excel(path, index=index)
    elif form != "frame":
        frame.to_csv(path, index=index, sep=";" if form == "european" else ",")
    return frame if form == "frame" else path


def in_order(values, space, labels):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*taken as the DataFrame's label")
        return [values[space.index(label)] for label in labels]


@contextmanager
def warning_only_of(*causes):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    messages = [str(each.message) for each in caught]
    assert [cause for cause in causes if not any(cause in message for message in messages)] == []
    assert [message for message in messages if not any(cause in message for cause in causes)] == []


def random_counts(random, *shape):
    counts = random.integers(1, 60, shape) * (random.random(shape) < 0.7)
    return counts + 3 * np.roll(np.eye(shape[-1], dtype=int), 1, axis=1)


@pytest.mark.parametrize("seed", range(150))
def test_a_chain_as_a_square_table(seed, tmp_path):
    random = np.random.default_rng(seed)
    size = random.integers(2, 6)
    labels = pick(random, LABELS)[:size]
    counts = random_counts(random, size, size) + np.eye(size, dtype=int)
    steps = counts / counts.sum(axis=1, keepdims=True)
    form = pick(random, ["plain", "counts", "totals", "transposed", "sizes", "blanks"])
    frame = table(random, counts if form in ("counts", "totals") else steps, labels, labels)
    causes = []
    if form == "totals":
        name = pick(random, ["Total", "Gesamt", "Kokku"])
        frame[name] = frame.sum(axis=1)
        frame.loc[name] = frame.sum()
        causes = ["left out as a total"] if name == "Kokku" else []
    elif form == "sizes":
        frame["sample"] = random.integers(200, 900, size)
        causes = ["without 'sample'"]
    elif form == "blanks":
        frame = frame.where(frame > 0)
    elif form == "transposed" and np.abs(steps.sum(axis=0) - 1).max() > 0.03:
        frame = frame.T
        causes = ["the columns sum to 1"]
    normalize = form in ("counts", "totals") or bool(random.integers(2))

    def check(make, source):
        with warning_only_of(*causes):
            chain = make(source, normalize=normalize)
        order = in_order(range(size), chain.states, labels)
        assert chain.matrix.toarray()[np.ix_(order, order)] == approx(steps)
        assert len(chain.states) == size

    check(mk.read, stored(random, frame, tmp_path, index=True))
    if causes == ["the columns sum to 1"]:
        with pytest.raises(mk.ModelError, match=causes[0]):
            mk.MarkovChain(frame, normalize=normalize)
    else:
        check(mk.MarkovChain, frame)


@pytest.mark.parametrize("seed", range(120))
def test_a_decision_model(seed, tmp_path):
    random = np.random.default_rng(seed)
    size = random.integers(2, 6)
    labels = pick(random, LABELS)[:size]
    counts = random_counts(random, 3, size, size)
    steps = counts / counts.sum(axis=2, keepdims=True)
    rewards = random.integers(-9, 10, (size, 3))
    expected = np.zeros(size)
    for _ in range(80):
        expected = (rewards.T + 0.7 * steps @ expected).max(axis=0)

    wide = table(random, rewards, labels, ACTIONS)
    wide = pick(random, [wide, wide.T])
    nested = {
        state: {name: dict(zip(labels, steps[action, row], strict=True)) for action, name in enumerate(ACTIONS)}
        for row, state in enumerate(labels)
    }
    (tmp_path / "nested.json").write_text(json.dumps(nested))
    action, origin, target = random.permutation(np.argwhere(counts)).T
    listed = pd.DataFrame(
        {
            "state": cast(random, [labels[index] for index in origin]),
            "action": [ACTIONS[index] for index in action],
            "next state": cast(random, [labels[index] for index in target]),
        }
    )
    weight, weights = pick(random, [("probability", steps), ("count", counts)])
    listed[weight] = weights[action, origin, target]
    costs = random.integers(5, size=rewards.shape)[origin, action]
    paid = listed.assign(revenue=rewards[origin, action] + costs, cost=costs, done=False, duration=1, height=costs)
    paid = paid.iloc[:, random.permutation(paid.shape[1])]

    with warning_only_of():
        frames = {name: table(random, steps[action], labels, labels) for action, name in enumerate(ACTIONS)}
        models = [
            mk.MDP.from_arrays(frames, wide),
            mk.MDP.from_arrays(nested, wide),
            mk.read(tmp_path / "nested.json", rewards=stored(random, wide, tmp_path, index=True)),
            mk.read(stored(random, listed, tmp_path, index=False), rewards=stored(random, wide, tmp_path, index=True)),
        ]
    with warning_only_of("'height' is taken as a note"):
        models.append(mk.read(stored(random, paid, tmp_path, index=False)))
    for model in models:
        assert len(model.states) == size
        assert in_order(mk.solve(model, mk.Discounted(0.7)).values, model.states, labels) == approx(expected, abs=1e-6)
