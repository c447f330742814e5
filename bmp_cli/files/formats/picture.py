"""PNG through imagecodecs, as Pillow cuts 16-bit colour to 8; other pictures through Pillow."""

import logging
from dataclasses import replace
from typing import IO

import imagecodecs
import numpy as np
from PIL import Image

from bmp_cli.files.guards.limits import require_picture_memory
from bmp_cli.files.media import Media, Notes, picture_problem, quantised, upright, with_alpha
from bmp_cli.files.records import Array, Loaded, Source

ORIENTATION = 0x0112  # the EXIF tag, which Pillow also takes from XMP
DEPTH_BYTE = 24  # of a PNG
logging.getLogger("imagecodecs").addHandler(logging.NullHandler())  # of harmless oddities


def read(source: Source) -> Loaded:
    # Image.open refuses a fixed number of pixels, where this measures the memory.
    Image.init()
    data = source.path.read_bytes()
    [opener, *_] = (make for make, fits in Image.OPEN.values() if fits and fits(data[:16]) is True)
    with source.path.open("rb") as file, opener(file, "") as image:
        is_indexed = image.mode == "P"
        require_picture_memory(image.height, image.width, len(image.getbands()) + 2 * is_indexed)
        if image.format == "PNG":
            pixels = np.atleast_3d(imagecodecs.png_decode(data))
            depth = 8 if is_indexed else data[DEPTH_BYTE]
            pixels = pixels // max(1, 255 // (2**depth - 1))  # under 8 bits, they come stretched
        else:
            is_plain = image.mode in ("L", "I", "RGB")
            mode = "RGBA" if image.has_transparency_data else "RGB"
            pixels = np.atleast_3d(np.asarray(image if is_plain else image.convert(mode)))
            depth = 16 if image.mode == "I" else 8
        pixels = upright(pixels, image.getexif().get(ORIENTATION, 1))
        notes = ["is animated; only its first picture was read."] * getattr(image, "is_animated", 0)
    alpha = pixels[..., -1].copy() if pixels.shape[2] in (2, 4) else None
    is_grey = pixels.shape[2] < 3 or (is_indexed and (pixels[..., :3] == pixels[..., :1]).all())
    pixels = pixels[..., : 1 if is_grey else 3]
    media = Media("image", depth, channels=pixels.shape[2], alpha=alpha)
    return source.lone_array(pixels, media, *notes)


def write_problem(shape: tuple[int, ...], media: Media | None) -> str | None:
    if len(shape) == 3 and shape[2] not in (1, 3):
        return f"holds 1 or 3 colours, not {shape[2]} bands. Write a .tif."
    return picture_problem(shape, media)


def write_media(file: IO[bytes], array: Array, media: Media | None) -> Notes:
    planes, notes = np.atleast_3d(array), tuple[str, ...]()
    is_whole = media and media.kind != "sound" and media.number == "uint" and media.depth <= 16
    if media is not None and media.alpha is not None and (media.premultiplied or not is_whole):
        media, notes = replace(media, alpha=None), ("has no alpha. A .tif keeps it.",)
    if media is None or not is_whole:
        planes, media, scale_notes = _in_whole_numbers(planes)
        notes += scale_notes
    pixels, value_notes = quantised(planes, media)
    top = 2**media.depth - 1
    if media.white_is_zero:
        pixels, notes = top - pixels, (*notes, f"holds {top} less each value, as 0 is black in it.")
    pixels, alpha_notes = with_alpha(pixels, media)
    if media.depth == 1 and pixels.shape[2] == 1:
        Image.fromarray(pixels[..., 0] > 0).save(file, "PNG")
    else:
        if (full := np.iinfo(pixels.dtype).max) != top:
            pixels = np.rint(pixels * (full / top)).astype(pixels.dtype)
            notes += (f"holds the {media.depth}-bit values scaled to {8 * pixels.itemsize} bits.",)
        file.write(imagecodecs.png_encode(np.ascontiguousarray(pixels)))
    return *value_notes, *notes, *alpha_notes


def _in_whole_numbers(planes: Array) -> tuple[Array, Media, Notes]:
    """Values that have no depth of a PNG's: as they are if they fit one, and else stretched."""
    planes, notes = quantised(planes, Media("image", 64, "float"))
    low, high, top = min(0.0, planes.min()), planes.max(), 2**16 - 1
    if low == 0 and high <= top and np.array_equal(planes, np.rint(planes)):
        return planes, Media("image", 8 if high <= 255 else 16), notes
    high = high if high > low else 0.0
    note = f"is scaled: 0 stands for {low:.6g} and {top} for {high:.6g}. A .tif keeps the values."
    with np.errstate(all="ignore"):  # NaN and infinity are refused next
        return (planes - low) / (high - low) * top, Media("image", 16), (*notes, note)
