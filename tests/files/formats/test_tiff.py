import numpy as np
import pytest
import tifffile
from PIL import Image

from bmp_cli import InputError, load
from bmp_cli.files import Media, read_array

from ..helpers import assert_reads, assert_refused, random_values, save_signal

TYPES = ["uint8", "uint16", "int16", "uint32", "float32", "float64"]


def retag(path, **values):
    with tifffile.TiffFile(path, mode="r+b") as tiff:
        for name, value in values.items():
            tiff.pages[0].tags[name].overwrite(value)


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("planes", [1, 2, 3, 4])
def test_pictures_are_read_and_written_back(tmp_path, path, dtype, planes):
    pixels, out = random_values((5, 7, planes), dtype).astype(dtype).squeeze(), tmp_path / "a.tif"
    model, extra = "rgb" if planes > 2 else "minisblack", [2] * (planes in (2, 4))
    tifffile.imwrite(path, pixels, photometric=model, extrasamples=extra, byteorder=">")
    loaded = assert_reads(path, pixels[..., :3] if planes > 2 else np.atleast_3d(pixels)[..., 0])
    assert (loaded.media.kind, loaded.stored_dtype) == ("image", dtype)
    assert save_signal(out, loaded.array, loaded.media) == ()
    np.testing.assert_array_equal(tifffile.imread(out), pixels, strict=True)
    assert read_array(str(out)).media == loaded.media


@pytest.mark.parametrize("bands", [2, 3, 4, 9])
@pytest.mark.parametrize(
    "layout",
    [
        {},
        {"imagej": True},
        {"bigtiff": True},
        {"planarconfig": "separate", "tile": (16, 16)},
        {"planarconfig": "contig"},
    ],
)
def test_pages_and_bands_make_a_cube(tmp_path, path, bands, layout):
    cube, out = random_values((5, 7, bands), "uint16").astype("u2"), tmp_path / "a.tiff"
    stored = cube if layout.get("planarconfig") == "contig" else np.moveaxis(cube, 2, 0)
    tifffile.imwrite(path, stored, photometric="minisblack", **layout)
    loaded = assert_reads(path, cube)
    assert loaded.media == Media("cube", 16, channels=bands)
    save_signal(out, loaded.array, loaded.media)
    with Image.open(out) as image:
        image.seek(bands - 1)
        assert np.array_equal(image, cube[..., -1])


@pytest.mark.parametrize("compression", ["tiff_lzw", "tiff_adobe_deflate", "packbits"])
@pytest.mark.parametrize(
    ("dtype", "shape"), [("uint8", (9, 7, 3)), ("uint16", (9, 7)), ("float32", (9, 7))]
)
def test_what_libtiff_packed(path, compression, dtype, shape):
    pixels = random_values(shape, dtype).astype(dtype)
    predictor = {317: 3 if dtype == "float32" else 2} if compression != "packbits" else {}
    Image.fromarray(pixels).save(path, "TIFF", compression=compression, tiffinfo=predictor)
    assert_reads(path, pixels)


def test_packed_pages_fax_and_palettes(path):
    cube = random_values((9, 7, 3), "uint8").astype("u1")
    first, *others = (Image.fromarray(cube[..., band].copy()) for band in range(3))
    first.save(path, "TIFF", compression="tiff_lzw", save_all=True, append_images=others)
    assert_reads(path, cube)
    Image.fromarray(cube[..., 0] > 99).save(path, "TIFF", compression="group4")
    assert assert_reads(path, cube[..., 0] > 99).media.depth == 1
    retag(path, PhotometricInterpretation=0)
    assert "white as 0" in assert_reads(path, cube[..., 0] > 99).notes[0]
    indexed = Image.fromarray(cube).quantize(16)
    indexed.save(path, "TIFF", compression="tiff_lzw")
    assert assert_reads(path, np.asarray(indexed.convert("RGB"))).media.depth == 8


@pytest.mark.parametrize("pages", [3, 4])
def test_pages_that_are_packed_differently_keep_their_order(path, pages):
    cube = random_values((9, 7, pages), "uint8").astype("u1")
    with tifffile.TiffWriter(path) as file:
        for at in range(pages):
            file.write(cube[..., at], compression="lzw" if at % 2 else None, metadata=None)
    assert_reads(path, cube)


def test_packed_sixteen_bit_colour_is_not_cut_to_eight(path):
    pixels = random_values((4, 4, 3), "uint16").astype("u2")
    tifffile.imwrite(path, pixels, compression="lzw")
    assert_reads(path, pixels)


def test_white_as_zero_looks_the_same_when_written(tmp_path, path):
    tifffile.imwrite(path, np.array([[0, 200]], "u1"), photometric="miniswhite")
    loaded = assert_reads(path, [[0, 200]])
    for out in (tmp_path / "a.tif", tmp_path / "a.png"):
        save_signal(out, loaded.array, loaded.media)
        with Image.open(out) as image:
            assert np.asarray(image).tolist() == [[255, 55]]


