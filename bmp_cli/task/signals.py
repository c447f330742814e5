"""y and the arrays that go with it, checked and cast a block of columns at a time."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bmp_cli.core.arrays import MOST_FOR_BLAS, SMALLEST_SQUARE, Array, Index, is_sparse
from bmp_cli.core.operators import Operator
from bmp_cli.core.problem.design import LARGEST_SQUARE
from bmp_cli.core.validation import as_numbers, non_finite_error, working_dtype
from bmp_cli.errors import InputError
from bmp_cli.task.layout import Flattened, Layout

# Squares may use this share of the range of exponents. More accepts more extreme data, and leaves
# less room for the products that are formed from it.
RANGE_SHARE = 0.8


class Signal(NamedTuple):
    """Checked arrays: vectors for one signal, or matrices with a column for each."""

    y: Array  # with zeros where it is masked
    weights: Array | None = None  # a vector if all columns share it
    truth: Array | None = None
    y_val: Array | None = None
    y_test: Array | None = None
    init: Array | None = None

    def column(self, index: int) -> "Signal":
        return Signal._make(a if a is None or a.ndim == 1 else a[:, index].copy() for a in self)

    def columns(self, index: Index) -> "Signal":
        return Signal._make(a if a is None or a.ndim == 1 else a[:, index] for a in self)


class Source:
    """One of the user's arrays, left as it is stored: of any type, sparse, or streamed."""

    def __init__(self, value: Any, name: str, as_vector: bool | None = None) -> None:
        """`as_vector` says whether a lone column is handed out as one; by default, if 1-D."""
        self.name = name
        self._flattened = value if isinstance(value, Flattened) else Flattened(value)
        value = self._flattened.array
        if is_sparse(value):
            value = value.tocsc() if value.ndim == 2 else value.toarray()
        elif not isinstance(value, np.ndarray | Operator):
            value = as_numbers(value, name)
        self.dtype = working_dtype(value.dtype, name)
        self.shape: tuple[int, ...] = tuple(value.shape)
        if len(self.shape) not in (1, 2) or 0 in self.shape:
            raise InputError(
                f"`{name}` must be a vector, or a matrix with a signal in each column, "
                f"{'or an image or a cube, ' * (name == 'y')}"
                f"but its shape is {self._flattened.shape or self.shape}."
            )
        self.length, self.count = (*self.shape, 1)[:2]
        as_vector = len(self.shape) == 1 if as_vector is None else as_vector
        self.is_vector = as_vector and self.count == 1
        self._value = value

    def block(self, columns: slice) -> Array:
        """These columns; or the vector, whatever the columns."""
        value = self._value
        if self.is_vector:
            columns = slice(0, 1)
        if isinstance(value, Operator):
            value = value.dense_columns(np.arange(self.count)[columns]).T
        elif len(self.shape) == 2:
            value = value[:, columns]
        array = as_numbers(value, self.name)
        return array.reshape(-1) if self.is_vector else array.reshape(self.length, -1)

    def fault(self, is_bad: Array, columns: slice) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
        """The first bad entry's position in the block, and in the whole array."""
        position = np.unravel_index(is_bad.argmax(), is_bad.shape)
        whole = position[0], *(column + columns.start for column in position[1:])
        return position, self._flattened.position(whole)


@dataclass(frozen=True)
class Signals:
    y: Source
    weights: Source | None
    truth: Source | None
    y_val: Source | None
    y_test: Source | None
    init: Source | None
    layout: Layout

    @classmethod
    def of(cls, layout: Layout, keywords: Mapping[str, Any]) -> "Signals":
        y = Source(layout.flattened("y", keywords["y"]), "y")
        others = {
            name: None
            if (value := keywords.get(name)) is None
            else Source(layout.flattened(name, value), name, name == "weights" or y.is_vector)
            for name in Signal._fields[1:]
        }
        return cls(y, layout=layout, **others)

    def __post_init__(self) -> None:
        own_weights = self.weights if self.weights and self.weights.count > 1 else None
        for source in (own_weights, self.truth, self.y_val, self.y_test, self.init):
            if source and source.count != self.count:
                raise InputError(
                    f"`{source.name}` has shape {source.shape} and `y` has shape {self.y.shape}. "
                    "It needs a column for each signal."
                )
        if self.weights and self.weights.length != self.y.length:
            raise InputError(
                f"`weights` has {self.weights.length} entries, but `y` has {self.y.length}. "
                "Give one weight for each sample."
            )
        if self.weights and self.weights.dtype.kind == "c":
            raise InputError("`weights` must be real.")

    @property
    def count(self) -> int:
        return self.y.count

    def whole(self) -> Signal:
        return self.block(slice(0, self.count))

    def block(self, columns: slice) -> Signal:
        y = self.y.block(columns)
        weights = None if self.weights is None else _weights(self.weights, columns)
        if weights is not None:
            is_seen = (weights > 0).reshape(*weights.shape, *[1] * (y.ndim - weights.ndim))
            y = np.where(is_seen, y, 0)
        others = (
            None if source is None else _checked(source, source.block(columns), columns)
            for source in (self.truth, self.y_val, self.y_test, self.init)
        )
        return Signal(_checked(self.y, y, columns), weights, *others)


def _checked(source: Source, values: Array, columns: slice) -> Array:
    if values.ndim == 1 and len(values) <= MOST_FOR_BLAS:
        least = most = np.vdot(values, values).real
    else:
        with np.errstate(all="ignore"):
            squares = np.einsum("i...,i...->...", values.conj(), values).real
        least, most = squares.min(initial=np.inf), squares.max(initial=0.0)
    if least > SMALLEST_SQUARE**RANGE_SHARE and most < LARGEST_SQUARE**RANGE_SHARE:
        return values
    if not (is_finite := np.isfinite(values)).all():
        inside, position = source.fault(~is_finite, columns)
        raise non_finite_error(source.name, values[inside], position)
    peaks = np.abs(values).max(axis=0)
    low, high = SMALLEST_SQUARE ** (RANGE_SHARE / 2), LARGEST_SQUARE ** (RANGE_SHARE / 2)
    if (is_extreme := (peaks > 0) & ((peaks <= low) | (peaks >= high))).any():
        raise InputError(
            f"The values of `{source.name}` (up to {np.extract(is_extreme, peaks)[0]:.3g}) are too "
            "extreme to square. Rescale it."
        )
    return values


def _weights(source: Source, columns: slice) -> Array:
    weights = _checked(source, source.block(columns), columns)
    if weights.min() < 0:
        inside, position = source.fault(weights < 0, columns)
        raise InputError(
            f"`weights` must be 0 or more, but entry {', '.join(map(str, position))} "
            f"(counting from 0) is {weights[inside]:g}."
        )
    if weights.ndim == 1 and not weights.any():
        raise InputError("`weights` are all 0, so no sample is left.")
    return weights
