import h5py
import numpy as np
import pytest
import scipy.sparse as sp

from ..helpers import MATRIX, assert_reads, assert_refused, list_arrays


def save_dataset(path, attrs=(), **options):
    with h5py.File(path, "w") as file:
        file.create_dataset("A", **options).attrs.update(attrs)


def save_group(path, matrix, attrs):
    with h5py.File(path, "w") as file:
        for part in ("data", "indices", "indptr"):
            file[f"X/{part}"] = getattr(matrix, part)
        file["X"].attrs.update(attrs)


@pytest.mark.parametrize("compression", [None, "gzip", "lzf"])
@pytest.mark.parametrize("dtype", ["?", "u1", "f2", ">f8", "c8"])
def test_dense_types(path, dtype, compression):
    stored = (MATRIX * (1 + 2j) if dtype == "c8" else MATRIX).astype(dtype)
    save_dataset(path, data=stored, compression=compression)
    assert assert_reads(path, stored).notes == ()


@pytest.mark.parametrize("fields", [("real", "imag"), ("im", "re"), ("Re", "Im"), ("i", "r")])
def test_complex_fields_go_by_name(path, fields):
    stored = np.zeros(2, [(field, "f4") for field in fields])
    for field in fields:
        stored[field] = [3, 4] if field.startswith(("i", "I")) else [1, 2]
    save_dataset(path, data=stored)
    assert_reads(path, [1 + 3j, 2 + 4j])


@pytest.mark.parametrize("layout", ["csr", "csc"])
def test_sparse_group_keeps_its_empty_last_column(path, layout):
    attrs = {"encoding-type": f"{layout}_matrix", "shape": MATRIX.shape}
    save_group(path, sp.coo_array(MATRIX).asformat(layout), attrs)
    assert assert_reads(path, MATRIX).array.format == layout


@pytest.mark.parametrize(
    ("attrs", "pattern"),
    [
        ({"encoding-type": "csr_matrix"}, "lacks its 'shape'"),
        ({"shape": (3, 4)}, "encoding-type"),
        ({"encoding-type": "csr_matrix", "shape": (3, 2)}, "malformed"),
    ],
)
def test_bad_sparse_group(path, attrs, pattern):
    save_group(path, sp.csr_array(MATRIX), attrs)
    assert_refused(path, pattern)


def test_links(path):
    other = path.with_name("other.h5")
    save_dataset(other, data=MATRIX)
    with h5py.File(path, "w") as file:
        file["run/A"] = MATRIX
        file["hard"] = file["run/A"]
        file["run/up"] = file["/"]
        file["run/near"] = h5py.SoftLink("A")
        file["soft"] = h5py.SoftLink("/run/A")
        file["loop"] = h5py.SoftLink("/loop")
        file["gone"] = h5py.SoftLink("/nowhere")
        file["away"] = h5py.ExternalLink(str(other), "/")
        file["detour"] = h5py.SoftLink("/away/A")
    usable = {entry.name for entry in list_arrays(path) if entry.problem is None}
    assert usable == {"run/A", "hard", "soft", "run/near"}
    for name in (*usable, "/run/up/soft"):
        assert_reads(f"{path}:{name}", MATRIX)
    assert_refused(path, "4 arrays")
    assert_refused(path, "no array named 'run'.*run/A", name="run")
    assert_refused(path, "missing", name="loop")
    assert_refused(path, "missing", name="gone")
    for name in ("away/A", "detour"):
        assert_refused(path, "another file", name=name)


@pytest.mark.parametrize(
    ("options", "pattern"),
    [
        ({"data": 1.0}, "single value"),
        ({"data": h5py.Empty("f8")}, "single value"),
        ({"data": ["a", "b"]}, "holds text"),
        ({"data": np.zeros(2, "f8,f8")}, "fields f0, f1"),
        ({"data": [1, 2], "attrs": {"scale_factor": 0.1}}, "packed"),
        ({"data": [1, -99], "attrs": {"_FillValue": -99}}, r"missing value at \[1\]"),
        ({"shape": (2,), "dtype": "f8", "external": [("raw.bin", 0, 16)]}, "external"),
        ({"shape": (10**7, 10**7), "dtype": "f8", "chunks": (9, 9)}, "never written"),
        ({"shape": (5000, 5000), "dtype": "f8"}, "never written"),
        ({"data": [1], "compression": 32001, "allow_unknown_filter": True}, "filter 32001"),
        ({"data": [104, 105], "attrs": {"MATLAB_class": "char"}}, "class 'char'"),
        ({"data": [0, 3], "attrs": {"MATLAB_class": "double", "MATLAB_empty": 1}}, "empty"),
    ],
)
def test_unusable_datasets(path, options, pattern):
    save_dataset(path, **options)
    assert_refused(path, pattern)


def test_virtual_dataset(path):
    layout = h5py.VirtualLayout((2,), "f8")
    layout[:] = h5py.VirtualSource("gone.h5", "A", (2,))
    with h5py.File(path, "w") as file:
        file.create_virtual_dataset("A", layout)
    assert_refused(path, "virtual")


def test_unwritten_chunks_are_noted(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("A", (4,), "f8", chunks=(2,))[:2] = 1
    assert "50% of '/A' was never written" in assert_reads(path, [1, 1, 0, 0]).notes[0]


def test_square_matlab_matrix_is_transposed_back(path):
    matrix = np.array([[1, 2j], [3, 4]])
    with h5py.File(path, "w", userblock_size=512) as file:
        file["A"] = matrix.T
        file["A"].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert_reads(f"{path}:A", matrix)


def test_file_locked_by_a_writer(path):
    fcntl = pytest.importorskip("fcntl")
    save_dataset(path, data=MATRIX)
    with path.open("rb") as writer:
        fcntl.flock(writer, fcntl.LOCK_EX)
        assert_refused(path, "still open")


def test_other_handles_of_this_program(path):
    with h5py.File(path, "w") as mine:
        mine["A"] = MATRIX
        assert_reads(path, MATRIX)
    with h5py.File(path, locking=False):
        assert_refused(path, "cannot be locked")
