"""How a command declares its options.

A command is a function. A parameter annotated with an `Option` is an option, whose flag is made
from its name. A parameter whose type is a dataclass stands for all that class's fields, which is
how commands share options.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import is_dataclass
from enum import StrEnum
from inspect import Parameter, signature
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias, TypeVar, get_args

from bmp_cli.cli.status import Status

T = TypeVar("T")
Command: TypeAlias = Callable[..., Status]


class Group(StrEnum):
    """The titles in --help, in order."""

    GENERAL = "Options"
    DATA = "Data (each FILE or FILE:NAME)"
    READING = "Reading files"
    MODEL = "Model"
    SOLVER = "Solver"
    STOP = "Stop (the first one met ends the run)"
    SCALE = "Scale"
    OUTPUT = "Output"


class Option(NamedTuple):
    group: Group
    metavar: str  # empty for a switch
    help: str


class Argument(Option):
    """A value that is given by position, with no flag."""


class Declared(NamedTuple):
    """An option, with what its parameter says about it."""

    keyword: str
    value_type: Any
    default: Any  # Parameter.empty if the option is required
    option: Option


def flag(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


def options_of(owner: Callable[..., Any]) -> Iterator[Declared]:
    """Yield the options of a command or a dataclass, those of nested dataclasses included."""
    for name, parameter in signature(owner).parameters.items():
        if _is_nested(parameter):
            yield from options_of(parameter.annotation)
        else:
            value_type, *about = get_args(parameter.annotation)
            # The reading options are declared below this package, with a plain metavar and help.
            option = about[0] if len(about) == 1 else Option(Group.READING, *about)
            yield Declared(name, value_type, parameter.default, option)


def call_with(owner: Callable[..., T], values: Mapping[str, Any]) -> T:
    """Call a command, given a value for each of `options_of(owner)` by keyword."""
    arguments = {
        name: call_with(parameter.annotation, values) if _is_nested(parameter) else values[name]
        for name, parameter in signature(owner).parameters.items()
    }
    return owner(**arguments)


def _is_nested(parameter: Parameter) -> bool:
    return is_dataclass(parameter.annotation)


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
