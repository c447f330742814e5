"""Chooses what --plot shows of the data: the pictures of a run on an image, or a periodogram."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from bmp_cli.cli.inputs import Inputs
from bmp_cli.core.arrays import Array, scale_rows
from bmp_cli.core.operators.fft import FFTOperator, parse_fft
from bmp_cli.errors import InputError
from bmp_cli.task.layout import unwrapped
from bmp_cli.task.result import Result
from bmp_cli.task.signals import Signals

if TYPE_CHECKING:
    from bmp_cli.reports.pictures import Gallery


def require_drawable(inputs: Inputs) -> None:
    if inputs.has_many_signals and not _has_pictures(inputs):
        raise InputError("--plot draws the steps of one signal, and many signals keep no history.")


def gallery_of(inputs: Inputs, results: Mapping[str, Result]) -> "Gallery | None":
    """The input, each answer by its title, and any truth."""
    from bmp_cli.reports.pictures import Gallery

    if not _has_pictures(inputs):
        return None
    layout, arrays = inputs.layout, inputs.arrays
    answers = {title: result.signal for title, result in results.items()}
    shown = answers | ({"Truth": arrays["truth"]} if "truth" in arrays else {})
    if layout.kind == "scan":
        shape, middle = (-1, *inputs.signal_shape[-2:]), math.prod(layout.batch) // 2
        return Gallery({title: x.reshape(shape)[middle] for title, x in shown.items()})
    if layout.kind == "patches":
        return Gallery({"Input": unwrapped(arrays["y"])} | shown)
    y, weights, truth, *_ = Signals.of(layout, arrays).whole()
    if spec := inputs.built_in.get("A"):
        y = FFTOperator(layout.grid, parse_fft(spec).is_centred).adjoint(y)
    elif weights is not None:
        gaps = np.where(weights > 0, 1, np.nan)
        y = scale_rows(gaps, y) if gaps.ndim == 1 else gaps * y
    pictures = {
        "Zero filling" if spec else "Input": y.reshape(layout.grid + layout.batch)
    } | answers
    if truth is not None:
        pictures["Truth"] = layout.reshaped(truth)
    if len(layout.grid) == 3:
        middle = layout.grid[2] // 2
        pictures = {f"{title}, slice {middle}": x[:, :, middle] for title, x in pictures.items()}
    # Deeper files seldom use their whole range.
    media = inputs.media
    return Gallery(pictures, media.limits if media and media.depth <= 8 and not spec else None)


def _has_pictures(inputs: Inputs) -> bool:
    layout = inputs.layout
    if layout.kind == "patches":
        return inputs.signal_shape[2:] in ((), (3,))
    if layout.kind == "image":
        is_image = len(inputs.signal_shape) == len(layout.grid + layout.batch)
        return is_image and layout.batch in ((), (3,))
    return layout.kind == "scan"


def periodogram_of(inputs: Inputs) -> tuple[Array, Array]:
    """Frequencies as the log's lines have them, and the amplitude that each would get alone."""
    from bmp_cli.api.spectral_lines import samples_of

    samples = samples_of(inputs.arrays | {"joint": True})
    frequencies, gains = samples.periodogram(samples.y)
    rate = inputs.media.rate if inputs.media and "times" not in inputs.arrays else None
    share = (1 + samples.is_real) / (samples.weights.sum() * samples.y.shape[1])
    return frequencies * (rate or 1), np.sqrt(gains * share)
