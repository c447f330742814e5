"""Runs a sweep with its progress bar, and reports what was finished."""

import math
import sys
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import closing, redirect_stdout
from pathlib import Path
from typing import Any

from bmp_cli.api.comparison import by_label
from bmp_cli.cli import display
from bmp_cli.cli.display.progress import ProgressReporter
from bmp_cli.cli.display.wording import Wording
from bmp_cli.cli.earlier import beside_earlier
from bmp_cli.cli.outputs import drawn_output, text_output, write_outputs
from bmp_cli.cli.status import Interruption, Status
from bmp_cli.core.threads import within_quota
from bmp_cli.errors import InputError
from bmp_cli.experiments.sweep import Sweep, SweepRow, WorkerLost
from bmp_cli.reports.comparison_table import csv_text
from bmp_cli.reports.recovery import Cell, cells_of, summary_rows
from bmp_cli.run import Progress


def run_sweep(
    sweep: Sweep,
    lists: Mapping[str, list[Any]],
    paths: Mapping[str, Path],
    wording: Wording,
    *,
    threads: int | None,
    quiet: bool,
) -> Status:
    with wording.rewriting_errors(), redirect_stdout(sys.stderr):
        labels = list(by_label(sweep.solvers, {}))
    varying = [axis for axis, values in lists.items() if len(values) > 1]
    with Interruption() as interruption:
        with wording.rewriting_errors():
            rows, is_whole = _run(sweep, threads, interruption, wording, quiet)
        rows = [row._replace(error=row.error and wording.rewrite(row.error)) for row in rows]
        rows.sort(key=lambda row: (row.m, row.n, row.sparsity, row.noise, row.trial))
        cells = sorted(cells_of(rows), key=lambda cell: labels.index(cell.solver))
        title = _title(sweep, lists, cells)
        paths = beside_earlier(dict(paths)) if interruption.status and rows else paths
        left_out = _write(paths, rows, cells, varying, title) if rows else None

    if rows and not quiet:
        summary = summary_rows(cells, varying)
        table = display.columns(summary, right=range(1, len(summary[0]) - 1))  # text is at each end
        display.say(f"{title}\n{table}")
    for warning in _warnings(rows, len(rows) // len(labels), sweep.size):
        display.warn(warning)
    has_failed = left_out or not is_whole or all(row.error for row in rows)
    return interruption.status or (Status.FAILED if has_failed else Status.DONE)


def _run(
    sweep: Sweep, threads: int | None, interruption: Interruption, wording: Wording, quiet: bool
) -> tuple[list[SweepRow], bool]:
    """The rows of the finished trials, and whether those are all."""
    rows: list[SweepRow] = []
    done, start = 0, time.monotonic()
    reporter = ProgressReporter("sweep", interruption, not quiet and display.is_watched())
    try:
        with closing(reporter), closing(sweep.run(within_quota(threads))) as trials:
            for finished in trials:
                rows += finished
                done += bool(finished)
                seconds = time.monotonic() - start
                progress = Progress(
                    "problems", {}, 0, math.nan, math.nan, seconds, done, sweep.size
                )
                if not finished and reporter(progress):
                    break
    except WorkerLost:
        if not interruption.status:  # SIGTERM may reach the whole group
            display.error("A worker process died: a solver crashed, or the memory ran out.")
    except InputError as error:  # a size that does not fit in memory must not cost the others
        if not rows:
            raise
        display.error(wording.rewrite(str(error)))
    return rows, done == sweep.size


def _title(sweep: Sweep, lists: Mapping[str, list[Any]], cells: Sequence[Cell]) -> str:
    first = sweep.recipes[0]
    fixed = (
        f"{axis} {getattr(first, axis):.12g}"
        if all(getattr(each, axis) == getattr(first, axis) for each in sweep.recipes)
        else "sparsity min(m, n) / 5"
        for axis, values in lists.items()
        if len(values) == 1
    )
    counts = sorted({cell.trials for cell in cells}) or [0]
    trials = f"{counts[0]} to {counts[-1]}" if len(counts) > 1 else counts[0]
    settings = ", ".join([*fixed, f"matrix {first.matrix}", f"values {first.values}"])
    return f"{settings}, trials {trials}. Recovered means NMSE <= {sweep.threshold:g}."


def _write(
    paths: Mapping[str, Path],
    rows: Sequence[SweepRow],
    cells: Sequence[Cell],
    varying: Sequence[str],
    title: str,
) -> set[Path]:
    def figure() -> Any:
        from bmp_cli.reports.recovery_plots import sweep_figure

        return sweep_figure(cells, varying, title)

    csv, plot = paths.get("csv"), paths.get("plot")
    return write_outputs(
        [text_output(csv, csv_text([SweepRow._fields, *rows]))] if csv else [],
        [drawn_output(plot, figure)] if plot else [],
    )


def _warnings(rows: Sequence[SweepRow], done: int, total: int) -> list[str]:
    first_errors = {row.solver: row.error for row in reversed(rows) if row.error}
    failures = Counter(row.solver for row in rows if row.error)
    cuts = Counter(row.solver for row in rows if row.stop_reason == "max_time")
    return [
        *(
            f"{label}: Failed on {count} of {done} problems, which count as not recovered. "
            f"The first: {first_errors[label]}"
            for label, count in failures.items()
        ),
        *(
            f"{label}: --max-time ended {count} of {done} runs, so their errors may not repeat."
            for label, count in cuts.items()
        ),
        *[f"Only {done} of {total} problems were finished."] * (done < total),
    ]
