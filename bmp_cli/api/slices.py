"""A scan of many slices. Each has samples and coils of its own, so they are solved in turn."""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bmp_cli.batch import report_count
from bmp_cli.core.arrays import inner
from bmp_cli.errors import InputError
from bmp_cli.run import Run
from bmp_cli.task.layout import Layout
from bmp_cli.task.result import Result
from bmp_cli.task.sensing import with_scan_defaults

TOTALS = "n_atoms", "objective", "iterations", "full_scans"


def solve_slices(
    keywords: Mapping[str, Any], run: Run, solve: Callable[[dict[str, Any], Run], Result]
) -> Result:
    layout = Layout.of(keywords)
    (count,), truth = layout.batch, keywords["truth"]
    if keywords["init"] is not None or not (truth is None or np.shape(truth)[:-2] == (count,)):
        raise InputError(f"With {count} slices, `truth` needs them too, and `init` is not taken.")
    keywords = {**keywords, "weights": with_scan_defaults(keywords, layout)["weights"]}
    axes = {"y": len(layout.grid), "weights": len(layout.grid), "coils": 3, "truth": 2}
    sliced = [name for name in axes if np.ndim(keywords[name]) > axes[name]]
    results: list[Result] = []
    report_count(run, "slices", lambda: len(results), count)
    for at in range(count):
        own = {**keywords, **{name: np.asarray(keywords[name])[at] for name in sliced}}
        if own["weights"] is not None and not own["weights"].any():  # its picture is 0
            own |= {"y": np.zeros(layout.grid), "weights": None}
        results.append(solve(own, run.inner(replace(run.stop, max_time=None))))
    return replace(_joined(results, truth), seconds=run.seconds, _layout=layout)


def _joined(results: list[Result], truth: Any) -> Result:
    from scipy import sparse

    notes = tuple({str(note): note for result in results for note in result._notes}.values())
    totals: dict[str, Any] = {name: sum(getattr(x, name) for x in results) for name in TOTALS}
    totals |= dict.fromkeys(("support", "values", "history", "predicted_error", "_restatement"))
    if truth is not None:
        energies = [inner(each, each) for each in np.asarray(truth)]
        totals["nmse"] = float(np.average([each.nmse or 0 for each in results], weights=energies))
    return replace(
        results[-1],
        **totals,
        coef=sparse.csc_array(np.column_stack([each.coef for each in results])),
        stop_counts=dict(Counter(str(result.stop_reason) for result in results)),
        residual_norm=math.hypot(*(each.residual_norm or 0 for each in results)),
    )._amend(notes)
