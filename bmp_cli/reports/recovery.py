"""The trials of a sweep, summed up for each solver and kind of problem."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

AXES = ("m", "n", "sparsity", "noise")


class Cell(NamedTuple):
    solver: str
    setting: dict[str, float]  # by axis
    trials: int
    recovered: int
    nmse: float  # the median, in which a failure counts as infinite
    seconds: float  # the median of those that did not fail
    told: str

    @property
    def share(self) -> float:
        return self.recovered / self.trials


def cells_of(rows: Iterable[Any]) -> list[Cell]:
    groups: dict[tuple[Any, ...], list[Any]] = {}
    for row in rows:
        groups.setdefault((row.solver, *(getattr(row, axis) for axis in AXES)), []).append(row)
    return [
        Cell(
            solver,
            dict(zip(AXES, setting, strict=True)),
            len(group),
            sum(row.recovered for row in group),
            float(np.median([math.inf if row.error else row.nmse for row in group])),
            float(np.median([row.seconds for row in group if not row.error] or math.nan)),
            group[0].told,
        )
        for (solver, *setting), group in groups.items()
    ]


def summary_rows(cells: Sequence[Cell], varying: Sequence[str]) -> list[list[str]]:
    """The headings, and a row for each cell."""

    def shown(value: float, form: str) -> str:
        return format(value, form) if math.isfinite(value) else "-"

    rows = [
        [
            cell.solver,
            *(f"{cell.setting[axis]:.12g}" for axis in varying),
            f"{cell.recovered}/{cell.trials}",
            shown(cell.nmse, ".1e"),
            shown(cell.seconds, "#.3g"),
            cell.told,
        ]
        for cell in cells
    ]
    return [["solver", *varying, "recovered", "median NMSE", "median seconds", "told"], *rows]
