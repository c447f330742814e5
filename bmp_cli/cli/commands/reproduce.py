"""`bmp reproduce`: rerun the paper's experiments."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from bmp_cli.cli import display
from bmp_cli.cli.display.progress import watching
from bmp_cli.cli.display.wording import blaming
from bmp_cli.cli.options import Group
from bmp_cli.cli.outputs import figure_output, prepare_folder, text_output, write_outputs
from bmp_cli.cli.status import Interruption, Status
from bmp_cli.errors import InputError
from bmp_cli.files import read_array
from bmp_cli.reports.comparison_table import csv_text
from bmp_cli.reports.log import json_document

# The experiments are imported where they are used, so that other commands do not pay for them.
if TYPE_CHECKING:
    from bmp_cli.experiments.instances import Instance
    from bmp_cli.experiments.study import Findings, Study


def command(
    *,
    names: Annotated[
        list[str] | None, "NAME", "Experiments to run. Default: all.", Group.ARGUMENTS
    ] = None,
    out: Annotated[Path, "DIR", "Folder to write to; made if it is missing."],
    gisette: Annotated[
        Path | None,
        "FILE",
        "The Gisette data set for the logistic experiment, as an .npz with X and y. Default: "
        "synthetic data.",
    ] = None,
) -> Status:
    """Rerun the experiments of the Blended Matching Pursuit paper.

    Each prints its results beside the paper's, and writes a figure (.png), the
    logs (.json) and the table (.csv).

    Names: least-squares, early-stopping, eta, pgd, accmp, norm, huber, ball,
    logistic.

    Examples:
      bmp reproduce --out paper
      bmp reproduce logistic --gisette gisette.npz --out paper
    """
    from bmp_cli.experiments.study import run_study

    studies = _studies(names, gisette)
    every_path = [path for study in studies for path in _paths(study, out)]
    prepare_folder(out, every_path, inputs=[gisette] if gisette else [])

    status = Status.DONE
    with Interruption() as interruption:
        for study in studies:
            with watching(study.name, interruption) as callback:
                findings = run_study(study, callback)
            if interruption.status is not None:
                break  # half a comparison would mislead; those before it are written
            paths = _paths(study, out)
            if left_out := _write(findings, *paths):
                paths, status = [path for path in paths if path not in left_out], Status.FAILED
            display.say(f"{_summary(findings)}\nwrote {', '.join(map(str, paths))}\n")
            for label, error in findings.errors().items():
                display.error(f"{study.name}: {label} failed. {error}")
                status = Status.FAILED
    return interruption.status or status


def _studies(names: list[str] | None, gisette: Path | None) -> list["Study"]:
    from bmp_cli.experiments.paper import EXPERIMENTS

    names = list(dict.fromkeys(names or EXPERIMENTS))
    for name in names:
        if name not in EXPERIMENTS:
            raise InputError(
                f"No experiment is called {name!r}. Choose from {', '.join(EXPERIMENTS)}."
            )
    if gisette is not None and "logistic" not in names:
        raise InputError("--gisette is for the logistic experiment. Name that, or leave it out.")
    data = None if gisette is None else _read_gisette(gisette)
    return [study for name in names for study in EXPERIMENTS[name](data)]


def _read_gisette(path: Path) -> "Instance":
    from bmp_cli.experiments.instances import gisette

    with blaming("gisette"):
        X, y = read_array(f"{path}:X"), read_array(f"{path}:y")
        instance = gisette(X.array, y.array, path.name)
    for note in (*X.notes, *y.notes):
        display.warn(note)
    return instance


def _paths(study: "Study", folder: Path) -> list[Path]:
    return [folder / f"{study.name}{suffix}" for suffix in (".png", ".json", ".csv")]


def _write(findings: "Findings", figure_path: Path, log_path: Path, table_path: Path) -> set[Path]:
    title = f"{findings.study.title}\n{findings.study.instance.description}"
    outputs = [
        text_output(log_path, json_document(findings.log)),
        text_output(table_path, csv_text(findings.table())),
    ]
    figure = figure_output(figure_path, findings.runs_on_paper_scale(), title=title)
    is_own = log_path.is_file() and b'"label": ' in log_path.read_bytes()[:200]  # as a comparison's
    return write_outputs(outputs, [figure], () if is_own else (figure_path, log_path, table_path))


def _summary(findings: "Findings") -> str:
    study = findings.study
    table = display.columns([list(map(_cell, row)) for row in findings.table()])
    return f"{study.title}\nData: {study.instance.description}\nPaper: {study.claim}\n\n{table}\n"


def _cell(value: float | str | None) -> str:
    if value is None:
        return "-"
    return f"{value:.3g}" if isinstance(value, float) else str(value)
