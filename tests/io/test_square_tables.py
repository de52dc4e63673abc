import numpy as np
import openpyxl
import pandas as pd
import pytest

import mdpkit as mk

pytestmark = pytest.mark.filterwarnings("error")
RATINGS = np.array([[0.85, 0.14, 0.01], [0.1, 0.8, 0.1], [0, 0, 1]])
BODY = "A+,0.85,0.14,0.01\nA,0.1,0.8,0.1\nD,0,0,1\n"
BARE = "0.85,0.14,0.01\n0.1,0.8,0.1\n0,0,1\n"
NAMES, NUMBERS = ["A+", "A", "D"], [0, 1, 2]


def numbered(*labels):
    return "".join(f"{label},{line}\n" for label, line in zip(labels, BARE.split(), strict=True))


@pytest.fixture
def workbook(tmp_path):
    def save(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "t.xlsx")
        return tmp_path / "t.xlsx"

    return save


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        (",A+,A,D\n" + BODY, NAMES),
        ("From/To,A+,A,D\n" + BODY, NAMES),
        ("state,A+,A,D\n" + BODY, NAMES),
        ('"A+","A","D"\n' + BODY, NAMES),
        (BODY, NAMES),
        ("A+,A,D\n" + BARE, NAMES),
        (BARE, NUMBERS),
        ("Ratings\n\n" + BARE + "\nSource: our own\n", NUMBERS),
        (BARE.replace(",", " "), NUMBERS),
        (BARE.replace(",", ";").replace(".", ","), NUMBERS),
        (BARE.replace(",", "\t").replace(".", ","), NUMBERS),
        ("0,1,2\n" + BARE, NUMBERS),
        (",0,1,2\n" + numbered(0, 1, 2), NUMBERS),
        (",1,2,3\n" + numbered(1, 2, 3), [1, 2, 3]),
        ("1,2,3\n" + numbered(1, 2, 3), [1, 2, 3]),
        (numbered(1, 2, 3), [1, 2, 3]),
        ("stock,10,20,50\n" + numbered(10, 20, 50), [10, 20, 50]),
        (",V1,V2,V3\n" + numbered(1, 2, 3), [1, 2, 3]),
        (",to a,to b,to c\n" + numbered("from a", "from b", "from c"), ["from a", "from b", "from c"]),
        (",S,I,R\n" + numbered(*"SIR"), list("SIR")),
        ("S,I,R\n" + BARE, list("SIR")),
        (",i,j,p\n" + numbered(*"ijp"), list("ijp")),
        (",none,some,all\n" + numbered("none", "some", "all"), ["none", "some", "all"]),
        ("D,A,A+,\n0.01,0.14,0.85,A+\n0.1,0.8,0.1,A\n1,0,0,D\n", NAMES),
        (",D,A+,A\nA+,0.01,0.85,0.14\nA,0.1,0.1,0.8\nD,1,0,0\n", NAMES),
        ("Ratings, 2024\n\n# one year\n,A+,A,D\n" + BODY + "\nSource: our own\n", NAMES),
        (",A+,A,D\nA+,85,14,1\nA,10,80,10\nD,-,,100\n", NAMES),
        (";A+;A;D\r\nA+;85,0 %;14 %;1%\r\nA;10%;80%;10%\r\nD;0;0;100%\r\n", NAMES),
        (",A+,A,D,Total\nA+,.85,.14,.01,1\nA,.1,.8,.1,1\nD,0,0,1,1\nTotal,.95,.94,1.11,3\n", NAMES),
        (",A+,A,D,note\nA+,17/20,7/50,1/100,best\nA,.1,.8,.1,\nD,0,0,1,default\n", NAMES),
        (",,To,,\n,,A+,A,D\nFrom,A+,.85,.14,.01\n,A,.1,.8,.1\n,D,0,0,1\n", NAMES),
        (",state,A+,A,D\n0,A+,.85,.14,.01\n1,A,.1,.8,.1\n2,D,0,0,1\n", NAMES),
        ("     A+    A    D\nA+ 0.85 0.14 0.01\nA  0.10 0.80 0.10\nD  0.00 0.00 1.00\n", NAMES),
        ("| |A+|A|D|\n|---|---|---|---|\n|A+|.85|.14|.01|\n|A|.1|.8|.1|\n|D|0|0|1|\n", NAMES),
        (str(RATINGS.tolist()), NUMBERS),
    ],
)
def test_a_square_table_however_it_is_laid_out(saved, text, labels):
    chain = mk.read(saved(text))
    assert list(chain.states) == labels
    np.testing.assert_allclose(chain.matrix.toarray(), RATINGS, rtol=1e-14)
    assert chain.transient(2, labels[0])[2] == pytest.approx(0.0325)


