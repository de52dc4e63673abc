import datetime
import gzip
import json
import lzma

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mdpkit.errors import ModelError
from mdpkit.io import limits
from mdpkit.io.tables.cells import clean
from mdpkit.io.tables.headers import Headers
from mdpkit.io.tables.reader import read_table
from mdpkit.io.tables.writer import write_table
from mdpkit.states.spelling import as_text

HEADERS = Headers({"name": [], "unit_price": ["p"], "share": []})
TEXT = "name,unit_price,share\nZürich,1200.5,0.25\nNA,3,0.5\n007,-4,1\n"
CONTENT = (["Zürich", "NA", "007"], [1200.5, 3, -4], [0.25, 0.5, 1])
ROWS = [["name", "unit_price", "share"], *map(list, zip(*CONTENT, strict=True))]


def content(source, **options):
    table = read_table(source, HEADERS, **options)
    table.check_columns([["name"], ["unit_price"]], ["share"])
    names, numbers = table.columns["name"], table.numbers(["unit_price", "share"])
    return [as_text(names.values[code]) for code in names.codes], *(column.tolist() for column in numbers.values())


@pytest.fixture
def workbook(tmp_path):
    def save(rows=ROWS, change=lambda sheet: None):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        change(book.active)
        book.save(tmp_path / "t.xlsx")
        return tmp_path / "t.xlsx"

    return save


FORMS = {
    **{name: TEXT.encode(name) for name in ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]},
    **{f"ends {end!r}": TEXT.replace("\n", end) for end in ["\r\n", "\r", "\r\r\n", "\n\n", "\n,,\n", ",\n"]},
    **{f"separator {mark!r}": TEXT.replace(",", mark) for mark in [";", "\t", "|", " , ", "   "]},
    "gzip": gzip.compress(TEXT.encode(), mtime=0),
    "xz": lzma.compress(TEXT.encode()),
    "declared": "sep=:\n" + TEXT.replace(",", ":"),
    "titles": 'The "big list, by name\n\nmade; today\n' + TEXT + "# the end, really\n\x1a",
    "joined": TEXT.replace("NA,", "\ufeffname,unit_price,share\nNA,"),
    "fenced": f"```csv\n{TEXT}```\n",
    "full width": TEXT.replace("0.25", "\uff10\uff0e\uff12\uff15"),
    "decomposed": TEXT.replace("ü", "u\u0308"),
    "german": "Share (%);NAME; Unit Price [€]\n25;Zürich;1.200,50 €\n50 %;NA;3\n100;007;\u22124",
    "american": 'name,p,share\n"Zürich" , "$1,200.50" ,25%\nNA,$3,1/2\n="007",($4),1',
    "json": json.dumps([dict(zip(ROWS[0], row, strict=True)) for row in ROWS[1:]]),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_table(saved, form):
    assert content(saved(FORMS[form])) == CONTENT


def test_a_western_code_page_is_read_and_said(saved):
    with pytest.warns(UserWarning, match="line 2.*cp1252.*Zürich"):
        assert content(saved(TEXT.encode("cp1252"))) == CONTENT


@pytest.mark.parametrize(("name", "encoding"), [("Москва", "cp1251"), ("Wrocław", "cp1250"), ("東京", "cp932")])
def test_other_code_pages_must_be_named(saved, name, encoding):
    path = saved(TEXT.replace("Zürich", name).encode(encoding))
    with pytest.raises(ModelError, match=r"line 2.*encoding option"):
        content(path)
    assert content(path, encoding=encoding)[0][0] == name


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("", "is empty"),
        ("name,p\n", "no rows"),
        ("1,2\n3,4\n", "no header"),
        ("name,share\nx,1", "no column for unit_price"),
        ("name,unit_prize\nx,1", "'unit_prize'; did you mean 'unit_price'"),
        ("name,p,sahre\nx,1,2", "did you mean 'share'"),
        ("name,p,unit price\nx,1,2", "both give unit_price"),
        ("title\nname,P\n\nx,1\ny,two", r"t.csv, row 5, column 'P': 'two' is not a number"),
        ("name;p\nx;1.500", "row 2.*could be 1.5 or 1500"),
        ("name,p\nx,2,5", "row 2: 3 cells under a header of 2"),
        ("name,p,note\nx,2,5,", "row 2: 4 cells"),
        ("name,p,\nx,2,5,", "row 2: 4 cells"),
        ('name,p\n"x,1\ny,2', "row 2: a quotation mark"),
        ("name,p (k€)\nx,2", "is scaled"),
        ('[{"name": "x", "p": 1, "p": 2}]', "repeated"),
        ('[{"name": "x", "p": NaN}]', "not a finite number"),
        ('[{"name": "x", "p": true}]', "not a number"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "binary data"),
        (b"\xd0\xcf\x11\xe0" + bytes(50), "old .xls"),
        (TEXT.encode() + b"\xe9,1,1", "line 5: byte 0xe9 is not UTF-8"),
        (b"PK\x03\x04" + bytes(50), "not an xlsx workbook"),
        (gzip.compress(TEXT.encode(), mtime=0)[:-9], "cut short"),
    ],
)
def test_bad_files_name_the_place_and_cause(saved, data, message):
    with pytest.raises(ModelError, match=message):
        content(saved(data))


