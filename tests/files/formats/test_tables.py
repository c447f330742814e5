import bz2
import gzip
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest

from bmp_cli import InputError, load

from ..helpers import assert_reads, assert_refused

VALUES = np.array([[1.5, -2, 1234.5], [0.25, 7, -3], [4, 0, 2608]])
ROWS = "1.5,-2,1234.5\n0.25,7,-3\n4,0,2608\n"
NAMED = f"a,b,c\n{ROWS}"
EUROPEAN = NAMED.replace(",", ";").replace(".", ",")

WITHOUT_NAMES = {
    "plain": ROWS,
    "byte order mark": f"\ufeff{ROWS}",
    "no last line end": ROWS.strip(),
    "aligned": "  1.5  -2\t1234.5\n 0.25   7      -3 \n    4   0    2608\n",
    "padded title": f"Report,,\n,,\n{ROWS}",
    "comments": f"# Source: here\n% 12\n{ROWS}",
    "empty edges": "\n" + "".join(f",{line},\n" for line in ROWS.split()) + ",,,,\n\n",
    "fortran": ROWS.replace("1234.5", "1.2345D+03"),
    "spreadsheet": '$1.50,(2),"1,234.5"\n0.25,\uff17,3-\n4,\u22120,"2,608"\n',
}
WITH_NAMES = {
    "plain": NAMED,
    "windows": NAMED.replace("\n", "\r\n") + "\x1a",
    "old mac": NAMED.replace("\n", "\r"),
    "tabs": NAMED.replace(",", "\t"),
    "bars": NAMED.replace(",", "|"),
    "spaces": NAMED.replace(",", " "),
    "padded": NAMED.replace(",", ", "),
    "decimal comma": EUROPEAN,
    "decimal comma and tabs": EUROPEAN.replace(";", "\t"),
    "thousands points": EUROPEAN.replace("1234", "1.234").replace("2608", "2.608"),
    "thousands spaces": EUROPEAN.replace("1234", "1\xa0234"),
    "quoted decimal comma": '"' + EUROPEAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "separator line": f"sep=;\n{EUROPEAN}",
    "titles": f"Report 2024\nSamples,3\n\n{NAMED}",
    "groups and units": f"Values,,\na,b,c\nm,m,s\n{ROWS}",
    "fenced": f"```csv\n{NAMED}```\n",
    "empty rows": NAMED.replace("-3\n", "-3\n\n ,,\n"),
    "savetxt": f"# {NAMED}",
    "numbered": "#,a,b,c\n" + "".join(f"{n},{r}\n" for n, r in enumerate(ROWS.split())),
    "write.csv": '"","a","b","c"\n' + "".join(f'"{n}",{r}\n' for n, r in enumerate(ROWS.split())),
    "write.table": "a,b,c\n" + "".join(f'"r{n}",{r}\n' for n, r in enumerate(ROWS.split())),
    "footer": f"{NAMED}\nSource: survey, 2020\n* estimated\n",
    "padded footer": f"{NAMED}Source: survey,,\n,,\n",
    "totals": f"{NAMED}5.75,Total,3839.5\n",
    "stray separators": NAMED.replace("c\n", "c,\n").replace("-3\n", "-3,,\n"),
    "xz": lzma.compress(NAMED.encode()),
    "gzip": gzip.compress(NAMED.encode()),
    "bzip2": bz2.compress(NAMED.encode()),
    **{code: NAMED.encode(code) for code in ("utf-16", "utf-16-be", "utf-32")},
}


def put(path, contents):
    path.write_bytes(contents if isinstance(contents, bytes) else contents.encode())
    return path


@pytest.mark.parametrize("form", WITHOUT_NAMES)
def test_tables_without_names(path, form):
    assert_reads(put(path, WITHOUT_NAMES[form]), VALUES)


@pytest.mark.parametrize("form", WITH_NAMES)
def test_tables_with_names(path, form):
    assert assert_reads(put(path, WITH_NAMES[form]), VALUES).columns == ("a", "b", "c")
    assert_reads(f"{path}:B", VALUES[:, 1])
    assert_reads(f"{path}:c,a", VALUES[:, [2, 0]])


