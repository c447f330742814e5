"""The pages of a TIFF: which are pictures, whether they are whole, and their pixels."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tifffile import COMPRESSION, PHOTOMETRIC, TIFF

from bmp_cli.errors import InputError

GREYS = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE)
READABLE = (*GREYS, PHOTOMETRIC.RGB, PHOTOMETRIC.PALETTE)
NEEDS_CODEC = (
    "is packed in a way that needs the package imagecodecs ({}). Install that with pip, or save "
    "the file without compression."
)


def pictures(tiff: Any) -> list[Any]:
    """The pages, without thumbnails and masks."""
    pages, seen = [], set()
    for page in tiff.pages:
        if page.offset in seen:
            raise ValueError("its pages form a loop")
        seen.add(page.offset)
        page = page.aspage()
        if not (page.is_reduced or page.is_mask):
            _require_whole(page, tiff.filehandle.size)
            pages.append(page)
    if not pages:
        raise ValueError("it holds no picture")
    if len({(page.shaped, page.dtype, page.photometric) for page in pages}) > 1:
        raise InputError("holds pages of different sizes or types. Save one, or only those alike.")
    stated = (tiff.imagej_metadata or {}).get("images", 1)
    if (
        stated > len(pages) * pages[0].samplesperpixel
        or '"truncated": true' in pages[0].description
    ):
        raise InputError("lists fewer pages than its stack has. Save it as a BigTIFF or a .npy.")
    return pages


def _require_whole(page: Any, file_size: int) -> None:
    """tifffile fills what is missing with zeros."""
    if page.dtype is None or page.imagedepth != 1 or not math.prod(page.shaped):
        raise ValueError("a page has no known size or type")
    is_jpeg = page.photometric == PHOTOMETRIC.YCBCR and page.compression == COMPRESSION.JPEG
    if page.photometric not in READABLE and not is_jpeg:
        model = getattr(page.photometric, "name", page.photometric)
        raise InputError(f"has the colour model {model}. Save it as grey or RGB.")
    offsets, counts = page.dataoffsets, page.databytecounts
    if not len(offsets) == len(counts) == math.prod(page.chunked) or 0 in (*offsets, *counts):
        raise ValueError("a part of a page is missing")
    if any(offset + count > file_size for offset, count in zip(offsets, counts, strict=True)):
        raise EOFError("the data ends early")
    bits = math.prod(page.shaped) * np.min(page.bitspersample).item()
    if page.compression == COMPRESSION.NONE and bits > 8 * min(sum(counts), file_size):
        raise ValueError(
            f"it claims {page.imagelength} x {page.imagewidth} pixels, but holds fewer"
        )


def decoded(page: Any, path: Path) -> NDArray[Any]:
    """As rows x columns x samples."""
    if page.compression not in TIFF.DECOMPRESSORS:
        return _through_pillow(page, path)
    try:
        stored = page.asarray(squeeze=False, maxworkers=1)
    except (ImportError, NotImplementedError, ValueError) as error:
        if "imagecodecs" not in str(error) and not isinstance(error, ImportError):
            raise
        return _through_pillow(page, path)
    pixels: NDArray[Any] = np.moveaxis(stored[:, 0], 0, -1)
    return pixels.reshape(page.imagelength, page.imagewidth, -1)


def _through_pillow(page: Any, path: Path) -> NDArray[Any]:
    """tifffile leaves LZW, JPEG and fax to imagecodecs, which is too large to require."""
    raise InputError(NEEDS_CODEC.format(getattr(page.compression, "name", page.compression)))
