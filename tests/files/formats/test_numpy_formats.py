import io
import subprocess
import sys
import tracemalloc
import zipfile

import numpy as np
import pytest
import scipy.sparse as sp

from bmp_cli.files import read_array
from bmp_cli.files.guards import limits

from ..helpers import MATRIX, assert_reads, assert_refused, list_arrays


@pytest.fixture
def npy(tmp_path):
    return tmp_path / "a.npy"


@pytest.fixture
def npz(tmp_path):
    return tmp_path / "a.npz"


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["?", "u1", ">i4", "f2", "f8", ">f8", "g", "c8", ">c16"])
def test_numbers_are_cast_and_keep_their_order(npy, npz, dtype, order):
    stored = MATRIX.astype(dtype, order=order)
    np.save(npy, stored)
    np.savez_compressed(npz, A=stored)
    for path in (npy, npz):
        loaded = assert_reads(path, stored)
        assert loaded.array.flags[order]
        assert loaded.array.flags.writeable
        assert loaded.stored_dtype == stored.dtype.name


@pytest.mark.parametrize("version", [(2, 0), (3, 0)])
def test_later_header_versions(npy, version):
    with npy.open("wb") as file:
        np.lib.format.write_array(file, MATRIX, version)
    assert_reads(npy, MATRIX)


@pytest.mark.parametrize(
    ("stored", "pattern"),
    [
        (np.array(["1.5"]), "text"),
        (np.array(["2020-01-01"], "M8[D]"), "dates"),
        (np.zeros(2, [("u", "f8"), ("v", "f8")]), "fields u, v"),
        (sp.csr_matrix(MATRIX), "never unpickled.*save_npz"),
        (np.float64(1), "single value"),
        (np.zeros((0, 3)), "empty"),
        (np.zeros((2, 2, 2, 2, 2)), "5 dimensions"),
    ],
)
def test_unusable_arrays(npy, npz, stored, pattern):
    np.save(npy, stored)
    np.savez(npz, A=stored)
    assert_refused(npy, pattern)
    assert_refused(npz, pattern)


def huge_header():
    file = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**5, 10**5)}
    np.lib.format.write_array_header_1_0(file, header)
    return file.getvalue()


def test_header_that_claims_more_than_the_file(npy, npz):
    npy.write_bytes(huge_header())
    assert_refused(npy, "cut short.*80 GB")
    with zipfile.ZipFile(npz, "w") as zipped:
        zipped.writestr("A.npy", huge_header())
    assert_refused(npz, "cut short.*80 GB")


def test_array_larger_than_memory(npz, monkeypatch):
    np.savez_compressed(npz, A=np.zeros(10**7, bool))
    monkeypatch.setattr(limits, "available_memory", lambda: 70 * 10**6)
    assert_refused(npz, "needs 80 MB of memory, but 70 MB")


def test_second_array_in_one_npy_is_noted(npy):
    with npy.open("wb") as file:
        np.save(file, MATRIX)
        np.save(file, MATRIX)
    assert "ignored" in assert_reads(npy, MATRIX).notes[0]


@pytest.mark.parametrize("dtype", ["f8", "f4"])
def test_peak_memory_is_the_array(npy, dtype):
    stored = np.arange(2e6, dtype=dtype).reshape(1000, -1).T
    np.save(npy, stored)
    tracemalloc.start()
    try:
        array = read_array(str(npy)).array
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert np.array_equal(array, stored)
    assert peak < 1.1 * array.nbytes


def test_dense_npy_needs_no_slow_import(npy):
    script = """
import sys, numpy
before = set(sys.modules)
from bmp_cli import load
from bmp_cli.files import *
check_output(sys.argv[1], inputs=[], kind="array")
with StagedOutputs() as outputs:
    write_array(outputs.open(sys.argv[1]), ".npy", numpy.ones(3), sparse=True)
read_array(sys.argv[1])
numpy.save(sys.argv[1], numpy.eye(3))
load(sys.argv[1])
print(*set(sys.modules) - before)
"""
    imported = subprocess.check_output([sys.executable, "-c", script, npy], text=True).split()
    assert not {"scipy", "h5py", "psutil", "zipfile", "tempfile", "gzip", "bz2"} & set(imported)


def test_names_in_an_npz(npz):
    np.savez(npz, A=MATRIX, y=MATRIX[0], label="run 1")
    assert assert_reads(f"{npz}:y", MATRIX[0]).name == "y"
    assert_refused(npz, r"2 arrays: A \(3 x 4\), y \(4\)")
    assert_refused(npz, "no array named 'x'.*A ", name="x")
    usable = {entry.name: entry.problem is None for entry in list_arrays(npz)}
    assert usable == {"A": True, "y": True, "label": False}


def test_only_usable_array_is_chosen_with_a_note(npz):
    np.savez(npz, A=np.zeros((2, 2, 2)), y=MATRIX[0])
    assert "passed over A" in assert_reads(npz, MATRIX[0]).notes[0]


@pytest.mark.parametrize("build", [sp.csr_array, sp.csr_matrix])
@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "dia", "bsr"])
def test_every_scipy_layout(npz, layout, build):
    sp.save_npz(npz, build(MATRIX.astype("u1")).asformat(layout))
    assert sp.issparse(assert_reads(npz, MATRIX).array)
    assert_refused(npz, "no name", name="data")


@pytest.mark.parametrize("layout", ["coo", "csr"])
def test_sparse_vector_is_a_column(npz, layout):
    pytest.importorskip("scipy", "1.17" if layout == "coo" else None)  # the first that saves one
    parts = {"coo": {"coords": [[0, 2]]}, "csr": {"indices": [0, 2], "indptr": [0, 2]}}
    np.savez(npz, format=layout.encode(), shape=[4], data=[1, 2], _is_array=True, **parts[layout])
    assert_reads(npz, [[1], [0], [2], [0]])


def save_csr(path, **changes):
    parts = {"shape": [2, 2], "data": [1, 2], "indices": [0, 1], "indptr": [0, 1, 2]}
    np.savez(path, format=b"csr", **parts | changes)


@pytest.mark.parametrize(
    ("changes", "pattern"),
    [
        ({"indices": [1, 2]}, "malformed"),
        ({"indices": [-1, 0]}, "malformed"),
        ({"indptr": [0, 3, 2]}, "malformed"),
        ({"indptr": [0, 2]}, "damaged"),
        ({"data": [1]}, "damaged"),
        ({"shape": [2, 10**15]}, "memory"),
    ],
)
def test_malformed_sparse_parts(npz, changes, pattern):
    save_csr(npz, **changes)
    assert_refused(npz, pattern)


def test_duplicates_are_summed_after_the_cast(npz):
    save_csr(npz, data=np.array([200, 200], "u1"), indices=[1, 1], indptr=[0, 2, 2])
    assert "summed" in assert_reads(npz, [[0, 400], [0, 0]]).notes[0]
