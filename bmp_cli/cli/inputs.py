"""Reads the files that the data options name."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from bmp_cli.cli.problem_options import ProblemOptions
from bmp_cli.cli.wording import Wording, blaming
from bmp_cli.core.arrays import is_sparse
from bmp_cli.core.operators.out_of_core import OutOfCore
from bmp_cli.core.validation import as_numbers
from bmp_cli.files import Loaded, read_array
from bmp_cli.files.limits import parse_size
from bmp_cli.files.loading import read_or_stream

if TYPE_CHECKING:
    from bmp_cli.cluster import Cluster

# MATLAB and others have no 1-D arrays, and often save one signal as a row.
_SIGNAL_KEYWORDS = ("y", "truth", "weights", "y_val", "y_test")


@dataclass(frozen=True)
class Inputs:
    by_keyword: dict[str, Loaded]
    cluster: "Cluster | None" = None
    built_in: str | None = None  # the dictionary

    @classmethod
    @contextmanager
    def opened(cls, problem: ProblemOptions, wording: Wording) -> Iterator["Inputs"]:
        """Any cluster stays connected within the block."""
        specs, placement = problem.data.given(), problem.placement
        with wording.rewriting_errors():
            memory_limit = parse_size(placement.memory_limit)
        read: dict[str, Loaded] = {}
        for keyword, spec in specs.items():
            if keyword != "A":
                with blaming(keyword):
                    read[keyword] = read_array(spec)
        with ExitStack() as stack:
            cluster = None
            if placement.scheduler is not None:
                from bmp_cli.cluster import connect

                with wording.rewriting_errors():
                    cluster = stack.enter_context(connect(placement.scheduler))
            if "A" in specs:
                read_matrix: Callable[[str, int | None], Loaded] = read_or_stream
                if cluster is not None and (
                    problem.model.joint or not _has_many_signals(read["y"])
                ):
                    read_matrix = cluster.spread
                with blaming("A"):
                    read["A"] = read_matrix(specs["A"], memory_limit)
            yield cls({keyword: read[keyword] for keyword in specs}, cluster, problem.data.built_in)

    def arrays(self) -> dict[str, Any]:
        """Return the array keywords of `bmp_cli.solve`."""
        arrays: dict[str, Any] = {"A": None}
        for keyword, loaded in self.by_keyword.items():
            array = loaded.array
            if keyword in _SIGNAL_KEYWORDS and not _has_many_signals(loaded):
                array = as_numbers(array, keyword).ravel()
            arrays[keyword] = array
        return arrays

    @property
    def has_many_signals(self) -> bool:
        return _has_many_signals(self.by_keyword["y"])

    def executor(self) -> dict[str, Any]:
        """Return the keyword that sends blocks of signals to the cluster, if there are both."""
        is_wanted = self.cluster is not None and self.has_many_signals
        return {"executor": self.cluster} if is_wanted else {}

    def notes(self) -> list[str]:
        notes = [note for loaded in self.by_keyword.values() for note in loaded.notes]
        is_spread = isinstance(self.arrays()["A"], OutOfCore)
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
            }
            for keyword, loaded in self.by_keyword.items()
        }
        return files | ({"dictionary": {"built_in": self.built_in}} if self.built_in else {})


def _has_many_signals(y: Loaded) -> bool:
    return len(y.array.shape) == 2 and min(y.array.shape) > 1
