import zipfile

import numpy as np
import pandas as pd
import pytest
import xlsxwriter
from numpy.testing import assert_array_equal
from openpyxl import Workbook

from bmp_cli import InputError, load
from bmp_cli.cli import main
from bmp_cli.files import read_array

from ..helpers import list_arrays

ROWS = [["% fat", "age", "price"], [0.1, 30, 1 / 4], [2.5, 41, -7], [1e-9, 52, 9]]


def book(**sheets):
    workbook = Workbook()  # its first sheet stays empty
    for name, rows in sheets.items():
        sheet = workbook.create_sheet(name)
        for row in rows:
            sheet.append(row)
    workbook.save("b.xlsx")


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("margin", [[], [None]])
def test_a_title_blank_rows_and_a_margin_are_passed_over(margin):
    rows = [["Survey of 2020"], [], *ROWS[:2], [], *ROWS[2:]]
    book(data=[[*margin, *row] for row in rows])
    loaded = read_array("b.xlsx")
    assert loaded.columns == tuple(ROWS[0])
    assert_array_equal(loaded.array, ROWS[1:])


def test_sheets_and_columns_are_named():
    book(train=ROWS, test=[["age", "size"], [1, 2], [3, 4]])
    assert "read the sheet 'train'" in read_array("b.xlsx").notes[0]
    assert_array_equal(load("b.xlsx:test"), [[1, 2], [3, 4]])
    assert_array_equal(load("b.xlsx:test:age"), [1, 3])
    assert_array_equal(load("b.xlsx:size"), [2, 4])
    assert_array_equal(load("b.xlsx:train", drop="% fat,price"), [[30], [41], [52]])
    assert "test:size" in [entry.name for entry in list_arrays("b.xlsx")]
    with pytest.raises(InputError, match=r"as in b\.xlsx:train:age"):
        load("b.xlsx:age")
    with pytest.raises(InputError, match="no sheet or column named 'tset'"):
        load("b.xlsx:tset")


@pytest.mark.parametrize(("A", "y"), [("", ":price"), (":a", ":price"), (":a", ":a:price")])
def test_y_is_left_out_of_its_own_sheet(A, y):
    rows = [["u", "price", "v"], [1, 2, 0], [3, 6, 1], [2, 4, 5]]
    book(a=rows, b=ROWS)
    assert main(f"solve --A b.xlsx{A} --y b.xlsx{y} --sparsity 1 --out c.npy".split()) == 0
    assert np.load("c.npy") == pytest.approx([2, 0])


def test_a_bad_cell_is_named_by_its_row():
    book(data=[["Title"], [], *ROWS, [1, "old", 2]])
    with pytest.raises(InputError, match="sheet 'data': line 7, column 'age': 'old'"):
        load("b.xlsx")


def test_an_archive_that_expands_too_far_is_refused():
    book(data=ROWS)
    with zipfile.ZipFile("b.xlsx", "a", zipfile.ZIP_DEFLATED) as zipped:
        zipped.writestr("xl/padding.xml", bytes(48 * 2**20))
    with pytest.raises(InputError, match="unpacks to over 200 times"):
        load("b.xlsx")


def test_a_stray_cell_in_a_far_corner_is_refused():
    workbook = Workbook()
    workbook.active["A1"] = workbook.active["XFD9000"] = 1
    workbook.save("b.xlsx")
    with pytest.raises(InputError, match=r"Cell limit|memory"):
        load("b.xlsx")


def test_a_workbook_may_start_with_any_member():
    book(data=ROWS)
    with zipfile.ZipFile("b.xlsx") as source, zipfile.ZipFile("c.xlsx", "w") as copy:
        copy.writestr("customXml/item1.xml", "<a/>")
        for name in source.namelist():
            copy.writestr(name, source.read(name))
    assert_array_equal(load("c.xlsx"), ROWS[1:])


def test_an_npz_with_a_name_like_a_workbooks_stays_one():
    np.savez("a.npz", **{"xl/y": [1.0, 2.0]})
    assert_array_equal(load("a.npz"), [1, 2])


def test_formulas_with_no_saved_value_are_noted():
    book(data=[[at + 0.5, at * at, f"=A{at}*B{at}"] for at in range(1, 5)])
    [note] = read_array("b.xlsx").notes
    assert "no saved value" in note


@pytest.mark.parametrize("first", [[["Notes"], ["Made in May"]], [["u", "v"], [1, 2], [3, 5]]])
def test_a_and_y_come_from_one_sheet(first, capsys):
    book(notes=first, data=[["u", "price"], [1, 2], [3, 6], [2, 4]])
    assert main(["solve", "--A", "b.xlsx", "--y", "b.xlsx:price", "--sparsity", "1"]) == 0
    assert np.load("b.price.coef.npy") == pytest.approx([2])
    assert "read the sheet 'data'" in capsys.readouterr().err


def test_the_zeros_that_xlsxwriter_saves_for_formulas_are_no_values():
    with xlsxwriter.Workbook("b.xlsx") as workbook:
        sheet = workbook.add_worksheet()
        for at, row in enumerate([["a", "b"], [0, "=A2+1"], [4, 5]]):
            sheet.write_row(at, 0, row)
    assert_array_equal(read_array("b.xlsx:a").array, [0, 4])
    with pytest.raises(InputError, match="line 2, column 'b': the value is missing"):
        load("b.xlsx")


@pytest.mark.parametrize("decimal", [None, "comma"])
def test_cells_of_text_may_have_a_decimal_comma(decimal):
    book(data=[["a", "b"], ["1,5", 2.25], ["3,125", 1234.5]])
    assert_array_equal(load("b.xlsx", decimal=decimal), [[1.5, 2.25], [3.125, 1234.5]])


def test_strict_open_xml():
    book(data=ROWS)
    usual, strict = b"schemas.openxmlformats.org/%s/2006", b"purl.oclc.org/ooxml/%s"
    with zipfile.ZipFile("b.xlsx") as source, zipfile.ZipFile("c.xlsx", "w") as copy:
        for name in source.namelist():
            part = source.read(name)
            for kind in (b"spreadsheetml", b"officeDocument"):
                part = part.replace(usual % kind, strict % kind)
            copy.writestr(name, part)
    assert_array_equal(load("c.xlsx"), ROWS[1:])


def test_open_document():
    pd.DataFrame(ROWS[1:], columns=ROWS[0]).to_excel("b.ods", index=False)
    assert_array_equal(load("b.ods"), ROWS[1:])
