"""One spike for each sample."""

from bmp_cli.core.dictionaries.spec import Dictionary, Term
from bmp_cli.core.operators.base import Operator
from bmp_cli.core.operators.sparse import identity


def _build(term: Term) -> Operator:
    return identity(*term.shape)


IDENTITY = Dictionary(
    name="identity",
    usage="identity",
    summary="One spike per sample; in a union it takes up clicks and outliers",
    build=_build,
)
