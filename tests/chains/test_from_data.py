"""Chains from sequences and logs, and their everyday questions."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.linalg import expm

import mdpkit as mk

pytestmark = pytest.mark.filterwarnings("error")
estimate = mk.MarkovChain.from_sequences
DAYS = [["dry", "dry", "wet", "dry"], ["wet", "wet", "dry"]]
ESTIMATE = np.array([[1 / 2, 1 / 2], [2 / 3, 1 / 3]])
RUIN = [[1, 0, 0, 0], [0.6, 0, 0.4, 0], [0, 0.6, 0, 0.4], [0, 0, 0, 1]]


def log(times=range(8, 12)):
    rows = [(who, time, state) for who, days in enumerate(DAYS) for time, state in zip(times, days, strict=False)]
    return pd.DataFrame(rows, columns=["id", "date", "state"]).sample(frac=1, random_state=1)


@pytest.mark.parametrize(
    "data",
    [
        DAYS,
        tuple(map(tuple, DAYS)),
        dict(enumerate(DAYS)),
        pd.Series(DAYS),
        [pd.Series(days) for days in DAYS],
        np.array([DAYS[0], [*DAYS[1], None]]),
        log(),
        log(["8", "9", "10", "11"]),
        log(pd.date_range("2024-01-01", periods=4, freq="MS")),
        log(pd.date_range("2024-03-29", periods=4, tz="Europe/Oslo")),
        log(pd.period_range("2024-11", periods=4, freq="M")),
        log(["2024-01-30", "2024-01-31", "2024-02-01", "2024-02-02"]),
        log().set_index(["id", "date"]),
        log().astype("category"),
        log().set_axis(["CustomerID", "Month", "plan"], axis=1),
    ],
)
def test_no_move_is_counted_from_one_sequence_into_the_next(data):
    chain = estimate(data)
    assert list(chain.states) == ["dry", "wet"] or list(chain.states) == ["wet", "dry"]
    assert chain.steady_state().probability("dry") == approx(4 / 7)


def test_columns_and_states_by_name():
    table = log().set_axis(["wer", "wann", "was"], axis=1).assign(rain=1.5)
    chain = estimate(table, id="wer", time="wann", state="was", states=["wet", "dry"], rewards={"wet": 7, "dry": 0})
    assert chain.matrix.toarray() == approx(ESTIMATE[::-1, ::-1])
    assert chain.steady_state().gain == approx(3)


def test_one_sequence_of_numbers_in_mixed_spellings():
    chain = estimate([2, 1.0, "1", 2.0, 1])
    assert list(chain.states) == [1, 2]
    assert chain.matrix.toarray() == approx(np.array([[0.5, 0.5], [1, 0]]))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (["a", "a", "end"], "'end' has no row"),
        (["a", "a", None, "b", "b"], "1 gap"),
        (log([1, 2, 5, 6]), "not evenly spaced"),
        (log().assign(spent=3), "'spent'"),
        (["worn", "worn", "wron", "worn"], "'wron' and 'worn'"),
    ],
)
def test_what_is_assumed_is_said(data, message):
    with pytest.warns(UserWarning, match=message):
        estimate(data)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ([], {}, "no move"),
        ([["a"], ["b"]], {}, "no move"),
        ("log.csv", {}, "read_csv"),
        ([["a", "b"], "c"], {}, "'c' stands among"),
        (DAYS, {"states": ["dry"]}, "unknown state 'wet'"),
        (DAYS, {"state": "x"}, "names a column"),
        (log(), {"time": "dat"}, "did you mean 'date'"),
        (log().drop(columns="id"), {}, "two rows for date 8"),
        (log().rename(columns={"id": "wer"}), {}, "name it with id="),
        (log(["1/2/24", "2/2/24", "3/2/24", "4/2/24"]), {}, "neither a number nor a date"),
        (log([1, 2, None, 4]), {}, "has no 'date'"),
        (pd.DataFrame(DAYS), {}, "to_numpy"),
    ],
)
def test_bad_data_is_refused_with_the_cause(data, options, message):
    with pytest.raises(mk.ModelError, match=message):
        estimate(data, **options)


def test_many_times_in_any_order():
    times = [5, 0, 2000, 1, 5]
    rates = np.array([[-1, 1, 0], [2, -5, 3], [0, 4, -4]])
    powers = [np.linalg.matrix_power(np.array(RUIN), time)[1] for time in times]
    assert mk.MarkovChain(RUIN).transient(times, 1) == approx(np.array(powers))
    flows = [expm(rates * time / 7)[0] for time in times]
    assert mk.MarkovChain.from_rates(rates).transient(np.array(times) / 7, 0) == approx(np.array(flows))
    assert mk.MarkovChain(RUIN).transient(range(0), 1).shape == (0, 4)
    with pytest.raises(mk.ModelError, match="whole number"):
        mk.MarkovChain(RUIN).transient([1, 2.5], 1)


def test_a_start_by_name_or_as_head_counts():
    chain = mk.MarkovChain([[0.9, 0.1], [0.3, 0.7]], states=["a", "b"])
    assert chain.transient(1, {"b": 0.1, "a": 0.9}) == approx([0.84, 0.16])
    assert chain.transient(1, {"state": "b"}) == approx([0.3, 0.7])
    for heads in ([900, 100], {"b": 100, "a": 900}, pd.Series({"b": 100, "a": 900})):
        assert chain.transient(1, heads) == approx([840, 160])
        assert chain.stationary(heads) == approx([750, 250])
        assert chain.steady_state(heads).distribution == approx([0.75, 0.25])
    assert chain.transient(1, chain.transient(2, [900, 100])) == approx(chain.transient(3, [900, 100]))
    for start, message in ([0.5, 0.6], "sums to 1.1"), ({"a": 2, "b": -1}, "negative"), ({"a": 0.5, "c": 0.5}, "'c'"):
        with pytest.raises(mk.ModelError, match=message):
            chain.transient(1, start)


@pytest.mark.parametrize("seed", range(10))
def test_visits_are_a_row_of_the_fundamental_matrix(seed):
    random = np.random.default_rng(seed)
    weights = random.random((7, 7)) * (random.random((7, 7)) < 0.5)
    weights[:4, 4] += 0.1
    weights[:, 6] = 0
    weights[4:] = [[0, 0, 0, 0, 0, 1, 0], [0, 0, 0, 0, 1, 0, 0], [0, 0, 0, 0, 0, 0, 1]]
    start = np.append(random.dirichlet(np.ones(4)), [0, 0, 0])
    steps = weights / weights.sum(axis=1, keepdims=True)
    expected = start[:4] @ np.linalg.inv(np.eye(4) - steps[:4, :4])
    assert mk.MarkovChain(steps).visits(start) == approx([*expected, np.inf, np.inf, 0])
    expected = start[:4] @ np.linalg.inv((np.diag(weights.sum(axis=1)) - weights)[:4, :4])
    assert mk.MarkovChain.from_rates(weights).visits(start) == approx([*expected, np.inf, np.inf, 0])


def test_visits_of_a_chain_made_of_steps():
    stock = mk.EventModel({"left": range(4)}, time="discrete")
    stock.step("sale", draw={"sold": [0.5, 0.5]}, to=lambda s, a, w: {"left": np.maximum(s.left - w.sold, 0)})
    chain = mk.solve(stock.build()).chain
    assert chain.visits(2) == approx([np.inf, 2, 2, 0])
    assert chain.transient([2, 1], 2) == approx(np.array([[0.25, 0.5, 0.25, 0], [0, 0.5, 0.5, 0]]))
