"""`bmp solve`: from files to coefficients and a log."""

import os
import re
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Annotated, Any

from bmp_cli.api import solve
from bmp_cli.cli import display
from bmp_cli.cli.display.progress import ProgressReporter, watching_scans
from bmp_cli.cli.display.summary import summarise
from bmp_cli.cli.display.wording import Wording
from bmp_cli.cli.inputs import Inputs
from bmp_cli.cli.options import Group, Option
from bmp_cli.cli.options.problem import DataOptions, ProblemOptions
from bmp_cli.cli.outputs import (
    array_output,
    check_outputs,
    figure_output,
    text_output,
    write_outputs,
)
from bmp_cli.cli.status import Interruption, Status, status_of
from bmp_cli.errors import InputError
from bmp_cli.files import split_spec
from bmp_cli.files.registry import without_compression
from bmp_cli.reports.log import atom_names, build_log, json_document, json_line
from bmp_cli.solvers import parse_solver
from bmp_cli.task.result import Result

NOTHING_TO_DRAW = "--plot draws the steps of one signal, and many signals keep no history."


@dataclass(frozen=True)
class OutputOptions:
    out: Annotated[
        Path | None,
        Option(
            Group.OUTPUT,
            "FILE",
            "The coefficients c: .npy holds all n; .npz, .h5, .mtx, .mat and .csv the "
            "non-zeros. "
            "Default: y.coef.npy for y.npy, or .npz for many signals.",
        ),
    ] = None
    log: Annotated[
        Path | None,
        Option(Group.OUTPUT, "FILE", "The JSON log. Default: y.log.json beside y.coef.npy."),
    ] = None
    signal_out: Annotated[
        Path | None, Option(Group.OUTPUT, "FILE", "Also write the signal x = D c.")
    ] = None
    plot: Annotated[
        Path | None,
        Option(Group.OUTPUT, "FILE", "Draw the run and its answer: .png, .svg or .pdf."),
    ] = None
    json: Annotated[
        bool, Option(Group.OUTPUT, "", "Print the log's result on one line, not the summary.")
    ] = False
    quiet: Annotated[
        bool, Option(Group.OUTPUT, "", "No summary and no live display; warnings remain.")
    ] = False


@dataclass(frozen=True)
class Outputs:
    """The path for each output option that is in use."""

    paths: dict[str, Path]

    @classmethod
    def plan(cls, options: OutputOptions, data: DataOptions, many: bool = False) -> "Outputs":
        """Fill in the default names, and refuse any path that would fail or do harm later."""
        out = options.out or _default_out(data.y, "npz" if many else "npy")
        paths = {"out": out, "log": options.log or _default_log(out)}
        if options.signal_out:
            paths["signal_out"] = options.signal_out
        if options.plot:
            if many:
                raise InputError(NOTHING_TO_DRAW)
            paths["plot"] = options.plot
        check_outputs(paths, data.paths(), arrays=("out", "signal_out"))
        return cls(paths)

    def write(self, result: Result, log: dict[str, Any]) -> None:
        names = atom_names(log["inputs"])
        outputs = [array_output(self.paths["out"], result.coef, sparse=True, row_names=names)]
        if path := self.paths.get("signal_out"):
            outputs.append(array_output(path, result.signal, sparse=False, name="signal"))
        outputs.append(text_output(self.paths["log"], json_document(log)))
        if path := self.paths.get("plot"):
            from bmp_cli.reports.plots import solve_figure

            outputs.append(figure_output(path, solve_figure(log)))
        write_outputs(outputs)


def _default_out(y_spec: str, suffix: str) -> Path:
    path, name = split_spec(y_spec)
    # An HDF5 name such as /run1/y must not become folders.
    name_parts = re.findall(r"[^/\\:]+", name or "")
    return Path(".".join([without_compression(path).stem, *name_parts, "coef", suffix]))


def _default_log(out: Path) -> Path:
    if out.is_char_device():  # --out /dev/null must not try to create /dev/null.log.json
        return Path(os.devnull)
    return out.parent / f"{out.stem.removesuffix('.coef')}.log.json"


def command(
    *,
    solver: Annotated[
        str,
        Option(
            Group.SOLVER,
            "NAME",
            "The algorithm and any parameters, as in bmp:eta=10; see 'bmp list'.",
        ),
    ] = "bmp",
    problem: ProblemOptions,
    output: OutputOptions,
) -> Status:
    """Find sparse coefficients c with A D c close to y.

    With no stop option, the number of atoms is chosen from the data.

    Examples:
      bmp solve --A A.npy --y y.npy
      bmp solve --A A.mtx --y y.npy --sparsity 20 --out c.mtx
      bmp solve --A data.csv --y data.csv:price --intercept --out c.csv
      bmp solve --A p.h5:A --y p.h5:y --dictionary p.h5:D --noise 0.01
    """
    wording = Wording(command, problem.data.given())
    with wording.rewriting_errors():
        algorithm = parse_solver(solver, **asdict(problem.bmp))
        keywords = problem.keywords()
    outputs = Outputs.plan(output, problem.data)

    with Inputs.opened(problem, wording) as inputs, Interruption() as interruption:
        if inputs.has_many_signals:
            outputs = Outputs.plan(output, problem.data, many=True)
        arrays = inputs.arrays()
        keywords |= inputs.executor()
        scans = watching_scans(arrays, interruption, quiet=output.quiet)
        reporter = ProgressReporter(algorithm.name, interruption, quiet=output.quiet)
        with scans, reporter, wording.rewriting_errors(), inputs.hinting_at_options():
            result = solve(**arrays, **keywords, solver=algorithm, callback=reporter)
        result = replace(
            result, notes=tuple(map(wording.rewrite, (*inputs.notes(), *result.notes)))
        )
        log = build_log(result, inputs.describe(), arrays.get("truth"))
        outputs.write(result, log)

    if output.json:
        display.say(json_line(log["result"]))
    elif not output.quiet:
        display.say(summarise(log, outputs.paths.values()))
    for note in result.notes:
        display.warn(note)

    return interruption.status or status_of(result)
