"""The truth as a log keeps it, so that the log can be drawn without the files that it came from."""

from typing import Any

import numpy as np

from bmp_cli.core.arrays import Array
from bmp_cli.task.result import Result

MOST_VALUES = 4096  # enough for a figure, and keeps the log small


def truth_record(result: Result, truth: Array, *, has_dictionary: bool) -> dict[str, Any]:
    """The largest true coefficients or, with a dictionary, even samples of both signals."""
    if has_dictionary:
        index = np.arange(0, len(truth), -(-len(truth) // MOST_VALUES))
        record = {"of": "signal", "found": result.signal[index]}
    else:
        index = np.flatnonzero(truth)
        index = np.sort(index[np.abs(truth[index]).argsort()[-MOST_VALUES:]])
        record = {"of": "coefficients"}
    return record | {"length": len(truth), "index": index, "values": truth[index]}
