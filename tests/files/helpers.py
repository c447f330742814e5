import numpy as np
import pytest
import scipy.sparse as sp

from bmp_cli.errors import InputError
from bmp_cli.files import read_array, write_array
from bmp_cli.files.options import ReadOptions
from bmp_cli.files.survey import survey

SUFFIXES = [".npy", ".npz", ".h5", ".mtx", ".mat", ".csv"]
MATRIX = np.array([[1.0, 0, 2, 0], [0, 3, 0, 0], [4, 0, 5, 0]])


def full(array):
    return array.toarray() if sp.issparse(array) else array


def list_arrays(path):
    return survey(str(path), ReadOptions())[2]


def assert_reads(spec, expected):
    loaded = read_array(str(spec))
    dtype = np.complex128 if np.iscomplexobj(expected) else np.float64
    np.testing.assert_array_equal(full(loaded.array), np.asarray(expected, dtype), strict=True)
    if sp.issparse(loaded.array):
        assert isinstance(loaded.array, sp.csc_array | sp.csr_array)
        assert loaded.array.has_canonical_format
    return loaded


def assert_refused(path, pattern, name=None):
    with pytest.raises(InputError, match=pattern) as caught:
        read_array(f"{path}:{name}" if name else str(path))
    assert str(caught.value).startswith(f"{path}: ")
    assert len(str(caught.value).splitlines()) <= 2


def read_or_refuse(path, name=""):
    try:
        return read_array(f"{path}:{name}")
    except InputError as error:
        message = str(error)
    assert message.startswith(f"{path}: ")
    assert len(message.splitlines()) <= 2
    return None


def altered_copies(whole, count):
    rng = np.random.default_rng(0)
    for _ in range(count):
        altered = bytearray(whole)
        altered[rng.integers(len(whole))] ^= 1 << rng.integers(8)
        yield altered


def save(path, array, *, sparse):
    with path.open("wb") as file:
        write_array(file, path.suffix, array, sparse=sparse)
    return path


def save_signal(path, values, media):
    with path.open("wb") as file:
        return write_array(file, path.suffix, np.asarray(values), sparse=False, media=media)


def random_values(shape, type_name):
    """Over the whole range of a type such as uint4 or int24."""
    rng = np.random.default_rng(0)
    if type_name.startswith("float"):
        return rng.normal(size=shape).astype(type_name)
    count = 2 ** int(type_name.partition("int")[2])
    return rng.integers(count, size=shape) - (0 if type_name.startswith("u") else count // 2)
