"""Figures made from logs. Importing this loads Matplotlib, but never pyplot or a window."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, BinaryIO

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.font_manager import findfont, fontManager, get_font
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator

from bmp_cli.core.arrays import Array
from bmp_cli.reports.axes import (
    COLOURS,
    choose_count_scale,
    choose_scale,
    escape_math,
    line_style,
    style_axes,
)
from bmp_cli.reports.log import Log, has_many_classes
from bmp_cli.reports.pictures import Gallery, draw_gallery

_MEASURES = {"objective": "Objective", "n_atoms": "Atoms", "gap": "Gap", "nmse": "NMSE"}
_X_AXES = {"iterations": "Iteration", "seconds": "Time (s)"}
_PANEL_WIDTH, _PANEL_HEIGHT = 2.75, 2.45  # inches
_MOST_POINTS = 2000  # of a line; more cannot be seen, and bloat a PDF
_MOST_PEAKS = 4000  # of a periodogram
_DOTS_PER_INCH = 150
_FOUND, _TRUE = COLOURS[:2]
_MOST_STEMS = 2000  # beyond this they merge into a block
_MOST_LARGE_DOTS, _MOST_CURVE_DOTS = 200, 30  # dots show single values, but more of them overlap


def history_figure(
    runs: Mapping[str, Log], *, title: str | None = None, gallery: Gallery | None = None
) -> Figure:
    """Each measure against iterations and time, with a line per run; failed runs are left out.

    A marker shows the answer that a run returned, which may be a correction of its last iterate.
    """
    runs = {label: log for label, log in runs.items() if log["result"] is not None}
    if gallery and not any(log["history"] and log["history"]["step"] for log in runs.values()):
        width = _PANEL_WIDTH * len(_MEASURES)
        figure, (part,) = _stacked(width, [gallery.height(width)], title)
        draw_gallery(part, gallery)
        return figure
    width = _PANEL_WIDTH * len(_measures_in(runs))
    # Room for a handle and the longest label, in inches.
    entry_width = 0.75 + 0.075 * max(map(len, runs), default=0)
    legend_rows = -(-len(runs) // max(1, int(width / entry_width)))
    heights = [gallery.height(width)] if gallery else []
    figure, parts = _stacked(width, [*heights, 2 * _PANEL_HEIGHT + 0.25 * legend_rows], title)
    if gallery:
        draw_gallery(parts[0], gallery)
    _draw_histories(parts[-1], runs)
    if runs:
        parts[-1].legend(
            [Line2D([], [], **line_style(position)) for position in range(len(runs))],
            [escape_math(label) for label in runs],
            loc="outside lower center",
            ncols=-(-len(runs) // legend_rows),
            frameon=False,
            handlelength=3,
            columnspacing=1.4,
        )
    return figure


def solve_figure(log: Log, *, title: str | None = None, gallery: Gallery | None = None) -> Figure:
    """One run's history, over its answer and the curve that the answer was chosen from.

    Where the answer is a picture, or is not in the log, there is only the history and any pictures.
    """
    runs = {log["solver"]: log}
    if lines := log["result"].get("lines"):
        return lines_figure(lines, None)
    if gallery or log["result"]["support"] is None:
        return history_figure(runs, title=title, gallery=gallery)
    heights = [2.15 * _PANEL_HEIGHT, 1.15 * _PANEL_HEIGHT]
    figure, (top, bottom) = _stacked(_PANEL_WIDTH * len(_measures_in(runs)), heights, title)
    _draw_histories(top, runs)
    handles = [Line2D([], [], **line_style(0, **{key: ""})) for key in ("marker", "linestyle")]
    labels = [escape_math(f"Iterates of {log['solver']}"), "Answer"]
    top.legend(handles, labels, loc="outside upper right", ncols=2, frameon=False)
    _draw_answer(bottom, log)
    return figure


def lines_figure(lines: Log, periodogram: tuple[Array, Array] | None) -> Figure:
    """`lines` is as in a log. `periodogram` has frequencies and amplitudes in the same units."""
    figure = Figure(figsize=(8, 3), layout="constrained")
    style_axes(axes := figure.subplots(), f"Frequency ({lines['unit']})", "Amplitude")
    if periodogram:
        starts = np.arange(0, len(periodogram[0]), len(periodogram[0]) // _MOST_PEAKS + 1)
        peaks = np.maximum.reduceat(periodogram[1], starts)
        axes.plot(periodogram[0][starts], peaks, color="0.65", linewidth=0.8, label="Periodogram")
    axes.vlines(lines["frequency"], 0, lines["amplitude"], color=COLOURS[0], linewidth=1)
    axes.plot(lines["frequency"], lines["amplitude"], "o", color=COLOURS[0], ms=4, label="Lines")
    axes.set_ylim(bottom=0)
    axes.legend(frameon=False, ncols=2, loc="lower right", bbox_to_anchor=(1, 1))
    return figure


def save_figure(figure: Figure, file: BinaryIO, suffix: str, stamp: str | None = None) -> str:
    """Write `figure` as .png, .svg or .pdf, and return the characters that no font has."""
    missing = "".join(_find_fonts(text) for text in figure.findobj(Text))
    # Journals refuse the Type 3 fonts that Matplotlib puts in a PDF by default.
    with rc_context({"pdf.fonttype": 42}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        metadata = {"Description": stamp} if stamp and suffix.lower() == ".png" else None
        figure.savefig(file, format=suffix.lower()[1:], dpi=_DOTS_PER_INCH, metadata=metadata)
    return "".join(dict.fromkeys(missing))


def _find_fonts(text: Text) -> str:
    """Add installed fonts for what the text's own lacks, and return what is still lacking."""

    def lacking(characters: str, font_file: str) -> str:
        font = get_font(font_file)
        return "".join(each for each in characters if not font.get_char_index(ord(each)))

    missing = lacking(text.get_text().replace("\n", ""), findfont(text.get_fontproperties()))
    for font in fontManager.ttflist:
        if not missing:
            break
        # Last Resort has a box for every character.
        if font.style == "normal" and "LastResort" not in font.name.replace(" ", ""):
            with suppress(OSError, RuntimeError):  # removed since Matplotlib listed it
                if (rest := lacking(missing, font.fname)) != missing:
                    text.set_fontfamily([*text.get_fontfamily(), font.name])
                    missing = rest
    return missing