@pytest.mark.parametrize(
    ("form", "note"),
    [
        ("titles", "skipped line 1 ('Report 2024') and 1 more"),
        ("write.csv", "left out column 1"),
        ("thousands points", "'1.234,5' as 1234.5"),
        ("footer", "under the table, from line 6"),
        ("totals", "left out line 5"),
    ],
)
def test_what_is_passed_over_or_reread_is_noted(path, form, note):
    [only_note] = assert_reads(put(path, WITH_NAMES[form]), VALUES).notes
    assert note in only_note


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
def test_names_in_any_encoding(path, encoding):
    put(path, "gr\xf6\xdfe,\u20ac\n1.5,2\n".encode(encoding))
    assert assert_reads(path, [[1.5, 2]]).columns == ("gr\xf6\xdfe", "\u20ac")


@pytest.mark.parametrize("marks", [{}, {"sep": ";", "decimal": ","}, {"sep": "\t"}])
@pytest.mark.parametrize("names", [None, list("abcd")])
def test_agrees_with_what_pandas_saved(path, marks, names):
    values = np.random.default_rng(0).standard_normal((30, 4)) * [1e-20, 1, 1e3, 1e20]
    pd.DataFrame(values, columns=names).to_csv(path, **marks)
    assert_reads(path, values)


def test_complex_and_boolean_columns(path):
    put(path, "z,flag,x\n1+2i,TRUE,1\n(3-4j),false,2\n-2.5e1i,True,3\n5 - 1i,FALSE,4\n")
    assert_reads(f"{path}:z", [1 + 2j, 3 - 4j, -25j, 5 - 1j])
    assert_reads(f"{path}:flag,x", [[1, 1], [0, 2], [1, 3], [0, 4]])


