"""One term of a dictionary's spec, such as wavelet:db4:level=5, and what its settings mean."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from bmp_cli.core.grids import Shape, parse_shape
from bmp_cli.core.operators.base import Operator
from bmp_cli.core.specs import split_spec
from bmp_cli.errors import InputError

MOST_ATOMS = 1 << 30  # one vector of coefficients is then 8 GB: more is surely a typing slip

_BARE_SHAPE = re.compile(r"\d+x.*")


@dataclass(frozen=True)
class Dictionary:
    """An entry of the registry."""

    name: str
    usage: str
    summary: str
    build: Callable[["Term"], Operator]
    keys: tuple[str, ...] = ()  # in the order that bare values fill them; all take a shape too


@dataclass(frozen=True)
class Term:
    text: str
    dictionary: Dictionary
    settings: Mapping[str, str]
    shape: Shape  # of the signal

    @property
    def has_own_shape(self) -> bool:
        return "shape" in self.settings

    def error(self, problem: str) -> InputError:
        return _error(self.text, problem)

    def oversampled_shape(self) -> Shape:
        """The atoms along each axis, under the setting `oversample`."""
        text = self.settings.get("oversample", "1")
        try:
            factors = [float(each) for each in text.split("x")]
        except ValueError:
            factors = [math.nan]
        if not all(factor >= 1 for factor in factors):
            raise self.error(f"oversample must be a number of at least 1, such as 4, not {text!r}")
        if len(factors) == 1:
            factors *= len(self.shape)
        if len(factors) != len(self.shape):
            raise self.error(
                f"oversample={text} does not fit a {len(self.shape)}-D signal. Give one factor, "
                "or a shape and a factor for each of its axes"
            )
        counts = [factor * side for factor, side in zip(factors, self.shape, strict=True)]
        if math.prod(counts) > max(MOST_ATOMS, math.prod(self.shape)):
            raise self.error(f"that is {math.prod(counts):.3g} atoms, too many. Oversample less")
        return tuple(round(count) for count in counts)


def leading_name(text: str) -> str:
    return split_spec(text.partition("+")[0])[0]


def parse_term(text: str, dictionary: Dictionary, grid: Shape | None) -> Term:
    """`grid` is the signal's shape, unless the term has its own; None if it is not yet known."""
    text = text.strip()
    settings: dict[str, str] = {}
    for key, value in split_spec(text.lower())[1]:
        field = f"{key}={value}" if key else value
        if not key:
            unfilled = (each for each in dictionary.keys if each not in settings)
            key = "shape" if _BARE_SHAPE.fullmatch(value) else next(unfilled, "")
        if key in settings:
            raise _error(text, f"{key} is given twice. Keep one")
        if not value or key not in (*dictionary.keys, "shape"):
            cause = f"{field!r} is not understood" if value else "a value is missing"
            raise _error(text, f"{cause}. Write {dictionary.usage}")
        settings[key] = value
    shape = _shape(text, settings["shape"], grid) if "shape" in settings else grid or ()
    return Term(text, dictionary, settings, shape)


def _shape(text: str, value: str, grid: Shape | None) -> Shape:
    if (shape := parse_shape(value)) is None:
        raise _error(text, f"{value!r} is not a shape. Write ROWSxCOLUMNS, such as 8x8")
    if grid and math.prod(shape) != (length := math.prod(grid)):
        mend = f"Give a shape whose sides multiply to {length}"
        if shape[0] == length:
            mend += ", or for one image, the rows and columns of `y`"
        raise _error(
            text,
            f"the shape {value} holds {math.prod(shape)} samples, but the signal has {length}. "
            + mend,
        )
    return shape


def _error(text: str, problem: str) -> InputError:
    return InputError(f"`dictionary` {text!r}: {problem}.")
