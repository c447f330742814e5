"""What it means for an input to be a picture or a sound."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from bmp_cli.cli.options.problem import ModelOptions
from bmp_cli.core.arrays import Array
from bmp_cli.core.operators.fft import parse_fft
from bmp_cli.files import Loaded, Media
from bmp_cli.task.sensing import PICTURE_DICTIONARY

PATCH_DICTIONARY = "dct:2"
MANY_ZEROS = 0.1  # of k-space; measured samples are hardly ever exactly 0
# Frequency 0 seems misplaced if this share of the energy lies within this many cycles a sample of
# the other place for it.
MISPLACED_SHARE, LOW_FREQUENCY = 0.8, 1 / 8


def is_kind(loaded: Loaded | None, kind: str) -> bool:
    return loaded is not None and loaded.media is not None and loaded.media.kind == kind


def default_dictionary(read: dict[str, Loaded], model: ModelOptions) -> str | None:
    """With neither A nor D, where single pixels or samples could restore nothing."""
    is_picture = is_kind(read["y"], "image")
    if not (is_picture or (is_kind(read["y"], "sound") and "kernel" not in read)):
        return None
    if model.patch is not None:
        return PATCH_DICTIONARY
    default = PICTURE_DICTIONARY if is_picture else "dct"
    if "groups" in read and "kernel" not in read:  # blurred stars, say, are sparse in pixels
        read["y"] = _noting(
            read["y"],
            "With `groups` there is no default dictionary, so each atom is a single sample of `y`, "
            f"and no gap can be filled in. Leave it out to get {default}, or give a `dictionary`.",
        )
    return None if "groups" in read or model.nonnegative else default


def k_space_notes(y: Array, spec: str, has_weights: bool) -> Iterator[str]:
    """The slips that would quietly leave an image no better than zero filling."""
    if not has_weights and (share := float(np.mean(y == 0))) > MANY_ZEROS:
        yield f"{share:.0%} of `y` is 0. If those samples were not taken, mask them with `weights`."
    sizes = np.nan_to_num(np.abs(y))
    near_zero = np.ix_(*(np.abs(np.fft.fftfreq(side)) < LOW_FREQUENCY for side in y.shape))
    corners, middle = (np.sum(each[near_zero] ** 2) for each in (sizes, np.fft.ifftshift(sizes)))
    is_centred = parse_fft(spec).is_centred
    if (corners if is_centred else middle) > MISPLACED_SHARE * np.sum(sizes**2):
        place, mend = ("corners", "leave out") if is_centred else ("middle", "add")
        yield f"`y` is largest in the {place}. If frequency 0 is there, {mend} :centred in `A`."


def interpret(read: dict[str, Loaded], has_atoms: bool) -> None:
    """Make masks and kernels what the solver should see. It `has_atoms` with an A or a D."""
    if (media := read["y"].media) and media.kind == "cube" and not has_atoms:
        read["y"] = replace(read["y"], media=replace(media, kind="image"))  # a stack of pictures
    y, weights, kernel, truth = read["y"], *map(read.get, ("weights", "kernel", "truth"))
    if weights and is_kind(weights, "image"):
        read["weights"] = _as_mask(weights)
    if y.media and y.media.has_gaps and (is_gap := np.isnan(y.array)).any():
        given = read.get("weights", replace(y, array=np.ones(y.array.shape), notes=(), media=None))
        if given.array.shape == y.array.shape[: given.array.ndim]:
            read["weights"] = replace(given, array=np.where(is_gap.T, 0, given.array.T).T)
    if kernel:
        read["kernel"] = _as_kernel(kernel, y)
    if truth and truth.media and y.media and _limits(truth) != _limits(y):
        read["truth"] = _noting(
            truth,
            f"`truth` is {truth.stored_dtype} and `y` is {y.stored_dtype}. Each is read in its own "
            "units, so the NMSE may mean nothing.",
        )
    for keyword in filter(read.__contains__, ("kernel", "truth", "weights")):
        if _rate(y) and (rate := _rate(read[keyword])) not in (None, _rate(y)):
            read[keyword] = _noting(
                read[keyword],
                f"`{keyword}` has {rate} samples a second and `y` has {_rate(y)}, but they were "
                "paired sample by sample. Resample one of them.",
            )


def _as_kernel(kernel: Loaded, y: Loaded) -> Loaded:
    """Whole numbers in a picture or a sound stand for fractions."""
    if is_kind(y, "sound") and 1 in kernel.array.shape:
        kernel = replace(kernel, array=kernel.array.reshape(-1))
    limits = _limits(kernel)
    if limits and is_kind(kernel, "image") and (divisor := kernel.array.sum()):
        name = "sum"
    elif limits and is_kind(kernel, "sound") and is_kind(y, "sound"):
        name, divisor = "full scale", -limits[0]
    else:
        return kernel
    note = f"{kernel.path}: was divided by its {name}, {divisor:g}, as it cannot hold fractions."
    return _noting(kernel, note, array=kernel.array / divisor)


def _as_mask(picture: Loaded) -> Loaded:
    mask = np.where(np.isnan(picture.array), np.nan, picture.array != 0)
    if mask.ndim == 3 and (mask == mask[..., :1]).all():  # a grey mask that was saved in colour
        mask = mask[..., 0]
    alpha = picture.media.alpha if picture.media else None
    if alpha is not None and alpha.min() < alpha.max():
        finding = "its transparency was ignored"
    elif mask.all():
        finding = "masks nothing"
    else:
        return replace(picture, array=mask)
    note = f"{picture.path}: {finding}. Only a pixel of 0, which is black, counts as missing."
    return _noting(picture, note, array=mask)


def _noting(loaded: Loaded, note: str, **changes: Any) -> Loaded:
    return replace(loaded, notes=(*loaded.notes, note), **changes)


def _rate(loaded: Loaded) -> int | None:
    return loaded.media.rate if loaded.media else None


def _limits(loaded: Loaded) -> tuple[int, int] | None:
    return loaded.media.limits if loaded.media else None


def describe_media(media: Media | None) -> dict[str, Any] | None:
    """For the log."""
    if media is None:
        return None
    fields = {name: getattr(media, name) for name in ("kind", "depth", "channels", "rate")}
    return fields | {"alpha": media.alpha is not None}
