import gzip
import json
import os
import pickle
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

from bmp_cli import load
from bmp_cli.files import read_array, split_spec
from bmp_cli.files.options import ReadOptions, Request

from .helpers import assert_refused, full, list_arrays

SAMPLES = Path(__file__).resolve().parents[3] / "shared" / "data" / "formats"


def test_split_spec(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("a.h5", "12:30.h5", "a.h5:copy"):
        Path(name).touch()
    assert split_spec("a.h5") == split_spec("a.h5:") == (Path("a.h5"), None)
    assert split_spec("a.h5:g/x:y") == (Path("a.h5"), "g/x:y")
    assert split_spec("a.h5:copy") == (Path("a.h5:copy"), None)
    assert split_spec("12:30.h5:A") == (Path("12:30.h5"), "A")
    assert split_spec("gone.h5:A") == (Path("gone.h5"), "A")
    assert split_spec("12:45.h5") == (Path("12:45.h5"), None)


@pytest.mark.parametrize(
    ("contents", "pattern"),
    [
        (b"", "0 bytes"),
        (b"1,2,3\n", "holds text, not .npy"),
        (b"\x01\x02\x03", "none of the known formats"),
        (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        (gzip.compress(b"\x93NUMPY\1", mtime=0), "Unpack it first"),
        (bytes(128) + b"DICM\2\0", "DICOM"),
        (gzip.compress(b"RDX3\nX\n\0\0\0\3"), "R data"),
        (pickle.dumps([1.0]), "pickle"),
    ],
)
def test_other_contents_named_npy(tmp_path, contents, pattern):
    (tmp_path / "a.npy").write_bytes(contents)
    assert_refused(tmp_path / "a.npy", pattern)


def test_paths_that_are_not_files(path):
    assert_refused(path, "no such file")
    assert_refused(path.parent, "is a folder")
    os.mkfifo(path)
    assert_refused(path, "is a pipe")


def number(value):
    return complex(*value) if isinstance(value, list) else value


@pytest.mark.slow
@pytest.mark.skipif(not SAMPLES.is_dir(), reason="the third-party sample files are not present")
def test_files_written_by_other_programs():
    records = json.loads((SAMPLES / "expected.json").read_text())["files"]
    assert_refused(SAMPLES / "Temp_Tunisie.csv", "'Region' holds text")
    for file, record in records.items():
        path, drop = SAMPLES / file, "Region" if file == "Temp_Tunisie.csv" else None
        for name, expected in record["variables"].items():
            loaded = read_array(f"{path}:{name}", Request(ReadOptions(drop=drop)))
            array = loaded.array
            assert np.dtype(loaded.stored_dtype).kind == expected["kind"]
            assert sp.issparse(array) == expected["sparse"]
            array = full(array)
            assert list(array.shape) == expected["shape"]
            assert np.count_nonzero(array) == expected["nnz"]
            assert abs(array.sum() - number(expected["sum"])) <= 1e-12 * expected["abs_sum"]
            assert abs(array).sum() == pytest.approx(expected["abs_sum"], rel=1e-12)
            for entry in expected["entries"]:
                assert array[tuple(entry["at"])] == number(entry["value"])
        cubes = {e.name: e.shape for e in list_arrays(path) if len(e.shape) == 3 and not e.problem}
        for name, reason in record.get("not_a_matrix", {}).items():
            if name in cubes:
                assert load(f"{path}:{name}").shape == cubes[name]
            elif "NaN" not in reason:  # which the solver refuses
                assert_refused(path, name, name=name)
