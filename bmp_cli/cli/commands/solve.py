"""`bmp solve`: from files to coefficients and a log."""

import os
import re
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any, BinaryIO, NamedTuple

import numpy as np

from bmp_cli.api.path import require_path
from bmp_cli.api.restatement import require_posterior
from bmp_cli.api.solving import solve
from bmp_cli.cli import display
from bmp_cli.cli.display.progress import watching
from bmp_cli.cli.display.summary import summarise
from bmp_cli.cli.display.wording import Wording, blaming
from bmp_cli.cli.gallery import gallery_of, periodogram_of, require_drawable
from bmp_cli.cli.inputs import Inputs, open_inputs
from bmp_cli.cli.options import Group, OutputFile, Switch
from bmp_cli.cli.options.problem import DataOptions, ProblemOptions
from bmp_cli.cli.outputs import Outputs, array_output, default_name, figure_output, text_output
from bmp_cli.cli.status import Interruption, Status, status_of
from bmp_cli.core.features import features_named
from bmp_cli.core.grids import Shape
from bmp_cli.core.losses import LeastSquares
from bmp_cli.errors import InputError
from bmp_cli.files import check_signal_output, split_spec
from bmp_cli.files.registry import WRITERS, without_compression
from bmp_cli.files.stdin import namesake
from bmp_cli.files.writing import DESCRIPTOR_PATHS, is_stream
from bmp_cli.reports.log import Log, build_log, has_many_classes, json_document, json_line
from bmp_cli.reports.log_reading import read_log
from bmp_cli.reports.path import path_columns, posterior_columns
from bmp_cli.run import CUTS
from bmp_cli.solvers import BMP, parse_solver
from bmp_cli.task.result import Result

_PROBLEM = ("A", "y", "dictionary", "kernel")  # runs on the same such files replace each other
_EXTRAS = ("signal_out", "path", "posterior", "plot")  # if one fails, the answer is still written
_CUBE_SUFFIXES = (".npy", ".h5", ".hdf5", "")  # of the formats that keep a cube's three axes
# A table gets its posterior unasked up to these sizes. With classes, a row costs as much again as
# CLASS_ROW_COST columns.
MOST_ENTRIES, MOST_ATOMS, MOST_FOR_CLASSES, CLASS_ROW_COST = 1 << 22, 1024, 1 << 18, 64


class OutputOptions(NamedTuple):
    out: Annotated[
        OutputFile,
        "Where to write the coefficients: .npy for all of them; .csv, .npz, .h5, .mat or .mtx for "
        "the non-zeros. Default: y.coef.npy for y.npy, or .npz for many signals.",
        Group.GENERAL,
    ] = None
    log: Annotated[
        OutputFile,
        "Where to write the JSON record of the run. Default: beside --out, as y.log.json.",
    ] = None
    signal_out: Annotated[
        OutputFile,
        "Also write the recovered signal x = D c, in a format of --out or as .png, .tif or .wav.",
    ] = None
    path: Annotated[
        OutputFile, "Also write a .csv with the fit and its score for each number of atoms."
    ] = None
    posterior: Annotated[
        OutputFile,
        "Also write a .csv with each atom's probability of being real, and its 95% interval.",
    ] = None
    plot: Annotated[OutputFile, "Draw the run and its answer: .png, .svg or .pdf."] = None
    json: Annotated[Switch, "Print the result as one line of JSON, in place of the summary."] = (
        False
    )
    quiet: Annotated[Switch, "Print no summary and no progress; warnings remain."] = False


