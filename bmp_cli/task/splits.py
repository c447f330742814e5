"""The user's own folds, from the keyword `cv`."""

from typing import Any

import numpy as np

from bmp_cli.core.arrays import Array
from bmp_cli.core.problem import Split
from bmp_cli.errors import InputError

FORM = "`cv` takes pairs of row indices (train, test), as a scikit-learn splitter's split() yields."


def read_splits(cv: Any, samples: int) -> tuple[Split, ...] | None:
    if cv is None:
        return None
    try:
        pairs = [(np.asarray(train), np.asarray(test)) for train, test in cv]
    except (TypeError, ValueError):
        raise InputError(FORM) from None
    if not pairs:
        raise InputError("`cv` has no folds. A generator can be used only once: make it a list.")
    splits = tuple(Split(_mask(train, samples), _mask(test, samples)) for train, test in pairs)
    if any((split.training & split.held_out).any() for split in splits):
        raise InputError("A fold of `cv` tests on rows that it also trains on.")
    return splits


def _mask(rows: Array, samples: int) -> Array:
    if rows.dtype.kind == "b" and rows.shape == (samples,):
        return rows
    if rows.ndim != 1 or (rows.size and rows.dtype.kind not in "iu"):
        raise InputError(FORM)
    if len(outside := rows[(rows < 0) | (rows >= samples)]):
        raise InputError(f"`cv` has row {outside[0]} (counting from 0), but there are {samples}.")
    return np.isin(np.arange(samples), rows)
