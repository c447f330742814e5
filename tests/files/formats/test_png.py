"""Checked against pypng, which shares no code with Pillow."""

import struct
import zlib

import numpy as np
import png
import pytest
from PIL import Image, ImageOps, PngImagePlugin

from bmp_cli import InputError, load
from bmp_cli.files import Media, read_array
from bmp_cli.files.options import ReadOptions, Request

from ..helpers import assert_reads, assert_refused, random_values, save_signal

LAYOUTS = [(depth, 1) for depth in (1, 2, 4)] + [(d, p) for d in (8, 16) for p in (1, 2, 3, 4)]


def save_png(path, pixels, depth=8, **options):
    rows, columns, planes = np.atleast_3d(pixels).shape
    if "palette" not in options:
        options |= {"greyscale": planes < 3, "alpha": planes in (2, 4)}
    with path.open("wb") as file:
        writer = png.Writer(columns, rows, bitdepth=depth, **options)
        writer.write(file, np.reshape(pixels, (rows, -1)).tolist())


def peer_read(path):
    columns, rows, lines, info = png.Reader(bytes=path.read_bytes()).read()
    return np.array([list(line) for line in lines]).reshape(rows, columns, -1), info["bitdepth"]


def save_raw(path, rows, columns, lines, depth=8, colour_type=0):
    header = struct.pack(">IIBBBBB", columns, rows, depth, colour_type, 0, 0, 0)
    with path.open("wb") as file:
        png.write_chunks(file, [(b"IHDR", header), (b"IDAT", zlib.compress(lines)), (b"IEND", b"")])


@pytest.mark.parametrize("interlace", [False, True])
@pytest.mark.parametrize("size", [(11, 13), (2, 3)])
@pytest.mark.parametrize(("depth", "planes"), LAYOUTS)
def test_every_layout_is_read_and_written_back(tmp_path, path, depth, planes, size, interlace):
    pixels = random_values((*size, planes), f"uint{depth}")
    save_png(path, pixels, depth, interlace=interlace)
    loaded = assert_reads(path, pixels[..., :3] if planes > 2 else pixels[..., 0])
    assert loaded.media == Media("image", depth, channels=3 if planes > 2 else 1)
    notes = save_signal(tmp_path / "a.png", loaded.array + 0.3, loaded.media)
    back, back_depth = peer_read(tmp_path / "a.png")
    assert (back_depth, len(notes)) == ((8, 1) if depth in (2, 4) else (depth, 0))
    assert np.array_equal(back * (2**depth - 1), pixels * (2**back_depth - 1))


@pytest.mark.parametrize("colour_type", [2, 4, 6])
def test_sixteen_bits_survive_every_filter(path, colour_type):
    lines = random_values((10, 1 + 6 * {2: 6, 4: 4, 6: 8}[colour_type]), "uint8").astype("u1")
    lines[:, 0] = np.arange(10) % 5
    save_raw(path, 10, 6, lines.tobytes(), 16, colour_type)
    pixels, _ = peer_read(path)
    assert_reads(path, pixels[..., 0] if colour_type == 4 else pixels[..., :3])


@pytest.mark.parametrize("depth", [1, 2, 8])
def test_a_palette_gives_its_colours(path, depth):
    save_png(path, [[0, 1, 1]], depth, palette=[(9, 8, 7, 100), (1, 2, 3)])
    media = assert_reads(path, [[[9, 8, 7], [1, 2, 3], [1, 2, 3]]]).media
    assert (media.depth, media.alpha.tolist()) == (8, [[100, 255, 255]])
    save_png(path, [[0, 1, 1]], depth, palette=[(9, 9, 9), (0, 0, 0)])
    assert_reads(path, [[9, 0, 0]])


def test_a_transparent_colour_becomes_alpha_and_turns_with_the_picture(path):
    save_png(path, [[[1, 2, 300], [1, 2, 3]]], 16, transparent=(1, 2, 300))
    loaded = read_array(str(path), Request(ReadOptions(transpose="yes")))
    assert loaded.array.tolist() == [[[1, 2, 300]], [[1, 2, 3]]]
    assert loaded.media.alpha.tolist() == [[0], [65535]]


