"""Controls and plain tables."""

import numpy as np
import pandas as pd
import pytest
from table_samples import tidy_table, workbook

from popcube.errors import InputError
from popcube.tables.cubes import read_counts
from popcube.tables.side_tables import read_frame


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        return tmp_path / "t.csv"

    return write


def rows(frame):
    return [list(frame), *frame.values.tolist()]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("year,population\n2030,2000\n", [["year", "population"], [2030, 2000]]),
        ("Year;Population\n2030;1,5\n2040;2\n", [["year", "population"], [2030, 1.5], [2040, 2]]),
        ("area,population\n01,5\n", [["area", "population"], ["01", 5]]),
        (
            "area,year,population\n1,2030,2040\n",
            [["year", "area", "population"], [2030, "1", 2040]],
        ),
        (
            "county,2030,2040\nA,5,6\n",
            [["year", "area", "population"], [2030, "A", 5], [2040, "A", 6]],
        ),
        (
            "year,H,M\n2030,5,6\n",
            [["year", "sex", "population"], [2030, "male", 5], [2030, "female", 6]],
        ),
        (
            "area,population\nA,100\nB,200\nC,300\nTotal,600\n",
            [["area", "population"], ["A", 100], ["B", 200], ["C", 300]],
        ),
        ("area,population\nA,100\nTotal,600\n", [["area", "population"], ["A", 100], [None, 600]]),
        ("area,population\nA,12.125\nB,7\n", [["area", "population"], ["A", 12.125], ["B", 7]]),
        ("area;population\nA;12.125\nB;7\n", [["area", "population"], ["A", 12125], ["B", 7]]),
    ],
)
def test_controls(file, text, expected):
    assert rows(read_counts(file(text))) == expected


def test_one_table_may_mix_kinds_by_blank_cells(file):
    text = "area,year,sex,age,population\nP1,2030,,,70.5\n"
    text += ",2030,male,0-4,20\n,2030,male,5+,30\n,2030,female,,60\n"
    assert rows(read_counts(file(text)))[1:] == [
        [2030, "P1", None, None, 70.5],
        [2030, None, "male", "0-4", 20],
        [2030, None, "male", "5+", 30],
        [2030, None, "female", None, 60],
    ]


def test_blank_areas_in_turn_are_the_whole_country(file):
    text = "year,area,population\n2030,P1,7\n2030,,20\n2040,P1,8\n2040,,22\n"
    assert read_counts(file(text)).area.tolist() == ["P1", None, "P1", None]


def test_labels_on_first_rows_are_carried_down(file):
    text = "area,year,population\nP1,2030,7\n,2040,8\nP2,2030,9\n,2040,11\n"
    assert read_counts(file(text)).area.tolist() == ["P1", "P1", "P2", "P2"]


def test_rows_that_only_repeat_a_sum_are_set_aside(file):
    text = "age,male,female,total\n0-4,1,2,3\n5-9,3,4,7\n0-9,4,6,10\n10+,5,6,11\nAll ages,9,12,21\n"
    frame = read_counts(file(text), year=2030)
    assert len(frame) == 6
    assert frame.population.sum() == 21


def test_a_full_table_is_unchanged():
    table = tidy_table()
    assert rows(read_counts(table)[list(table)]) == rows(table)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("area,year,population\nA,2030,\nB,2030,5\n", "row 2, column C: the count is blank"),
        ("area,population\nA,1\nB,\nC,5\n", "row 3, column B: the count is blank"),
        ("area,population\nA,x1\nB,4\nC,5\n", "row 2, column B: 'x1' is not a number"),
        ("area,year,population\nA,2030,4\nA,2030,5\n", "given twice"),
        ("area,year,population\nA,2030,-4\n", "negative"),
        ("area\tpopulation\nA\t1.250\nB\t2.500\n", "give decimal = MARK"),
    ],
)
def test_bad_controls_are_refused(file, text, message):
    with pytest.raises(InputError, match=message):
        read_counts(file(text))


@pytest.mark.parametrize(
    "text",
    [
        "old,new,weight\n01,Aé,0.5\n02,NA,\n",
        "\ufeffOLD ; New ; Weight\r\n01 ; Aé ; 0,5\r\n\r\n02 ; NA ;\r\n",
        "Links, 2019\n\nold\tnew\tweight\n\t\t(share)\n01\tAé\t5e-1\n02\tNA\n\nSource: office\n",
        'old,new,weight,\n="01", "Aé",0.50,\n02,NA,,\nTotal,,0.5,\n',
    ],
)
def test_frames_in_many_spellings(file, text):
    frame = read_frame(file(text), required=["old", "new"], numeric=["weight", "absent"])
    assert rows(frame[["old", "new"]]) == [["old", "new"], ["01", "Aé"], ["02", "NA"]]
    np.testing.assert_array_equal(frame.weight, [0.5, np.nan])


def test_a_dataframe_passes_the_same_checks():
    frame = pd.DataFrame({"Code": [1.0, None], "Rate": [1.234, -2], "Mixed": ["a", 3]})
    assert rows(read_frame(frame, numeric=["rate"])) == [
        ["code", "rate", "mixed"],
        ["1", 1.234, "a"],
        ["", -2, "3"],
    ]
    with pytest.raises(InputError, match="'a' is not a number"):
        read_frame(frame, numeric=["mixed"])


def test_the_sheet_with_the_columns_is_found(tmp_path):
    sheets = {"Notes": [["About", "this"]], "Data": [["old", "weight"], ["01", 1.125]]}
    book = workbook(tmp_path / "t.xlsx", sheets)
    assert rows(read_frame(book, numeric=["weight"]))[1] == ["01", 1.125]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("olds,new\na,b\n", "Rename olds to old"),
        ("old,old\na,b\n", "two columns"),
        ("old,new\n", "no rows"),
        ("old,new\na,b\nc,d,e\nf,g\n", "row 3: the row has more cells"),
        ('old,new\na,"b\nc,d\ne,f\n', "row 2: a quotation mark is never closed"),
    ],
)
def test_bad_frames_are_refused(file, text, message):
    with pytest.raises(InputError, match=message):
        read_frame(file(text), required=["old"])