@pytest.mark.parametrize(("unit", "limit"), [("bytes of text", 500), ("rows", 50), ("columns", 2), ("cells", 200)])
def test_limits_hold_after_unpacking(saved, monkeypatch, unit, limit):
    monkeypatch.setitem(limits.LIMITS, unit, limit)
    with pytest.raises(ModelError, match=f"{unit} is past the limit"):
        content(saved(gzip.compress((TEXT * 30).encode())))


def test_dataframes_with_any_index():
    frame = pd.DataFrame(ROWS[1:], columns=ROWS[0])
    assert content(frame) == content(frame.set_index("name")) == content(frame.convert_dtypes()) == CONTENT


def test_workbook_with_a_title_a_margin_and_a_cover_sheet(workbook):
    rows = [["Prices"], [], *([None, *row] for row in ROWS)]
    assert content(workbook(rows, lambda sheet: sheet.parent.create_sheet("About", 0).append(["name"]))) == CONTENT


def test_one_of_two_sheets_must_be_chosen(workbook):
    path = workbook(change=lambda sheet: sheet.parent.copy_worksheet(sheet).cell(2, 2, 9))
    with pytest.raises(ModelError, match="sheet option"):
        content(path)
    with pytest.raises(ModelError, match="did you mean 'Sheet Copy'"):
        content(path, sheet="Sheet copy")
    assert content(path, sheet="Sheet Copy")[1] == [9, 3, -4]


def test_a_merged_cell_counts_in_each_of_its_rows(workbook):
    assert content(workbook(change=lambda sheet: sheet.merge_cells("B2:B3")))[1] == [1200.5, 1200.5, -4]


@pytest.mark.parametrize(
    ("value", "message"),
    [("#DIV/0!", "error #DIV/0!"), ("=1+1", "never calculated"), (datetime.date(2024, 1, 2), "2024"), (True, "TRUE")],
)
def test_cells_without_a_number_are_not_taken_as_blank(workbook, value, message):
    with pytest.raises(ModelError, match=f"sheet 'Sheet', row 3, column 'share': .*{message}"):
        content(workbook(change=lambda sheet: sheet.cell(3, 3, value)))


def test_a_percent_header_over_small_numbers_is_ambiguous(workbook):
    header = ["name", "p", "share %"]
    assert content(workbook([header, ["a", 0, 99], ["b", 0, 1]]))[2] == [0.99, 0.01]
    with pytest.raises(ModelError, match="shares or percentages"):
        content(workbook([header, *ROWS[1:]]))


def test_a_stray_far_cell_is_refused_without_allocating(workbook):
    with pytest.raises(ModelError, match="workbook cells is past the limit"):
        content(workbook(change=lambda sheet: sheet.cell(1_048_576, 16_384, 1)))


def test_formulas_stay_text(tmp_path):
    labels = ["=1+1", "+A1", "-x", "@SUM(A1)", "#N/A", "'=2", "<b>"]
    frame = pd.DataFrame({"name": labels, "p": -1.125, "=note": "x"})
    write_table(frame, tmp_path / "t.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "t.xlsx").active
    assert [(cell.value, cell.data_type) for cell in sheet["A"][1:]] == [(label, "s") for label in labels]
    assert (sheet["C1"].data_type, sheet["B2"].value) == ("s", -1.125)
    write_table(frame, tmp_path / "t.csv")
    lines = (tmp_path / "t.csv").read_text().splitlines()
    assert lines[0] == "name,p,'=note"
    assert not any(line.startswith(tuple("=+-@")) for line in lines)
    write_table(frame, tmp_path / "t.tsv")
    assert content(tmp_path / "t.csv") == content(tmp_path / "t.tsv") == (labels, [-1.125] * 7)


LABELS = st.text("ab7 ,;\"'=+-@#\t\n\x01é漢_x0", min_size=1, max_size=8).filter(lambda text: clean(text, False) == text)


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".xlsx", ".json"])
@settings(derandomize=True, deadline=None, max_examples=40)
@given(rows=st.lists(st.tuples(LABELS, st.floats(-1e300, 1e300)), min_size=1, max_size=6))
def test_text_and_numbers_survive_a_round_trip(tmp_path_factory, suffix, rows):
    path = tmp_path_factory.getbasetemp() / f"trip{suffix}"
    write_table(pd.DataFrame(rows, columns=["name", "p"]), path)
    assert content(path) == tuple(map(list, zip(*rows, strict=True)))


def test_long_tables_keep_their_rows_and_row_numbers(saved):
    text = "name,p\r\n" + "".join(f'"{"x" * 200}\r\n{row}",{row}\r\n' for row in range(6000))
    assert content(saved(text))[1] == list(range(6000))
    with pytest.raises(ModelError, match="row 6002"):
        content(saved(text + "y,1,2"))
