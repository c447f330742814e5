"""`bmp solve`: from files to coefficients and a log."""

from dataclasses import asdict, replace
from typing import Annotated

from bmp_cli.api import solve
from bmp_cli.cli import display
from bmp_cli.cli.display.progress import ProgressReporter
from bmp_cli.cli.display.summary import summarise
from bmp_cli.cli.display.wording import Wording
from bmp_cli.cli.inputs import Inputs
from bmp_cli.cli.interruption import Interruption
from bmp_cli.cli.options import Group, Option
from bmp_cli.cli.options.problem import ProblemOptions
from bmp_cli.cli.outputs import OutputOptions, Outputs
from bmp_cli.cli.scan_bar import watching_scans
from bmp_cli.cli.status import Status, status_of
from bmp_cli.reports.log import build_log, json_line
from bmp_cli.solvers import parse_solver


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
