"""Which of the files that a command is about to replace must not be lost."""

import os
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from bmp_cli.cli import display
from bmp_cli.files.writing import free_names, is_stream

PROBLEM = (
    "A",
    "y",
    "dictionary",
    "kernel",
)  # runs with the same files for these replace each other


def beside_earlier(paths: dict[str, Path]) -> dict[str, Path]:
    """For an interrupted run: other names, if these hold an earlier one."""
    files = {keyword: path for keyword, path in paths.items() if not is_stream(path)}
    if not (taken := [path for path in files.values() if path.exists()]):
        return paths
    beside = dict(zip(files, free_names(files.values(), "partial"), strict=True))
    names = ", ".join(map(str, beside.values()))
    display.warn(f"{taken[0]} holds an earlier run, so the interrupted one goes to {names}.")
    return paths | beside


def of_other_inputs(
    paths: Mapping[str, Path], given: Collection[str], log: Mapping[str, Any]
) -> list[Path]:
    """Those under default names, unless the log there shows that they are this problem's own."""
    is_own = dict.fromkeys(("out", "log"), False)
    if paths["log"].is_file() and not is_stream(paths["log"]):
        from bmp_cli.reports.log_reading import read_log

        with suppress(OSError, LookupError, TypeError, ValueError, AttributeError):  # no such log
            earlier = read_log(paths["log"])
            has_same_inputs = _problem(earlier) == _problem(log)
            has_same_out = earlier.get("out", log["out"]) == log["out"]
            is_own["log"] = has_same_inputs or (has_same_out and "out" in given)
            is_untouched = paths["out"].stat().st_mtime_ns <= paths["log"].stat().st_mtime_ns
            is_own["out"] = has_same_inputs and has_same_out and is_untouched
    return [paths[keyword] for keyword, own in is_own.items() if not (own or keyword in given)]


def _problem(log: Mapping[str, Any]) -> list[Any]:
    """Standard input is never the same twice."""
    inputs = (log["inputs"].get(keyword, {}) for keyword in PROBLEM)
    return [
        object() if each["file"] == "-" else (os.path.realpath(each["file"]), each["name"])
        for each in inputs
        if "file" in each
    ]
