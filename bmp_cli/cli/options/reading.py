"""Gives each input its reading options. A value holds for all files, or as y=no for some."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple

from bmp_cli.cli.options import Columns, flag
from bmp_cli.errors import InputError
from bmp_cli.files import split_spec
from bmp_cli.files.options import ReadOptions
from bmp_cli.files.stdin import is_stdin
from bmp_cli.tables import MISSING_RULES

# Validation and test data are read as the training data is.
TRAINING_KEYWORD = {"A_val": "A", "A_test": "A", "y_val": "y", "y_test": "y"}
_SWITCHES = ("header", "transpose")  # for these, A alone means A=yes
_OF_THE_FILE = ("header", "separator", "decimal", "footer")  # alike for all arrays in one file
_EVERY_FILE = ""


class TableOptions(NamedTuple):
    missing: Annotated[
        str | None,
        "|".join(MISSING_RULES),
        "What to do with empty and NA cells: refuse the file, drop their rows, or fill in the "
        "column's mean. Default: mean, if the columns have names. A row with no y is left out.",
    ] = None
    categorical: Annotated[
        Columns, "Columns whose values are levels, though they look like numbers."
    ] = None
    use: Annotated[Columns, "Columns to fit, though they look like ids or repeat y."] = None


def options_by_keyword(typed: ReadOptions, specs: Mapping[str, str]) -> dict[str, ReadOptions]:
    piped = [flag(keyword) for keyword, spec in specs.items() if is_stdin(split_spec(spec)[0])]
    if len(piped) > 1:
        raise InputError(
            f"{' and '.join(piped)} each ask for standard input, which only one option can read. "
            "Save the data to a file."
        )
    paths = {keyword: split_spec(spec)[0].resolve() for keyword, spec in specs.items()}
    by_scope = {name: _by_scope(name, text, specs) for name, text in vars(typed).items()}
    options = {}
    for keyword in specs:
        sharing, settings = [each for each in specs if paths[each] == paths[keyword]], {}
        for name, values in by_scope.items():
            scopes = [keyword, *sharing * (name in _OF_THE_FILE), TRAINING_KEYWORD.get(keyword)]
            settings[name] = next(values[s] for s in (*scopes, _EVERY_FILE) if s in values)
        options[keyword] = ReadOptions(**settings)
        options[keyword].check()
    return options


def _by_scope(name: str, text: Any, specs: Mapping[str, str]) -> dict[str | None, Any]:
    if not isinstance(text, str):
        return {_EVERY_FILE: text}
    keywords = "|".join(keyword.replace("_", "[-_]") for keyword in specs)
    ending = "(?:=|(?=,|$))" if name in _SWITCHES else "="
    general, *rest = re.split(rf"(?:^|,)({keywords}){ending}", text)
    scoped = [(x.replace("-", "_"), y or "yes") for x, y in zip(rest[::2], rest[1::2], strict=True)]
    if general and name == "drop":
        if "A" not in specs:
            raise InputError(f"`drop` applies to `A`. For another table, write y={general}.")
        general, scoped = "", [("A", general), *scoped]
    values: dict[str | None, Any] = {}
    for scope, value in scoped:
        if name != "drop" and values.get(scope, value) != value:
            raise InputError(f"`{name}` has two values for {scope}. Give one.")
        values[scope] = f"{values[scope]},{value}" if name == "drop" and scope in values else value
    if name in _SWITCHES and general not in ("", "yes", "no"):
        raise InputError(
            f"`{name}` takes yes, no, or some of the data options that are in use "
            f"({','.join(specs).replace('_', '-')}), not {text!r}."
        )
    return {_EVERY_FILE: general or None} | values
