"""Files that no writer of ours makes, damaged at random or built to exhaust the reader."""

import bz2
import gzip
from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.io import savemat

from bmp_cli import InputError, load

from ..helpers import MATRIX, altered_copies, assert_refused, read_or_refuse


def mat_saver(variable, **options):
    return lambda path: savemat(path, {"A": variable}, appendmat=False, **options)


def text_saver(text, pack=bytes):
    return lambda path: path.write_bytes(pack(text.encode()))


SAVERS = {
    "packed struct": mat_saver({"x": MATRIX, "t": "text"}, do_compression=True),
    "table": text_saver('Title\n"";A;b\nx;1,5;2\n"y";-3e2;4\nz;5;6\n'),
    "libsvm": text_saver("1 1:0.5 3:2\n-1 qid:2 2:1e3 # remark\n"),
    "gzip": text_saver("A,b\n1,2\n3,4\n", gzip.compress),
    "bzip2": text_saver("1 1:0.5 3:2\n", bz2.compress),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", SAVERS)
def test_damage_gives_a_sound_array_or_a_message(path, kind):
    SAVERS[kind](path)
    whole, name = path.read_bytes(), "A/x" if "struct" in kind else "A"
    intact = read_or_refuse(path, name).array
    cuts = (whole[:size] for size in range(0, len(whole), len(whole) // 15 + 1))
    for contents in (*cuts, *altered_copies(whole, 60)):
        path.write_bytes(contents)
        loaded = read_or_refuse(path, name)
        if loaded and sp.issparse(loaded.array):
            loaded.array.check_format(full_check=True)
        if loaded and kind in ("packed struct", "gzip"):  # these have checksums
            assert np.array_equal(loaded.array, intact)


@pytest.mark.slow
def test_threads_can_load_and_multiply_at_once(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("A", data=np.ones((600, 600)), compression="gzip")
    with ThreadPoolExecutor(3) as pool:
        powers = pool.map(lambda _: np.linalg.matrix_power(load(path), 4), range(6))
        assert [power[0, 0] for power in powers] == [600**3] * 6


@pytest.mark.slow
@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress])
def test_a_text_bomb_is_refused(path, pack):
    path.write_bytes(pack(b"1\n2\n") + pack(b"\n" * 2**20) * 96)
    assert_refused(path, "unpacks to over 200 times")


@pytest.mark.parametrize("kind", ["npz", "mat", "h5"])
def test_packed_arrays_are_measured_before_they_are_unpacked(tmp_path, kind):
    path, zeros = tmp_path / f"a.{kind}", np.zeros(2**16)
    if kind == "h5":
        with h5py.File(path, "w") as file:
            file.create_dataset("A", data=zeros, compression="gzip")
    elif kind == "mat":
        savemat(path, {"A": zeros}, do_compression=True)
    else:
        np.savez_compressed(path, zeros)
    with pytest.raises(InputError, match="needs 524 kB"):
        load(path, memory_limit="100K")
