"""The built-in dictionaries, which run as fast transforms, and their registry."""

import math
from collections.abc import Iterator

from bmp_cli.core.dictionaries.dct import DCT
from bmp_cli.core.dictionaries.fourier import FOURIER
from bmp_cli.core.dictionaries.spec import Dictionary, Term
from bmp_cli.core.dictionaries.union import UnionOperator
from bmp_cli.core.dictionaries.wavelet import WAVELET
from bmp_cli.core.grids import Shape
from bmp_cli.core.operators.base import Operator
from bmp_cli.core.operators.sparse import identity
from bmp_cli.core.specs import split_spec
from bmp_cli.errors import InputError

__all__ = ["DICTIONARIES", "Dictionary", "build_dictionary", "is_dictionary_spec", "stated_shape"]

IDENTITY = Dictionary(
    name="identity",
    usage="identity",
    summary="One spike per sample; in a union it takes up clicks and outliers",
    build=lambda _, sides: identity(*sides),
)
DICTIONARIES = {each.name: each for each in (IDENTITY, DCT, FOURIER, WAVELET)}


def is_dictionary_spec(text: str) -> bool:
    """Whether `text` starts with a built-in's name, as "dct:4" does and "dct.npy" does not."""
    return split_spec(text.partition("+")[0])[0] in DICTIONARIES


def stated_shape(spec: str) -> Shape | None:
    """The first shape that `spec` gives, if any."""
    return next((term.shape for term in _terms(spec) if term.shape), None)


def build_dictionary(spec: str, *sides: int) -> Operator:
    """The dictionary that `spec` describes, for signals of this shape unless it gives another."""
    if (length := math.prod(sides)) < 1:
        raise InputError(f"`dictionary` needs a signal of at least one sample, not {length}.")
    for term in (terms := list(_terms(spec))):
        term.require_length(length)
    sides = stated_shape(spec) or sides
    parts = [term.dictionary.build(term, term.shape or sides) for term in terms]
    return parts[0] if len(parts) == 1 else UnionOperator(parts)


def _terms(spec: str) -> Iterator[Term]:
    for text in spec.split("+"):
        if (name := split_spec(text)[0]) not in DICTIONARIES:
            cause = f"no built-in is called {name!r}" if name else "a name is missing"
            raise InputError(
                f"`dictionary` {spec!r}: {cause}. Choose from {', '.join(DICTIONARIES)}, "
                "or join several as in dct+identity."
            )
        yield Term(text, DICTIONARIES[name])
