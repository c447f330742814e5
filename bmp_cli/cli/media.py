"""What it means for an input to be a picture or a sound."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bmp_cli.core.arrays import Array
from bmp_cli.core.grids import Shape
from bmp_cli.core.operators.convolution import Convolution
from bmp_cli.core.operators.fft import parse_fft
from bmp_cli.files import Loaded, Media
from bmp_cli.task.sensing import read_sensing

MANY_ZEROS = 0.1  # of k-space; measured samples are hardly ever exactly 0


def is_kind(loaded: Loaded | None, kind: str) -> bool:
    return loaded is not None and loaded.media is not None and loaded.media.kind == kind


def default_dictionary(y: Loaded, given: Collection[str]) -> str | None:
    """Where single pixels or samples, the usual default, could restore nothing."""
    if not {"A", "dictionary", "groups"}.isdisjoint(given):
        return None
    if is_kind(y, "image"):
        return "wavelet:db4"
    return "dct" if is_kind(y, "sound") and "kernel" not in given else None


def with_faded_edges(read: Mapping[str, Loaded], origin: int | Shape | None) -> Loaded:
    """y, as if nothing lay beyond its frame. Deblurring would otherwise ring from the edges."""
    y, kernel, weights = read["y"], read.get("kernel"), read.get("weights")
    if not (kernel and is_kind(y, "image")):
        return y
    grid = y.array.shape[:2]
    blur = read_sensing({"A": None, "kernel": kernel.array, "kernel_origin": origin}, grid)
    assert isinstance(blur, Convolution)
    colours = y.array.reshape(blur.shape[0], -1)
    known = np.ones(colours.shape) if weights is None else weights.array
    if not isinstance(known, np.ndarray) or known.size not in (len(colours), colours.size):
        return y  # `solve` judges such weights
    if not blur.lacks_fade(colours.mean(axis=1), known.reshape(len(colours), -1).min(axis=1)):
        return y
    note = f"{y.path}: its edges were faded, since `kernel` takes the image to be 0 beyond them."
    faded = (colours * blur.fade()[:, None]).reshape(y.array.shape)
    return replace(y, array=faded, notes=(*y.notes, note))


def k_space_notes(y: Array, spec: str, has_weights: bool) -> Iterator[str]:
    """The slips that would quietly leave an image no better than zero filling."""
    if not has_weights and (share := float(np.mean(y == 0))) > MANY_ZEROS:
        yield f"{share:.0%} of `y` is 0. If those samples were not taken, mask them with `weights`."
    sizes = np.nan_to_num(np.abs(y))
    near_zero = np.ix_(*(np.abs(np.fft.fftfreq(side)) < 1 / 8 for side in y.shape))
    corners, middle = (np.sum(each[near_zero] ** 2) for each in (sizes, np.fft.ifftshift(sizes)))
    is_centred = parse_fft(spec).is_centred
    if (corners if is_centred else middle) > 0.8 * np.sum(sizes**2):
        place, mend = ("corners", "leave out") if is_centred else ("middle", "add")
        yield f"`y` is largest in the {place}. If frequency 0 is there, {mend} :centred in `A`."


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
