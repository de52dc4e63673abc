import math
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import mdpkit as mk
from mdpkit.analysis.sweeps import sweep


def queue(load, room=5):
    model = mk.EventModel(states={"jobs": range(room + 1)}, sense="min")
    model.event("arrival", rate=load, when=lambda s: s.jobs < room, to=lambda s: {"jobs": s.jobs + 1})
    model.event("service", rate=1.0, when=lambda s: s.jobs > 0, to=lambda s: {"jobs": s.jobs - 1})
    model.flow("waiting", lambda s: s.jobs)
    return model


def table(values, **others):
    return sweep(lambda x, **_: {"y": values[x]}, {"x": range(len(values)), **others})


def test_a_grid_against_the_closed_form():
    metrics = {"idle": lambda solution: solution.steady_state().probability(0)}
    frame = sweep(queue, {"load": np.array([0.5, 2.0]), "room": range(2, 5)}, metrics=metrics).to_frame()
    assert list(frame) == ["load", "room", "gain", "error_bound", "idle", "error"]
    assert frame[["load", "room"]].values.tolist() == [[load, room] for load in (0.5, 2) for room in (2, 3, 4)]
    for row in frame.itertuples():
        weights = row.load ** np.arange(row.room + 1)
        assert abs(row.gain - weights @ np.arange(row.room + 1) / weights.sum()) <= row.error_bound + 1e-15
        assert row.idle == pytest.approx(1 / weights.sum())


def test_the_result_reads_like_its_frame():
    result = sweep(queue, {"load": [0.5, 2.0], "room": 1})
    assert result["gain"].tolist() == result.gain.tolist() == pytest.approx([1 / 3, 2 / 3])
    assert (len(result), result.shape, "gain" in result) == (2, (2, 5), True)
    assert result.query("load > 1").index.tolist() == [1]
    frame = result.to_frame()
    frame.loc[0, "gain"] = 9
    assert pickle.loads(pickle.dumps(result))["gain"][0] == pytest.approx(1 / 3)


def test_points_one_by_one():
    points = [{"load": 2.0, "room": 1}, {"load": 1.0}]
    assert sweep(queue, points)["gain"].tolist() == pytest.approx([2 / 3, 2.5])
    assert sweep(queue, pd.DataFrame({"load": [2.0, 1.0], "room": [1, 4]}))["gain"].tolist() == pytest.approx(
        [2 / 3, 2]
    )


def test_build_may_return_a_solution_or_results():
    solved = sweep(lambda load: mk.solve(queue(load, 1).build()), {"load": [1]}, metrics=lambda s: {"n": len(s.values)})
    assert (solved["gain"][0], solved["n"][0]) == (pytest.approx(0.5), 2)
    nested = sweep(lambda x, y: {"x": x, "y": -y, "a": {"b": np.float32(2), "c": (1, 2)}}, {"x": [1], "y": [3]})
    assert nested.results == ({"x": 1, "y": -3, "a": {"b": 2.0, "c": [1, 2]}},)
    assert list(nested) == ["x", "y", "y_", "a.b", "a.c", "error"]


def test_values_and_gains_that_depend_on_the_start():
    def build(start):
        return mk.MDP.from_arrays([np.eye(2)], [1, 2], states=mk.Space({"side": [0, 1]}, start=start))

    result = sweep(build, {"start": [None, 1]}, criterion=mk.Discounted(0.5))
    assert (result["value_min"][0], result["value_max"][0], result["value"][1]) == pytest.approx((2, 4, 4))
    assert sweep(build, {"start": [None]})["gain_max"][0] == 2


def test_failed_points_are_rows():
    result = sweep(lambda load: queue(1 / load), {"load": [0, -1, 1]})
    assert result.errors[0] == "ZeroDivisionError: division by zero"
    assert "must not be negative" in result.errors[1]
    assert result["gain"].isna().tolist() == [True, True, False]
    assert "2 failed" in repr(result)
    for build, metrics, message in [
        (lambda load: 3, None, "not int"),
        (lambda load: {"a": {"b": object()}}, None, "'a.b' is a object"),
        (lambda load: {}, {"m": len}, "need a model"),
        (queue, {"m": lambda solution: solution.nothing}, "metric 'm': AttributeError"),
        (queue, lambda solution: 3, "must return a dict"),
    ]:
        assert message in sweep(build, {"load": [1]}, metrics=metrics).errors[0]


