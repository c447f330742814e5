import gzip

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.datasets import dump_svmlight_file

from bmp_cli import InputError, load

from ..helpers import assert_reads, assert_refused


@pytest.mark.parametrize("base", [0, 1])
def test_agrees_with_what_scikit_learn_saved(path, base, monkeypatch):
    monkeypatch.setattr("bmp_cli.files.formats.libsvm.LINES_AT_ONCE", 7)
    rng = np.random.default_rng(0)
    A, y = rng.integers(-9, 9, (40, 7)) * (rng.random((40, 7)) < 0.3) / 4, rng.integers(1, 3, 40)
    dump_svmlight_file(A, y, str(path), zero_based=not base, comment="a: 1", query_id=y)
    path.write_bytes(gzip.compress(path.read_bytes()))
    loaded = assert_reads(f"{path}:A", A)
    assert sp.issparse(loaded.array)
    assert loaded.index_base == base
    assert_reads(f"{path}:y", y)
    assert_refused(path, "Name .*:A")


def test_untidy_file(path):
    path.write_bytes("\ufeff-1\r\n\r\n+1 3:3 1:1 # remark\r\n2\t2:.5".encode())
    loaded = assert_reads(f"{path}:A", [[0, 0, 0], [1, 0, 3], [0, 0.5, 0]])
    assert "cut short" in loaded.notes[0]


def test_base_and_width(path):
    path.write_text("1 1:5 2:6\n")
    assert load(f"{path}:A", index_base=0, width=4).toarray().tolist() == [[0, 5, 6, 0]]
    with pytest.raises(InputError, match="`width` must be at least 2"):
        load(f"{path}:A", width=1)
    path.write_text("1 0:5\n")
    with pytest.raises(InputError, match="has the index 0"):
        load(f"{path}:A", index_base=1)


@pytest.mark.parametrize(
    ("line", "pattern"),
    [
        ("1 2:1 1:1 2:3", "sample 2 has an index twice"),
        ("1,2 1:1", "line 3, '1,2 1:1'"),
        ("1:1 2:1", "line 3.*not one label"),
        *((f"1 {pair}", f"line 3, '1 {pair}'") for pair in ("2:", "2", "2:nan", "1.5:1", "-1:1")),
        ("1 900000000000000:1", "memory"),
    ],
)
def test_faults(path, line, pattern):
    path.write_text(f"1 1:1\n\n{line}\n")
    assert_refused(path, pattern, name="A")
