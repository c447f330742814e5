import h5py
import numpy as np
import pytest

from bmp_cli import InputError, load
from bmp_cli.files import check_output, check_signal_output

from .helpers import MATRIX, assert_reads, save

CUBE = np.arange(24.0).reshape(2, 3, 4)


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".h5", ".mat"])
@pytest.mark.parametrize("sparse", [False, True])
def test_a_cube_is_written_whole_and_read_back(tmp_path, suffix, sparse):
    path = save(tmp_path / f"a{suffix}", np.asfortranarray(CUBE), sparse=sparse)
    assert_reads(path, CUBE)
    assert np.array_equal(load(path, transpose=True), CUBE.swapaxes(0, 1))


def test_a_lone_matrix_beside_a_cube_needs_no_name(path):
    with h5py.File(path, "w") as file:
        file.update({"cube": CUBE, "A": MATRIX})
    assert "passed over cube (2 x 3 x 4)" in assert_reads(path, MATRIX).notes[0]
    assert_reads(f"{path}:cube", CUBE)


@pytest.mark.parametrize(
    ("name", "shape", "pattern"),
    [("a.csv", (2, 3, 4), r"\(2, 3, 4\)"), ("a.png", (2, 3, 4), "4 bands"), ("a.tif", (9,), "9,")],
)
def test_an_unfit_output_is_refused_before_the_work(tmp_path, name, shape, pattern):
    with pytest.raises(InputError, match=f"{name}: .*{pattern}"):
        check_signal_output(tmp_path / name, shape, None)


def test_only_signals_can_be_pictures(tmp_path):
    check_output(tmp_path / "a.PNG", inputs=[], kind="signal")
    with pytest.raises(InputError, match="no array format"):
        check_output(tmp_path / "a.png", inputs=[], kind="array")
