"""TIFF pictures and cubes, through tifffile. Pages and bands both become the last axis."""

import logging
import math
import re
from dataclasses import replace
from typing import IO, Any

import numpy as np
import tifffile
from tifffile import EXTRASAMPLE, PHOTOMETRIC

from bmp_cli.errors import InputError
from bmp_cli.files.guards.limits import require_picture_memory
from bmp_cli.files.media import Media, Notes, picture_problem, quantised, upright, with_alpha
from bmp_cli.files.records import Array, ArrayInfo, Loaded, Source

NUMBERS: dict[str, Any] = {"b": "uint", "u": "uint", "i": "int", "f": "float", "c": "complex"}
ALPHAS = (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA)
MODELS = ("MINISBLACK", "MINISWHITE", "RGB", "PALETTE")
XMP_ORIENTATION = re.compile(rb'tiff:Orientation(?:="|>)(\d)')
WHITE_IS_ZERO = "stores white as 0, and was read as stored: higher values are darker."
write_problem = picture_problem  # any number of bands will do
logging.getLogger("tifffile").addHandler(logging.NullHandler())  # of tags that it does not know


def read(source: Source) -> Loaded:
    with tifffile.TiffFile(source.path) as tiff:
        series = [each for each in _parts(tiff) if not each.keyframe.subfiletype & 5]  # no previews
        _require_whole(tiff, series)
        page, axes, imagej = series[0].keyframe, series[0].axes, tiff.imagej_metadata or {}
        size = page.imagelength, page.imagewidth
        require_picture_memory(*size, sum(each.size for each in series) // math.prod(size))
        stored = np.stack([each.asarray() for each in series])
        if "C" in axes and len(axes) > 3:  # a hyperstack has a cube for each channel
            channels = np.moveaxis(stored, 1 + axes.index("C"), 0)
            entries = [ArrayInfo(f"channel{at + 1}", size) for at in range(len(channels))]
            stored = channels[entries.index(source.choose(entries)[0])]
            axes, source = axes.replace("C", ""), source._replace(name=None)
        places = [1 + axes.index(axis) for axis in "YX" if axis in axes]
        planes = np.moveaxis(stored, places, range(len(places))).reshape(*size, -1)
        xmp = XMP_ORIENTATION.search(page.tags.valueof("XMP", b""))
        planes = upright(planes, page.tags.valueof("Orientation", int(xmp[1]) if xmp else 1))
        if (imagej.get("cf"), imagej.get("c0"), imagej.get("c1")) == (0, -(2**15), 1):
            planes = (planes.astype(np.int32) - 2**15).astype(np.int16)  # ImageJ's signed values
        pixels, media = _picture(page, planes)
        if (marker := page.tags.valueof("GDAL_NODATA")) is not None:
            gap = pixels.dtype.type(marker) if media.number == "float" else float(marker)
            pixels, media = np.where(pixels == gap, np.nan, pixels), replace(media, has_gaps=True)
    return source.lone_array(pixels, media, *[WHITE_IS_ZERO] * media.white_is_zero)


def _parts(tiff: Any) -> list[Any]:
    """With no metadata, tifffile groups the pages by how they are packed, and loses their order."""
    if all(each.kind != "generic" for each in tiff.series):
        return list(tiff.series)
    whole_size = {page.offset for each in tiff.series for page in each.pages}
    pages = [each for page in tiff.pages for each in (page, *(page.pages or ()))]
    return [page for page in pages if page.offset in whole_size]


def _require_whole(tiff: Any, series: list[Any]) -> None:
    """tifffile reads what there is of a file that is cut short."""
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    if tiff.filehandle.read(tiff.tiff.offsetsize) != bytes(tiff.tiff.offsetsize) or not series:
        raise EOFError("a page is missing")
    if series[0].keyframe.samplesperpixel > 1 and "BitsPerSample" not in series[0].keyframe.tags:
        raise EOFError("its depth is missing")
    if len({(each.shape, each.dtype) for each in series}) > 1:
        raise InputError("holds pages of different sizes or types. Save one, or only those alike.")
    page = series[0].keyframe
    model = getattr(page.photometric, "name", page.photometric)
    if model not in MODELS and (model, page.compression) != ("YCBCR", tifffile.COMPRESSION.JPEG):
        raise InputError(f"has the colour model {model}. Save it as grey or RGB.")


def _picture(page: Any, pixels: Array) -> tuple[Array, Media]:
    if page.photometric == PHOTOMETRIC.PALETTE and pixels.shape[2] == 1:  # a stack's is for show
        palette = page.colormap.T
        # Palettes have 16 bits. Programs fill them from 8 bits by one of these factors.
        factors = (x for x in (1, 257, 256) if not (palette % x).any() and palette.max() // x < 256)
        palette = (palette // factor).astype(np.uint8) if (factor := next(factors, 0)) else palette
        pixels = palette[pixels[..., 0].astype(np.intp)]
        pixels = pixels[..., :1] if (pixels == pixels[..., :1]).all() else pixels
        return pixels, Media("image", 8 * pixels.itemsize, channels=pixels.shape[2])
    if 1 < page.samplesperpixel < pixels.shape[2]:
        count = pixels.shape[2] // page.samplesperpixel
        raise InputError(f"holds {count} pages that have colours or bands. Save one, or grey ones.")
    alpha, extras = None, page.extrasamples
    colours = 3 if page.photometric in (PHOTOMETRIC.RGB, PHOTOMETRIC.YCBCR) else 1
    if pixels.shape[2] == colours + 1 and extras and extras[0] in ALPHAS:
        pixels, alpha = pixels[..., :-1], pixels[..., -1].copy()
    return pixels, Media(
        "image" if pixels.shape[2] == colours else "cube",
        page.bitspersample if pixels.dtype.kind in "bu" else 8 * pixels.itemsize,
        NUMBERS[pixels.dtype.kind],
        pixels.shape[2],
        alpha=alpha,
        premultiplied=alpha is not None and extras[0] == EXTRASAMPLE.ASSOCALPHA,
        white_is_zero=page.photometric == PHOTOMETRIC.MINISWHITE,
    )


def write_media(file: IO[bytes], array: Array, media: Media | None) -> Notes:
    planes = np.atleast_3d(array)
    if media is None or media.kind == "sound":
        media = _exact(planes)
    pixels, notes = quantised(planes, media)
    is_colour = media.kind == "image" and pixels.shape[2] == 3
    grey = "miniswhite" if media.white_is_zero else "minisblack"
    layout: dict[str, Any] = {"photometric": "rgb" if is_colour else grey}
    if is_colour or pixels.shape[2] == 1:
        pixels, alpha_notes = with_alpha(pixels, media)
        notes += alpha_notes
        if pixels.shape[2] in (2, 4):
            layout["extrasamples"] = ["assocalpha" if media.premultiplied else "unassalpha"]
        pixels = pixels[..., 0] if pixels.shape[2] == 1 else pixels
    else:
        pixels = np.moveaxis(pixels, 2, 0)  # a page for each band
    if media.depth == 1 and pixels.ndim == 2:
        pixels = pixels.astype(bool)
    elif media.depth != 8 * pixels.itemsize:
        notes += (f"holds the {media.depth}-bit values in {8 * pixels.itemsize} bits.",)
    tifffile.imwrite(file, pixels, metadata=None, **layout)
    return notes


def _exact(planes: Array) -> Media:
    """Single precision, which more programs open, if it loses nothing."""
    is_complex = planes.dtype.kind == "c"
    with np.errstate(over="ignore"):
        single = planes.astype(np.complex64 if is_complex else np.float32)
    held = single if np.array_equal(single, planes, equal_nan=True) else planes
    return Media("cube", 8 * held.itemsize, NUMBERS[held.dtype.kind])
