"""How a command declares its options, and the parser for ordinary command lines.

A command is a function, and each parameter is an option whose flag is made from its name:

    radius: Annotated[float | None, "R", "The bound on the l1 norm."] = None
    quiet: Annotated[Switch, "Print no summary."] = False

The texts are the value's name in --help, which `Switch` and its like supply, and the help. A
`Group` may follow them. A parameter with no texts stands for all the fields of its type, which is
how commands share options; `Annotated[StopOptions, Group.STOP]` gives the fields their group.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from enum import StrEnum
from functools import cache
from inspect import Parameter, signature
from pathlib import Path
from typing import Annotated, Any, NamedTuple, TypeAlias, TypeVar, get_args

from bmp_cli.cli.status import Status
from bmp_cli.errors import InputError

T = TypeVar("T")
Command: TypeAlias = Callable[..., Status]

Switch: TypeAlias = Annotated[bool, ""]
Count: TypeAlias = Annotated[int | None, "N"]
Number: TypeAlias = Annotated[float | None, "X"]
Columns: TypeAlias = Annotated[str | None, "COLUMNS"]
InputFile: TypeAlias = Annotated[str | None, "FILE"]  # or FILE:NAME
OutputFile: TypeAlias = Annotated[Path | None, "FILE"]

_CONVERTERS: dict[Any, Any] = {
    value_type: kind for kind in (str, int, float, Path) for value_type in (kind, kind | None)
}
_LISTS = ("COLUMNS", "A,B,...", "LIST")  # by the name of the value
_FOR_ONE_INPUT = re.compile(
    r"(?:[Ay](?:-val|-test)?|weights|truth|dictionary|kernel|groups|init)([=,].*)?"
)


class Group(StrEnum):
    """The titles in --help, in order."""

    ARGUMENTS = "Arguments"  # given by position, with no flag
    GENERAL = "Options"  # those that most runs need
    DATA = "More data"
    READING = "Reading files"
    MODEL = "Model"
    SOLVER = "Solver"
    STOP = "More ways to stop (the first one met ends the run)"
    SCALE = "Threads, memory and clusters"
    OUTPUT = "Output"


class Option(NamedTuple):
    keyword: str
    value_type: Any
    default: Any  # Parameter.empty if the option is required
    metavar: str
    help: str
    group: Group


def flag(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


def options_of(owner: Callable[..., Any], group: Group = Group.GENERAL) -> Iterator[Option]:
    """Yield the options of a command or a class, those of nested classes included."""
    for each in _parameters(owner, group):
        yield from [each] if each.help else options_of(each.value_type, each.group)


def call_with(owner: Callable[..., T], values: Mapping[str, Any]) -> T:
    """Call a command, given a value for each of `options_of(owner)` by keyword."""
    arguments = {
        each.keyword: values[each.keyword] if each.help else call_with(each.value_type, values)
        for each in _parameters(owner, Group.GENERAL)
    }
    return owner(**arguments)


def without_repeats(command: Command, arguments: Sequence[str]) -> list[str]:
    """Lists add up, as do settings for single inputs. Both parsers would keep only the last."""
    by_flag = {flag(option.keyword): option for option in options_of(command)}
    given: dict[str, list[str]] = {}
    others, words = [], iter(arguments)
    for word in words:
        name, equals, value = word.partition("=")
        if name not in by_flag or by_flag[name].value_type is bool:
            others.append(word)
        elif (text := value if equals else next(words, None)) is None:
            return list(arguments)  # Typer explains what is missing
        elif text not in given.setdefault(name, []):
            given[name].append(text)
    for name, values in given.items():
        general = [value for value in values if not _FOR_ONE_INPUT.fullmatch(value)]
        is_scoped = by_flag[name].group is Group.READING and len(general) < 2
        if len(values) > 1 and not (by_flag[name].metavar in _LISTS or is_scoped):
            raise InputError(
                f"{name} is given twice, as {values[0]} and {values[1]}. Give it once."
            )
        values.sort(key=lambda value: value not in general)
    return [*(f"{name}={','.join(values)}" for name, values in given.items()), *others]


def quick_parse(command: Command, arguments: Sequence[str]) -> dict[str, Any] | None:
    """Return the value of every option by keyword, or None if Typer should read this line.

    Typer takes longer to load than NumPy does, and ten times longer than a small problem takes to
    solve. It still has the last word: help, every mistake and anything unusual are left to it.
    """
    by_flag = {flag(option.keyword): option for option in options_of(command)}
    if any(option.group is Group.ARGUMENTS for option in by_flag.values()):
        return None
    values = {option.keyword: option.default for option in by_flag.values()}
    words = iter(arguments)
    for word in words:
        name, equals, attached = word.partition("=")
        try:
            option = by_flag[name]
            if option.value_type is bool and not equals:
                values[option.keyword] = True
            else:
                convert = _CONVERTERS[option.value_type]
                values[option.keyword] = convert(attached if equals else next(words))
        except (KeyError, StopIteration, ValueError):
            return None
    return None if Parameter.empty in values.values() else values


@cache
def _parameters(owner: Callable[..., Any], group: Group) -> list[Option]:
    """One that stands for a class of options has no help."""
    options = []
    for name, parameter in signature(owner).parameters.items():
        value_type, *about = get_args(parameter.annotation) or [parameter.annotation]
        own_group = about.pop() if about and isinstance(about[-1], Group) else group
        metavar, help = about or ("", "")
        options.append(Option(name, value_type, parameter.default, metavar, help, own_group))
    return options
