"""`bmp compare`: several solvers on one problem."""

import sys
from collections.abc import Mapping, Sequence
from contextlib import redirect_stdout
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Annotated, Any

from bmp_cli.api.comparison import DEFAULT_MAX_TIME, Entry, compare
from bmp_cli.api.functions import file_of
from bmp_cli.cli import display
from bmp_cli.cli.display.wording import Wording
from bmp_cli.cli.earlier import beside_earlier
from bmp_cli.cli.gallery import gallery_of, require_drawable
from bmp_cli.cli.inputs import Inputs
from bmp_cli.cli.options import Group
from bmp_cli.cli.options.problem import ProblemOptions
from bmp_cli.cli.outputs import (
    check_outputs,
    figure_output,
    given_paths,
    text_output,
    write_outputs,
)
from bmp_cli.cli.status import Interruption, Status, status_of
from bmp_cli.reports.comparison_table import csv_rows, csv_text, table_rows
from bmp_cli.reports.log import build_comparison_log, json_document, json_line
from bmp_cli.solvers import SOLVERS


@dataclass(frozen=True)
class ReportOptions:
    log: Annotated[Path | None, "FILE", "Write the JSON log of every run."] = None
    csv: Annotated[Path | None, "FILE", "Write the table as CSV."] = None
    plot: Annotated[Path | None, "FILE", "Draw the runs: .png, .svg or .pdf."] = None
    json: Annotated[bool, "", "Print the log as one line of JSON, in place of the table."] = False
    quiet: Annotated[bool, "", "Print no table and no progress; warnings remain."] = False


def command(
    *,
    solvers: Annotated[
        str | None,
        "A,B,...",
        "The solvers, each with any parameters; see 'bmp list'. FILE.py:FUNCTION is your own, "
        "where FUNCTION(A, y) returns the coefficients. Default: all that suit the problem. Each "
        f"has {DEFAULT_MAX_TIME:g} seconds, or --max-time.",
        Group.GENERAL,
    ] = None,
    problem: ProblemOptions,
    report: Annotated[ReportOptions, Group.OUTPUT],
) -> Status:
    """Run several solvers on one problem, and print a table.

    The problem is stated as for 'bmp solve'. If a solver needs --sparsity or
    --radius and you give none, the value is taken from --truth, or else from
    the answer of the solver bmp.

    Examples:
      bmp compare --A A.npy --y y.npy --truth x.npy --plot runs.png
      bmp compare --A A.npy --y y.npy --solvers bmp:eta=2,bmp:eta=10,omp
      bmp compare --A A.npy --y y.npy --solvers bmp,mine.py:solve
    """
    wording = Wording(command, problem.data.given())
    with wording.rewriting_errors():
        keywords = problem.keywords()
    paths = given_paths(report)
    check_outputs(paths, [*problem.data.paths(), *solver_files(solvers)], is_json=report.json)

    opened = Inputs.opened(problem, wording, takes_groups=_all_take_groups(solvers))
    with opened as inputs, Interruption() as interruption:
        if report.plot:
            require_drawable(inputs)
        with (
            inputs.solving("compare", interruption, quiet=report.quiet) as data,
            redirect_stdout(sys.stderr),  # what a user's function prints is no result
        ):
            entries = compare(
                **keywords | data, solvers=solvers, bmp_parameters=asdict(problem.bmp)
            )
        entries = [_reworded(entry, inputs) for entry in entries]
        results = [entry.result for entry in entries if entry.result]
        notes = inputs.notes(*results)
        log = build_comparison_log(entries, inputs.describe(*results), notes)
        paths = beside_earlier(paths) if interruption.status and entries else paths
        left_out = _write(paths, log, inputs, entries) if entries else None

    if report.json:
        display.say(json_line(log))
    elif entries and not report.quiet:
        rows, numeric = table_rows(log["runs"])
        display.say(display.columns(rows, right=numeric))
    for warning in (*notes, *_warnings(entries)):
        display.warn(warning)

    statuses = [status_of(entry.result) for entry in entries if entry.result is not None]
    return interruption.status or (Status.FAILED if left_out or not statuses else min(statuses))


def solver_files(solvers: str | None) -> list[Path]:
    return [path for spec in (solvers or "").split(",") if (path := file_of(spec))]


def _all_take_groups(solvers: str | None) -> bool:
    """If one does not, none gets the groups of text columns, so that all solve one problem."""
    names = [spec.partition(":")[0].strip() for spec in solvers.split(",")] if solvers else []
    return all(name in SOLVERS and "groups" in SOLVERS[name].supports for name in names)


def _reworded(entry: Entry, inputs: Inputs) -> Entry:
    if entry.result is None:
        return replace(entry, error=inputs.wording.rewrite(entry.error or ""))
    return replace(entry, result=inputs.labelled(entry.result))


def _write(
    paths: Mapping[str, Path], log: Mapping[str, Any], inputs: Inputs, entries: Sequence[Entry]
) -> set[Path]:
    outputs, extras = [], []
    if path := paths.get("log"):
        outputs.append(text_output(path, json_document(log)))
    if path := paths.get("csv"):
        outputs.append(text_output(path, csv_text(csv_rows(log["runs"]))))
    if path := paths.get("plot"):
        runs = {run["label"]: run for run in log["runs"]}
        results = {entry.label: entry.result for entry in entries if entry.result}
        extras.append(figure_output(path, runs, gallery=lambda: gallery_of(inputs, results)))
    return write_outputs(outputs, extras)


def _warnings(entries: Sequence[Entry]) -> list[str]:
    """Each message once, after the solvers that it is about."""
    labels: dict[str, list[str]] = {}
    for entry in entries:
        for message in entry.result.notes if entry.result else [f"Failed. {entry.error}"]:
            labels.setdefault(message, []).append(entry.label)
    return [f"{', '.join(names)}: {message}" for message, names in labels.items()]
