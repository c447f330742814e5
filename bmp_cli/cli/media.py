"""What it means for an input to be a picture or a sound."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bmp_cli.files import Loaded, Media

PICTURE_DICTIONARY = "wavelet:db4"  # where single pixels, the usual default, could restore nothing


def is_kind(loaded: Loaded | None, kind: str) -> bool:
    return loaded is not None and loaded.media is not None and loaded.media.kind == kind


def interpreted(read: Mapping[str, Loaded]) -> dict[str, Loaded]:
    """The inputs by keyword, with masks and kernels as the solver should see them."""
    read = dict(read)
    y, weights, kernel, truth = read["y"], *map(read.get, ("weights", "kernel", "truth"))
    if weights and is_kind(weights, "image"):
        read["weights"] = replace(weights, array=_mask(weights.array))
    if kernel and is_kind(y, "sound") and 1 in kernel.array.shape:
        kernel = read["kernel"] = replace(kernel, array=kernel.array.reshape(-1))
    if kernel and is_kind(kernel, "image") and _limits(kernel) and (total := kernel.array.sum()):
        note = f"{kernel.path}: was divided by its sum, {total:g}, as it cannot hold fractions."
        read["kernel"] = replace(kernel, array=kernel.array / total, notes=(*kernel.notes, note))
    if truth and truth.media and y.media and _limits(truth) != _limits(y):
        note = (
            f"`truth` is {truth.stored_dtype} and `y` is {y.stored_dtype}. Each is read in its own "
            "units, so the NMSE may mean nothing."
        )
        read["truth"] = replace(truth, notes=(*truth.notes, note))
    return read


def _limits(loaded: Loaded) -> tuple[int, int] | None:
    return loaded.media.limits if loaded.media else None


def _mask(pixels: Any) -> Any:
    """A grey mask that was saved in colour is grey again."""
    mask = np.where(np.isnan(pixels), np.nan, pixels != 0)
    return mask[..., 0] if mask.ndim == 3 and (mask == mask[..., :1]).all() else mask


def describe_media(media: Media | None) -> dict[str, Any] | None:
    """For the log."""
    if media is None:
        return None
    fields = {name: getattr(media, name) for name in ("kind", "depth", "channels", "rate")}
    return fields | {"alpha": media.alpha is not None}