def command(
    *,
    solver: Annotated[
        str,
        "NAME",
        "The algorithm and any parameters, as in bmp:eta=10; see 'bmp list'.",
        Group.SOLVER,
    ] = "bmp",
    problem: ProblemOptions,
    output: Annotated[OutputOptions, Group.OUTPUT],
) -> Status:
    """Find the few columns of A that explain y, and their coefficients.

    It finds coefficients c, mostly zero, with A c close to y; or A D c, given a
    dictionary D. The columns to choose from are called atoms. A FILE can be
    .npy, .csv, .xlsx, .mat, .h5 and more, and FILE:NAME is one array or column
    in it. Most runs need only the first box of options.

    Examples:
      bmp solve --A A.npy --y y.npy
      bmp solve --A data.csv --y data.csv:price --out c.csv
      bmp solve --A p.h5:A --y p.h5:y --dictionary dct --sparsity 20
      bmp solve --y noisy.png --signal-out clean.png
    """
    wording = Wording(command, problem.data.given())
    algorithm = parse_solver(solver, **problem.bmp._asdict())
    keywords = problem.keywords()
    outputs = _outputs(output, problem.data, ".npy")

    refusal = algorithm.refusal(features_named("groups"), keywords["loss"] or LeastSquares())
    with open_inputs(problem, wording, refusal is None) as inputs, Interruption() as interruption:
        if output.plot:
            require_drawable(inputs)
        if inputs.has_many_signals:
            outputs = _outputs(output, problem.data, ".npz")
        if path := outputs.paths.get("signal_out"):
            with blaming("signal_out"):
                check_signal_output(path, _signal_shape(path, inputs), inputs.media)
        if output.path:
            require_path(algorithm, problem.method.plain, inputs.has_many_signals)

        with inputs.solving(algorithm.name, interruption, quiet=output.quiet) as data:
            if output.posterior:
                require_posterior(keywords | data)
            result = solve(**keywords | data, solver=algorithm)
            if output.posterior or _has_cheap_posterior(inputs, result):
                with suppress(InputError):  # it must not cost the answer; its file says why not
                    result._posterior(data["callback"])

        result = inputs.labelled(result)
        unused = [
            f"--{name} had no effect: it is for the solver bmp, and not for {algorithm.name}."
            for name, value in problem.bmp._asdict().items()
            if algorithm.name != BMP.name and value != getattr(BMP, name)
        ]
        result = replace(result, notes=(*inputs.notes(result), *unused, *result.notes))
        if result.stop_reason == "interrupted":
            outputs.spare_earlier()
        log = build_log(result, inputs.describe(result), data.get("truth"))
        log["out"] = outputs.paths["out"].name
        outputs.write(
            _EXTRAS,
            _of_other_inputs(outputs.paths, output, log),
            out=partial(_write_coef, result, inputs, log),
            log=text_output(json_document, log),
            signal_out=partial(_write_signal, result, inputs, log),
            path=text_output(_path_table, result, inputs, interruption, output.quiet),
            posterior=text_output(_posterior_table, result, inputs),
            plot=figure_output(partial(_figure, result, inputs, log)),
        )

    if output.json:
        display.say(json_line(log["result"]))
    elif not output.quiet:
        display.say(summarise(log, outputs.written))
    for note in result.notes:
        display.warn(note)
    return interruption.status or outputs.status(status_of(result))


def _has_cheap_posterior(inputs: Inputs, result: Result) -> bool:
    """Whether A is a table for which sampling takes well under a second."""
    if not inputs.atom_names or inputs.has_many_signals or result.stop_reason in CUTS:
        return False
    rows, atoms = inputs.layout.grid[0], len(inputs.atom_names)
    if result.classes:  # each sweep then reads the rows
        return rows * (atoms + CLASS_ROW_COST) <= MOST_FOR_CLASSES
    return rows * atoms <= MOST_ENTRIES and atoms <= MOST_ATOMS


def _outputs(options: OutputOptions, data: DataOptions, suffix: str) -> Outputs:
    """Fill in the default names, and refuse any path that would fail or do harm later."""
    path, name = split_spec(data.y)
    name_parts = re.findall(r"[^/\\:]+", name or "")  # HDF5's /run1/y must not become folders
    stem = without_compression(namesake(path)).stem
    out = options.out or default_name(stem, *name_parts, f"coef{suffix}")
    log = out.parent / f"{out.stem.removesuffix('.coef')}.log.json"
    is_descriptor = out == Path("-") or os.path.abspath(out).startswith(DESCRIPTOR_PATHS)
    if is_descriptor or out.is_char_device():
        log = Path(os.devnull)  # --out /dev/stdout must not try to create /dev/stdout.log.json
    for name, table in {"path": options.path, "posterior": options.posterior}.items():
        if table and table.suffix.lower() not in (".csv", ""):
            raise InputError(f"--{name} {table}: it is a table, so end the name with .csv.")
    paths = options._replace(out=out, log=options.log or log)._asdict()
    kinds: dict[str, Any] = {"out": "array", "signal_out": "signal", "plot": "figure"}
    return Outputs(paths, data.paths(), is_json=options.json, **kinds)


