"""Reads the files that the data options name, for `solve` to take and the log to describe."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bmp_cli.cli import display
from bmp_cli.cli.display.progress import watching
from bmp_cli.cli.display.wording import Wording, blaming
from bmp_cli.cli.media import (
    default_dictionary,
    describe_media,
    interpreted,
    is_kind,
    k_space_notes,
    without_default_dictionary,
)
from bmp_cli.cli.options.problem import ProblemOptions
from bmp_cli.cli.options.reading import options_by_keyword
from bmp_cli.cli.status import Interruption
from bmp_cli.core.arrays import is_sparse
from bmp_cli.core.grids import Shape
from bmp_cli.core.operators.out_of_core import OutOfCore
from bmp_cli.core.validation import as_numbers
from bmp_cli.errors import InputError, ShapeError
from bmp_cli.files import Loaded, Media, read_array, split_spec
from bmp_cli.files.cache import parsing_once
from bmp_cli.files.guards.limits import parse_size
from bmp_cli.files.options import ReadOptions, Request
from bmp_cli.files.reading import read_or_stream, stream_if_large
from bmp_cli.files.stdin import is_stdin
from bmp_cli.files.streaming.stored_matrix import StoredMatrix
from bmp_cli.task.layout import Layout, Picture, Sound, names_lines
from bmp_cli.task.result import Result

if TYPE_CHECKING:
    from bmp_cli.cluster import Cluster
    from bmp_cli.tables.preparation import Preparation

MEASUREMENTS = ("y", "y_val", "y_test")
PATCH_DICTIONARY = "dct:2"
MATRICES = ("A", "A_val", "A_test")
# MATLAB and others have no 1-D arrays, and often save one signal as a row.
_SIGNAL_KEYWORDS = (*MEASUREMENTS, "truth", "weights", "init", "times")


def _is_vector(loaded: Loaded) -> bool:
    shape = loaded.array.shape
    return len(shape) == 1 or (len(shape) == 2 and 1 in shape and not is_kind(loaded, "image"))


def _is_absent(path: Path) -> bool:
    return not (is_stdin(path) or os.path.exists(path))


def _source(loaded: Loaded) -> tuple[Any, ...]:
    return loaded.path, loaded.name, loaded.columns, loaded.array.shape


@dataclass
class _Reader:
    """Reads the files of one problem so that they agree with each other."""

    specs: Mapping[str, str]
    options: dict[str, ReadOptions]
    memory_limit: int | None
    cluster: "Cluster | None"
    is_joint: bool
    mends_gaps: bool
    _read: dict[str, Loaded] = field(default_factory=dict)

    def read_all(self) -> dict[str, Loaded]:
        # y decides where A goes.
        in_order = sorted(self.specs, key=lambda keyword: keyword in MATRICES)
        with parsing_once():
            for keyword in in_order:
                self._read_one(keyword)
            self._number_features_alike()
        return {keyword: self._read[keyword] for keyword in self.specs}

    def _read_one(self, keyword: str) -> None:
        spec, request = self.specs[keyword], self._request(keyword)
        with blaming(keyword):
            if keyword == "A":
                self._read["A"] = self._read_matrix(spec, request)
                return
            path = split_spec(spec)[0]
            if keyword == "dictionary" and _is_absent(path):
                raise InputError(
                    f"{spec}: no such file, nor a built-in dictionary such as dct or wavelet:db4. "
                    "'bmp list' has them all."
                )
            if keyword == "y" and "A" in self.specs and not path.suffix and _is_absent(path):
                raise InputError(
                    f"{spec}: no such file. If it is a column or an array in the file of --A, "
                    f"give {split_spec(self.specs['A'])[0]}:{spec}"
                )
            matrix = None
            if keyword in (*MEASUREMENTS, "weights"):
                matrix = StoredMatrix.find(spec, request)
            loaded = None
            if matrix is not None and min(matrix.shape) > 1:
                loaded = stream_if_large(matrix, self.memory_limit, keyword)
            self._read[keyword] = loaded or read_array(spec, request)

    def _request(self, keyword: str) -> Request:
        path = split_spec(self.specs[keyword])[0].resolve()
        others = map(split_spec, self.specs.values())
        taken = tuple(name or "" for other, name in others if other.resolve() == path)
        keeps_table = keyword in (*MATRICES, *MEASUREMENTS, "weights", "groups")
        accepts_single = keyword in MATRICES and not self.mends_gaps
        return Request(self.options[keyword], taken, keeps_table, accepts_single)

    def _read_matrix(self, spec: str, request: Request) -> Loaded:
        """A goes on the cluster, unless that is busy with blocks of signals."""
        y = self._read["y"]
        is_one = _is_vector(y) or (is_kind(y, "image") and y.array.ndim == 2)
        if self.cluster is None or not (is_one or self.is_joint):
            return read_or_stream(spec, self.memory_limit, request)
        return self.cluster.spread(spec, self.memory_limit, request)

    def _number_features_alike(self) -> None:
        """One LIBSVM file of a set may happen to use neither the first feature nor the last."""
        matrices = (self._read.get(keyword) for keyword in MATRICES)
        extents = {
            keyword: (matrix.index_base, matrix.index_base + matrix.array.shape[1])
            for keyword, matrix in zip(MATRICES, matrices, strict=True)
            if matrix and matrix.index_base is not None and not self.options[keyword].is_transposed
        }
        if len(set(extents.values())) < 2:
            return
        bases, ends = zip(*extents.values(), strict=True)
        for keyword in extents:
            options = self.options[keyword]
            width = options.width or max(ends) - min(bases)
            self.options[keyword] = replace(options, index_base=min(bases), width=width)
            self._read_one(keyword)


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
    options = asdict(problem.table)
    if not (any(loaded.table for loaded in read.values()) or any(options.values())):
        return None
    from bmp_cli.tables.preparation import Preparation

    given = problem.keywords() | options | problem.data.built_in | {"keep": problem.model.keep}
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


@dataclass(frozen=True)
class Inputs:
    by_keyword: dict[str, Loaded]
    wording: Wording
    cluster: "Cluster | None"
    built_in: dict[str, str]  # specs, by keyword
    preparation: "Preparation | None"
    keep: str | None
    is_joint: bool
    patch: int | None

    @classmethod
    @contextmanager
    def opened(
        cls, problem: ProblemOptions, wording: Wording, *, takes_groups: bool = True
    ) -> Iterator["Inputs"]:
        """Any cluster stays connected within the block.

        If the solver `takes_groups`, the indicators of each text column are made into one.
        """
        specs, placement = problem.data.given(), problem.placement
        with ExitStack() as stack:
            with wording.rewriting_errors():
                memory_limit = parse_size(placement.memory_limit)
                options = options_by_keyword(problem.reading, specs)
                cluster = None
                if placement.scheduler is not None:
                    from bmp_cli.cluster import connect

                    threads = problem.threads.threads
                    with Interruption() as early:  # a half-started cluster cannot be closed
                        cluster = stack.enter_context(connect(placement.scheduler, threads=threads))
                    if early.status:
                        raise SystemExit(early.status)
                read = _Reader(
                    specs,
                    options,
                    memory_limit,
                    cluster,
                    problem.model.joint,
                    mends_gaps=problem.table.missing in ("drop", "mean"),
                ).read_all()
                read = interpreted(read, problem.data.built_in)
                preparation = _prepare(read, problem, takes_groups)
                built_in = problem.data.built_in
                if dictionary := default_dictionary(read["y"], {*read, *built_in}):
                    if problem.model.patch is not None:
                        built_in["dictionary"] = PATCH_DICTIONARY
                    elif "groups" in read:
                        read["y"] = without_default_dictionary(read, dictionary)
                    elif not problem.model.nonnegative:
                        built_in["dictionary"] = dictionary
            keep, is_joint = problem.model.keep, problem.model.joint
            yield cls(
                read, wording, cluster, built_in, preparation, keep, is_joint, problem.model.patch
            )

    @contextmanager
    def solving(
        self, title: str, interruption: Interruption, *, quiet: bool
    ) -> Iterator[dict[str, Any]]:
        """Yield the arrays, executor and callback for `solve`, and reword its errors."""
        keywords = self.arrays | self._executor()
        if self.preparation is not None:
            keywords |= {name: self.preparation.keywords[name] for name in ("intercept", "loss")}
        try:
            with (
                watching(title, interruption, keywords["A"], quiet=quiet) as callback,
                self.wording.rewriting_errors(),
                self.hinting_at_options(),
            ):
                yield keywords | {"callback": callback, "keep": self._kept_atoms()}
        except KeyboardInterrupt:
            display.warn("Stopped in the middle of a pass over --A, so nothing was written.")
            raise SystemExit(interruption.status) from None

    def _kept_atoms(self) -> Any:
        if self.keep is None:
            return None
        from bmp_cli.tables.keep import kept_atoms

        matrix = self.by_keyword.get("dictionary" if "dictionary" in self.arrays else "A")
        if matrix is None:
            return kept_atoms(self.keep, (), None)
        return kept_atoms(self.keep, matrix.columns, matrix.array.shape[-1])

    @contextmanager
    def hinting_at_options(self) -> Iterator[None]:
        """Where shapes do not fit, name the reading option that may mend it."""
        try:
            yield
        except ShapeError as error:
            message = str(error)
            if error.fits_transposed:
                message += f" To do so, give `transpose` {error.keyword.replace('_', '-')}"
            elif self.preparation is not None:
                message += (
                    "\n'bmp inspect FILE' shows how a table is read; "
                    "`header` can differ by file, as in A=yes,y=no."
                )
            raise InputError(message) from error

    @cached_property
    def arrays(self) -> dict[str, Any]:
        """The data, as keywords of `solve`."""
        arrays: dict[str, Any] = _as_keywords(self.by_keyword) | self.built_in
        if is_kind(self.by_keyword["y"], "image"):
            arrays["y"] = Picture(arrays["y"])
        elif is_kind(self.by_keyword["y"], "sound"):
            arrays["y"] = Sound(arrays["y"])
        if self.preparation is not None:
            arrays["groups"] = self.preparation.keywords.get("groups")
        return arrays

    @property
    def atom_names(self) -> tuple[str, ...]:
        matrix = self.by_keyword.get("dictionary" if "dictionary" in self.arrays else "A")
        return matrix.columns if matrix else ()

    def labelled(self, result: Result) -> Result:
        """With its classes as they were typed, and its notes in the command's words."""
        classes, labels = result.classes, self.preparation and self.preparation.labels
        classes = tuple(labels[int(rank)] for rank in classes) if classes and labels else classes
        notes = (
            map(self.preparation.renumbered, result._notes) if self.preparation else result._notes
        )
        return replace(
            result, classes=classes, notes=tuple(map(self.wording.rewrite, map(str, notes)))
        )

    @cached_property
    def layout(self) -> Layout:
        with self.wording.rewriting_errors():
            return Layout.of(self.arrays | {"patch": self.patch})

    @property
    def media(self) -> Media | None:
        return self.by_keyword["y"].media

    @property
    def has_many_signals(self) -> bool:
        return bool(self.layout.batch) and not names_lines(self.built_in.get("dictionary"))

    @property
    def signal_shape(self) -> Shape:
        """That of x = D c."""
        A, layout = self.by_keyword.get("A"), self.layout
        grid = layout.stated if layout.kind == "scan" and layout.stated else layout.grid
        return layout.shape_of(A.array.shape[-1] if A else math.prod(grid))

    def _executor(self) -> dict[str, Any]:
        """Return the keyword that sends blocks of signals to the cluster, if there are both."""
        is_wanted = self.cluster is not None and self.has_many_signals and not self.is_joint
        return {"executor": self.cluster} if is_wanted else {}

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
        elif matrix and not self.is_joint and _source(matrix) == _source(y):
            notes.append(
                "`A` and `y` are the same data, so each column only explains itself. Name the "
                f"target's column in `y`, as in {y.path}:{y.columns[-1] if y.columns else 'NAME'}"
            )
        spec = self.built_in.get("A")
        if (
            self.layout.kind != "scan"
            and spec
            and isinstance(y.array, np.ndarray)
            and 1 < y.array.ndim == len(self.layout.grid)
        ):
            notes += k_space_notes(y.array, spec, "weights" in self.by_keyword)
        is_spread = matrix is not None and isinstance(matrix.array, OutOfCore)
        if self.cluster is not None and not (is_spread or self._executor()):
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
