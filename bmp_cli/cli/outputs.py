"""Where `bmp solve` writes: default names, the checks before solving, and the writing."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from bmp_cli.cli.options import Group, Option
from bmp_cli.cli.options.problem import DataOptions
from bmp_cli.cli.writing import (
    array_output,
    check_outputs,
    figure_output,
    text_output,
    write_outputs,
)
from bmp_cli.errors import InputError
from bmp_cli.files import split_spec
from bmp_cli.files.detection import without_packing
from bmp_cli.reports.log import atom_names, json_document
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
    return Path(".".join([without_packing(path).stem, *name_parts, "coef", suffix]))


def _default_log(out: Path) -> Path:
    if out.is_char_device():  # --out /dev/null must not try to create /dev/null.log.json
        return Path(os.devnull)
    return out.parent / f"{out.stem.removesuffix('.coef')}.log.json"