def _of_other_inputs(paths: dict[str, Path], given: OutputOptions, log: Log) -> list[Path]:
    """Those under default names, unless the log there shows that they are this problem's own."""
    is_own = dict.fromkeys(("out", "log"), False)
    if paths["log"].is_file() and not is_stream(paths["log"]):
        with suppress(OSError, LookupError, TypeError, ValueError, AttributeError):  # no such log
            earlier = read_log(paths["log"])
            has_same_inputs = _sources(earlier) == _sources(log)
            has_same_out = earlier.get("out", log["out"]) == log["out"]
            is_own["log"] = has_same_inputs or (has_same_out and given.out is not None)
            is_untouched = paths["out"].stat().st_mtime_ns <= paths["log"].stat().st_mtime_ns
            is_own["out"] = has_same_inputs and has_same_out and is_untouched
    return [paths[name] for name, own in is_own.items() if not (own or getattr(given, name))]


def _sources(log: Log) -> list[Any]:
    """Standard input is never the same twice."""
    inputs = (log["inputs"].get(keyword, {}) for keyword in _PROBLEM)
    return [
        object() if each["file"] == "-" else (os.path.realpath(each["file"]), each["name"])
        for each in inputs
        if "file" in each
    ]


def _is_media(path: Path) -> bool:
    format = WRITERS.get(path.suffix.lower())
    return format is not None and format.kind == "media"


def _signal_shape(path: Path, inputs: Inputs) -> Shape:
    """A picture takes the shape in a spec, even where y is a vector."""
    shape = inputs.signal_shape
    return inputs.layout.signal_grid(*shape) if len(shape) == 1 and _is_media(path) else shape


def _write_coef(result: Result, inputs: Inputs, log: Log, file: BinaryIO, path: Path) -> None:
    coef, suffix = result.coef, path.suffix.lower()
    if inputs.layout.kind == "cube" and suffix in _CUBE_SUFFIXES:
        coef = inputs.layout.reshaped(coef.toarray("F"))
    fill = array_output(coef, sparse=True, row_names=inputs.atom_names, intercept=result.intercept)
    if (lines := log["result"].get("lines")) and suffix == ".csv":
        fill = text_output(_table, {key: np.array(lines[key]) for key in lines if key != "unit"})
    fill(file, path)


def _write_signal(result: Result, inputs: Inputs, log: Log, file: BinaryIO, path: Path) -> None:
    if _is_media(path) and result.intercept is not None and inputs.model.patch is None:
        display.warn(f"{path}: holds x = D c, without the intercept.")
    shape = _signal_shape(path, inputs)
    if has_many_classes(log["result"]):
        shape = (-1, len(log["result"]["classes"]))
    array_output(result.signal.reshape(shape), name="signal", media=inputs.media)(file, path)


def _path_table(result: Result, inputs: Inputs, interruption: Interruption, quiet: bool) -> str:
    if result.stop_reason == "interrupted":
        raise InputError("the run was interrupted.")
    watch = watching("path", interruption, inputs.arrays["A"], quiet=quiet)
    with inputs.wording.rewriting_errors(), watch as callback:
        return _table(path_columns(result, inputs.atom_names, callback))


def _posterior_table(result: Result, inputs: Inputs) -> str:
    if result._beliefs is None and result.stop_reason == "interrupted":
        raise InputError("the run was interrupted.")
    with inputs.wording.rewriting_errors():
        return _table(posterior_columns(result, inputs.atom_names))


def _table(columns: dict[str, Any]) -> str:
    from bmp_cli.files.formats.table import table_text

    return table_text(columns)


def _figure(result: Result, inputs: Inputs, log: Log) -> Any:
    from bmp_cli.reports.plots import lines_figure, solve_figure

    if lines := log["result"].get("lines"):
        return lines_figure(lines, periodogram_of(inputs))
    return solve_figure(log, gallery=gallery_of(inputs, {"Answer": result}))
