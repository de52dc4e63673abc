import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import mdpkit as mk
from mdpkit.io import read, write


def test_results_go_out_as_tables(tmp_path, random_model):
    solution = mk.solve(random_model(0))
    expected = solution.to_frame()
    for name, load in [
        ("r.csv", lambda path: pd.read_csv(path, dtype=str).map(float)),
        ("r.XLSX", lambda path: pd.read_excel(path, engine="openpyxl")),
        ("r.json", lambda path: pd.DataFrame(json.loads(path.read_text()))),
    ]:
        write(solution, tmp_path / name)
        assert load(tmp_path / name).to_dict("list") == expected.to_dict("list")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda folder: read(folder / "absent.csv"), "cannot read .*absent.csv"),
        (lambda folder: read(folder / "absent.mdpkit"), "cannot read .*absent.mdpkit"),
        (lambda folder: read(folder), "cannot read"),
        (lambda folder: read(folder / "m.lab"), "the .tra file beside it"),
        (lambda folder: read(folder / "m.tra", sheet="x"), "sheet option does not apply"),
        (lambda folder: read(folder / "m.tra", time="fast"), "time must be"),
        (lambda folder: write(pd.DataFrame(), folder / "r.doc"), "must end in one of"),
        (lambda folder: write(pd.DataFrame(), folder / "r.mdpkit"), "not DataFrame"),
        (lambda folder: write(3, folder / "r.csv"), "cannot write int"),
    ],
)
def test_wrong_calls(tmp_path, call, message):
    with pytest.raises(mk.ModelError, match=message):
        call(tmp_path)
    assert not list(tmp_path.iterdir())


def test_reading_text_loads_no_heavy_library(saved):
    path = saved("from,to,p\na,a,1")
    heavy = "{'pandas', 'openpyxl', 'python_calamine', 'gymnasium'}"
    code = f"import sys, mdpkit.io; mdpkit.io.read(sys.argv[1]); print(*{heavy} & set(sys.modules))"
    assert not subprocess.run([sys.executable, "-c", code, path], capture_output=True, check=True).stdout.strip()


def damaged(data, random):
    start = random.integers(len(data))
    match random.integers(4):
        case 0:
            return data[:start]
        case 1:
            return data[:start] + data[start + random.integers(1, 9) :]
        case 2:
            return data[:start] + bytes([data[start] ^ 1 << random.integers(8)]) + data[start + 1 :]
    return data[:start] + bytes(random.choice(list(b'09-.e,:" \n#/'), 2).tolist()) + data[start:]


@pytest.mark.parametrize("suffix", [".mdpkit", ".xlsx", ".csv", ".json", ".tra", ".sta", ".lab", ".trew"])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_damaged_file_gives_a_valid_model_or_a_clear_error(tmp_path, random_model, suffix):
    model, random = random_model(0), np.random.default_rng(0)
    path = tmp_path / f"m{'.tra' if suffix in ('.sta', '.lab', '.trew') else suffix}"
    write(model, path)
    victim, refusals = path.with_suffix(suffix), []
    whole = victim.read_bytes()
    for _ in range(100):
        victim.write_bytes(damaged(whole, random))
        try:
            back = read(path)
        except mk.ModelError as error:
            refusals.append(str(error))
            continue
        totals = np.column_stack([matrix.sum(axis=1) for matrix in back.transitions])
        np.testing.assert_allclose(totals, back.allowed)
        if suffix in (".mdpkit", ".xlsx"):  # these carry checksums
            np.testing.assert_array_equal(back.rewards, model.rewards)
    assert refusals
    assert all(str(tmp_path) in message for message in refusals)
