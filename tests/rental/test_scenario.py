import dataclasses

import numpy as np
import pytest

from mdpkit import ModelError
from mdpkit.rental import EXAMPLE, Scenario


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("fleet_size", 2.5, "a whole number, not 2.5"),
        ("fleet_size", -1, "at least 0, not -1"),
        ("fleet_size", 10**400, "at most 1e"),
        ("fleet_size", True, "a number, not True"),
        ("batch_size", 0, "at least 1, not 0"),
        ("revenue", "50", "a number, not '50'"),
        ("holding_cost", float("nan"), "a finite number, not nan"),
        ("return_cost", float("inf"), "a finite number, not inf"),
        ("arrival_rate", 0, "above 0, not 0"),
        ("service_rate", -0.1, "above 0, not -0.1"),
        ("delivery_time", 1e-320, "at least 1e-30"),
        ("max_batches", 0, "at least 1, not 0"),
        ("arrival_cv", 0, "at least 0.1, not 0"),
        ("rental_cv", 11, "at most 10, not 11"),
    ],
)
def test_a_bad_value_is_named(name, value, message):
    with pytest.raises(ModelError, match=f"^{name} must be {message}"):
        EXAMPLE.replace(**{name: value})


def test_missing_and_unknown_names():
    with pytest.raises(ModelError, match=r"needs a value for revenue, return_cost$"):
        Scenario.from_dict(EXAMPLE.to_dict() | {"revenue": None, "return_cost": None})
    with pytest.raises(ModelError, match="did you mean 'fleet_size'"):
        EXAMPLE.replace(fleetsize=3)


def test_numbers_become_plain_and_stay_fixed():
    scenario = EXAMPLE.replace(fleet_size=30.0, batch_size=np.int64(5), revenue=np.float32(50))
    assert [type(value) for value in (scenario.fleet_size, scenario.batch_size, scenario.revenue)] == [int, int, float]
    assert scenario.replace(batch_size=None) == EXAMPLE
    with pytest.raises(dataclasses.FrozenInstanceError):
        scenario.revenue = 1
