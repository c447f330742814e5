"""The arrays that the data options name, as `solve` takes them and the log describes them."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from bmp_cli.cli.display.wording import Wording
from bmp_cli.cli.input_files import InputFiles, has_many_signals
from bmp_cli.cli.options.problem import ProblemOptions
from bmp_cli.cli.options.reading import options_by_keyword
from bmp_cli.core.arrays import is_sparse
from bmp_cli.core.losses.logistic import Logistic
from bmp_cli.core.operators.out_of_core import OutOfCore
from bmp_cli.core.validation import as_numbers
from bmp_cli.errors import InputError
from bmp_cli.files import Loaded
from bmp_cli.files.limits import parse_size

if TYPE_CHECKING:
    from bmp_cli.cluster import Cluster

# MATLAB and others have no 1-D arrays, and often save one signal as a row.
_SIGNAL_KEYWORDS = ("y", "truth", "weights", "y_val", "y_test", "init")


@dataclass(frozen=True)
class Inputs:
    by_keyword: dict[str, Loaded]
    cluster: "Cluster | None" = None
    built_in: str | None = None  # the dictionary
    classes: dict[str, Any] | None = None

    @classmethod
    @contextmanager
    def opened(cls, problem: ProblemOptions, wording: Wording) -> Iterator["Inputs"]:
        """Any cluster stays connected within the block."""
        specs, placement = problem.data.given(), problem.placement
        with ExitStack() as stack:
            with wording.rewriting_errors():
                memory_limit = parse_size(placement.memory_limit)
                options = options_by_keyword(problem.reading, specs)
                cluster = None
                if placement.scheduler is not None:
                    from bmp_cli.cluster import connect

                    cluster = stack.enter_context(connect(placement.scheduler))
                files = InputFiles(specs, options, memory_limit, cluster, problem.model.joint)
                read = files.read_all()
                classes = _classes(read["y"], isinstance(problem.loss.build(), Logistic))
            yield cls(read, cluster, problem.data.built_in, classes)

    @contextmanager
    def hinting_at_options(self) -> Iterator[None]:
        """Where shapes do not fit, name the reading option that may mend it."""
        try:
            yield
        except InputError as error:
            message = re.sub(
                r"^(`(\w+)` has shape .*)Transpose it\.$",
                lambda match: f"{match[1]}Transpose it: `transpose` {match[2].replace('_', '-')}",
                str(error),
            )
            has_table = any(loaded.format == "table" for loaded in self.by_keyword.values())
            if has_table and re.search(r"belong together|a label for each", message):
                message += (
                    "\n'bmp inspect FILE' shows how a table is read; "
                    "`header` can differ by file, as in A=yes,y=no."
                )
            raise InputError(message) from error

    def arrays(self) -> dict[str, Any]:
        """Return the array keywords of `bmp_cli.solve`."""
        arrays: dict[str, Any] = {"A": None}
        for keyword, loaded in self.by_keyword.items():
            array = loaded.array
            if keyword in _SIGNAL_KEYWORDS and not has_many_signals(loaded):
                array = as_numbers(array, keyword).ravel()
            arrays[keyword] = array
        return arrays

    @property
    def has_many_signals(self) -> bool:
        return has_many_signals(self.by_keyword["y"])

    def executor(self) -> dict[str, Any]:
        """Return the keyword that sends blocks of signals to the cluster, if there are both."""
        is_wanted = self.cluster is not None and self.has_many_signals
        return {"executor": self.cluster} if is_wanted else {}

    def notes(self) -> list[str]:
        every_note = (note for loaded in self.by_keyword.values() for note in loaded.notes)
        notes = list(dict.fromkeys(every_note))  # two arrays of one file share some
        y, matrix = self.by_keyword["y"], self.by_keyword.get("A")
        if matrix and y.name and not y.name.isdecimal() and y.name in matrix.columns:
            notes.append(f"`A` also has a column {y.name!r}. If that is y, give `drop` {y.name}")
        is_spread = matrix is not None and isinstance(matrix.array, OutOfCore)
        if self.cluster is not None and not (is_spread or self.executor()):
            notes.append(
                "The cluster was not used: for one signal, --scheduler needs --A to be a dense "
                "matrix in a .npy or HDF5 file."
            )
        return notes

    def describe(self) -> dict[str, dict[str, Any]]:
        """Return what was read, by keyword: the log's `inputs`."""
        files: dict[str, dict[str, Any]] = {
            keyword: {
                "file": str(loaded.path),
                "name": loaded.name,
                "format": loaded.format,
                "shape": loaded.array.shape,
                "dtype": loaded.stored_dtype,
                "sparse": is_sparse(loaded.array),
                "in_memory": not isinstance(loaded.array, OutOfCore),
                "columns": loaded.columns or None,
                "index_base": loaded.index_base,
            }
            for keyword, loaded in self.by_keyword.items()
        }
        files["y"]["classes"] = self.classes
        return files | ({"dictionary": {"built_in": self.built_in}} if self.built_in else {})


def _classes(y: Loaded, is_logistic: bool) -> dict[str, Any] | None:
    """The labels that the logistic loss takes as -1 and +1. Text is of use for nothing else."""
    if y.labels and not (is_logistic and len(y.labels) == 2):
        shown = ", ".join(repr(label[:40]) for label in y.labels[:4]) + ", ..." * (
            len(y.labels) > 4
        )
        raise InputError(
            f"`y` holds text: {shown}.\nGive numbers, or exactly two labels with `loss` logistic."
        )
    if not is_logistic or not isinstance(y.array, np.ndarray):
        return None
    labels = y.labels or np.unique(y.array).tolist()
    return {"negative": labels[0], "positive": labels[1]} if len(labels) == 2 else None
