"""The tables that --path and --posterior write."""

from collections.abc import Sequence

import numpy as np

from bmp_cli.core.arrays import Array, support_of
from bmp_cli.errors import InputError
from bmp_cli.reports.log import plain_label
from bmp_cli.run import Callback
from bmp_cli.task.result import Result

MOST_COLUMNS = 1000  # with more atoms, only those that some row uses get a column


def path_columns(result: Result, names: Sequence[str], callback: Callback) -> dict[str, Array]:
    """By heading. NaN stands for an empty cell. `callback` follows the fits, and may end them."""
    if result._restatement is None:
        raise InputError("`path` is for one signal on a finite dictionary.")
    rows = result._restatement.path(result, callback)
    columns: dict[str, Array] = {
        name: np.array([row[name] for row in rows]) for name in ("alpha", "size") if name in rows[0]
    }
    for field in ("objective", "score"):
        columns[field] = np.array([row[field] for row in rows], float)
    terms = []
    if result.intercept is not None:
        terms.append(("intercept", np.array([row["intercept"] for row in rows])))
    atoms = np.arange(len(result.coef))
    if len(atoms) > MOST_COLUMNS:
        atoms = np.unique(np.concatenate([support_of(row["coef"]) for row in rows]))
    coef = np.stack([row["coef"][atoms] for row in rows], axis=1)
    headings = (names[atom] if names else f"coef_{atom}" for atom in atoms.tolist())
    for term, values in (*terms, *zip(headings, coef, strict=True)):
        for heading, column in _parts(term, values, result):
            while heading in columns:  # a feature may well be called size
                heading = f"coef_{heading}"
            columns[heading] = column
    return columns


def posterior_columns(result: Result, names: Sequence[str]) -> dict[str, Array]:
    """A row for each atom. Credible sets are numbered from 1, the likeliest first."""
    sets = np.full(len(result.coef), None)
    for number, members in enumerate(result.credible_sets, 1):
        sets[members] = number
    columns = {"index": np.arange(len(sets))} | ({"name": np.array(names, object)} if names else {})
    lower, upper = result.intervals.T
    columns |= {"coefficient": result.coef, "inclusion": result.inclusion}
    return columns | {"lower": lower, "upper": upper, "credible_set": sets}


def _parts(term: str, values: Array, result: Result) -> list[tuple[str, Array]]:
    if values.ndim == 2:
        labels = map(plain_label, result.classes or ())
        return [(f"{term}[{label}]", each) for label, each in zip(labels, values.T, strict=True)]
    if values.dtype.kind == "c":
        return [(f"{term}[real]", values.real), (f"{term}[imag]", values.imag)]
    return [(term, values)]
