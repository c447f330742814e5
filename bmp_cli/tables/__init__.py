"""The one way from a table, in a file or a data frame, to the matrix that a solver takes.

`preparation` leads the way. This module only tells whether it is needed, so arrays import no more.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

TABLE_OPTIONS = ("missing", "categorical", "use")
MISSING_RULES = ("error", "drop", "mean")


def needs_preparing(keywords: Mapping[str, Any]) -> bool:
    if any(keywords.get(name) is not None for name in TABLE_OPTIONS):
        return True
    return is_frame(keywords["A"]) or holds_text(keywords["y"]) or holds_text(keywords.get("keep"))


def is_frame(value: Any) -> bool:
    """A data frame, or a `Table`. An operator has `columns` too, but as a method."""
    return hasattr(value, "header") or not callable(getattr(value, "columns", callable))


def holds_text(vector: Any) -> bool:
    """Whether a list, a series or an array of one dimension holds something other than numbers."""
    if isinstance(vector, str | list | tuple):
        return any(isinstance(each, str) for each in vector[:100])
    is_vector = len(getattr(vector, "shape", ())) == 1 and hasattr(vector, "__array__")
    return is_vector and np.asarray(vector).dtype.kind in "OSUT"
