"""Restores pictures and sounds, which are sparse patch by patch. See docs/algorithm.md."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import reduce
from itertools import pairwise, product

import numpy as np

from bmp_cli.core.arrays import Array, inner, norm
from bmp_cli.core.operators.convolution import Convolution
from bmp_cli.patches import noise as noises
from bmp_cli.patches.noise import Noise
from bmp_cli.patches.pictures import Pictures, usual_side
from bmp_cli.patches.sounds import for_length
from bmp_cli.patches.splitting import Measurements, picture_from, sound_from

LEAST_SIDE = 4
# By the number of axes: the longest side of a tile, and how far it reaches into the next.
TILES = {1: (1 << 19, 1 << 13), 2: (640, 20), 3: (128, 8)}
PILOT_LEVEL, FINE_LEVELS = 1.2, (1.0, 0.85)  # times the noise: for a sound, and for a picture
CLEAN = 0.04  # with less noise than this share of their spread, known samples stay as they are
PILED = 1e-3  # with this share of the pixels at an extreme value, the noise was clipped there


def restored(
    data: Measurements, level: float | None, go_on: Callable[[float], bool]
) -> tuple[Array, Noise | None]:
    """The answer, and for denoising, the noise. `go_on` is told the share that is done."""
    operator = data.operator
    if operator is not None and not isinstance(operator, Convolution):
        return _solved(data, level, lambda: not go_on(0.0)), None
    y, noise = data.y.reshape(data.shape), None
    if operator is None and data.sides is None and data.weights.min() == data.weights.max():
        measure = noises.in_sound if len(data.grid) == 1 else noises.in_picture
        noise = measure(y) if level is None else Noise(level**2)
        extremes = _piled_extremes(y)
    goes_on = operator is not None and not _fades(data, operator)
    reach = 0 if operator is None else max(operator.kernel.shape)
    answer = np.zeros(y.shape, np.result_type(y, float if operator is None else operator.dtype))
    tiles = list(_tiles(data.grid, reach))
    for number, (part, shares) in enumerate(tiles):

        def should_stop(done: float = number / len(tiles)) -> bool:
            return not go_on(done)

        if noise is not None:
            tile = y[part] if should_stop() else _denoised(y[part], noise, extremes)
        else:
            tile = _on_scene(data, part, goes_on, level, should_stop)
        answer[part] += shares[..., None] * tile
    return data.allowed(answer), noise


def _tiles(grid: tuple[int, ...], reach: int) -> Iterator[tuple[tuple[slice, ...], Array]]:
    """Each with its share of the answer, which fades where it overlaps the next."""
    (most, margin), axes = TILES[len(grid)], []
    margin += reach
    for length in grid:
        count = math.ceil(length / max(most, 8 * margin))
        edges, spans = np.linspace(0, length, count + 1).astype(int), []
        for first, end in pairwise(edges):
            span = slice(max(0, first - margin), min(length, end + margin))
            places = np.arange(span.start, span.stop) + 0.5
            rise = np.clip((places - first) / margin + 0.5, 0, 1) if first else np.ones(len(places))
            fall = np.clip((places - end) / margin + 0.5, 0, 1) * (end < length)
            spans.append((span, rise - fall))
        axes.append(spans)
    for tile in product(*axes):
        part, shares = zip(*tile, strict=True)
        yield part, reduce(np.multiply.outer, shares)


def _denoised(noisy: Array, noise: Noise, extremes: dict[int, float]) -> Array:
    if not (noise.variance or noise.gain):
        return noisy
    values = noise.stabilised(noisy)
    if noisy.ndim == 2:
        frames = for_length(len(noisy))
        pilot = np.mean([each.rough(values, PILOT_LEVEL) for each in frames], axis=0)
        return noise.restored(np.mean([each.fine(values, pilot, 1.0) for each in frames], axis=0))
    shrinker, mean = Pictures(usual_side(noisy.shape)), values.mean()
    values = values - mean  # the kernel works in single precision
    answer = shrinker.rough(values, 1.0)
    for turn, level in enumerate(FINE_LEVELS):
        answer = shrinker.fine(values, answer, level, 2 * turn)
    answer = noise.restored(answer + mean)
    if noise.gain:  # an error in its estimate would bias the brightness
        answer += noisy.mean() - answer.mean()
    else:
        answer = _unclipped(answer, math.sqrt(noise.variance), extremes)
    return answer if answer.dtype.kind == "c" else answer.clip(noisy.min(), noisy.max())


def _piled_extremes(y: Array) -> dict[int, float]:
    """The values at which a picture was clipped, by the sign of the way inward."""
    ends = {} if y.dtype.kind == "c" or y.ndim == 2 else {1: y.min(), -1: y.max()}
    return {sign: end for sign, end in ends.items() if np.sum(y == end) > max(1, PILED * y.size)}


def _unclipped(means: Array, deviation: float, extremes: dict[int, float]) -> Array:
    """Noise that was clipped at an extreme has moved the mean away from it."""
    gaps = np.linspace(0, 4, 41)  # from the extreme, in deviations
    tails = np.array([math.erfc(gap / math.sqrt(2)) / 2 for gap in gaps])
    lifts = np.exp(-(gaps**2) / 2) / math.sqrt(2 * math.pi) - gaps * tails
    for sign, end in extremes.items():
        inside = sign * (means - end) / deviation
        inside = np.maximum(inside - np.interp(inside, gaps + lifts, lifts, right=0), 0)
        means = end + sign * deviation * inside
    return means


def _fades(data: Measurements, blur: Convolution) -> bool:
    """Whether y darkens toward its edges, as it does if nothing lies beyond them."""
    if len(data.grid) == 1 or np.greater(blur.kernel.shape, data.grid).any():
        return True
    # Each pixel of the rim is compared with the nearest one whose kernel lies wholly inside.
    axes = zip(data.grid, blur.kernel.shape, blur.origin, strict=True)
    places = (np.arange(side).clip(taps - 1 - at, side - 1 - at) for side, taps, at in axes)
    nearest = np.ravel_multi_index(np.ix_(*places), data.grid).ravel()
    is_known = data.weights[:, 0] > 0
    rim = np.flatnonzero((nearest != np.arange(len(nearest))) & is_known & is_known[nearest])
    own, inside, shares = data.y[rim], data.y[nearest[rim]], blur.forward(np.ones(len(nearest)))
    gain = blur.kernel.sum()
    return norm(gain * own - shares[rim, None] * inside) < norm(gain * (own - inside))


def _on_scene(
    data: Measurements,
    part: tuple[slice, ...],
    goes_on: bool,
    level: float | None,
    should_stop: Callable[[], bool],
) -> Array:
    """A blur draws on a scene that `goes_on` beyond its frame, or beyond the tile at least."""
    blur = data.operator if isinstance(data.operator, Convolution) else None
    reaches = blur.kernel.shape if blur else [0] * len(part)
    margins = [
        (taps * (goes_on or span.start > 0), taps * (goes_on or span.stop < side))
        for taps, span, side in zip(reaches, part, data.grid, strict=True)
    ]

    def padded(columns: Array) -> Array:
        return np.pad(columns.reshape(*data.grid, -1)[part], [*margins, (0, 0)])

    *grid, colours = (y := padded(data.y)).shape
    scene = replace(
        data,
        operator=blur and Convolution(blur.kernel, tuple(grid), blur.origin),
        grid=tuple(grid),
        y=y.reshape(-1, colours),
        weights=padded(data.weights).reshape(-1, colours),
        sides=None if data.sides is None else padded(data.sides).reshape(-1, colours),
    )
    frame = (slice(first, side - last) for (first, last), side in zip(margins, grid, strict=True))
    return _solved(scene, level, should_stop)[*frame]


def _solved(data: Measurements, level: float | None, should_stop: Callable[[], bool]) -> Array:
    is_known = data.weights > 0
    if not data.y[is_known].any():
        return np.zeros(data.shape)
    # The kernel works in single precision, whose range the user's units may exceed.
    unit = math.sqrt(inner(data.y, data.y) / is_known.sum())
    scaled = replace(data, y=data.y / unit)
    if data.y.dtype.kind == "c":
        weights = (data.weights / data.weights.max()).astype(np.float32)
        scaled = replace(data, y=scaled.y.astype(np.complex64), weights=weights)
    answer: Array
    if len(data.grid) == 1:
        frames = for_length(data.grid[0], data.sides is not None)
        answer = np.mean([sound_from(scaled, each, should_stop) for each in frames], axis=0)
    else:
        answer = picture_from(scaled, should_stop)
    answer = np.float64(unit) * answer
    return answer if data.operator else _finished(data, answer, level)


def _finished(data: Measurements, filled: Array, level: float | None) -> Array:
    """With its gaps filled, a noisy sound is denoised, and clean samples are put back."""
    if len(data.grid) == 1:
        noise = noises.in_sound(filled) if level is None else Noise(level**2)
        if level or noise.variance > CLEAN**2 * filled.var():
            return _denoised(filled, noise, {})
    is_known = data.weights > 0
    residual = np.where(is_known, data.residual(filled), 0)
    if level is None:
        level = math.sqrt(inner(residual, residual) / is_known.sum())
    if level <= CLEAN * np.std(data.y[is_known]):
        filled += residual.reshape(filled.shape)
    return filled
