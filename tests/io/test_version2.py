"""Release 0.2.0 wrote these files. They are never written again: they stand for those that users have kept."""

import json
import math
from pathlib import Path

import numpy as np
import pytest

import mdpkit as mk

KEPT = Path(__file__).parent / "version2"


def kept(name):
    return mk.read(KEPT / f"{name}.mdpkit")


def members(path):
    """Give the manifest, and each array by its values: narrow integers are widened on opening."""
    with np.load(path) as archive:
        arrays = {name: archive[name].tolist() for name in archive.files if name != "mdpkit.json"}
        return arrays | {"mdpkit.json": json.loads(archive["mdpkit.json"])}


@pytest.mark.parametrize(
    "name", ["steps", "steps_chain", "periods", "durations", "limits", "reach", "until", "horizon"]
)
def test_nothing_is_lost_on_opening(name, tmp_path):
    mk.write(kept(name), tmp_path / "again.mdpkit")
    stored = members(KEPT / f"{name}.mdpkit")
    assert stored["mdpkit.json"]["version"] == 2
    assert members(tmp_path / "again.mdpkit") == stored


def test_a_model_with_steps_and_its_chain():
    """A shelf for one item, bought for 2 and sold for 5. Demand is 0, 1 or 2 with chances 1/2, 1/4 and 1/4."""
    solution = mk.solve(kept("steps"))
    assert solution.policy.tolist() == [1, 0]
    for steady in (solution.steady_state(), kept("steps_chain").steady_state()):
        assert steady.distribution == pytest.approx([0.5, 0.5])
        assert steady.parts == pytest.approx({"delivery": -1, "sales": 2.5})
        assert steady.measures == pytest.approx({"lost": 0.25})


def test_a_model_with_periods():
    """An item sells for 5 in each of three periods, and costs 2, 6 and 1 in them. The shelf holds two."""
    solution = mk.solve(kept("periods"))
    assert solution.values == pytest.approx([10, 12, 14])
    assert solution.period_policies[:, 0].tolist() == [2, 0, 1]


def test_a_model_with_durations():
    """A run earns 6 in exactly 3 hours. A repair costs 1 and takes 2 hours, or costs 1.5 and takes one."""
    model = kept("durations")
    solution = mk.solve(model)
    assert solution.action("down") == "fast"
    assert solution.gain == pytest.approx(4.5 / 4)
    discounted = (6 - 1.5 * math.exp(-0.3)) / (1 - math.exp(-0.4))
    assert mk.solve(model, mk.Discounted(rate=0.1)).value("up") == pytest.approx(discounted)


def test_a_randomized_solution_under_limits():
    """A day of work earns 3 and needs a day of rest. At most a quarter of all days are worked."""
    solution = kept("limits")
    assert solution.probabilities == pytest.approx(np.array([[2 / 3, 1 / 3], [1, 0]]))
    assert solution.gain == pytest.approx(0.75)
    assert solution.attained == pytest.approx({"effort": 0.25})
    assert solution.prices == pytest.approx({"effort": 3})
    assert solution.steady_state().distribution == pytest.approx([0.75, 0.25])
    assert solution.deterministic.gain == pytest.approx(0)


def test_a_solution_for_reach():
    """The gambler's ruin: the least chance of coming to 4 before 0, going up with probability 0.4 or 0.6."""
    solution = kept("reach")
    chances = (1.5 ** np.arange(5) - 1) / (1.5**4 - 1)
    assert solution.values == pytest.approx(chances)
    assert solution.policy[1:4].tolist() == [0, 0, 0]
    assert mk.solve(solution.model, solution.criterion).values == pytest.approx(chances)


def test_a_solution_for_the_total_until_a_target():
    """Round a ring to state 3. Running costs 2 and gets on with probability 0.8; walking costs 1, with 0.5."""
    solution = kept("until")
    assert solution.values == pytest.approx([6, 4, 2, 0])
    assert solution.action(0) == "walk"
    assert mk.solve(solution.model, solution.criterion).values == pytest.approx([6, 4, 2, 0])


def test_a_solution_for_a_horizon_in_continuous_time():
    """A machine fails at rate 1 and is mended at rate 1 or 3. While up it earns at rate 1, and 2 at time 0.5."""
    solution = kept("horizon")
    assert solution.times[[0, -1]].tolist() == [0, 0.5]
    assert solution.action("down") == "fast"
    decay = np.exp(-4 * (0.5 - solution.times))
    up = 0.75 * (0.5 - solution.times) + (1 - decay) / 16 + 2 * (0.75 + decay / 4)
    assert solution.period_values[:, 0] == pytest.approx(up)
    assert mk.solve(solution.model, solution.criterion).value("up") == pytest.approx(up[0])


def check_resumes(name, folder, **options):
    """Keep the header and two of the three points, and go on from there."""
    lines = (KEPT / name).read_bytes().splitlines(keepends=True)
    (folder / name).write_bytes(b"".join(lines[:3]))
    result = mk.sweep(mk.gallery.admission_control, {"buffer": [1, 2, 3]}, resume=folder / name, **options)
    assert result.resumed == 2
    return result


def test_a_results_file_resumes(tmp_path, monkeypatch):
    monkeypatch.setattr(mk, "__version__", "9.0.0")
    criterion = mk.FiniteHorizon(time=1)
    result = check_resumes("sweep.jsonl", tmp_path, criterion=criterion)
    values = [mk.solve(mk.gallery.admission_control(buffer=size), criterion).values.max() for size in (1, 2, 3)]
    assert result["value_max"].tolist() == pytest.approx(values)


def test_a_results_file_whose_study_holds_models_and_criteria_resumes(tmp_path, monkeypatch):
    monkeypatch.setattr(mk, "__version__", "9.0.0")
    study = [kept("steps"), kept("periods"), kept("durations"), mk.Reach(4, avoid=0), mk.Total(until=3)]
    result = check_resumes("sweep_of_models.jsonl", tmp_path, study=study)
    for size, gain in zip((1, 2, 3), result["gain"], strict=True):
        # All are admitted, so this is an M/M/1 queue with room for so many.
        jobs = np.arange(size + 1)
        shares = 0.9**jobs / (0.9**jobs).sum()
        assert gain == pytest.approx(20 * 0.9 * (1 - shares[-1]) - shares @ jobs)
