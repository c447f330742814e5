"""The look that all figures share, and the choice of scales."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from bmp_cli.core.arrays import Array

# Okabe and Ito's palette without its yellow, which is faint on white.
COLOURS = ("#D55E00", "#0072B2", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#000000")
_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1)), (0, (5, 1.2, 1, 1.2)))
_MARKERS = "osD^vP*X<>ph"
_LOG_RATIO = 30  # a smaller spread reads better on a linear axis
_MOST_TICKS = 6
_UNEVEN_RATIO = 8  # of two runs' lengths: beyond it a linear axis hides the shorter


def line_style(position: int, **changes: Any) -> dict[str, Any]:
    """The first run keeps its colour to itself; the others' repeat with another dash."""
    lap, colour = divmod(position - 1, len(COLOURS) - 1) if position else (0, -1)
    marker = _MARKERS[position % len(_MARKERS)]
    return {
        "color": COLOURS[colour + 1],
        "linestyle": _DASHES[lap % len(_DASHES)],
        "linewidth": 1.3 if position else 1.9,
        "marker": marker,
        "markersize": 9 if marker == "*" else 6,
        "markeredgecolor": "white",
        "markeredgewidth": 0.5,
        **changes,
    }


def style_axes(axes: Axes, x_label: str, y_label: str) -> None:
    axes.set_xlabel(x_label)
    axes.set_ylabel(y_label)
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=9)
    axes.grid(color="0.9", linewidth=0.6)
    axes.set_axisbelow(True)


def escape_math(text: str) -> str:
    """Keep Matplotlib from reading a file's name as a formula."""
    return text.replace("$", r"\$")


def choose_scale(axes: Axes, name: str, series: Iterable[Array], *, counts: bool = False) -> None:
    """Make the axis `name` logarithmic if its values span decades, with a place for zeros."""
    axis, set_scale = getattr(axes, f"{name}axis"), getattr(axes, f"set_{name}scale")
    values = np.concatenate([[], *series])
    values = values[np.isfinite(values)]
    positive = values[values > 0]
    if not len(positive) or values.min() < 0 or positive.max() / _LOG_RATIO < positive.min():
        bins = 4 if name == "x" else 6  # labels side by side need more room
        locator = MaxNLocator(bins, integer=counts, steps=[1, 2, 5, 10], min_n_ticks=1)
        axis.set_major_locator(locator)
        return
    low, high = math.floor(math.log10(positive.min())), math.log10(positive.max())
    if len(positive) == len(values):
        set_scale("log")
        axis.set_major_locator(LogLocator(numticks=_MOST_TICKS + 1))
    else:
        stride = math.ceil((high - low) / (_MOST_TICKS - 1))
        set_scale("symlog", linthresh=10.0**low, linscale=0.7 * stride)
        axis.set_ticks([0.0, *10.0 ** np.arange(low, high, stride)])
        getattr(axes, f"set_{name}lim")(-0.3 * 10.0**low, 10 ** (high + 0.05 * (high - low)))
    axis.set_minor_locator(NullLocator())


def choose_count_scale(axes: Axes, name: str, series: list[Array]) -> None:
    """For steps, atoms or time: linear from zero, unless one run would dwarf another."""
    peaks = [np.nanmax(values, initial=0) for values in series]
    peaks = [peak for peak in peaks if peak > 0]
    is_uneven = bool(peaks) and max(peaks) > _UNEVEN_RATIO * min(peaks)
    is_whole = all((values % 1 == 0).all() for values in series)
    choose_scale(axes, name, series if is_uneven else [], counts=is_whole)
    if getattr(axes, f"get_{name}scale")() == "linear":
        top = max(peaks, default=1.0)
        getattr(axes, f"set_{name}lim")(-0.03 * top, 1.05 * top)
