"""The built-in dictionaries, which run as fast transforms, and their registry."""

import math
from dataclasses import replace

from bmp_cli.core.dictionaries.dct import DCT
from bmp_cli.core.dictionaries.fourier import FOURIER
from bmp_cli.core.dictionaries.identity import IDENTITY
from bmp_cli.core.dictionaries.spec import Dictionary, Term, leading_name, parse_term
from bmp_cli.core.dictionaries.union import UnionOperator
from bmp_cli.core.dictionaries.wavelet import WAVELET
from bmp_cli.core.grids import Shape
from bmp_cli.core.operators.base import Operator
from bmp_cli.errors import InputError

__all__ = ["DICTIONARIES", "Dictionary", "build_dictionary", "is_dictionary_spec", "stated_shape"]

DICTIONARIES: dict[str, Dictionary] = {
    each.name: each
    for each in (
        IDENTITY,
        DCT,
        FOURIER,
        WAVELET,
    )
}


def is_dictionary_spec(text: str) -> bool:
    """Whether `text` starts with a built-in's name, as "dct:4" does and "dct.npy" does not."""
    return leading_name(text) in DICTIONARIES


def stated_shape(spec: str) -> Shape | None:
    """The first shape that `spec` gives, if any."""
    terms = (_term(text, spec, None) for text in spec.split("+"))
    return next((term.shape for term in terms if term.has_own_shape), None)


def build_dictionary(spec: str, *sides: int) -> Operator:
    """The dictionary that `spec` describes, for signals of this shape unless it gives another."""
    if (length := math.prod(sides)) < 1:
        raise InputError(f"`dictionary` needs a signal of at least one sample, not {length}.")
    terms = [_term(text, spec, sides) for text in spec.split("+")]
    shared_shape = stated_shape(spec) or sides
    parts = [
        term.dictionary.build(term if term.has_own_shape else replace(term, shape=shared_shape))
        for term in terms
    ]
    return parts[0] if len(parts) == 1 else UnionOperator(parts)


def _term(text: str, spec: str, grid: Shape | None) -> Term:
    name = leading_name(text)
    if name not in DICTIONARIES:
        cause = f"no built-in is called {name!r}" if name else "a name is missing"
        raise InputError(
            f"`dictionary` {spec!r}: {cause}. Choose from {', '.join(DICTIONARIES)}, "
            "or join several as in dct+identity."
        )
    return parse_term(text, DICTIONARIES[name], grid)
