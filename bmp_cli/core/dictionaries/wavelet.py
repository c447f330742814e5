"""Orthogonal wavelets with periodic edges, in the order of `pywt.wavedec` and `pywt.wavedec2`."""

import math
from dataclasses import dataclass

import numpy as np

from bmp_cli.core.arrays import Array, Index
from bmp_cli.core.dictionaries.spec import Dictionary, Term
from bmp_cli.core.dictionaries.transform import Transform
from bmp_cli.core.grids import Shape, flattened, on_grid

# PyWavelets names a band by a letter for each axis: "a" for approximation, "d" for detail.
DETAIL_KEYS = {
    1: ("d",),
    2: ("da", "ad", "dd"),
    3: ("aad", "ada", "add", "daa", "dad", "dda", "ddd"),
}
FAMILIES = "haar, db1 to db38, sym2 to sym20, coif1 to coif17 or dmey"
MODE = "periodization"


@dataclass(frozen=True)
class Band:
    level: int  # its atoms are 2^level samples apart
    key: str
    shape: Shape
    span: slice  # of the coefficients


class WaveletTransform(Transform):
    """Each side is padded to a multiple of 2^depth, and the atoms are cropped to the signal.

    It steps through the levels itself, since `pywt.wavedec` warns about deep ones, which are
    exact with periodic edges.
    """

    def __init__(self, grid: Shape, family: str, depth: int) -> None:
        self.family = family
        self.depth = depth
        self.padded = tuple(side + -side % 2**depth for side in grid)
        super().__init__(grid, math.prod(self.padded))
        self.is_orthonormal = self.padded == grid and family != "dmey"  # it is only approximate
        self._smooth_key = "a" * len(grid)
        self._bands: list[Band] = []
        self._add_band(depth, self._smooth_key)
        for level in range(depth, 0, -1):
            for key in DETAIL_KEYS[len(grid)]:
                self._add_band(level, key)

    @property
    def bands(self) -> list[tuple[slice, Shape]]:
        return [(band.span, band.shape) for band in self._bands]

    def forward(self, coef: Array) -> Array:
        import pywt

        parts: dict[str, Array] = {}
        for level in range(self.depth, 0, -1):
            for band in self._bands_at(level):
                parts[band.key] = on_grid(coef[band.span], band.shape)
            parts = {self._smooth_key: pywt.idwtn(parts, self.family, MODE, self.axes)}
        return self._cropped_signal(parts[self._smooth_key])

    def adjoint(self, residual: Array) -> Array:
        import pywt

        smooth = self._zero_padded(residual)
        coef = np.empty((self.shape[1], *residual.shape[1:]), smooth.dtype)
        for level in range(1, self.depth + 1):
            parts = pywt.dwtn(smooth, self.family, MODE, self.axes)
            for band in self._bands_at(level):
                coef[band.span] = flattened(parts[band.key], len(self.axes))
            smooth = parts[self._smooth_key]
        return coef

    def squared_norms(self, weights: Array | None) -> Array:
        # Unweighted norms are not all 1 either: atoms may be cropped, and dmey is approximate.
        padded = self._zero_padded(np.ones(self.shape[0]) if weights is None else weights)
        norms = np.empty(self.shape[1])
        for band in self._bands:
            norms[band.span] = band_norms(padded, self.family, band.level, band.key).ravel()
        return norms

    def shifted_atoms(self, grid: Shape) -> list[slice] | None:
        return [band.span for band in self._bands] if self.padded == self.sides == grid else None

    def _atoms(self, index: Index) -> Array:
        units = np.zeros((len(index), self.shape[1]))
        units[np.arange(len(index)), index] = 1.0
        return self.forward(units.T).T

    def _add_band(self, level: int, key: str) -> None:
        shape = tuple(side >> level for side in self.padded)
        start = self._bands[-1].span.stop if self._bands else 0
        self._bands.append(Band(level, key, shape, slice(start, start + math.prod(shape))))

    def _bands_at(self, level: int) -> list[Band]:
        return [band for band in self._bands if band.level == level]

    def _zero_padded(self, samples: Array) -> Array:
        signal = on_grid(samples, self.sides)
        if self.padded == self.sides:
            return signal
        padded = np.zeros(self.padded + samples.shape[1:], signal.dtype)
        padded[tuple(slice(side) for side in self.sides)] = signal
        return padded


def _build(term: Term) -> WaveletTransform:
    grid = tuple(side for side in term.shape if side > 1) or (1,)  # one row is a 1-D signal
    family = _family(term)
    return WaveletTransform(grid, family, _depth(term, family, min(grid)))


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


def band_norms(weights: Array, family: str, level: int, key: str) -> Array:
    """`weights` is on a grid with sides that 2^level divides; `key` has a letter for each axis."""
    norms = weights
    for letter in reversed(key):
        norms = np.moveaxis(_along_last_axis(norms, family, level, letter == "d"), -1, 0)
    return norms


def _along_last_axis(weights: Array, family: str, level: int, is_detail: bool) -> Array:
    step = 2**level
    count = weights.shape[-1] // step
    cells = weights.reshape(-1, step)
    norms = np.zeros((*weights.shape[:-1], count))
    for offset, piece in _first_atom(family, level, is_detail, count).items():
        norms += np.roll((cells @ piece**2).reshape(norms.shape), -offset, axis=-1)
    return norms


def _first_atom(family: str, level: int, is_detail: bool, count: int) -> dict[int, Array]:
    """The non-zero pieces of the first of `count` atoms, by their offset in cells of 2^level."""
    import pywt

    # No atom reaches as many cells to either side as its filter has taps, so a short period does.
    reach = pywt.Wavelet(family).rec_len
    period = min(count, 2 * reach)
    unit = np.zeros(period)
    unit[0] = 1.0
    atom = pywt.idwt(*((None, unit) if is_detail else (unit, None)), family, MODE)
    for _ in range(level - 1):
        atom = pywt.idwt(atom, None, family, MODE)
    return {
        cell if cell < reach else cell - period: piece
        for cell, piece in enumerate(atom.reshape(period, -1))
        if piece.any()
    }
