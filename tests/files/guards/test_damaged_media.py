import os
import tracemalloc
import zlib
from contextlib import suppress

import numpy as np
import pytest
import tifffile
from PIL import Image

from bmp_cli import InputError, load
from bmp_cli.files import Media
from bmp_cli.files.guards import isolation

from ..helpers import altered_copies, assert_refused, random_values, read_or_refuse, save_signal

PIXELS = random_values((6, 5, 3), "uint8")
NOISE = random_values((20, 20), "uint8")
SAVERS = {
    "colour.png": lambda path: save_signal(path, PIXELS, Media("image", 16)),
    "cube.tif": lambda path: save_signal(path, PIXELS, Media("cube", 8)),
    "lzw.tif": lambda path: Image.fromarray(PIXELS.astype("u1")).save(path, compression="tiff_lzw"),
    "fax.tif": lambda path: Image.fromarray(NOISE > 99).save(path, compression="group4"),
    "sound.wav": lambda path: save_signal(path, PIXELS[0], Media("sound", 24, "int", rate=8000)),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SAVERS)
def test_damage_is_quiet_and_a_cut_never_gives_a_part(tmp_path, name, capfd, caplog):
    SAVERS[name](path := tmp_path / name)
    whole, intact = path.read_bytes(), read_or_refuse(path).array
    for size in range(12, len(whole), 7):
        path.write_bytes(whole[:size])
        loaded = read_or_refuse(path)
        assert loaded is None or np.array_equal(loaded.array, intact)
    for contents in altered_copies(whole, 50):
        path.write_bytes(contents)
        assert_refused(path, ".") if name.endswith("png") else read_or_refuse(path)
    assert not capfd.readouterr().err
    assert not caplog.records


@pytest.mark.slow
@pytest.mark.skipif(not os.path.exists("/proc/self/statm"), reason="needs Linux")
def test_a_strip_that_unpacks_past_its_size(path, monkeypatch):
    monkeypatch.setattr(isolation, "STUCK_SECONDS", 60)  # so that only the memory bound can act
    packer = zlib.compressobj()
    first, later = (packer.compress(bytes(2**20)) + packer.flush(zlib.Z_FULL_FLUSH) for _ in "12")
    strips = iter([first + later * 1023])
    tifffile.imwrite(path, strips, shape=(4, 4), dtype="u1", compression="zlib")
    tracemalloc.start()
    try:
        # A newer tifffile stops at the declared size by itself, and then the picture is read.
        with suppress(InputError):
            assert load(path).tolist() == [[0] * 4] * 4
        assert tracemalloc.get_traced_memory()[1] < 2**26
    finally:
        tracemalloc.stop()
