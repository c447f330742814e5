"""How a built-in measurement operator is named, and the shapes that it takes and gives."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from bmp_cli.core.arrays import Array
from bmp_cli.core.grids import Shape, parse_shape
from bmp_cli.core.operators.base import Operator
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


def stated_sides(spec: str, usage: str) -> Shape | None:
    """The rows and columns in NAME[:ROWSxCOLUMNS]."""
    settings = split_spec(spec.lower())[1]
    sides = parse_shape(settings[0][1]) if len(settings) == 1 else None
    if settings and not (sides and len(sides) == 2 and all(sides)):
        raise InputError(f"`A` {spec!r} is not understood. Write {usage}.")
    return sides
