"""`bmp reproduce`: rerun the paper's experiments."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from bmp_cli.cli import display
from bmp_cli.cli.display.progress import watching
from bmp_cli.cli.display.wording import blaming
from bmp_cli.cli.options import Group
from bmp_cli.cli.outputs import Outputs, figure_output, make_folder, text_output
from bmp_cli.cli.status import Interruption, Status
from bmp_cli.errors import InputError
from bmp_cli.files import read_array
from bmp_cli.reports.comparison_table import csv_text
from bmp_cli.reports.log import json_document

if TYPE_CHECKING:  # 'bmp --help' loads this module, and has no use for the experiments
    from bmp_cli.experiments.study import Findings, Study

_SUFFIXES = ("png", "json", "csv")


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
    make_folder(out)
    sources = [gisette] if gisette else []
    files = [
        Outputs({x: out / f"{study.name}.{x}" for x in _SUFFIXES}, sources, in_folder=True)
        for study in studies
    ]
    status = Status.DONE
    with Interruption() as interruption:
        for study, outputs in zip(studies, files, strict=True):
            with watching(study.name, interruption) as callback:
                findings = run_study(study, callback)
            if interruption.status is not None:
                break  # half a comparison would mislead; those before it are written
            _write(findings, outputs)
            status = outputs.status(status)
            display.say(f"{_summary(findings)}\nwrote {', '.join(map(str, outputs.written))}\n")
            for label, error in findings.errors().items():
                display.error(f"{study.name}: {label} failed. {error}")
                status = Status.FAILED
    return interruption.status or status


def _studies(names: list[str] | None, gisette: Path | None) -> list["Study"]:
    from bmp_cli.experiments import instances
    from bmp_cli.experiments.paper import EXPERIMENTS

    names = list(dict.fromkeys(names or EXPERIMENTS))
    for name in names:
        if name not in EXPERIMENTS:
            raise InputError(
                f"No experiment is called {name!r}. Choose from {', '.join(EXPERIMENTS)}."
            )
    if gisette and "logistic" not in names:
        raise InputError("--gisette is for the logistic experiment. Name that, or leave it out.")
    data = None
    if gisette:
        with blaming("gisette"):
            X, y = read_array(f"{gisette}:X"), read_array(f"{gisette}:y")
            data = instances.gisette(X.array, y.array, gisette.name)
        for note in (*X.notes, *y.notes):
            display.warn(note)
    return [study for name in names for study in EXPERIMENTS[name](data)]


def _write(findings: "Findings", outputs: Outputs) -> None:
    def figure() -> Any:
        from bmp_cli.reports.plots import history_figure

        title = f"{findings.study.title}\n{findings.study.instance.description}"
        return history_figure(findings.runs_on_paper_scale(), title=title)

    paths = outputs.paths  # they replace only the files of an earlier comparison
    is_own = paths["json"].is_file() and b'"label": ' in paths["json"].read_bytes()[:200]
    protected = () if is_own else paths.values()
    log, table = text_output(json_document, findings.log), text_output(csv_text, findings.table())
    outputs.write(["png"], protected, png=figure_output(figure), json=log, csv=table)


def _summary(findings: "Findings") -> str:
    study = findings.study
    table = display.columns([list(map(_cell, row)) for row in findings.table()])
    return f"{study.title}\nData: {study.instance.description}\nPaper: {study.claim}\n\n{table}\n"


def _cell(value: float | str | None) -> str:
    if value is None:
        return "-"
    return f"{value:.3g}" if isinstance(value, float) else str(value)