@pytest.mark.parametrize(
    ("value", "dtype"), [(0.5, "f4"), (0.1, "f8"), (1e99, "f8"), (0.1j, "c16")]
)
def test_without_a_record_values_are_exact(tmp_path, value, dtype):
    assert save_signal(tmp_path / "a.tif", [[value, -1]], None) == ()
    assert assert_reads(tmp_path / "a.tif", [[value, -1]]).stored_dtype == np.dtype(dtype).name


def test_the_widest_integers_do_not_wrap(tmp_path):
    assert save_signal(tmp_path / "a.tif", [[1e30]], Media("image", 64, "int"))[0].startswith(
        "1 of"
    )
    assert tifffile.imread(tmp_path / "a.tif")[0, 0] > 2**62


def test_thumbnails_are_passed_over_and_unlike_pages_refused(path):
    for kind in (1, 0):
        with tifffile.TiffWriter(path) as tiff:
            tiff.write(np.ones((6, 6), "u1"))
            tiff.write(np.ones((2, 2), "u1"), subfiletype=kind)
        assert_reads(path, np.ones((6, 6))) if kind else assert_refused(path, "different sizes")
    tifffile.imwrite(path, np.ones((2, 5, 5, 3), "u1"))
    assert_refused(path, "2 pages that have colours")
    tifffile.imwrite(path, np.ones((6, 5, 5), "u1"), truncate=True)
    assert_reads(path, np.ones((5, 5, 6)))


@pytest.mark.parametrize("tags", [{"ImageWidth": 2**30}, {"ImageLength": 9}])
def test_a_header_that_claims_more_than_the_data(path, tags):
    tifffile.imwrite(path, np.ones((6, 6), "u1"), metadata=None)
    retag(path, **tags)
    assert_refused(path, "damaged|memory")


def test_a_picture_is_measured_before_it_is_unpacked(path):
    tifffile.imwrite(path, np.zeros((1000, 1000), "u1"), compression="zlib")
    with pytest.raises(InputError, match="over the memory limit"):
        load(path, memory_limit="4M")


def test_no_data_is_missing(path):
    tifffile.imwrite(path, np.array([[5, -9999]], "i2"), extratags=[(42113, "s", 0, "-9999")])
    assert assert_reads(path, [[5, np.nan]]).media.has_gaps


def test_imagejs_signed_values_and_hyperstacks(path):
    signed = {"cf": 0, "c0": -32768.0, "c1": 1.0}
    tifffile.imwrite(path, np.array([[32768, 32700]], "u2"), imagej=True, metadata=signed)
    assert assert_reads(path, [[0, -68]]).stored_dtype == "int16"
    stack = random_values((3, 2, 5, 7), "uint8").astype("u1")
    tifffile.imwrite(path, stack, imagej=True, metadata={"axes": "ZCYX"})
    assert_refused(path, "2 arrays: channel1")
    assert_reads(f"{path}:channel2", np.moveaxis(stack[:, 1], 0, 2))


def test_an_unknown_tag_sparse_tiles_and_a_display_table(path):
    pixels = random_values((16, 32), "uint8").astype("u1")
    tifffile.imwrite(path, pixels, extratags=[(65000, "H", 1, 7)])
    path.write_bytes(path.read_bytes().replace(b"\xe8\xfd\x03\0", b"\xe8\xfd\x63\0"))
    assert_reads(path, pixels)
    tifffile.imwrite(path, iter([pixels[:, :16], None]), shape=(16, 32), dtype="u1", tile=(16, 16))
    assert_reads(path, pixels * (np.arange(32) < 16))
    colours = np.outer([0, 257, 0], np.arange(256)).astype("u2")
    tifffile.imwrite(path, np.stack([pixels] * 2), imagej=True, colormap=colours)
    assert_reads(path, np.dstack([pixels] * 2))


def test_pages_below_another_are_read_and_a_pyramids_smaller_levels_are_not(path):
    planes = random_values((64, 64, 3), "uint8").astype("uint8")
    with tifffile.TiffWriter(path) as tiff:
        for at in range(3):
            tiff.write(planes[..., at], metadata=None, subifds=None if at else 2)
    assert_reads(path, planes)
    with tifffile.TiffWriter(path) as tiff:
        tiff.write(planes[::4, ::4, 0], metadata=None, subifds=1, subfiletype=1)
        tiff.write(planes[..., 0], metadata=None)
    assert_reads(path, planes[..., 0])
    with tifffile.TiffWriter(path) as tiff:
        for step in 1, 2, 4:
            tiff.write(planes[::step, ::step, 0], metadata=None)
    assert_reads(path, planes[..., 0])
