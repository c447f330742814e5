"""The registry of the measurement operators that `A` can name."""

from bmp_cli.core.operators.fft import FFT
from bmp_cli.core.operators.mri import MRI
from bmp_cli.core.operators.radon import RADON
from bmp_cli.core.operators.spec import BuiltIn
from bmp_cli.core.specs import split_spec
from bmp_cli.errors import InputError

OPERATORS = {each.name: each for each in (FFT, MRI, RADON)}


def is_operator_spec(text: str) -> bool:
    return split_spec(text)[0] in OPERATORS


def named_operator(spec: str) -> BuiltIn:
    if not is_operator_spec(spec):
        usages = ", ".join(each.usage for each in OPERATORS.values())
        raise InputError(
            f"`A` {spec!r} is no built-in operator. Write {usages}, or read a file with `load`."
        )
    return OPERATORS[split_spec(spec)[0]]
