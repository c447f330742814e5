"""`bmp inspect`: the arrays of a file, as the other commands read them."""

import math
from typing import Annotated

from bmp_cli.cli import display
from bmp_cli.cli.display.wording import Wording
from bmp_cli.cli.options import Group, Switch
from bmp_cli.cli.status import Status
from bmp_cli.files.options import ReadOptions
from bmp_cli.files.records import ArrayInfo
from bmp_cli.reports.log import json_line

MAX_ROWS = 40


def command(
    *,
    file: Annotated[str, "FILE", "FILE, or FILE:NAME for one array.", Group.ARGUMENTS],
    json: Annotated[Switch, "Print all of it as one line of JSON."] = False,
    reading: Annotated[ReadOptions, Group.READING],
) -> Status:
    """List a file's arrays or columns: names, shapes, types and sparsity.

    Examples:
      bmp inspect problem.mat
      bmp inspect houses.csv --drop city --json
    """
    from bmp_cli.files.survey import survey

    reading.check()
    path, format, entries, notes = survey(file, reading)
    rewrite = Wording(command).rewrite
    entries = [each._replace(problem=each.problem and rewrite(each.problem)) for each in entries]
    notes = tuple(map(rewrite, notes))
    if json:
        arrays = [each._asdict() for each in entries]
        report = {"file": str(path), "format": format, "arrays": arrays, "notes": notes}
        display.say(json_line(report))
    else:
        display.say(f"{path} ({format})\n{_table(entries)}")
    for note in notes:
        display.warn(note)
    return Status.DONE


def _table(arrays: list[ArrayInfo]) -> str:
    shown = arrays[:MAX_ROWS]
    headings = ["name", "shape", "type", "storage", "non-zeros"]
    lines = [display.columns([headings, *map(_row, shown)])]
    if len(arrays) > MAX_ROWS:
        lines.append(f"and {len(arrays) - MAX_ROWS} more; --json lists them all")
    if problems := [f"{_name(each)}: {each.problem}" for each in shown if each.problem]:
        lines += ["", *(problem.replace("\n", " ") for problem in problems)]
    return "\n".join(lines)


def _row(array: ArrayInfo) -> list[str]:
    storage, count = "sparse" if array.sparse else "dense", array.nonzeros
    filling = "not counted"
    if array.problem:
        storage, filling = "unusable", ""
    elif count is not None:
        filling = f"{count:,} ({100 * count / math.prod(array.shape):.3g}%)"
    return [_name(array), " x ".join(map(str, array.shape)), array.dtype, storage, filling]


def _name(array: ArrayInfo) -> str:
    name = array.name or "(whole file)"
    return name if name.isprintable() else ascii(name)