def _stacked(width: float, heights: list[float], title: str | None) -> tuple[Figure, list[Any]]:
    """A figure, and its parts from the top down. Sizes are in inches."""
    figure = Figure(figsize=(width, sum(heights) + (0.3 if title else 0)), layout="constrained")
    if title:
        figure.suptitle(escape_math(title))
    if len(heights) == 1:
        return figure, [figure]
    grid = figure.add_gridspec(len(heights), 1, height_ratios=heights)
    return figure, [figure.add_subfigure(grid[at]) for at in range(len(heights))]


def _measures_in(runs: Mapping[str, Log]) -> list[str]:
    has_nmse = any(log["history"].get("nmse") is not None for log in runs.values())
    return [measure for measure in _MEASURES if measure != "nmse" or has_nmse]


def _draw_histories(figure: Figure | SubFigure, runs: Mapping[str, Log]) -> None:
    measures = _measures_in(runs)
    grid = figure.subplots(len(_X_AXES), len(measures), squeeze=False)
    for row, x_name in zip(grid, _X_AXES, strict=True):
        for axes, measure in zip(row, measures, strict=True):
            _draw_panel(axes, runs, x_name, measure)


def _draw_panel(axes: Axes, runs: Mapping[str, Log], x_name: str, measure: str) -> None:
    style_axes(axes, _X_AXES[x_name], _MEASURES[measure])
    xs, ys = [], []
    for position, (label, log) in enumerate(runs.items()):
        x, y = _curve(log, x_name, measure)
        style = line_style(position)
        depth = 2 + 1 / (1 + position)  # the first run is on top
        axes.plot(x[:-1], y[:-1], **line_style(position, marker=""), label=label, zorder=depth)
        axes.plot(x[-2:], y[-2:], ":", color=style["color"], linewidth=0.6)
        axes.plot(x[-1:], y[-1:], **style, zorder=depth + 1)
        xs += [x[:-1], x]  # a long search after the last step must not flatten the line
        ys.append(y)
    if not any(np.isfinite(y).any() for y in ys):
        axes.text(0.5, 0.5, "No steps", color="0.4", ha="center", transform=axes.transAxes)
    choose_count_scale(axes, "x", xs)
    (choose_count_scale if measure == "n_atoms" else choose_scale)(axes, "y", ys)


