from dataclasses import fields

import pandas as pd
import pytest

from mdpkit import read_scenarios, write
from mdpkit.errors import ModelError
from mdpkit.rental import EXAMPLE, Scenario

SYMBOLS = """Scenario;N;Q;p;c_h;c_L;c_k;c_S;c_R;λ;µ;Depot;Depot
007;30;;50 €;1;100;30;10;0;2,5;10%;north;01
;1.200;5;50 €;1;100;30;10;0;2,5;0,1;=A1;
"""


def test_symbols_names_and_notes(saved):
    first, second = read_scenarios(saved(SYMBOLS))
    assert (first.name, first.scenario, first.notes) == ("007", EXAMPLE, {"Depot": "north", "Depot_": "01"})
    assert (second.name, second.scenario) == ("row 3", EXAMPLE.replace(fleet_size=1200, batch_size=5))


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".xlsx", ".json"])
def test_every_field_survives_a_round_trip(tmp_path, suffix):
    values = {field.name: 2 + position % 8 for position, field in enumerate(fields(Scenario))}
    scenario = Scenario(**values | {"max_loss": 0.25})
    write(pd.DataFrame([scenario.to_dict(), EXAMPLE.to_dict()]), tmp_path / f"s{suffix}")
    assert [row.scenario for row in read_scenarios(tmp_path / f"s{suffix}")] == [scenario, EXAMPLE]


def test_overrides_beat_cells_and_cells_beat_defaults(saved):
    rows = read_scenarios(
        saved("N,p,c_h\n10,,x\n20,60,y"), defaults=EXAMPLE, overrides={"holding_cost": 2, "revenue": None}
    )
    changed = EXAMPLE.replace(holding_cost=2)
    assert [row.scenario for row in rows] == [
        changed.replace(fleet_size=10),
        changed.replace(fleet_size=20, revenue=60),
    ]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("007;30", "007;30,5", "t.csv, row 2, column 'N': fleet_size must be a whole number, not 30.5"),
        ("10%", "0", "row 2, column 'µ': service_rate must be above 0"),
        ("10%", "", "row 2, column 'µ': the cell is blank"),
        ("c_R", "other", "no column for return_cost"),
    ],
)
def test_bad_cells_are_placed(saved, old, new, message):
    with pytest.raises(ModelError, match=message):
        read_scenarios(saved(SYMBOLS.replace(old, new)))


@pytest.mark.parametrize(
    ("header", "meant"), [("revenu", "revenue"), ("fleet", "fleet_size"), ("lamda", "arrival_rate")]
)
def test_a_default_does_not_hide_a_misspelled_column(saved, header, meant):
    with pytest.raises(ModelError, match=f"did you mean '{meant}'"):
        read_scenarios(saved(f"name,{header}\nx,3"), defaults=EXAMPLE)


def test_notes_that_resemble_unused_options_stay_notes(saved):
    text = SYMBOLS.replace("Depot;Depot", "delivery;rental days")
    assert read_scenarios(saved(text))[0].notes == {"delivery": "north", "rental days": "01"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("p,cars\n1,3\n", "'cars'.*notes"),
        ("name,N\nx,3\nTotal,3", "like a total"),
        ("name,N\nx,3\nEnd", "no parameter"),
    ],
)
def test_doubtful_rows_and_columns_are_pointed_out(saved, text, message):
    with pytest.warns(UserWarning, match=message):
        read_scenarios(saved(text), defaults=EXAMPLE)


def test_the_callers_mistakes_are_not_blamed_on_the_file(saved):
    with pytest.raises(ModelError, match=r"^revenue must be at least 0"):
        read_scenarios(saved(SYMBOLS), overrides={"revenue": -1})
    with pytest.raises(ModelError, match="did you mean 'revenue'"):
        read_scenarios(saved(SYMBOLS), defaults={"revenu": 1})
