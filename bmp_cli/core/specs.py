"""Reads NAME[:VALUE or :KEY=VALUE]..., the form that names a solver, a loss or a dictionary."""

from collections.abc import Callable, Mapping
from dataclasses import MISSING, fields
from typing import Any

from bmp_cli.core.validation import require_choice
from bmp_cli.errors import InputError


def split_spec(spec: str) -> tuple[str, list[tuple[str, str]]]:
    """The name in lower case, and each key with its value. A bare value has the key ""."""
    name, *settings = spec.split(":")
    parts = (setting.rpartition("=") for setting in settings)
    return name.strip().lower(), [(key.strip(), value.strip()) for key, _, value in parts]


def build_from_spec(
    keyword: str,
    spec: str,
    kinds: Mapping[str, type[Any]],
    defaults: Mapping[str, Any],
    numbers: tuple[Callable[[str], float], ...] = (int, float),
) -> Any:
    """The dataclass among `kinds` that `spec` names, with its keys as the fields.

    The class checks its own values, and gets None for a field that has no value.
    """
    name, settings = split_spec(spec)
    require_choice(keyword, name, tuple(kinds))
    values = {
        each.name: defaults.get(each.name, None if each.default is MISSING else each.default)
        for each in fields(kinds[name])
    }
    for at, (key, text) in enumerate(settings):
        if key in dict(settings[:at]):
            raise InputError(f"`{keyword}` {name} has the parameter {key!r} twice. Give it once.")
        if key not in values:
            offer = ", ".join(values) or "none"
            raise InputError(
                f"`{keyword}` {name} has no parameter {key or text!r}. It takes {offer}."
            )
        values[key] = _number_or_text(text, numbers)
    return kinds[name](**values)


def _number_or_text(text: str, numbers: tuple[Callable[[str], float], ...]) -> float | str:
    for number in numbers:
        try:
            return number(text)
        except ValueError:
            continue
    return text
