"""The panels of a single solve: its answer beside the truth, and how its size was chosen."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.ticker import MaxNLocator

from bmp_cli.reports.axes import COLOURS, choose_scale, dress, literal

_FOUND, _TRUE = COLOURS[:2]
_MOST_STEMS = 2000  # beyond this they merge into a block


def answer_panels(figure: SubFigure, log: Mapping[str, Any]) -> None:
    result, truth = log["result"], log.get("truth")
    selection = result.get("selection") or {}
    shows_signal = truth is not None and truth["of"] == "signal"
    has_curve = bool(selection.get("scores") or selection.get("errors"))
    widths = [2 if shows_signal else 3] + [2] * shows_signal + [1.3] * has_curve
    panels = iter(figure.subplots(1, len(widths), width_ratios=widths, squeeze=False)[0])
    _draw_coefficients(next(panels), result, None if shows_signal else truth)
    if truth is not None and shows_signal:
        _draw_signal(next(panels), truth)
    if has_curve:
        _draw_selection(next(panels), selection)


def _draw_coefficients(
    axes: Axes, result: Mapping[str, Any], truth: Mapping[str, Any] | None
) -> None:
    is_complex = 2 in (np.ndim(result["values"]), np.ndim(truth["values"] if truth else []))
    dress(axes, "Atom", "Modulus of the coefficient" if is_complex else "Coefficient")
    shown = np.abs if is_complex else np.real
    support, values = result["support"], shown(_numbers(result["values"]))
    axes.axhline(0, color="0.4", linewidth=0.6)
    if len(support) <= _MOST_STEMS:
        axes.vlines(support, 0, values, color=_FOUND, linewidth=0.6)
    size = 3.5 if len(support) <= 200 else 2
    axes.plot(support, values, "o", color=_FOUND, markersize=size, label="Found", zorder=3)
    if truth is not None:
        rings: dict[str, Any] = {"fillstyle": "none", "markersize": 2 * size, "mew": 0.8}
        axes.plot(
            truth["index"],
            shown(_numbers(truth["values"])),
            "o",
            color=_TRUE,
            label="True",
            **rings,
        )
        axes.update_datalim([(truth["length"] - 1, 0)])
    axes.update_datalim([(0, 0), (1, 0)])
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    _legend_above(axes)


def _draw_signal(axes: Axes, truth: Mapping[str, Any]) -> None:
    dress(axes, "Sample", "Signal" if np.ndim(truth["found"]) == 1 else "Signal, real part")
    index = truth["index"]
    axes.plot(
        index, _numbers(truth["found"]).real, color=_FOUND, linewidth=0.8, label="Found", zorder=3
    )
    axes.plot(
        index, _numbers(truth["values"]).real, color=_TRUE, linewidth=2.4, alpha=0.45, label="True"
    )
    _legend_above(axes)


def _draw_selection(axes: Axes, selection: Mapping[str, Any]) -> None:
    if selection.get("scores"):
        dress(axes, "Atoms", literal(f"Score ({selection.get('rule')})"))
        x, y = np.array(selection["sizes"]), np.array(selection["scores"], float)
        chosen = selection["size"]
    else:
        dress(axes, "Iteration, dual steps aside", "Validation loss")
        y = np.array(selection["errors"], float)
        x, chosen = np.arange(len(y)), int(np.nan_to_num(y, nan=np.inf).argmin())
    axes.plot(x, y, color=_TRUE, linewidth=1.3, marker="." if len(x) < 30 else "")
    axes.axvline(chosen, color=_FOUND, linestyle="--", linewidth=1.1, label=f"Chosen: {chosen}")
    choose_scale(axes, "x", [], counts=True)
    choose_scale(axes, "y", [y])
    _legend_above(axes)


def _numbers(values: list[Any]) -> Any:
    """From a log, where a complex number is a pair."""
    array = np.array(values, float)
    return array @ [1, 1j] if array.ndim == 2 else array


def _legend_above(axes: Axes) -> None:
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderaxespad=0)