@pytest.mark.parametrize("seed", range(20))
def test_zeros_and_ones_are_not_taken_for_labels(saved, seed):
    size = 1 + seed % 4
    matrix = np.eye(size, dtype=int)[np.random.default_rng(seed).integers(size, size=size)]
    frame = pd.DataFrame(matrix)
    texts = [frame.to_csv(index=False, header=False), frame.to_csv()] + [frame.to_csv(index=False)] * (size > 1)
    for text in texts:
        assert (mk.read(saved(text)).matrix.toarray() == matrix).all(), text
    assert (mk.read(frame).matrix.toarray() == matrix).all()


def test_frames_and_workbooks(tmp_path):
    frame = pd.DataFrame(RATINGS, index=NAMES, columns=NAMES)[["D", "A+", "A"]]
    frame.to_excel(tmp_path / "t.xlsx", startrow=2, startcol=3)
    for source in (frame, frame.reset_index(), tmp_path / "t.xlsx"):
        assert (mk.read(source).matrix.toarray() == RATINGS).all()


def test_a_blank_first_cell_may_be_a_zero(saved):
    assert mk.read(saved(",1,0\n0.25,0.5,0.25\n0,0.3,0.7\n")).matrix.toarray()[0].tolist() == [0, 1, 0]


def test_rates(saved):
    for text, options in [
        (",up,down\nup,-1,1\ndown,9,-9\n", {}),
        (",up,down\nup,,1\ndown,9,\n", {"time": "continuous"}),
        ("-1.01,1\n9,-9\n", {"normalize": True}),
    ]:
        assert mk.read(saved(text), **options).stationary() == pytest.approx([0.9, 0.1])


def test_counts_with_margins_and_a_state_without_a_row(saved):
    table = pd.crosstab(pd.Series(["aisle", "aisle", "door"]), pd.Series(["aisle", "till", "aisle"]), margins=True)
    with pytest.warns(UserWarning, match="'till' has no row"):
        chain = mk.read(saved(table.to_csv()), normalize=True)
    assert dict(zip(chain.states, chain.hitting_times("till"), strict=True)) == {"aisle": 2, "door": 3, "till": 0}


def test_a_column_of_rewards(saved):
    assert mk.read(saved(",dry,wet,reward\ndry,.9,.1,4\nwet,.3,.7,8\n")).steady_state().gain == pytest.approx(5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",a,b\na,9,1\nb,3,4\n", r"row 2 \(state 'a'\).*counts, the normalize option"),
        (",a,b\na,.5,.5\nb,.333,.666\n", r"row 3.*rounded, the normalize option"),
        (",a,b\na,.9,.11\nb,.1,.89\n", "columns sum to 1, so transpose"),
        (",a,b\na,0,1.5\nb,9,0\n", "time option"),
        (",a,b\na,.9,.1\nb,x,.7\n", "row 3, column 2: 'x' is not a number"),
        (",a,b\na,1.1,-.1\nb,.3,.7\n", "row 2, column 3: -0.1 is negative"),
        (",a,b\na,-2,1\nb,3,-3\n", "row 2.*diagonal is -2"),
        (",a,b\na,.9,.1\na,.3,.7\nb,0,1\n", "2 rows labelled 'a'"),
        (",x,y\na,.9,.1\nb,.3,.7\n", "different states"),
        (",a,b\na,.9,.1,4\nb,.3,.7\n", "row 2, column 4"),
        (".5,.5,0\n.2,.3,.5\n", "2 rows and 3 columns"),
        (",1,2\n1,,3\n2,3,\n", "write a word here"),
        pytest.param("0.5,0.5\n" * 6000, "past the limit", id="long"),
    ],
)
def test_a_bad_table_is_refused_with_the_place_and_the_remedy(saved, text, message):
    with pytest.raises(mk.ModelError, match=message):
        mk.read(saved(text))


