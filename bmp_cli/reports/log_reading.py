"""Reads a log back, and says what is wrong with one that is damaged."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bmp_cli.errors import InputError
from bmp_cli.files.stdin import on_disk
from bmp_cli.reports.log import SCHEMA, has_many_classes

_HEAD_BYTES = 64  # without a { in these, a huge file that was given by mistake is not read
_NUMBER = int | float | None  # null stands for one that is not finite
_MAY_BE_NULL = ("objective", "nmse")
_MAY_BE_COMPLEX = ("values", "found")
_NOT_A_LOG = "is not a log. Give a file that 'bmp solve' or 'bmp compare --log' wrote."


def input_files(log: Mapping[str, Any]) -> list[Path]:
    inputs = log.get("inputs")
    described = inputs.values() if isinstance(inputs, dict) else ()
    return [
        Path(str(each["file"])) for each in described if isinstance(each, dict) and "file" in each
    ]


def read_runs(path: Path) -> list[dict[str, Any]]:
    """The run in a log of `bmp solve`, or those in one of `bmp compare` that have a result."""
    log = read_log(path)
    with damage_explained(path):
        runs = [run for run in log.get("runs", [log]) if run["result"] is not None]
        if any(run["history"] is None and run["result"].get("stop_counts") for run in runs):
            raise InputError(f"{path}: is the log of many signals, which keep no history to draw.")
        for run in runs:
            _check_run(run)
    if not runs:
        raise InputError(f"{path}: no solver in this log has a result to draw.")
    return runs


def read_log(path: Path) -> dict[str, Any]:
    stored = on_disk(path)
    try:
        with stored.open("rb") as file:
            head = file.read(_HEAD_BYTES)
            log = json.loads(head + file.read()) if b"{" in head else None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is cut short, or {_NOT_A_LOG}") from error
    if not isinstance(log, dict) or "schema" not in log:
        raise InputError(f"{path}: {_NOT_A_LOG}")
    if log["schema"] != SCHEMA:
        raise InputError(
            f"{path}: has schema {log['schema']!r}, and this version of bmp reads {SCHEMA}."
        )
    return log


@contextmanager
def damage_explained(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"{path}: the log is damaged: it lacks the field {error}.") from error
    except (AttributeError, IndexError, TypeError, ValueError) as error:
        raise InputError(f"{path}: the log is damaged: {error}.") from error


def _check_run(run: dict[str, Any]) -> None:
    result, history = run["result"], run["history"]
    if not isinstance(run["solver"], str) or not isinstance(run.get("label", ""), str):
        raise ValueError("a solver's name is not text")
    _check_numbers(result, "iterations", "seconds", "objective", "n_atoms", "nmse")
    nmse = ["nmse"] if history["nmse"] is not None else []
    _check_lists(history, "seconds", "objective", "gap", "n_atoms", *nmse)
    if lines := result.get("lines"):
        _check_lists(lines, "frequency", "amplitude")
    elif has_many_classes(result):
        for values in zip(*result["values"], strict=True):
            _check_lists(result | {"values": list(values)}, "support", "values")
    elif (result["support"], result["values"]) != (None, None):
        _check_lists(result, "support", "values")
    if truth := run.get("truth"):
        _check_numbers(truth, "length")
        _check_lists(truth, "index", "values", *["found"] * (truth["of"] == "signal"))
    selection = result.get("selection") or {}
    if selection.get("scores"):
        _check_numbers(selection, "size")
        _check_lists(selection, "scores", "sizes")
    elif selection.get("errors"):
        _check_lists(selection, "errors")


def _check_numbers(owner: dict[str, Any], *names: str) -> None:
    for name in names:
        if not isinstance(owner[name], _NUMBER if name in _MAY_BE_NULL else int | float):
            raise ValueError(f"{name} is not a number")


def _check_lists(owner: dict[str, Any], *names: str) -> None:
    for name in names:
        entries = owner[name]
        are_pairs = name in _MAY_BE_COMPLEX and all(
            _are_numbers(x) and len(x) == 2 for x in entries
        )
        if not (are_pairs or _are_numbers(entries)):
            raise ValueError(f"{name} is not a list of numbers")
        if len(entries) != len(owner[names[0]]):
            raise ValueError(f"{name} and {names[0]} differ in length")


def _are_numbers(entries: object) -> bool:
    return isinstance(entries, list) and all(isinstance(each, _NUMBER) for each in entries)