def test_warnings_reach_the_row_and_the_caller():
    def build(x):
        if x:
            warnings.warn("cut off", mk.TruncationWarning, stacklevel=1)
        return {}

    filters, show = list(warnings.filters), warnings.showwarning
    with pytest.warns(mk.TruncationWarning, match="2 of 3 points gave warnings; in row 1"):
        result = sweep(build, {"x": [0, 1, 2]})
    assert result.warnings == (None, *["TruncationWarning: cut off"] * 2)
    assert "warning" in result
    assert (warnings.filters, warnings.showwarning) == (filters, show)


def test_warm_starts_save_iterations_and_change_nothing():
    options = {"method": "relative_value_iteration", "metrics": {"steps": lambda solution: solution.iterations}}
    grid = {"room": [5, 6], "load": np.linspace(0.5, 0.501, 5)}
    cold, warm = sweep(queue, grid, **options), sweep(queue, grid, warm_start=True, **options)
    assert warm["steps"].sum() < cold["steps"].sum()
    assert (abs(warm["gain"] - cold["gain"]) <= warm["error_bound"] + cold["error_bound"]).all()


def test_progress(capsys):
    sweep(lambda x: {"y": 1 / x}, {"x": [0]}, progress=True)
    assert "sweep: 1 of 1 points, 1 failed" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("values", "direction"),
    [
        ([1, 1, 2, math.inf, math.inf], "increasing"),
        ([None, 3, 2, 2], "decreasing"),
        ([1, 1 + 1e-12, 1], "constant"),
        ([1, 3, 2], None),
        ([1 + 6e-10 * step for step in range(5)], "increasing"),
    ],
)
def test_monotone(values, direction):
    answer = table(values, other=["a", ["b"]]).monotone("y", "x")
    assert (answer.direction, bool(answer)) == (direction, direction is not None)
    assert answer.skipped == 2 * values.count(None)


def test_monotone_names_the_rows_and_holds_other_parameters_fixed():
    answer = table([1, 5, 4, 2]).monotone("y", "x")
    assert (answer.rise, answer.fall) == ((0, 1), (1, 3))
    assert "a fall from 5 at 1 (row 1) to 2 at 3 (row 3)" in repr(answer)
    assert answer.to_frame()["value_to"].tolist() == [5, 2]
    result = sweep(lambda x, z: {"y": x + z}, {"x": [2, 0, 1], "z": [0, 10]})
    assert result.monotone("y", "x").direction == "increasing"
    assert not result.monotone("y", "x", by=[])


def test_monotone_respects_the_error_bound():
    result = sweep(lambda x: {"gain": [1, 0.9, 2][x], "error_bound": 0.06}, {"x": range(3)})
    assert result.monotone("gain", "x").direction == "increasing"


def test_bad_monotone_questions():
    for values, column, message in [([1, 2], "yy", "did you mean"), (["a", "b"], "y", "numbers"), ([1], "y", "no two")]:
        with pytest.raises(mk.ModelError, match=message):
            table(values).monotone(column, "x")


@pytest.mark.parametrize(
    ("grid", "options", "message"),
    [
        ({}, {}, "no points"),
        ({"load": []}, {}, "no values"),
        ({"load": {1, 2}}, {}, "as a list"),
        ([1, 2], {}, "point 0 must be a dict"),
        ("load", {}, "dict of lists"),
        ({"load": range(10**4), "room": range(10**4)}, {}, "more than 1,000,000"),
        ({"load": [1], "rom": [1]}, {}, "unexpected keyword argument 'rom'"),
        ({"load": [1]}, {"metrics": ["idle"]}, "metrics must be"),
        ({"load": [1]}, {"method": "newton"}, "unknown method"),
        ({"load": [1]}, {"criterion": 0.9}, "criterion must be"),
        ({"load": [1]}, {"rtol": -1}, "rtol"),
        ({"load": [1]}, {"jobs": 0}, "jobs must be"),
        ({"load": [1]}, {"jobs": 2, "executor": object()}, "only one of"),
        ({"load": [1]}, {"executor": object()}, "executor must be"),
        ({"load": [1]}, {"scheduler": ""}, "must be an address"),
        ({"load": [1]}, {"resume": True}, "path of a results file"),
    ],
)
def test_bad_arguments(grid, options, message):
    with pytest.raises(mk.ModelError, match=message):
        sweep(queue, grid, **options)
