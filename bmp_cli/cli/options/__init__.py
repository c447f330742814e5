"""How a command declares its options.

A command is a function. A parameter annotated with an `Option` is an option, whose flag is made
from its name. A parameter whose type is a dataclass stands for all that class's fields, which is
how commands share options.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import is_dataclass
from enum import StrEnum
from inspect import Parameter, signature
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
