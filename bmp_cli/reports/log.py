"""The JSON log of one run; docs/log.md describes its fields."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from bmp_cli._version import __version__
from bmp_cli.result import Result

SCHEMA = 1

_RESULT_FIELDS = (
    "stop_reason",
    "target_met",
    "n_atoms",
    "support",
    "values",
    "intercept",
    "objective",
    "residual_norm",
    "iterations",
    "full_scans",
    "seconds",
    "nmse",
    "test_error",
    "test_log_loss",
    "selection",
    "notes",
)
_HISTORY_FIELDS = ("step", "objective", "gap", "n_atoms", "seconds", "nmse")


def build_log(result: Result, inputs: Mapping[str, Any]) -> dict[str, Any]:
    """Return the log of `result` in plain Python types; `inputs` describes its data."""
    log: dict[str, Any] = _plain(
        {
            "schema": SCHEMA,
            "version": __version__,
            "solver": result.solver,
            "loss": result.loss,
            "parameters": result.parameters,
            "inputs": inputs,
            "result": {name: getattr(result, name) for name in _RESULT_FIELDS},
            "history": {name: getattr(result.history, name) for name in _HISTORY_FIELDS},
        }
    )
    return log


def json_line(value: Any) -> str:
    """Return a log, or a part of one, as strict JSON on one line."""
    return json.dumps(value, allow_nan=False)


def json_document(value: Any, indent: str = "") -> str:
    """Return strict JSON with a line per field.

    `json.dumps(indent=...)` would also give a line to each of the history's thousands of numbers.
    """
    if not (isinstance(value, dict) and value):
        return json_line(value)
    inner = indent + "  "
    fields = (f"{inner}{json_line(key)}: {json_document(v, inner)}" for key, v in value.items())
    return "{\n" + ",\n".join(fields) + f"\n{indent}}}"


def _plain(value: Any) -> Any:
    """Replace NumPy's types with Python's, and NaN and infinity, which JSON lacks, with None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    return value
