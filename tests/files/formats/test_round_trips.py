import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from bmp_cli.files import read_array

from ..helpers import MATRIX, SUFFIXES, altered_copies, assert_reads, full, read_or_refuse, save

seeded = settings(
    max_examples=20,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
every_layout = pytest.mark.parametrize(
    ("suffix", "sparse"), [(suffix, sparse) for suffix in SUFFIXES for sparse in (False, True)]
)
any_array = arrays(st.sampled_from(["f8", "c16"]), array_shapes(max_dims=2, max_side=4))


def bits(array):
    """Text has one spelling of NaN, so all NaNs count as the same."""
    parts = np.ascontiguousarray(array).view(np.float64)
    return np.where(np.isnan(parts), np.nan, parts).tobytes()


@pytest.mark.slow
@every_layout
@seeded
@given(array=any_array, order=st.sampled_from("CF"))
def test_round_trip_is_exact(tmp_path, suffix, sparse, array, order):
    array = np.asarray(array, order=order)
    if suffix == ".csv":  # where these mark missing values
        array = np.nan_to_num(array)
    if suffix == ".mat" and array.dtype.kind == "c":  # SciPy adds up the two parts
        array = np.nan_to_num(array) + 0
    back = read_array(str(save(tmp_path / f"a{suffix}", array, sparse=sparse))).array
    assert back.dtype == array.dtype
    column = array.reshape(len(array), -1)
    if sparse and suffix != ".npy":
        assert back.shape == column.shape
        assert np.array_equal(back.tocoo().coords[::-1], column.T.nonzero())
        assert bits(back.data) == bits(column.T[column.T != 0])
    else:
        assert back.shape == (column.shape if suffix in (".mtx", ".mat", ".csv") else array.shape)
        assert bits(back) == bits(array)


@every_layout
@pytest.mark.parametrize("matrix", [MATRIX, MATRIX * 1j, 0 * MATRIX])
def test_other_libraries_read_what_is_written(tmp_path, suffix, sparse, matrix):
    path = save(tmp_path / f"a{suffix.upper()}", sp.csr_array(matrix), sparse=sparse)
    assert_reads(path, matrix)
    if suffix == ".npy":
        back = np.load(path)
    elif suffix == ".mtx":
        back = scipy.io.mmread(path)
    elif suffix == ".mat":
        back = scipy.io.loadmat(path)["coef"]
    elif suffix == ".csv":
        back = from_frame(pd.read_csv(path), sparse)
    elif suffix == ".npz" and sparse:
        back = sp.load_npz(path)
    else:
        with np.load(path) if suffix == ".npz" else h5py.File(path) as file:
            back = from_group(file["coef"]) if sparse else file["coef"][...]
    assert np.array_equal(full(back), matrix)


def from_frame(frame, sparse):
    if not sparse:
        return frame.astype(object).map(complex).to_numpy()
    assert frame.columns[-1] == f"shape=3x4 nonzeros={len(frame)}"
    matrix = np.zeros((3, 4), complex)
    for entry in frame.to_dict("records"):
        value = entry["value"] if "value" in entry else complex(entry["real"], entry["imag"])
        matrix[entry["index"], entry["signal"]] = value
    return matrix


def from_group(group):
    assert group.attrs["encoding-type"] == b"csc_matrix"
    parts = tuple(group[part][...] for part in ("data", "indices", "indptr"))
    return sp.csc_array(parts, shape=tuple(group.attrs["shape"]))


def test_writing_leaves_its_argument_alone(tmp_path):
    matrix = sp.csc_array(([0.0, 1.0], [0, 1], [0, 2]), shape=(2, 1))
    assert sp.load_npz(save(tmp_path / "a.npz", matrix, sparse=True)).nnz == 1
    assert matrix.nnz == 2


@pytest.mark.slow
@every_layout
def test_truncation_is_silent_only_in_a_plain_table(tmp_path, suffix, sparse):
    path = save(tmp_path / f"a{suffix}", MATRIX / 3, sparse=sparse)
    whole = path.read_bytes()
    for size in {*range(0, len(whole), len(whole) // 25), len(whole) - 2, len(whole) - 1}:
        path.write_bytes(whole[:size])
        loaded = read_or_refuse(path)
        if loaded and (sparse or suffix != ".csv"):  # a plain table does not state its size
            is_whole = np.array_equal(full(loaded.array), MATRIX / 3)  # but for the last line end
            assert is_whole or "cut short" in loaded.notes[0]


@pytest.mark.slow
@pytest.mark.parametrize("suffix", [".npy", ".npz", ".mtx", ".csv"])  # other libraries may crash
@pytest.mark.parametrize("sparse", [False, True])
def test_altered_file_gives_a_sound_array_or_a_message(tmp_path, suffix, sparse):
    path = save(tmp_path / f"a{suffix}", MATRIX, sparse=sparse)
    for altered in altered_copies(path.read_bytes(), 40):
        path.write_bytes(altered)
        loaded = read_or_refuse(path)
        if loaded and sp.issparse(loaded.array):
            loaded.array.check_format(full_check=True)
        if loaded and suffix == ".npz":  # the one format with a checksum
            assert np.array_equal(full(loaded.array), MATRIX)
