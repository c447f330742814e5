import struct
import zlib

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.io import savemat

from ..helpers import MATRIX, assert_reads, assert_refused, full, list_arrays

VERSIONS = {"v4": {"format": "4"}, "v6": {}, "v7": {"do_compression": True}}
ARRAYS = {
    "double": MATRIX / 3,
    "single": MATRIX.astype("f4"),
    "bytes": MATRIX.astype("u1") * 50,
    "complex": MATRIX * (1 - 2j),
    "row": MATRIX[:1],
    "sparse": sp.csc_array(MATRIX),
    "sparse_complex": sp.csc_array(MATRIX * (1 - 2j)),
    "sparse_zero": sp.csc_array((3, 4)),
}


def save_mat(path, variables, version="v7"):
    savemat(path, variables, appendmat=False, **VERSIONS[version])


@pytest.mark.parametrize("version", VERSIONS)
def test_agrees_with_what_scipy_saved(path, version):
    save_mat(path, ARRAYS | {"text": "words"}, version)
    for name, array in ARRAYS.items():
        assert sp.issparse(assert_reads(f"{path}:{name}", full(array)).array) == sp.issparse(array)
    assert_refused(path, "class 'char'", name="text")
    assert_refused(path, "no array named 'other'.*double", name="other")


@pytest.mark.parametrize("version", ["v6", "v7"])
def test_struct_fields(path, version):
    inner = {"cell": np.array([1, "a"], object), "flags": MATRIX > 0, "none": np.empty((0, 0))}
    save_mat(path, {"s": {"inner": inner, "A": sp.csc_array(MATRIX)}, "b": MATRIX.T}, version)
    usable = {entry.name: entry.dtype for entry in list_arrays(path) if not entry.problem}
    assert usable == {"s/inner/flags": "uint8", "s/A": "float64", "b": "float64"}
    assert_reads(f"{path}:s/A", MATRIX)
    assert_reads(f"{path}:s.inner.flags", MATRIX > 0)
    assert_refused(path, "class 'cell'", name="s/inner/cell")
    assert_refused(path, "Choose from .*s/A", name="s")


def element(kind, data, order):
    return struct.pack(f"{order}2I", kind, len(data)) + data + bytes(-len(data) % 8)


def double_matrix(shape, values, order="<", claimed=0):
    """From the format's description. As MATLAB does, it stores small doubles as bytes."""
    flags, sizes = struct.pack(f"{order}2I", 6, 0), struct.pack(f"{order}2i", *shape)
    body = element(6, flags, order) + element(5, sizes, order) + element(1, b"A", order)
    body += struct.pack(f"{order}2I", 2, claimed) if claimed else element(2, bytes(values), order)
    return struct.pack(f"{order}2I", 14, len(body) + claimed) + body


def mat_file(variable, order="<", *, packed=False):
    if packed:
        data = zlib.compress(variable)
        variable = struct.pack(f"{order}2I", 15, len(data)) + data
    return b"MATLAB 5.0".ljust(124) + struct.pack(f"{order}2H", 0x100, 0x4D49) + variable


@pytest.mark.parametrize("order", "<>")
def test_both_byte_orders(path, order):
    path.write_bytes(mat_file(double_matrix((2, 3), [1, 2, 3, 4, 5, 200], order), order))
    assert_reads(path, [[1, 3, 5], [2, 4, 200]])


@pytest.mark.parametrize("packed", [False, True])
def test_claims_beyond_the_file(path, packed):
    path.write_bytes(mat_file(double_matrix((40000, 50000), [], claimed=2 * 10**9), packed=packed))
    assert_refused(path, "damaged|memory")
    path.write_bytes(mat_file(double_matrix((10**6, 10**6), [1]), packed=packed))
    assert_refused(path, "memory")


def test_packed_data_beyond_the_variable(path):
    path.write_bytes(mat_file(double_matrix((1, 1), [1]) + bytes(10**6), packed=True))
    assert_refused(path, "damaged")


def test_sparse_index_out_of_range(path):
    matrix = sp.csc_array(MATRIX)
    matrix.indices[-1] = 3
    save_mat(path, {"A": matrix})
    assert_refused(path, "malformed")


def v4_file(kind, shape, values, *, is_complex=False):
    header = struct.pack("<5I", kind, *shape, is_complex, 2)
    return header + b"A\0" + np.array(values, "<f8").tobytes()


def test_v4_claims_beyond_the_file(path):
    path.write_bytes(v4_file(0, (10**5, 10**5), [1]))
    assert_refused(path, "damaged|memory")
