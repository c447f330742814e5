"""How y holds its signals: in columns, as an image, in the pixels of a cube, or as a scan.

Everything below `task` sees a vector, or a matrix with a signal in each column.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from bmp_cli.core.arrays import Array
from bmp_cli.core.grids import Shape, shape_text
from bmp_cli.core.operators import Operator
from bmp_cli.core.operators.built_in import named_operator
from bmp_cli.core.operators.fft import parse_fft
from bmp_cli.core.operators.patches import PatchColumns, patch_count
from bmp_cli.core.specs import split_spec
from bmp_cli.core.validation import as_numbers
from bmp_cli.errors import InputError, ShapeError
from bmp_cli.notes import Kind, Note


class Picture(NamedTuple):
    """A y that is known to be an image: rows x columns, and then any colours."""

    pixels: Array


class Sound(NamedTuple):
    """A y that is known to be a sound: samples, and then any channels."""

    samples: Array


class Flattened(NamedTuple):
    """One of the user's arrays as a vector or as columns, and the shape that it came in."""

    array: Any
    shape: Shape | None = None  # None if it came as it is
    by_pixel: bool = False

    def position(self, index: tuple[Any, ...]) -> tuple[Any, ...]:
        """Where the user finds this entry."""
        if self.shape is None:
            return index
        step = -1 if self.by_pixel else 1
        flat = np.ravel_multi_index(index[::step], self.array.shape[::step])
        return np.unravel_index(flat, self.shape)


@dataclass(frozen=True)
class Layout:
    kind: Literal["columns", "image", "cube", "scan", "patches"]
    grid: Shape  # of one signal in y
    batch: Shape  # of the signals; empty for one
    stated: Shape | None = None  # the shape of x, if a spec gives one
    notes: tuple[Note, ...] = ()

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> "Layout":
        """From the keywords of `solve`."""
        y, A, kernel = keywords["y"], keywords.get("A"), keywords.get("kernel")
        shape = _shape(y, "y")
        if (side := keywords.get("patch")) is not None:
            return cls("patches", (side, side), (patch_count(shape, side),), shape)
        if isinstance(A, str) and (shapes_of := named_operator(A).shapes):
            shapes = shapes_of(keywords, shape)
            return cls("scan", shapes.y, shapes.slices, shapes.x)
        stated = _stated_shapes(keywords)
        first = next(iter(stated.values()), None)
        # Unless a matrix says otherwise, x has as many samples as a signal in y.
        rows = None if A is None or isinstance(A, str) else _shape(A, "A")[:1]
        axes = 2 if isinstance(y, Picture) else _image_axes(shape, first, rows)
        taps = 0 if kernel is None else len(_shape(kernel, "kernel"))
        if taps == 3 == len(shape) or (not axes and taps == 2 <= len(shape)):
            axes = 0 if first and (math.prod(first),) == shape[:1] else taps
        if axes and len(shape) <= 3:
            if rows is None:
                _require_same_shape(stated, shape[:axes])
            return cls("image", shape[:axes], shape[axes:], first)
        grid, batch = (shape[2:], shape[:2]) if len(shape) == 3 else (shape[:1], shape[1:])
        notes: tuple[Note, ...] = ()
        if isinstance(A, str) and not first and len(shape) == 2 and shape[1] > 1:
            notes = (Kind.FFT_OF_COLUMNS.note(rows=shape[0], columns=shape[1]),)
        if first and rows is None and (math.prod(first),) == grid:
            grid = first
        return cls("cube" if len(shape) == 3 else "columns", grid, batch, first, notes)

    @property
    def has_slices(self) -> bool:
        return self.kind == "scan" and bool(self.batch)

    @property
    def has_picture(self) -> bool:
        """Whether y or x is known to have rows and columns."""
        return len(self.grid) > 1 or len(self.stated or ()) > 1

    def flattened(self, name: str, value: Any) -> Flattened:
        """The keyword `name`, which may also be given as a vector or as columns."""
        shape = _shape(value, name)
        value = unwrapped(value)
        if self.kind == "scan" and name in ("y", "weights", "truth"):
            own = self.stated if name == "truth" else self.grid
            if shape not in (own, (math.prod(own or ()),)):
                raise InputError(f"`{name}` has the shape {shape}, but `A` needs {own}.")
            return Flattened(_in_memory(value, name).reshape(-1), shape)
        if self.kind == "patches" and name in ("y", "weights") and (own := self.stated):
            if shape not in (own, own[:2]):
                raise self._mismatch(name, shape, own)
            picture = np.broadcast_to(_in_memory(value, name).T, own[::-1]).T
            return Flattened(PatchColumns(picture, self.grid[0]))
        if self.kind == "cube":
            return self._by_pixel(name, value, shape)
        grids = [self.grid] if name in ("y", "weights") else [self.grid, self.stated or ()]
        batches = [self.batch, ()] if name == "weights" else [self.batch]
        if self.kind == "image" or (name in ("weights", "truth") and not self.batch):
            for grid in grids:
                if len(grid) > 1 and any(shape == grid + batch for batch in batches):
                    array = _in_memory(value, name).reshape(math.prod(grid), *shape[len(grid) :])
                    return Flattened(array, shape)
        is_columns = len(shape) == 1 or shape[1:] in (self.batch, (1,))
        if self.kind == "image" and name in ("weights", "truth", "init") and not is_columns:
            raise self._mismatch(name, shape, self.grid + self.batch)
        return Flattened(value)

    def _by_pixel(self, name: str, value: Any, shape: Shape) -> Flattened:
        count = math.prod(self.batch)
        if name == "weights" and shape == self.batch != (math.prod(self.grid), count):
            each = _in_memory(value, name).reshape(1, count)
            return Flattened(np.broadcast_to(each, (math.prod(self.grid), count)))
        if len(shape) != 3:
            return Flattened(value)
        if shape[:2] != self.batch:
            raise self._mismatch(name, shape, (*self.batch, math.prod(self.grid)))
        cube = value if type(value) is np.ndarray else as_numbers(value, name)
        return Flattened(cube.reshape(count, shape[2]).T, shape, by_pixel=True)

    def _mismatch(self, name: str, shape: Shape, own: Shape) -> ShapeError:
        is_transposed = shape[1::-1] == own[:2] != shape[:2]
        mend = "Transpose it." if is_transposed else "Check that they belong together."
        what = "a cube" if self.kind == "cube" else "an image"
        message = f"`{name}` has shape {shape}, but `y` is {what} of shape {own}. {mend}"
        return ShapeError(message, name, is_transposed)

    def signal_grid(self, length: int) -> Shape:
        """The shape of one x, as far as it is known."""
        known = (grid for grid in (self.stated, self.grid) if grid and math.prod(grid) == length)
        return next(known, (length,))

    def shape_of(self, length: int) -> Shape:
        """That of all the signals x, given the entries in one."""
        if self.kind == "cube":
            return *self.batch, length
        if self.kind == "patches":
            return self.stated or ()
        if self.kind == "scan":
            return self.batch + self.signal_grid(length)
        return (self.signal_grid(length) if self.kind == "image" else (length,)) + self.batch

    def reshaped(self, columns: Array) -> Array:
        """Signals, or a cube's coefficients, arranged as y is."""
        ordered = columns.T if self.kind in ("cube", "scan") else columns
        return ordered.reshape(self.shape_of(len(columns)))


