import pytest

from mdpkit.io.tables.numbers import NumberReader


def read(text, *others, decimal=None, point_is_usual=False):
    return NumberReader(decimal, lambda: [text, *others], point_is_usual).read(text)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2.5", 2.5), ("2,5", 2.5), (".5", 0.5), ("+3", 3), ("1E-3", 0.001), ("2,5e3", 2500), ("0,125", 0.125),
        ("1,234.5", 1234.5), ("1.234,5", 1234.5), ("1 234,5", 1234.5), ("1\u202f234", 1234), ("1'234.50", 1234.5),
        ("1,234,567", 1234567), ("1.234.567", 1234567), ("12,34,567", 1234567), ("10.1%", 0.101), ("7,5 %", 0.075),
        ("$50", 50), ("-$50", -50), ("$-50", -50), ("50,00 €", 50), ("EUR 50", 50), ("R$ 5", 5), ("(50)", -50),
        ("$ (1,200.00)", -1200), ("50-", -50), ("\u221250", -50), ("1/3", 1 / 3), ("'12", 12), ("\uff11\uff12", 12),
    ],
)  # fmt: skip
def test_number_forms(text, value):
    assert read(text) == value


@pytest.mark.parametrize(
    "text",
    [
        "abc",
        "NaN",
        "inf",
        "1e999",
        "1_000",
        "1,2,3",
        "1.2.3",
        "12 34",
        "5k",
        "--5",
        "(-5)",
        "(5",
        "1/0",
        "-",
        "10²",
        ".",
    ],
)
def test_what_is_no_number_is_refused(text):
    with pytest.raises(ValueError, match=r"not a (finite )?number"):
        read(text)


def test_other_cells_settle_a_mark_with_three_digits():
    assert read("1,500", "0.1") == read("1.500", "0,1") == read("1,500", "2,000,000") == 1500
    assert read("1,500", "0,1") == read("1.500", "0.1") == read("1.500", point_is_usual=True) == 1.5
    assert read("1,500", decimal=".") == 1500


@pytest.mark.parametrize("cells", [["1,500"], ["1.500", "7"], ["$1,500", "0,1", "0.2"]])
def test_a_mark_that_nothing_settles_is_refused(cells):
    with pytest.raises(ValueError, match=r"could be .* decimal option"):
        read(*cells)


def test_a_named_mark_is_enforced():
    with pytest.raises(ValueError, match="decimal mark ','"):
        read("2.5", decimal=",")


def test_currencies_do_not_mix():
    reader = NumberReader(None, list, True)
    reader.read("$5")
    with pytest.raises(ValueError, match="other cells are in"):
        reader.read("5 €")
