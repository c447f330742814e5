"""`bmp solve`: from files to coefficients and a log."""

import os
import re
from contextlib import AbstractContextManager, suppress
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any, BinaryIO

import numpy as np

from bmp_cli.api import solve
from bmp_cli.api.path import require_path
from bmp_cli.api.restatement import require_posterior
from bmp_cli.cli import display
from bmp_cli.cli.display.progress import watching
from bmp_cli.cli.display.summary import summarise
from bmp_cli.cli.display.wording import Wording, blaming
from bmp_cli.cli.earlier import beside_earlier, of_other_inputs
from bmp_cli.cli.gallery import gallery_of, periodogram_of, require_drawable
from bmp_cli.cli.inputs import Inputs
from bmp_cli.cli.options import Group
from bmp_cli.cli.options.problem import BmpOptions, DataOptions, ProblemOptions
from bmp_cli.cli.outputs import (
    array_output,
    check_outputs,
    default_name,
    drawn_output,
    figure_output,
    given_paths,
    text_output,
    write_outputs,
)
from bmp_cli.cli.status import Interruption, Status, status_of
from bmp_cli.core.features import features_named
from bmp_cli.core.grids import Shape
from bmp_cli.core.losses import LeastSquares
from bmp_cli.errors import InputError
from bmp_cli.files import check_signal_output, split_spec
from bmp_cli.files.registry import WRITERS, without_compression
from bmp_cli.files.stdin import namesake
from bmp_cli.files.writing import DESCRIPTOR_PATHS
from bmp_cli.reports.log import build_log, has_many_classes, json_document, json_line
from bmp_cli.reports.path import path_columns, posterior_columns
from bmp_cli.run import CUTS, Callback
from bmp_cli.solvers import BMP, AnySolver, parse_solver
from bmp_cli.task.result import Result

_CUBE_SUFFIXES = (".npy", ".h5", ".hdf5", "")  # of the formats that keep a cube's three axes
# A table gets its posterior unasked up to these sizes. With classes, a row costs as much again as
# CLASS_ROW_COST columns.
MOST_ENTRIES, MOST_ATOMS, MOST_FOR_CLASSES, CLASS_ROW_COST = 1 << 22, 1024, 1 << 18, 64


@dataclass(frozen=True)
class OutputOptions:
    out: Annotated[
        Path | None,
        "FILE",
        "Where to write the coefficients: .npy for all of them; .csv, .npz, .h5, .mat or .mtx for "
        "the non-zeros. Default: y.coef.npy for y.npy, or .npz for many signals.",
        Group.GENERAL,
    ] = None
    log: Annotated[
        Path | None,
        "FILE",
        "Where to write the JSON record of the run. Default: beside --out, as y.log.json.",
    ] = None
    signal_out: Annotated[
        Path | None,
        "FILE",
        "Also write the recovered signal x = D c, in a format of --out or as .png, .tif or .wav.",
    ] = None
    path: Annotated[
        Path | None,
        "FILE",
        "Also write a .csv with the fit and its score for each number of atoms.",
    ] = None
    posterior: Annotated[
        Path | None,
        "FILE",
        "Also write a .csv with each atom's probability of being real, and its 95% interval.",
    ] = None
    plot: Annotated[Path | None, "FILE", "Draw the run and its answer: .png, .svg or .pdf."] = None
    json: Annotated[bool, "", "Print the result as one line of JSON, in place of the summary."] = (
        False
    )
    quiet: Annotated[bool, "", "Print no summary and no progress; warnings remain."] = False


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
    with wording.rewriting_errors():
        algorithm = parse_solver(solver, **asdict(problem.bmp))
        keywords = problem.keywords()
    paths = _checked_paths(output, problem.data)

    takes_groups = (
        algorithm.refusal(features_named("groups"), keywords["loss"] or LeastSquares()) is None
    )
    with (
        Inputs.opened(problem, wording, takes_groups=takes_groups) as inputs,
        Interruption() as interruption,
    ):
        if output.plot:
            require_drawable(inputs)
        if inputs.has_many_signals:
            paths = _checked_paths(output, problem.data, many=True)
        if path := paths.get("signal_out"):
            with blaming("signal_out"):
                check_signal_output(path, _signal_shape(path, inputs), inputs.media)
        if output.path:
            with wording.rewriting_errors():
                require_path(algorithm, problem.method.plain, inputs.has_many_signals)
        with inputs.solving(algorithm.name, interruption, quiet=output.quiet) as data:
            if output.posterior:
                require_posterior(keywords | data)
            result = solve(**keywords | data, solver=algorithm)
            if output.posterior or _has_cheap_posterior(inputs, result):
                with suppress(InputError):  # it must not cost the answer; its file says why not
                    result._posterior(data["callback"])
        result = inputs.labelled(result)
        unused = map(wording.rewrite, _unused_parameter_notes(problem.bmp, algorithm))
        result = replace(result, notes=(*inputs.notes(result), *unused, *result.notes))
        if result.stop_reason == "interrupted":
            paths = beside_earlier(paths)
        log = build_log(result, inputs.describe(result), data.get("truth"))
        log["out"] = paths["out"].name
        protected = of_other_inputs(paths, given_paths(output), log)
        path_watch = watching("path", interruption, data["A"], quiet=output.quiet)
        left_out = _write(paths, protected, result, log, inputs, path_watch)

    if output.json:
        display.say(json_line(log["result"]))
    elif not output.quiet:
        display.say(summarise(log, (path for path in paths.values() if path not in left_out)))
    for note in result.notes:
        display.warn(note)

    return interruption.status or (Status.FAILED if left_out else status_of(result))


