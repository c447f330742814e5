"""Files that no writer of ours makes, damaged at random or built to exhaust the reader."""

import bz2
import gzip
import os
import signal
import zlib
from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.io import savemat

from bmp_cli import InputError, load
from bmp_cli.files import list_arrays
from bmp_cli.files.guards import isolation

from ..helpers import MATRIX, altered_copies, assert_refused, read_or_refuse

needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")


def save_anndata(path):
    with h5py.File(path, "w") as file:
        for part in ("data", "indices", "indptr"):
            values = getattr(sp.csr_array(MATRIX), part)
            file.create_dataset(f"A/{part}", data=values, compression="gzip")
        file["A"].attrs.update({"encoding-type": "csr_matrix", "shape": MATRIX.shape})


def mat_saver(variable, **options):
    return lambda path: savemat(path, {"A": variable}, appendmat=False, **options)


def text_saver(text, pack=bytes):
    return lambda path: path.write_bytes(pack(text.encode()))


SAVERS = {
    "v4": mat_saver(sp.csc_array(MATRIX * 1j), format="4"),
    "struct": mat_saver({"x": sp.csc_array(MATRIX), "t": "text"}),
    "packed struct": mat_saver({"x": MATRIX, "t": "text"}, do_compression=True),
    "table": text_saver('Title\n"";A;b\nx;1,5;2\n"y";-3e2;4\nz;5;6\n'),
    "libsvm": text_saver("1 1:0.5 3:2\n-1 qid:2 2:1e3 # remark\n"),
    "gzip": text_saver("A,b\n1,2\n3,4\n", gzip.compress),
    "bzip2": text_saver("1 1:0.5 3:2\n", bz2.compress),
    "anndata": save_anndata,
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
@needs_fork
def test_a_damaged_string_heap_does_not_hang(path, monkeypatch):
    monkeypatch.setattr(isolation, "STUCK_SECONDS", 0.2)
    save_anndata(path)
    damaged = bytearray(path.read_bytes())
    free_space = damaged.index(b"csr_matrix", damaged.index(b"GCOL")) + 16
    damaged[free_space : free_space + 16] = bytes(16)  # an object of no size, never stepped over
    path.write_bytes(damaged)
    assert_refused(path, "damaged")
    with pytest.raises(InputError, match="damaged"):
        list_arrays(path)
    with ThreadPoolExecutor() as pool, pytest.raises(InputError, match="damaged"):
        pool.submit(load, path).result()


@pytest.mark.slow
def test_threads_can_load_and_multiply_at_once(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("A", data=np.ones((600, 600)), compression="gzip")
    with ThreadPoolExecutor(3) as pool:
        powers = pool.map(lambda _: np.linalg.matrix_power(load(path), 4), range(6))
        assert [power[0, 0] for power in powers] == [600**3] * 6


@needs_fork
@pytest.mark.parametrize(
    "job", [lambda: os.kill(os.getpid(), signal.SIGSEGV), lambda: sum(range(10**12))]
)
def test_an_isolated_job_survives_a_crash_and_an_endless_call(job, monkeypatch):
    monkeypatch.setattr(isolation, "STUCK_SECONDS", 0.2)
    assert "crashes or hangs" in isolation.try_in_fork(job)


@pytest.mark.slow
@needs_fork
def test_an_isolated_job_waits_for_long_work_in_python(monkeypatch):
    def many_short_calls():
        while sum(os.times()[:2]) < 0.5:
            sum(range(10**4))

    monkeypatch.setattr(isolation, "STUCK_SECONDS", 0.2)
    assert not isolation.try_in_fork(many_short_calls)


@pytest.mark.slow
@pytest.mark.skipif(not os.path.exists("/proc/self/statm"), reason="needs Linux")
@pytest.mark.skipif(h5py.version.hdf5_version_tuple < (2,), reason="cannot write such a chunk")
def test_a_chunk_that_unpacks_past_its_size(path, monkeypatch):
    monkeypatch.setattr(isolation, "STUCK_SECONDS", 60)  # so that only the memory bound can act
    packer = zlib.compressobj()
    first = packer.compress(bytes(2**20)) + packer.flush(zlib.Z_FULL_FLUSH)
    later = packer.compress(bytes(2**20)) + packer.flush(zlib.Z_FULL_FLUSH)
    checksum = (2**29 % 65521 << 16 | 1).to_bytes(4, "big")  # Adler-32 of that many zeros
    with h5py.File(path, "w") as file:
        dataset = file.create_dataset("A", (4, 4), "f8", chunks=(4, 4), compression="gzip")
        dataset.id.write_direct_chunk((0, 0), first + later * 511 + b"\x03\0" + checksum)
    # At the bound, the library either reports that memory ran out, or crashes.
    assert_refused(path, "more than its declared size|crashes or hangs")


@pytest.mark.slow
@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress])
def test_an_ordinary_start_does_not_cover_for_a_text_bomb(path, pack):
    numbers = np.random.default_rng(0).random(40_000)
    start = pack("\n".join(map(str, numbers)).encode())
    path.write_bytes(start + pack(b"\n" * 2**20) * 48)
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
