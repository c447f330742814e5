"""Orthogonal wavelets with periodic edges, in the order of `pywt.wavedec` and `pywt.wavedec2`."""

import math
from itertools import groupby, product
from typing import NamedTuple

import numpy as np

from bmp_cli.core.arrays import Array
from bmp_cli.core.dictionaries.spec import Dictionary, Term
from bmp_cli.core.grids import Shape, flattened, on_grid
from bmp_cli.core.operators.base import Transform

# PyWavelets names a band by a letter for each axis: "a" for approximation, "d" for detail.
DETAIL_KEYS = {
    1: ("d",),
    2: ("da", "ad", "dd"),
    3: ("aad", "ada", "add", "daa", "dad", "dda", "ddd"),
}
FAMILIES = "haar, db1 to db38, sym2 to sym20, coif1 to coif17 or dmey"
MODE = "periodization"


class Band(NamedTuple):
    level: int  # its atoms are 2^level samples apart
    key: str
    shape: Shape
    span: slice  # of the coefficients


class WaveletTransform(Transform):
    """Each side is padded to a multiple of 2^depth, and the atoms are cropped to the signal.

    It steps through the levels itself, since `pywt.wavedec` warns about deep ones, which are
    exact with periodic edges.
    """

    def __init__(self, sides: Shape, family: str, depth: int) -> None:
        self.sides, self.family = sides, family
        self.padded = tuple(side + -side % 2**depth for side in sides)
        super().__init__(math.prod(sides), math.prod(self.padded))
        self.is_orthonormal = self.padded == sides and family != "dmey"  # it is only approximate
        self._axes, self._smooth_key = tuple(range(len(sides))), "a" * len(sides)
        self._bands: list[Band] = []
        details = product(range(depth, 0, -1), DETAIL_KEYS[len(sides)])
        for level, key in (depth, self._smooth_key), *details:
            shape = tuple(side >> level for side in self.padded)
            start = self._bands[-1].span.stop if self._bands else 0
            self._bands.append(Band(level, key, shape, slice(start, start + math.prod(shape))))

    @property
    def bands(self) -> list[tuple[slice, Shape]]:
        return [(band.span, band.shape) for band in self._bands]

    def forward(self, coef: Array) -> Array:
        import pywt

        parts: dict[str, Array] = {}
        for _, bands in groupby(self._bands, lambda band: band.level):
            parts |= {band.key: on_grid(coef[band.span], band.shape) for band in bands}
            parts = {self._smooth_key: pywt.idwtn(parts, self.family, MODE, self._axes)}
        return flattened(parts[self._smooth_key], self.sides)

    def adjoint(self, residual: Array) -> Array:
        import pywt

        parts = {self._smooth_key: (signal := self._zero_padded(residual))}
        coef = np.empty((self.shape[1], *residual.shape[1:]), signal.dtype)
        for _, bands in groupby(reversed(self._bands), lambda band: band.level):
            parts = pywt.dwtn(parts[self._smooth_key], self.family, MODE, self._axes)
            for band in bands:
                coef[band.span] = flattened(parts[band.key], band.shape)
        return coef

    def squared_norms(self, weights: Array | None) -> Array:
        # Unweighted norms are not all 1 either: atoms may be cropped, and dmey is approximate.
        padded = self._zero_padded(np.ones(self.shape[0]) if weights is None else weights)
        norms = np.empty(self.shape[1])
        for band in self._bands:
            sums = padded
            for letter in reversed(band.key):
                sums = np.moveaxis(_along_last_axis(sums, self.family, band.level, letter), -1, 0)
            norms[band.span] = sums.ravel()
        return norms

    def has_shifted_bands(self, grid: Shape) -> bool:
        return self.padded == self.sides == grid

    def _zero_padded(self, samples: Array) -> Array:
        signal = on_grid(samples, self.sides)
        if self.padded == self.sides:
            return signal
        padded = np.zeros(self.padded + samples.shape[1:], signal.dtype)
        padded[*map(slice, self.sides)] = signal
        return padded


def _along_last_axis(weights: Array, family: str, level: int, letter: str) -> Array:
    """The weighted squared norms of a band of 1-D atoms, which are shifts of the first by cells."""
    import pywt

    count = weights.shape[-1] >> level
    # No atom reaches as many cells to either side as its filter has taps, so a short period does.
    reach = pywt.Wavelet(family).rec_len
    period = min(count, 2 * reach)
    unit = np.eye(1, period)[0]
    atom = pywt.idwt(*((None, unit) if letter == "d" else (unit, None)), family, MODE)
    for _ in range(level - 1):
        atom = pywt.idwt(atom, None, family, MODE)
    cells, norms = weights.reshape(-1, 2**level), np.zeros((*weights.shape[:-1], count))
    for cell, piece in enumerate(atom.reshape(period, -1)):
        if piece.any():
            offset = cell if cell < reach else cell - period
            norms += np.roll((cells @ piece**2).reshape(norms.shape), -offset, axis=-1)
    return norms


def _build(term: Term, sides: Shape) -> WaveletTransform:
    sides = tuple(side for side in sides if side > 1) or (1,)  # one row is a 1-D signal
    family = _family(term)
    return WaveletTransform(sides, family, _depth(term, family, min(sides)))


def _family(term: Term) -> str:
    import pywt

    family = term.settings.get("family")
    if family is None:
        cause = "the family is missing"
    elif family not in pywt.wavelist():
        cause = f"no wavelet family is called {family!r}"
    elif family not in pywt.wavelist(kind="discrete") or not pywt.Wavelet(family).orthogonal:
        cause = f"{family} is not an orthogonal wavelet"
    else:
        return family
    raise term.error(f"{cause}. Choose {FAMILIES}, as in wavelet:db4")


def _depth(term: Term, family: str, shortest_side: int) -> int:
    import pywt

    text = term.settings.get("level")
    if text is None:
        return max(1, int(pywt.dwt_max_level(shortest_side, family)))
    deepest = max(1, (shortest_side - 1).bit_length())  # leaves one approximation coefficient
    if not text.isdecimal() or not 1 <= int(text) <= deepest:
        raise term.error(
            f"the level must be a whole number from 1 to {deepest} for a side of {shortest_side} "
            f"samples, not {text!r}. Leave it out for the deepest useful one"
        )
    return int(text)


WAVELET = Dictionary(
    name="wavelet",
    usage="wavelet:FAMILY[:LEVEL][:ROWSxCOLUMNS]",
    summary="Orthogonal wavelets (haar, db4, sym8, coif2, ...), for edges and transients",
    build=_build,
    keys=("family", "level"),
)
