"""Times until a target, on chains whose rates are far apart."""

import numpy as np
import pytest
import scipy.sparse as sp

import mdpkit as mk
from mdpkit.chains import transient


def random_rates(count, decades):
    random = np.random.default_rng(0)
    rows = np.repeat(np.arange(count), 4)
    columns = np.column_stack([random.integers(0, count, (count, 3)), (np.arange(count) + 1) % count]).ravel()
    rates = 10 ** random.uniform(-decades, decades, len(rows)) * (rows != columns)
    return sp.csr_array((rates, (rows, columns)), shape=(count, count))


@pytest.mark.parametrize("decades", [4, 6])
def test_hitting_times_on_a_large_chain(decades):
    # Every state leaks into the target at the same slow rate, so the time is the same from all of them.
    rates = sp.block_array([[random_rates(30_000, decades), np.full((30_000, 1), 1e-7)], [None, np.zeros((1, 1))]])
    assert mk.MarkovChain.from_rates(rates).hitting_times(30_000)[:-1] == pytest.approx(1e7, rel=1e-6)

    # Kac's formula: a state's share of the time is its stay over its stay and the way back.
    rates = random_rates(30_000, decades)
    chain = mk.MarkovChain.from_rates(rates)
    way_back = (rates @ chain.hitting_times(0))[0]
    assert 1 / (1 + way_back) == pytest.approx(chain.stationary()[0], rel=1e-5)


@pytest.mark.parametrize("count", [480, 2000])
def test_printing_leaves_out_what_takes_long(count, monkeypatch):
    passage = mk.MarkovChain.from_rates(random_rates(count, 5)).passage_time(0, 1)
    calls = []
    after_time = transient.after_time
    monkeypatch.setattr(transient, "after_time", lambda *given: calls.append(given) or after_time(*given))
    assert "quantile(0.5) takes longer" in repr(passage) and "on average" in passage._repr_html_()
    assert len(calls) < 25, "one quantile takes over 60"
