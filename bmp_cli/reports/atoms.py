"""Figures of atoms that were found: a learned dictionary, and lines over their periodogram."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bmp_cli.core.arrays import Array
from bmp_cli.reports.axes import COLOURS, style_axes

MOST_CURVES, MOST_POINTS = 64, 4000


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


def lines_figure(lines: Mapping[str, Any], periodogram: tuple[Array, Array] | None) -> Figure:
    """`lines` is as in a log. `periodogram` has frequencies and amplitudes in the same units."""
    figure = Figure(figsize=(8, 3), layout="constrained")
    style_axes(axes := figure.subplots(), f"Frequency ({lines['unit']})", "Amplitude")
    if periodogram:
        starts = np.arange(0, len(periodogram[0]), len(periodogram[0]) // MOST_POINTS + 1)
        peaks = np.maximum.reduceat(periodogram[1], starts)
        axes.plot(periodogram[0][starts], peaks, color="0.65", linewidth=0.8, label="Periodogram")
    axes.vlines(lines["frequency"], 0, lines["amplitude"], color=COLOURS[0], linewidth=1)
    axes.plot(lines["frequency"], lines["amplitude"], "o", color=COLOURS[0], ms=4, label="Lines")
    axes.set_ylim(bottom=0)
    axes.legend(frameon=False, ncols=2, loc="lower right", bbox_to_anchor=(1, 1))
    return figure