def _has_cheap_posterior(inputs: Inputs, result: Result) -> bool:
    """Whether A is a table for which sampling takes well under a second."""
    if not inputs.atom_names or inputs.has_many_signals or result.stop_reason in CUTS:
        return False
    rows, atoms = inputs.layout.grid[0], len(inputs.atom_names)
    if result.classes:  # each sweep then reads the rows
        return rows * (atoms + CLASS_ROW_COST) <= MOST_FOR_CLASSES
    return rows * atoms <= MOST_ENTRIES and atoms <= MOST_ATOMS


def _unused_parameter_notes(options: BmpOptions, solver: AnySolver) -> list[str]:
    return [
        f"`{name}` had no effect: it is for the solver bmp, and not for {solver.name}."
        for name, value in asdict(options).items()
        if solver.name != BMP.name and value != getattr(BMP, name)
    ]


def _checked_paths(
    options: OutputOptions, data: DataOptions, many: bool = False
) -> dict[str, Path]:
    """Fill in the default names, and refuse any path that would fail or do harm later."""
    given = given_paths(options)
    out = given.get("out") or _default_out(data.y, "npz" if many else "npy")
    paths = {"out": out, "log": _default_log(out)} | given
    for name in paths.keys() & {"path", "posterior"}:
        if paths[name].suffix.lower() not in (".csv", ""):
            raise InputError(f"--{name} {paths[name]}: it is a table, so end the name with .csv.")
    kinds = {"out": "array", "signal_out": "signal"}
    check_outputs(paths, data.paths(), kinds=kinds, is_json=options.json)
    return paths


def _default_out(y_spec: str, suffix: str) -> Path:
    path, name = split_spec(y_spec)
    path = namesake(path)
    # An HDF5 name such as /run1/y must not become folders.
    name_parts = re.findall(r"[^/\\:]+", name or "")
    return default_name(without_compression(path).stem, *name_parts, "coef", suffix)


def _default_log(out: Path) -> Path:
    # --out /dev/stdout must not try to create /dev/stdout.log.json
    if out.is_char_device() or os.path.abspath(out).startswith(DESCRIPTOR_PATHS):
        return Path(os.devnull)
    return out.parent / f"{out.stem.removesuffix('.coef')}.log.json"


def _is_media(path: Path) -> bool:
    format = WRITERS.get(path.suffix.lower())
    return format is not None and format.kind == "media"


def _signal_shape(path: Path, inputs: Inputs) -> Shape:
    """A picture takes the shape in a spec, even where y is a vector."""
    shape = inputs.signal_shape
    return inputs.layout.signal_grid(*shape) if len(shape) == 1 and _is_media(path) else shape


def _coefficients(path: Path, result: Result, inputs: Inputs) -> Any:
    if inputs.layout.kind == "cube" and path.suffix.lower() in _CUBE_SUFFIXES:
        return inputs.layout.reshaped(result.coef.toarray("F"))
    return result.coef


def _write(
    paths: dict[str, Path],
    protected: list[Path],
    result: Result,
    log: dict[str, Any],
    inputs: Inputs,
    path_watch: AbstractContextManager[Callback],
) -> set[Path]:
    labels = {"row_names": inputs.atom_names, "intercept": result.intercept}
    out = paths["out"]
    outputs = [
        array_output(out, lambda: _coefficients(out, result, inputs), sparse=True, **labels),
        text_output(paths["log"], json_document(log)),
    ]
    if (lines := log["result"].get("lines")) and out.suffix.lower() == ".csv":
        from bmp_cli.files.formats.table import table_text

        columns = {name: np.array(cells) for name, cells in lines.items() if name != "unit"}
        outputs[0] = text_output(out, table_text(columns))
    extras = []
    if path := paths.get("signal_out"):
        shape, media = _signal_shape(path, inputs), inputs.media
        if has_many_classes(log["result"]):
            shape = (-1, len(log["result"]["classes"]))
        extras.append(
            array_output(
                path, lambda: result.signal.reshape(shape), sparse=False, name="signal", media=media
            )
        )
        if _is_media(path) and result.intercept is not None and inputs.patch is None:
            display.warn(f"{path}: holds x = D c, without the intercept.")
    if path := paths.get("path"):
        extras.append((path, partial(_write_path, result, inputs, path_watch)))
    if path := paths.get("posterior"):
        extras.append((path, partial(_write_posterior, result, inputs)))
    if (path := paths.get("plot")) and lines:
        extras.append(drawn_output(path, partial(_lines_figure, lines, inputs)))
    elif path:
        gallery = partial(gallery_of, inputs, {"Answer": result})
        extras.append(figure_output(path, {log["solver"]: log}, with_answer=True, gallery=gallery))
    return write_outputs(outputs, extras, protected)


def _lines_figure(lines: dict[str, Any], inputs: Inputs) -> Any:
    from bmp_cli.reports.atoms import lines_figure

    return lines_figure(lines, periodogram_of(inputs))


def _write_posterior(result: Result, inputs: Inputs, file: BinaryIO) -> None:
    from bmp_cli.files.formats.table import table_text

    with inputs.wording.rewriting_errors():
        if result._beliefs is None and result.stop_reason == "interrupted":
            raise InputError("the run was interrupted.")
        text = table_text(posterior_columns(result, inputs.atom_names))
    file.write(f"{text}\n".encode(errors="backslashreplace"))


def _write_path(
    result: Result,
    inputs: Inputs,
    watch: AbstractContextManager[Callback],
    file: BinaryIO,
) -> None:
    from bmp_cli.files.formats.table import table_text

    with inputs.wording.rewriting_errors(), watch as callback:
        if result.stop_reason == "interrupted":
            raise InputError("the run was interrupted.")
        text = table_text(path_columns(result, inputs.atom_names, callback))
    file.write(f"{text}\n".encode(errors="backslashreplace"))