def _curve(log: Log, x_name: str, measure: str) -> tuple[Array, Array]:
    """The points of a run's line, and then that of its answer."""
    history, result = log["history"], log["result"]
    y = np.array(history.get(measure) or [], float)  # null becomes NaN, which is not drawn
    if x_name == "seconds":
        x = np.array(history["seconds"][: len(y)], float)
    else:
        x = np.arange(1.0, len(y) + 1)
    # A result has no gap of its own.
    answer = y[-1] if measure == "gap" and len(y) else result.get(measure)
    if len(y) > _MOST_POINTS:  # dense enough for both a linear and a logarithmic axis
        spreads = (spread(1, len(y), _MOST_POINTS // 2) for spread in (np.linspace, np.geomspace))
        kept = np.unique(np.concatenate(list(spreads)).round().astype(int)) - 1
        x, y = x[kept], y[kept]
    return np.append(x, result[x_name]), np.append(y, np.array(answer, float))


def _draw_answer(figure: SubFigure, log: Log) -> None:
    """The answer beside the truth, and how its size was chosen."""
    result, truth = log["result"], log.get("truth")
    selection = result.get("selection") or {}
    shows_signal = truth is not None and truth["of"] == "signal"
    has_curve = bool(selection.get("scores") or selection.get("errors"))
    widths = [2 if shows_signal else 3] + [2] * shows_signal + [1.3] * has_curve
    panels = iter(figure.subplots(1, len(widths), width_ratios=widths, squeeze=False)[0])
    if has_many_classes(result):
        _draw_classes(next(panels), result)
    else:
        _draw_coefficients(next(panels), result, None if shows_signal else truth)
    if truth is not None and shows_signal:
        _draw_signal(next(panels), truth)
    if has_curve:
        _draw_selection(next(panels), selection)


def _draw_coefficients(axes: Axes, result: Log, truth: Log | None) -> None:
    is_complex = 2 in (np.ndim(result["values"]), np.ndim(truth["values"] if truth else []))
    style_axes(axes, "Atom", "Modulus of the coefficient" if is_complex else "Coefficient")
    shown = np.abs if is_complex else np.real
    support, values = result["support"], shown(_numbers(result["values"]))
    axes.axhline(0, color="0.4", linewidth=0.6)
    if len(support) <= _MOST_STEMS:
        axes.vlines(support, 0, values, color=_FOUND, linewidth=0.6)
    size = 3.5 if len(support) <= _MOST_LARGE_DOTS else 2
    axes.plot(support, values, "o", color=_FOUND, markersize=size, label="Found", zorder=3)
    if support and (posterior := result.get("posterior")):
        bars: dict[str, Any] = {"linewidth": 4, "alpha": 0.3, "label": "95% interval"}
        axes.vlines(support, *np.transpose(posterior["intervals"]), color=_FOUND, **bars)
    if truth is not None:
        rings: dict[str, Any] = {"fillstyle": "none", "markersize": 2 * size, "mew": 0.8}
        values = shown(_numbers(truth["values"]))
        axes.plot(truth["index"], values, "o", color=_TRUE, label="True", **rings)
        axes.update_datalim([(truth["length"] - 1, 0)])
    axes.update_datalim([(0, 0), (1, 0)])
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    _legend_above(axes)


def _draw_classes(axes: Axes, result: Log) -> None:
    style_axes(axes, "Atom", "Coefficient")
    axes.axhline(0, color="0.4", linewidth=0.6)
    for at, label in enumerate(result["classes"]):
        values = [row[at] for row in result["values"]]
        axes.plot(result["support"], values, "o", markersize=3.5, label=escape_math(f" {label}"))
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    axes.legend(frameon=False, fontsize="small")


def _draw_signal(axes: Axes, truth: Log) -> None:
    style_axes(axes, "Sample", "Signal" if np.ndim(truth["found"]) == 1 else "Signal, real part")
    found, true = (_numbers(truth[name]).real for name in ("found", "values"))
    axes.plot(truth["index"], found, color=_FOUND, linewidth=0.8, label="Found", zorder=3)
    axes.plot(truth["index"], true, color=_TRUE, linewidth=2.4, alpha=0.45, label="True")
    _legend_above(axes)


def _draw_selection(axes: Axes, selection: Log) -> None:
    if selection.get("scores"):
        style_axes(axes, "Atoms", escape_math(f"Score ({selection.get('rule')})"))
        x, y = np.array(selection["sizes"]), np.array(selection["scores"], float)
        chosen = selection["size"]
    else:
        style_axes(axes, "Iteration, dual steps aside", "Validation loss")
        y = np.array(selection["errors"], float)
        x, chosen = np.arange(len(y)), int(np.nan_to_num(y, nan=np.inf).argmin())
    axes.plot(x, y, color=_TRUE, linewidth=1.3, marker="." if len(x) < _MOST_CURVE_DOTS else "")
    axes.axvline(chosen, color=_FOUND, linestyle="--", linewidth=1.1, label=f"Chosen: {chosen}")
    choose_scale(axes, "x", [], counts=True)
    choose_scale(axes, "y", [y])
    _legend_above(axes)


def _numbers(values: list[Any]) -> Any:
    """From a log, where a complex number is a pair."""
    array = np.array(values, float)
    return array @ [1, 1j] if array.ndim == 2 else array


def _legend_above(axes: Axes) -> None:
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, borderaxespad=0)
