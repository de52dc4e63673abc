import json

import pytest

from mdpkit.rental import reproduce


@pytest.fixture(scope="module")
def tables():
    return reproduce()


def test_table_1(tables):
    table = tables["table1"]
    assert len(table.rows) == 24
    for row in table.rows:
        assert (row["batch_size"], row["return_point"]) == (row["printed_batch_size"], row["printed_return_point"])
        assert row["profit"] == pytest.approx(1187.473 if row["example"] == 6 else row["printed_profit"], abs=0.002)
    assert [row["example"] for row in table.rows if not row["agrees"]] == [6]
    assert "the profit with a batch of 4" in table.notes[1]
    assert "falls from 5 to 4" in table.notes[2]


def test_table_2_does_not_follow_from_its_parameters(tables):
    rows = tables["table2"].rows
    assert [row["kind"] for row in rows] == 3 * ["never_return"] + 7 * ["never_expand"]
    assert not any(row["agrees"] or row["return_point"] for row in rows)


def test_table_2_follows_from_rescaled_costs(tables):
    table = tables["table2_rescaled"]
    assert [row["return_point"] for row in table.rows] == [14, 12, 11, 10, 10, 10, 9, 9, 9, 9]
    assert [row["profit"] for row in table.rows] == pytest.approx(
        [row["printed_profit"] for row in table.rows], abs=2e-3
    )
    assert table.plans[0].scenario.expansion_cost == pytest.approx(500 / 6)


def test_tables_convert(tables):
    for table in tables.values():
        assert len(json.loads(json.dumps(table.to_dict(), allow_nan=False))["rows"]) == len(table.to_frame())
