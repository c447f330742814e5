"""One term of a dictionary's spec, such as wavelet:db4:level=5, and what its settings mean."""

import math
import re
from collections.abc import Callable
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
    build: Callable[["Term", Shape], Operator]  # for a signal of this shape
    keys: tuple[str, ...] = ()  # in the order that bare values fill them; all take a shape too


class Term:
    def __init__(self, text: str, dictionary: Dictionary) -> None:
        self.text, self.dictionary = text.strip(), dictionary
        self.settings: dict[str, str] = {}
        for key, value in split_spec(text.lower())[1]:
            field = f"{key}={value}" if key else value
            if not key:
                unfilled = (each for each in dictionary.keys if each not in self.settings)
                key = "shape" if _BARE_SHAPE.fullmatch(value) else next(unfilled, "")
            if key in self.settings:
                raise self.error(f"{key} is given twice. Keep one")
            if not value or key not in (*dictionary.keys, "shape"):
                cause = f"{field!r} is not understood" if value else "a value is missing"
                raise self.error(f"{cause}. Write {dictionary.usage}")
            self.settings[key] = value
        self.shape = parse_shape(value := self.settings.get("shape", ""))
        if value and self.shape is None:
            raise self.error(f"{value!r} is not a shape. Write ROWSxCOLUMNS, such as 8x8")

    def error(self, problem: str) -> InputError:
        return InputError(f"`dictionary` {self.text!r}: {problem}.")

    def require_length(self, length: int) -> None:
        if self.shape and math.prod(self.shape) != length:
            mend = f"Give a shape whose sides multiply to {length}"
            if self.shape[0] == length:
                mend += ", or for one image, the rows and columns of `y`"
            raise self.error(
                f"the shape {self.settings['shape']} holds {math.prod(self.shape)} samples, but "
                f"the signal has {length}. {mend}"
            )

    def oversampled(self, sides: Shape) -> Shape:
        """The atoms along each axis, under the setting `oversample`."""
        text = self.settings.get("oversample", "1")
        try:
            factors = [float(each) for each in text.split("x")]
        except ValueError:
            factors = [math.nan]
        if not all(factor >= 1 for factor in factors):
            raise self.error(f"oversample must be a number of at least 1, such as 4, not {text!r}")
        if len(factors) == 1:
            factors *= len(sides)
        if len(factors) != len(sides):
            raise self.error(
                f"oversample={text} does not fit a {len(sides)}-D signal. Give one factor, "
                "or a shape and a factor for each of its axes"
            )
        counts = [factor * side for factor, side in zip(factors, sides, strict=True)]
        if math.prod(counts) > max(MOST_ATOMS, math.prod(sides)):
            raise self.error(f"that is {math.prod(counts):.3g} atoms, too many. Oversample less")
        return tuple(round(count) for count in counts)
