"""Reads an ordinary, correct command line without importing Typer.

Typer, with the Pydantic that it converts values with, takes longer to load than NumPy does, and
ten times longer than a small problem takes to solve. It still has the last word: help, every
mistake and anything unusual are left to it.
"""

from collections.abc import Sequence
from inspect import Parameter
from pathlib import Path
from typing import Any

from bmp_cli.cli.options import Argument, Command, flag, options_of

_CONVERTERS: dict[Any, Any] = {
    value_type: kind for kind in (str, int, float, Path) for value_type in (kind, kind | None)
}


def quick_parse(command: Command, arguments: Sequence[str]) -> dict[str, Any] | None:
    """Return the value of every option by keyword, or None if Typer should read this line."""
    by_flag = {flag(declared.keyword): declared for declared in options_of(command)}
    if any(isinstance(declared.option, Argument) for declared in by_flag.values()):
        return None
    values = {declared.keyword: declared.default for declared in by_flag.values()}
    words = iter(arguments)
    for word in words:
        name, equals, attached = word.partition("=")
        try:
            declared = by_flag[name]
            if declared.value_type is bool and not equals:
                values[declared.keyword] = True
            else:
                convert = _CONVERTERS[declared.value_type]
                values[declared.keyword] = convert(attached if equals else next(words))
        except (KeyError, StopIteration, ValueError):
            return None
    return None if Parameter.empty in values.values() else values
