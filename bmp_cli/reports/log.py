"""The JSON logs of a run and of a comparison; docs/log.md describes their fields."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bmp_cli._version import __version__
from bmp_cli.api.comparison import Entry
from bmp_cli.core.validation import as_numbers
from bmp_cli.reports.truth import truth_record
from bmp_cli.task.result import Result

SCHEMA = 1

_RESULT_FIELDS = (
    "stop_reason",
    "stop_counts",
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


def build_log(result: Result, inputs: Mapping[str, Any], truth: Any = None) -> dict[str, Any]:
    """Return the log of `result` in plain Python types; `inputs` describes its data."""
    if result.values is None:  # many signals: too much to keep, and nothing draws it
        truth = None
    if truth is not None:
        signal = as_numbers(truth, "truth").ravel()
        truth = truth_record(result, signal, has_dictionary="dictionary" in inputs)
    names = atom_names(inputs)
    chosen = (
        [names[atom] for atom in result.support] if names and result.support is not None else None
    )
    log: dict[str, Any] = _plain(
        {
            "schema": SCHEMA,
            "version": __version__,
            "solver": result.solver,
            "loss": result.loss,
            "parameters": result.parameters,
            "inputs": inputs,
            "result": {name: getattr(result, name) for name in _RESULT_FIELDS} | {"names": chosen},
            "history": result.history
            and {name: getattr(result.history, name) for name in _HISTORY_FIELDS},
            "truth": truth,
        }
    )
    return log


def atom_names(inputs: Mapping[str, Any]) -> tuple[str, ...]:
    """The atoms are the columns of the dictionary, or without one those of A."""
    return tuple(inputs.get("dictionary", inputs.get("A", {})).get("columns") or ())


def build_comparison_log(
    entries: Sequence[Entry], inputs: Mapping[str, Any], notes: Sequence[str] = ()
) -> dict[str, Any]:
    """Return a log per entry; `notes` are the warnings about the inputs, which all share."""
    runs = []
    for entry in entries:
        bound = None if entry.bound is None else _plain(entry.bound._asdict())
        own = {"label": entry.label, "bound": bound, "error": entry.error}
        if entry.result is None:
            header = {"schema": SCHEMA, "version": __version__, "solver": entry.solver}
            runs.append(own | header | {"result": None, "history": None})
        else:
            runs.append(own | build_log(entry.result, inputs))
    return {"schema": SCHEMA, "notes": list(notes), "runs": runs}


def json_line(value: Any) -> str:
    """Return a log, or a part of one, as strict JSON on one line."""
    return json.dumps(value, allow_nan=False)


def json_document(value: Any, indent: str = "") -> str:
    """Return strict JSON with a line per field.

    `json.dumps(indent=...)` would also give a line to each of the history's thousands of numbers.
    """
    inner = indent + "  "
    if isinstance(value, list) and value and isinstance(value[0], dict):
        items = (inner + json_document(item, inner) for item in value)
        return "[\n" + ",\n".join(items) + f"\n{indent}]"
    if not (isinstance(value, dict) and value):
        return json_line(value)
    fields = (f"{inner}{json_line(key)}: {json_document(v, inner)}" for key, v in value.items())
    return "{\n" + ",\n".join(fields) + f"\n{indent}}}"


def _plain(value: Any) -> Any:
    """Replace NumPy's types with Python's, and NaN and infinity, which JSON lacks, with None.

    A complex number becomes [real, imaginary].
    """
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, complex):
        value = [value.real, value.imag]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    return value
