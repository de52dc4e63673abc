import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mdpkit as mk
from mdpkit.io import read, write

KEPT = Path(__file__).parent / "version1"


@pytest.fixture
def trip(tmp_path):
    def there_and_back(thing):
        write(thing, tmp_path / "t.mdpkit")
        return read(tmp_path / "t.mdpkit")

    return there_and_back


def statistics(steady):
    rates = [steady.rate(name) for name in ("toggle", "service", True)]
    return steady.parts, steady.distribution.tolist(), rates, steady.mean(lambda s, a: a.boost * s.jobs)


def test_a_model_keeps_everything(trip, workshop):
    for model in (workshop, workshop.uniformize(7)):
        back = trip(model)
        assert (repr(back), list(back.states), back.parts) == (repr(model), list(model.states), model.parts)
        assert (back.states.start, back.states.truncated) == ((1, "=off"), ("jobs",))
        assert statistics(mk.solve(back).steady_state()) == statistics(mk.solve(model).steady_state())
        discounted = mk.Discounted(rate=0.1)
        np.testing.assert_array_equal(mk.solve(back, discounted).values, mk.solve(model, discounted).values)


def test_a_chain_keeps_its_policy_and_rewards(trip, workshop):
    chain = mk.solve(workshop).chain
    assert statistics(trip(chain).steady_state()) == statistics(chain.steady_state())
    plain = trip(mk.MarkovChain([[0, 1], [1, 0]], states=mk.Space({"x": [0.5, 2]}, sets={"high": [0, 1]})))
    assert (plain.period(), plain.steady_state().probability("high")) == (2, 0.5)


@pytest.mark.parametrize(
    "criterion",
    [mk.Average(), mk.Discounted(0.9), mk.FiniteHorizon(3), mk.FiniteHorizon(2, lambda s: s.state, factor=0.5)],
)
def test_a_solution_keeps_everything(trip, random_model, criterion):
    model = random_model(1)
    for solution in (mk.solve(model, criterion), mk.evaluate(model, np.arange(5) % 3, criterion)):
        back = trip(solution)
        assert back.to_frame().equals(solution.to_frame())
        assert (repr(back), back.history, back.error_bound) == (repr(solution), solution.history, solution.error_bound)
        np.testing.assert_array_equal(mk.solve(back.model, back.criterion).values, mk.solve(model, criterion).values)


ATOMS = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text("a0\0é\ud800=", max_size=4)


@settings(derandomize=True, deadline=None, max_examples=50)
@given(labels=st.lists(ATOMS | st.tuples(ATOMS, st.tuples(ATOMS)), min_size=1, max_size=5, unique=True))
def test_labels_keep_their_values_and_types(tmp_path_factory, labels):
    chain, path = mk.MarkovChain(np.eye(len(labels)), states=labels), tmp_path_factory.getbasetemp() / "labels.mdpkit"
    write(chain, path)
    assert repr(list(read(path).states)) == repr(list(chain.states))


def test_a_label_that_cannot_be_kept_is_refused(trip):
    with pytest.raises(mk.ModelError, match="cannot save the label"):
        trip(mk.MarkovChain([[1]], states=[object()]))


def test_version_1_files_still_open(workshop):
    """These files are never written again: they stand for those that users have kept."""
    solution, chain, plan = (read(KEPT / f"{name}.mdpkit") for name in ("solution", "chain", "plan"))
    fresh = mk.solve(workshop)
    assert (solution.model.clock_rate, list(solution.model.states)) == (7, list(workshop.states))
    assert (solution.gain, mk.solve(solution.model).gain) == pytest.approx((fresh.gain, fresh.gain))
    for steady in (solution.steady_state(), chain.steady_state()):
        for kept, expected in zip(statistics(steady), statistics(fresh.steady_state()), strict=True):
            assert kept == pytest.approx(expected)
    # Two periods of 1 by day and 0 by night, then 5 or 7, all discounted by half.
    assert plan.values.tolist() == mk.solve(plan.model, plan.criterion).values.tolist() == [2.25, 2.25]
    assert plan.model.states.sets["dark"].tolist() == [False, True]


def npy(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


def altered(name, change):
    stream = io.BytesIO()
    with zipfile.ZipFile(KEPT / "chain.mdpkit") as old, zipfile.ZipFile(stream, "w") as new:
        for member in old.namelist():
            new.writestr(member, change(old.read(member)) if member.endswith(name) else old.read(member))
    return stream.getvalue()


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        (".json", lambda old: json.dumps({**json.loads(old), "version": 4}), "format version 4.*upgrade"),
        (".json", lambda old: "[]", "not an mdpkit file"),
        (".json", lambda old: old.replace(b'"count": 8', b'"count": 1000000000000'), "past the limit"),
        (".json", lambda old: old.replace(b'"matrix"', b'"other"'), "'matrix' is missing"),
        ("indices.npy", lambda old: npy(np.load(io.BytesIO(old)) + 99), "index out of range"),
        ("data.npy", lambda old: npy(-np.load(io.BytesIO(old))), "not negative"),
        ("data.npy", lambda old: npy(np.load(io.BytesIO(old)).astype(object)), "holds object"),
        ("data.npy", lambda old: old[:-8], "does not fill its shape"),
        ("indptr.npy", lambda old: npy(np.load(io.BytesIO(old))[::-1]), "does not ascend"),
    ],
)
def test_altered_files_are_refused(saved, name, change, message):
    with pytest.raises(mk.ModelError, match=message):
        read(saved(altered(name, change), "t.mdpkit"))


def test_truncated_foreign_and_renamed_files(saved, tmp_path):
    whole = (KEPT / "chain.mdpkit").read_bytes()
    assert len(read(saved(whole, "renamed.zip")).states) == 8
    np.savez(tmp_path / "other.npz", x=[1])
    for data, message in [
        (whole[:-30], "cut short"),
        (b"", "not an mdpkit file"),
        ((tmp_path / "other.npz").read_bytes(), "not an mdpkit file"),
    ]:
        with pytest.raises(mk.ModelError, match=message):
            read(saved(data, "t.mdpkit"))
