import bz2
import gzip

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from ..helpers import assert_reads, assert_refused, full

REAL = "matrix coordinate real general\n"
CLEAN = f"%%MatrixMarket {REAL}% café\n2 3 2\n1 1 1500\n2 3 -3.5\n"
CLEAN_VALUES = [[1500, 0, 0], [0, 0, -3.5]]
LOWER = np.array([[0, 0, 0], [1 + 2j, 0, 0], [3, 4 - 1j, 0]])


@pytest.mark.parametrize("store", [np.asarray, sp.coo_array])
@pytest.mark.parametrize(
    ("symmetry", "matrix"),
    [
        ("general", LOWER[:, :2]),
        ("general", LOWER.real.astype(int)),
        ("symmetric", (LOWER + LOWER.T).real + np.eye(3)),
        ("symmetric", LOWER + LOWER.T),
        ("skew-symmetric", (LOWER - LOWER.T).real),
        ("hermitian", LOWER + LOWER.T.conj() + np.eye(3)),
    ],
)
def test_agrees_with_scipy(path, store, symmetry, matrix):
    with path.open("wb") as file:
        scipy.io.mmwrite(file, store(matrix), symmetry=symmetry)
    loaded = assert_reads(path, matrix)
    assert np.array_equal(full(loaded.array), full(scipy.io.mmread(path)))
    assert sp.issparse(loaded.array) == (store is sp.coo_array)


SPELLINGS = {
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "tabs": CLEAN.replace(" ", "\t").encode(),
    "blank lines": ("\n" + CLEAN.replace("\n", "\n \n")).encode(),
    "capitals": CLEAN.upper().encode(),
    "fortran": CLEAN.replace("1500", "+1.5D+03").encode(),
    "comments": CLEAN.replace("1500", "1500 % first\n% between").encode(),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "latin-1": CLEAN.encode("latin-1"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_other_spellings(path, spelling):
    path.write_bytes(SPELLINGS[spelling])
    assert assert_reads(path, CLEAN_VALUES).notes == ()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("matrix coordinate pattern symmetric\n2 2 1\n1 2\n", [[0, 1], [1, 0]]),
        ("matrix coordinate integer general\n1 2 1\n1 2.0 1e3\n", [[0, 1000]]),
        ("vector array real general\n2\nnan\n-inf\n", [np.nan, -np.inf]),
        ("vector coordinate real general\n3 1\n2 7\n", [[0], [7], [0]]),
    ],
)
def test_rare_forms(path, text, expected):
    path.write_text(f"%%MatrixMarket {text}")
    assert_reads(path, expected)


@pytest.mark.parametrize(
    ("body", "note"), [("1 1 2\n1 1 1\n1 1 2\n", "summed"), ("1 1 1\n1 1 3 ", "no line end")]
)
def test_warnings(path, body, note):
    path.write_text(f"%%MatrixMarket {REAL}{body}")
    assert note in assert_reads(path, [[3]]).notes[0]


@pytest.mark.parametrize("number", ["3,75", "1.5-100", "1.25e-", "35%", "1_000", "0x10"])
def test_malformed_numbers(path, number):
    path.write_text(f"%%MatrixMarket {REAL}2 2 2\n1 1 1\n\n2 2 {number}")
    assert_refused(path, f"line 5: '{number}' is not a number")


@pytest.mark.parametrize(
    ("text", "pattern"),
    [
        (REAL + "2 2 1\n1 1 1 2\n", "line 3 has 4 fields"),
        (REAL + "2 2 1\n0 1 1\n", "line 3 has an index"),
        (REAL + "2 2 2\n1 1 1\n1 3 1\n", "line 4 has an index"),
        (REAL + "2 2 1\n1 1.5 1\n", "not whole"),
        (REAL + "2 2 2\n1 1 1\n", "holds 1"),
        (REAL + "2 2 1\n1 1 1\n2 2 1\n", "holds 2"),
        (REAL + "2 2 10000000000\n1 1 1\n", "holds 1"),
        (REAL + f"{10**15} {10**15} 1\n1 1 1\n", "memory"),
        (REAL + f"{10**20} 9 1\n1 1 1\n", "memory"),
        (REAL + "2 2\n", "rows columns entries"),
        (REAL, "lacks the size line"),
        ("matrix coordinate quaternion general\n", "quaternion"),
        ("matrix coordinate integer general\n1 1 1\n1 1 2.7\n", "not whole"),
        ("matrix coordinate pattern general\n1 1 1\n1 1 2\n", "has 3 fields"),
        ("matrix coordinate real symmetric\n2 2 2\n1 2 1\n2 1 1\n", "both sides"),
        ("matrix coordinate real symmetric\n2 3 1\n2 1 1\n", "not square"),
        ("matrix coordinate real skew-symmetric\n2 2 1\n1 1 1\n", "diagonal"),
        ("matrix coordinate complex hermitian\n2 2 1\n1 1 1 1\n", "diagonal"),
        ("matrix array real symmetric\n2 2\n1\n2\n", "3 entries, but the file holds 2"),
        ("matrix array real general\n0 3\n", "empty"),
    ],
)
def test_inconsistent_files(path, text, pattern):
    path.write_text(f"%%MatrixMarket {text}")
    assert_refused(path, pattern)


def test_values_and_line_numbers_hold(path):
    text = "%%MatrixMarket vector array real general\n100\n" + "\n".join(map(str, range(100)))
    path.write_text(text)
    assert_reads(path, np.arange(100))
    path.write_text(text.replace("77", "x"))
    assert_refused(path, "line 80: 'x'")


def test_compression_bomb(path):
    path.write_bytes(gzip.compress(CLEAN.encode()) + gzip.compress(b"\n" * 2**20) * 2000)
    assert_refused(path, "unpacks to over 200 times")
