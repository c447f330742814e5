"""Where `bmp solve` writes: default names, the checks before solving, and the writing."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from bmp_cli.cli.options import Group, Option, flag
from bmp_cli.cli.problem_options import DataOptions
from bmp_cli.cli.wording import blaming
from bmp_cli.errors import InputError
from bmp_cli.files import StagedOutputs, check_output, split_spec, write_array
from bmp_cli.reports.log import json_document
from bmp_cli.result import Result


@dataclass(frozen=True)
class OutputOptions:
    out: Annotated[
        Path | None,
        Option(
            Group.OUTPUT,
            "FILE",
            "The coefficients c: .npy holds all n; .npz, .h5 and .mtx the non-zeros. "
            "Default: y.coef.npy for y.npy.",
        ),
    ] = None
    log: Annotated[
        Path | None,
        Option(Group.OUTPUT, "FILE", "The JSON log. Default: y.log.json beside y.coef.npy."),
    ] = None
    signal_out: Annotated[
        Path | None, Option(Group.OUTPUT, "FILE", "Also write the signal x = D c.")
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
    def plan(cls, options: OutputOptions, data: DataOptions) -> "Outputs":
        """Fill in the default names, and refuse any path that would fail or do harm later."""
        out = options.out or _default_out(data.y)
        paths = {"out": out, "log": options.log or _default_log(out)}
        if options.signal_out:
            paths["signal_out"] = options.signal_out

        input_paths = [split_spec(spec)[0] for spec in data.given().values()]
        claimed_by: dict[str, str] = {}
        for keyword, path in paths.items():
            with blaming(keyword):
                check_output(path, inputs=input_paths, kind="any" if keyword == "log" else "array")
            first = claimed_by.setdefault(os.path.realpath(path), keyword)
            if first != keyword and not path.is_char_device():  # /dev/null can take them all
                raise InputError(
                    f"{flag(first)} and {flag(keyword)} are both {path}; give each its own file."
                )
        return cls(paths)

    def write(self, result: Result, log: dict[str, Any]) -> None:
        """Write every output or none, so that a log never describes other coefficients."""
        out, signal_out = self.paths["out"], self.paths.get("signal_out")
        with StagedOutputs() as staged:
            write_array(staged.open(out), out.suffix, result.coef, sparse=True, name="coef")
            if signal_out:
                file = staged.open(signal_out)
                write_array(file, signal_out.suffix, result.signal, sparse=False, name="signal")
            staged.open(self.paths["log"]).write(f"{json_document(log)}\n".encode())


def _default_out(y_spec: str) -> Path:
    path, name = split_spec(y_spec)
    if path.suffix.lower() in (".gz", ".bz2"):
        path = path.with_suffix("")
    # An HDF5 name such as /run1/y must not become folders.
    name_parts = re.findall(r"[^/\\:]+", name or "")
    return Path(".".join([path.stem, *name_parts, "coef", "npy"]))


def _default_log(out: Path) -> Path:
    if out.is_char_device():  # --out /dev/null must not try to create /dev/null.log.json
        return Path(os.devnull)
    return out.parent / f"{out.stem.removesuffix('.coef')}.log.json"