def names_lines(dictionary: Any) -> bool:
    return isinstance(dictionary, str) and split_spec(dictionary)[0] == "lines"


def unwrapped(value: Any) -> Any:
    return value[0] if isinstance(value, Picture | Sound) else value


def _shape(value: Any, name: str) -> Shape:
    value = unwrapped(value)
    return tuple((value if hasattr(value, "shape") else as_numbers(value, name)).shape)


def _in_memory(value: Any, name: str) -> Array:
    if isinstance(value, Operator):
        raise InputError(f"`{name}` is one image, which cannot be streamed. Raise `memory_limit`.")
    return as_numbers(value, name)


def _stated_shapes(keywords: Mapping[str, Any]) -> dict[str, Shape]:
    A, dictionary = keywords.get("A"), keywords.get("dictionary")
    shapes = {"A": parse_fft(A).shape if isinstance(A, str) else None}
    if isinstance(dictionary, str) and not names_lines(dictionary):
        from bmp_cli.core.dictionaries import stated_shape

        shapes["dictionary"] = stated_shape(dictionary)
    return {keyword: shape for keyword, shape in shapes.items() if shape}


def _image_axes(shape: Shape, stated: Shape | None, rows: Shape | None) -> int:
    """How many of y's axes a spec claims for one image. What fits as a batch is a batch."""
    if not stated or len(stated) < 2 or shape[: len(stated)] != stated:
        return 0
    size, in_batch = math.prod(stated), shape[2 if len(shape) == 3 else 0]
    if rows not in (None, (size,)) or (in_batch == size and len(stated) == 2):
        return 0
    return len(stated)


def _require_same_shape(stated: Mapping[str, Shape], grid: Shape) -> None:
    for keyword, shape in stated.items():
        if len(shape) > 1 and shape != grid:
            raise InputError(
                f"`{keyword}` has the shape {shape_text(shape)}, but `y` is an image of "
                f"{shape_text(grid)}. Give that shape, or none."
            )