@pytest.mark.parametrize(
    ("text", "pattern", "options", "expected"),
    [
        ("0,1,2\n4,5,6\n", "line 1.*`header`", {"header": True}, [[4, 5, 6]]),
        ("0\n1\n", "line 1.*`header`", {"header": False}, [[0], [1]]),
        ("id,400\n1,2.5\n", "line 1.*`header`", {"header": "yes"}, [[1, 2.5]]),
        ("n,7,8,9\nx,1,1,2\n", "line 1.*`header`", {"header": True, "drop": "n"}, [[1, 1, 2]]),
        ("1,5\n2,5\n", "line 1.*`decimal`", {"decimal": "comma"}, [[1.5], [2.5]]),
        ("1,5\n2,5\n", "line 1.*`separator`", {"separator": ","}, [[1, 5], [2, 5]]),
        ("price\n2\n1,5\n", "line 3.*`decimal`", {"decimal": ","}, [[2], [1.5]]),
        ("1,5 2,5\n3 4\n", "line 1.*`decimal`", {"decimal": ","}, [[1.5, 2.5], [3, 4]]),
        ("1,234\t5\n", "line 1.*`decimal`", {"decimal": "point"}, [[1234, 5]]),
        ("1.234;5\n", "line 1.*`decimal`", {"decimal": "point"}, [[1.234, 5]]),
        ("Title\n\n1\n2\n", "line 2.*`header`", {"header": False}, [[1], [2]]),
        ("a,city\n1,Rome\n", "(?s)'city' holds text.*`drop` city", {"drop": ["city"]}, [[1]]),
        ("1,,2.5\n3,,4\n", "line 1, column '2'", {"drop": "2"}, [[1, 2.5], [3, 4]]),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_an_option_settles_what_is_unclear(path, text, pattern, options, expected):
    assert_refused(put(path, text), pattern)
    np.testing.assert_array_equal(load(path, **options), np.array(expected, float), strict=True)


@pytest.mark.parametrize(
    ("text", "pattern"),
    [
        ("#N/A,1\n2,3.5\n", "line 1, column '1': the value is missing"),
        ("a,b\n1,2\n#DIV/0!,3\n", "line 3, column 'a'"),
        ("1,NA\n2,3\n", "line 1, column '2': the value is missing"),
        ("NA\n2\n", "line 1"),
        ("1\n\n2\n", "line 2 is empty"),
        ('y\n1\n""\n', "line 3.*missing"),
        ("1\t\t2\n\t3\t4\n", "line 1, column '2': the value is missing"),
        ("a,b\n\n1,2\n3,inf\n", "line 4.*not a finite"),
        ("a,b\n1,2\n3,1_0\n", "'b' holds text, such as '1_0'"),
        ("a;b\n1,5;2,5\n3;1.234\n4;1.5\n", "line 3.*'1.234'"),
        ("# c\na,b\n1,2\n3\n4,5\n", "line 4, '3', has 1 cells"),
        ("a,b\n1,2\n3,4,5\n6,7\n", "line 3.*has 3 cells"),
        ("n,b,c\nx,1\ny,2,3\nz,4,5\n", "line 2.*has 2 cells"),
        ('a,b\n1,2\n3,"4\n5,6\n', "line 3 has a quote"),
        ("a,b\n", "has no numbers"),
        ("# nothing\n", "only comments"),
        ("# Created by Octave\n# name: A\n# type: matrix\n 1 2\n", "save -v7"),
    ],
)
def test_faults_are_named_with_their_line(path, text, pattern):
    assert_refused(put(path, text), pattern)


def test_load_warns_of_what_it_skips(path):
    with pytest.warns(UserWarning, match="skipped line 1"):
        load(put(path, WITH_NAMES["titles"]))


@pytest.mark.parametrize(
    "text", ["a\tb\n\xa33\t\xa34\n", "\u57ce,\u5e02\n3,4\n", "\xb1,\xa7\n3,4\n"]
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_symbols_do_not_pass_for_another_encoding(path, text, encoding):
    loaded = assert_reads(put(path, text.encode(encoding)), [[3, 4]])
    assert loaded.columns == (text[0], text[2])


def test_a_zip_of_one_table(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("t.csv", NAMED)
        archive.writestr("__MACOSX/._t.csv", b"\0\5")
    assert_reads(path, VALUES)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("u.csv", NAMED)
    assert_refused(path, "a zip of 2 files")


def test_names_must_pick_one_column(path):
    put(path, "a,a,b,c\n1,2,3,4\n5,6,7,8\n")
    assert_refused(path, "2 columns named 'a'", name="a")
    assert_refused(path, "no column named 'd'.*'b'", name="d")
    assert_reads(f"{path}:2", [2, 6])
    with pytest.raises(InputError, match="no column named 'x'"):
        load(path, drop="x")


def test_a_table_under_the_name_of_another_format_is_refused(tmp_path):
    assert_refused(put(tmp_path / "a.mtx", "2 2 1\n1 1 5\n"), "banner")
    assert_refused(put(tmp_path / "a.mat", ROWS), "save -v7")


def test_values_and_lines_hold_across_blocks(path, monkeypatch):
    monkeypatch.setattr("bmp_cli.files.formats.table.body.BLOCK_CELLS", 20)
    rows = [f'{number},"two\nlines",{number / 4}\n' for number in range(500)]
    put(path, "".join(["n,remark,x\n", *rows]))
    np.testing.assert_array_equal(load(path, drop="remark"), np.outer(range(500), [1, 0.25]))
    put(path, "x\n" + "1.5\n" * 400 + "\n" + "1.5\n" * 50)
    assert_refused(path, "line 402 is empty")
    put(path, "a;b\n" + "1;2\n" * 400 + "1,234;2\n")
    assert_refused(path, "(?s)line 402.*`decimal`")


@pytest.mark.parametrize(
    ("top", "is_noted"),
    [("#f00,1.5,2\n", True), ("%up,1.5,2\n", True), ("# a,b,c\n", False), ("# run 7\n", False)],
)
def test_a_comment_that_looks_like_a_row_is_noted(path, top, is_noted):
    put(path, f"{top}red,3.5,1\nblue,1.25,2\n")
    notes = assert_reads(f"{path}:2", [3.5, 1.25]).notes
    assert any("line 1" in note and "as comments" in note for note in notes) == is_noted