def test_values_are_clipped_and_counted(tmp_path):
    path = tmp_path / "a.png"
    written = save_signal(path, [[-7, -0.4, 17.6, 255.4, 256, 1e30]], Media("image", 8))
    assert peer_read(path)[0].ravel().tolist() == [0, 0, 18, 255, 255, 255]
    assert written == ("3 of 6 values were clipped to the range 0 to 255.",)


@pytest.mark.parametrize(
    ("values", "stored", "depth", "note"),
    [
        ([0, 255], [0, 255], 8, None),
        ([3, 256], [3, 256], 16, None),
        ([0.1, 0.5], [13107, 65535], 16, "0 stands for 0 and 65535 for 0.5"),
        ([-1, 0, 4], [0, 13107, 65535], 16, "0 stands for -1 and 65535 for 4"),
        ([-2, -2], [0, 0], 16, "0 stands for -2"),
        ([3 + 4j, 0], [5, 0], 8, "magnitudes"),
    ],
)
def test_without_a_record_nothing_changes_in_silence(tmp_path, values, stored, depth, note):
    notes = save_signal(tmp_path / "a.png", [values], None)
    pixels, bits = peer_read(tmp_path / "a.png")
    assert (pixels.ravel().tolist(), bits) == (stored, depth)
    assert note in notes[0] if note else not notes


@pytest.mark.parametrize(
    ("values", "pattern"),
    [(np.ones(4), "holds a picture"), (np.ones((2, 2, 5)), "5 bands"), ([[np.nan]], "NaN")],
)
def test_what_is_no_picture_is_refused(tmp_path, values, pattern):
    with pytest.raises(InputError, match=pattern):
        save_signal(tmp_path / "a.png", values, Media("image", 8))


@pytest.mark.parametrize(("rows", "pattern"), [(5, "damaged"), (2**30, "memory")])
def test_a_wrong_size_under_a_right_checksum(path, rows, pattern):
    save_raw(path, rows, 4, bytes(4 * 5))
    assert_refused(path, pattern)


def test_a_picture_is_measured_before_it_is_unpacked(path):
    save_raw(path, 1000, 1000, bytes(1000 * 1001))
    with pytest.raises(InputError, match="over the memory limit"):
        load(path, memory_limit="4M")


@pytest.mark.parametrize("format", ["JPEG", "GIF", "BMP", "WebP", "PPM"])
@pytest.mark.parametrize("mode", ["L", "RGB"])
def test_other_pictures_are_read(path, format, mode):
    ramp = np.add.outer(np.arange(16), np.arange(24)).astype("u1")
    pixels = ramp if mode == "L" else np.dstack([ramp, ramp + 100, ramp + 50])
    Image.fromarray(pixels).save(path, format, lossless=True, quality=98)
    found = load(path)
    assert np.abs((found[..., 0] if found.ndim > pixels.ndim else found) - pixels).max() <= 3


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("format", ["PNG", "WebP", "JPEG", "TIFF"])
@pytest.mark.parametrize("is_xmp", [False, True])
def test_a_picture_is_upright(path, orientation, format, is_xmp):
    image = Image.fromarray(random_values((6, 4, 3), "uint8").astype("u1"))
    image.save(path, format, lossless=True)
    with Image.open(path) as stored:
        expected = stored.copy()
    exif, xmp = expected.getexif(), f'<x tiff:Orientation="{orientation}"/>'
    exif[0x0112], info = orientation, PngImagePlugin.PngInfo()
    info.add_itxt("XML:com.adobe.xmp", xmp)
    as_xmp = {"xmp": xmp.encode(), "pnginfo": info, "tiffinfo": {700: xmp.encode()}}
    only = Image.Exif()
    only[0x0112] = orientation
    image.save(path, format, lossless=True, **as_xmp if is_xmp else {"exif": only})
    assert_reads(path, np.asarray(ImageOps.exif_transpose(expected)))
