"""Lets commands share options by taking them as dataclasses.

Typer reads options from a function's signature, so two commands would have to repeat every
declaration. Here a parameter whose type is a dataclass stands for all of that class's fields.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import is_dataclass
from inspect import Parameter, Signature, signature
from typing import Any, TypeVar

T = TypeVar("T")


def with_option_groups(command: Callable[..., T]) -> Callable[..., T]:
    """Return `command` with the flat signature that Typer needs."""

    def flat_command(**values: Any) -> T:
        return _call_with_groups(command, values)

    options = list(flat_options(command))
    flat_command.__doc__ = command.__doc__
    flat_command.__annotations__ = {option.name: option.annotation for option in options}
    flat_command.__signature__ = Signature(options)  # type: ignore[attr-defined]
    return flat_command


def flat_options(owner: Callable[..., Any]) -> Iterator[Parameter]:
    """Yield the options of a command or a group, those of groups inside it included."""
    for parameter in signature(owner).parameters.values():
        if _is_group(parameter):
            yield from flat_options(parameter.annotation)
        else:
            yield parameter.replace(kind=Parameter.KEYWORD_ONLY)


def _call_with_groups(owner: Callable[..., T], values: Mapping[str, Any]) -> T:
    arguments = {
        name: _call_with_groups(parameter.annotation, values)
        if _is_group(parameter)
        else values[name]
        for name, parameter in signature(owner).parameters.items()
    }
    return owner(**arguments)


def _is_group(parameter: Parameter) -> bool:
    return is_dataclass(parameter.annotation)
