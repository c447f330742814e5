"""`bmp compare`: several solvers on one problem."""

import sys
from collections.abc import Sequence
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from bmp_cli.api.comparison import DEFAULT_MAX_TIME, Entry, compare
from bmp_cli.api.functions import file_of
from bmp_cli.cli import display
from bmp_cli.cli.display.wording import Wording
from bmp_cli.cli.gallery import gallery_of, require_drawable
from bmp_cli.cli.inputs import Inputs, open_inputs
from bmp_cli.cli.options import Group, OutputFile, Switch
from bmp_cli.cli.options.problem import ProblemOptions
from bmp_cli.cli.outputs import Outputs, figure_output, text_output
from bmp_cli.cli.status import Interruption, Status, status_of
from bmp_cli.reports.comparison_table import csv_rows, csv_text, table_rows
from bmp_cli.reports.log import Log, build_comparison_log, json_document, json_line
from bmp_cli.solvers import SOLVERS


class ReportOptions(NamedTuple):
    log: Annotated[OutputFile, "Write the JSON log of every run."] = None
    csv: Annotated[OutputFile, "Write the table as CSV."] = None
    plot: Annotated[OutputFile, "Draw the runs: .png, .svg or .pdf."] = None
    json: Annotated[Switch, "Print the log as one line of JSON, in place of the table."] = False
    quiet: Annotated[Switch, "Print no table and no progress; warnings remain."] = False


def command(
    *,
    solvers: Annotated[
        str | None,
        "A,B,...",
        "The solvers, each with any parameters; see 'bmp list'. FILE.py:FUNCTION is your own, "
        "where FUNCTION(A, y) returns the coefficients. Default: all that suit the problem. Each "
        f"has {DEFAULT_MAX_TIME:g} seconds, or --max-time.",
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
    wording, keywords = Wording(command, problem.data.given()), problem.keywords()
    sources = [*problem.data.paths(), *solver_files(solvers)]
    outputs = Outputs(report._asdict(), sources, is_json=report.json, plot="figure")

    opened = open_inputs(problem, wording, _all_take_groups(solvers))
    with opened as inputs, Interruption() as interruption:
        if report.plot:
            require_drawable(inputs)
        with (
            inputs.solving("compare", interruption, quiet=report.quiet) as data,
            redirect_stdout(sys.stderr),  # what a user's function prints is no result
        ):
            keywords |= data | {"bmp_parameters": problem.bmp._asdict()}
            entries = compare(**keywords, solvers=solvers)
        entries = [_reworded(entry, inputs) for entry in entries]
        results = [entry.result for entry in entries if entry.result]
        notes = inputs.notes(*results)
        log = build_comparison_log(entries, inputs.describe(*results), notes)
        if entries:
            if interruption.status:
                outputs.spare_earlier()
            outputs.write(
                log=text_output(json_document, log),
                csv=text_output(csv_text, csv_rows(log["runs"])),
                plot=figure_output(lambda: _figure(log, inputs, entries)),
            )

    if report.json:
        display.say(json_line(log))
    elif entries and not report.quiet:
        rows, numeric = table_rows(log["runs"])
        display.say(display.columns(rows, right=numeric))
    for warning in (*notes, *_warnings(entries)):
        display.warn(warning)

    status = min(map(status_of, results), default=Status.FAILED)
    return interruption.status or outputs.status(status)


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


def _figure(log: Log, inputs: Inputs, entries: Sequence[Entry]) -> Any:
    from bmp_cli.reports.plots import history_figure

    gallery = gallery_of(inputs, {each.label: each.result for each in entries if each.result})
    return history_figure({run["label"]: run for run in log["runs"]}, gallery=gallery)


def _warnings(entries: Sequence[Entry]) -> list[str]:
    """Each message once, after the solvers that it is about."""
    labels: dict[str, list[str]] = {}
    for entry in entries:
        for message in entry.result.notes if entry.result else [f"Failed. {entry.error}"]:
            labels.setdefault(message, []).append(entry.label)
    return [f"{', '.join(names)}: {message}" for message, names in labels.items()]
