"""Reads the files of one problem so that they agree with each other."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from bmp_cli.cli.display.wording import blaming
from bmp_cli.cli.options.reading import TRAINING_KEYWORD
from bmp_cli.errors import InputError
from bmp_cli.files import Loaded, read_array, split_spec
from bmp_cli.files.loading import read_or_stream, stream_if_large
from bmp_cli.files.once import parsing_once
from bmp_cli.files.options import ReadOptions, Request
from bmp_cli.files.stored_matrix import StoredMatrix

if TYPE_CHECKING:
    from bmp_cli.cluster import Cluster

MEASUREMENTS = ("y", "y_val", "y_test")
MATRICES = ("A", "A_val", "A_test")


def has_many_signals(y: Loaded) -> bool:
    return len(y.array.shape) == 2 and min(y.array.shape) > 1


@dataclass
class InputFiles:
    specs: Mapping[str, str]
    options: dict[str, ReadOptions]
    memory_limit: int | None
    cluster: "Cluster | None"
    is_joint: bool
    _read: dict[str, Loaded] = field(default_factory=dict)

    def read_all(self) -> dict[str, Loaded]:
        # y decides where A goes, and A which columns the held-out matrices need.
        in_order = sorted(self.specs, key=lambda keyword: keyword in MATRICES)
        with parsing_once():
            for keyword in in_order:
                self._read_one(keyword)
            self._number_features_alike()
        for keyword in MEASUREMENTS[1:]:
            if keyword in self._read:
                with blaming(keyword):
                    self._read[keyword] = _with_labels_of(self._read["y"], self._read[keyword])
        return {keyword: self._read[keyword] for keyword in self.specs}

    def _read_one(self, keyword: str) -> None:
        spec, request = self.specs[keyword], self._request(keyword)
        with blaming(keyword):
            if keyword == "A":
                self._read["A"] = self._read_matrix(spec, request)
                return
            if keyword == "dictionary" and not split_spec(spec)[0].exists():
                raise InputError(
                    f"{spec}: no such file, nor a built-in dictionary such as dct or wavelet:db4. "
                    "'bmp list' has them all."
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
        taken = tuple(name for other, name in others if name and other.resolve() == path)
        training = self._read.get("A") if TRAINING_KEYWORD.get(keyword) == "A" else None
        like = training.columns if training else ()
        accepts_labels = keyword in (*MEASUREMENTS, "groups")
        may_be_masked = keyword == "y" and "weights" in self.specs
        return Request(self.options[keyword], taken, like, accepts_labels, may_be_masked)

    def _read_matrix(self, spec: str, request: Request) -> Loaded:
        """A goes on the cluster, unless that is busy with blocks of signals."""
        if self.cluster is None or (has_many_signals(self._read["y"]) and not self.is_joint):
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


def _with_labels_of(training: Loaded, held_out: Loaded) -> Loaded:
    """Text labels are numbered by rank, which differs where a set lacks one of them."""
    if held_out.labels == training.labels:
        return held_out
    if not held_out.labels or not set(held_out.labels) <= set(training.labels):
        theirs, ours = (", ".join(map(repr, each.labels[:5])) for each in (held_out, training))
        raise InputError(
            f"{held_out.path}: has {f'the labels {theirs}' if theirs else 'numbers'}, but `y` has "
            f"{ours or 'numbers'}. Use the same labels in both."
        )
    ranks = np.array([training.labels.index(label) for label in held_out.labels], float)
    return replace(held_out, array=ranks[held_out.array.astype(int)], labels=training.labels)
