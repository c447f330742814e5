"""`bmp plot`: draw logs that were written earlier."""

import os
import zlib
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from bmp_cli.cli import display
from bmp_cli.cli.options import Group, OutputFile
from bmp_cli.cli.outputs import Outputs, default_name, figure_output
from bmp_cli.cli.status import Status
from bmp_cli.files.stdin import namesake
from bmp_cli.reports.log_reading import input_files, read_runs


def command(
    *,
    logs: Annotated[list[Path], "LOG", "Logs of 'bmp solve' or 'bmp compare'.", Group.ARGUMENTS],
    out: Annotated[OutputFile, "A .png, .svg or .pdf. Default: y.png for y.log.json."] = None,
    title: Annotated[str | None, "TEXT", "A title for the figure."] = None,
) -> Status:
    """Draw the progress of earlier runs, from their logs.

    The panels show the objective, the number of atoms, the solver's gap
    estimate and any NMSE, against iterations and time. For one log of 'bmp
    solve', they also show the answer.

    Examples:
      bmp plot y.log.json
      bmp plot bmp.log.json omp.log.json --out both.pdf
    """
    runs = _labelled({path: read_runs(path) for path in logs})
    data = [file for run in runs.values() for file in input_files(run)]
    stem = namesake(logs[0]).stem.removesuffix(".log")
    is_of_pictures = any(file.suffix.lower() == ".png" for file in data)  # y.png may be y itself
    # Under its default name it replaces only a figure of the same data, known by this stamp.
    stamp, protected = f"bmp plot {zlib.crc32(os.fsencode(repr([*logs, *data]))):08x}", []
    if out is None:
        out = default_name(stem, "plot.png" if is_of_pictures else "png")
        protected = [] if out.is_file() and stamp.encode() in out.read_bytes() else [out]
    outputs = Outputs({"out": out}, [*logs, *data], out="figure")

    def figure() -> Any:
        from bmp_cli.reports.plots import history_figure, solve_figure

        first, *others = runs.values()
        if others or "label" in first:
            return history_figure(runs, title=title)
        return solve_figure(first, title=title)

    outputs.write(["out"], protected, out=figure_output(figure, stamp))
    if outputs.written:
        display.say(f"wrote {out}")
    return outputs.status()


def _labelled(runs_by_file: Mapping[Path, list[dict[str, Any]]]) -> dict[str, dict[str, Any]]:
    """Name each run after its solver, and also after its file where that is needed."""
    named = [
        (run.get("label", run["solver"]), path, run)
        for path, runs in runs_by_file.items()
        for run in runs
    ]
    uses = Counter(name for name, _, _ in named)
    names_differ = len({path.name for path in runs_by_file}) == len(runs_by_file)
    return {
        name if uses[name] == 1 else f"{name} ({path.name if names_differ else path})": run
        for name, path, run in named
    }
