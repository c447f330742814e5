"""Reads the files that the data options name, for `solve` to take and the log to describe."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bmp_cli.cli import display
from bmp_cli.cli.display.progress import watching
from bmp_cli.cli.display.wording import Wording, blaming
from bmp_cli.cli.media import default_dictionary, describe_media, interpret, is_kind, k_space_notes
from bmp_cli.cli.options.problem import ProblemOptions
from bmp_cli.cli.options.reading import options_by_keyword
from bmp_cli.cli.status import Interruption
from bmp_cli.core.arrays import is_sparse
from bmp_cli.core.grids import Shape
from bmp_cli.core.operators.out_of_core import OutOfCore
from bmp_cli.core.validation import as_numbers
from bmp_cli.errors import InputError, ShapeError
from bmp_cli.files import Loaded, read_array, split_spec
from bmp_cli.files.cache import parsing_once
from bmp_cli.files.guards.limits import parse_size
from bmp_cli.files.options import Request
from bmp_cli.files.reading import read_or_stream, stream_if_large
from bmp_cli.files.stdin import is_stdin
from bmp_cli.files.streaming.stored_matrix import StoredMatrix
from bmp_cli.task.layout import Layout, Picture, Sound, names_lines
from bmp_cli.task.result import Result

if TYPE_CHECKING:
    from bmp_cli.cluster import Cluster
    from bmp_cli.tables.preparation import Preparation

MEASUREMENTS = ("y", "y_val", "y_test")
MATRICES = ("A", "A_val", "A_test")
# MATLAB and others have no 1-D arrays, and often save one signal as a row.
_SIGNAL_KEYWORDS = (*MEASUREMENTS, "truth", "weights", "init", "times")


def _is_vector(loaded: Loaded) -> bool:
    shape = loaded.array.shape
    return len(shape) == 1 or (len(shape) == 2 and 1 in shape and not is_kind(loaded, "image"))


def _read_problem(problem: ProblemOptions, cluster: "Cluster | None") -> dict[str, Loaded]:
    """By keyword, and read so that they agree with each other."""
    specs, limit = problem.data.given(), parse_size(problem.scale.memory_limit)
    options = options_by_keyword(problem.reading, specs)
    read: dict[str, Loaded] = {}

    def read_one(keyword: str) -> Loaded:
        spec, path = specs[keyword], split_spec(specs[keyword])[0].resolve()
        others = map(split_spec, specs.values())
        request = Request(
            options[keyword],
            taken=tuple(name or "" for other, name in others if other.resolve() == path),
            keeps_table=keyword in (*MATRICES, *MEASUREMENTS, "weights", "groups"),
            accepts_single=keyword in MATRICES and problem.table.missing not in ("drop", "mean"),
        )
        with blaming(keyword):
            if keyword == "A":
                y = read["y"]
                is_one = _is_vector(y) or (is_kind(y, "image") and y.array.ndim == 2)
                if cluster and (is_one or problem.model.joint):  # else it gets blocks of signals
                    return cluster.spread(spec, limit, request)
                return read_or_stream(spec, limit, request)
            _explain_if_absent(keyword, specs)
            may_stream = keyword in (*MEASUREMENTS, "weights")
            matrix = StoredMatrix.find(spec, request) if may_stream else None
            streamed = matrix and min(matrix.shape) > 1 and stream_if_large(matrix, limit, keyword)
            return streamed or read_array(spec, request)

    with parsing_once():
        for keyword in sorted(specs, key=MATRICES.__contains__):  # y decides where A goes
            read[keyword] = read_one(keyword)
        # One LIBSVM file of a set may happen to use neither the first feature nor the last.
        extents = {
            keyword: (base, base + read[keyword].array.shape[1])
            for keyword in filter(read.__contains__, MATRICES)
            if (base := read[keyword].index_base) is not None and not options[keyword].is_transposed
        }
        if len(set(extents.values())) > 1:
            bases, ends = zip(*extents.values(), strict=True)
            for keyword in extents:
                width = options[keyword].width or max(ends) - min(bases)
                options[keyword] = replace(options[keyword], index_base=min(bases), width=width)
                read[keyword] = read_one(keyword)
    return {keyword: read[keyword] for keyword in specs}


def _explain_if_absent(keyword: str, specs: Mapping[str, str]) -> None:
    """Where what names no file was probably meant as something else."""
    spec, path = specs[keyword], split_spec(specs[keyword])[0]
    if is_stdin(path) or os.path.exists(path):
        return
    if keyword == "dictionary":
        raise InputError(
            f"{spec}: no such file, nor a built-in dictionary such as dct or wavelet:db4. "
            "'bmp list' has them all."
        )
    if keyword == "y" and "A" in specs and not path.suffix:
        raise InputError(
            f"{spec}: no such file. If it is a column or an array in the file of --A, "
            f"give {split_spec(specs['A'])[0]}:{spec}"
        )


def _as_keywords(read: Mapping[str, Loaded]) -> dict[str, Any]:
    """The arrays as `solve` takes them, but for the tables that are yet to be prepared."""
    arrays: dict[str, Any] = {"A": None}
    for keyword, loaded in read.items():
        is_vector = keyword in _SIGNAL_KEYWORDS and _is_vector(loaded)
        array = as_numbers(loaded.array, keyword).ravel() if is_vector else loaded.array
        arrays[keyword] = loaded.table or array
    return arrays


def _prepare(
    read: dict[str, Loaded], problem: ProblemOptions, takes_groups: bool
) -> "Preparation | None":
    """Puts the matrices that are to be solved in `read`, in place of any tables."""
    if not (any(loaded.table for loaded in read.values()) or any(problem.table)):
        return None
    from bmp_cli.tables.preparation import Preparation

    given = problem.keywords() | problem.table._asdict() | problem.data.built_in
    given |= _as_keywords(read)
    A, y = (each and each.table for each in (read.get("A"), read["y"]))
    has_own_y = bool(A and y and y.chosen and A.header == y.header)
    has_own_y = has_own_y and read["A"].path.resolve() == read["y"].path.resolve()
    preparation = Preparation(given, takes_groups and not problem.method.plain, has_own_y)
    for keyword, loaded in read.items():
        if (array := preparation.keywords[keyword]) is not given[keyword]:
            columns = (preparation.names or ()) if keyword in MATRICES else loaded.columns
            read[keyword] = replace(loaded, array=array, columns=columns, table=None)
    return preparation


@contextmanager
def open_inputs(
    problem: ProblemOptions, wording: Wording, takes_groups: bool
) -> Iterator["Inputs"]:
    """Within the block, any cluster stays connected, and errors name the files."""
    with wording.rewriting_errors(), ExitStack() as stack:
        cluster, scale = None, problem.scale
        if scale.scheduler is not None:
            from bmp_cli.cluster import connect

            with Interruption() as early:  # a half-started cluster cannot be closed
                cluster = stack.enter_context(connect(scale.scheduler, threads=scale.threads))
            if early.status:
                raise SystemExit(early.status)
        yield Inputs(problem, wording, cluster, takes_groups)


class Inputs:
    """If the solver `takes_groups`, the indicators of each text column are made into one."""

    def __init__(
        self,
        problem: ProblemOptions,
        wording: Wording,
        cluster: "Cluster | None",
        takes_groups: bool,
    ) -> None:
        self.model, self.wording, self.cluster = problem.model, wording, cluster
        self.built_in = problem.data.built_in  # specs, by keyword
        self.by_keyword = read = _read_problem(problem, cluster)
        has_atoms = (problem.data.A, problem.data.dictionary) != (None, None)
        interpret(read, has_atoms)
        self.preparation = _prepare(read, problem, takes_groups)
        if not has_atoms and (dictionary := default_dictionary(read, self.model)):
            self.built_in["dictionary"] = dictionary
        self.media = read["y"].media
        self.arrays: dict[str, Any] = _as_keywords(read) | self.built_in  # as keywords of `solve`
        if self.media and self.media.kind != "cube":
            self.arrays["y"] = (Sound if self.media.kind == "sound" else Picture)(self.arrays["y"])
        if self.preparation:
            self.arrays["groups"] = self.preparation.keywords.get("groups")
        self._atoms = read.get("dictionary" if "dictionary" in self.arrays else "A")
        self.atom_names = self._atoms.columns if self._atoms else ()

    @contextmanager
    def solving(
        self, title: str, interruption: Interruption, *, quiet: bool
    ) -> Iterator[dict[str, Any]]:
        """Yield the keywords of `solve` that depend on the data, and a callback."""
        keywords = self.arrays | ({"executor": self.cluster} if self._sends_signals else {})
        if self.preparation:
            keywords |= {name: self.preparation.keywords[name] for name in ("intercept", "loss")}
        if self.model.keep is not None:
            from bmp_cli.tables.keep import kept_atoms

            atoms = self._atoms.array.shape[-1] if self._atoms else None
            keywords["keep"] = kept_atoms(self.model.keep, self.atom_names, atoms)
        try:
            with watching(title, interruption, keywords["A"], quiet=quiet) as callback:
                yield keywords | {"callback": callback}
        except ShapeError as error:
            raise InputError(f"{error}{self._reading_hint(error)}") from error
        except KeyboardInterrupt:
            display.warn("Stopped in the middle of a pass over --A, so nothing was written.")
            raise SystemExit(interruption.status) from None

    def _reading_hint(self, error: ShapeError) -> str:
        """Where shapes do not fit, name the reading option that may mend it."""
        if error.fits_transposed:
            return f" To do so, give `transpose` {error.keyword.replace('_', '-')}"
        if self.preparation is None:
            return ""
        return (
            "\n'bmp inspect FILE' shows how a table is read; "
            "`header` can differ by file, as in A=yes,y=no."
        )

    def labelled(self, result: Result) -> Result:
        """With its classes as they were typed, and its notes in the command's words."""
        classes, notes = result.classes, list(result._notes)
        if self.preparation:
            notes = list(map(self.preparation.renumbered, notes))
            if classes and (labels := self.preparation.labels):
                classes = tuple(labels[int(rank)] for rank in classes)
        reworded = tuple(self.wording.rewrite(str(note)) for note in notes)
        return replace(result, classes=classes, notes=reworded)

    @cached_property
    def layout(self) -> Layout:
        return Layout.of(self.arrays | {"patch": self.model.patch})

    @property
    def has_many_signals(self) -> bool:
        return bool(self.layout.batch) and not names_lines(self.built_in.get("dictionary"))

    @property
    def signal_shape(self) -> Shape:
        """That of x = D c."""
        A, layout = self.by_keyword.get("A"), self.layout
        grid = layout.stated if layout.kind == "scan" and layout.stated else layout.grid
        return layout.shape_of(A.array.shape[-1] if A else math.prod(grid))

    @property
    def _sends_signals(self) -> bool:
        """Whether blocks of signals go to the cluster."""
        return self.cluster is not None and self.has_many_signals and not self.model.joint

    def notes(self, *results: Result) -> list[str]:
        every_note = (note for loaded in self.by_keyword.values() for note in loaded.notes)
        notes = list(dict.fromkeys(every_note))  # two arrays of one file share some
        encoding = self.preparation and self.preparation.encoding
        if self.preparation is not None:
            notes += self.preparation.warnings(*(result.coef for result in results))
        y, matrix = self.by_keyword["y"], self.by_keyword.get("A")
        is_in_use = encoding and y.name in encoding.columns and y.name not in encoding.left_out
        if is_in_use and not str(y.name).isdecimal():
            notes.append(f"`A` also has a column {y.name!r}. If that is y, give `drop` {y.name}")
        elif matrix and not self.model.joint and _source(matrix) == _source(y):
            notes.append(
                "`A` and `y` are the same data, so each column only explains itself. Name the "
                f"target's column in `y`, as in {y.path}:{y.columns[-1] if y.columns else 'NAME'}"
            )
        is_grid = isinstance(y.array, np.ndarray) and 1 < y.array.ndim == len(self.layout.grid)
        if is_grid and self.layout.kind != "scan" and (spec := self.built_in.get("A")):
            notes += k_space_notes(y.array, spec, "weights" in self.by_keyword)
        is_spread = matrix is not None and isinstance(matrix.array, OutOfCore)
        if self.cluster is not None and not (is_spread or self._sends_signals):
            notes.append(
                "The cluster was not used: for one signal or --joint, --scheduler needs --A to be "
                "a dense matrix in a .npy or HDF5 file."
            )
        return list(map(self.wording.rewrite, notes))

    def describe(self, *results: Result) -> dict[str, dict[str, Any]]:
        """Return what was read, by keyword: the log's `inputs` for these results."""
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
                "media": describe_media(loaded.media),
            }
            for keyword, loaded in self.by_keyword.items()
        }
        labels = next((result.classes for result in results if result.classes), ())
        classes = {"negative": labels[0], "positive": labels[1]} if len(labels) == 2 else None
        files["y"] |= {"classes": classes, "layout": self.layout.kind}
        if self.preparation is not None:
            _describe_tables(files, self.preparation, results)
        if self.layout.kind == "scan" and len(self.layout.grid) == 3 and "coils" not in self.arrays:
            files["coils"] = {"built_in": "auto"}
        return files | {keyword: {"built_in": spec} for keyword, spec in self.built_in.items()}


def _source(loaded: Loaded) -> tuple[Any, ...]:
    return loaded.path, loaded.name, loaded.columns, loaded.array.shape


def _describe_tables(
    files: dict[str, dict[str, Any]], preparation: "Preparation", results: Sequence[Result]
) -> None:
    """Adds what was done to them. The log is handed on, so it has only the levels that it needs."""
    files["y"]["decided"] = preparation.decided
    if (encoding := preparation.encoding) is None:
        return
    if encoding.levels:
        encoding = encoding.hiding_levels(encoding.needed_by(*(each.coef for each in results)))
    for keyword in filter(files.__contains__, MATRICES):
        files[keyword] |= {
            "columns": files[keyword]["columns"] and encoding.names,
            "dropped_rows": preparation.dropped_rows.get(keyword, 0),
            "filled_cells": preparation.filled_cells.get(keyword, 0),
        }
    files["A"]["encoding"] = {each.name: getattr(encoding, each.name) for each in fields(encoding)}
