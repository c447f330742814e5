"""What the built-in measurement operators share: how they are named, and their shapes."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from bmp_cli.core.arrays import Array, Index
from bmp_cli.core.grids import Shape, parse_shape
from bmp_cli.core.operators.base import Operator, storage_for
from bmp_cli.core.specs import split_spec
from bmp_cli.errors import InputError


class Shapes(NamedTuple):
    x: Shape
    y: Shape  # of one slice
    slices: Shape = ()  # the axis of y that comes before those, if there is one


class BuiltIn(NamedTuple):
    """An entry of the registry. Its functions take the keywords of `solve`."""

    name: str
    usage: str
    summary: str
    build: Callable[[Mapping[str, Any], Shape], Operator]  # for one slice, and the shape of x
    # If y is always the scan of a picture. It also takes the shape of y.
    shapes: Callable[[Mapping[str, Any], Shape], Shapes] | None = None
    options: tuple[str, ...] = ()  # the keywords that only it takes
    taken: Callable[[Mapping[str, Any]], Array | None] = lambda _: None  # a mask of y's samples


class Scan(Operator):
    """From a picture to its samples, known by its products with one picture."""

    grid: Shape
    is_fast = True
    is_storable = knows_norms = False

    def __init__(self, grid: Shape, samples: int) -> None:
        self.grid, self.shape = grid, (samples, math.prod(grid))
        self.storage = storage_for(samples)

    @abstractmethod
    def measure(self, picture: Array) -> Array: ...

    @abstractmethod
    def project_back(self, samples: Array) -> Array: ...

    def forward(self, coef: Array) -> Array:
        return self._each(lambda x: self.measure(x.reshape(self.grid)), coef, self.shape[0])

    def adjoint(self, residual: Array) -> Array:
        return self._each(self.project_back, residual, self.shape[1])

    def columns(self, index: Index) -> Array:
        return self.forward(1.0 * (np.arange(self.shape[1]) == index[:, None]).T).T

    def squared_norms(self, weights: Array | None) -> Array:
        raise NotImplementedError("the design estimates these")

    def check_finite(self) -> None:
        """What it was built from has been checked."""

    def _each(self, product: Callable[[Array], Array], vectors: Array, length: int) -> Array:
        if vectors.dtype.kind == "c" and self.dtype.kind != "c":
            real, imaginary = (self._each(product, x, length) for x in (vectors.real, vectors.imag))
            return real + 1j * imaginary
        if vectors.ndim == 1 or vectors.shape[1] == 1:
            return product(vectors.ravel()).reshape(length, *vectors.shape[1:])
        return np.array([product(each).ravel() for each in vectors.T]).reshape(-1, length).T


def stated_sides(spec: str, usage: str) -> Shape | None:
    """The rows and columns in NAME[:ROWSxCOLUMNS]."""
    settings = split_spec(spec.lower())[1]
    sides = parse_shape(settings[0][1]) if len(settings) == 1 else None
    if settings and not (sides and len(sides) == 2 and all(sides)):
        raise InputError(f"`A` {spec!r} is not understood. Write {usage}.")
    return sides
