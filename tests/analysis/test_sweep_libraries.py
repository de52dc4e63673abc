"""Studies that hold the objects of other libraries, and tables that go to a spreadsheet."""

import csv
import io
import math
import random
import shutil
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import scipy
from scipy import stats

import mdpkit as mk
from mdpkit.analysis.sweeps.fingerprint import fingerprint

OLD_STYLE = [
    lambda n: stats.poisson(n),
    lambda n: stats.binom(5, 0.5, loc=n),
    lambda n: stats.gamma(n),
    lambda n: stats.rv_discrete(values=([0, n], [0.2, 0.8])),
    lambda n: stats.rv_histogram(([1, n], [0, 1, 2]), density=False),
    lambda n: stats.multivariate_normal([n]),
]
NEW_STYLE = [
    lambda n: stats.Binomial(n=n, p=0.5),
    lambda n: 2 * stats.Normal(mu=n, sigma=1),
    lambda n: stats.make_distribution([stats.gamma, stats.dgamma][n - 1])(a=2),
    lambda n: stats.make_distribution([stats.expon, stats.halfnorm][n - 1])(),
]


@pytest.mark.parametrize("make", OLD_STYLE + NEW_STYLE * hasattr(stats, "Binomial"))
@pytest.mark.parametrize("place", ["outside", "grid"])
def test_a_study_with_a_distribution_resumes_and_another_distribution_is_refused(tmp_path, make, place):
    def run(demand):
        def build(x, given=None):
            used = given or demand
            (getattr(used, "rvs", None) or used.sample)()
            return {"y": float(np.sum(used.cdf(x))) + float(used.entropy())}

        grid = {"x": [1, 2]} | ({"given": [demand]} if place == "grid" else {})
        return mk.sweep(build, grid, resume=tmp_path / "r.jsonl")

    demand = make(1)
    assert not any(run(demand).errors)
    assert run(demand).resumed == run(make(1)).resumed == 2
    with pytest.raises(mk.ModelError, match="different study"):
        run(make(2))


@pytest.mark.parametrize(
    "call", [np.random.rand, random.expovariate, stats.poisson.rvs, np.vectorize(abs, otypes=[float])]
)
def test_using_a_function_of_a_library_does_not_change_the_study(call):
    before = fingerprint(call)
    call(1)
    assert fingerprint(call) == before


@pytest.mark.parametrize("make", [np.random.default_rng, np.random.RandomState, random.Random])
def test_a_generator_of_ones_own_counts_and_is_named(tmp_path, make):
    def run(generator):
        return mk.sweep(lambda x: {"y": generator.random()}, {"x": [1]}, resume=tmp_path / "r.jsonl")

    run(make(1))
    assert run(make(1)).resumed == 1
    with pytest.raises(mk.ModelError, match="state of a random generator"):
        run(make(2))


@pytest.mark.skipif(
    (scipy.__version__, np.__version__) != ("1.17.1", "2.4.6"), reason="those digests hold these versions' internals"
)
@pytest.mark.parametrize("release", ["version1", "version2"])
def test_a_results_file_whose_study_holds_a_seeded_distribution_resumes(tmp_path, release):
    path = shutil.copy(Path(__file__).parents[1] / "io" / release / "sweep_of_distribution.jsonl", tmp_path)

    def run(mean):
        np.random.seed(0)  # noqa: NPY002
        return mk.sweep(mk.gallery.admission_control, {"buffer": [1, 2, 3]}, resume=path, study=stats.poisson(mean))

    assert run(3).resumed == 2
    with pytest.raises(mk.ModelError, match="different study"):
        run(4)


@pytest.mark.parametrize("kind", [ThreadPoolExecutor, ProcessPoolExecutor])
def test_an_executor_that_takes_no_work(kind):
    with kind(1) as executor:
        pass
    with pytest.raises(mk.MdpkitError, match="if it was shut down"):
        mk.sweep(lambda x: {}, {"x": [1]}, executor=executor)
    with pytest.raises(mk.ModelError, match="not the class"):
        mk.sweep(lambda x: {}, {"x": [1]}, executor=kind)


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1", "\t=1", "'=1"])
def test_text_stays_text_in_csv(tmp_path, text):
    result = mk.sweep(lambda x: {text: -2.5, "echo": x}, {"x": [text, "-3", "a\r=1"]})
    rows = list(csv.reader(io.StringIO(result.to_csv(index=False), newline="")))
    assert rows[0] == ["x", f"'{text}", "echo", "error"]
    assert [row[:3] for row in rows[1:]] == [[cell, "-2.5", cell] for cell in (f"'{text}", "-3", "a\r=1")]
    assert result["x"][0] == text
    assert result.to_csv(columns=[text], header=False, index=False).split() == ["-2.5"] * 3
    mk.write(result, tmp_path / "t.csv")
    with open(tmp_path / "t.csv", newline="") as stream:
        assert list(csv.reader(stream)) == rows


def test_text_stays_text_in_a_workbook_and_on_the_clipboard(tmp_path, monkeypatch):
    result = mk.sweep(lambda x: {"=y": -1}, {"x": ["=1+1", Path("=A1"), "-a"]})
    result.to_excel(tmp_path / "t.xlsx", index=False)
    sheet = openpyxl.load_workbook(tmp_path / "t.xlsx").active
    assert [row[:2] for row in sheet.values] == [("x", "'=y"), ("'=1+1", -1), ("'=A1", -1), ("-a", -1)]
    copied = []
    monkeypatch.setattr("pandas.io.clipboard.clipboard_set", copied.append)
    result.to_clipboard(index=False, columns=["x"])
    assert copied[0].split() == ["x", "'=1+1", "'=A1", "'-a"]


@pytest.mark.parametrize("blank", [None, math.nan])
@pytest.mark.parametrize(
    ("values", "words"),
    [
        ([3, 5, ..., 7], "undecided"),
        ([..., 3, 5], "undecided"),
        ([7, 5, ...], "undecided"),
        ([3, 3, ...], "undecided"),
        ([3, 5, ..., ...], "is increasing"),
        ([..., 5, 3], "is decreasing"),
        ([3, 7, ..., 5], "is not monotone"),
    ],
)
def test_monotone_with_a_threshold_that_is_never_reached(values, words, blank):
    result = mk.sweep(lambda x: {"y": blank if values[x] is ... else values[x]}, {"x": range(len(values))})
    answer = result.monotone("y", "x")
    assert words in repr(answer)
    assert bool(answer) == (answer.direction is not None) == words.endswith("creasing")
    assert answer.skipped == values.count(...)


def test_monotone_leaves_out_a_point_that_failed():
    answer = mk.sweep(lambda x: {"y": x * x / x}, {"x": [-1, 0, 1]}).monotone("y", "x")
    assert (answer.direction, answer.skipped) == ("increasing", 1)
