"""Figures of images: a run's, side by side on one scale of brightness, and learned atoms."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure, SubFigure

from bmp_cli.core.arrays import Array
from bmp_cli.reports.axes import COLOURS, escape_math

MOST_IN_ROW, MOST_CURVES = 4, 64
MOST_PIXELS = 1024  # along a side; a panel has fewer dots than this
FLATTEST, TALLEST = 0.2, 1.5  # height over width
TITLE_INCHES = 0.35
CLIPPED_PERCENT = 0.1  # at each end of the scale


class Gallery(NamedTuple):
    """Pictures by title, each rows x columns, or x 3 for colour. NaN is a missing pixel."""

    pictures: Mapping[str, Array]
    limits: tuple[float, float] | None = None  # black and white; by default, from the values

    @property
    def shape(self) -> tuple[int, int]:
        rows = -(-len(self.pictures) // MOST_IN_ROW)
        return rows, -(-len(self.pictures) // rows)

    def height(self, width: float) -> float:
        """In inches, with the titles."""
        aspect = max(len(each) / each.shape[1] for each in self.pictures.values())
        aspect = min(max(aspect, FLATTEST), TALLEST)
        return self.shape[0] * (aspect * width / self.shape[1] + TITLE_INCHES)


def draw_gallery(figure: Figure | SubFigure, gallery: Gallery) -> None:
    pictures = {title: _reduced(each) for title, each in gallery.pictures.items()}
    low, high = gallery.limits or _extremes(list(pictures.values()))
    panels = figure.subplots(*gallery.shape, squeeze=False).ravel()
    for axes in panels:
        axes.set_axis_off()
    for axes, (title, picture) in zip(panels, pictures.items(), strict=False):
        shades = np.nan_to_num((picture - low) / (high - low)).clip(0, 1)
        axes.imshow(shades, cmap="gray", vmin=0, vmax=1)
        axes.set_title(escape_math(title), fontsize=10)


def _reduced(picture: Array) -> Array:
    step = -(-max(picture.shape) // MOST_PIXELS)
    picture = picture[::step, ::step]
    return np.abs(picture) if picture.dtype.kind == "c" else picture


def _extremes(pictures: list[Array]) -> tuple[float, float]:
    """Those of a lone answer; among several, the median, so that a wild one spoils no other."""
    ranges = [np.nanpercentile(each, [CLIPPED_PERCENT, 100 - CLIPPED_PERCENT]) for each in pictures]
    if any(low == high for low, high in ranges):  # a few spikes are all that there is
        ranges = [np.nanpercentile(each, [0, 100]) for each in pictures]
    low, high = ranges[-1] if len(ranges) < 3 else np.median(ranges, axis=0)
    return (low, high) if high > low else (low, low + 1)


def dictionary_figure(dictionary: Array, patch: int | None) -> Figure:
    """Patches in a mosaic, or else the first atoms as curves. Each has its own scale."""
    atoms = dictionary.T if patch else dictionary.T[:MOST_CURVES]
    atoms = atoms / np.abs(atoms).max(axis=1, keepdims=True)
    across = math.ceil(math.sqrt(len(atoms)))
    figure = Figure(figsize=(6, 6), layout="constrained")
    axes = figure.subplots()
    axes.set_axis_off()
    if patch:
        margins = (0, -len(atoms) % across), (0, 1), (0, 1)
        tiles = np.pad(atoms.reshape(-1, patch, patch), margins, constant_values=np.nan)
        rows = tiles.reshape(-1, across, patch + 1, patch + 1).swapaxes(1, 2)
        axes.imshow(rows.reshape(-1, across * (patch + 1)), cmap="gray", interpolation="nearest")
    for at, atom in enumerate(() if patch else atoms):
        places = at % across + np.linspace(0, 0.9, len(atom))
        axes.plot(places, 0.45 * atom - at // across, color=COLOURS[0], linewidth=0.8)
    return figure
