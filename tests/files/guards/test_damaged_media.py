import numpy as np
import pytest
from PIL import Image

from bmp_cli.files import Media

from ..helpers import altered_copies, random_values, read_or_refuse, save_signal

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
def test_damage_is_quiet_and_a_cut_never_gives_a_part(tmp_path, name, capfd):
    SAVERS[name](path := tmp_path / name)
    whole, intact = path.read_bytes(), read_or_refuse(path).array
    for size in range(12, len(whole), 7):
        path.write_bytes(whole[:size])
        loaded = read_or_refuse(path)
        assert loaded is None or np.array_equal(loaded.array, intact)
    for contents in altered_copies(whole, 50):
        path.write_bytes(contents)
        read_or_refuse(path)
    assert not capfd.readouterr().err