def test_a_row_that_is_cut_short(saved):
    with pytest.warns(UserWarning, match="row 4: fewer cells"):
        mk.read(saved(",a,b,c\na,0,1,2\nb,1,0,2\nc,1"), time="continuous")


STAY = [[None, "low", "high"], ["low", 1, 0], ["high", 0, 1]]
MOVE = [[None, "high", "low"], ["high", 1, 0], ["low", 1, 0]]


@pytest.mark.parametrize(
    "rewards",
    [
        [["state", "stay", "move"], ["low", 1, -1], ["high", 2, 0]],
        [["Rewards a step"], [], [None, "Move", "Stay"], ["high", 0, 2], ["low", -1, 1]],
        [[None, "low", "high"], ["move", -1, 0], ["stay", 1, 2]],
        [["stay", "move"], [1, -1], [2, 0]],
        [[1, -1], [2, 0]],
        [
            ["state", "action", "reward"],
            ["low", "stay", 1],
            ["low", "move", -1],
            ["high", "stay", 2],
            ["high", "move", 0],
        ],
    ],
)
def test_a_sheet_for_each_action(workbook, rewards):
    model = mk.read(workbook(about=[["A machine"]], stay=STAY, move=MOVE, Rewards=rewards))
    solution = mk.solve(model, mk.Discounted(0.9))
    assert (solution.action("low"), solution.action("high")) == ("move", "stay")
    assert solution.values == pytest.approx([17, 20])


def test_costs_by_state_and_an_action_that_is_ruled_out(workbook):
    move = [[None, "low", "high"], ["low"], ["high", 1, 0]]
    model = mk.read(workbook(stay=STAY, move=move, costs=[["state", "cost"], ["high", 5], ["low", 2]]))
    assert model.allowed.tolist() == [[True, False], [True, True]]
    assert mk.solve(model).gain == pytest.approx(2)


@pytest.mark.parametrize(
    ("sheets", "message"),
    [
        ({}, "choose one with the sheet option, or add a sheet named 'rewards'"),
        ({"rewards": [[None, "stay", "move"], ["low", 1, None], ["high", 2, 0]]}, "action 'move' in state 'low'"),
        ({"rewards": [[None, "stay", "move"], ["lwo", 1, 1], ["high", 2, 0]]}, "unknown state 'lwo'"),
        ({"rewards": [[None, "stay", "move", "jump"], ["low", 1, 1, 1], ["high", 2, 0, 1]]}, "unknown action 'jump'"),
        ({"rewards": [[None, "stay", "mvoe"], ["low", 1, 1], ["high", 2, 0]]}, "a column for each of the sheets"),
        ({"rewards": [[None, "stay"], ["low", 1], ["high", 2]]}, "a column for each of the sheets"),
    ],
)
def test_a_bad_workbook(workbook, sheets, message):
    with pytest.raises(mk.ModelError, match=message):
        mk.read(workbook(stay=STAY, move=MOVE, **sheets))


def test_a_list_of_transitions_takes_other_tools_header_and_counts(saved):
    text = "idstatefrom,idaction,idstateto,probability,reward\n0,0,0,5,1\n0,1,1,2,-1\n1,0,1,7,2\n"
    assert mk.solve(mk.read(saved(text), normalize=True), mk.Discounted(0.9)).values == pytest.approx([17, 20])
