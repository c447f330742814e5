"""The figures of a sweep: curves for one value that varies, and phase diagrams for two."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from bmp_cli.reports.axes import choose_scale, escape_math, line_style, style_axes
from bmp_cli.reports.recovery import AXES, Cell

_LABELS = {"m": "Measurements m", "n": "Atoms n", "sparsity": "Non-zeros k", "noise": "Noise"}
_NMSE_RANGE = 1e-16, 10.0  # beyond it, rounding or divergence would flatten the other curves
_MOST_PANELS, _MOST_TICKS = 3, 8  # side by side, and on an axis of a phase diagram


def sweep_figure(cells: Sequence[Cell], varying: Sequence[str], title: str) -> Figure:
    by_label: dict[str, list[Cell]] = {}
    for cell in cells:
        told = "" if cell.told == "nothing" else f" (told the {cell.told})"
        by_label.setdefault(escape_math(cell.solver + told), []).append(cell)
    if len(varying) == 2:
        figure = _phase_diagrams(by_label, *sorted(varying, key=AXES.index))
    else:
        figure = _curves(by_label, varying[0] if varying else "sparsity")
    figure.suptitle(title, fontsize=10, wrap=True)
    return figure


def _curves(by_label: dict[str, list[Cell]], axis: str) -> Figure:
    figure = Figure(figsize=(8, 3.2 + 0.25 * -(-len(by_label) // 3)), layout="constrained")
    panels = {"share": "Recovered", "nmse": "Median NMSE"}
    for axes, (field, name) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        lines = []
        for position, (label, cells) in enumerate(by_label.items()):
            points = sorted((cell.setting[axis], getattr(cell, field)) for cell in cells)
            lines.append(np.array(points).T)
            if field == "nmse":
                lines[-1][1] = np.clip(lines[-1][1], *_NMSE_RANGE)
            # Earlier solvers have larger markers, which show from under later ones.
            size = 4.5 + 3.5 * (1 - position / max(1, len(by_label) - 1))
            axes.plot(*lines[-1], label=label, **line_style(position, markersize=size))
        style_axes(axes, _LABELS[axis], name)
        choose_scale(axes, "x", [line[0] for line in lines], counts=axis != "noise")
        if field == "share":
            axes.set_ylim(-0.04, 1.04)
            axes.yaxis.set_major_formatter(PercentFormatter(1))
        else:
            choose_scale(axes, "y", [line[1] for line in lines])
    handles = figure.axes[0].lines
    figure.legend(handles, list(by_label), loc="outside lower center", ncols=3, frameon=False)
    return figure


def _phase_diagrams(by_label: dict[str, list[Cell]], across: str, up: str) -> Figure:
    """Each value has a cell of the same size, and one with no finished trial is blank."""
    every = [cell for cells in by_label.values() for cell in cells]
    xs, ys = (sorted({cell.setting[axis] for cell in every}) for axis in (across, up))
    width = min(len(by_label), _MOST_PANELS)
    height = -(-len(by_label) // width)
    figure = Figure(figsize=(3.3 * width + 1.6, 3.1 * height + 0.5), layout="constrained")
    for position, (label, cells) in enumerate(by_label.items(), 1):
        shares = np.full((len(ys), len(xs)), np.nan)
        for cell in cells:
            shares[ys.index(cell.setting[up]), xs.index(cell.setting[across])] = cell.share
        axes = figure.add_subplot(height, width, position)
        image = axes.imshow(shares, vmin=0, vmax=1, origin="lower", aspect="auto")
        axes.set(xlabel=_LABELS[across], ylabel=_LABELS[up])
        axes.set_title(label, fontsize=10)
        for axis, values in ((axes.xaxis, xs), (axes.yaxis, ys)):
            ticks = range(0, len(values), -(-len(values) // _MOST_TICKS))
            axis.set_ticks(ticks, [f"{values[tick]:g}" for tick in ticks], fontsize=9)
    figure.colorbar(image, ax=figure.axes, label="Recovered", format=PercentFormatter(1))
    return figure
